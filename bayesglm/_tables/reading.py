"""From a formula and data to a checked table."""

import itertools
import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayesglm._errors import DataError, DataWarning, FormulaError, Notes, listing, rows_text
from bayesglm._formula import columns
from bayesglm._formula.design import read_formula
from bayesglm._formula.expressions import Variable
from bayesglm._formula.parser import Formula
from bayesglm._formula.sources import Sources
from bayesglm._tables.factors import BLANK, Factors, indicated_column, read_factors
from bayesglm._tables.table import (
    CENSORED,
    EXACT,
    UNSEEN,
    ZERO,
    Records,
    Table,
    read_marks,
    tabulate,
)

_COUNT_NAME = re.compile(r"(?i)(counts?|freq|frequency|n|number|cases|total)")
_TOTAL = re.compile(r"(?i:(grand |sub-?)?totals?|\(all\))|All|ALL|Sum")
_MOST_PEOPLE = 1e15


def read_table(
    text: str, sources: Sources, cells: dict[str, Any], missing: Any, coding: str, notes: Notes
) -> tuple[Formula, Table]:
    """`cells` has the arguments censored, unseen and zeros."""
    formula = _read_formula(text, sources, cells, missing)
    factors, codes, response, index = read_factors(formula, sources, coding, missing, notes)
    if response is None:
        _check_for_forgotten_counts(factors, sources, notes)
    else:
        _check_counts(response)
        _check_for_margins(response.to_numpy(), factors, codes, sources)
    if missing is True:
        _check_for_unnamed_indicators(factors, codes, notes)
    count = np.ones(len(index)) if response is None else response.to_numpy().round()
    marks = {
        status: read_marks(cells[argument], argument, factors, sources, index)
        for status, argument in ((CENSORED, "censored"), (UNSEEN, "unseen"), (ZERO, "zeros"))
    }
    used = _rows_to_use(factors, Records(codes, count, index), missing, notes)
    marks = {status: (rows[used], chosen) for status, (rows, chosen) in marks.items()}
    records = Records(codes[used], count[used], index[used])
    table = tabulate(factors, records, marks, missing, float(np.nansum(count[~used])))
    if not table.unit_counts[table.counted].any():
        raise DataError("The table has no one in it, apart from any censored cells.")
    _check_for_omitted_unseen(table, notes)
    return formula, table


def _read_formula(text: str, sources: Sources, cells: dict[str, Any], missing: Any) -> Formula:
    def is_indicator(variable: Variable) -> bool:
        name = indicated_column(variable, sources)
        if name is None or (missing is not True and variable.column in sources):
            return False
        if missing is not True:
            raise FormulaError(
                f"{variable.label} says whether {name!r} was answered, so it needs missing=True."
            )
        sources.require(name)
        return True

    formula = read_formula(text, sources, cells, is_indicator)
    if formula.random or formula.offsets or not formula.intercept:
        raise FormulaError(
            f"{text!r}: a table's model has an intercept, and no offset or random effect. "
            "For rates, use glm(family='poisson')."
        )
    if not formula.terms:
        raise FormulaError(f"{text!r} names no factor. Write it as in 'count ~ A*B' or '~ A*B'.")
    return formula.hierarchical()


def _check_counts(response: pd.Series) -> None:
    count = response.to_numpy()
    faults = {
        "negative": count < 0,
        "not a whole number": np.abs(count - count.round()) > 1e-8,
        f"above {_MOST_PEOPLE:.0e}": count > _MOST_PEOPLE,
    }
    for fault, rows in faults.items():
        if rows.any():
            raise DataError(
                f"The count {response.name!r} is {fault} in {rows_text(response.index[rows])}. "
                "A table holds numbers of people; leave a count blank if the cell is unseen."
            )


def _check_for_margins(
    count: np.ndarray, factors: Factors, codes: np.ndarray, sources: Sources
) -> None:
    """A level named like a total is refused; in other columns, or as "all", only if it adds up."""
    classes = [
        (d.label, d.coding.levels, c) for d, c in zip(factors.dimensions, codes.T, strict=True)
    ]
    for name, values in [] if sources.frame is None else sources.frame.items():
        if columns.is_text(values) and types.infer_dtype(values) in (
            "string",
            "categorical",
            "mixed-integer",
        ):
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
    """A column of counts has such a name, or stands beside a near-complete set of cells."""
    if sources.frame is None:
        return
    used = {name for dimension in factors.dimensions for name in dimension.inputs}
    for name, (position, *_) in sources.positions.items():
        values, named = sources.frame.iloc[:, position], _COUNT_NAME.fullmatch(name.strip())
        if not columns.is_numeric(values) or (name in used and not named):
            continue
        numbers = values.dropna().to_numpy(float)
        if not (len(numbers) and 0 <= numbers.min() <= numbers.max() - 1 < np.inf):
            continue
        row_numbers = (np.diff(numbers) == 1).all()
        if (
            (numbers % 1 == 0).all()
            and numbers.max() > 1
            and (named or (not row_numbers and _lists_cells(sources.frame, position)))
        ):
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


def _check_for_unnamed_indicators(factors: Factors, codes: np.ndarray, notes: Notes) -> None:
    for place, other in itertools.permutations(range(len(factors.labels)), 2):
        blank, column = codes[:, place] == BLANK, codes[:, other]
        alike = (column == blank).all() or (column == ~blank).all()
        if alike and blank.any() and place not in factors.indicator_of:
            notes.warn(
                DataWarning,
                f"{factors.labels[other]!r} says whether {factors.labels[place]!r} is blank, but "
                f"is taken as an ordinary factor. Write R({factors.labels[place]}) in its place.",
            )


def _rows_to_use(factors: Factors, records: Records, missing: Any, notes: Notes) -> np.ndarray:
    blank = records.codes == BLANK
    partial = blank.any(axis=1)
    if missing in (True, "mar") or not partial.any():
        return np.ones(len(partial), bool)
    names = listing(np.array(factors.labels)[blank.any(axis=0)].tolist())
    if missing != "drop":
        raise DataError(
            f"Levels of {names} are blank in {records.where(partial)}. Pass missing='drop' to "
            "leave those people out, missing='mar' if answers are missing at random, or "
            "missing=True to model the non-response."
        )
    people = f"{np.nansum(records.count[partial]):,.0f} of {np.nansum(records.count):,.0f} people"
    notes.warn(DataWarning, f"Dropped {people}, for all models, for blank levels of {names}.")
    return ~partial


def list_places(table: Table) -> list[int]:
    """The lists: factors of two levels, in one of which every unseen cell lies."""
    unseen = table.factors.grid[table.status == UNSEEN]
    same = (unseen == unseen[:1]).all(axis=0) & (table.factors.sizes == 2)
    return np.flatnonzero(same & bool(len(unseen))).tolist()


def _check_for_omitted_unseen(table: Table, notes: Notes) -> None:
    if len(lists := list_places(table)) < 2:
        return
    grid = table.factors.grid[:, lists]
    on_no_list = (grid == grid[table.status == UNSEEN][0]).all(axis=1)
    if (omitted := on_no_list & (table.status == EXACT) & (table.count == 0)).any():
        notes.warn(
            DataWarning,
            f"The cell {table.factors.cell_text(np.flatnonzero(omitted))} is on no list, yet it "
            "counts as 0 and not as unseen. Give it a blank count, or name the lists in `unseen`.",
        )
