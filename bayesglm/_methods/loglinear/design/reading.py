"""From a formula and data to a checked table."""

import itertools
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.contingency.counts import count_people
from bayesglm._core.contingency.derived import DerivedValues
from bayesglm._core.contingency.factors import BLANK, Factors
from bayesglm._core.contingency.marks import as_patterns, read_marks
from bayesglm._core.contingency.reading import read_factors
from bayesglm._core.contingency.roles import assign_roles
from bayesglm._core.contingency.variables import Data, indicated_column
from bayesglm._core.formula.design import read_formula
from bayesglm._core.formula.expressions import Variable
from bayesglm._core.formula.parser import Formula
from bayesglm._core.formula.sources import Sources
from bayesglm._errors import DataError, DataWarning, FormulaError, Notes, listing
from bayesglm._methods.loglinear.design.table import EXACT, ObservedTable, Records, tabulate


def read_table(
    text: str, sources: Sources, cells: dict[str, Any], missing: Any, coding: str, notes: Notes
) -> tuple[Formula, ObservedTable]:
    """`cells` has the arguments censored, unseen and zeros."""
    written = _read_formula(text, sources, cells, missing)
    formula = written.hierarchical()
    patterns = [pattern for value in cells.values() for pattern in as_patterns(value) or []]
    none_impossible = cells["zeros"] is not None and as_patterns(cells["zeros"]) == []
    data = Data.read(formula, sources, missing, notes)
    roles = assign_roles(written, data, patterns, none_impossible)
    order = [*formula.predictors, *roles.factors]
    roles.factors.sort(key=order.index)
    factors, codes = read_factors(data, roles.factors, sources, coding, notes)
    derived = [variable for variable in formula.predictors if variable not in roles.factors]
    at_cells = partial(DerivedValues, roles, factors, codes)
    impossible = at_cells(np.arange(len(factors.grid))).impossible()
    if derived:
        zeros = impossible | _plain_zeros(cells["zeros"], factors, codes, sources, data.index)
        values = at_cells(np.flatnonzero(~zeros))
        factors = Factors(factors.dimensions, [values.describe(v, coding, notes) for v in derived])
    remedy = "; leave a count blank if the cell is unseen"
    count, index = count_people(data, factors, codes, sources, notes, remedy), data.index
    if missing is True:
        _check_for_unnamed_indicators(factors, codes, notes)
    marks = {name: read_marks(own, name, factors, sources, index) for name, own in cells.items()}
    marks["zeros"][1][impossible] = True
    used = _rows_to_use(factors, Records(codes, count, index), missing, notes)
    marks = {name: (rows[used], chosen) for name, (rows, chosen) in marks.items()}
    records = Records(codes[used], count[used], index[used])
    remarks = tuple(str(remark) for remark in roles.remarks if not remark.doubtful)
    table = tabulate(factors, records, marks, missing, float(np.nansum(count[~used])), remarks)
    if not table.known_counts.any():
        raise DataError("The table has no one in it, apart from any censored cells.")
    at_cells(table.unseen).refuse_inferred()
    _check_for_omitted_unseen(table, notes)
    for remark in roles.remarks:
        if remark.doubtful:
            notes.warn(DataWarning, str(remark))
    return formula, table


def _plain_zeros(
    zeros: Any, factors: Factors, codes: np.ndarray, sources: Sources, index: pd.Index
) -> np.ndarray:
    """Structural zeros that the factors alone name, in which derived variables need no value."""
    if patterns := as_patterns(zeros):
        names = {name for d in factors.dimensions for name in [d.label, *d.aliases]}
        zeros = [pattern for pattern in patterns if names.issuperset(pattern)]
    rows, cells = read_marks(zeros, "zeros", factors, sources, index)
    whole = (codes != BLANK).all(axis=1)
    flagged, others = (codes[whole & side] @ factors.strides for side in (rows, ~rows))
    cells[np.setdiff1d(flagged, others)] = True
    return cells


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
    return formula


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
    partly = blank.any(axis=1)
    if missing in (True, "mar") or not partly.any():
        return np.ones(len(partly), bool)
    names = listing(np.array(factors.labels)[blank.any(axis=0)].tolist())
    if missing != "drop":
        raise DataError(
            f"Levels of {names} are blank in {records.where(partly)}. Pass missing='drop' to "
            "leave those people out, missing='mar' if answers are missing at random, or "
            "missing=True to model the non-response."
        )
    people = f"{np.nansum(records.count[partly]):,.0f} of {np.nansum(records.count):,.0f} people"
    notes.warn(DataWarning, f"Dropped {people}, for all models, for blank levels of {names}.")
    return ~partly


def _check_for_omitted_unseen(table: ObservedTable, notes: Notes) -> None:
    if len(lists := table.lists) < 2:
        return
    grid = table.factors.grid[:, lists]
    on_no_list = (grid == grid[table.unseen[0]]).all(axis=1)
    if (omitted := on_no_list & (table.status == EXACT) & (table.count == 0)).any():
        notes.warn(
            DataWarning,
            f"The cell {table.factors.cell_text(np.flatnonzero(omitted))} is on no list, yet it "
            "counts as 0 and not as unseen. Give it a blank count, or name the lists in `unseen`.",
        )
