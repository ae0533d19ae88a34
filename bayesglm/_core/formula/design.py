"""A formula applied to data: complete rows, a design matrix, and the same for new data."""

import copy
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesglm import _limits
from bayesglm._core.formula.coding import Coding, Matrix, build_matrix
from bayesglm._core.formula.completion import CompleteCases
from bayesglm._core.formula.evaluation import Captured, Evaluator
from bayesglm._core.formula.expressions import Variable
from bayesglm._core.formula.functions import callers_functions
from bayesglm._core.formula.parser import Formula, parse_formula
from bayesglm._core.formula.parts import Part
from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.semantics.values import values_of
from bayesglm._core.formula.sources import Sources, as_rows, has_rows
from bayesglm._errors import DataError, DataWarning, FormulaError, Notes, check_choice, near_name

SECOND_OFFSET = "second offset"


@dataclass(frozen=True)
class Rows:
    """The complete rows of some data. `index` labels every row, complete or not.

    `effects` has the columns of each of the formula's random parts, and `groups` the values of the
    variables that group them, or that are strata. A second part's offset is among the `extras`.
    """

    index: pd.Index
    complete: np.ndarray
    matrix: Matrix
    offset: np.ndarray
    extras: dict[str, np.ndarray]
    effects: tuple[Matrix, ...] = ()
    groups: dict[Variable, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Encoder:
    """All that the training data settled, so that new data get the same columns."""

    formula: Formula
    evaluators: dict[Variable, Evaluator]
    codings: dict[Variable, Coding | None]
    row_names: set[str]  # The names that have a value for each row.
    whole_column: set[Variable]  # Those whose value in a row depends on the other rows.

    def encode(self, sources: Sources, extras: Mapping[str, Any]) -> Rows:
        """New data's rows. `extras` are arguments with a number for each row."""
        self.check_row_wise(self.formula.right_side)
        found = self._evaluate(self.formula.right_side, sources, extras)
        if not found.complete.any():
            empty = Matrix(np.zeros((0, 0)), [], [])
            return Rows(found.index, found.complete, empty, offset=np.zeros(0), extras=found.extras)
        return self.assemble(found)

    def _evaluate(
        self, variables: list[Variable], sources: Sources, extras: Mapping[str, Any]
    ) -> CompleteCases:
        assert sources.frame is not None
        index, evaluators = sources.frame.index, map(self.evaluators.__getitem__, variables)
        raw = {name: sources.column(name) for name in self.inputs(variables)}
        found = CompleteCases.evaluate(evaluators, raw, _read_extras(extras, sources, index), index)
        found.report_causes()
        return found

    def check_row_wise(self, variables: Iterable[Variable]) -> None:
        if dependent := [v.label for v in variables if v in self.whole_column]:
            raise FormulaError(
                f"A row's value of {dependent[0]} depends on the other rows, so it would mean "
                "something else in new data. Make it a column, or use mean(x), quantile(x, p), etc."
            )

    def response(self, sources: Sources) -> tuple[np.ndarray, Any]:
        assert self.formula.response
        return self.where_known(self.formula.response, sources)

    def where_known(self, variable: Variable, sources: Sources) -> tuple[np.ndarray, Any]:
        """Which rows of new data have a variable, and its value on those."""
        assert sources.frame is not None
        if not all(name in sources.positions for name in self.inputs([variable])):
            return np.zeros(len(sources.frame), bool), None
        found = self._evaluate([variable], sources, {})
        return found.complete, found.values.get(variable)

    def inputs(self, variables: Iterable[Variable]) -> list[str]:
        names = (name for variable in variables for name in variable.names())
        return [name for name in dict.fromkeys(names) if name in self.row_names]

    def assemble(self, found: CompleteCases) -> Rows:
        values = found.values
        offset, *second = (_offset(part, found) for part in self.formula.parts)
        parts = [self.formula, *(part.effects for part in self.formula.random)]
        matrix, *effects = (build_matrix(p, values, self.codings, found.used) for p in parts)
        return Rows(
            index=found.index,
            complete=found.complete,
            matrix=matrix,
            offset=offset,
            extras=found.extras | ({SECOND_OFFSET: second[0]} if second else {}),
            effects=tuple(effects),
            groups={
                variable: values[variable]
                for variable in self.formula.groupers + self.formula.strata
            },
        )


def _offset(part: Formula, found: CompleteCases) -> np.ndarray:
    total = np.zeros(found.complete.sum())
    for variable in part.offsets:
        if not isinstance(found.values[variable], pd.Series):
            raise DataError(f"{variable.label} must be one numeric column.")
        total += columns.as_numbers(found.values[variable], variable.label)
    return total


@dataclass(frozen=True)
class Design:
    """`response` is a Series, a frame of numeric columns or a Factor."""

    encoder: Encoder
    rows: Rows
    response: Any


def dot_columns(sources: Sources, extras: Mapping[str, Any]) -> list[str] | None:
    """What `.` may stand for: the columns, less those that `extras` name."""
    taken = {value for value in extras.values() if isinstance(value, str)}
    return None if sources.frame is None else [n for n in sources.positions if n not in taken]


def read_formula(
    text: str,
    sources: Sources,
    extras: Mapping[str, Any],
    is_derived: Callable[[Variable], bool] = lambda _: False,
    most_terms: int = _limits.TERMS,
    second: Part | None = None,
) -> Formula:
    """Parse a formula and check its names.

    `is_derived` picks out variables that the caller will make itself.
    """
    formula = parse_formula(text, sources, dot_columns(sources, extras), most_terms, second)
    random = [*formula.groupers, *(v for part in formula.random for v in part.effects.written)]
    for variable in filter(None, (formula.response, *formula.written, *random)):
        if is_derived(variable):
            continue
        if not callers_functions(variable.functions(), sources.scope, variable.label):
            _check_place(variable, formula)
        for name in variable.names():
            sources.require(name)
    return formula


def _check_place(variable: Variable, formula: Formula) -> None:
    """Surv() and strata() mean something only as a whole, and each on its own side."""
    called = {name.rpartition("::")[2] for name in variable.functions()}
    if "Surv" in called and not (variable is formula.response and variable.is_surv):
        raise FormulaError(
            f"Surv() must be the whole of the response, and cannot stand as in {variable.label}. "
            "To change the times, do so inside it, as in Surv(time / 365, event)."
        )
    if "strata" in called and not (variable.is_strata and formula.is_timed):
        raise FormulaError(
            f"Cannot fit {variable.label}: strata() is a term of a Cox model, as in Surv(time, "
            "event) ~ x + strata(group). For a separate intercept in each, write factor(group)."
        )


def build_design(
    formula: Formula,
    sources: Sources,
    extras: Mapping[str, Any],
    missing: str,
    notes: Notes,
    remedy: str = "",
) -> Design:
    encoder, found = evaluate_variables(formula, sources, extras, missing, notes, remedy)
    response = found.values[formula.response] if formula.response else None
    if isinstance(response, pd.DataFrame) and response.shape[1] == 1:
        response = response.iloc[:, 0]
    return Design(encoder, encoder.assemble(found), response)


def evaluate_variables(
    formula: Formula,
    sources: Sources,
    extras: Mapping[str, Any],
    missing: str,
    notes: Notes,
    remedy: str = "",
) -> tuple[Encoder, CompleteCases]:
    """A `remedy` for blanks is offered if predictors have them."""
    check_choice("missing", missing, ("drop", "raise"))
    variables = [*filter(None, [formula.response]), *formula.right_side]
    index = row_index(variables, sources)
    raw, captured = gather(variables, sources, index, notes)
    evaluators = {variable: Evaluator(variable, captured, notes) for variable in variables}
    extras = _read_extras(extras, sources, index)
    found = CompleteCases.evaluate(evaluators.values(), raw, extras, index)
    mendable = {name for variable in formula.predictors for name in variable.names()}
    found.report_blanks(missing, notes, remedy * bool(mendable & found.gaps.keys()))
    values, rows, used = found.values, found.inputs, found.used
    bare = set(formula.strata) - {v for t in formula.terms if len(t.key) > 1 for v in t.key}
    codings = {
        v: (Coding.without_columns if v in bare else Coding.learn)(values[v], v.label, notes)
        for v in formula.coded
    }
    for variable in set(formula.groupers) - set(formula.coded):
        if variable.column is not None or variable.is_wrapped_column:
            evaluators[variable].types = {}  # A new group may have a label of any type.
    swept_in = set(formula.from_dot) - {variable.column for variable in formula.written}
    for variable in formula.predictors:
        if variable.column in swept_in:
            columns.check_identifier(rows[variable.label], variable.label, notes)
    whole = {v for v in variables if _reads_other_rows(evaluators[v], values[v], rows, used)}
    encoder = Encoder(formula, evaluators, codings, row_names=set(raw), whole_column=whole)
    return encoder, found


def row_index(variables: list[Variable], sources: Sources) -> pd.Index:
    if sources.frame is not None:
        return sources.frame.index
    names = (name for v in variables for name, option in v.names().items() if not option)
    found = [sources.scope[name] for name in names if has_rows(sources.scope[name])]
    if not found:
        raise DataError("There is no `data`, and none of the formula's variables has rows.")
    labelled = (v.index for v in found if isinstance(v, pd.Series | pd.DataFrame))
    count = len(found[0])
    return next((index for index in labelled if len(index) == count), pd.RangeIndex(count))


def gather(
    variables: list[Variable], sources: Sources, index: pd.Index, notes: Notes
) -> tuple[dict[str, Any], Captured]:
    """Split the names into those with a value for each row, and the caller's constants."""
    raw, captured = {}, Captured()
    for variable in variables:
        captured.update(callers_functions(variable.functions(), sources.scope, variable.label))
        names = variable.names()
        for name, option in names.items():
            if name in raw:
                continue
            if name in sources.positions:
                raw[name] = sources.column(name)
                continue
            value = sources.scope[name]
            fits = has_rows(value) and len(value) == len(index)
            if option or (not fits and len(names) > 1):
                captured[name] = copy.copy(value) if has_rows(value) else value
                continue
            what = f"the caller's variable {name!r}"
            try:
                raw[name] = as_rows(value, what, index)
            except DataError as error:
                lead = "" if sources.frame is None else f"{sources.not_found(name)} "
                raise DataError(f"{lead}{str(error)[0].upper()}{str(error)[1:]}") from None
            if near := near_name(name, sources.positions, cutoff=0.75):
                message = f"{name!r} is not a column, so {what} is used. Did you mean {near!r}?"
                notes.warn(DataWarning, message)
    return raw, captured


def _read_extras(extras: Mapping[str, Any], sources: Sources, index: pd.Index) -> dict[str, Any]:
    read = {}
    for argument, value in extras.items():
        if isinstance(value, str):
            if value in sources.positions or value not in sources.scope:
                read[argument] = sources.column(value)
                continue
            value = sources.scope[value]
        if value is not None:
            value = np.full(len(index), value) if np.isscalar(value) else value
            read[argument] = as_rows(value, f"`{argument}`", index)
            if not isinstance(read[argument], pd.Series):
                raise DataError(f"`{argument}` must be one column.")
    return read


def _reads_other_rows(
    evaluate: Evaluator, value: Any, rows: Mapping[str, Any], index: pd.Index
) -> bool:
    """Whether a row alone gives another value, as in `x - x.mean()`."""
    if evaluate.outline.row_wise:
        return False
    if any(state.get("reads other rows") for state in evaluate.states.values()):
        return True

    def cell(result: Any, row: int) -> np.ndarray:
        return np.asarray(values_of(result).iloc[row])

    names = [name for name in evaluate.variable.names() if name in rows]
    # A threshold or a cap that is learnt from the column shows at the column's extremes.
    numbers = [rows[n] for n in names if rows[n].ndim == 1 and columns.is_numeric(rows[n])]
    known = [column.to_numpy(float, na_value=np.nan) for column in numbers if column.notna().any()]
    extremes = [int(pick(column)) for column in known for pick in (np.nanargmin, np.nanargmax)]
    for row in {0, len(index) // 2, len(index) - 1, *extremes}:
        alone = {name: _one_row(rows[name], row) for name in names}
        try:
            again, before = cell(evaluate(alone, index[row : row + 1]), 0), cell(value, row)
        except (DataError, FormulaError):
            return True
        numeric = again.dtype.kind == "f" and before.dtype.kind == "f"
        if not (np.allclose(again, before, 1e-9, 1e-12) if numeric else np.all(again == before)):
            return True
    return False


def _one_row(values: Any, row: int) -> Any:
    alone = values[row : row + 1]
    return alone if isinstance(alone, np.ndarray) else alone.reset_index(drop=True)
