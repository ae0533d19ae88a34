"""The kinds of value that an expression handles, and R's conversions between them."""

import datetime
import numbers
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesglm import _limits
from bayesglm._core.formula.semantics import columns
from bayesglm._errors import DataError, listing

EPOCH, DAY = pd.Timestamp("1970-01-01").as_unit("s"), pd.Timedelta(days=1).as_unit("s")
_COLUMNS, _NUMBERS = (pd.Series, np.ndarray), (np.dtype(np.float64), np.dtype(np.int64))
_INTERVAL = re.compile(r"([(\[])([^,]+),([^,]+)([)\]])")
_TRUTHS = dict.fromkeys(["TRUE", "True", "true", "T"], 1.0)
_TRUTHS |= dict.fromkeys(["FALSE", "False", "false", "F"], 0.0)


@dataclass(frozen=True)
class Factor:
    """Values to be read as categories. The levels are settled once, on the training data.

    A `dummy` has no column for its reference level, whatever the other terms are. If it is
    `pruned`, categories that do not occur take up no position.
    """

    values: Any
    levels: Sequence[Any] | None = None
    reference: Any = None
    contrasts: Any = None
    labels: Sequence[Any] | None = None
    dummy: bool = False
    ordered: bool = False
    pruned: bool = False


class Vector(list[Any]):
    """What c() or seq() gives: a list to Python's functions, and an array to arithmetic.

    One that `fills_rows`, as rep(1, n), stands for that value in any number of rows.
    """

    names: list[str] | None = None
    fills_rows: bool = False


@dataclass(frozen=True)
class ContrastScheme:
    """Contrasts that are worked out once the levels are known.

    Given the `count` of levels, as in contr.sum(3), they are also a matrix.
    """

    columns: Callable[[list[Any]], tuple[np.ndarray, list[str]]]
    count: Any = None

    def matrix(self) -> np.ndarray:
        if not isinstance(self.count, int) or not 1 < self.count <= _limits.COLUMNS:
            raise ValueError("as a matrix, contrasts need the number of levels, as in contr.sum(3)")
        return self.columns([f"level {at}" for at in range(self.count)])[0]


def values_of(value: Any) -> Any:
    return value.values if isinstance(value, Factor) else value


def unwrapped(value: Any) -> Any:
    """Any value as a single value, a Series, an array or a Factor."""
    if isinstance(value, pd.Series | int | float | str):
        return value
    value = value if callable(value) else getattr(value, "__wrapped__", value)
    if isinstance(value, ContrastScheme):
        return value.matrix()
    if isinstance(value, dict):
        return np.column_stack(list(value.values()))
    if isinstance(value, list | tuple | range | set | frozenset):
        items = items_of(value)
        has_text = any(isinstance(item, str) for item in items)
        value = np.array(items, object if has_text else None)
        value = pd.Series(items) if items and all(map(is_dated, items)) else value
    if isinstance(value, pd.Categorical | pd.Index):
        return pd.Series(value)
    return value[()] if isinstance(value, np.ndarray) and not value.ndim else value


def single(value: Any) -> Any:
    """R has no scalars, so a vector of one value stands for one."""
    return value[0] if isinstance(value, Vector) and len(value) == 1 else value


def items_of(value: Any) -> list[Any]:
    """A single value, or those of a vector, as a list. NULL has none."""
    if isinstance(value, set | frozenset) and any(isinstance(item, str) for item in value):
        return sorted(value, key=str)  # Its own order differs between processes.
    if isinstance(value, list | tuple | range | set | frozenset):
        return list(value)
    return [] if value is None else np.asarray(values_of(value), object).ravel("F").tolist()


def is_constant(value: Any) -> bool:
    """Whether it is a vector or a matrix that was written out in R's way."""
    return isinstance(value, Vector | ContrastScheme)


def is_factor(value: Any) -> bool:
    dtype = getattr(value, "dtype", None)
    return isinstance(value, Factor) or isinstance(dtype, pd.CategoricalDtype)


