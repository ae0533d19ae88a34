"""Graphical and decomposable models, against networkx and against lists of models."""

import itertools

import networkx as nx
import numpy as np
import pytest
from scipy import special

from bayesglm import DataError, DataWarning, FormulaError, _limits, loglin, priors
from bayesglm._core.posterior.coefficients import ScoredPosterior
from bayesglm._core.sampling.walks import WalkSampler
from common.calibration import assert_means, sample
from oracles import loglinear as oracle
from oracles.loglinear import poisson_likelihood, table

pytestmark = pytest.mark.filterwarnings("ignore:The prior conflicts", "ignore::bayesglm.FitWarning")
LONG = pytest.mark.calibration
SPACES = ["graphical", "decomposable"]
RING = "A:B + B:C + C:D + A:D"


def cells(factors, edges=(), strength=0.0, mean=30, seed=0):
    data = table(0, **dict.fromkeys("ABCDEFGHIJ"[:factors], 2))
    eta = sum((strength * (2 * data[a] - 1) * (2 * data[b] - 1) for a, b in edges), 0 * data.A)
    means = mean * len(data) * special.softmax(eta.to_numpy(float))
    return data.assign(count=np.random.default_rng(seed).poisson(means))


def terms_of(text):
    return {frozenset(term.split(":")) for term in text.split("~")[-1].strip().split(" + ")}


def is_in(space, text):
    terms = terms_of(text)
    graph = nx.Graph(tuple(term) for term in terms if len(term) == 2)
    whole = {frozenset(own) for own in nx.enumerate_all_cliques(graph) if len(own) > 1}
    chordal = space == "graphical" or nx.is_chordal(graph)
    return chordal and whole == {term for term in terms if len(term) > 1}


@pytest.mark.parametrize(
    ("space", "counts"), [("graphical", [2, 8, 64, 1024]), ("decomposable", [2, 8, 61, 822])]
)
def test_the_known_counts(space, counts):
    for factors, count in enumerate(counts, 2):
        models = loglin("count ~ .^2", cells(factors), space=space, method="bic").models.model
        assert len(models) == models.nunique() == count
        assert all(is_in(space, model) for model in models)


@pytest.mark.parametrize("space", [pytest.param("graphical", marks=LONG), "decomposable"])
@pytest.mark.parametrize("model_prior", [None, priors.beta_binomial(1, 3), priors.bernoulli(0.3)])
def test_bic_is_that_of_the_hierarchical_models_in_the_space(space, model_prior):
    data = cells(4, ["AB", "BC", "CD", "AD"], 0.12)
    every = loglin("count ~ .^4", data, method="bic").models.set_index("model").bic
    every = every[[is_in(space, model) for model in every.index]].rename(
        lambda m: frozenset(terms_of(m))
    )
    edges = np.array([sum(len(term) == 2 for term in model) for model in every.index])
    log_prior = special.betaln(1 + edges, 9 - edges) if model_prior else 0
    log_prior = edges * np.log(3 / 7) if isinstance(model_prior, priors.bernoulli) else log_prior
    exact = dict(zip(every.index, special.softmax(log_prior - every.to_numpy() / 2), strict=True))
    fit = loglin("count ~ .^2", data, space=space, method="bic", model_prior=model_prior)
    expected = [exact[frozenset(terms_of(model))] for model in fit.models.model]
    assert fit.models.probability.to_numpy() == pytest.approx(expected, abs=1e-5)
    if isinstance(model_prior, priors.beta_binomial):
        searched = ScoredPosterior.find(fit._posterior.sampler, "mcmc", fit._options).over_models
        assert (abs(searched.inclusion - fit.inclusion.iloc[4:]) < 5 * searched.mcse + 0.003).all()


def test_sampler_against_importance_sampling():
    counts, prior = [19, 4, 3, 7, 2, 5, 14, 9], priors.normal(0.4)
    terms = [(0, 1), (0, 2), (1, 2), (0, 1, 2)]
    found = oracle.average((2, 2, 2), terms, poisson_likelihood(counts), prior, draws=6000)
    graphical = {model: value for model, value in found.log_evidence.items() if len(model) != 3}
    exact = special.softmax([*graphical.values()]) @ [[t in m for t in terms] for m in graphical]
    data = table(counts, A=2, B=2, C=2)
    fit = loglin("count ~ .^2", data, space="graphical", prior=prior, seed=0)
    assert (abs(fit.inclusion.iloc[3:] - exact) < 4 * fit.inclusion_mcse.iloc[3:] + 0.005).all()
    odds = exact / (1 - exact)
    assert fit.bayes_factor("A:B:C") == pytest.approx(7 * odds[3], rel=0.15)


