"""Exact enumeration against brute force."""

import math

import numpy as np
import pandas as pd
import pytest

from bayesglm import ConvergenceWarning, DataError, DataWarning, bic, glm, priors
from bayesglm._core.sampling import enumeration
from common.calibration import slow
from oracles import regression as oracles

G_PRIORS = [
    priors.unit_information(2),
    priors.zellner_siow(),
    priors.hyper_g(2.5),
    priors.inverse_gamma_g(),
    priors.inverse_gamma_g(40, 10),
]


def linear_data(rows, columns, signal=0.5):
    rng = np.random.default_rng(rows)
    x = rng.normal(size=(rows, columns)) + rng.normal(size=(rows, 1)) + 3
    return x, signal * (x[:, 0] - x[:, 1] / 2) + rng.normal(size=rows)


def as_frame(x, y):
    return pd.DataFrame(x).add_prefix("x").assign(y=y)


@pytest.mark.parametrize(("rows", "signal"), [(9, 1), (50, 0.5), (50, 300), (5000, 0.05)])
@pytest.mark.parametrize("prior", G_PRIORS, ids=str)
@pytest.mark.filterwarnings("ignore:The prior conflicts")
def test_g_priors(prior, rows, signal):
    x, y = linear_data(rows, 5, signal)
    fit, exact = glm("y ~ .", as_frame(x, y), prior=prior), oracles.linear(x, y, prior)
    np.testing.assert_allclose(fit.inclusion, exact.inclusion, atol=1e-6)
    np.testing.assert_allclose(fit.models.probability, np.sort(exact.probability)[::-1], atol=1e-6)
    assert (abs(fit.params - exact.mean) < 1e-4 * exact.sd).all()
    np.testing.assert_allclose(fit.bse, exact.sd, rtol=1e-4)


@pytest.mark.parametrize("prior", [*G_PRIORS[:3], priors.raftery()], ids=str)
def test_draws_have_the_exact_moments(prior):
    fit = glm("y ~ .", as_frame(*linear_data(20, 4)), prior=prior)
    draws = fit.draws[fit.params.index]
    assert (abs(draws.mean() - fit.params) < 4 * fit.bse / math.sqrt(len(draws))).all()
    np.testing.assert_allclose(draws.std(), fit.bse, rtol=0.04)
    np.testing.assert_allclose((draws.iloc[:, 1:] != 0).mean(), fit.inclusion, atol=0.001)
    assert (
        abs(fit.conf_int(0.2) - draws.quantile([0.1, 0.9]).T.values).max(axis=1) < 0.08 * fit.bse
    ).all()


def test_raftery_coefficients_are_a_ridge_fit():
    x, y = linear_data(15, 20)
    fit = glm("y ~ .", as_frame(x, y), prior=priors.raftery(phi=0.5), select=False)
    z = (x - x.mean(axis=0)) / x.std(axis=0, ddof=1)
    slopes = np.linalg.solve(z.T @ z + np.eye(20) / 0.25, z.T @ y) / x.std(axis=0, ddof=1)
    np.testing.assert_allclose(fit.params, [y.mean() - x.mean(axis=0) @ slopes, *slopes])


@pytest.mark.parametrize("method", ["enumeration", "mcmc"])
def test_aliased_models_are_judged_by_rank(method):
    x, y = linear_data(30, 6)
    x[:, 2], x[:, 5] = 2 * x[:, 0], x[:, 1] - x[:, 3]
    with pytest.warns(DataWarning, match="'x2', 'x5' can be made from others"):
        fit = glm("y ~ .", as_frame(x, y), method=method, seed=0)
    exact = oracles.linear(x, y, priors.unit_information())
    assert (abs(fit.inclusion - exact.inclusion) <= 4 * fit.inclusion_mcse + 1e-9).all()
    np.testing.assert_allclose(fit.predict(), exact.mean[0] + x @ exact.mean[1:], atol=0.02)


