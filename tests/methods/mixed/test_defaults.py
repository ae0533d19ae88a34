"""The default priors of `glmer` give way where they would fight the data."""

import numpy as np
import pandas as pd
import pytest

from bayesglm import (
    DataError,
    PriorWarning,
    bic,
    glmer,
    priors,
)
from common.defaults import FIRST, HEAVY, short

GROUP = np.arange(14).repeat(5)


def grouped_data(family, effect, sd, seed=1):
    rng, treated = np.random.default_rng(seed), GROUP % 2
    eta = sd * rng.normal(size=14)[GROUP] + effect * treated
    y = rng.poisson(200 * np.exp(eta)) if family == "poisson" else rng.normal(eta)
    return pd.DataFrame({"y": y, "g": GROUP, "t": treated})


@pytest.mark.parametrize(
    ("family", "effect", "sd"),
    [("poisson", 1, 0.3), ("gaussian", 500, 100), ("gaussian", 100, 100), ("gaussian", 3e4, 1e4)],
)
def test_a_treatment_given_to_whole_groups(family, effect, sd):
    """The design is balanced, so a t test on the groups' means is as good as exact."""
    data = grouped_data(family, effect, sd)
    means = data.groupby("g").mean()
    likelihood = bic("log(y) ~ t" if family == "poisson" else "y ~ t", means, select=False)
    fit = glmer("y ~ t + (1 | g)", data, family=family, keep="t", seed=0)
    assert fit.prior != FIRST
    assert fit.params["t"] == pytest.approx(likelihood.params["t"], abs=0.5 * likelihood.bse["t"])
    assert fit.bse["t"] == pytest.approx(likelihood.bse["t"], rel=0.3)
    again = glmer("y ~ t + (1 | g)", data, family=family, keep="t", prior=fit.prior, seed=0)
    pd.testing.assert_frame_equal(fit.draws, again.draws, check_exact=True)


@pytest.mark.parametrize("sd", [100, 1e4])
def test_groups_far_apart_do_not_hide_an_effect_within_them(sd):
    data, x = grouped_data("gaussian", 4 * sd, sd), np.resize([-2, -1, 0, 1, 2], 70)
    data = data.assign(x=x, y=data.y + 0.35 * x)
    within = bic("y ~ x + factor(g)", data, select=False)
    assert 3 < within.params["x"] / within.bse["x"] < 4.5
    fit = glmer("y ~ t + x + (1 | g)", data, seed=0)
    assert fit.median_model == "y ~ t + x + (1 | g)"
    assert fit.params["x"] == pytest.approx(within.params["x"], abs=0.5 * within.bse["x"])


@short
def test_the_choice_in_glmer_ignores_the_seed():
    data = grouped_data("gaussian", 5, 2)
    fits = [glmer("y ~ t + (1 | g)", data, seed=seed, draws=10) for seed in range(3)]
    assert len({(fit._prior_text, *fit.checks.statistic) for fit in fits}) == 1


@short
def test_ordinary_and_separated_groups_keep_the_first_choice(grouped):
    assert glmer("y ~ x + u + (1 | g)", grouped, seed=0, draws=10).prior == FIRST
    for separated in (grouped.x > 0, grouped.event & (grouped.f != "a")):
        data = grouped.assign(event=separated)
        fit = glmer("event ~ x + f + (1 | g)", data, family="binomial", seed=0, draws=10)
        assert fit.prior == FIRST


@short
def test_a_perfect_fit_among_groups_warns(grouped):
    with pytest.warns(PriorWarning, match="fits perfectly"):
        assert glmer("I(2*x) ~ x + (1 | g)", grouped, seed=0, draws=10).checks.empty


@short
def test_a_normal_prior_with_no_fixed_column(grouped):
    fit = glmer("y ~ 0 + (1 | g)", grouped, prior=priors.normal(1), seed=0, draws=100)
    assert fit.inclusion["1 | g"] > 0.9


@short
def test_a_heavy_tail_that_is_still_too_tight_warns():
    with pytest.warns(PriorWarning, match="between groups.*priors.normal"):
        glmer("y ~ t + (1 | g)", grouped_data("gaussian", 3e4, 1e4), prior=HEAVY, seed=0, draws=10)


def test_separate_scales_is_for_tables(grouped):
    with pytest.raises(DataError, match="prior must be one of"):
        glmer("y ~ x", grouped, prior=priors.separate_scales())
