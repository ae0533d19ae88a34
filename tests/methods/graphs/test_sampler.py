"""The samplers of graphs against their priors, closed forms and importance sampling."""

import itertools
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from bayesglm import cgm, datasets, ggm, priors
from bayesglm._core.sampling.chains import sample
from bayesglm._core.sampling.diagnostics import diagnose
from bayesglm._core.sampling.options import Options
from bayesglm._methods.graphs.observations import cross_products
from bayesglm._methods.graphs.problem import slot_products
from oracles import graphs as oracles
from oracles.graphs import quietly, ring

# Exact answers need tiny tables.
pytestmark = pytest.mark.filterwarnings("ignore:With only .* rows in .* cells")
LONG = pytest.mark.calibration
# The manual's figure for the error of the estimated ratios of constants.
APPROXIMATION = 0.004


def sampler_of(function, data, **options):
    return quietly(function, data=data, draws=4, warmup=0, seed=0, **options)._posterior.sampler


def run(sampler, draws, warmup=300, temperatures=None, chains=4, seed=0):
    return sample(sampler, Options.read(draws, warmup, chains, temperatures, seed, False, None))


def assert_means(series, expected, slack=0.0):
    found = diagnose(series)
    assert (np.abs(found.mean - expected) <= 4 * found.mcse + slack + 1e-9).all()


def without_data(q, **options):
    """The partial precisions get a prior that floating point can hold."""
    sampler = sampler_of(ggm, ring(2 * q, q), **options)
    prior = replace(sampler.prior, gamma=sampler.prior.gamma and (0.9, 1))
    return replace(sampler, df=0, scatter=np.zeros((q, q)), prior=prior)


@pytest.mark.parametrize(
    "prior", [priors.partial_correlation(), priors.g_wishart(3), priors.g_wishart(10)], ids=str
)
@pytest.mark.parametrize(("q", "p"), [(4, 0.5), (8, 0.5), (8, 0.3)])
def test_without_a_likelihood_ggm_returns_the_prior(q, p, prior):
    sampler = without_data(q, prior=prior, model_prior=priors.bernoulli(p))
    drawn = run(sampler, 1_200)
    assert_means(drawn.conditional, p)
    sizes = drawn.models.sum(axis=2, keepdims=True)
    pairs = len(sampler.pairs)
    assert_means(np.dstack([sizes, (sizes - pairs * p) ** 2]), [pairs * p, pairs * p * (1 - p)])
    diagonal = 0.9 if sampler.prior.gamma else prior.df + (q - 1) * p
    assert_means(drawn.values[..., 1 : 1 + q], diagonal)


@pytest.mark.parametrize("a", [0.6, 3])
def test_without_a_likelihood_any_a_returns_the_prior(a):
    drawn = run(without_data(4, prior=priors.partial_correlation(a)), 4_000)
    assert_means(drawn.models, 0.5)
    alone = drawn.values[..., 5][drawn.models[..., 0] & (drawn.models.sum(axis=2) == 1)]
    assert abs((alone**2).mean() - 1 / (2 * a + 1)) < 4 * stats.sem(alone**2)


