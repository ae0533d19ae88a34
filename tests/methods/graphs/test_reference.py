"""ggm and cgm against published analyses, known constants and simulated truths."""

import json
import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import special

from bayesglm import _limits, cgm, datasets, ggm, priors
from bayesglm._methods.graphs import constants
from common.paths import DATA
from oracles.graphs import mixed, quietly, ring

REFERENCE = json.loads((DATA / "graphs.json").read_text())
PRIORS = {"partial_correlation(1)": None, "g_wishart(3)": priors.g_wishart(3)}
MIXED_EDGES = ["A:B", "A:w", "w:x", "C:y", "y:z"]
GRAPHS = {
    "triangle": nx.complete_graph(3),
    "path of 3": nx.path_graph(3),
    "4-cycle": nx.cycle_graph(4),
    "5-cycle": nx.cycle_graph(5),
    "complete on 5": nx.complete_graph(5),
    "complete on 6": nx.complete_graph(6),
}


def inputs(name):
    if name == "anger":
        matrix = REFERENCE["analyses"][name]["cov"]
        return {"cov": pd.DataFrame(matrix, list("WXYZ"), list("WXYZ")), "nobs": 684}
    if name == "versicolor":
        return {"data": datasets.load("iris").query("species == @name").drop(columns="species")}
    return {"data": datasets.load(name)}


def log_volume(graph, a=1):
    joined = nx.to_numpy_array(graph) > 0
    value, error = constants.log_constant(joined, 2, a)
    return value - constants.log_vertex_factor(joined.sum(axis=0)).sum(), error


@pytest.mark.parametrize("name", GRAPHS)
def test_the_priors_constants(name):
    assert math.exp(-log_volume(GRAPHS[name])[0]) == pytest.approx(
        REFERENCE["densities"][name], 0.01
    )


@pytest.mark.parametrize(
    ("q", "a", "share"),
    [(3, 0.1, 0.030), (3, 0.5, 0.334), (4, 0.5, 0.033), (5, 1.5, 0.091), (6, 4, 0.374)],
)
def test_the_share_of_possible_matrices_in_odonnells_table_3_1(q, a, share):
    value, error = log_volume(nx.complete_graph(q), a)
    found = math.exp(value - math.comb(q, 2) * special.betaln(0.5, a))
    assert abs(found - share) < 0.002 + 4 * error * share


@pytest.mark.parametrize("graph", [nx.cycle_graph(6), nx.wheel_graph(6), nx.star_graph(4)])
def test_both_ways_to_a_volume_agree(graph):
    (first, one), (second, other) = log_volume(graph), log_volume(graph, 1 + 1e-9)
    assert abs(first - second) < 0.002 + 4 * math.hypot(one, other)


@pytest.mark.parametrize("tabulated", [6, 0], ids=["tabulated", "estimated"])
@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("name", REFERENCE["analyses"])
def test_gaussian_reference(name, prior, tabulated, monkeypatch):
    monkeypatch.setattr(_limits, "TABULATED_VARIABLES", tabulated)
    fit, expected = ggm(**inputs(name), prior=PRIORS[prior], seed=0), REFERENCE["analyses"][name]
    assert fit.inclusion.to_dict() == pytest.approx(expected[prior]["inclusion"], abs=0.02)
    best = fit.models.set_index("model").probability[list(expected[prior]["top"])]
    assert best.to_dict() == pytest.approx(expected[prior]["top"], abs=0.02)


@pytest.mark.calibration
@pytest.mark.parametrize("prior", PRIORS)
def test_estimated_constants_against_tabulated_ones(prior, monkeypatch):
    gaps = []
    for seed in range(5):
        options = {"data": ring(60, 6, seed), "prior": PRIORS[prior], "draws": 100_000, "seed": 0}
        monkeypatch.setattr(_limits, "TABULATED_VARIABLES", 6)
        exact = ggm(**options)
        monkeypatch.setattr(_limits, "TABULATED_VARIABLES", 0)
        gaps.append((ggm(**options).inclusion - exact.inclusion).abs().max())
    print(f"{prior}: largest difference {max(gaps):.4f}")
    assert max(gaps) < 0.005


@pytest.mark.parametrize("q", [12, pytest.param(100, marks=pytest.mark.calibration)])
def test_a_ring_is_found(q):
    fit = ggm(data=ring(500, q, strength=(0.25, 0.4)), model_prior=priors.bernoulli(0.02), seed=0)
    found, true = fit.graph(), nx.relabel_nodes(nx.cycle_graph(q), lambda at: f"x{at}")
    assert all(found.has_edge(*edge) for edge in true.edges)
    assert len(found.edges) <= 1.1 * q


@pytest.mark.parametrize("space", ["graphical", "hierarchical"])
def test_iris(space):
    iris = datasets.load("iris")
    fit = cgm(data=iris, space=space, draws=500, seed=0)
    assert {"sepal_width", "petal_length", "petal_width"} <= set(fit.graph(0.95)["species"])
    assert (fit.predict(iris, target="species").idxmax(axis=1) != iris.species).sum() <= 5


@pytest.mark.parametrize("space", ["graphical", "hierarchical"])
def test_three_discrete_and_four_continuous_variables_are_recovered(space):
    fit = quietly(cgm, data=mixed(20_000), space=space, draws=150, warmup=150, seed=0)
    assert fit.inclusion[MIXED_EDGES].min() > 0.99
    # By chance, least squares gives B a t statistic of −4.1 for w in these rows.
    assert fit.inclusion.drop([*MIXED_EDGES, "B:w"]).max() < 0.5
    assert fit.mean.loc[("yes", True, 2)].to_numpy() == pytest.approx([1, 0.6, 1, 0.5], abs=0.07)
    variances = fit.covariance.xs("y", level=-1).y.groupby("C").mean()
    assert variances.to_numpy() == pytest.approx([1, 0.25, 4], rel=0.07)
    expected = np.repeat([0.35, 0.15, 0.15, 0.35], 3) / 3
    assert fit.cell_probabilities.to_numpy() == pytest.approx(expected, abs=0.007)
    if space == "hierarchical":
        higher = fit.interactions.drop(fit.inclusion.index)
        assert list(higher.index[higher > 0.5]) == ["C:I(y^2)"]


@pytest.mark.calibration
@pytest.mark.parametrize("space", ["graphical", "hierarchical"])
def test_recovery_over_many_data_sets(space):
    fits = [quietly(cgm, data=mixed(1_000, s), space=space, draws=400, seed=0) for s in range(20)]
    found = pd.DataFrame([fit.inclusion for fit in fits]) > 0.5
    false = found.drop(columns=MIXED_EDGES).to_numpy()
    print(f"{space}: {found[MIXED_EDGES].sum().sum()} true edges and {false.sum()} false")
    assert found[MIXED_EDGES].all(axis=None)
    assert false.mean() < 0.05
