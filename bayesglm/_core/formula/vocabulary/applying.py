"""Functions that apply another to each group, row or value."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.formula.semantics.arithmetic import calculate
from bayesglm._core.formula.semantics.calls import State, Trait, apply, having
from bayesglm._core.formula.semantics.levels import categories, unseen_level
from bayesglm._core.formula.semantics.values import (
    Vector,
    floats,
    is_factor,
    items_of,
    numeric,
    single,
    text_of,
    unwrapped,
)
from bayesglm._core.formula.vocabulary.bases import check_width
from bayesglm._core.formula.vocabulary.summaries import NAMES as SUMMARIES

_MEAN = SUMMARIES["mean"]


def _groups(x: Any, factors: Any, state: State) -> Iterator[tuple[Any, np.ndarray, pd.Series]]:
    """Each group's levels, its rows and its values."""
    values = pd.Series(np.asarray(numeric(x)))
    keys = [np.asarray(categories(own, state, f"levels {at}")) for at, own in enumerate(factors)]
    for key, rows in values.groupby(keys or np.zeros(len(values))).indices.items():
        yield key, rows, values.iloc[rows].reset_index(drop=True)


@having(Trait.TAKES_FUNCTION)
def ave(x: Any, *groups: Any, FUN: Any = _MEAN, _state: Any = None) -> np.ndarray:
    """A function of each group's values. Each group keeps what the function learnt from it."""
    first, result = not _state, np.full(len(x), np.nan)
    states = _state.setdefault("groups", {})
    for key, rows, values in _groups(x, groups, _state):
        if not first and key not in states:
            raise unseen_level([key], states)
        own = states.setdefault(key, {"call": {}})
        if (found := own.get("value")) is None:
            found = floats(apply(FUN, own["call"], values))
            own["value"] = None if found.ndim else found
        result[rows] = found
    return result


@having(Trait.TAKES_FUNCTION)
def tapply(X: Any, INDEX: Any, FUN: Any, _state: Any = None, **options: Any) -> Vector:
    if "value" not in _state:
        groups = _groups(X, [INDEX], _state)
        found = {key: apply(FUN, {}, values, **options) for key, _, values in groups}
        levels = _state["levels 0"].values()
        _state["value"] = Vector(found.get(level, np.nan) for level in levels)
        _state["value"].names = [*map(text_of, levels)]
    return _state["value"]


@having(Trait.TAKES_FUNCTION)
def apply_by_row(X: Any, MARGIN: int, FUN: Any, **options: Any) -> np.ndarray:
    if MARGIN != 1:
        raise ValueError("only apply(matrix, 1, f) gives a value for each row")
    rows = floats(X)
    results = floats([apply(FUN, {}, row, **options) for row in rows])
    return results if options.get("na_rm") else np.where(np.isnan(rows).any(1), np.nan, results)


def mapply(FUN: Any, *values: Any, _state: Any = None) -> Any:
    """Call FUN for each row, or for each item of some constants with a state for each item."""
    values = tuple(categories(own, {}) if is_factor(own) else own for own in values)
    constant = all(isinstance(own, list) or not np.ndim(own) for own in values)
    if constant:
        check_width([None], max(len(items_of(own)) for own in values))
    rows = zip(*np.broadcast_arrays(*(np.array(items_of(o), object) for o in values)), strict=True)
    results = [
        single(apply(FUN, _state.setdefault(at, {}) if constant else {}, *row))
        for at, row in enumerate(rows)
    ]
    if any(np.ndim(own) for own in results):
        return np.column_stack([floats(own) for own in results])
    return Vector(results) if constant else pd.Series([unwrapped(own) for own in results])


@having(Trait.TAKES_FUNCTION)
def sapply(X: Any, FUN: Any, *more: Any, _state: Any = None) -> Any:
    return mapply(FUN, X, *more, _state=_state)


@having(Trait.TAKES_FUNCTION)
def outer(X: Any, Y: Any, FUN: Any = "*", _state: Any = None) -> np.ndarray:
    if not (callable(FUN) or FUN in ("+", "-", "*", "/", "^")):
        raise ValueError("FUN is a function, or one of '+', '-', '*', '/' and '^'")
    if not isinstance(Y, list) and np.ndim(Y):
        raise ValueError("its second argument must be constants, as in outer(x, 1:3, '^')")
    check_width(np.atleast_1d(X), len(items_of(Y)))
    columns = (
        apply(FUN, _state.setdefault(at, {}), X, own) if callable(FUN) else calculate(FUN, X, own)
        for at, own in enumerate(items_of(Y))
    )
    return np.column_stack([floats(column) for column in columns])


NAMES: dict[str, Any] = {
    "ave": ave,
    "tapply": tapply,
    "apply": apply_by_row,
    "sapply": sapply,
    "mapply": mapply,
    "outer": outer,
}
