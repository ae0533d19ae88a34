"""A complete table of counts, from a formula and data or from a two-way frame."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.contingency.alphas import read_alphas
from bayesglm._core.contingency.counts import check_counts, count_people, names_a_total
from bayesglm._core.contingency.factors import BLANK, Factors
from bayesglm._core.contingency.reading import read_factors
from bayesglm._core.contingency.roles import assign_roles
from bayesglm._core.contingency.variables import Data
from bayesglm._core.formula.design import read_formula
from bayesglm._core.formula.expressions import Variable, hide_quoted, quote, show
from bayesglm._core.formula.parser import Formula, Term
from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.sources import Sources, as_frame
from bayesglm._core.results.summary import label
from bayesglm._errors import (
    DataError,
    DataWarning,
    FormulaError,
    Notes,
    check_choice,
    listing,
    rows_text,
)

_ONE_GROUP = pd.Index(["all"], name="group")


@dataclass(frozen=True)
class LabelledTable:
    """`values` has an axis for each factor, and `levels` has the named levels of each.

    The `warnings`, on how absent rows were read, are given only if the analysis goes ahead.
    """

    values: np.ndarray
    levels: list[pd.Index]
    warnings: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        return [str(own.name) for own in self.levels]

    def arranged(self, *axes: list[int]) -> "LabelledTable":
        """The table with an axis for each list of factors, summed over those in no list."""
        kept = [place for own in axes for place in own]
        rest = [place for place in range(self.values.ndim) if place not in kept]
        levels = [product([self.levels[place] for place in own]) for own in axes]
        values = self.values.transpose(*kept, *rest).reshape(*map(len, levels), -1).sum(axis=-1)
        return replace(self, values=values, levels=levels)

    def warn(self, notes: Notes) -> None:
        for message in self.warnings:
            notes.warn(DataWarning, message)


def product(levels: list[pd.Index]) -> pd.Index:
    """Every combination, with the last changing fastest."""
    if len(levels) == 1:
        return levels[0]
    positions = np.indices([len(own) for own in levels]).reshape(len(levels), -1)
    pairs = zip(levels, positions, strict=True)
    arrays = [own.get_level_values(at)[rows] for own, rows in pairs for at in range(own.nlevels)]
    return pd.MultiIndex.from_arrays(arrays)


def title(levels: pd.Index) -> str:
    return label(tuple(levels.names))


def _parse(text: str, sources: Sources, taken: list[str]) -> Formula:
    """Read a formula of factors alone, in which `.` leaves out the `taken` columns."""
    formula = read_formula(text, sources, dict(zip(taken, taken, strict=True)))
    if formula.random or formula.offsets or not formula.intercept or not formula.terms:
        raise FormulaError(f"{text!r} must name factors only, as in 'count ~ row + column'.")
    return formula


def read_crosstab(
    text: str, sources: Sources, by: Any, missing: str, notes: Notes
) -> LabelledTable:
    names = [] if by is None else [by] if isinstance(by, str) else list(by)
    if by is not None and not (names and all(isinstance(name, str) for name in names)):
        raise DataError(f"`by` must be a column's name or a list of names, not {by!r}.")
    formula = _parse(text, sources, names)
    if not 2 <= len(formula.predictors) <= 3 - bool(names):
        raise FormulaError(
            f"crosstab takes two factors, or three without `by`, and {text!r} has "
            f"{len(formula.predictors)}. For more, use loglin."
        )
    if not names:
        return _read_counts(formula, sources, missing, notes)
    grouping = "~ " + " + ".join(quote(n) if n in sources else n for n in names)
    return _grouped(formula, _parse(grouping, sources, []), sources, missing, notes)


def read_multinomials(text: str, sources: Sources, missing: str, notes: Notes) -> LabelledTable:
    """A row for each group, and a column for each combination of the other factors."""
    sides = re.fullmatch(r"([^|]*~[^|]*)\|([^|~]+)", hide_quoted(text))
    if not sides or sides[1].count("(") != sides[1].count(")"):
        raise FormulaError(f"Write {text!r} as in 'count ~ category | group'.")
    grouping = _parse(f"~ {show(sides[2])}", sources, [])
    taken = [name for variable in grouping.predictors for name in variable.names()]
    counts = _grouped(_parse(show(sides[1]), sources, taken), grouping, sources, missing, notes)
    return counts.arranged([0], list(range(1, len(counts.levels))))


def read_histograms(text: str, sources: Sources, missing: str, notes: Notes) -> LabelledTable:
    """As `read_multinomials`, but a formula with no bar makes one group."""
    if "|" in hide_quoted(text):
        return read_multinomials(text, sources, missing, notes)
    counts = _read_counts(_parse(text, sources, []), sources, missing, notes)
    counts = counts.arranged(list(range(len(counts.levels))))
    return replace(counts, values=counts.values[None], levels=[_ONE_GROUP.copy(), *counts.levels])


def as_rows(counts: Any) -> Any:
    """One histogram as a table of one row. Anything else is left as it is."""
    values = list(counts.values()) if isinstance(counts, Mapping) else counts
    flat = isinstance(values, list | tuple | np.ndarray | pd.Series)
    if not (flat and getattr(values, "ndim", 1) == 1 and all(map(pd.api.types.is_scalar, values))):
        return counts
    series = pd.Series(counts).infer_objects()
    return pd.DataFrame([series.tolist()], _ONE_GROUP.copy(), series.index)


def _grouped(
    formula: Formula, grouping: Formula, sources: Sources, missing: str, notes: Notes
) -> LabelledTable:
    """A table with an axis of groups, then one for each factor."""
    groups, own = grouping.predictors, formula.predictors
    if both := [v.label for v in groups if v in (*own, formula.response)]:
        raise FormulaError(f"{both[0]!r} cannot both form the groups and be counted within them.")
    whole = replace(formula, terms=tuple(Term((variable,)) for variable in (*groups, *own)))
    axes = [[place] for place in range(len(groups), len(groups) + len(own))]
    counts = _read_counts(whole, sources, missing, notes, len(groups))
    counts = counts.arranged(list(range(len(groups))), *axes)
    # Of several factors, only the combinations that occur are groups.
    kept = counts.values.reshape(len(counts.values), -1).any(axis=1) | (len(groups) == 1)
    levels = [counts.levels[0][kept], *counts.levels[1:]]
    return replace(counts, values=counts.values[kept], levels=levels)


def _read_counts(
    formula: Formula, sources: Sources, missing: str, notes: Notes, groups: int = 0
) -> LabelledTable:
    """`groups` is the number of the formula's leading factors that form groups."""
    check_choice("missing", missing, ("raise", "drop"))
    data = Data.read(formula, sources, missing, notes)
    factors, codes = read_factors(data, formula.predictors, sources, "treatment", notes)
    if data.counts is not None:
        _check_known(data.counts.isna())
    count = count_people(data, factors, codes, sources, notes, remedy="")
    if (blank := (codes == BLANK).any(axis=1)).any():
        names = listing(np.array(factors.labels)[(codes == BLANK).any(axis=0)].tolist())
        if missing == "raise":
            raise DataError(
                f"Levels of {names} are blank in {rows_text(data.index[blank])}. Pass "
                "missing='drop' to leave those people out, or model the blanks with loglin."
            )
        people = f"{count[blank].sum():,.0f} of {count.sum():,.0f} people"
        notes.warn(DataWarning, f"Dropped {people} for blank levels of {names}.")
    warnings = _check_crossing(formula, data, set(formula.predictors[:groups]))
    values = np.bincount(codes[~blank] @ factors.strides, count[~blank], len(factors.grid))
    _check_not_empty(values)
    levels = [factors.index([place]) for place in range(len(factors.labels))]
    return LabelledTable(values.reshape(factors.sizes), levels, warnings)


