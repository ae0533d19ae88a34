"""Where a formula's names are found: the data's columns first, then the caller's variables."""

import sys
from collections import ChainMap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._errors import DataError, FormulaError, listing, suggestion

_GIVEN: ContextVar[Mapping[str, Any] | None] = ContextVar("variables", default=None)


@contextmanager
def variables_for_next_call(scope: Mapping[str, Any]) -> Iterator[None]:
    """Have `caller_variables` give these, once, when we call a public function for a user."""
    earlier = _GIVEN.set(scope)
    try:
        yield
    finally:
        _GIVEN.reset(earlier)


def caller_variables() -> Mapping[str, Any]:
    """The variables in scope where the function that calls this one was called."""
    if (given := _GIVEN.get()) is not None:
        _GIVEN.set(None)
        return given
    frame = sys._getframe(2)
    scopes, inner = [dict(frame.f_locals)], frame.f_code.co_qualname
    outer: FrameType | None = frame.f_back
    # A lambda or a comprehension holds only those of its parent's variables that its code names.
    while outer and "<locals>" in inner:
        name = outer.f_code.co_qualname
        if outer.f_globals is frame.f_globals and inner.startswith(f"{name}.<locals>."):
            scopes.append(dict(outer.f_locals))
            inner = name
        outer = outer.f_back
    return ChainMap(*scopes, frame.f_globals)


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame().T.infer_objects()
    if type(data).__module__.startswith("polars") and hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if hasattr(data, "to_pandas"):
        return data.to_pandas()
    records = isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data)
    if isinstance(data, Mapping):
        data = dict(data)
        if all(np.ndim(value) == 0 for value in data.values()):
            data = [data]
    elif not records and not getattr(getattr(data, "dtype", None), "names", None):
        hint = " The formula comes first." * (isinstance(data, str) and "~" in data)
        wanted = "a data frame or a dict of columns"
        raise DataError(f"`{argument}` must be {wanted}, not a {type(data).__name__}.{hint}")
    try:
        return pd.DataFrame(data)
    except ValueError as error:
        raise DataError(f"`{argument}` does not make a table: {error}.") from None


def _from_polars(column: Any) -> Any:
    """Without pyarrow, which `to_pandas` needs."""
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list())
    if type(column.dtype).__name__ == "Categorical":
        return pd.Categorical(column.to_list())
    return column.to_numpy() if column.dtype.is_float() else pd.Series(column.to_list())


def has_rows(value: Any) -> bool:
    if isinstance(value, str | bytes | Mapping | set | type):
        return False
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    is_array_like = hasattr(value, "__array__") and hasattr(value, "__len__")
    return is_array_like or isinstance(value, list | tuple | range)


def as_rows(value: Any, what: str, index: pd.Index) -> Any:
    """A Series, or a matrix, in the order of `index`."""
    if not has_rows(value):
        raise DataError(f"{what} must have a value for each row, but is a {type(value).__name__}.")
    if len(value) != len(index):
        raise DataError(f"{what} has {len(value):,} values, but there are {len(index):,} rows.")
    if isinstance(value, pd.Series | pd.DataFrame):
        if value.index.equals(index):
            return value
        if value.index.is_unique and index.is_unique and index.isin(value.index).all():
            return value.reindex(index)
        raise DataError(
            f"The index of {what} does not match the other variables'. "
            "Align it, or use .to_numpy() to match rows by position."
        )
    if isinstance(value, np.ma.MaskedArray):
        value = value.tolist()  # Masked entries become None.
    try:
        array = value if isinstance(value, pd.Categorical) else np.asarray(value)
    except ValueError:
        raise DataError(f"{what} has rows of different lengths.") from None
    if array.ndim > 2:
        raise DataError(f"{what} has {array.ndim} dimensions.")
    if array.ndim == 2:
        return array if array.shape[1] != 1 else pd.Series(array[:, 0])
    # numpy would turn a list's NaN into the text "nan".
    return pd.Series(value if isinstance(value, list | tuple) else array)


class Sources:
    """The names that a formula can use."""

    def __init__(self, data: Any, scope: Mapping[str, Any], argument: str = "data") -> None:
        self.frame = None if data is None else as_frame(data, argument)
        self.scope, self.argument = scope, argument
        self.positions: dict[str, list[int]] = {}
        for position, name in enumerate(() if self.frame is None else self.frame.columns):
            self.positions.setdefault(str(name), []).append(position)

    def __contains__(self, name: object) -> bool:
        return name in self.positions or name in self.scope

    def column(self, name: str) -> pd.Series:
        if self.frame is None or name not in self.positions:
            raise DataError(self.not_found(name))
        if len(self.positions[name]) > 1:
            raise DataError(f"`{self.argument}` has more than one column named {name!r}.")
        position, labels = self.positions[name][0], self.frame.columns
        # By label is several times faster.
        by_label = labels.is_unique and labels.nlevels == 1 and isinstance(labels[position], str)
        return self.frame[labels[position]] if by_label else self.frame.iloc[:, position]

    def require(self, name: str) -> None:
        if name not in self:
            raise FormulaError(self.not_found(name))

    def not_found(self, name: str) -> str:
        if self.frame is None:
            nearby = [other for other, value in self.scope.items() if has_rows(value)]
            hint = suggestion(name, nearby)
            return f"There is no `data`, and no variable {name!r} where the call was made.{hint}"
        found = list(self.positions)
        message = f"{name!r} is not a column of `{self.argument}`.{suggestion(name, found)}"
        if name in self.frame.index.names or name in self.frame.columns.names:
            return f"{name!r} is in the index of `{self.argument}`. Use reset_index()."
        return f"{message} Its columns are {listing(found, 20) or 'none'}.{_misread(found)}"


def _misread(columns: list[str]) -> str:
    if any(name.startswith(("\ufeff", "ï»¿", "ÿþ")) for name in columns):
        return " The first begins with a byte-order mark: read the file with encoding='utf-8-sig'."
    if len(columns) == 1 and any(mark in columns[0] for mark in ",;\t|"):
        return " The file seems to have been read with the wrong separator: set `sep`."
    if len(columns) > 1 and sum(n.startswith("Unnamed: ") for n in columns) >= len(columns) / 2:
        return " The file seems to have a title row above its header: set `skiprows`."
    return ""
