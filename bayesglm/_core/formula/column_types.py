"""The types that columns had in the fit, which new rows are given before they are evaluated."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesglm._core.formula.semantics import columns, values
from bayesglm._core.formula.semantics.levels import match_levels
from bayesglm._errors import DataError, DataWarning, listing, rows_text, warn


@dataclass(frozen=True)
class ColumnType:
    """`levels` are those of a column of categories, text or logical values."""

    dtype: Any
    levels: list[Any] | None
    dated: bool

    @classmethod
    def of(cls, column: pd.Series) -> Self:
        dated, levels = values.is_dated(column), None
        if values.is_factor(column):
            levels = column.cat.categories.tolist()
        elif column.dtype.kind == "b":
            levels = [False, True]
        elif column.dtype == object and not dated:
            levels = column.dropna().unique().tolist()
        return cls(column.dtype, levels, dated)

    def convert(self, column: pd.Series, name: str, index: pd.Index, compared: bool) -> pd.Series:
        """An unseen level is kept, unless the column is ordered and is `compared` with others."""
        if self.dated:
            zone = getattr(self.dtype, "tz", None)
            dates = values.as_dates(column, beside=zone and pd.Timestamp(0, tz=zone))
            return dates.dt.tz_convert(zone) if zone else dates
        if self.levels is not None:
            return self._as_level(column, name, index, compared)
        if self.dtype.kind not in "iuf" or column.dtype.kind == self.dtype.kind:
            return column
        if not columns.is_numeric(column):
            column = _as_numbers(column, name)
        return column.astype(float) if self.dtype.kind == "f" else values.whole_if_possible(column)

    def _as_level(self, column: pd.Series, name: str, index: pd.Index, compared: bool) -> pd.Series:
        assert self.levels is not None
        if column.dtype.kind == self.dtype.kind == "b":
            return column
        codes, found = pd.factorize(column)
        seen = found.tolist()
        places = np.array([*match_levels(seen, self.levels), 0])
        unseen = [value for value, place in zip(seen, places, strict=False) if place < 0]
        ordered = getattr(self.dtype, "ordered", False)
        if unseen and (self.dtype.kind == "b" or (ordered and compared)):
            raise DataError(
                f"{name!r} has the unseen level {listing(unseen)} in "
                f"{rows_text(index[places[codes] < 0])}. The fit knows {listing(self.levels, 12)}."
            )
        if unseen and compared:
            _check_spelling(unseen, self.levels, name)
        if all(isinstance(level, str) for level in self.levels):
            unseen = [values.text_of(value) for value in unseen]
        levels = list(dict.fromkeys([*self.levels, *unseen]))
        places[places < 0], places[-1] = match_levels(unseen, levels), -1
        order = pd.Index(levels, tupleize_cols=False)
        result = pd.Series(pd.Categorical.from_codes(places[codes], order, ordered), name=name)
        if values.is_factor(self):
            return result
        logical = bool if (codes >= 0).all() else "boolean"
        return result.astype(object).astype(logical if self.dtype.kind == "b" else object)


def _check_spelling(unseen: list[Any], levels: list[Any], name: str) -> None:
    spellings = set(map(columns.spelling, levels))
    if alike := [value for value in unseen if columns.spelling(value) in spellings]:
        warn(
            DataWarning,
            f"{listing(alike)} of {name!r} differs from a fitted level only in how it is typed. It "
            "is taken as another level; recode it if it means the same.",
        )


def _as_numbers(column: pd.Series, name: str) -> pd.Series:
    codes, seen = pd.factorize(column)
    numbers = np.array([*map(values.number_in, seen.tolist()), np.nan])
    if (bad := np.isnan(numbers[:-1])).any():
        wanted = f"{name!r} must be numeric, as it was in the fit"
        found = listing(seen[bad].tolist(), 4)
        raise DataError(f"{wanted}, but holds {found}. Convert it to numbers.")
    return pd.Series(numbers[codes], name=name)
