"""`glm` for formulas in two parts, against answers obtained in other ways."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from bayesglm import PriorWarning, glm, priors
from bayesglm._core.posterior.jump import COEFFICIENTS
from bayesglm._core.sampling.diagnostics import diagnose
from common.calibration import assert_means, assert_uniform, exact_prior, sample, slow
from methods.regression.parts.simulated import FAMILIES, fitted, simulated
from oracles import parts

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayesglm.FitWarning", "ignore:The prior conflicts", "ignore:The data show separation"
)
INTERCEPT_SD = 0.5
QUICK = ["zero_inflated_negative_binomial", "hurdle_poisson", "gaussian"]


def working_weights(fit, data, family):
    """W₀ is constant here, but for a hurdle's counts, which the zeros say nothing of."""
    used = np.array([data.n > 0 if "hurdle" in family else data.n >= 0, data.n >= 0])
    totals = fit._setup.products.diagonal()[:2] / fit._setup.units**2
    return used * (totals / used.sum(axis=1))[:, None]


@pytest.mark.parametrize("family", [own if own in QUICK else slow(own) for own in FAMILIES])
def test_glm_has_the_posterior_that_importance_sampling_finds(family):
    data, draws, points = simulated(24), 10_000, 30_000
    fit = fitted(glm, family, data, prior=priors.unit_information(), draws=draws, seed=0)
    y, x = data["y" if family == "gaussian" else "n"].to_numpy(), data[["x", "z"]].to_numpy()
    weights = working_weights(fit, data, family)
    expected = parts.posterior(family, y, x[:, :1], x, weights, points)
    values = fit.draws.drop(columns=fit.draws.filter(like="Intercept").columns)
    values = values.assign(**np.sqrt(values.filter(["alpha"]))).to_numpy().reshape(4, draws, -1)
    series = np.concatenate([fit._posterior.run.models, values], axis=2)
    found = diagnose(series)
    errors = np.hypot(found.mcse, series.std(axis=(0, 1)) / np.sqrt(points / 4))
    assert (abs(found.mean - expected) < 4 * errors).all()


def test_the_priors_rest_on_the_information_that_the_manual_gives():
    data = simulated(200)
    options = {"select": False, "draws": 4, "seed": 0}
    zeros = (data.n == 0).mean()
    with pytest.warns(match="not converged"):
        spread, hurdle, inflated = (
            working_weights(fitted(glm, family, data, **options), data, family)[:, 0]
            for family in ("gaussian", "hurdle_poisson", "zero_inflated_poisson")
        )
    np.testing.assert_allclose(spread, [1 / data.y.var(ddof=0), 2])
    assert hurdle[1] == pytest.approx(zeros * (1 - zeros))
    assert hurdle[1] / 4 <= inflated[1] < hurdle[1]


def proper_problem(family, prior):
    """A sampler with normal intercepts, whose W₀ and surrogate stay fixed if its data change."""
    with pytest.warns(match="not converged"):
        fit = fitted(glm, family, simulated(30), "x", "x*z", prior=prior, draws=4, warmup=0, seed=0)
    second = (INTERCEPT_SD**-2,) * (family == "gaussian")
    sampler = fit._posterior.sampler
    return fit._setup, replace(
        sampler, intercept_precision=INTERCEPT_SD**-2, unscaled_precision=second
    )


