"""Summaries and frequency weights against the rows that they stand for."""

import itertools

import numpy as np
import pandas as pd
import pytest

import bayesglm
from bayesglm import DataError, FormulaError, cgm, datasets, ggm
from oracles.graphs import mixed, quietly

BRIEF = {"draws": 8, "warmup": 0, "chains": 1, "seed": 0}
MARKS = datasets.load("marks")
# One cell is empty, one has a single row, and one has two.
ROWS = mixed(150)[["A", "C", "w", "x", "y"]].sort_values(["A", "C"], ignore_index=True)
ROWS = ROWS[
    ROWS.groupby(["A", "C"], observed=True).cumcount()
    < np.where(ROWS.A == "no", ROWS.C.astype(int), 99)
]


def summaries(rows=ROWS, factors=("A", "C"), observed=True):
    groups = rows.groupby(list(factors), observed=observed)
    return {"counts": groups.size(), "means": groups.mean(), "cov": quietly(groups.cov)}


GIVEN = summaries()
COUNTS, MEANS, COV = GIVEN.values()


def assert_same(found, expected):
    assert found.nobs == expected.nobs
    pd.testing.assert_frame_equal(found.draws, expected.draws, rtol=1e-4, atol=1e-5)
    pd.testing.assert_frame_equal(found.covariance, expected.covariance, rtol=1e-4, atol=1e-5)
    assert np.allclose(found.mean, expected.mean, atol=1e-5)


@pytest.fixture(scope="module")
def from_rows():
    return quietly(cgm, data=ROWS, **BRIEF)


@pytest.mark.parametrize(
    "given",
    [
        GIVEN,
        summaries(observed=False),
        GIVEN | {"counts": ROWS.value_counts(["A", "C"]), "cov": COV.dropna().iloc[::-1, ::-1]},
        GIVEN | {"means": MEANS.swaplevel(), "cov": COV.swaplevel(0, 1).fillna(7)},
    ],
    ids=["grouped", "empty cells listed", "shuffled", "factors swapped"],
)
def test_cells_give_the_posterior_of_their_rows(given, from_rows):
    fit = quietly(cgm, **given, **BRIEF)
    assert_same(fit, from_rows)
    assert np.allclose(fit.predict(ROWS, "A"), from_rows.predict(ROWS, "A"), atol=1e-4)
    assert fit.ppc().pvalue == from_rows.ppc().pvalue


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "~ (y + factor(C) + w)^2", "space": "hierarchical"},
        {"formula": "~ A*C"},
        {"formula": "~ (x + w)^2"},
    ],
    ids=str,
)
def test_what_the_formula_leaves_out_is_summed_over(options):
    options |= BRIEF
    assert_same(quietly(cgm, **GIVEN, **options), quietly(cgm, data=ROWS, **options))


def test_counts_alone_and_levels_that_are_numbers():
    rows = ROWS[["A", "C"]].astype({"C": int})
    fit = quietly(cgm, counts=rows.value_counts(), **BRIEF)
    assert_same(fit, quietly(cgm, data=ROWS[["A", "C"]], **BRIEF))
    assert fit.predict({"C": 1}, "A").shape == (1, 2)


def test_one_continuous_variable_may_have_plain_variances():
    groups = ROWS.groupby(["A", "C"], observed=True).x
    fit = quietly(cgm, counts=groups.size(), means=groups.mean(), cov=groups.var(), **BRIEF)
    assert_same(fit, quietly(cgm, data=ROWS[["A", "C", "x"]], **BRIEF))


def test_a_pooled_matrix_serves_a_homogeneous_model():
    within = ROWS[list(MEANS)] - ROWS.groupby(["A", "C"], observed=True).transform("mean")
    pooled = within.T @ within / (len(ROWS) - len(COUNTS))
    given = GIVEN | {"cov": pd.concat(dict.fromkeys(COUNTS.index, pooled))}
    fits = (quietly(cgm, **own, homogeneous=True, **BRIEF) for own in (given, {"data": ROWS}))
    assert_same(*fits)


