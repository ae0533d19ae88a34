"""Reading rows of data."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesglm import _limits
from bayesglm._core.formula.coding import Coding
from bayesglm._core.formula.completion import CompleteCases
from bayesglm._core.formula.design import Encoder, evaluate_variables
from bayesglm._core.formula.evaluation import take_rows
from bayesglm._core.formula.expressions import Variable
from bayesglm._core.formula.parser import Formula
from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.semantics.levels import as_factor
from bayesglm._core.formula.sources import Sources
from bayesglm._core.response.reading import is_no_count
from bayesglm._errors import (
    DataError,
    DataWarning,
    FormulaError,
    Notes,
    listing,
    rows_text,
)
from bayesglm._methods.graphs.observations import CodedRows, GraphData, cross_products
from bayesglm._methods.graphs.reading.incomplete import check_overlap, evaluate_apart
from bayesglm._methods.graphs.warnings import check_derived, check_rank

_FEWEST_ROWS = 3
_MOST_OBSERVATIONS = 10**15


def read_rows(
    vertices: Formula,
    sources: Sources,
    extras: Mapping[str, Any],
    missing: str,
    notes: Notes,
    mixed: bool,
) -> GraphData:
    """`extras` may have `freq_weights`."""
    check_enough(list(vertices.predictors))
    if missing == "impute":
        encoder, read = evaluate_apart(vertices, sources, extras, notes)
    else:
        remedy = "" if mixed else "To use those rows, pass missing='impute'."
        encoder, read = evaluate_variables(vertices, sources, extras, missing, notes, remedy)
    dropped = int((~read.complete).sum())
    if "freq_weights" in read.extras:
        encoder, read = _counted(encoder, read, notes)
    frequency, index = read.extras.get("freq_weights"), read.index[read.complete]
    weights = np.ones(len(index)) if frequency is None else frequency
    check_total(weights.sum())
    codings = {variable: coding for variable, coding in encoder.codings.items() if coding}
    if codings and not mixed:
        raise DataError(
            f"ggm is for continuous variables, and {listing(v.label for v in codings)} is not "
            f"numeric. Use cgm, or leave it out: '~ (. - {next(iter(codings)).source})^2'."
        )
    variables, codings, levels = read_levels(encoder, read, weights, notes)
    continuous = [variable for variable in variables if variable not in codings]
    raw = [_continuous(read.values[v], v, weights, mixed, notes) for v in continuous]
    numbers = np.array(raw).reshape(len(raw), len(index)).T
    centre, scale = _standardisation(numbers, frequency)
    rows = CodedRows(index, levels, (numbers - centre) / scale, frequency)
    cells = math.prod(len(coding.levels) for coding in codings.values())
    if mixed:
        check_moments(len(continuous), cells)
    found = GraphData(
        variables=variables,
        codings=codings,
        centre=centre,
        scale=scale,
        products=cross_products(rows.cells(codings), np.nan_to_num(rows.values), cells, frequency),
        rows=rows,
        encoder=encoder,
        dropped=dropped,
    )
    (check_overlap if found.blanks else check_rank)(found, notes)
    return found


def read_levels(
    encoder: Encoder, read: CompleteCases, weights: np.ndarray, notes: Notes
) -> tuple[list[Variable], dict[Variable, Coding], np.ndarray]:
    """The variables that are not factors of one level, the factors, and each row's levels."""
    factors = {variable: coding for variable, coding in encoder.codings.items() if coding}
    codings = {variable: coding for variable, coding in factors.items() if len(coding.levels) > 1}
    variables = [v for v in encoder.formula.predictors if v in codings or v not in factors]
    codings = {variable: codings[variable] for variable in variables if variable in codings}
    check_enough(variables)
    cells = math.prod(len(coding.levels) for coding in codings.values())
    if cells > _limits.MIXED_CELLS:
        raise DataError(
            f"The levels of {listing(v.label for v in codings)} make {cells:,} cells, and the "
            f"limit is {_limits.MIXED_CELLS:,}. Merge levels, or use fewer discrete variables."
        )
    index = read.index[read.complete]
    codes = [coding.codes(read.values[v], v.label, index) for v, coding in codings.items()]
    check_derived(dict(zip(codings, codes, strict=True)), weights, notes)
    return variables, codings, np.array(codes, int).reshape(len(codes), len(index)).T


