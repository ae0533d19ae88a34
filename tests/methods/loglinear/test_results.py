"""What a table's result offers."""

import pickle
from concurrent.futures import ProcessPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesglm import DataError, FormulaError, Posterior, datasets, loglin, priors
from oracles.loglinear import table

SHORT = {"draws": 1000, "warmup": 150, "seed": 0}


@pytest.fixture(scope="module")
def spina():
    return loglin("count ~ .^2", datasets.load("spina_bifida"), **SHORT)


@pytest.fixture(scope="module")
def poll():
    formula = "count ~ Y1*Y2 + R1*R2 + Y1*R2 + Y2*R1"
    return loglin(formula, datasets.load("plebiscite"), missing=True, **SHORT)


def test_totals_add_up(spina):
    total, by = spina.total(), spina.total(by=["eth", "S1"], kind="hpd", alpha=0.2)
    assert list(by.columns) == ["mean", "sd", "lower", "upper", "median"]
    assert by["mean"].sum() == pytest.approx(total.mean)
    assert by.loc["caucasian", "obs"].tolist() == [483, 0, 483, 483, 483]
    assert spina.cells["mean"][spina.cells.observed.isna()].sum() + 621 == pytest.approx(total.mean)
    text = str(spina.summary())
    assert text.index("median") < text.index("Interactions")
    assert f"{total.median:.0f}" in text


def test_intervals_of_a_posterior():
    gamma = stats.gamma(3)
    draws = Posterior("x", gamma.ppf((np.arange(20_000) + 0.5) / 20_000).reshape(2, -1))
    assert draws.interval(0.1) == pytest.approx(gamma.interval(0.9), abs=0.01)
    lower, upper = draws.interval(0.1, kind="hpd")
    assert gamma.cdf(upper) - gamma.cdf(lower) == pytest.approx(0.9, abs=0.001)
    assert gamma.pdf(lower) == pytest.approx(gamma.pdf(upper), rel=0.01)
    assert draws.draws.index.names == ["chain", "draw"]


def test_imputed_counts_keep_the_observed_margins(poll):
    imputed = poll.cells["mean"]
    assert imputed.xs(
        ("yes", "missing", "observed"), level=["Y2", "R1", "R2"]
    ).sum() == pytest.approx(159)
    assert imputed.xs(("missing", "missing"), level=["R1", "R2"]).sum() == pytest.approx(136)
    assert poll.total(by="Y1")["mean"].sum() == pytest.approx(2074)
    assert poll.models.mechanism[0] == "close to ignorable"
    assert "depends on their other answers only" in " ".join(str(poll.summary()).split())


def test_predictions(poll):
    new = pd.DataFrame({"Y2": ["yes", None, "yes"], "Y1": "yes"}, list("abc"))
    found = poll.predict_interval(new)
    assert found["mean"].a / 2074 == pytest.approx(poll.proportion(Y1="yes", Y2="yes").mean, 0.003)
    assert found.loc["b"].isna().all()
    wider = poll.predict_interval(new, kind="prediction")
    assert wider.lower.c < found.lower.c < found.upper.c < wider.upper.c
    seen = poll.predict(new.assign(R1="observed", R2="observed"), model="best")
    assert seen.a == pytest.approx(1439, 0.005)
    with pytest.raises(DataError, match="unseen level 'maybe'"):
        poll.predict(new.assign(Y1="maybe"))


def test_graph(spina):
    assert list(spina.graph().nodes) == ["S1", "S2", "S3", "eth"]
    assert list(spina.graph().edges) == [("S2", "S3")]
    assert spina.graph(0.1).edges["S2", "S1"]["probability"] == spina.inclusion["S1:S2"]


@pytest.mark.parametrize("discrepancy", ["chisq", "deviance", "freeman_tukey", np.max])
@pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
def test_predictive_checks(spina, discrepancy):
    assert 0.1 < spina.ppc(discrepancy).pvalue < 0.9
    poor = loglin("count ~ .", table([60, 5, 5, 60], A=2, B=2), **SHORT)
    assert abs(poor.ppc(discrepancy).pvalue - 0.5) > 0.47


def test_missing_at_random_is_not_checked_as_completely_at_random():
    data = pd.concat([table([200, 100, 5, 15], A=2, B=2), table([3, 300], A=2)])
    assert 0.3 < loglin("count ~ A*B", data, missing="mar", select=False, seed=0).ppc().pvalue < 0.7
    assert loglin("count ~ A*B", data, missing=True, select=False, seed=0).ppc().pvalue < 0.01


@pytest.mark.parametrize(
    "kind", ["graph", "total", "cells", "models", "coef", "trace", "residuals"]
)
def test_plots(spina, kind):
    figure, ax = plt.subplots()
    assert spina.plot(kind, ax) is figure
    assert ax.has_data()
    plt.close(figure)


def test_sensitivity_adds_the_terms_that_a_term_contains(poll):
    found = poll.sensitivity("Y1:Y2:R1", sd=[0, 0.1], of={"Y1": "yes"})
    assert "Y1:R1 + Y1:Y2:R1" in str(found.summary())
    assert found.table.log_odds_ratio_sd[1] == pytest.approx(0.4 * 2**0.5)
    assert found.table["mean"][0] == pytest.approx(poll.proportion(Y1="yes").mean, abs=0.001)
    assert np.diff(found.table.upper - found.table.lower) > 0
    assert found.plot().axes[0].has_data()
    plt.close("all")


def test_bad_requests(spina, poll):
    for error, message, request in [
        (DataError, "not a factor", lambda: spina.total(by="sex")),
        (DataError, "go with `by`", lambda: spina.total(kind="hpd")),
        (DataError, "needs levels", spina.proportion),
        (DataError, "no level 'Yes'", lambda: poll.bounds(Y1="Yes")),
        (DataError, "missing=True", lambda: spina.sensitivity("S1:S2", 1, {"S1": "obs"})),
        (DataError, "sd must be", lambda: poll.sensitivity("Y1:R1", [-1], {"Y1": "yes"})),
        (FormulaError, "'R3' is not", lambda: poll.sensitivity("Y1:R3", 1, {"Y1": "yes"})),
        (FormulaError, "has none", lambda: spina.bayes_factor("tau > 0")),
    ]:
        with pytest.raises(error, match=message):
            request()


def test_processes_pickles_and_extension_agree():
    data = datasets.load("hypertension")
    arguments = {"levels": {"obe": priors.car({"average": ["low", "high"]})}, **SHORT}
    fit = loglin("count ~ .^2", data, **arguments)
    with ProcessPoolExecutor(2) as pool:
        other = pickle.loads(pickle.dumps(loglin("count ~ .^2", data, executor=pool, **arguments)))
    pd.testing.assert_frame_equal(other.draws, fit.draws)
    pd.testing.assert_frame_equal(other.extend(50).draws.loc[0][:1000], fit.draws.loc[0])
    assert fit.diagnostics.ess["tau[obe]"] > 200
