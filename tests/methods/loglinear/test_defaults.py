"""The default priors of `loglin` give way where they would fight the data."""

import numpy as np
import pandas as pd
import pytest

from bayesglm import (
    PriorWarning,
    datasets,
    loglin,
    priors,
)
from common.defaults import assert_near_likelihood, short
from oracles.loglinear import table


def sparse_lists(seed):
    cells = table(0, S1=2, S2=2, S3=2, region=25)
    on = cells[["S1", "S2", "S3"]] == 1
    counts = np.random.default_rng(seed).multinomial(1500, np.where(on, 0.1, 0.9).prod(1) / 25)
    return cells.assign(count=np.where(on.any(axis=1), counts, np.nan))


def test_many_regions_do_not_shrink_a_total():
    data, formula = sparse_lists(1), "count ~ S1 + S2 + S3 + region"
    fit, likelihood = loglin(formula, data, seed=0), loglin(formula, data, method="bic").total()
    assert fit.prior == priors.separate_scales()
    assert "would move the total" in str(fit.summary())
    assert fit.total().median == pytest.approx(likelihood.median, abs=likelihood.sd / 3)
    again = loglin(formula, data, prior=fit.prior, seed=0)
    pd.testing.assert_frame_equal(fit.draws, again.draws, check_exact=True)
    with pytest.warns(PriorWarning, match="move the total"):
        shrunk = loglin(formula, data, prior=priors.inverse_gamma_g(), seed=0)
    assert shrunk.total().median < likelihood.median - likelihood.sd


@pytest.mark.parametrize("zeros", [None, {"A": 1, "B": 0}])
def test_many_levels_do_not_shrink_a_main_effect(zeros):
    data = table(np.random.default_rng(1).poisson(np.repeat([20, 2], 40)), A=2, B=40)
    data.loc[40, "count"] *= zeros is None
    fit = loglin("count ~ A + B", data, zeros=zeros, seed=0)
    likelihood = loglin("count ~ A + B", data, zeros=zeros, method="bic")
    assert fit.prior == priors.separate_scales()
    assert_near_likelihood(fit, likelihood, ["A[S.0]"])


def test_many_levels_do_not_shrink_an_interaction():
    means = np.repeat([8, 0.8, 0.8, 8], 20)
    data = table(np.random.default_rng(1).poisson(means), A=2, B=2, C=20)
    fit = loglin("count ~ A*B + C", data, seed=0)
    likelihood = loglin("count ~ A*B + C", data, method="bic")
    assert "would move an interaction" in " ".join(str(fit.summary()).split())
    assert_near_likelihood(fit, likelihood, ["A[S.0]:B[S.0]"])


@short
@pytest.mark.parametrize("name", ["heart", "spina_bifida", "death_penalty"])
def test_ordinary_tables_keep_the_first_choice(name):
    fit = loglin("count ~ .^2", datasets.load(name), seed=0, draws=10, warmup=0)
    assert fit.prior == priors.inverse_gamma_g()