def test_a_fit_to_cells_is_saved_and_updated(tmp_path):
    fit = quietly(cgm, **GIVEN, **BRIEF)
    fit.save(tmp_path / "cells.bayesglm")
    again = quietly(bayesglm.load, tmp_path / "cells.bayesglm")
    assert "as summaries by cell" in str(again.summary())
    assert "A:x" not in quietly(again.update, "~ . - A:x").inclusion
    with pytest.raises(DataError, match="no rows"):
        again.predict()


def test_a_matrix_with_means_predicts_as_its_rows_do():
    expected = quietly(ggm, data=MARKS, **BRIEF)
    for means in MARKS.mean().iloc[::-1], MARKS.mean().to_dict(), MARKS.mean().to_frame():
        fit = quietly(ggm, cov=MARKS.cov(), nobs=88, means=means, **BRIEF)
        assert_same(fit, expected)
        assert np.allclose(fit.predict(MARKS, "algebra"), expected.predict(MARKS, "algebra"))


@pytest.mark.parametrize(("function", "rows"), [(ggm, MARKS), (cgm, ROWS)])
def test_frequencies_are_repeated_rows(function, rows):
    """In the mixed rows, one level has no frequency."""
    n = np.random.default_rng(0).integers(4, size=len(rows)) * (rows.get("C", 0) != 1)
    expected = quietly(function, data=rows.loc[rows.index.repeat(n)], **BRIEF)
    for given in {"data": rows.assign(n=n), "freq_weights": "n"}, {"data": rows, "freq_weights": n}:
        fit = quietly(function, **given, **BRIEF)
        assert_same(fit, expected)
    assert fit.fittedvalues.index.equals(rows.index[n > 0])
    assert fit.ppc(lambda own: own.iloc[:, -1].std()).pvalue == (
        expected.ppc(lambda own: own.iloc[:, -1].std()).pvalue
    )


@pytest.mark.calibration
def test_frequencies_with_blanks():
    rng = np.random.default_rng(0)
    rows, n = MARKS.iloc[:20, :3].mask(rng.random((20, 3)) < 0.25), rng.integers(6, size=20)
    fit = ggm(data=rows, freq_weights=n, missing="impute", seed=0)
    expected = ggm(data=rows.loc[rows.index.repeat(n)], missing="impute", seed=0)
    assert fit.nobs == expected.nobs
    error = np.hypot(fit.inclusion_mcse, expected.inclusion_mcse)
    assert ((fit.inclusion - expected.inclusion).abs() <= 4 * error + 1e-6).all()
    assert np.allclose(fit.covariance, expected.covariance, rtol=0.03)


def changed(table, row, column, value):
    table = table.copy()
    table.iloc[row, column] = value
    return table