def _check_crossing(formula: Formula, data: Data, groups: set[Variable]) -> tuple[str, ...]:
    """Every cell gets a share of the prior, so none may be impossible. Returns any warnings.

    Factors that form groups may be nested, since only the groups that occur are used.
    """
    saturated = replace(formula, terms=(Term(formula.predictors),))
    roles = assign_roles(saturated, data)
    derived = [variable for variable in formula.predictors if variable not in roles.factors]
    ties = [[variable, *roles.determiners(variable)] for variable in derived]
    for tied in [*ties, *(variables for variables, _ in roles.linked)]:
        if not groups.issuperset(v for v in tied if v in formula.predictors):
            remedy = " If those cells are merely empty, give one a row with a count of 0."
            raise DataError(
                f"{tied[0].label} cannot vary freely beside {listing(v.label for v in tied[1:])}, "
                "so some cells of their table are impossible. Leave one of them out, or use "
                f"loglin.{remedy * (tied[0] in roles.lookups)}"
            )
    doubtful = (r for r in roles.remarks if r.doubtful and not groups.issuperset(r.variables))
    return tuple(f"{remark.reading} If they are impossible, use loglin." for remark in doubtful)


def _check_not_empty(values: np.ndarray) -> None:
    if not values.any():
        raise DataError("The table has no one in it.")