@LONG
@pytest.mark.parametrize("prior", [priors.partial_correlation(), priors.g_wishart(3)], ids=str)
@pytest.mark.parametrize(
    ("q", "p"), [(8, 0.5), (30, 0.15), (30, 0.5), (100, 0.02), (100, 0.14), (100, 0.33)]
)
def test_estimated_constants_return_the_prior_of_large_graphs(q, p, prior):
    sampler = without_data(q, prior=prior, model_prior=priors.bernoulli(p))
    share = run(sampler, 2_000_000 // q**2, 60).conditional.mean(axis=2, keepdims=True)
    print(f"{q} variables, {prior}: {share.mean():.4f} for {p}")
    assert_means(share, p, APPROXIMATION)


def test_dense_graphs_return_their_prior():
    drawn = run(
        without_data(20, prior=priors.g_wishart(), model_prior=priors.bernoulli(0.7)), 150, 30
    )
    assert_means(drawn.conditional.mean(axis=2, keepdims=True), 0.7, APPROXIMATION)


def test_without_a_likelihood_all_decomposable_graphs_are_alike():
    drawn = run(without_data(5, space="decomposable"), 4_000)
    graphs = map(nx.Graph, oracles.subsets(list(itertools.combinations(range(5), 2))))
    counts = np.bincount([len(graph.edges) for graph in graphs if nx.is_chordal(graph)])
    assert counts.sum() == 822
    assert_means(drawn.models.sum(axis=2, keepdims=True) == np.arange(11), counts / 822, 5e-4)


@pytest.mark.parametrize("data", [datasets.load("marks"), ring(4, 5)], ids=["marks", "few rows"])
def test_decomposable_graphs_against_their_closed_form(data):
    fit = quietly(ggm, data=data, prior=priors.g_wishart(4), space="decomposable", seed=0)
    gap = np.abs(fit.inclusion - oracles.decomposable_inclusion(data, 4))
    assert (gap < 4 * fit.inclusion_mcse + 1e-4).all()


@pytest.mark.parametrize("a", [0.5, 1, 8])
def test_any_a_against_importance_sampling(a):
    data = datasets.load("heads").iloc[:10, :3] + np.arange(30).reshape(10, 3) % 7 * 4
    expected, error = oracles.beta_inclusion(data, a, 30_000)
    fit = ggm(data=data, prior=priors.partial_correlation(a), seed=0)
    assert error.max() < 0.01
    assert (np.abs(fit.inclusion - expected) < 4 * np.hypot(error, fit.inclusion_mcse)).all()


def test_the_saturated_posterior_of_nearly_collinear_data_is_wishart():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(12, 1)) + 0.05 * rng.normal(size=(12, 4)))
    fit = ggm(data=data.add_prefix("x"), prior=priors.g_wishart(), select=False, seed=0)
    expected = (3 + 11 + 3) * np.linalg.inv(np.eye(4) + 11 * data.corr())
    precisions = fit._posterior.sampler.precisions(fit._over_models.run.values[0])
    assert_means(precisions.reshape(1, -1, 16), expected.ravel())
    assert fit.diagnostics.ess.min() > 5_000


@pytest.mark.parametrize(
    "prior",
    [
        None,
        pytest.param(priors.g_wishart(), marks=LONG),
        pytest.param(priors.partial_correlation(3), marks=LONG),
    ],
    ids=str,
)
def test_listed_graphs_and_bayes_factors_agree_with_the_chain(prior):
    heads = datasets.load("heads")
    whole = ggm(data=heads, prior=prior, draws=15_000, seed=0).models.head(3)
    listed = ggm(data=heads, prior=prior, models=list(whole.model), draws=1_000, seed=0)
    expected = (whole.probability / whole.probability.sum()).set_axis(whole.model)
    found = listed.models.set_index("model").loc[whole.model]
    error = np.hypot(found.mcse, (whole.mcse / whole.probability.sum()).to_numpy())
    assert ((found.probability - expected).abs() < 4 * error).all()
    ratio = found.probability.iloc[0] / found.probability.iloc[1]
    assert listed.bayes_factor(*whole.model[:2]) == pytest.approx(ratio)


def tiny(discrete, continuous):
    rng = np.random.default_rng(1)
    codes = {"A": "0000111", "B": "0010111"}  # No row has A = 1 and B = 0.
    data = pd.DataFrame({name: list(codes[name]) for name in discrete}, dtype="category")
    shared = rng.normal(size=7) + (data.A == "1")
    data = data.assign(**{name: shared + rng.normal(size=7) for name in continuous})
    return data if "B" in discrete else data.iloc[1:6]  # More rows would thin the prior's draws.