@pytest.mark.parametrize("method", ["enumeration", "mcmc"])
@pytest.mark.filterwarnings("ignore:The prior conflicts", "ignore:With 10 selectable")
def test_more_columns_than_rows(method):
    x, y = linear_data(7, 10, 2)
    with pytest.warns(DataWarning, match="more than 6 are excluded"):
        named = {"prior": priors.unit_information(), "model_prior": priors.uniform()}
        fit = glm("y ~ .", as_frame(x, y), method=method, seed=0, **named)
    exact = oracles.linear(x, y, priors.unit_information(), most=5)
    assert (abs(fit.inclusion - exact.inclusion) <= 4 * fit.inclusion_mcse + 1e-9).all()
    assert fit.models["size"].max() == 5


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_slices_pool_to_the_whole(frame, monkeypatch, family):
    arguments = {"family": family, "model_prior": priors.beta_binomial(1, 2), "keep": "h"}
    whole = bic("n ~ (x1 + x2 + f + h)^2 + x3", frame, **arguments)
    monkeypatch.setattr(enumeration, "TASK_SECONDS", 2e-6)
    sliced = bic("n ~ (x1 + x2 + f + h)^2 + x3", frame, **arguments)
    pd.testing.assert_frame_equal(sliced.models, whole.models)
    pd.testing.assert_series_equal(sliced.inclusion, whole.inclusion)
    pd.testing.assert_frame_equal(sliced.cov_params(), whole.cov_params())


def test_the_tree_agrees_with_fits_from_scratch(frame):
    formula, prior = "y ~ (x1 + x2 + f + h)^2 + poly(x3, 2)", priors.hyper_g()
    tree = glm(formula, frame, prior=prior)
    listed = glm(formula, frame, prior=prior, models=tree.models.model)
    pd.testing.assert_frame_equal(listed.models, tree.models)
    pd.testing.assert_frame_equal(listed.cov_params(), tree.cov_params())


def test_a_sample_of_light_models_stands_for_the_rest(monkeypatch):
    x, y = linear_data(40, 12, 0.2)
    data = as_frame(x, y > np.median(y))
    whole = bic("y ~ .", data, family="binomial", nobs=2)
    monkeypatch.setattr(enumeration, "SAMPLED_MODELS", 1000)
    sampled = bic("y ~ .", data, family="binomial", nobs=2)
    assert 0 < abs(sampled.predict() - whole.predict()).max() < 0.01
    pd.testing.assert_series_equal(sampled.params, whole.params)


def test_too_many_models_are_searched_or_refused():
    data, prior = as_frame(*linear_data(200, 40)), priors.bernoulli(0.1)
    assert bic("y ~ .", data, model_prior=prior, seed=0).method == "mcmc"
    with pytest.raises(DataError, match="too many models"):
        bic("y ~ .", data, model_prior=prior, method="enumeration")


@pytest.mark.parametrize("draws", [300, slow(3000)])
def test_a_search_ranks_models_exactly_and_estimates_their_total(draws):
    data = as_frame(*linear_data(60, 18))
    exact = glm("y ~ .", data).models.set_index("model").probability
    fits = [glm("y ~ .", data, method="mcmc", draws=draws, seed=seed) for seed in range(20)]
    tops = pd.DataFrame([fit.models.iloc[0] for fit in fits])
    assert set(tops.model) == {exact.index[0]}
    assert 0.5 < np.sqrt((((tops.probability - exact.iloc[0]) / tops.mcse) ** 2).mean()) < 2
    ratios = fits[0].models.set_index("model").probability[:20] / exact
    np.testing.assert_allclose(ratios.dropna(), ratios.mean())


@pytest.mark.filterwarnings("ignore:The prior conflicts")
def test_the_best_of_a_vast_space_is_doubted():
    data = as_frame(*linear_data(100, 30))
    fit = glm("y ~ .", data, prior=priors.unit_information(0.01), method="mcmc", seed=0)
    with pytest.warns(ConvergenceWarning, match="may have been missed"):
        assert fit.best_model
