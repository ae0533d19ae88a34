"""Checks of a table's counts, and of rows or columns that would be counted wrongly."""

import re

import numpy as np
import pandas as pd
from pandas.api import types

from bayesglm._core.contingency.factors import Factors
from bayesglm._core.contingency.variables import Data
from bayesglm._core.formula.expressions import Variable
from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.sources import Sources
from bayesglm._errors import DataError, DataWarning, Notes, rows_text

_COUNT_NAME = re.compile(r"(?i)(counts?|freq|frequency|n|number|cases|total)")
_TOTAL = re.compile(r"(?i:(grand |sub-?)?totals?|\(all\))|All|ALL|Sum")
_MOST_PEOPLE = 1e15
_LABEL_TYPES = ("string", "categorical", "mixed-integer")


def names_a_total(level: object) -> bool:
    return bool(_TOTAL.fullmatch(str(level).strip()))


def check_counts(response: pd.Series, remedy: str = "") -> None:
    count = response.to_numpy()
    faults = {
        "negative": count < 0,
        "not a whole number": ~np.isclose(count, count.round(), 0, 1e-8, equal_nan=True),
        f"above {_MOST_PEOPLE:.0e}": count > _MOST_PEOPLE,
    }
    for fault, rows in faults.items():
        if rows.any():
            raise DataError(
                f"The count {response.name!r} is {fault} in {rows_text(response.index[rows])}. "
                f"A table holds numbers of people{remedy}."
            )


def count_people(
    data: Data, factors: Factors, codes: np.ndarray, sources: Sources, notes: Notes, remedy: str
) -> np.ndarray:
    """The people in each row: its checked count, or one if the formula names no counts."""
    if data.counts is None:
        _check_for_forgotten_counts(factors, sources, notes)
        return np.ones(len(codes))
    check_counts(data.counts, remedy)
    _check_for_margins(data.counts.to_numpy(), factors, codes, sources)
    return data.counts.to_numpy().round()


def _check_for_margins(
    count: np.ndarray, factors: Factors, codes: np.ndarray, sources: Sources
) -> None:
    """Refuse a factor's level that is named like a total.

    A level "all", or one in a column that is no factor, is refused only if its count is the rest's.
    """
    coded = zip(factors.dimensions, codes.T, strict=True)
    classes = [(own.label, own.coding.levels, column) for own, column in coded]
    for name, values in [] if sources.frame is None else sources.frame.items():
        if columns.is_text(values) and types.infer_dtype(values) in _LABEL_TYPES:
            classes.append((name, *pd.factorize(values)[::-1]))
    for number, (name, levels, column) in enumerate(classes):
        for position, level in enumerate(levels):
            plain = _TOTAL.fullmatch(text := str(level).strip())
            if not (plain or text.casefold() in ("all", "sum")):
                continue
            inside, outside = (np.nansum(count[(column == position) == side]) for side in (1, 0))
            if (plain and number < len(factors.labels)) or inside == outside > 20 * (not plain):
                raise DataError(
                    f"{name!r} has the level {level!r}, which looks like a margin and would count "
                    "people twice. Remove those rows, or rename it if it is a real level."
                )


def _check_for_forgotten_counts(factors: Factors, sources: Sources, notes: Notes) -> None:
    """Warn of a column that is named like counts, or whose neighbours list a table's cells."""
    if sources.frame is None:
        return
    used = {name for variable in factors.variables for name in variable.inputs}
    for name, (position, *_) in sources.positions.items():
        values, named = sources.frame.iloc[:, position], _COUNT_NAME.fullmatch(name.strip())
        if not columns.is_numeric(values) or (name in used and not named):
            continue
        numbers = values.dropna().to_numpy(float)
        if not (len(numbers) and 0 <= numbers.min() <= numbers.max() - 1 < np.inf):
            continue
        row_numbers = (np.diff(numbers) == 1).all()
        like_counts = (numbers % 1 == 0).all() and numbers.max() > 1
        if like_counts and (named or (not row_numbers and _lists_cells(sources.frame, position))):
            notes.warn(
                DataWarning,
                f"Each row is counted as one person, but {name!r} looks like a column of counts. "
                f"If the data are a table, write '{Variable.named(name).source} ~ ...'.",
            )
            return


def _lists_cells(frame: pd.DataFrame, without: int) -> bool:
    """Whether the other columns give most combinations of their levels, each just once."""
    cell, cells = np.zeros(len(frame), int), 1
    for position in set(range(frame.shape[1])) - {without}:
        codes, levels = pd.factorize(frame.iloc[:, position].astype(str), use_na_sentinel=False)
        cell, cells = cell * len(levels) + codes, cells * len(levels)
        if cells > 3 * len(frame) or len(levels) == len(frame) > 2 < frame.shape[1]:
            return False
    return len(np.unique(cell)) == len(frame)