def model_names(fit, sampler_models):
    """Each model as the oracles write it."""
    blocks = fit._posterior.sampler.problem.blocks_in(sampler_models)[:, fit._interactions.block_of]
    labels = [variable.label for variable in fit._data.variables]
    names = [
        "".join(labels[at] for at in (*i.discrete, *i.continuous)) for i in fit._interactions.all
    ]
    return [{n for n in itertools.compress(names, row) if len(set(n)) > 1} for row in blocks]


SHAPES = [("A", "xy"), ("AB", "x")]


@pytest.mark.parametrize("space", ["graphical", "hierarchical"])
@pytest.mark.parametrize(
    ("discrete", "continuous"), [*SHAPES, pytest.param("AB", "xy", marks=LONG)]
)
def test_without_a_likelihood_cgm_returns_the_prior(discrete, continuous, space):
    fit = quietly(cgm, data=tiny(discrete, continuous), space=space, draws=4, warmup=0)
    sampler, large = fit._posterior.sampler, len(discrete + continuous) > 3
    problem = replace(sampler.problem, count=0, statistics=0 * sampler.problem.statistics)
    drawn = run(replace(sampler, problem=problem), 60_000 if large else 4_000)
    distinct, which = np.unique(np.concatenate(drawn.models), axis=0, return_inverse=True)
    allowed = oracles.mixed_models(discrete, continuous, space)
    assert sorted(map(sorted, model_names(fit, distinct))) == sorted(map(sorted, allowed))
    assert_means(drawn.models, distinct.mean(axis=0))
    if not large:
        assert_means(which.reshape(4, -1, 1) == np.arange(len(allowed)), 1 / len(allowed))
    covariance = problem.distributions(np.concatenate(drawn.values)[:, 2:]).covariance
    level = 1 / covariance.diagonal(axis1=2, axis2=3).mean(axis=(1, 2))
    assert_means(level.reshape(4, -1, 1) < [0.3, 1, 2], stats.expon.cdf([0.3, 1, 2]))


