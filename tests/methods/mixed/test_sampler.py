"""The sampler of mixed models: the prior returns, ranks are uniform, and nothing else matters."""

import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from bayesglm import datasets, glmer, priors
from bayesglm._core.response.reading import Response
from bayesglm._core.sampling.chains import sample
from bayesglm._core.sampling.diagnostics import diagnose
from bayesglm._core.sampling.options import Options
from bayesglm._methods.mixed.groups import find_nests
from bayesglm._methods.mixed.kernels.likelihood import RowLikelihood
from bayesglm._methods.mixed.kernels.polya_gamma import draw_polya_gamma
from bayesglm._methods.mixed.sampler import MixedSampler
from common.calibration import slow

KINDS = [
    "gaussian",
    "binomial_logit",
    "binomial_probit",
    "poisson",
    "ordinal_logit",
    "ordinal_probit",
]
CLOGLOG = "binomial_cloglog"
DISPERSED = ["negative_binomial", "gamma"]
SCALE, CORRELATION_SD, LOCATION_SD, DF = 0.4, 0.9, 0.8, 8


def proper_problem(kind, formula, model_prior=None):
    """With priors that are proper and do not look at the response."""
    rng, at = np.random.default_rng(0), np.arange(48)
    data = pd.DataFrame({"a": at // 8, "b": at % 4, "c": at // 4, "f": at % 3, "k": 3})
    data = data.assign(x=rng.normal(size=48), u=rng.normal(size=48), y=rng.permutation(at % 4))
    family, _, link = (kind, "", "") if kind in DISPERSED else kind.partition("_")
    left = {"binomial": "cbind(y, k - y)", "gamma": "I(y + 1)"}.get(family, "y")
    options = {"family": family, "link": link or None, "model_prior": model_prior, "seed": 0}
    re_prior = priors.half_cauchy(SCALE, CORRELATION_SD)
    with pytest.warns(UserWarning):
        fit = glmer(f"{left} ~ {formula}", data, re_prior=re_prior, draws=4, warmup=0, **options)
    proper = {"location_precision": LOCATION_SD**-2, "variance_prior": (DF, DF)}
    return replace(fit._problem, offset=0.1 * data.u.to_numpy(), **proper)


def options(draws, warmup, chains, seed, executor=None):
    return Options.read(draws, warmup, chains, None, seed, False, executor)


def assert_means(series, expected):
    found = diagnose(series.astype(float))
    assert (np.abs(found.mean - expected) < 4.2 * found.mcse).all(), (found, expected)
    assert found.mcse.max() < 0.012


@pytest.mark.parametrize("kind", [*KINDS, *map(slow, [*DISPERSED, CLOGLOG])])
def test_the_prior_returns_without_data(kind):
    formula = "x + u + (x + factor(f) + u | a) + (1 | b) + (1 | c)"
    problem = proper_problem(kind, formula, priors.beta_binomial(2, 1))
    problem = replace(problem, weight=0 * problem.weight, observations=0)
    if kind in DISPERSED:
        problem = replace(problem, rest=replace(problem.rest, frequency=0 * problem.rest.frequency))
    run = sample(MixedSampler(problem, True), options(4000, 300, 2, 1))
    values, places = run.values, problem.places
    sizes = run.models.sum(axis=2, keepdims=True)
    assert_means(run.models, 2 / 3)
    assert_means(sizes == np.arange(9), stats.betabinom(8, 2, 1).pmf(np.arange(9)))

    def assert_quartiles(draws, distribution):
        """Among the draws that are not zero."""
        for level in (0.25, 0.75):
            below = (draws < distribution.ppf(level)) - level
            assert_means(below * (draws != 0), 0)

    assert_quartiles(
        values[..., places.sd[0].start : places.sd[-1].stop], stats.halfcauchy(0, SCALE)
    )
    assert_quartiles(values[..., places.gamma[0]], stats.norm(0, CORRELATION_SD))
    root, beta = np.sqrt(values[..., :1]), values[..., places.beta]
    sigma = 1 if kind in DISPERSED else root
    if kind in DISPERSED:
        assert_quartiles(root, stats.expon())
    if kind == "gaussian":
        assert_quartiles(sigma**2, stats.invgamma(DF / 2, 0, DF / 2))
    locations = beta[..., :1] / sigma
    if len(problem.thresholds):
        locations = values[..., places.thresholds] - locations
        shares = stats.binom(3, special.ndtr(0.3 / LOCATION_SD)).sf(np.arange(3))
        assert_means(locations < 0.3, shares)
    else:
        assert_quartiles(locations, stats.norm(0, LOCATION_SD))
    alone = beta[..., 1:2] * (beta[..., 2:] == 0) / (root if problem.scaled else 1)
    assert_quartiles(alone, stats.norm(0, np.sqrt(problem.g_prior.rate / problem.precision[1, 1])))
    first = run.bulk[..., :1] / sigma / np.maximum(values[..., places.sd[0]][..., :1], 1e-300)
    assert_quartiles(first, stats.norm())


def draw_from_the_prior(problem, rng):
    places, cuts = problem.places, len(problem.thresholds)
    model, values = rng.random(problem.layout.terms) < 0.5, np.zeros(places.bulk)
    values[0] = DF / rng.chisquare(DF) if problem.gaussian else 1
    sigma, bulk = np.sqrt(values[0]), []
    if problem.family.name in DISPERSED:
        values[0] = rng.exponential() ** 2
    slopes = problem.fixed_layout.columns_of(model[: problem.fixed_layout.terms])[1:]
    cov = problem.g_prior.rate * np.linalg.inv(problem.precision[np.ix_(slopes, slopes)])
    cov *= values[0] if problem.scaled else 1
    values[2 + slopes] = np.linalg.cholesky(cov) @ rng.normal(size=len(slopes))
    locations = np.sort(sigma * rng.normal(0, LOCATION_SD, cuts or 1))
    values[2], values[places.thresholds] = -locations.mean(), (locations - locations.mean())[:cuts]
    for at, own in enumerate(problem.effects):
        present = own.present(model)
        values[places.sd[at]] = sd = present * SCALE * np.abs(rng.standard_cauchy(own.q))
        gamma = np.tril(rng.normal(0, CORRELATION_SD, (own.q, own.q)), -1) * np.outer(
            present, present
        )
        values[places.gamma[at]] = gamma[np.tril_indices(own.q, -1)]
        gamma += np.eye(own.q)
        unit = gamma / np.linalg.norm(gamma, axis=1, keepdims=True)
        bulk.append((sigma * sd[:, None] * unit @ rng.normal(size=(own.q, own.groups))).ravel())
    return values, np.concatenate(bulk)


def simulate(problem, values, bulk, rng):
    eta = problem.linear(values, bulk) + problem.offset
    if problem.gaussian:
        return rng.normal(eta, np.sqrt(values[0]))
    if problem.family.name in DISPERSED:
        mean = rng.gamma(1 / values[0], np.exp(eta.clip(-200, 20)) * values[0])
        return mean if problem.family.name == "gamma" else rng.poisson(mean).astype(float)
    if problem.family.kernel == "poisson":
        return rng.poisson(np.exp(eta.clip(max=20))).astype(float)
    noises = {"logit": rng.logistic, "probit": rng.normal, "cloglog": rng.gumbel}
    noise = noises[problem.family.kernel]
    if len(problem.thresholds):
        latent = eta + noise(size=len(eta))
        return np.digitize(latent, values[problem.places.thresholds]).astype(float)
    return (eta + noise(size=(3, len(eta))) > 0).mean(axis=0)


def with_response(problem, y):
    if problem.family.name not in DISPERSED:
        return replace(problem, y=y)
    ones = np.ones(len(y))
    response = Response(y=y, weight=ones, frequency=ones, trials=ones, count=ones, offset=0 * ones)
    rows = problem.family.rows(np.zeros((len(y), 0)), response)
    return replace(problem, y=y, rest=replace(rows.subset(np.zeros(0, int)), within=0))


@pytest.mark.parametrize("fits", [100, slow(1500)])
@pytest.mark.parametrize("kind", [*KINDS[:2], *map(slow, [*KINDS[2:], *DISPERSED, CLOGLOG])])
def test_ranks_of_mixed_models_are_uniform(kind, fits):
    problem = proper_problem(kind, "x + factor(f) + (x | a) + (1 | b) + (1 | c)")
    rng, ranks, kept = np.random.default_rng(1), [], 19
    varied = np.r_[
        [0] * bool(problem.family.dispersion_name), 2 : problem.places.bulk, -1, problem.places.bulk
    ].astype(int)
    with ThreadPoolExecutor(1) as thread:
        while len(ranks) < fits:
            truth = draw_from_the_prior(problem, rng)
            y = simulate(problem, *truth, rng)
            # A choice that looks at the data alone leaves ranks uniform.
            if np.abs(y).max() > 1e4 or (kind == "gamma" and y.min() < 1e-50):
                continue
            sampler = MixedSampler(with_response(problem, y), True)
            run = sample(sampler, options(20 * kept, 180, 1, len(ranks), thread))
            drawn = np.concatenate([run.values[0], run.bulk[0]], axis=1)[19::20, varied]
            true = np.concatenate(truth)[varied]
            ranks.append((drawn < true).sum(axis=0) + rng.integers((drawn == true).sum(axis=0) + 1))
    for column in np.array(ranks).T:
        assert stats.chisquare(np.bincount(column // 4, minlength=5)).pvalue > 1e-4
        assert abs(column.mean() - kept / 2) < 4 * np.sqrt(((kept + 1) ** 2 - 1) / 12 / fits)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("tilt", [0, 0.5, -2, 3.2, 9, 45, 800])
def test_polya_gamma_draws_have_their_exact_moments(count, tilt):
    """PG(b, c) is a sum over k of Gamma(b) variables, each divided by 2π²(k − 1/2)² + c²/2."""
    size = 400_000
    draws = draw_polya_gamma(count, tilt, size, np.random.PCG64(0))
    rates = 2 * np.pi**2 * (np.arange(1, 10**5) - 0.5) ** 2 + tilt**2 / 2
    mean = count * (np.tanh(tilt / 2) / (2 * tilt) if tilt else 1 / 4)
    centred, at = draws - mean, 3 / mean
    laplace = (np.cosh(tilt / 2) / np.cosh(np.sqrt(tilt**2 / 4 + at / 2))) ** count
    for series, exact in [
        (draws, mean),
        (centred**2, count * (rates**-2).sum()),
        (centred**3, 2 * count * (rates**-3).sum()),
        (np.exp(-at * draws), laplace),
    ]:
        assert abs(series.mean() - exact) < 4 * series.std() / np.sqrt(size)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_the_ordinal_likelihood_far_into_its_tails(link):
    cuts, eta = np.array([-1.0, 0.5, 0.6]), np.repeat([-200.0, -35, -8, 0, 0.55, 8, 35, 200], 4)
    y = np.tile(np.arange(4.0), 8)
    found = RowLikelihood(link, y, np.full(32, 2.0), np.ones(32), 3).at(eta - 1, cuts)
    edges = np.r_[-np.inf, cuts, np.inf]
    low, high = edges[y.astype(int)] - eta, edges[y.astype(int) + 1] - eta
    low, high = np.where(eta < 0, -high, low), np.where(eta < 0, -low, high)
    log_cdf = special.log_expit if link == "logit" else special.log_ndtr
    expected = log_cdf(high) + np.log1p(-np.exp(log_cdf(low) - log_cdf(high)))
    assert found == pytest.approx(2 * expected, rel=1e-9, abs=1e-12)


def test_nests_are_found_from_the_data():
    at = np.arange(48)
    school, form, pupil, item = at // 24, at // 8, at // 4, at % 4
    assert find_nests([school, item, pupil, form]) == [[2, 3, 0], [1]]
    assert sorted(find_nests([school, item, school * 4 + item])) == [[2, 0], [2, 1]]


def assert_same(first, second):
    error = np.hypot(first.inclusion_mcse.to_numpy(), second.inclusion_mcse.to_numpy())
    assert (
        np.abs(first.inclusion.to_numpy() - second.inclusion.to_numpy()) < 4 * error + 1e-3
    ).all()


@pytest.fixture
def visits():
    rng, group = np.random.default_rng(2), np.repeat(np.arange(12), 4)
    x = rng.choice([0.0, 1, 3], 48)
    eta = 0.15 * x + rng.normal(0, 0.4, 12)[group] * (1 + x / 3)
    trials = rng.integers(1, 9, 48)
    hits = rng.binomial(trials, special.expit(eta))
    return pd.DataFrame({"g": group, "x": x, "k": trials, "hits": hits, "y": rng.normal(eta, 0.7)})


def test_units_row_order_and_group_names_change_nothing(visits):
    fit = glmer("y ~ x + (x | g)", visits, seed=1)
    changed = visits.sample(frac=1, random_state=0)
    changed = changed.assign(
        y=1e9 + 1e4 * changed.y, x=changed.x * 1e-7, g=[f"n{-g}" for g in changed.g]
    )
    other = glmer("y ~ x + (x | g)", changed, seed=2)
    assert_same(fit, other)
    units = np.outer([1e4, 1e11], [1e4, 1e11])
    assert (other.cov_re["g"] / units).to_numpy() == pytest.approx(
        fit.cov_re["g"].to_numpy(), abs=0.02
    )
    effects = other.random_effects["g"].loc[[f"n{-g}" for g in range(12)]] / [1e4, 1e11]
    assert effects.to_numpy() == pytest.approx(fit.random_effects["g"].to_numpy(), abs=0.03)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_counts_single_trials_frequencies_and_two_categories_agree(visits, link):
    options = {"link": link, "seed": 1, "draws": 2500}
    fit = glmer("cbind(hits, k - hits) ~ x + (x | g)", visits, family="binomial", **options)
    cells = pd.concat(
        [visits.assign(y=1, n=visits.hits), visits.assign(y=0, n=visits.k - visits.hits)]
    )
    single = cells.iloc[np.repeat(np.arange(len(cells)), cells.n)]
    assert_same(fit, glmer("y ~ x + (x | g)", single, family="binomial", **options))
    ordinal = glmer("y ~ x + (x | g)", cells, family="ordinal", freq_weights="n", **options)
    assert_same(fit, ordinal)
    assert ordinal.params["0/1"] == pytest.approx(-fit.params["Intercept"], abs=0.02)
    assert ordinal.nobs == fit.nobs == visits.k.sum()


def test_gaussian_frequencies_are_repeated_rows(visits):
    repeats = visits.k % 3
    fit = glmer("y ~ x + (x | g)", visits, freq_weights=repeats, seed=1)
    assert_same(fit, glmer("y ~ x + (x | g)", visits.loc[visits.index.repeat(repeats)], seed=2))


@pytest.mark.filterwarnings("ignore::bayesglm.ConvergenceWarning")
def test_errors_of_mixed_models_match_the_spread_over_seeds(visits):
    options = {"family": "binomial", "draws": 400, "warmup": 150, "chains": 2}
    fits = [
        glmer("cbind(hits, k - hits) ~ x + (x | g)", visits, seed=s, **options) for s in range(30)
    ]
    spread = np.std([fit.inclusion for fit in fits], axis=0, ddof=1)
    ratio = spread / np.sqrt(np.mean([fit.inclusion_mcse**2 for fit in fits], axis=0))
    assert (np.abs(np.log(ratio)) < 4 / np.sqrt(2 * 29)).all()


@pytest.mark.filterwarnings("ignore::bayesglm.ConvergenceWarning")
def test_a_seed_fixes_a_mixed_model_on_any_workers():
    formula, cattle = "incidence ~ factor(period) + (1 | herd)", datasets.load("cattle")
    options = {"family": "poisson", "exposure": "size", "draws": 300, "seed": 5}
    fit = glmer(formula, cattle, **options)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        other = glmer(formula, cattle, executor=pool, **options)
    for copy in (other, pickle.loads(pickle.dumps(other))):
        pd.testing.assert_frame_equal(copy.draws, fit.draws)
        pd.testing.assert_series_equal(copy.predict(), fit.predict())
    longer = fit.extend(50)
    pd.testing.assert_frame_equal(
        longer.draws.query("draw < 300"), fit.draws, check_index_type=False
    )
    pd.testing.assert_frame_equal(fit.extend(50).draws, longer.draws)


def test_thinned_effects_stay_with_their_draws():
    """Where groups differ by far more than rows do, only matching draws give their means."""
    rng, group = np.random.default_rng(0), np.repeat(np.arange(1300), 2)
    data = pd.DataFrame({"g": group, "y": rng.normal(rng.normal(0, 1000, 1300)[group])})
    run = glmer("y ~ (1 | g)", data, draws=401, seed=1).extend(100)._posterior.run
    assert run.stride == 3
    assert run.bulk.shape == (4, 167, 1300)
    fitted = run.values[:, ::3, 2] + run.bulk.mean(axis=2)
    assert np.abs(fitted).max() < 0.2 < 10 < run.values[..., 2].std()


def test_rounding_error_does_not_build_up_in_the_thresholds(visits):
    """Their mean is confounded with the intercept, so nothing else would hold it in place."""
    rated = visits.assign(y=np.digitize(visits.y, [-0.5, 0, 0.7]))
    fit = glmer("y ~ x + (1 | g)", rated, family="ordinal", draws=10_000, seed=1)
    thresholds = fit._posterior.run.values[..., fit._problem.places.thresholds]
    assert np.abs(thresholds.sum(axis=2)).max() < 1e-13
