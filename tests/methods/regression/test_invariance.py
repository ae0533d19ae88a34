"""What must not matter: order, units, coding, and how rows are grouped."""

import numpy as np
import pandas as pd
import pytest

from bayesglm import bic, glm, priors

CASES = [
    (function, family, response)
    for function in (bic, glm)
    for family, response in [
        ("gaussian", "y"),
        ("binomial", "event"),
        ("poisson", "n"),
        ("negative_binomial", "wide"),
        ("gamma", "size"),
    ]
]


def assert_alike(first, second, rows=None, new_rows=None):
    error = np.hypot(first.inclusion_mcse, second.inclusion_mcse[first.inclusion.index])
    assert (abs(first.inclusion - second.inclusion[error.index]) <= 4 * error + 2e-4).all()
    limits = first.predict_interval(rows, alpha=0.32)
    allowed = (0.1 if first.method == "mcmc" else 1e-4) * (limits.upper - limits.lower) / 2
    assert (abs(limits["mean"] - second.predict(new_rows)) <= allowed).all()


@pytest.mark.parametrize(("function", "family", "response"), CASES)
def test_order_units_and_coding(frame, function, family, response):
    changed = frame.assign(
        x1=1e9 + 1e3 * frame.x1, x2=-1e-9 * frame.x2, f=pd.Categorical(frame.f, ["c", "a", "b"])
    ).sample(frac=1, random_state=1)
    first = function(f"{response} ~ x2*f + x1", frame, family=family, seed=0)
    second = function(f"{response} ~ x1 + x2 + f + f:x2", changed, family=family, seed=1)
    assert_alike(first, second, frame[:5], changed.loc[range(5)])


@pytest.mark.parametrize(("function", "family", "response"), CASES)
def test_frequencies_are_repeated_rows(frame, function, family, response):
    frame["k"] -= 1
    formula, long = f"{response} ~ x3 + f + h", frame.loc[frame.index.repeat(frame.k)]
    first = function(formula, frame, family=family, freq_weights="k", seed=0)
    # A negligible offset keeps the long rows from being merged.
    offset = 1e-12 * np.arange(len(long))
    second = function(f"{formula} + offset(o)", long.assign(o=offset), family=family, seed=1)
    assert first.nobs == second.nobs == len(long)
    assert_alike(first, second, frame[:5], frame[:5].assign(o=0))


@pytest.mark.parametrize("function", [bic, glm])
def test_grouped_trials_are_one_row_each(frame, function):
    groups = frame.groupby(["f", "h"], as_index=False).event.agg(["sum", "count"])
    first = function("event ~ f*h", frame, family="binomial", seed=0)
    second = function("cbind(sum, count - sum) ~ f*h", groups, family="binomial", seed=1)
    assert_alike(first, second, groups, groups)


@pytest.mark.parametrize("function", [bic, glm])
def test_three_ways_to_give_an_exposure(frame, function):
    options = {"family": "poisson", "seed": 0}
    first = function("n ~ x1 + x3", frame, exposure="w", **options)
    second = function("n ~ x1 + x3 + offset(log(w))", frame, **options)
    third = function("n ~ x1 + x3", frame, offset=np.log(frame.w), **options)
    pd.testing.assert_series_equal(first.predict(frame), second.predict(frame))
    pd.testing.assert_series_equal(
        first.predict(frame), third.predict(frame, offset=np.log(frame.w))
    )
    with pytest.raises(ValueError, match="predictions need `offset=`"):
        third.predict(frame)
    with pytest.warns(UserWarning, match="added to the offset"):
        second.predict(frame, exposure="w")


@pytest.mark.parametrize("prior", [priors.zellner_siow(), priors.raftery()], ids=str)
def test_units_of_a_gaussian_response_and_its_weights(frame, prior):
    first = glm("y ~ x1 + x2 + f", frame, prior=prior, weights="w")
    second = glm("1e6*y + 1e9 ~ x1 + x2 + f", frame, prior=prior, weights=1e-4 * frame.w)
    pd.testing.assert_series_equal(first.inclusion, second.inclusion)
    np.testing.assert_allclose(1e6 * first.bse, second.bse)


def test_normal_priors_by_term_follow_the_units(frame):
    first = glm("n ~ x2 + x3", frame, family="poisson", prior=priors.normal(1), seed=0)
    prior, scaled = priors.normal({"x2": 0.01, "default": 1}), frame.assign(x2=100 * frame.x2)
    second = glm("n ~ x2 + x3", scaled, family="poisson", prior=prior, seed=1)
    assert_alike(first, second)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
def test_no_intercept(frame, family):
    """One uncentred column, with W₀ at η = 0, against an integral written out."""
    x, y = frame.x3.to_numpy() + 0.3, frame.hits.to_numpy() * (frame.k < 4).to_numpy()
    fit = glm("y ~ 0 + x", family=family, seed=0)
    if family == "gaussian":
        factor = 61**-0.5 * (1 - 60 / 61 * (x @ y) ** 2 / (x @ x) / (y @ y)) ** -30
    else:
        slopes, variance = np.arange(-2, 2, 0.001), 60 / (x @ x)
        eta = slopes[:, None] * x
        log_ratio = (y * eta - np.exp(eta) + 1).sum(axis=1) - slopes**2 / variance / 2
        factor = 0.001 * np.exp(log_ratio).sum() / np.sqrt(2 * np.pi * variance)
    assert abs(fit.inclusion["x"] - factor / (1 + factor)) <= 4 * fit.inclusion_mcse["x"] + 1e-9
    assert fit.bayes_factor("x", "0") == pytest.approx(factor, rel=0.02)