def is_dated(value: Any) -> bool:
    if isinstance(value, pd.Series) and value.dtype == object:
        # Text is told by its first value, and so at once.
        first = next((own for own in value.to_numpy() if not pd.isna(own)), None)
        return isinstance(first, datetime.date)
    return isinstance(value, datetime.date) or kind_of(value) == "M"


def is_labelled(value: Any) -> bool:
    """Whether it is text or a factor."""
    return isinstance(value, str | Factor) or (kind_of(value) in "OUST" and not is_dated(value))


def kind_of(value: Any) -> str:
    """numpy's letter for the type of a column or a single value, or "?"."""
    if hasattr(value, "dtype") and not isinstance(value, pd.DataFrame | type):
        return value.dtype.kind
    kinds = {bool: "b", int: "i", float: "f", str: "U"}
    return "m" if isinstance(value, datetime.timedelta) else kinds.get(type(value), "?")


def like(template: Any, values: Any) -> Any:
    """A Series if the template is one, so that pandas' methods go on working."""
    if isinstance(template, pd.Series) and np.shape(values) == template.shape:
        return pd.Series(values, template.index, copy=False)
    return values


def numeric(value: Any) -> Any:
    """As int64 or float64. Logical values count as 0 and 1, and dates as days."""
    if type(value) in (int, float) or (type(value) in _COLUMNS and value.dtype in _NUMBERS):
        return value
    value = unwrapped(single(value))
    if isinstance(value, pd.DataFrame):
        return value.apply(numeric)
    if is_factor(value):
        name = getattr(value, "name", None)
        raise DataError(
            f"{repr(name) if name else 'A factor'} must be numeric, but has categories. Use "
            "as.numeric(f) for their positions, or as.numeric(as.character(f)) for their labels."
        )
    if is_dated(value):
        dates = as_dates(value)
        zone = clock(dates).tz
        return (dates - (EPOCH.tz_localize("UTC") if zone else EPOCH)) / DAY
    kind = kind_of(value)
    if kind == "m":
        return value / DAY
    if kind in "OUST":
        columns.as_numbers(pd.Series(value), repr(getattr(value, "name", None) or "A value"))
    if not hasattr(value, "dtype") or value.dtype in _NUMBERS:
        return value
    if not isinstance(value.dtype, np.dtype):
        return like(value, value.to_numpy(float, na_value=np.nan))
    fits = kind in "bi" or (kind == "u" and np.asarray(value).max(initial=0) < 2**63)
    return value.astype(np.int64 if fits else float)


def floats(value: Any) -> Any:
    """An array of floats, with no dimensions for a single value."""
    return np.asarray(numeric(value), float)


def measured(value: Any) -> np.ndarray:
    """As floats, for a function that only numbers can be meant for: labels count as they read."""
    spelt = isinstance(value, pd.Series) and is_labelled(value)
    return np.asarray(value, float) if spelt else floats(value)


def whole_if_possible(values: Any) -> Any:
    """As integers if they are all whole, so that as levels they read 2 and not 2.0."""
    is_whole = np.all(np.abs(values) < 2**53) and np.all(values == np.rint(values))
    return values.astype(np.int64) if is_whole else values


def as_dates(value: Any, layout: str | None = None, beside: Any = None) -> Any:
    """Text is year first, in the time zone of the dates it is `beside`. Numbers count days."""
    value = unwrapped(value)
    value = pd.Series(value) if isinstance(value, np.ndarray) else value
    if is_factor(value):
        value = values_of(value).astype(object)
    if kind_of(value) in "iuf":
        # In seconds, since pandas' usual nanoseconds reach only three centuries from 1970.
        seconds = np.rint(floats(value) * 86_400).astype("datetime64[s]")
        value = like(value, seconds[()])
    elif kind_of(value) != "M":
        try:
            value = pd.to_datetime(value, format=layout or "ISO8601")
            value = clock(value).as_unit("us")
        except ValueError:
            found = listing(pd.unique(np.atleast_1d(np.asarray(value, object))), 3)
            raise DataError(f"{found} must be dates, as in {layout or '2020-01-31'!r}.") from None
    dates = value if isinstance(value, pd.Series) else pd.Timestamp(value)
    zone = clock(as_dates(beside)).tz if is_dated(beside) else None
    return clock(dates).tz_localize(zone) if zone and not clock(dates).tz else dates


