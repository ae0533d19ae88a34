"""Vectors and matrices, R's subscripts, and functions that run down the rows in order."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.formula.semantics.arithmetic import check_length
from bayesglm._core.formula.semantics.calls import State, Trait, having, leave_blank, warn_later
from bayesglm._core.formula.semantics.levels import as_factor, categories
from bayesglm._core.formula.semantics.values import (
    Factor,
    Vector,
    floats,
    is_constant,
    is_factor,
    is_labelled,
    items_of,
    kind_of,
    numeric,
    single,
    text_of,
    truth_of,
    unwrapped,
    whole_if_possible,
)
from bayesglm._core.formula.vocabulary.factors import crossed
from bayesglm._core.formula.vocabulary.recoding import as_numeric
from bayesglm._errors import listing


def combine(*values: Any, **named: Any) -> Any:
    if len(values) == 1 and not named and isinstance(values[0], pd.Series | np.ndarray):
        return values[0].ravel("F") if values[0].ndim == 2 else values[0]
    vector = Vector(item for value in (*values, *named.values()) for item in items_of(value))
    vector.names = [""] * (len(vector) - len(named)) + list(named) if named else None
    return vector


def seq(
    from_: Any = None, to: Any = None, by: Any = None, length_out: Any = None, _state: Any = None
) -> Any:
    """Also `from:to`, which between two factors is their interaction."""
    if is_labelled(from_) and is_labelled(to):
        return crossed(from_, to, _state=_state)
    if to is None and by is None and length_out is None:
        from_, to = 1, len(from_) if np.ndim(single(from_)) else from_
    start, end, step = (None if own is None else numeric(own) for own in (from_, to, by))
    if any(np.ndim(own) for own in (start, end, step) if own is not None):
        raise ValueError("a range runs between two single numbers. For a product of columns use *")
    if length_out is not None:
        check_length(count := int(np.ceil(length_out)))
        if start is not None and end is not None:
            return Vector(whole_if_possible(np.linspace(start, end, count)).tolist())
        step = 1 if step is None else step
        start = (1 if end is None else end - (count - 1) * step) if start is None else start
        return Vector((start + np.arange(count) * step).tolist())
    start, end = 1 if start is None else start, 1 if end is None else end
    step = (1 if end >= start else -1) if step is None else step
    if step == 0 or (steps := (end - start) / step) < 0:
        raise ValueError("`by` does not lead from the start to the end")
    check_length(steps)
    values = start + np.arange(int(steps + 1e-9) + 1) * step
    # Rounding must not carry the last value past the end.
    beyond = (values - end) * step > 0
    return Vector((np.where(beyond, end, values) if beyond.any() else values).tolist())


def rep(x: Any, times: Any = 1, length_out: Any = None, each: int = 1) -> Vector:
    items, counts = np.array(items_of(x), object), floats(times)
    total = counts.sum() if counts.ndim else counts * len(items)
    check_length(max(each * total, length_out or 0))
    if len(items) == 1:
        vector = Vector([items[0]] * int(length_out or each * counts.sum()))
        vector.fills_rows = len(vector) > 0
        return vector
    items = np.repeat(items, int(each))
    if length_out is not None:
        return Vector(np.resize(items, int(length_out)))
    whole = counts.astype(int)
    return Vector(np.repeat(items, whole) if counts.ndim else np.tile(items, whole))


def cbind(*columns: Any, **named: Any) -> Any:
    columns = (*columns, *named.values())
    parts = [floats(column) for column in columns]
    rows = max(len(part) if part.ndim else 1 for part in parts)
    stacked = np.column_stack([part if part.ndim else np.full(rows, part) for part in parts])
    return Vector(stacked.tolist()) if all(isinstance(c, Vector) for c in columns) else stacked


def _set_difference(x: Any, y: Any) -> Vector:
    left_out = {text_of(own) for own in items_of(y)}
    return Vector(own for own in dict.fromkeys(items_of(x)) if text_of(own) not in left_out)


def matrix(data: Any, nrow: Any = None, ncol: Any = None, byrow: bool = False) -> Vector:
    shape = (int(nrow or -1), int(ncol or (-1 if nrow else 1)))
    return Vector(np.ravel(floats(data), "F").reshape(shape, order="C" if byrow else "F").tolist())


def subscript(value: Any, *indices: Any, _state: State) -> Any:
    """R's `value[i]` or `value[, j]`, counted from 1. None stands for an index left empty."""
    if all(index is None for index in indices):
        return replace(as_factor(value), pruned=True) if is_factor(value) else value
    if isinstance(value, dict) and len(indices) == 1:
        return value[indices[0]]
    if isinstance(value, pd.DataFrame) and len(indices) == 2:
        pairs = zip(indices, value.axes, strict=True)
        return value.iloc[tuple(_positions(own, labels, _state) for own, labels in pairs)]
    names, constant = getattr(value, "names", None), is_constant(value)
    value = categories(value, _state) if is_factor(value) else unwrapped(value)
    if not (array := np.asarray(value)).ndim and array.dtype == object:
        raise ValueError("it has no items to pick from")
    array = array.reshape(len(array), -1) if len(indices) == 2 else array.ravel("F")
    axes = (pd.Index(names) if names else pd.RangeIndex(size) for size in array.shape)
    places = [_positions(own, labels, _state) for own, labels in zip(indices, axes, strict=True)]
    found = array[places[0]] if len(places) == 1 else array[:, places[1]][places[0]]
    by_row = any(isinstance(index, pd.Series | Factor) for index in indices)
    return Vector(found.tolist()) if constant and np.ndim(found) and not by_row else found