@pytest.mark.parametrize("count", [60_000, pytest.param(2_000_000, marks=LONG)])
@pytest.mark.parametrize(
    ("discrete", "continuous", "space", "temperatures"),
    [
        ("A", "xy", "graphical", None),
        ("AB", "x", "graphical", (1, 3)),
        pytest.param("A", "xy", "hierarchical", (1, 3), marks=LONG),
        pytest.param("AB", "x", "hierarchical", None, marks=LONG),
    ],
)
def test_cgm_against_importance_sampling(discrete, continuous, space, temperatures, count):
    data, models = tiny(discrete, continuous), oracles.mixed_models(discrete, continuous, space)
    found = [oracles.mixed_evidence(data, model, discrete, continuous, count) for model in models]
    expected, errors = oracles.by_term(
        range(len(models)), np.arange(len(models))[:, None], *np.transpose(found)
    )
    fit = cgm(data=data, space=space, temperatures=temperatures, draws=count // 25, seed=0)
    ranking = fit._over_models.ranking
    order = [models.index(model) for model in model_names(fit, ranking.models)]
    gaps = np.abs(ranking.probability - expected[order])
    print(f"largest difference {gaps.max():.4f}, oracle's error {errors.max():.4f}")
    assert expected[order].sum() > 0.998 and errors.max() < 0.02
    assert (gaps < 4 * np.hypot(errors[order], ranking.mcse)).all()


def test_bayes_factors_of_cgm_agree_with_the_chain():
    data = oracles.mixed(60)[["C", "y", "z"]]
    fit = cgm(data=data, seed=0)
    best = fit.models.head(2)
    odds = np.log(best.probability[0] / best.probability[1])
    error = np.hypot((best.mcse / best.probability).sum(), 0.02)
    assert abs(np.log(fit.bayes_factor(*best.model)) - odds) < 4 * error


@LONG
@pytest.mark.parametrize("repeats", [40, 1_000])
def test_ranks_of_cgm_are_uniform(repeats):
    sampler, rng = sampler_of(cgm, tiny("A", "xy"), space="hierarchical"), np.random.default_rng(0)
    models, ranks = oracles.mixed_models("A", "xy", "hierarchical"), []
    (first, second, multiplier), counted = slot_products(2), []
    for seed in range(repeats):
        model = models[rng.integers(len(models))]
        truth = [part[0] for part in oracles.draw_mixed_prior(model, "A", "xy", 1, rng)]
        cells = rng.choice(2, 20, p=np.exp(truth[0]))
        values = [rng.multivariate_normal(truth[1][c], np.linalg.inv(truth[2][c])) for c in cells]
        # cgm centres its data. Selecting on the data leaves the ranks uniform.
        centred = np.abs(np.mean(values, axis=0)).max() < 3
        products = cross_products(cells, np.array(values), 2)[:, first, second] * multiplier
        problem = replace(sampler.problem, count=20, statistics=products.T.copy())
        drawn = run(replace(sampler, problem=problem), 200, 150, chains=1, seed=seed)
        found, cell = problem.distributions(drawn.values[0, ::10, 2:]), cells[0]
        below = [
            found.mean[:, cell, 0] < truth[1][cell, 0],
            found.precision[:, cell, 1, 1] < truth[2][cell, 1, 1],
            drawn.models[0, ::10].sum(axis=1) + rng.random(20) < len(model) + rng.random(),
        ]
        ranks.append((np.sum(below, axis=1) + rng.random(3)) / 21)
        counted.append(centred)
    assert stats.kstest(np.array(ranks)[counted], "uniform").pvalue.min() > 0.001


@LONG
def test_ranks_of_ggm_are_uniform():
    """Eight variables, so the constants are estimated. The prior is drawn by rejection."""
    q, df, rng, ranks = 8, 3, np.random.default_rng(0), []
    sampler = without_data(q, prior=priors.g_wishart(df), model_prior=priors.bernoulli(0.35))
    for seed in range(1_000):
        joined = np.triu(rng.random((q, q)) < 0.35, 1)
        while True:
            root = np.diag(np.sqrt(rng.chisquare(df + joined.sum(axis=1))))
            for i, j in itertools.combinations(range(q), 2):
                root[i, j] = (
                    rng.normal() if joined[i, j] else -root[:i, i] @ root[:i, j] / root[i, i]
                )
            if (np.triu(root * ~joined, 1) ** 2).sum() / 2 < rng.exponential():
                break
        rows = np.linalg.solve(root, rng.normal(size=(q, 12)))
        drawn = run(replace(sampler, df=12, scatter=rows @ rows.T), 200, 60, chains=1, seed=seed)
        below = [
            drawn.values[0, ::10, 1] < root[0, 0] ** 2,
            drawn.models[0, ::10].sum(axis=1) + rng.random(20) < joined.sum() + rng.random(),
        ]
        ranks.append((np.sum(below, axis=1) + rng.random(2)) / 21)
    assert stats.kstest(np.array(ranks), "uniform").pvalue.min() > 0.001


@pytest.mark.parametrize(
    ("function", "data"),
    [(ggm, ring(40, 7)), pytest.param(cgm, oracles.mixed(60).iloc[:, 1:6], marks=LONG)],
    ids=["ggm", "cgm"],
)
def test_errors_of_edges_match_the_spread_over_seeds(function, data):
    fits = [quietly(function, data=data, draws=300, warmup=90, seed=seed) for seed in range(16)]
    spread = np.var([fit.inclusion for fit in fits], axis=0, ddof=1).sum()
    reported = np.mean([fit.inclusion_mcse**2 for fit in fits], axis=0).sum()
    assert 0.6 < spread / reported < 1.6


def test_the_prior_odds_of_an_edge_among_decomposable_graphs():
    fit = ggm(data=datasets.load("heads"), space="decomposable", seed=0)
    odds = special.logit(fit.inclusion["l1:l2"]) - np.log(fit.bayes_factor("l2:l1"))
    assert special.expit(odds) == pytest.approx(30 / 61, abs=0.005)