def _check_known(blank: pd.Series) -> None:
    if blank.any():
        raise DataError(
            f"The count is blank in {rows_text(blank.index[blank])}. Write 0 for an empty "
            "cell; loglin takes cells that are unseen."
        )


def read_frame(table: Any, data: Any, names: tuple[str, str]) -> LabelledTable:
    """Rows and columns keep their order. `names` are for axes that have none."""
    if data is not None:
        raise DataError("With `data`, the first argument must be a formula.")
    plain = isinstance(table, list | tuple | np.ndarray)
    try:
        shape = np.shape(table) if plain else (0, 0)
    except ValueError:
        shape = ()
    if len(shape) != 2 or isinstance(table, pd.Series):
        raise DataError("A table without a formula must have rows and columns, of equal lengths.")
    frame = pd.DataFrame(table) if plain else as_frame(table, "table")
    levels = [
        own if own.nlevels > 1 or own.name is not None else own.rename(name)
        for own, name in zip((frame.index, frame.columns), names, strict=True)
    ]
    for own in levels:
        parts = [part for level in own for part in (level if own.nlevels > 1 else [level])]
        if totals := [part for part in parts if names_a_total(part)]:
            raise DataError(f"{totals[0]!r} looks like a margin, and would count people twice.")
        if not own.is_unique:
            raise DataError(f"The table repeats the label {own[own.duplicated()][0]!r}.")
    values = np.zeros(frame.shape)
    for at, (name, column) in enumerate(frame.items()):
        _check_known(pd.Series(columns.blanks(column), column.index))
        if not columns.is_numeric(numbers := columns.plain(column)):
            raise DataError(
                f"The column {name!r} does not hold counts. For a frame with a row for each cell, "
                "give a formula first; for a two-way table, put the rows' labels in the index."
            )
        check_counts(pd.Series(numbers.to_numpy(float), column.index, name=name))
        values[:, at] = numbers.round()
    _check_not_empty(values)
    return LabelledTable(values, levels)


def by_cell(alpha: Any, counts: LabelledTable, grouped: bool) -> np.ndarray:
    """A Dirichlet prior's counts, in the shape of the table."""
    cells, shape = product(counts.levels), counts.values.shape
    codes, dimensions = [], []
    for at, name in enumerate(cells.names):
        own, levels = pd.factorize(cells.get_level_values(at), use_na_sentinel=False)
        codes.append(own)
        dimensions += Factors.of({str(name): levels.tolist()}).dimensions
    shared = counts.levels[0].nlevels if grouped else 0
    return read_alphas(alpha, dimensions, np.column_stack(codes), shape, shared).reshape(shape)
