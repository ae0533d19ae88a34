"""Evaluating a variable on rows of data, with R's meaning for operators."""

import ast
import functools
import importlib
import itertools
import pickle
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from types import CodeType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._errors import DataError, FormulaError, rows_text
from bayesglm._formula import columns
from bayesglm._formula.expressions import Variable, hide, show
from bayesglm._formula.functions import FUNCTIONS, Factor

_OF_TEXT = re.compile(r"\b(str|string|Categorical|category)\b")


def _widen(value: Any, kinds: str) -> Any:
    """R neither overflows on integers nor adds booleans logically."""
    dtype = getattr(value, "dtype", None)
    if dtype is not None and dtype.kind == "O":
        columns.as_numbers(value, repr(getattr(value, "name", "A variable")))
    if dtype is None or dtype.kind not in kinds:
        return value
    return value.astype(float if "i" in kinds else np.int64)


_HELPERS = {
    "_widen": _widen,
    "_and": lambda *parts: functools.reduce(np.logical_and, parts),
    "_or": lambda *parts: functools.reduce(np.logical_or, parts),
    "_not": np.logical_not,
    "_in": lambda values, among: pd.Series(values).isin(np.atleast_1d(among)),
}


def comparisons(chain: ast.Compare) -> list[ast.expr]:
    """`a < b < c` as `a < b` and `b < c`."""
    pairs = itertools.pairwise([chain.left, *chain.comparators])
    return [ast.Compare(a, [op], [b]) for op, (a, b) in zip(chain.ops, pairs, strict=True)]


class _Elementwise(ast.NodeTransformer):
    @staticmethod
    def call(name: str, *arguments: ast.expr) -> ast.expr:
        return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        self.generic_visit(node)
        return self.call("_and" if isinstance(node.op, ast.And) else "_or", *node.values)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.USub):
            node.operand = self.call("_widen", node.operand, ast.Constant("b"))
        return self.call("_not", node.operand) if isinstance(node.op, ast.Not) else node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        if len(node.ops) > 1:
            return self.call("_and", *comparisons(node))
        if isinstance(node.ops[0], ast.In):
            return self.call("_in", node.left, node.comparators[0])
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        kinds = ast.Constant("biu" if isinstance(node.op, ast.Mult | ast.Pow) else "b")
        node.left = self.call("_widen", node.left, kinds)
        node.right = self.call("_widen", node.right, kinds)
        return node


@functools.lru_cache(256)
def _compiled(code: str) -> CodeType:
    tree = _Elementwise().visit(ast.parse(code, mode="eval"))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")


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
    """One variable, with what its transforms learnt from the first data that it saw."""

    variable: Variable
    captured: Captured
    states: dict[int, dict[str, Any]] = field(default_factory=dict)

    def __call__(self, rows: Mapping[str, Any], index: pd.Index) -> Any:
        """A Series, a frame of numeric columns, or a Factor. Every value is finite."""
        label = self.variable.label
        if self.variable.column is not None and self.variable.column in rows:
            value = rows[self.variable.column]
        else:
            value = self.unchecked(rows)
        if isinstance(value, Factor):
            values = _checked(value.values, label, index)
            if isinstance(values, pd.DataFrame):
                raise DataError(f"{label} must be one column of categories.")
            return replace(value, values=values)
        return _checked(value, label, index)

    def unchecked(self, rows: Mapping[str, Any]) -> Any:
        """Whatever the expression gives, blanks included."""
        calls = itertools.count()

        def with_state(function: Any) -> Any:
            if not getattr(function, "__is_stateful_transform__", False):
                return function
            return lambda *args, **kwargs: function(
                *args, **kwargs, _state=self.states.setdefault(next(calls), {})
            )

        scope: dict[str, Any] = dict(_HELPERS)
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
                value = first[name] if name in first else self.captured[name]
                scope[hide(kind, name)] = with_state(value)
        try:
            with np.errstate(all="ignore"):
                return eval(_compiled(self.variable.code), scope)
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
