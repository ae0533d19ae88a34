"""Prior recovery, simulation-based calibration, and the honesty of Monte Carlo errors."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesglm import bic, glm, priors
from bayesglm._core.posterior.jump import COEFFICIENTS, LOG_DISPERSION, LOG_G
from bayesglm._core.sampling.diagnostics import diagnose
from bayesglm._core.sampling.walks import WalkSampler
from common.calibration import assert_means, assert_uniform, exact_prior, sample, slow
from oracles.regression import MEAN

# Data are drawn from the prior, or do not matter.
pytestmark = pytest.mark.filterwarnings("ignore::bayesglm.FitWarning", "ignore:The prior conflicts")
FAMILIES = {
    "logit": ("event", {"family": "binomial"}),
    "probit": ("event", {"family": "binomial", "link": "probit"}),
    "cloglog": ("event", {"family": "binomial", "link": "cloglog"}),
    "poisson": ("n", {"family": "poisson"}),
    "negative_binomial": ("wide", {"family": "negative_binomial"}),
    "gamma": ("size", {"family": "gamma"}),
}
INTERCEPT_SD = 0.5


def proper_problem(formula, data, **arguments):
    """A sampler with a normal intercept, whose W₀ and surrogate stay fixed if its data change."""
    with pytest.warns(match="not converged"):
        fit = glm(formula, data, draws=4, warmup=0, seed=0, **arguments)
    return fit._setup, replace(fit._posterior.sampler, intercept_precision=INTERCEPT_SD**-2)


def test_the_walk_alone_returns_the_model_prior(frame):
    prior = priors.beta_binomial(2, 3)
    layout = bic("y ~ x1*x2*x3*h + f", frame, model_prior=prior)._space.layout
    models, weights = exact_prior(layout)
    run = sample(WalkSampler(layout, np.eye(layout.columns + 1)), 20_000, warmup=100)
    assert_means(run.models, weights @ models)
    assert_means(run.conditional, weights @ models)


@pytest.mark.parametrize("temperatures", [None, slow((1, 3))])
@pytest.mark.parametrize(
    ("prior", "g"),
    [
        (priors.unit_information(0.05), None),
        (priors.inverse_gamma_g(6, 0.2), stats.invgamma(3, scale=6)),
        (priors.hyper_g(6), stats.lomax(2)),
    ],
)
def test_without_a_likelihood_the_prior_returns(frame, prior, g, temperatures):
    """The surrogate still remembers the data, so every correction to it has work to do."""
    model_prior = priors.bernoulli({"f": 0.7, "default": 0.4})
    arguments = {"family": "gamma", "prior": prior, "model_prior": model_prior}
    _, problem = proper_problem("size ~ x2*f + x3", frame, **arguments)
    rows = problem.rows
    silent = replace(rows, weight=0 * rows.weight, frequency=0 * rows.frequency, within=0)
    tuning = replace(problem.first_tuning, effort=2, surrogate=problem.first_tuning.surrogate / 20)
    run = sample(replace(problem, rows=silent, first_tuning=tuning), 8000, 0, 4, 0, temperatures)

    models, weights = exact_prior(problem.layout)
    assert_means(run.models, weights @ models)
    coefs, dispersion = run.values[..., COEFFICIENTS:], np.exp(run.values[..., LOG_DISPERSION])
    scale, rank = np.exp(run.values[..., LOG_G]), (coefs[..., 1:] != 0).sum(axis=2)
    squares = np.einsum("cdi,ij,cdj->cd", coefs, problem.precision[:-1, :-1], coefs)
    uniform = [
        stats.norm.cdf(coefs[..., 0], scale=INTERCEPT_SD),
        stats.expon.cdf(np.sqrt(dispersion)),
        stats.chi2.cdf(squares / scale / dispersion, np.maximum(rank, 1)),
        *([g.cdf(scale)] if g else []),
    ]
    for level in (0.1, 0.5, 0.9):
        below = np.stack(uniform, axis=2) < level
        assert_means((below - level) * (rank > 0)[..., None], 0)


def simulate(kind, eta, dispersion, rng):
    mean = MEAN.get(kind, np.exp)(eta)
    if kind in ("gamma", "negative_binomial"):
        mean = np.maximum(rng.gamma(1 / dispersion, mean * dispersion), 1e-250)
    if kind == "gamma":
        return mean
    return 1.0 * (rng.binomial(1, mean) if kind in MEAN else rng.poisson(mean))


def calibration_ranks(frame, kind, prior, g, replicates):
    response, arguments = FAMILIES[kind]
    setup, problem = proper_problem(f"{response} ~ x1*h + x2", frame[:25], prior=prior, **arguments)
    models, weights = exact_prior(problem.layout)
    rng, ranks, columns = np.random.default_rng(0), [], problem.rows.columns
    for replicate in range(replicates):
        model = models[rng.choice(len(models), p=weights)]
        used = 1 + np.flatnonzero(np.repeat(model, np.diff(problem.layout.start)))
        dispersion = rng.exponential() ** 2
        variance = g(rng) * (dispersion if kind == "gamma" and problem.scaled_prior else 1)
        factor = np.linalg.cholesky(problem.precision[np.ix_(used, used)])
        coefs = np.zeros(len(columns))
        coefs[0] = rng.normal(0, INTERCEPT_SD)
        coefs[used] = np.linalg.solve(factor.T, rng.normal(0, np.sqrt(variance), len(used)))
        y = simulate(kind, coefs @ columns + problem.rows.offset, dispersion, rng)
        data = replace(setup.response, y=y, offset=problem.rows.offset)
        rows = setup.family.rows(columns.T, data)
        run = sample(replace(problem, rows=rows), 190, replicate, 1, warmup=150)
        values, sizes = run.values[0, ::10], run.models[0, ::10].sum(axis=1)
        drawn = np.c_[values[:, COEFFICIENTS:], sizes, values[:, LOG_DISPERSION]]
        truth = np.r_[coefs, model.sum(), np.log(dispersion)]
        ties = rng.integers((drawn == truth).sum(axis=0) + 1)
        ranks.append(((drawn < truth).sum(axis=0) + ties)[: None if rows.free_dispersion else -1])
    return np.array(ranks)


SIZES = [200, slow(4000)]


@pytest.mark.parametrize("replicates", SIZES)
@pytest.mark.parametrize(
    ("kind", "prior", "g"),
    [
        ("logit", priors.unit_information(), lambda rng: 25),
        slow("probit", priors.normal(1), lambda rng: 1),
        slow("cloglog", priors.inverse_gamma_g(6, 2), lambda rng: 25 / rng.gamma(3)),
        slow("poisson", priors.hyper_g(6), lambda rng: rng.pareto(2)),
        slow("negative_binomial", priors.unit_information(0.3), lambda rng: 7.5),
        slow("gamma", priors.unit_information(0.2), lambda rng: 5),
    ],
)
def test_ranks_are_uniform(frame, kind, prior, g, replicates):
    assert_uniform(calibration_ranks(frame, kind, prior, g, replicates))


@pytest.mark.parametrize("replicates", [100, SIZES[1]])
def test_gaussian_ranks_are_uniform(frame, replicates):
    """The priors on the intercept and σ are invariant, so any true values of them will do."""
    rng, ranks = np.random.default_rng(0), []
    x = frame[["x1", "x2", "x3"]][:10]
    centred = (x - x.mean()).to_numpy()
    for seed in range(replicates):
        used, slopes = rng.random(3) < 0.5, np.zeros(3)
        factor = np.linalg.cholesky(centred[:, used].T @ centred[:, used])
        slopes[used] = np.linalg.solve(factor.T, rng.normal(0, np.sqrt(10), used.sum()))
        data = x.assign(y=centred @ slopes + rng.normal(size=10))
        run = {"method": "mcmc", "draws": 950, "chains": 1, "warmup": 20, "seed": seed}
        fit = glm("y ~ .", data, prior=priors.unit_information(), **run)
        drawn, truth = fit.draws.iloc[::50, 1:].to_numpy(), np.r_[slopes, 1]
        ranks.append((drawn < truth).sum(axis=0) + rng.integers((drawn == truth).sum(axis=0) + 1))
    assert_uniform(np.array(ranks))


# These runs are short on purpose, and about one in 400 rightly says so. Its errors still count.
@pytest.mark.filterwarnings("ignore::bayesglm.ConvergenceWarning")
@pytest.mark.calibration
@pytest.mark.parametrize("seeds", [40, 400])
@pytest.mark.parametrize(
    ("function", "family"), [(glm, "binomial"), (glm, "gaussian"), (bic, "binomial")]
)
def test_errors_match_the_spread_over_seeds(births, function, family, seeds):
    arguments = {"family": family, "method": "mcmc", "draws": 1000}
    fits = [function("low ~ .", births, seed=seed, **arguments) for seed in range(seeds)]
    by_visits = (function, family) == (glm, "binomial")
    best = fits[0].models.model[:5]
    tables = [fit.models.set_index("model").loc[best] for fit in fits]
    for values, errors in (
        ([fit.inclusion for fit in fits], [fit.inclusion_mcse for fit in fits]),
        *[([t.probability for t in tables], [t.mcse for t in tables])] * by_visits,
        (
            [fit.draws.mean() for fit in fits],
            [f.draws.std() / f.diagnostics.ess**0.5 for f in fits],
        ),
    ):
        ratios = pd.DataFrame(values).var() / (pd.DataFrame(errors) ** 2).mean()
        assert np.sqrt(ratios.mean()) == pytest.approx(1, abs=0.05 + 1.2 / np.sqrt(seeds))


@pytest.mark.parametrize("rho", [0, 0.5, 0.98])
def test_effective_size_of_an_autoregression(rho):
    from scipy.signal import lfilter

    series = lfilter([1], [1, -rho], np.random.default_rng(0).normal(size=(4, 20_000, 30)), axis=1)
    found = diagnose(series)
    assert found.ess.mean() == pytest.approx(80_000 * (1 - rho) / (1 + rho), rel=0.1)
    assert found.r_hat.max() < 1.02
    series[0] += series.std()
    assert diagnose(series).r_hat.min() > 1.05
