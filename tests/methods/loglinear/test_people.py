"""A table scored person by person."""

import numpy as np
import pandas as pd
import pytest

from bayesglm import DataError, datasets, loglin, priors

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayesglm.FitWarning", "ignore:The sampler has not converged"
)
SATURATED = {"prior": priors.dirichlet(1), "select": False, "seed": 0}


@pytest.fixture
def table():
    return datasets.load("hypertension")


def test_a_dirichlet_posterior_has_closed_forms(table):
    """The rows are finer than the cells, so each row has a part of its cell's people."""
    fit = loglin("count ~ obe*hyp", table, **SATURATED)
    count, people = table.groupby(["obe", "hyp"])["count"].transform("sum"), table["count"].sum()
    np.testing.assert_allclose(fit.logpdf(), np.log((count + 1) / (people + 6)), atol=0.006)
    loo, exact = fit.loo(), table["count"] * np.log(count / (people + 5))
    assert abs(loo.elpd - exact.sum()) < 3 * loo.mcse < 0.1
    np.testing.assert_allclose(loo.pointwise, exact, rtol=0.005)


def test_a_table_and_its_people_agree(table):
    people = table.loc[table.index.repeat(table["count"])].drop(columns="count")
    by_cell = loglin("count ~ obe*hyp*alc", table, method="bic", draws=100).loo()
    by_person = loglin("~ obe*hyp*alc", people, method="bic", draws=100).loo()
    assert (by_cell.elpd, by_cell.se) == pytest.approx((by_person.elpd, by_person.se))
    assert by_cell.nobs == len(by_person.pointwise) == 491


def test_probabilities_are_given_that_a_person_is_seen():
    lists = datasets.load("spina_bifida")
    found = np.exp(
        loglin("count ~ S1 + S2 + S3 + eth", lists, method="bic", draws=50).logpdf(lists)
    )
    assert found.sum() == pytest.approx(1)
    assert (found[lists["count"].isna()] == 0).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_person_with_blanks_has_the_probability_of_what_was_recorded():
    votes = datasets.load("plebiscite")
    fit = loglin("count ~ Y1*Y2", votes, missing="mar", draws=200, seed=0)
    rows = (votes.Y1 == "yes") & votes.Y2.isna()
    np.testing.assert_allclose(np.exp(fit.logpdf()[rows]), fit.proportion(Y1="yes").mean)
    assert fit.loo().nobs == votes["count"].sum()
    dropped = loglin("count ~ Y1*Y2", votes, missing="drop", draws=200, seed=0)
    assert dropped.loo().nobs == dropped.nobs


def test_censored_cells_are_refused(table):
    fit = loglin("count ~ obe + hyp + alc", table, censored=table.index == 0, draws=20, seed=0)
    with pytest.raises(DataError, match="censored"):
        fit.loo()


def test_draws_by_cell(table):
    fit = loglin("count ~ obe*hyp + alc", table, draws=500, seed=0)
    means = fit.predict_draws()
    assert means.index.equals(fit.draws.index)
    pd.testing.assert_series_equal(means.mean(), fit.predict(), check_names=False)
    counts = fit.predict_draws(kind="prediction")
    assert (counts - means).sum(axis=1).var() == pytest.approx(491, rel=0.15)
    assert fit.predict_draws(table[:2].assign(hyp=["yes", None]))[1].isna().all()
