"""The default priors of `glm` and `bic` give way where they would fight the data."""

import numpy as np
import pandas as pd
import pytest

from bayesglm import (
    DataError,
    DataWarning,
    PriorWarning,
    bic,
    datasets,
    glm,
    priors,
)
from common.calibration import slow
from common.defaults import FIRST, HEAVY, SPARSE, assert_near_likelihood, short, strong


@pytest.mark.parametrize("family", ["gaussian", "poisson", "gamma"])
@pytest.mark.parametrize("rows", [40, 4000])
def test_strong_effects_are_not_shrunk(family, rows):
    data, options = strong(family, rows)
    fit = glm("y ~ x + z", data, seed=0, **options)
    assert_near_likelihood(fit, bic("y ~ x", data, select=False, **options), ["x"])
    assert fit.median_model == "y ~ x"
    if rows == 40:
        assert fit.prior == HEAVY
        assert "zellner_siow(), since unit_information(k=1) would" in str(fit.summary())


def test_many_trials_need_no_other_prior():
    """Each trial counts in g, so the prior is as weak as the data are strong."""
    data, options = strong("binomial")
    fit = glm("y ~ x + z", data, seed=0, **options)
    assert fit.prior == FIRST
    assert_near_likelihood(fit, bic("y ~ x", data, select=False, **options), ["x"])


def test_the_oldest_doctors():
    doctors, formula = datasets.load("doctors"), "deaths ~ factor(age) + smoke"
    fit = glm(formula, doctors, family="poisson", exposure="py", seed=0)
    likelihood = bic(formula, doctors, family="poisson", exposure="py", select=False)
    assert np.exp(likelihood.params["factor(age)[T.75]"]) == pytest.approx(40.5, abs=0.1)
    assert_near_likelihood(fit, likelihood, ["factor(age)[T.75]"])


def test_a_high_r_squared_keeps_sigma_and_the_lesser_term():
    x, z, noise = np.random.default_rng(1).normal(size=(3, 25))
    fit = glm("y ~ x + z", {"x": x, "z": z, "y": 20 * x + 0.4 * z + 0.2 * noise})
    assert fit.draws.sigma.median() == pytest.approx(0.2 * noise.std(ddof=1), rel=0.15)
    assert fit.inclusion["z"] > 0.99


def test_a_term_that_an_enormous_one_overshadows_is_named():
    x, z, noise = np.random.default_rng(1).normal(size=(3, 100))
    noise -= z * np.polyfit(z, noise, 1)[0]
    data = {"x": x, "z": z, "y": 1e5 * x + 0.4 * z + noise}
    with pytest.warns(PriorWarning, match="counts against 'z'"):
        assert glm("y ~ x + z", data).inclusion["z"] < 0.5
    assert glm("y ~ x + z", data, keep="z").params["z"] == pytest.approx(0.4, abs=0.02)


def test_a_signal_that_only_two_terms_together_show():
    x, gap, noise = np.random.default_rng(1).normal(size=(3, 40))
    assert glm("y ~ a + b", {"a": x, "b": x + gap / 100, "y": gap + noise / 50}).prior == HEAVY


def test_twins_do_not_hide_a_strong_signal():
    x, gap, noise = np.random.default_rng(1).normal(size=(3, 40))
    assert glm("y ~ a + b", {"a": x, "b": x + gap / 1e4, "y": x + noise / 50}).prior == HEAVY


def test_only_the_listed_models_count():
    a, b, noise = np.random.default_rng(1).normal(size=(3, 40))
    data = {"a": a, "b": b, "y": a + b + noise / 50}
    assert glm("y ~ a + b", data, models=["a", "b"]).prior == FIRST
    assert glm("y ~ a + b", data, models=["a", "a + b"]).prior == HEAVY


@pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
@pytest.mark.parametrize(
    ("formula", "name", "family"),
    [
        ("log(y) ~ .", "crime", "gaussian"),
        ("low ~ .", "birthweight", "binomial"),
        ("breaks ~ wool*tension", "warpbreaks", "poisson"),
        ("breaks ~ wool*tension", "warpbreaks", "negative_binomial"),
    ],
)
def test_ordinary_data_keep_the_first_choice(formula, name, family):
    options = {"family": family, "seed": 0, "draws": 1000}
    fit = glm(formula, datasets.load(name), **options)
    assert (fit.prior, fit.model_prior) == (FIRST, priors.uniform())
    assert "since" not in str(fit.summary())
    named = glm(formula, datasets.load(name), prior=FIRST, model_prior=priors.uniform(), **options)
    pd.testing.assert_frame_equal(fit.draws, named.draws, check_exact=True)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_passing_the_priors_back_gives_the_same_fit(family):
    data, options = strong(family)
    fit = glm("y ~ x + z", data, seed=0, **options)
    again = glm("y ~ x + z", data, prior=fit.prior, model_prior=fit.model_prior, seed=0, **options)
    pd.testing.assert_frame_equal(fit.draws, again.draws, check_exact=True)
    assert fit.extend(10).prior == HEAVY
    assert "since" in str(fit.extend(10).summary())
    assert bic("y ~ x + z", data, **options).prior is None


@pytest.mark.parametrize("prior", [FIRST, priors.normal(0.05)], ids=str)
def test_a_named_prior_is_obeyed_and_warns(prior):
    data, options = strong("poisson")
    with pytest.warns(PriorWarning, match="conflicts with the data.* standard errors"):
        fit = glm("y ~ x + z", data, prior=prior, seed=0, **options)
    assert fit.prior == prior
    assert fit.params["x"] < 4.5


def test_a_named_prior_that_narrows_an_interval_warns():
    data = pd.DataFrame(np.random.default_rng(1).normal(size=(30, 2)), columns=["x", "y"])
    data["y"] -= data.x * np.polyfit(data.x, data.y, 1)[0]
    with pytest.warns(PriorWarning, match="narrow an interval"):
        glm("y ~ x", data, prior=priors.normal(0.1), select=False, seed=0)


@pytest.mark.parametrize(
    ("family", "y"),
    [
        ("binomial", [0] * 20 + [1] * 20),
        ("binomial", [0] * 20 + [0, 1] * 10),
        ("poisson", [0] * 20 + [1, 2, 0, 3] * 5),
    ],
)
def test_separation_is_no_conflict(family, y):
    data = {"x": np.arange(40) >= 20, "y": y}
    with pytest.warns(DataWarning, match="separation"):
        assert glm("y ~ x", data, family=family, seed=0).prior == FIRST


def test_a_level_of_zeros_does_not_hide_a_conflict():
    means = np.repeat([0, 5, 500], 12)
    data = {"f": np.repeat(list("cab"), 12), "y": np.random.default_rng(1).poisson(means)}
    with pytest.warns(DataWarning, match="separation"):
        fit = glm("y ~ f", data, family="poisson", seed=0)
    assert fit.params["f[T.b]"] == pytest.approx(np.log(100), abs=2.5 * fit.bse["f[T.b]"])


@short
@pytest.mark.filterwarnings("ignore:The formula has .* more than these data can support")
@pytest.mark.parametrize(
    ("family", "effect", "prior"),
    [
        ("gaussian", 0, FIRST),
        ("gaussian", 30, HEAVY),
        slow("poisson", 0, FIRST),
        slow("poisson", 1, HEAVY),
    ],
)
def test_more_columns_than_rows(family, effect, prior):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(50, 70))).add_prefix("x")
    eta = 3 + effect * (data.x0 - data.x1 + data.x2)
    data["y"] = rng.normal(eta) if family == "gaussian" else rng.poisson(np.exp(eta))
    fit = glm("y ~ .", data, family=family, seed=0, draws=300, chains=2)
    assert (fit.prior, fit.model_prior) == (prior, SPARSE)
    assert list(fit.inclusion.index[fit.inclusion > 0.5]) == ["x0", "x1", "x2"][: 3 * bool(effect)]
    assert "more columns than rows" in str(fit.summary())


@short
@pytest.mark.filterwarnings("ignore:With 100 selectable terms")
@pytest.mark.parametrize(("terms", "expected"), [(100, priors.uniform()), (101, SPARSE)])
def test_over_a_hundred_terms(terms, expected):
    data = pd.DataFrame(np.random.default_rng(1).normal(size=(400, terms + 1))).add_prefix("x")
    assert bic("x0 ~ .", data, draws=20, warmup=20, seed=0).model_prior == expected


def test_separate_scales_is_for_tables(grouped):
    with pytest.raises(DataError, match="prior must be one of"):
        glm("y ~ x", grouped, prior=priors.separate_scales())
