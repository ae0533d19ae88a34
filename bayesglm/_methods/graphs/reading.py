"""Reading rows of data, or a covariance matrix."""

import math
from typing import Any

import numpy as np
import pandas as pd

from bayesglm import _limits
from bayesglm._core.formula.design import evaluate_variables
from bayesglm._core.formula.expressions import Variable
from bayesglm._core.formula.parser import Formula
from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.sources import Sources
from bayesglm._errors import DataError, DataWarning, FormulaError, Notes, check_count, listing
from bayesglm._methods.graphs.observations import SINGULAR, CodedRows, GraphData, cross_products
from bayesglm._methods.graphs.warnings import check_derived, check_rank


def read_rows(
    vertices: Formula, sources: Sources, missing: str, notes: Notes, mixed: bool
) -> GraphData:
    _check_enough(variables := list(vertices.predictors))
    encoder, read = evaluate_variables(vertices, sources, {}, missing, notes)
    values, index, complete = read.values, read.index, read.complete
    if (count := int(complete.sum())) < 3:
        raise DataError(f"A graph needs at least 3 complete rows, not {count}.")
    codings = {variable: coding for variable, coding in encoder.codings.items() if coding}
    if codings and not mixed:
        raise DataError(
            f"ggm is for continuous variables, and {listing(v.label for v in codings)} is not "
            f"numeric. Use cgm, or leave it out: '~ (. - {next(iter(codings)).source})^2'."
        )
    variables = [v for v in variables if v not in codings or len(codings[v].levels) > 1]
    codings = {variable: codings[variable] for variable in variables if variable in codings}
    _check_enough(variables)
    cells = math.prod(len(coding.levels) for coding in codings.values())
    if cells > _limits.MIXED_CELLS:
        raise DataError(
            f"The levels of {listing(v.label for v in codings)} make {cells:,} cells, and the "
            f"limit is {_limits.MIXED_CELLS:,}. Merge levels, or use fewer discrete variables."
        )
    raw = [_continuous(values[v], v, mixed, notes) for v in variables if v not in codings]
    numbers = np.array(raw).reshape(len(raw), count).T
    if mixed and cells * math.comb(len(raw) + 2, 2) ** 2 > _limits.MIXED_MOMENTS:
        raise DataError(
            f"{len(raw)} continuous variables in {cells:,} cells are too many for cgm. Use fewer "
            "of either, or ggm within each cell."
        )
    centre = numbers.mean(axis=0)
    # Dividing by the range first keeps the squares of very small or large values finite.
    spread = np.ptp(numbers, axis=0)
    scale = spread * ((numbers - centre) / spread).std(axis=0, ddof=1)
    codes = [coding.codes(values[v], v.label, index[complete]) for v, coding in codings.items()]
    check_derived(dict(zip(codings, codes, strict=True)), count, notes)
    levels = np.array(codes, int).reshape(len(codes), count).T
    rows = CodedRows(index[complete], levels, (numbers - centre) / scale)
    products = cross_products(rows.cells(codings), rows.values, cells)
    found = GraphData(
        variables=variables,
        codings=codings,
        centre=centre,
        scale=scale,
        products=products,
        rows=rows,
        encoder=encoder,
        dropped=len(index) - count,
    )
    check_rank(found, notes)
    return found


def _check_enough(variables: list[Variable]) -> None:
    if len(variables) < 2:
        raise FormulaError(f"A graph needs at least two variables, not {len(variables)}.")


def _continuous(value: Any, variable: Variable, mixed: bool, notes: Notes) -> np.ndarray:
    if isinstance(value, pd.DataFrame):
        raise FormulaError(f"{variable.label} has several columns, and a vertex must have one.")
    numbers = columns.as_numbers(value, repr(variable.label))
    if np.abs(numbers).max() > _limits.VALUE:
        raise DataError(f"{variable.label!r} has values too large to square. Rescale it.")
    if np.ptp(numbers) <= 1e-14 * np.abs(numbers).max():
        raise DataError(f"{variable.label!r} is constant. Leave it out of the formula.")
    if mixed and len(numbers) > 15 and (distinct := len(np.unique(numbers))) <= 3:
        notes.warn(
            DataWarning,
            f"{variable.label!r} has only {distinct} values, yet is treated as continuous. If they "
            f"are categories, write factor({variable.source}) or give it a category dtype.",
        )
    return numbers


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
    _check_enough(variables := list(vertices.predictors))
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