def clock(dates: Any) -> Any:
    """The object with attributes such as `year` and `tz`, for one date or for a column."""
    return dates.dt if isinstance(dates, pd.Series) else dates


def both_dates(left: Any, right: Any) -> tuple[Any, Any]:
    """Beside a date, text is a date too."""
    return (
        as_dates(left, beside=right) if is_dated(left) or is_labelled(left) else left,
        as_dates(right, beside=left) if is_dated(right) or is_labelled(right) else right,
    )


def text_of(value: Any) -> str:
    """One value as R's as.character() writes it, but with 100000 for R's 1e+05."""
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, numbers.Integral):
        return str(value)
    if isinstance(value, numbers.Real):
        text = f"{float(value) + 0.0:.15g}"
        return {"inf": "Inf", "-inf": "-Inf"}.get(text, text)
    return str(value).removesuffix(" 00:00:00") if isinstance(value, datetime.date) else str(value)


def level_text(value: Any) -> str:
    """As `text_of`, but with one spelling for R's interval (0,3] and pandas' (0.0, 3.0]."""
    match = _INTERVAL.fullmatch(text := text_of(value))
    if not match or np.isnan(ends := [number_in(match[2]), number_in(match[3])]).any():
        return text
    return f"{match[1]}{text_of(ends[0])},{text_of(ends[1])}{match[4]}"


def by_value(values: Any, function: Callable[[Any], Any], blank: Any = np.nan) -> np.ndarray:
    """A function of each distinct value that is not blank, as an array of objects."""
    codes, seen = pd.factorize(values if isinstance(values, pd.Series) else np.ravel(values))
    results = np.array([*map(function, seen.tolist()), blank], object)
    return results[codes].reshape(np.shape(values))


def text_column(values: Any, function: Callable[[Any], Any] = text_of) -> Any:
    """As `by_value`, but a Series for a column, and a single value for a single one."""
    found = by_value(values, function)
    return pd.Series(found, dtype=object) if found.ndim else found[()]


def texts(values: Any) -> np.ndarray:
    return by_value(values, text_of)


def number_in(value: Any) -> float:
    """The number that one value is or spells, or NaN."""
    try:
        return np.nan if isinstance(value, str) and "_" in value else float(value)
    except (TypeError, ValueError):
        return np.nan


def truth_in(value: Any) -> float:
    """1 or 0 for a value that is or spells a logical one, or NaN."""
    return _TRUTHS.get(text_of(value), np.nan)


def logical(truth: Any, unknown: Any) -> Any:
    """Booleans, which are pandas' nullable ones if some are `unknown`."""
    if not np.any(unknown):
        return truth
    if np.ndim(truth) != 1:
        return np.where(unknown, np.nan, truth)[()]
    unknown = np.broadcast_to(unknown, len(truth)).copy()
    array = pd.arrays.BooleanArray(np.asarray(truth), unknown)
    return pd.Series(array, truth.index if isinstance(truth, pd.Series) else None)


def truth_of(value: Any) -> tuple[Any, Any]:
    """Where a condition is true, and where it is unknown."""
    value = unwrapped(single(value))
    if kind_of(value) == "b" and isinstance(getattr(value, "dtype", np.dtype(bool)), np.dtype):
        return np.asarray(value), np.False_
    if is_factor(value) and not isinstance(value, Factor):
        value = value.astype(object).infer_objects()
    if is_labelled(value):
        name = repr(getattr(value, "name", None) or "A condition")
        raise DataError(f"{name} must be true or false, not text or a factor. Compare it with ==.")
    values = floats(value)
    unknown = np.isnan(values)
    return (values != 0) & ~unknown, unknown