@LONG
@pytest.mark.parametrize("temperatures", [None, (1, 2)])
def test_decomposable_sampler_against_the_hierarchical_one(temperatures):
    data = cells(4, ["AB", "BC", "CD", "AD"], 0.15)
    options = {"prior": priors.inverse_gamma_g(), "seed": 0}
    every = loglin("count ~ .^4", data, draws=30_000, **options).models
    every = every[[is_in("decomposable", model) for model in every.model]]
    fit = loglin("count ~ .^2", data, space="decomposable", temperatures=temperatures, **options)
    has = [
        [frozenset(t.split(":")) in terms_of(m) for t in fit.inclusion.index] for m in every.model
    ]
    exact = every.probability @ np.array(has) / every.probability.sum()
    assert (abs(fit.inclusion - exact) < 4 * fit.inclusion_mcse + 0.015).all()


@pytest.mark.parametrize(
    ("formula", "space", "keep"),
    [
        (".^2", "decomposable", None),
        pytest.param(".^2", "graphical", "A:B + B:C", marks=LONG),
        pytest.param(".^2 - A:E", "decomposable", RING, marks=LONG),
    ],
)
def test_without_a_likelihood_every_model_is_equally_likely(formula, space, keep):
    fit = loglin(f"count ~ {formula}", cells(5), space=space, keep=keep, method="bic")
    layout, listed = fit._space.layout, fit._over_models.ranking.models
    pairs = [
        own for own in itertools.combinations("ABCDE", 2) if f"- {':'.join(own)}" not in formula
    ]
    graphs = (own for size in range(11) for own in itertools.combinations(pairs, size))
    graphs = [own for own in graphs if not keep or terms_of(keep) <= set(map(frozenset, own))]
    assert len(listed) == sum(space == "graphical" or nx.is_chordal(nx.Graph(g)) for g in graphs)
    run = sample(WalkSampler(layout, np.eye(layout.columns + 1)), 4000)
    assert_means(run.models, listed.mean(axis=0))
    assert {m.tobytes() for m in run.models.reshape(-1, layout.terms)} == {
        m.tobytes() for m in listed
    }


def test_the_median_model_is_the_nearest_in_the_space():
    data = cells(4, ["AB", "BC", "CD", "AD"], 0.5)
    assert terms_of(RING) < terms_of(
        loglin("count ~ .^2", data, space="graphical", method="bic").median_model
    )
    fit = loglin("count ~ .^2", cells(5), space="decomposable", method="bic")
    every = fit._over_models.ranking.models
    for inclusion in np.random.default_rng(0).random((40, every.shape[1])):
        nearest = every[abs(every - inclusion)[:, :10].sum(axis=1).argmin()]
        assert (fit._space.median(inclusion) == nearest).all()


def test_keep_models_and_select_name_edges():
    data, options = cells(4), {"space": "decomposable", "method": "bic"}
    fit = loglin("count ~ .^2", data, keep="A:B + B:C + A:C", **options)
    assert fit.inclusion["A:B:C"] == 1 and len(fit.models) == 8
    assert len(loglin(f"count ~ {RING}", data, **options).models) == 15
    fit = loglin("count ~ .^2", data, models=["(A + B + C)^2", "A*B*C", "A:D"], **options)
    assert len(fit.models) == 2 and all(is_in("decomposable", own) for own in fit.models.model)
    assert len(loglin("count ~ .^2", data, select=False, **options).params) == 16
    for formula, more in [(RING, {"select": False}), (".^2", {"models": RING})]:
        with pytest.raises(FormulaError, match="chord"):
            loglin(f"count ~ {formula}", data, **options, **more)
    with pytest.raises(DataError, match="pairs"):
        loglin("count ~ .^2", data, model_prior=priors.bernoulli({"A:B:C": 0.9}), **options)
    with pytest.raises(FormulaError, match="hierarchical"):
        loglin("count ~ A + B + I(A == B)", data, **options)
    with pytest.raises(DataError, match="space"):
        loglin("count ~ .^2", data, space="chordal")


@LONG
def test_cliques_past_the_limit_are_excluded(monkeypatch):
    monkeypatch.setattr(_limits, "CLIQUE_COLUMNS", 12)
    with pytest.warns(DataWarning, match="3 factors are all joined"):
        fit = loglin("count ~ .^2", cells(4), space="graphical", method="bic")
    assert len(fit.models) == 41  # The graphs on four vertices that have no triangle.
    layout = fit._space.layout
    run = sample(WalkSampler(layout, np.eye(layout.columns + 1)), 2000)
    assert_means(run.models, fit._over_models.ranking.models.mean(axis=0))


@LONG
@pytest.mark.parametrize("method", ["mcmc", "bic"])
@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("factors", [7, 10])
def test_the_defaults_find_a_graph_among_too_many_to_list(factors, space, method):
    edges = ["AB", "AC", "BC", "CD", "DE", "FG"]
    data = cells(factors, edges, 0.4, 4000 / 2**factors)
    fit = loglin("count ~ .^2", data, space=space, method=method, seed=0)
    pairs = fit.inclusion[fit.inclusion.index.str.count(":") == 1].rename(lambda t: t[::2])
    assert pairs[edges].min() > 0.95 and pairs.drop(edges).mean() < 0.2
    assert is_in(space, fit.median_model) and all(is_in(space, m) for m in fit.models.model[:200])
