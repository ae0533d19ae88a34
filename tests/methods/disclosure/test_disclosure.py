"""`disclosure`, against exact answers and against a list of every table."""

import json
import pickle
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from bayesglm import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    FormulaError,
    datasets,
    disclosure,
    priors,
    random_round,
)
from bayesglm._methods.disclosure import bounds
from bayesglm._methods.disclosure.moves import lattice_basis
from common.calibration import slow, slow_except
from common.paths import DATA
from oracles.disclosure import all_tables, formula, margins, parent_prior

# By exact convolution.
EXACT, COUNTED, *_ = json.loads((DATA / "small_tables.json").read_text()).values()
ONE_WAY, TWO_WAY = [(0,), (1,)], [(0, 1), (0, 2), (1, 2)]
GROUPS = {"age": {"under 60": ["under 20", "20-29", "30-39", "40-49", "50-59"]}}


@pytest.fixture
def published():
    return margins((2, 6), *ONE_WAY, ())[0].assign(count=[35, 10, 0, 0, 5, 0, 5, 30, 45])


def check(shape, kept, count, base, rounding="random", zeros=(), strength=None):
    """Every cell's bounds and whole distribution. Returns the result and the tables."""
    (figures, cells), count, prior = margins(shape, *kept), np.array(count), None
    tables, weights = all_tables(cells, count, base, rounding, zeros)
    if strength is not None:
        rng, (parent, sums) = np.random.default_rng(0), margins(shape, *ONE_WAY)
        live = np.setdiff1d(range(cells.shape[1]), zeros)
        people = sums @ rng.integers(1, 30, cells.shape[1]) ** 2
        prior = priors.parent_area(parent.assign(count=people), strength)
        alpha = strength * people / people.sum()
        weights = weights * parent_prior(tables[:, live], sums[:, live], alpha, rng)
    named = [dict(zip("abcd", np.unravel_index(cell, shape), strict=False)) for cell in zeros]
    options = {"base": "base", "rounding": rounding, "prior": prior, "zeros": named}
    risk = disclosure(formula(shape), figures.assign(count=count, base=base), **options, seed=0)
    np.testing.assert_array_equal(
        risk.cells[["minimum", "maximum"]].T, [tables.min(0), tables.max(0)]
    )
    # The oracle's prior is from 40,000 draws, and is good to about 0.003.
    error = 0.5 / np.sqrt(risk.diagnostics.ess.min())
    for value in range(tables.max() + 1):
        exact = np.average(tables == value, 0, weights)
        np.testing.assert_allclose(
            risk.probability(value), exact, atol=4 * error + 0.003 * bool(prior)
        )
    assert error < 0.005
    return risk, tables


def test_gills_table_5_2(published):
    cells = disclosure("count ~ a + b", published, seed=0).cells
    for (row, column), own in cells.iterrows():
        exact = EXACT[f"row {row + 1}, column {column + 1}"]
        assert [own.minimum, own.maximum] == exact["bounds"]
        np.testing.assert_allclose([own.p0, own.p1], [exact["p0"], exact["p1"]], atol=0.015)
        assert own["mean"] == pytest.approx(exact["mean"], abs=0.025 * own.sd)


def test_every_table_behind_rounded_cells_and_margins():
    kept, count = [(0, 1), *ONE_WAY, ()], [5, 0, 5, 0, 10, 5, 10, 5, 10]
    risk, tables = check((2, 2), kept, count, 5)
    assert len(tables) == COUNTED["tables"]
    assert set(map(tuple, risk.draws.to_numpy())) <= set(map(tuple, tables))


def test_conventional_rounding_gives_the_table_away():
    """The example of Willenborg and de Waal, in Gill's section 5.1."""
    count = [5, 0, 5, 0, 10, 5, 10, 5, 10]
    risk, _ = check((2, 2), [(0, 1), *ONE_WAY, ()], count, 5, "nearest")
    assert risk.cells["mean"].tolist() == [6, 2, 3, 1]
    assert "4 of 4 cells" in str(risk.summary())


