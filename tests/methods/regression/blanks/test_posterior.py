"""`missing="impute"` against the exact posterior, and against known truths."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import special

from bayesglm import bic, glm, priors
from bayesglm._methods.regression.blanks.chain import BlankChain
from oracles import blanks

pytestmark = pytest.mark.filterwarnings("ignore::bayesglm.FitWarning", "ignore:The prior conflicts")


def tiny(family, seed):
    """A third of x is blank, mostly where y is high."""
    rng, rows = np.random.default_rng(seed), 40 if family == "gaussian" else 80
    z = rng.normal(size=rows)
    if family == "gaussian":
        x = 0.5 * z + rng.normal(size=rows)
        y = 0.45 * x + 0.2 * z + rng.normal(size=rows)
    else:
        x = 1.0 * (rng.logistic(z) > 0)
        y = 1 * (rng.logistic(1.2 * x + 0.3 * z - 0.6) > 0)
    return pd.DataFrame(
        {"y": y, "z": z, "x": np.where(rng.random(rows) < 0.15 + 0.35 * (y > 0.5), np.nan, x)}
    )


def errors(family, seed):
    """The largest in an inclusion probability, in a mean over its sd, and in the ratio of sds."""
    data = tiny(family, seed)
    fit = glm("y ~ x + z", data, family=family, prior=priors.normal(1), missing="impute", seed=0)
    inclusion, mean, sd = blanks.posterior(family, *(data[name].to_numpy() for name in "yxz"))
    gaps = fit.inclusion - inclusion, (fit.params[1:] - mean) / sd, fit.bse[1:] / sd - 1
    return np.abs(gaps).max(axis=1)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_tiny_problem_is_near_the_sum_over_its_blanks(family):
    assert (errors(family, 0) < [0.08, 0.2, 0.12]).all()


@pytest.mark.calibration
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_approximation_has_the_error_that_the_manual_gives(family):
    found = np.array([errors(family, seed) for seed in range(20)])
    print(np.median(found, axis=0), found.max(axis=0))
    assert (np.median(found, axis=0) < [0.03, 0.08, 0.05]).all()


def trial(seed):
    """Six predictors with correlations of 0.3, of which three matter. A fifth of them are blank.

    With no blank, the three have a mean inclusion probability of 0.95.
    """
    rng = np.random.default_rng(seed)
    x = 0.7**0.5 * rng.normal(size=(200, 6)) + 0.3**0.5 * rng.normal(size=(200, 1))
    whole = (
        pd.DataFrame(x).add_prefix("x").assign(y=0.35 * x[:, :3].sum(axis=1) + rng.normal(size=200))
    )
    return whole, whole.mask(np.c_[rng.random((200, 6)) < 0.2, np.zeros(200, bool)])


@pytest.mark.calibration
@pytest.mark.filterwarnings("ignore:Dropped")
def test_it_keeps_most_of_the_evidence_and_adds_none():
    found = []
    for seed in range(100):
        whole, data = trial(seed)
        fits = (
            glm("y ~ .", whole),
            glm("y ~ .", data),
            glm("y ~ .", data, missing="impute", draws=500),
        )
        found.append([own.inclusion.to_numpy().reshape(2, 3).mean(axis=1) for own in fits])
    whole, dropped, imputed = np.mean(found, axis=0)
    print(whole, dropped, imputed)
    assert imputed[0] > 0.88 > dropped[0] + 0.15
    assert imputed[1] < 0.15


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_an_interaction_is_not_weakened(family):
    """An imputation that lacked it would lose about half of it."""
    rng = np.random.default_rng(0)
    x, f = rng.normal(size=1500), rng.integers(2, size=1500)
    eta = x * (f - 0.5)
    y = rng.normal(eta, 0.5) if family == "gaussian" else rng.poisson(np.exp(1 + eta))
    data = pd.DataFrame({"y": y, "x": x, "f": np.array(["a", "b"])[f]})
    for name in "xf":
        data[name] = data[name].mask(rng.random(1500) < 0.6 * special.expit(y - y.mean()))
    fit = bic("y ~ x*f", data, family=family, missing="impute", select=False, draws=10)
    assert abs(fit.params["x:f[T.b]"] - 1) < 3 * fit.bse["x:f[T.b]"] < 0.15
    assert 0.1 < fit.fmi["x:f[T.b]"] < 0.7


@pytest.mark.parametrize("stride", [0.3, 0.7, 1])
def test_a_choice_among_candidates_reaches_the_exact_posterior_at_any_stride(stride):
    """A standard normal that is seen as 2, with an error of sd 1/2, is N(1.6, 0.2)."""
    chain, now = SimpleNamespace(rng=np.random.default_rng(0)), np.zeros(5000)
    for _ in range(60):
        tried = BlankChain._near(chain, now, stride)
        chosen = (chain.rng.gumbel(size=tried.shape) - 2 * (tried - 2) ** 2).argmax(axis=0)
        now = tried[chosen, np.arange(len(now))]
    assert (now.mean(), now.var()) == pytest.approx((1.6, 0.2), abs=0.02)
