"""Evaluating a variable on rows of data, with R's meaning for operators."""

import importlib
import pickle
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesglm._core.formula.column_types import ColumnType
from bayesglm._core.formula.compilation import HELPERS, compiled
from bayesglm._core.formula.expressions import Variable, hide, show
from bayesglm._core.formula.functions import built_in, callers_functions
from bayesglm._core.formula.inspection import Outline
from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.semantics.calls import PendingWarning, State, sites_of
from bayesglm._core.formula.semantics.values import (
    Factor,
    Vector,
    is_labelled,
    kind_of,
    numeric,
    unwrapped,
    values_of,
)
from bayesglm._errors import (
    DataError,
    DataWarning,
    FormulaError,
    Notes,
    QuietNotes,
    listing,
    rows_text,
)

_OF_TEXT = re.compile(r"\b(str|string|Categorical|category)\b")
_SAMPLED_ROWS = 200
_UNSETTLED = frozenset([""])


class Captured(dict[str, Any]):
    """The caller's constants and functions that a formula uses. It pickles what it can.

    Those named in `outside` came from whoever loaded the result, and are never saved with it.
    """

    outside: frozenset[str] = frozenset()

    def __reduce__(self) -> tuple[Any, ...]:
        modules = {k: v.__name__ for k, v in self.items() if isinstance(v, ModuleType)}
        values = {}
        for name in self.keys() - modules.keys():
            with suppress(pickle.PicklingError, TypeError, AttributeError):
                values[name] = pickle.dumps(self[name])
        return _restore, (modules, values)


def _restore(modules: dict[str, str], values: dict[str, bytes]) -> Captured:
    captured = Captured({name: importlib.import_module(path) for name, path in modules.items()})
    for name, value in values.items():
        with suppress(AttributeError, ImportError):  # Defined in a script that this process lacks.
            captured[name] = pickle.loads(value)
    return captured


class FirstUse(NamedTuple):
    """The `rows` from which an expression learnt, and a `sample` of the values that it gave.

    A saved result has these in place of what was learnt, which each function keeps in its own way.
    """

    rows: dict[str, Any]
    length: int
    sample: np.ndarray


@dataclass
class Evaluator:
    """One variable, with what it learnt from the first data that it saw.

    That is the `types` of its columns, which later rows are given, and the `states` of its calls.
    `callers` names the functions that are the caller's own.
    """

    variable: Variable
    captured: Captured
    notes: Notes = field(default_factory=Notes)
    types: dict[str, ColumnType] | None = None
    first_use: FirstUse | None = None
    callers: frozenset[str] = _UNSETTLED

    def __post_init__(self) -> None:
        # Settled now, so that one of ours cannot stand in for a function that storing has lost.
        if self.callers is _UNSETTLED:
            own = self.variable.functions()
            self.callers = frozenset(callers_functions(own, self.captured, self.variable.label))

    @cached_property
    def states(self) -> dict[int, State]:
        """Empty at first. After loading, they are learnt again when new rows first need them."""
        if self.first_use is None:
            return {}
        rows, length, sample = self.first_use
        again = Evaluator(self.variable, self.captured, QuietNotes(), callers=self.callers)
        found = _sample_of(again.with_blanks(rows, pd.RangeIndex(length))[0])
        if found.shape != sample.shape or not _agree(found, sample):
            own = [
                name for name in (*self.callers, *self.variable.names()) if name in self.captured
            ]
            remedy = f" Define {listing(own)} as for the fit, and load it again." * bool(own)
            raise FormulaError(
                f"{self.variable.label} no longer gives the values that it gave in the fit.{remedy}"
            )
        return again.states

    def __call__(self, rows: Mapping[str, Any], index: pd.Index) -> Any:
        """A Series, a frame of numeric columns, or a Factor. Every value is finite."""
        value, cause = self.with_blanks(rows, index)
        return checked(value, self.variable.label, index, cause)

    def with_blanks(self, rows: Mapping[str, Any], index: pd.Index) -> tuple[Any, str | None]:
        """The value, which may have blanks, and the cause of those that it makes on purpose.

        The cause is None if it makes none, and is empty if the formula itself shows it.
        """
        is_first, rows = self.types is None, self._as_fitted(rows, index)
        if self.variable.column is not None and self.variable.column in rows:
            return _shaped(rows[self.variable.column], self.variable.label, index), None
        value, cause = self._computed(rows, index)
        names = self.variable.names()
        if is_first and (self.callers or names.keys() - rows.keys() or any(self.states.values())):
            own = {name: rows[name].copy() for name in names if name in rows}
            self.first_use = FirstUse(own, len(index), _sample_of(value))
        return value, cause

    def _computed(self, rows: Mapping[str, Any], index: pd.Index) -> tuple[Any, str | None]:
        label, value = self.variable.label, self.unchecked(rows)
        for warning in self.pop_warnings():
            if warning.serious:
                self.notes.warn(DataWarning, f"In {label}: {warning.message}")
        states = self.states.values()
        causes = [own.pop("blank because") for own in states if "blank because" in own]
        cause = " ".join(filter(None, causes)) if causes or self.outline.writes_blank else None
        if isinstance(value, Factor):
            return replace(value, values=_shaped(value.values, label, index)), cause
        value = _shaped(numeric(value) if kind_of(value) == "m" else value, label, index)
        is_factor = self.outline.makes_labels and is_labelled(value)
        return Factor(value) if is_factor else value, cause

    def _as_fitted(self, rows: Mapping[str, Any], index: pd.Index) -> Mapping[str, Any]:
        own = {n: rows[n] for n in self.variable.names() if isinstance(rows.get(n), pd.Series)}
        if self.types is None:
            # A bare factor's levels are matched where it is coded, or where its groups are found.
            bare = self.variable.column is not None
            learnt = (name for name in own if not bare or columns.is_numeric(own[name]))
            self.types = {name: ColumnType.of(own[name]) for name in learnt}
            return rows
        compared = not self.variable.is_wrapped_column
        typed = (name for name in own if name in self.types)
        return {**rows, **{n: self.types[n].convert(own[n], n, index, compared) for n in typed}}

    @cached_property
    def outline(self) -> Outline:
        return Outline.of(self.variable, self.callers)

    def pop_warnings(self) -> list[PendingWarning]:
        return [own for state in self.states.values() for own in state.pop("warnings", [])]

    def unchecked(self, rows: Mapping[str, Any]) -> Any:
        """Whatever the expression gives, blanks included."""
        scope = {**HELPERS, "_state": sites_of(self.states)}
        for name in self.variable.names():
            scope[hide("n", name)] = rows[name] if name in rows else self._captured(name)
        for name in self.variable.functions():
            function = self._captured(name) if name in self.callers else built_in(name)
            scope[hide("f", name)] = function
        try:
            with np.errstate(all="ignore"):
                return eval(compiled(self.variable.code, self.callers), scope)
        except Exception as error:
            for name in () if isinstance(error, DataError) else self.variable.names():
                if name in rows and columns.is_text(rows[name]) and _OF_TEXT.search(str(error)):
                    columns.as_numbers(rows[name], f"{name!r}, in {self.variable.label},")
            kind_of_error = DataError if isinstance(error, DataError) else FormulaError
            reason = show(str(error)).rstrip(".")
            raise kind_of_error(f"Cannot evaluate {self.variable.label}: {reason}.") from error

    def _captured(self, name: str) -> Any:
        if name not in self.captured:
            raise FormulaError(
                f"{self.variable.label} needs {name!r}, which could not be stored with this "
                "result. Define it before calling load(), or for pickle, at the top of a module."
            )
        return self.captured[name]