@pytest.mark.calibration
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    "prior", [priors.unit_information(0.05), priors.inverse_gamma_g(20, 1)], ids=str
)
def test_without_a_likelihood_the_prior_returns(family, prior):
    """Its g has light tails, since vast coefficients leave the range that the kernels allow."""
    setup, problem = proper_problem(family, prior)
    # A tiny weight, since the average row is still a weighted one.
    silent = replace(problem.rows, weight=1e-14 * problem.rows.weight, observations=3e-13)
    tuning = replace(problem.first_tuning, effort=2, surrogate=problem.first_tuning.surrogate / 100)
    run = sample(replace(problem, rows=silent, first_tuning=tuning), 12_000)
    models, weights = exact_prior(problem.layout)
    assert_means(run.models, weights @ models)
    coefs, g = run.values[..., COEFFICIENTS:], np.exp(run.values[..., COEFFICIENTS - 1])
    rank = (coefs[..., setup.flat :] != 0).sum(axis=2)
    squares = np.einsum("cdi,ij,cdj->cd", coefs, problem.precision[:-1, :-1], coefs) / g
    uniform = [
        stats.norm.cdf(coefs[..., 0], 0, INTERCEPT_SD),
        stats.chi2.cdf(squares, rank.clip(1)),
    ]
    if family != "gaussian":
        uniform.append(stats.beta.cdf(special.expit(coefs[..., 1] + setup.origin[1]), 0.5, 0.5))
    if family.endswith("binomial"):
        alpha = setup.parameters(np.concatenate(coefs), 1)[0].reshape(rank.shape)
        uniform.append(stats.expon.cdf(np.sqrt(alpha)))
    for level in (0.1, 0.5, 0.9):
        assert_means(((np.stack(uniform, axis=2) < level) - level) * (rank > 0)[..., None], 0)


@pytest.mark.calibration
@pytest.mark.parametrize("family", FAMILIES)
def test_ranks_are_uniform(family):
    setup, problem = proper_problem(family, priors.unit_information(0.3))
    (models, weights), rng, ranks = exact_prior(problem.layout), np.random.default_rng(0), []
    columns, flat, own = setup.fitted_columns(), setup.flat, setup.family
    while len(ranks) < 1200:
        model = models[rng.choice(len(models), p=weights)]
        used = flat + np.flatnonzero(np.repeat(model, np.diff(problem.layout.start)))
        coefs = np.zeros(len(setup.origin))
        coefs[:flat] = rng.normal(0, INTERCEPT_SD, flat)
        factor = np.linalg.cholesky(problem.precision[np.ix_(used, used)])
        coefs[used] = np.linalg.solve(factor.T, rng.normal(0, 3, len(used)))
        if family != "gaussian":
            coefs[1] = special.logit(rng.beta(0.5, 0.5)) - setup.origin[1]
        if family.endswith("binomial"):
            coefs[2] = np.arcsinh(rng.exponential() * np.sqrt(own.typical)) - setup.origin[2]
        parameters = setup.parameters(coefs, 1)
        expected = own.expected((columns @ setup.by_predictor(coefs[None]))[..., 0], parameters)
        y = own.simulate(rng, expected, parameters, setup.response.weight)
        if y.max() > 1e6:  # Choosing by the data alone keeps ranks uniform.
            continue
        rows = own.with_prior(setup.rows_of(columns, replace(setup.response, y=y)))
        run = sample(replace(problem, rows=rows), 380, len(ranks), 1, warmup=200)
        drawn = np.c_[run.values[0, ::20, COEFFICIENTS:], run.models[0, ::20].sum(axis=1)]
        truth = np.r_[coefs, model.sum()]
        ranks.append((drawn < truth).sum(axis=0) + rng.integers((drawn == truth).sum(axis=0) + 1))
    assert_uniform(np.array(ranks))


@pytest.mark.calibration
def test_chains_cross_the_plateau_where_there_may_be_no_extra_zeros():
    """Without moves of their own, the zero part's coefficients stay there for hundreds of draws."""
    rng, data = np.random.default_rng(0), simulated(200)
    counts = rng.poisson(rng.gamma(1.4, np.exp(0.4 * data.x)))
    data["n"] = counts * (rng.random(200) > special.expit(0.7 * data.z - 1.7))
    fit = fitted(
        glm, "zero_inflated_negative_binomial", data, "x + z", "x + z + f + t", draws=5000, seed=0
    )
    intercept = fit.draws["zero(Intercept)"].to_numpy().reshape(4, -1, 1)
    assert 0.02 < (intercept < -6).mean() < 0.5
    assert diagnose(1.0 * (intercept < -6)).mcse[0] < 0.01


def test_a_huge_effect_that_hides_a_lesser_one_is_reported():
    data = simulated(200).assign(y=lambda own: own.y + 1e6 * own.x + 0.3 * own.z)
    with pytest.warns(PriorWarning, match="counts against 'z'"):
        fitted(glm, "gaussian", data, "x + z", "z", seed=0)