@pytest.mark.parametrize("strength", [None, slow(10)])
def test_tables_that_single_cells_cannot_connect(strength):
    assert len(check((2, 2), ONE_WAY, [0, 0, 2, 2], 2, strength=strength)[1]) == 2
    check((2, 2), [*ONE_WAY, ()], [10, 5, 10, 5, 10], 5, strength=strength)  # Gill's Table 5.7
    # Any swap of a 2 x 2 x 2 box takes one of these twelve Latin squares below zero.
    assert len(check((3, 3, 3), TWO_WAY, [1] * 27, 1, strength=strength)[1]) == 12
    # Structural zeros on the diagonal leave only a cycle of six cells.
    check((3, 3), ONE_WAY, [4, 3, 5, 5, 3, 4], 1, zeros=[0, 4, 8], strength=strength)


@pytest.mark.parametrize(
    ("base", "strength"),
    slow_except([*product([1, 2, 3, 5], [None]), (1, 7.5)], product([1, 2, 3, 5], [None, 0, 7.5])),
)
@pytest.mark.parametrize("design", ["2 x 3", "2 x 2 x 2", "mixed bases", "nearest"])
def test_random_tables(design, base, strength):
    shape, kept = ((2, 2, 2), TWO_WAY) if design == "2 x 2 x 2" else ((2, 3), [*ONE_WAY, ()])
    rng, cells = np.random.default_rng([base, len(design)]), margins(shape, *kept)[1]
    sums = cells @ rng.poisson(1.2, cells.shape[1])
    bases = rng.choice([1, base, 2], len(sums)) if design == "mixed bases" else base + 0 * sums
    shift = bases // 2 if design == "nearest" else rng.integers(bases)
    rounding = "nearest" if design == "nearest" else "random"
    check(shape, kept, (sums + shift) // bases * bases, bases, rounding, strength=strength)


@pytest.mark.parametrize("seed", range(3))
def test_three_way_tables_with_exact_margins(seed):
    table = np.random.default_rng(seed).poisson(0.9, 27)
    risk, tables = check((3, 3, 3), TWO_WAY, margins((3, 3, 3), *TWO_WAY)[1] @ table, 1)
    assert len(risk.draws.drop_duplicates()) == len(tables)


def test_large_counts_mix():
    """With exact margins the flat posterior of a cell is uniform."""
    figures = margins((2, 2), *ONE_WAY)[0].assign(count=[4 * 10**8, 6 * 10**8] * 2)
    cell = disclosure("count ~ a + b", figures, base=1, seed=0).cells.iloc[0]
    assert (cell.minimum, cell.maximum) == (0, 4e8)
    np.testing.assert_allclose([cell["mean"], cell.sd], [2e8, 4e8 / 12**0.5], 0.015)


def test_a_lattice_basis_needs_no_fractions():
    """These sums are not totally unimodular, so a basis of the real null space would not do."""
    matrix, rng = margins((3, 3, 3), *TWO_WAY)[1], np.random.default_rng(0)
    basis = lattice_basis(sparse.csr_array(matrix), np.arange(27), rng).toarray()
    assert basis.shape == (8, 27) and not (basis @ matrix.T).any()
    tables = all_tables(matrix, matrix @ np.ones(27, int), 1)[0]
    weights = np.linalg.lstsq(basis.T, (tables - 1).T)[0]
    np.testing.assert_allclose(weights, weights.round(), atol=1e-9)


def test_grouped_levels_and_the_parents_margins():
    rows = [
        ("x", None, 3),
        ("y", None, 0),
        ("z", None, 3),
        ("xy", "u", 3),
        ("z", "u", 0),
        (None, "v", 3),
    ]
    figures = pd.DataFrame(rows, columns=["a", "b", "count"])
    cells = np.array([[1, 1, 0, 0, 0, 0], [0, 0, 1, 1, 0, 0], [0, 0, 0, 0, 1, 1]])
    cells = np.vstack([cells, [1, 0, 1, 0, 0, 0], [0, 0, 0, 0, 1, 0], [0, 1, 0, 1, 0, 1]])
    tables, weights = all_tables(cells, figures["count"].to_numpy(), 3)
    # The total completes the margin of b. The group adds nothing to the margin of a.
    rows = [
        ("x", "All", 60),
        ("y", "All", 30),
        ("z", "All", 10),
        ("xy", "All", 90),
        ("All", "v", 20),
    ]
    parent = pd.DataFrame([*rows, ("All", "All", 100)], columns=figures.columns)
    sums, alpha = np.vstack([cells[:3], cells[5], 1 - cells[5]]), np.array([3, 1.5, 0.5, 1, 4])
    weights *= parent_prior(tables, sums, alpha, np.random.default_rng(0))
    options = {"groups": {"a": {"xy": ["x", "y"]}}, "prior": priors.parent_area(parent)}
    risk = disclosure("count ~ a + b", figures, base=3, seed=0, **options)
    np.testing.assert_allclose(risk.cells.p0, np.average(tables == 0, 0, weights), atol=0.015)
    both = tables[:, [0, 2]].sum(axis=1)
    found = risk.distribution(a="xy", b="u")
    assert found.index.tolist() == list(range(both.min(), both.max() + 1))
    np.testing.assert_allclose(
        found, np.bincount(both, weights)[both.min() :] / weights.sum(), atol=0.015
    )


@pytest.mark.calibration
def test_barningham():
    """Gill's section 5.6: five cells of men in couples are empty with probability about 0.9."""
    claimants = datasets.load("claimants")
    risk = disclosure("ward ~ sex + family + age", claimants, groups=GROUPS, seed=0)
    men = risk.cells.loc["male"].loc["couple"].drop("60+")
    assert (men.maximum == 4).all() and men.p0.between(0.86, 0.94).all()
    rows = str(risk.summary()).split("riskiest first")[1].splitlines()[3:27]
    guessed = [round(float(row.split()[-3]), 2) for row in rows]
    assert np.diff(guessed).max() <= 0.011 and guessed[0] > 0.85 > 0.3 > guessed[-1]
    figure = risk.plot()
    figure.canvas.draw()
    assert len(figure.axes) == 24
    ax = risk.plot(
        ax=plt.subplots()[1], cells={"sex": "male", "family": "single", "age": "60+"}
    ).axes[0]
    heights = [bar.get_height() for bar in ax.containers[0]]
    np.testing.assert_allclose(heights, risk.distribution(sex="male", family="single", age="60+"))
    assert len(risk.plot("trace", cells={"age": "under 60"}).axes) == 20
    plt.close("all")


def test_spellings_of_the_same_figures_agree(published):
    def cells(figures, **options):
        return disclosure("count ~ a + b", figures, draws=50, warmup=0, seed=0, **options).cells

    withheld = pd.concat([published, pd.DataFrame({"a": [0], "b": [0], "count": [np.nan]})])
    blanks = published.mask(published == "Total").astype(float)
    with pytest.warns(ConvergenceWarning):
        expected = cells(published)
        for other in (
            withheld,
            blanks,
            published.replace("Total", "all"),
            published.to_dict("list"),
        ):
            pd.testing.assert_frame_equal(cells(other), expected)
        marked = cells(withheld.assign(none=withheld["count"].isna()), zeros="none")
        pd.testing.assert_frame_equal(marked, cells(published, zeros={"a": 0, "b": 0}))
    assert marked.iloc[0].tolist() == [0, 0, 0, 0, 0, 0, 1, 0]


def test_a_seed_fixes_the_result_on_any_workers(published):
    options = {"prior": priors.parent_area(published), "draws": 600, "seed": 1}
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        there = disclosure("count ~ a + b", published, executor=executor, **options)
    longer = pickle.loads(pickle.dumps(there)).extend(100)
    here = disclosure("count ~ a + b", published, **options)
    pd.testing.assert_frame_equal(here.extend(100).draws, longer.draws)
    assert len(longer.draws) == 2800


def test_chains_start_far_apart_and_warn_if_they_stay_so(published, monkeypatch):
    monkeypatch.setattr("bayesglm._methods.disclosure.api.build_moves", lambda *_: [])
    with pytest.warns(ConvergenceWarning, match="chains disagree"):
        risk = disclosure("count ~ a + b", published, draws=20, seed=0)
    assert (risk.draws.loc[0, 0] - risk.draws.loc[1, 0]).abs().sum() > 20


def test_a_search_that_gives_up_keeps_true_bounds(published, monkeypatch):
    solve = bounds.IntegerProgram.minimum

    def impatient(self, cost, *more, **options):
        found = solve(self, cost, *more, **options)
        return bounds.Optimum(None, found.bound - 2) if cost[5] == 1 else found

    monkeypatch.setattr(bounds.IntegerProgram, "minimum", impatient)
    with pytest.warns(DataWarning, match=r"bounds of \(a=0, b=5\) gave up"):
        assert disclosure("count ~ a + b", published, seed=0).cells.minimum[0, 5] == 10


def test_a_conflict_that_only_whole_numbers_make():
    rows = [("ab", 1), ("bc", 1), ("ac", 1), ("d", 7)]
    groups = {"f": {pair: list(pair) for pair in ("ab", "bc", "ac")}}
    with pytest.raises(DataError, match=r"rows 0 \(1\), 1 \(1\), 2 \(1\)\. "):
        disclosure("n ~ f", pd.DataFrame(rows, columns=["f", "n"]), base=1, groups=groups)


def changed(frame, row, value):
    return frame.assign(count=frame["count"].mask(frame.index == row, value))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda p: changed(p, 1, 40), {}, r"No table .* rows 0 \(35\), 1 \(40\), 8 \(45\)\. "),
        (lambda p: changed(p, 4, 7), {}, "no multiple of its base in row 4"),
        (lambda p: changed(changed(p[:8], 0, None), 2, None), {}, r"bounds the cell \(a=0, b=0\)"),
        (lambda p: changed(p, 3, -5), {}, "negative in row 3"),
        (lambda p: p.assign(count=p["count"] * 1e9), {}, "may reach"),
        (lambda p: p.assign(count=p["count"].astype(str)), {}, "must be numeric"),
        (lambda p: p[2:], {}, "Every figure sums over 'a'"),
        (lambda p: p.assign(base=[5] * 8 + [0]), {"base": "base"}, "at least 1 in row 8"),
        (lambda p: p, {"base": 2.5}, "base must be"),
        (lambda p: p, {"rounding": "up"}, "rounding must be"),
        (lambda p: p, {"zeros": {"a": 1}}, r"No table .* row 1 \(10\)\. "),
        (lambda p: p, {"zeros": {"a": 7}}, "has no level 7"),
        (lambda p: p, {"groups": {"c": {"x": [1]}}}, "`groups` names 'c'"),
        (lambda p: p, {"groups": {"b": {"x": ["y"], "y": ["x"]}}}, "circular"),
        (lambda p: p, {"prior": priors.dirichlet(1)}, "parent_area"),
        (
            lambda p: p,
            {"prior": priors.parent_area({"a": [0], "b": ["All"], "count": [9]})},
            "leave out",
        ),
        (
            lambda p: p,
            {"prior": priors.parent_area({"a": [5], "b": ["All"], "count": [9]})},
            "no level 5",
        ),
        (
            lambda p: pd.DataFrame({"a": range(200), "b": range(200), "count": 5}),
            {},
            "the limit is",
        ),
    ],
)
def test_refusals(published, change, options, message):
    with pytest.raises(DataError, match=message):
        disclosure("count ~ a + b", change(published), **options)