MATRIX = {"cov": MARKS.cov(), "nobs": 88}
REFUSED = [
    (cgm, GIVEN | {"data": ROWS}, "not both"),
    (cgm, GIVEN | {"counts": None}, "together"),
    (cgm, GIVEN | {"cov": None}, "together"),
    (cgm, GIVEN | {"counts": COUNTS.to_numpy()}, "Series indexed by cell"),
    (cgm, GIVEN | {"counts": COUNTS.unstack()}, "stack"),
    (cgm, GIVEN | {"counts": COUNTS.rename_axis([None, None])}, "rename_axis"),
    (cgm, GIVEN | {"counts": COUNTS / 2}, "whole numbers"),
    (cgm, GIVEN | {"counts": COUNTS * 0}, "at least 3"),
    (cgm, GIVEN | {"counts": COUNTS.rename({"no": "Total"})}, "margin"),
    (cgm, GIVEN | {"counts": pd.concat([COUNTS, COUNTS])}, "twice"),
    (cgm, GIVEN | {"counts": COUNTS.iloc[1:]}, "'no, 1', which `counts` lacks"),
    (cgm, GIVEN | {"counts": COUNTS + 1}, "in `cov` is blank for 'no, 1, w'"),
    (cgm, GIVEN | {"means": MEANS.iloc[1:]}, "no row for 'no, 1'"),
    (cgm, GIVEN | {"means": changed(MEANS, 0, 1, np.nan)}, "'x' in `means` is blank"),
    (cgm, GIVEN | {"means": changed(MEANS, 0, 1, np.inf)}, "infinite"),
    (cgm, GIVEN | {"means": MEANS.astype(str)}, "numeric"),
    (cgm, GIVEN | {"means": MEANS.reset_index()}, "indexed by 'A', 'C'"),
    (cgm, GIVEN | {"cov": ROWS[list(MEANS)].cov()}, "pooled"),
    (cgm, GIVEN | {"cov": COV.drop(columns="x")}, "no column 'x'"),
    (cgm, GIVEN | {"cov": changed(COV, -1, 0, 0.123)}, "'yes, 2', cov is not symmetric"),
    (cgm, GIVEN | {"cov": changed(COV, -1, -1, 1e-6)}, "not positive definite"),
    (cgm, GIVEN | {"cov": changed(COV, -1, -1, -1)}, "negative variance"),
    (cgm, summaries(ROWS.assign(k=2.0)), "'k' is constant"),
    (cgm, summaries(ROWS.assign(k=ROWS.x + ROWS.y)), "collinear"),
    (cgm, GIVEN | {"formula": "~ A*exp(x)"}, "computed from summaries"),
    (ggm, {"data": MARKS, "means": MARKS.mean()}, "goes with `cov`"),
    (ggm, MATRIX | {"means": MARKS.mean().to_numpy()}, "labelled"),
    (ggm, MATRIX | {"means": MARKS.mean().iloc[1:]}, "no value for 'mechanics'"),
    (ggm, MATRIX | {"means": MARKS}, "one value"),
    (ggm, MATRIX | {"means": MARKS.mean() * np.nan}, "blank"),
    (ggm, MATRIX | {"freq_weights": "n"}, "go with `data`"),
    (ggm, {"data": MARKS, "freq_weights": np.full(88, 0.5)}, "whole number"),
    (ggm, {"data": MARKS, "freq_weights": np.zeros(88)}, "at least 3"),
    (ggm, {"data": MARKS, "freq_weights": "n"}, "not a column"),
    (ggm, {"data": MARKS, "freq_weights": [None] + [1] * 87, "missing": "impute"}, "blank"),
]


@pytest.mark.parametrize(("function", "options", "message"), REFUSED, ids=[r[2] for r in REFUSED])
def test_refusals(function, options, message):
    with pytest.raises((DataError, FormulaError), match=message):
        function(**options, **BRIEF)


def from_partial_correlations(upper, q):
    precision, names = np.eye(q), [f"x{at + 1}" for at in range(q)]
    for (i, j), rho in zip(itertools.combinations(range(q), 2), upper, strict=True):
        precision[i, j] = precision[j, i] = -rho
    return pd.DataFrame(np.linalg.inv(precision), names, names)


def test_odonnells_swimming_judges():
    """Table 3.19, whose percentages are up to 0.11 too high, and the edges that the text names."""
    upper = [0.0995, 0.1624, 0.2938, 0.3022, 0.2417, 0.0634, 0.2513, 0.38, 0.1258, 0.1011]
    printed = np.array([42.89, 56.17, 92.13, 95.63, 83.12, 36.97, 84.99, 97.11, 49.8, 38.74]) / 100
    fit = ggm(cov=from_partial_correlations(upper, 5), nobs=40, seed=0)
    assert fit.inclusion.to_numpy() == pytest.approx(printed - 0.05, abs=0.08)
    assert set(fit.inclusion.nlargest(5).index) == {"x1:x4", "x1:x5", "x2:x3", "x2:x5", "x3:x4"}


@pytest.mark.calibration
@pytest.mark.parametrize("rows", [30, 100])
def test_odonnells_sixth_simulation(rows):
    """Table 3.9. The number of rows is not printed, so only its graph can be reproduced."""
    upper = [-83, 372, -554, 360, -211, -415, 11, -43, 27, 444, 131, -540, -116, -133, 108]
    printed = [24.54, 99.97, 99.92, 99.62, 31.08, 99.65, 20.59, 25.95, 19.83, 99.74, 19.7, 100]
    printed += [22.4, 24.45, 16.34]
    fit = ggm(cov=from_partial_correlations(np.array(upper) / 1000, 6), nobs=rows, seed=0)
    assert list(fit.inclusion > 0.5) == [share > 50 for share in printed]
