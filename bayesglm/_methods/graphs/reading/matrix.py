"""Reading a covariance matrix, with or without its means."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.formula.parser import Formula
from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.sources import Sources
from bayesglm._errors import DataError, FormulaError, Notes, check_count, listing
from bayesglm._methods.graphs.observations import SINGULAR, GraphData
from bayesglm._methods.graphs.reading.rows import check_enough
from bayesglm._methods.graphs.warnings import check_rank


def labelled_matrix(cov: Any, data: Any) -> pd.DataFrame:
    """`cov` with its rows in the order of its columns."""
    if data is not None:
        raise DataError("Pass `data` or `cov`, not both.")
    if not isinstance(cov, pd.DataFrame):
        raise DataError(
            f"cov must be a labelled data frame, not a {type(cov).__name__}: "
            "pandas.DataFrame(matrix, index=names, columns=names)."
        )
    if cov.shape[0] != cov.shape[1]:
        raise DataError(
            f"cov must be square, not {cov.shape[0]:,} by {cov.shape[1]:,}. Rows of data go in "
            "`data`, and a column of names belongs in the index."
        )
    if not cov.columns.is_unique:
        raise DataError(f"cov repeats the name {listing(cov.columns[cov.columns.duplicated()])}.")
    if set(cov.index) == set(cov.columns):
        return cov.loc[cov.columns]
    if not cov.index.equals(pd.RangeIndex(len(cov))):
        odd = listing(name for name in cov.index if name not in cov.columns)
        raise DataError(f"cov's rows and columns must have the same names; rows have {odd}.")
    return cov


def read_covariance(
    vertices: Formula, sources: Sources, nobs: Any, means: Any, notes: Notes
) -> GraphData:
    """The matrix is taken to have the divisor nobs − 1."""
    check_enough(variables := list(vertices.predictors))
    if nobs is None:
        raise DataError("cov needs nobs, the number of rows that it was computed from.")
    count = check_count("nobs", nobs, 3)
    if made := [variable.label for variable in variables if variable.column is None]:
        raise FormulaError(f"{listing(made)} cannot be computed from cov. Pass `data` instead.")
    names = [str(variable.column) for variable in variables]
    places = [sources.positions[name][0] for name in names]
    parts = [sources.column(name).iloc[places] for name in names]
    if blank := [name for name, part in zip(names, parts, strict=True) if part.isna().any()]:
        raise DataError(f"cov has missing values in {listing(blank)}. Fill in both triangles.")
    matrix = np.array([columns.as_numbers(columns.plain(part), "cov") for part in parts])
    if not np.isfinite(matrix).all():
        raise DataError("cov has infinite values.")
    if flat := [name for name, v in zip(names, matrix.diagonal(), strict=True) if v <= 0]:
        raise DataError(f"cov's variances must be positive, and that of {listing(flat)} is not.")
    scale = np.sqrt(matrix.diagonal())
    correlation = checked_correlation(matrix, scale, names, "cov", SINGULAR)
    products = np.zeros((1, len(names) + 1, len(names) + 1))
    products[0, 0, 0], products[0, 1:, 1:] = count, (count - 1) * correlation
    centre = np.zeros(len(names)) if means is None else _read_means(means, names)
    found = GraphData(
        variables=variables,
        codings={},
        centre=centre,
        scale=scale,
        products=products,
        given_means=means is not None,
    )
    check_rank(found, notes)
    return found


def checked_correlation(
    matrix: np.ndarray, scale: np.ndarray, names: list[Any], what: str, tolerance: float
) -> np.ndarray:
    """Symmetric, and with no eigenvalue further below zero than the `tolerance`."""
    correlation = matrix / scale / scale[:, None]
    if (gap := np.abs(correlation - correlation.T)).max() > 1e-6:
        i, j = np.unravel_index(gap.argmax(), gap.shape)
        raise DataError(
            f"{what} is not symmetric: for {names[i]!r} and {names[j]!r} it has both "
            f"{matrix[j, i]:g} and {matrix[i, j]:g}."
        )
    if (least := np.linalg.eigvalsh(correlation)[0]) < -tolerance:
        raise DataError(
            f"{what} is not positive definite: as correlations, it has the eigenvalue {least:.3g}. "
            "No data have these covariances. Look for a slip, rounding or pairwise deletion."
        )
    return (correlation + correlation.T) / 2


def _read_means(means: Any, names: list[str]) -> np.ndarray:
    if not isinstance(means, pd.Series | pd.DataFrame | Mapping):
        raise DataError(
            f"means must be labelled like cov, and not a {type(means).__name__}: "
            "pandas.Series(means, index=names)."
        )
    if isinstance(means, pd.DataFrame) and means.shape[1] == 1:
        means = means.iloc[:, 0]
    sources = Sources(means, {}, "means")
    if absent := [name for name in names if name not in sources]:
        raise DataError(f"means has no value for {listing(absent)}.")
    parts = [sources.column(name) for name in names]
    if len(parts[0]) != 1:
        raise DataError("means must have one value for each variable. For groups, use cgm.")
    if blank := [name for name, part in zip(names, parts, strict=True) if part.isna().any()]:
        raise DataError(f"means is blank for {listing(blank)}.")
    centre = np.concatenate([columns.as_numbers(columns.plain(part), "means") for part in parts])
    if not np.isfinite(centre).all():
        raise DataError("means has infinite values.")
    return centre
