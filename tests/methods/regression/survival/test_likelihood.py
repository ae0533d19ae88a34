"""The kernels against the likelihoods' definitions, and the sampler against exact answers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from bayesglm import bic, glm, priors
from bayesglm._core.posterior.jump import COEFFICIENTS
from bayesglm._core.response.risk_sets import RiskSets, _efron
from common.calibration import assert_means, assert_uniform, exact_prior, sample, slow
from oracles import survival as oracles

FAMILIES = ["cox", *oracles.STANDARD]
pytestmark = pytest.mark.filterwarnings("ignore::bayesglm.FitWarning", "ignore:The prior conflicts")


def assert_derivatives(rows, coef):
    likelihood, steps = rows.likelihood(), 1e-6 * np.eye(len(coef))
    slopes = [likelihood.value_at(coef + s, 0) - likelihood.value_at(coef - s, 0) for s in steps]
    np.testing.assert_allclose(rows.gradient(coef, 0), np.divide(slopes, 2e-6), 1e-6, 1e-4)
    bends = [rows.gradient(coef - s, 0) - rows.gradient(coef + s, 0) for s in steps]
    np.testing.assert_allclose(likelihood.information_at(coef, 0), np.divide(bends, 2e-6), 0, 1e-4)


@pytest.mark.parametrize("size", [0.3, 20, 500])
@pytest.mark.parametrize("late", [False, True])
def test_the_partial_likelihood_survives_any_spread_of_risks(cohort, late, size):
    """At 20 a running sum would lose its digits as rows left, and at 500 it would overflow."""
    formula = f"Surv({'start, ' * late}time, status) ~ x + z + f + h + strata(g)"
    setup = bic(formula, cohort, family="cox", weights="w", select=False)._setup
    coef = size * np.random.default_rng(0).normal(size=5)
    expected = oracles.partial_likelihood(
        setup.fitted_columns() @ coef,
        cohort.time,
        cohort.status,
        late * cohort.start,
        cohort.g,
        cohort.w,
    )
    assert setup.rows.likelihood().value_at(coef, 0) == pytest.approx(expected, rel=1e-12)
    assert_derivatives(setup.rows, coef)


def spans_of_every_length(rng, rows):
    stop = rng.random(rows)
    return stop - 2 * float(rows) ** -rng.random(rows), stop


@pytest.mark.parametrize("size", [0.3, 20, 500])
def test_sums_by_period_are_the_same(monkeypatch, size):
    monkeypatch.setattr("bayesglm._core.response.risk_sets._ENTRY_COST", 0)
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(400, 5)), columns=list("abcde"))
    start, stop = spans_of_every_length(rng, 400)
    stop, event, g = np.ceil(300 * stop) / 300, rng.random(400) < 0.8, rng.random(400) < 0.3
    formula = "Surv(start, stop, event) ~ a + b + c + d + e + strata(g)"
    setup, coef = bic(formula, data, family="cox", select=False)._setup, size * rng.normal(size=5)
    assert setup.rows.sets.tap_time.max() >= len(setup.rows.sets.time)
    expected = oracles.partial_likelihood(setup.fitted_columns() @ coef, stop, event, start, g)
    assert setup.rows.likelihood().value_at(coef, 0) == pytest.approx(expected, rel=1e-12)
    assert_derivatives(setup.rows, coef)


@pytest.mark.parametrize("rows", [500, 50_000])
def test_the_work_for_each_row_does_not_grow(rows):
    start, stop = spans_of_every_length(np.random.default_rng(0), rows)
    sets = RiskSets.of(start, stop, np.zeros(rows, int), np.ones(rows), np.ones(rows))[0]
    assert len(sets.entry_row) + len(sets.tap_time) < 9 * rows


def test_quick_fits_of_many_models_agree_with_exact_ones():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(120, 9)), columns=list("abcdefghi"))
    data["time"] = rng.exponential(size=120) / np.exp(2 * data.a + 0.3 * data.b)
    fit = bic("Surv(time) ~ .", data, family="cox")
    models, weights = fit._posterior.over_models.mixture
    scalars, _, _, (mean, cov, _) = fit._posterior.sampler.scorer().fit(models, weights)
    np.testing.assert_allclose(weights, special.softmax(scalars[:, 0]), 1e-4, 1e-9)
    np.testing.assert_allclose(fit._posterior.moments.mean, mean, atol=1e-5)
    np.testing.assert_allclose(fit._posterior.moments.cov, cov, atol=2e-5)


@pytest.mark.parametrize("count", [2, 17, 33, 1000, 123_456])
def test_gauss_rule_gives_efrons_sum(count):
    removed, repeats = _efron(count)
    for power in (0, 1, 2):
        terms = [1 - own for own in (removed, np.arange(1, count) / count)]
        ours, exact = (own**-power if power else np.log(own) for own in terms)
        assert repeats @ ours == pytest.approx(exact.sum(), rel=1e-10)


@pytest.mark.parametrize("family", oracles.STANDARD)
def test_the_parametric_kernels(cohort, family):
    data = pd.concat([cohort, cohort.assign(time=cohort.time + 0.5)] * 2)
    setup = bic("Surv(time, status) ~ x + f", data, family=family, weights="w")._setup
    coef = np.random.default_rng(0).normal(0, 0.05, 5)
    eta, log_scale = setup.fitted_columns() @ (coef + setup.origin), (coef + setup.origin)[1]
    expected = data.w @ oracles.log_densities(family, eta, log_scale, data.time, data.status)
    assert setup.rows.likelihood().value_at(coef, 0) == pytest.approx(expected, rel=1e-11)
    assert_derivatives(setup.rows, coef)


def tiny(rows=24):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, 2)) @ [[1, 0.5], [0, 1]]
    time = np.ceil(8 * rng.exponential(size=rows) / np.exp(0.6 * x[:, 0])) / 8
    data = pd.DataFrame(x - x.mean(axis=0), columns=["a", "b"])
    return data.assign(time=time, event=rng.random(rows) < 0.75, s=np.arange(rows) % 2)


def assert_matches(fit, inclusion, means):
    assert (abs(fit.inclusion - inclusion) <= 4 * fit.inclusion_mcse + 0.001).all()
    assert (abs(fit.params - means) < 0.05 * fit.bse).all()


def test_cox_matches_quadrature():
    data = tiny()
    x, start = data[["a", "b"]].to_numpy(), data.time * (data.index % 3 == 0) / 2

    def likelihood(coefs):
        return oracles.partial_likelihood(coefs @ x.T, data.time, data.event, start, data.s)

    precision = -oracles.hessian(likelihood, np.zeros(2)) / data.event.sum()
    formula = "Surv(start, time, event) ~ a + b + strata(s)"
    fit = glm(formula, data, family="cox", prior=priors.unit_information(), seed=1)
    assert_matches(fit, *oracles.on_a_grid(likelihood, [np.linspace(-3, 3, 41)] * 2, 0, precision))


@pytest.mark.parametrize("family", ["weibull", slow("lognormal"), slow("loglogistic")])
def test_parametric_families_match_quadrature(family):
    data = tiny()
    x, time, event = data[["a"]].to_numpy(), data.time.to_numpy(), data.event.to_numpy()

    def likelihood(points):
        eta = points[..., :1] + points[..., 2:] @ x.T
        return oracles.log_densities(family, eta, points[..., 1:2], time, event).sum(axis=-1)

    null = np.r_[optimize.minimize(lambda own: -likelihood(np.r_[own, 0]), [0, 0]).x, 0]
    precision = -oracles.hessian(likelihood, null)[0, 0] * x.T @ x / len(x) / event.sum()
    axes = [centre + np.linspace(-2, 2, 33) for centre in null]
    inclusion, means = oracles.on_a_grid(likelihood, axes, 2, precision)
    fit = glm("Surv(time, event) ~ a", data, family=family, prior=priors.unit_information(), seed=1)
    assert_matches(fit, inclusion, means[[0, 2]])
    assert np.log(fit.draws["scale"]).mean() == pytest.approx(means[1], abs=0.015)


def proper_problem(family, k):
    with pytest.warns(match="not converged"):
        fit = glm(
            "Surv(time, event) ~ a*b",
            tiny(40),
            family=family,
            prior=priors.unit_information(k),
            draws=4,
            warmup=0,
            seed=0,
        )
    flat = {"intercept_precision": 4, "unscaled_precision": (4,)} if fit._setup.flat else {}
    return fit._setup, replace(fit._posterior.sampler, **flat), k * fit.nobs


@pytest.mark.calibration
@pytest.mark.parametrize("family", FAMILIES)
def test_without_a_likelihood_the_prior_returns(family):
    setup, problem, g = proper_problem(family, 0.05)
    rows = problem.rows
    if family == "cox":
        silent = replace(rows, y=0 * rows.y, sets=rows.sets.stressed(1e-100 + 0 * rows.sets.time))
    else:
        silent = replace(rows, weight=0 * rows.weight)
    tuning = replace(problem.first_tuning, effort=2, surrogate=problem.first_tuning.surrogate / 20)
    run = sample(replace(problem, rows=silent, first_tuning=tuning), 8000)
    models, weights = exact_prior(problem.layout)
    assert_means(run.models, weights @ models)
    coefs, rank = run.values[..., COEFFICIENTS:], run.models.sum(axis=2)
    squares = np.einsum("cdi,ij,cdj->cd", coefs, problem.precision[:-1, :-1], coefs) / g
    uniform = np.dstack(
        [stats.chi2.cdf(squares, rank.clip(1)), stats.norm.cdf(2 * coefs[..., : setup.flat])]
    )
    for level in (0.1, 0.5, 0.9):
        assert_means(((uniform < level) - level) * (rank > 0)[..., None], 0)


@pytest.mark.calibration
@pytest.mark.parametrize("family", FAMILIES)
def test_ranks_are_uniform(family):
    """A Cox model's rows are censored at an event's rank, so that the ranks are all the data."""
    setup, problem, g = proper_problem(family, 0.3)
    (models, weights), rng, ranks = exact_prior(problem.layout), np.random.default_rng(0), []
    columns, flat = setup.fitted_columns(), setup.flat
    for seed in range(1000):
        used = flat + np.flatnonzero(models[rng.choice(len(models), p=weights)])
        coefs = np.r_[rng.normal(0, 0.5, flat), np.zeros(3)]
        root = np.linalg.cholesky(problem.precision[np.ix_(used, used)] / g)
        coefs[used] = np.linalg.solve(root.T, rng.normal(size=len(used)))
        eta = columns @ (coefs + setup.origin)
        if family == "cox":
            time = rng.exponential(size=40) / np.exp(eta)
            end = np.sort(time)[29]
        else:
            noise = oracles.STANDARD[family].rvs(size=40, random_state=rng)
            time, end = np.exp(eta + setup.parameters(coefs, 1) * noise), rng.exponential(4, 40)
        data = replace(setup.response, y=np.minimum(time, end), event=1.0 * (time <= end))
        run = sample(replace(problem, rows=setup.rows_of(columns, data)), 190, seed, 1, warmup=150)
        drawn = run.values[0, ::10, COEFFICIENTS:]
        ranks.append((drawn < coefs).sum(axis=0) + rng.integers((drawn == coefs).sum(axis=0) + 1))
    assert_uniform(np.array(ranks))