def _shaped(value: Any, label: str, index: pd.Index) -> Any:
    """A Series, or a frame of numeric columns, with a value for each row."""
    if type(value) is pd.Series and len(value) == len(index):
        return value
    if isinstance(value, Vector) and value.fills_rows:
        value = value[:1] * len(index)
    names = getattr(getattr(value, "__formulaic_metadata__", None), "column_names", None)
    value = getattr(value, "__wrapped__", value)
    if isinstance(value, dict):
        value = pd.DataFrame(value)
        names = range(value.shape[1])  # statsmodels numbers a spline's columns from 0.
    elif not isinstance(value, pd.Series | pd.DataFrame | pd.Categorical):
        try:
            value = np.asarray(unwrapped(value))
        except ValueError:
            raise DataError(f"{label} does not give a value for each row.") from None
    if value.ndim not in (1, 2) or len(value) != len(index):
        count = len(value) if value.ndim else 1
        raise DataError(f"{label} has {count:,} values, but there are {len(index):,} rows.")
    if value.ndim == 1:
        return pd.Series(value)
    names = names or getattr(value, "columns", range(1, value.shape[1] + 1))
    return pd.DataFrame(columns.as_numbers(np.asarray(value), label), columns=list(names))


def _sample_of(value: Any) -> np.ndarray:
    values = values_of(value)
    some = values.iloc[:: 1 + len(values) // _SAMPLED_ROWS]
    if isinstance(some, pd.DataFrame) or columns.is_numeric(some):
        return some.to_numpy(float, na_value=np.nan)
    return np.array(
        [str(own) if known else "" for own, known in zip(some, some.notna(), strict=True)]
    )


def _agree(first: np.ndarray, second: np.ndarray) -> bool:
    """Numbers may be rounded otherwise on another machine."""
    if first.dtype.kind != "f" or second.dtype.kind != "f":
        return np.array_equal(first, second)
    size = np.abs(second[np.isfinite(second)]).max(initial=0)
    return np.allclose(first, second, 0, 1e-7 * size, equal_nan=True)


def take_rows(value: Any, rows: np.ndarray) -> Any:
    if rows.all():
        return value
    taken = values_of(value)[rows].reset_index(drop=True)
    return replace(value, values=taken) if isinstance(value, Factor) else taken


def checked(value: Any, label: str, index: pd.Index, cause: str | None = None) -> Any:
    """The value in a plain dtype. It is refused if any row is blank or infinite."""
    if isinstance(value, Factor):
        return replace(value, values=checked(value.values, label, index, cause))
    if isinstance(value, pd.DataFrame):
        bad = ~np.isfinite(value.to_numpy()).all(axis=1)
    elif value.dtype == np.float64:
        bad = ~np.isfinite(value.to_numpy())
    elif not (bad := value.isna().to_numpy(bool)).any():
        value = columns.plain(value)
        bad = ~np.isfinite(value.to_numpy()) if value.dtype.kind == "f" else bad
    if bad.any():
        remedy = cause or "Correct or remove those rows, or change the transformation."
        where = rows_text(index[bad])
        raise DataError(f"{label} is missing, infinite or undefined in {where}. {remedy}")
    return value
