"""Reading a covariance matrix, with or without its means."""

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


def read_covariance(vertices: Formula, sources: Sources, nobs: Any, notes: Notes) -> GraphData:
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
    correlation = matrix / scale / scale[:, None]
    if (gap := np.abs(correlation - correlation.T)).max() > 1e-6:
        i, j = np.unravel_index(gap.argmax(), gap.shape)
        raise DataError(
            f"cov is not symmetric: for {names[i]!r} and {names[j]!r} it has both "
            f"{matrix[j, i]:g} and {matrix[i, j]:g}."
        )
    if (least := np.linalg.eigvalsh(correlation)[0]) < -SINGULAR:
        raise DataError(
            f"cov is not positive definite: as correlations, it has the eigenvalue {least:.3g}. "
            "No data have these covariances. Look for a slip, rounding or pairwise deletion."
        )
    products = np.zeros((1, len(names) + 1, len(names) + 1))
    products[0, 0, 0], products[0, 1:, 1:] = count, (count - 1) * (correlation + correlation.T) / 2
    centre = np.zeros(len(names))
    found = GraphData(
        variables=variables, codings={}, centre=centre, scale=scale, products=products
    )
    check_rank(found, notes)
    return found