def check_moments(continuous: int, cells: int) -> None:
    if cells * math.comb(continuous + 2, 2) ** 2 > _limits.MIXED_MOMENTS:
        raise DataError(
            f"{continuous} continuous variables in {cells:,} cells are too many for cgm. Use fewer "
            "of either, or ggm within each cell."
        )


def check_enough(variables: list[Variable]) -> None:
    if len(variables) < 2:
        raise FormulaError(f"A graph needs at least two variables, not {len(variables)}.")


def check_total(count: float) -> None:
    if count < _FEWEST_ROWS:
        raise DataError(f"A graph needs at least {_FEWEST_ROWS} complete rows, not {count:.0f}.")
    if count > _MOST_OBSERVATIONS:
        raise DataError(
            f"The counts sum to {count:.3g}, and the limit is {_MOST_OBSERVATIONS:.0e}."
        )


def _counted(encoder: Encoder, read: CompleteCases, notes: Notes) -> tuple[Encoder, CompleteCases]:
    """Without the rows of no frequency, or the levels that only those have."""
    frequency = read.extras["freq_weights"]
    if (bad := is_no_count(frequency)).any():
        where = rows_text(read.index[read.complete][bad])
        raise DataError(
            f"`freq_weights` must be a whole number of at least zero, unlike in {where}."
        )
    check_total(frequency.sum())
    kept, complete = frequency > 0.5, read.complete.copy()
    complete[complete] = kept
    values = {variable: take_rows(value, kept) for variable, value in read.values.items()}
    codings = {
        v: coding and Coding.learn(as_factor(values[v]), v.label, notes)
        for v, coding in encoder.codings.items()
    }
    extras = {"freq_weights": np.rint(frequency[kept])}
    read = replace(read, complete=complete, values=values, extras=extras)
    return replace(encoder, codings=codings), read


def _standardisation(
    numbers: np.ndarray, frequency: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and sd of each column's known values. They fix the prior, so no draw enters them."""
    known = ~np.isnan(numbers)
    # Dividing by the range first keeps the squares of very small or large values finite.
    spread = np.nanmax(numbers, axis=0) - np.nanmin(numbers, axis=0)
    if frequency is None and known.all():
        centre = numbers.mean(axis=0)
        return centre, spread * ((numbers - centre) / spread).std(axis=0, ddof=1)
    weights = known * (1 if frequency is None else frequency[:, None])
    centre = np.nansum(weights * numbers, axis=0) / weights.sum(axis=0)
    squares = np.nansum(weights * ((numbers - centre) / spread) ** 2, axis=0)
    return centre, spread * np.sqrt(squares / (weights.sum(axis=0) - 1))


def _continuous(
    value: Any, variable: Variable, weights: np.ndarray, mixed: bool, notes: Notes
) -> np.ndarray:
    if isinstance(value, pd.DataFrame):
        raise FormulaError(f"{variable.label} has several columns, and a vertex must have one.")
    numbers = columns.as_numbers(value, repr(variable.label))
    known, count = numbers[~np.isnan(numbers)], weights[~np.isnan(numbers)].sum()
    if count < _FEWEST_ROWS:
        raise DataError(
            f"{variable.label!r} has a value in only {count:.0f} of the rows, and needs at least "
            f"{_FEWEST_ROWS}. Leave it out of the formula."
        )
    if np.abs(known).max() > _limits.VALUE:
        raise DataError(f"{variable.label!r} has values too large to square. Rescale it.")
    if np.ptp(known) <= 1e-14 * np.abs(known).max():
        raise DataError(f"{variable.label!r} is constant. Leave it out of the formula.")
    if mixed and count > 15 and (distinct := len(np.unique(known))) <= 3:
        notes.warn(
            DataWarning,
            f"{variable.label!r} has only {distinct} values, yet is treated as continuous. If they "
            f"are categories, write factor({variable.source}) or give it a category dtype.",
        )
    return numbers
