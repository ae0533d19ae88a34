"""The samplers against quadrature: every family, link and prior, and poor surrogates."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from bayesglm import DataWarning, PriorWarning, glm, priors
from common.calibration import slow, slow_except
from oracles import regression as oracles

# On so few rows the priors matter, which is what makes these tests sharp.
pytestmark = pytest.mark.filterwarnings("ignore:The prior conflicts")
PRIORS = [
    priors.unit_information(0.5),
    priors.zellner_siow(),
    priors.hyper_g(4),
    priors.inverse_gamma_g(2, 1),
    priors.normal(0.8),
]
UNIT, ZELLNER_SIOW, HYPER_G, INVERSE_GAMMA, NORMAL = PRIORS
KINDS = ["gaussian", "logit", "probit", "cloglog", "poisson", "negative_binomial", "gamma"]


def simulate(kind, eta, trials, rng):
    mean = oracles.MEAN.get(kind, np.exp)(eta)
    if kind == "gaussian":
        return mean + rng.normal(size=len(eta))
    if kind == "gamma":
        return rng.gamma(2, mean / 2)
    if kind == "negative_binomial":
        return rng.poisson(rng.gamma(1.5, 3 * mean / 1.5))
    return rng.poisson(mean) if kind == "poisson" else rng.binomial(trials, mean)


def fit_and_solve(x, y, kind, prior, trials=1, offset=0, alpha=None, most=None, **options):
    data = pd.DataFrame(x).add_prefix("x")
    formula = "y ~ " + " + ".join(data)
    data["y"] = y / trials
    if kind in ("logit", "probit", "cloglog"):
        options |= {"family": "binomial", "link": kind, "weights": trials}
    else:
        options["family"] = sm.families.NegativeBinomial(alpha=alpha) if alpha else kind
    fit = glm(formula, data, prior=prior, offset=offset, method="mcmc", seed=1, **options)
    return fit, oracles.Glm(x, y, kind, prior, trials, offset, alpha).solve(most)


def assert_agrees(fit, exact, spread=0.06):
    assert (fit.inclusion_mcse < 0.007).all()
    assert (abs(fit.inclusion - exact.inclusion) <= 4 * fit.inclusion_mcse + 0.002).all()
    assert (abs(fit.params - exact.mean) <= 0.06 * exact.sd).all()
    np.testing.assert_allclose(fit.bse, exact.sd, rtol=spread)


def tiny(kind):
    rng = np.random.default_rng(KINDS.index(kind))
    x = rng.normal(size=(14, 2)) @ [[1, 0.5], [0, 1]] + [1, -2]
    trials = rng.integers(1, 4, 14) if kind in ("logit", "probit", "cloglog") else 1
    offset = rng.normal(0, 0.3, 14)
    return x, simulate(kind, 0.4 * (x[:, 0] - 1) + offset, trials, rng), trials, offset


QUICK_PAIRS = [
    *product(["gaussian", "logit"], [UNIT, NORMAL]),
    ("probit", HYPER_G),
    ("cloglog", ZELLNER_SIOW),
    ("poisson", INVERSE_GAMMA),
    ("negative_binomial", UNIT),
    ("gamma", NORMAL),
]


@pytest.mark.parametrize(
    ("kind", "prior"), slow_except(QUICK_PAIRS, product(KINDS, PRIORS)), ids=str
)
def test_every_family_and_prior(kind, prior):
    x, y, trials, offset = tiny(kind)
    assert_agrees(*fit_and_solve(x, y, kind, prior, trials, offset))


def test_fixed_alpha():
    x, y, _, offset = tiny("negative_binomial")
    assert_agrees(*fit_and_solve(x, y, "negative_binomial", UNIT, 1, offset, alpha=0.7))


@pytest.mark.parametrize("kind", [slow("gaussian"), "logit", slow("gamma")])
def test_tempering_leaves_the_posterior_alone(kind):
    x, y, trials, offset = tiny(kind)
    fit, exact = fit_and_solve(x, y, kind, ZELLNER_SIOW, trials, offset, temperatures=(1, 2, 4))
    assert_agrees(fit, exact)
    assert 0.2 < fit.acceptance["temperature"] < 1


def test_nearly_improper_g_keeps_the_null_models_mass():
    x, y, trials, offset = tiny("poisson")
    y = np.rint(y * np.exp(0.55 * (x[:, 0] - 1)))
    fit, exact = fit_and_solve(x, y, "poisson", priors.inverse_gamma_g(), trials, offset)
    assert 0.05 < exact.probability[0] < 0.95
    assert (abs(fit.inclusion - exact.inclusion) <= 4 * fit.inclusion_mcse + 0.002).all()


@pytest.mark.parametrize(
    ("kind", "prior"),
    slow_except(
        [("gaussian", NORMAL), ("probit", ZELLNER_SIOW), ("gamma", UNIT)],
        product(["gaussian", "probit", "negative_binomial", "gamma"], [UNIT, ZELLNER_SIOW, NORMAL]),
    ),
    ids=str,
)
def test_bayes_factors(kind, prior):
    x, y, trials, offset = tiny(kind)
    fit, exact = fit_and_solve(x, y, kind, prior, trials, offset, draws=1000)
    expected = exact.log_evidence[3] - exact.log_evidence[0]
    assert np.log(fit.bayes_factor("x0 + x1", "1")) == pytest.approx(expected, abs=0.03)


def hard_cases():
    rng = np.random.default_rng(5)
    x = rng.normal(size=(20, 3))
    yield "twenty rows", x, rng.binomial(1, oracles.MEAN["logit"](1.5 * x[:, 0] - 1)), "logit"
    for link in ("logit", "probit", "cloglog"):
        yield f"separation, {link}", x, 1 * (x[:, 0] > 0.2), link
    x = rng.normal(size=(200, 3))
    yield "separation in many rows", x, 1 * (x[:, 0] + 0.08 * x[:, 1] > 0), "logit"
    x = np.c_[rng.normal(size=(30, 2)), np.arange(30) < 6]
    yield "one separated group", x, np.maximum(x[:, 2], rng.binomial(1, 0.3, 30)), "logit"
    x = np.c_[rng.normal(size=(60, 2)), np.arange(60) % 2]
    yield "nearly all zero", x, np.r_[1, 0, 2, np.zeros(57)], "poisson"
    yield "one count", x, np.r_[1, np.zeros(59)], "poisson"
    x = rng.normal(size=(80, 3))
    x[:, 1] = 0.999 * x[:, 0] + np.sqrt(1 - 0.999**2) * x[:, 1]
    yield "correlated, poisson", x, rng.poisson(np.exp(0.6 * x[:, 0])), "poisson"
    yield "correlated, logit", x, rng.binomial(1, oracles.MEAN["logit"](2 * x[:, 1])), "logit"


QUICK_HARD_CASES = ["twenty rows", "separation, logit", "nearly all zero", "correlated, poisson"]


@pytest.mark.filterwarnings("ignore:The data show separation")
@pytest.mark.parametrize("prior", [priors.unit_information(), slow(priors.normal(5))], ids=str)
@pytest.mark.parametrize(
    "case",
    [case if case[0] in QUICK_HARD_CASES else slow(case) for case in hard_cases()],
    ids=lambda case: case[0],
)
def test_poor_surrogates(case, prior):
    assert_agrees(*fit_and_solve(*case[1:], prior), spread=0.1)


@pytest.mark.calibration
@pytest.mark.filterwarnings("ignore::bayesglm.DataWarning", "ignore:With 6 selectable")
@pytest.mark.parametrize(
    ("kind", "prior", "most"),
    [("logit", priors.unit_information(), 4), ("poisson", priors.normal(1), None)],
)
def test_more_columns_than_rows(kind, prior, most):
    x = np.random.default_rng(2).normal(size=(5, 6))
    y = np.array([0, 1, 1, 0, 1] if kind == "logit" else [4, 0, 1, 7, 2])
    fit, exact = fit_and_solve(x, y, kind, prior, most=most, model_prior=priors.uniform())
    assert (abs(fit.inclusion - exact.inclusion) <= 4 * fit.inclusion_mcse + 0.003).all()


@pytest.mark.filterwarnings("ignore:With 6 selectable")
def test_more_columns_than_rows_with_a_free_variance():
    rng = np.random.default_rng(2)
    x = rng.normal(size=(5, 6))
    y = simulate("gaussian", 1 + x[:, 0], 1, rng)
    with pytest.warns(DataWarning, match="more than 4 are excluded"):
        data = pd.DataFrame(x).add_prefix("x").assign(y=y)
        fit = glm("y ~ .", data, prior=NORMAL, model_prior=priors.uniform(), seed=1)
    exact = oracles.linear_with_normal_prior(x, y, NORMAL.sd, most=3)
    assert (abs(fit.inclusion - exact) <= 4 * fit.inclusion_mcse).all()


def test_separation_is_reported():
    data = pd.DataFrame({"x": np.linspace(-1, 1, 20), "z": np.cos(np.arange(20))})
    data["y"] = data.x > 0
    with pytest.warns(DataWarning, match="separation"):
        glm("y ~ x + z", data, family="binomial", seed=0)
    with pytest.warns() as caught:
        fit = glm("y ~ x + z", data, family="binomial", prior=ZELLNER_SIOW, seed=0, draws=1000)
    assert PriorWarning in [warning.category for warning in caught]
    assert np.isfinite(fit.params).all()