def _positions(index: Any, labels: pd.Index, state: State) -> Any:
    """From 0. As in R, a factor stands for its codes, and negative numbers leave items out."""
    if index is None:
        return slice(None)
    index, has_names = unwrapped(single(index)), not isinstance(labels, pd.RangeIndex)
    if is_factor(index) or (isinstance(index, pd.Series) and is_labelled(index) and not has_names):
        index = as_numeric(as_factor(index), _state=state.setdefault("index", {}))
    if is_labelled(index):
        wanted = [text_of(own) for own in items_of(index)]
        names = (labels if has_names else labels + 1).astype(str)
        # An argument's name has an underscore for each dot.
        spelt = [own if own in names else own.replace(".", "_") for own in wanted]
        if ((places := names.get_indexer(spelt)) < 0).any():
            absent = np.unique(np.array(wanted)[places < 0])
            raise ValueError(f"{listing(absent)} is not among the names")
        return places.reshape(np.shape(index))[()]
    if kind_of(index) == "b":
        return np.broadcast_to(truth_of(index)[0], len(labels))
    places = np.trunc(floats(index))
    if not ((np.abs(places) >= 1) & (np.abs(places) <= len(labels))).all():
        raise ValueError(f"this subscript is R's, and runs from 1 to {len(labels):,}")
    if (places < 0).all():
        return np.delete(np.arange(len(labels)), -places.astype(int) - 1)
    if (places < 0).any():
        raise ValueError("a subscript cannot mix positive and negative numbers")
    return (places.astype(int) - 1)[()]


def python_item(value: Any, position: int, _state: State) -> Any:
    if isinstance(value, pd.Series) and not _state:
        _state["seen"] = True
        warn_later(
            _state,
            f"A column is counted from 0, so [{position}] is R's [{position + 1}]. "
            "Write c(x)[1] to count from 1, or x.iloc[0] to count from 0.",
        )
    return value[position]


def _running(accumulate: Callable[..., Any]) -> Callable[..., Any]:
    def run(x: Any, _state: Any = None) -> Any:
        if np.isnan(values := floats(x)).any():
            leave_blank(_state, "A running figure is unknown from the first blank on.")
        return accumulate(values)

    return run


def _shift(direction: int) -> Callable[..., Any]:
    def shift(x: Any, n: int = 1, default: Any = None, _state: Any = None) -> Any:
        leave_blank(_state, "")
        column = categories(x, _state) if is_factor(x) else pd.Series(unwrapped(x))
        filling = {} if default is None else {"fill_value": default}
        return column.shift(direction * int(n), **filling)

    return shift


def _diff(x: Any, lag: int = 1) -> Any:
    values = np.atleast_1d(floats(x))
    return Vector((values[int(lag) :] - values[: -int(lag)]).tolist())


_IN_ROW_ORDER = {
    "seq_along": lambda x: np.arange(len(items_of(x))) + 1,
    "cumsum": _running(np.cumsum),
    "cumprod": _running(np.cumprod),
    "cummax": _running(np.maximum.accumulate),
    "cummin": _running(np.minimum.accumulate),
    "cummean": _running(lambda x: np.cumsum(x) / np.arange(1, len(x) + 1)),
    **dict.fromkeys(["dplyr::lag", "Lag"], _shift(1)),
    "lead": _shift(-1),
    "rev": lambda x: Vector(items_of(x)[::-1]),
    "diff": _diff,
}
NAMES: dict[str, Any] = {
    "c": combine,
    **dict.fromkeys(["seq", "seq.int"], seq),
    "seq_len": lambda length_out: seq(length_out=length_out),
    "rep": rep,
    "list": lambda *values: Vector(values),
    "which": lambda x: np.flatnonzero(truth_of(x)[0]) + 1,
    "head": lambda x, n=6: Vector(items_of(x)[: int(n)]),
    "tail": lambda x, n=6: Vector(items_of(x)[::-1][: int(n)][::-1]),
    "setdiff": _set_difference,
    "cbind": cbind,
    "rbind": lambda *rows, **named: Vector(floats(cbind(*rows, **named)).T.tolist()),
    "t": lambda x: Vector(floats(x).T.tolist()),
    "matrix": matrix,
    **{name: having(Trait.IN_ROW_ORDER)(function) for name, function in _IN_ROW_ORDER.items()},
}
