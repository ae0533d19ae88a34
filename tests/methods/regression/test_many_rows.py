"""The cubic's bounds hold, change no decision, and leave the answers alone."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special

from bayesglm import DataWarning, bic, glm, priors
from bayesglm._core.kernels.cubic import Cubic
from bayesglm._core.posterior.jump import LOG_DISPERSION
from bayesglm._core.response.links import Cloglog, Probit
from bayesglm._core.sampling.chains import run_chain
from bayesglm._methods.regression import cubic_expansion as expanding

FAMILIES = {
    "logit": sm.families.Binomial(),
    "probit": sm.families.Binomial(sm.families.links.Probit()),
    "cloglog": sm.families.Binomial(sm.families.links.CLogLog()),
    "poisson": sm.families.Poisson(),
    "negative_binomial": sm.families.NegativeBinomial(alpha=0.5),
}


def simulate(name, rows, terms=6):
    """With a heavy-tailed column and a rare indicator, whose rows have great leverage."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, terms))).add_prefix("x")
    data["x1"], data["x2"] = rng.standard_t(3, rows), 1.0 * (np.arange(rows) < 25)
    mean = FAMILIES[name].link.inverse(0.6 * data.x0 + 6 * data.x3 / np.sqrt(rows) - 0.5)
    binary = isinstance(FAMILIES[name], sm.families.Binomial)
    return data.assign(y=rng.binomial(1, mean) if binary else rng.poisson(mean))


def problem_of(name, rows, **options):
    fit = glm("y ~ .", simulate(name, rows), family=FAMILIES[name], draws=600, seed=0, **options)
    return fit._posterior.sampler


def test_the_constants_bound_the_fourth_derivatives():
    eta = np.arange(-30, 30, 0.02)
    for values, bound in [
        (special.log_ndtr(eta), Probit().fourth_derivative(1, 0)),
        (np.log(-np.expm1(-np.exp(eta))), Cloglog().fourth_derivative(1, 0)),
    ]:
        assert 0.99 * bound < np.abs(np.diff(values, 4)).max() / 0.02**4 < bound


@pytest.mark.parametrize("name", FAMILIES)
def test_the_bounds_hold_near_and_far(name):
    problem, rng = problem_of(name, 8000), np.random.default_rng(1)
    cubic, exact = Cubic(problem.expansion), problem.rows.likelihood()
    centre, log_dispersion = problem.expansion.centre, problem.first_values[LOG_DISPERSION]
    widths = []
    for size in np.geomspace(1e-3, 3, 400):
        coef = (centre + size * rng.normal(size=7)) * (rng.random(7) > 0.1)
        (low, high), value = (
            cubic.limits(coef, log_dispersion),
            exact.value_at(coef, log_dispersion),
        )
        assert low - 1e-8 <= value <= high + 1e-8 + 1e-13 * abs(value)
        widths.append(high - low)
    assert min(widths) < 1e-4
    assert max(widths) == np.inf


@pytest.mark.parametrize(
    ("name", "prior"),
    [("logit", None), ("poisson", priors.hyper_g()), ("probit", priors.normal(1))],
)
def test_bounds_decide_as_the_rows_would(name, prior):
    problem = problem_of(name, 3000, prior=prior)
    blind = replace(problem, expansion=replace(problem.expansion, constant=np.nan))
    first, runs = blind.start(0, np.random.PCG64(0), [1.0]), []
    for sampler in (problem, blind):
        state = replace(first, models=first.models.copy(), counts=0 * first.counts)
        runs.append((*run_chain(sampler.replicas(state), 1500, np.random.PCG64(1))[:2], state))
    (models, values, state), (same_models, same_values, _) = runs
    assert 0.5 < state.acceptance("squeeze") < 1
    np.testing.assert_array_equal(models, same_models)
    np.testing.assert_allclose(values[:, 1:], same_values[:, 1:], rtol=1e-9)
    assert np.abs(values[:, 0] - same_values[:, 0]).max() <= 1


def test_the_bounded_sampler_agrees_with_the_plain_one(monkeypatch):
    """Events are few, so the surrogate is poor and the tests against the data matter."""
    data = simulate("logit", 1500)
    data["y"] = np.random.default_rng(1).logistic(data.x0 / 2 - 4.5) > 0
    options = {"family": "binomial", "draws": 4000, "seed": 0}
    bounded = glm("y ~ x0 + x3 + x4", data, **options)
    monkeypatch.setattr(expanding, "_FEWEST_ROWS", np.inf)
    plain = glm("y ~ x0 + x3 + x4", data, **options)
    assert "squeeze" in bounded.acceptance
    assert "squeeze" not in plain.acceptance
    errors = np.hypot(bounded.inclusion_mcse, plain.inclusion_mcse)
    assert (abs(bounded.inclusion - plain.inclusion) <= 4 * errors).all()
    errors = plain.bse * np.sqrt(1 / bounded.diagnostics.ess + 1 / plain.diagnostics.ess)
    assert (abs(bounded.params - plain.params) <= 4 * errors).all()


@pytest.mark.parametrize("name", FAMILIES)
def test_an_enumeration_still_gives_statsmodels_fits(name):
    data = simulate(name, 1500, 9)
    fit = bic("y ~ .", data, family=FAMILIES[name])
    assert fit._posterior.sampler.expansion
    for model in fit.models.iloc[[0, 1, 100, 300, -1]].itertuples():
        peer = sm.GLM.from_formula(f"y ~ {model.model}", data, family=FAMILIES[name]).fit(tol=1e-12)
        assert model.bic == pytest.approx(peer.bic_llf, abs=2e-6)
    plain = bic("y ~ .", data, family=FAMILIES[name], models=fit.models.model.tolist())
    np.testing.assert_allclose(fit.params, plain.params, atol=1e-6)
    np.testing.assert_allclose(fit.bse, plain.bse, rtol=1e-3)


def test_separation_in_a_few_of_many_rows_is_seen():
    data = simulate("logit", 3000, 9)
    data.loc[:24, "y"] = 1
    with pytest.warns(DataWarning, match="separation"):
        bic("y ~ .", data, family="binomial")


def test_a_search_on_the_cubic_agrees_with_enumeration():
    data = simulate("logit", 100_000)
    exact = bic("y ~ .", data, family="binomial")
    found = bic("y ~ .", data, family="binomial", method="mcmc", seed=0)
    assert found._posterior.sampler.trusted > exact._posterior.sampler.trusted == 0
    assert (abs(found.inclusion - exact.inclusion) <= 4 * found.inclusion_mcse + 1e-4).all()
    gaps = found.models.set_index("model").bic - exact.models.set_index("model").bic
    assert gaps.abs().max() < 0.04


def test_memory_stays_in_proportion_to_the_data():
    data = simulate("logit", 150_000, 30)
    tracemalloc.start()
    try:
        glm("y ~ .", data, family="binomial", draws=1000, seed=0).summary()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2.5 * data.memory_usage().sum()
