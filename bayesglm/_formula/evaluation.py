"""Evaluating a variable on rows of data, with R's meaning for operators."""

import ast
import importlib
import pickle
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._errors import DataError, DataWarning, FormulaError, Notes, rows_text
from bayesglm._formula import columns
from bayesglm._formula.column_types import ColumnType
from bayesglm._formula.compilation import HELPERS, compiled
from bayesglm._formula.expressions import Variable, hide, is_python_call, show
from bayesglm._formula.functions import FUNCTIONS
from bayesglm._formula.values import Doubt, Factor, State

_OF_TEXT = re.compile(r"\b(str|string|Categorical|category)\b")


class Captured(dict[str, Any]):
    """The caller's constants and functions that a formula uses. It pickles what it can."""

    def __reduce__(self) -> tuple[Any, ...]:
        modules = {k: v.__name__ for k, v in self.items() if isinstance(v, ModuleType)}
        values = {}
        for name in self.keys() - modules.keys():
            try:
                values[name] = pickle.dumps(self[name])
            except (pickle.PicklingError, TypeError, AttributeError):
                continue
        return _restore, (modules, values)


def _restore(modules: dict[str, str], values: dict[str, bytes]) -> Captured:
    captured = Captured({name: importlib.import_module(path) for name, path in modules.items()})
    for name, value in values.items():
        try:
            captured[name] = pickle.loads(value)
        except (AttributeError, ImportError):  # Defined in a script that this process lacks.
            continue
    return captured


@dataclass
class Evaluator:
    """One variable, with what it learnt from the first data that it saw.

    That is the `types` of its columns, which later rows are given, and the `states` of its calls.
    """

    variable: Variable
    captured: Captured
    notes: Notes = field(default_factory=Notes)
    states: dict[int, State] = field(default_factory=dict)
    types: dict[str, ColumnType] | None = None

    def __call__(self, rows: Mapping[str, Any], index: pd.Index) -> Any:
        """A Series, a frame of numeric columns, or a Factor. Every value is finite."""
        label = self.variable.label
        rows = self._as_fitted(rows, index)
        if self.variable.column is not None and self.variable.column in rows:
            return _checked(rows[self.variable.column], label, index)
        value = self.unchecked(rows)
        for doubt in self.take_doubts():
            if doubt.grave:
                self.notes.warn(DataWarning, f"In {label}: {doubt.message}")
        if isinstance(value, Factor):
            return replace(value, values=_checked(value.values, label, index))
        return _checked(value, label, index)

    def _as_fitted(self, rows: Mapping[str, Any], index: pd.Index) -> Mapping[str, Any]:
        own = {n: rows[n] for n in self.variable.names() if isinstance(rows.get(n), pd.Series)}
        if self.types is None:
            # A bare factor's levels are matched where it is coded, or where its groups are found.
            bare = self.variable.column is not None
            learnt = (name for name in own if not bare or columns.is_numeric(own[name]))
            self.types = {name: ColumnType.of(own[name]) for name in learnt}
            return rows
        ranked = not self.variable.is_wrapped_column
        typed = (name for name in own if name in self.types)
        return {**rows, **{n: self.types[n].convert(own[n], n, index, ranked) for n in typed}}

    @cached_property
    def callers(self) -> frozenset[str]:
        """The functions that are the caller's own."""
        return frozenset(name for name in self.variable.functions() if name not in FUNCTIONS)

    @cached_property
    def follows_r(self) -> bool:
        """Whether it calls no function of Python's, which might take a blank for a value."""
        tree = ast.parse(self.variable.code, mode="eval")
        return not any(is_python_call(node, self.callers) for node in ast.walk(tree))

    def take_doubts(self) -> list[Doubt]:
        return [doubt for state in self.states.values() for doubt in state.pop("doubts", [])]

    def unchecked(self, rows: Mapping[str, Any]) -> Any:
        """Whatever the expression gives, blanks included."""
        scope = {**HELPERS, "_state": lambda site: self.states.setdefault(site, {})}
        for kind, names, first in (
            ("n", self.variable.names(), rows),
            ("f", self.variable.functions(), FUNCTIONS),
        ):
            for name in names:
                if name not in first and name not in self.captured:
                    raise FormulaError(
                        f"{self.variable.label} needs {name!r}, which could not be pickled with "
                        "this result. Define it at the top level of a module."
                    )
                scope[hide(kind, name)] = first[name] if name in first else self.captured[name]
        try:
            with np.errstate(all="ignore"):
                return eval(compiled(self.variable.code, self.callers), scope)
        except Exception as error:
            for name in self.variable.names():
                if name in rows and columns.is_text(rows[name]) and _OF_TEXT.search(str(error)):
                    columns.as_numbers(rows[name], f"{name!r}, in {self.variable.label},")
            kind_of_error = DataError if isinstance(error, DataError) else FormulaError
            reason = show(str(error)).rstrip(".")
            raise kind_of_error(f"Cannot evaluate {self.variable.label}: {reason}.") from error


def _checked(value: Any, label: str, index: pd.Index) -> Any:
    plain_numbers = type(value) is pd.Series and value.dtype == np.float64
    if plain_numbers and len(value) == len(index) and np.isfinite(value.to_numpy()).all():
        return value
    names = getattr(getattr(value, "__formulaic_metadata__", None), "column_names", None)
    value = getattr(value, "__wrapped__", value)
    if isinstance(value, dict):
        value = pd.DataFrame(value)
        names = range(value.shape[1])  # statsmodels numbers a spline's columns from 0.
    elif not isinstance(value, pd.Series | pd.DataFrame | pd.Categorical):
        value = np.asarray(value)
    if value.ndim not in (1, 2) or len(value) != len(index):
        count = len(value) if value.ndim else 1
        raise DataError(f"{label} has {count:,} values, but there are {len(index):,} rows.")
    if value.ndim == 1:
        value = pd.Series(value)
        bad = value.isna().to_numpy(bool)
        if not bad.any():
            value = columns.plain(value)
            bad = ~np.isfinite(value.to_numpy()) if value.dtype.kind == "f" else bad
    else:
        names = names or getattr(value, "columns", range(1, value.shape[1] + 1))
        value = pd.DataFrame(columns.as_numbers(np.asarray(value), label), columns=list(names))
        bad = ~np.isfinite(value.to_numpy()).all(axis=1)
    if bad.any():
        raise DataError(
            f"{label} is missing, infinite or undefined in {rows_text(index[bad])}. "
            "Correct or remove those rows, or change the transformation."
        )
    return value