def test_formulas_and_doubtful_input(published):
    with pytest.raises(FormulaError, match="plain columns"):
        disclosure("~ a + b", published)
    with pytest.warns(DataWarning, match="more than once, in rows 8, 8"):
        disclosure("count ~ .", pd.concat([published, published[8:]]), seed=0)
    mistyped = {"age": {"under 60": ["under 20", "20–29", "30-39", "40-49", "50-59"]}}
    with pytest.warns(DataWarning, match="Did you mean '20-29'"):
        disclosure("ward ~ sex + family + age", datasets.load("claimants"), groups=mistyped, seed=0)


def test_random_round():
    counts = np.tile(np.arange(11), (20_000, 1))
    rounded = random_round(counts, seed=0)
    assert not (rounded % 5).any() and np.abs(rounded - counts).max() == 4
    np.testing.assert_allclose(rounded.mean(axis=0), counts[0], atol=4 * 2.5 / 20_000**0.5)
    assert abs(np.corrcoef(rounded[:, 2], rounded[:, 3])[0, 1]) < 4 / 20_000**0.5
    columns = {
        "a": np.array([255, 6], np.uint8),
        "b": [np.nan, 4],
        "c": pd.array([None, 8], "Int8"),
    }
    frame = random_round(pd.DataFrame(columns, ["x", "y"]), 2, seed=0)
    assert frame.a.x in (254, 256) and frame.loc["y"].tolist() == [6, 4, 8]
    assert frame.loc["x"].isna().tolist() == [False, True, True]
    assert random_round(7, 1) == 7 and random_round([None, 10])[1] == 10
    for bad in ([-1], [0.5], ["7"], [np.inf]):
        with pytest.raises(DataError, match="must"):
            random_round(bad)
