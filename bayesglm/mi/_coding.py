"""A frame's columns as floats, and the way back to their own dtypes."""

import contextlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesglm import _limits
from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.semantics.values import as_dates, logical
from bayesglm._core.formula.sources import Sources
from bayesglm._core.sampling.chains import evenly
from bayesglm._errors import DataError, Notes, rows_text
from bayesglm.mi._special_values import find_codes

# By column: numbers, or the codes of categories, with NaN for a blank.
Values = dict[str, np.ndarray]
_EPOCH, _DAY = pd.Timestamp(0), pd.Timedelta(days=1)
_MARK = "give it the category dtype"


def take(values: Values, rows: Any, names: Iterable[str] | None = None) -> Values:
    return {name: values[name][rows] for name in (values if names is None else names)}


def present(values: np.ndarray) -> np.ndarray:
    return values[~np.isnan(values)]


def thinned(rows: np.ndarray, most: int) -> np.ndarray:
    return rows[evenly(len(rows), most)] if len(rows) else rows


def without_codes(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return np.where(np.isin(values, codes), np.nan, values) if len(codes) else values


def rounded(values: np.ndarray, unit: float) -> np.ndarray:
    """To the nearest multiple, as that would be typed: 0.3, and not 3 × 0.1."""
    if not unit:
        return values
    steps = np.rint(values / unit) + 0.0
    return steps * round(unit * 1e6) / 1e6 if unit % 1 else steps * unit


@dataclass(frozen=True)
class CodedColumn:
    """What a column's floats stand for. A category is its position in the `levels`."""

    name: str
    levels: pd.Index | None = None
    ordered: bool = False
    whole: bool = False  # Whether all its values are integers.
    single_precision: bool = False
    limits: tuple[float, float] = (-np.inf, np.inf)  # Those of its dtype.
    dated: bool = False  # Dates are days since 1970.
    unit: float = 0  # Draws are rounded to multiples of this, unless it is 0.
    codes: tuple[float, ...] = ()  # Special codes, such as −8 for a refusal. They are not rounded.

    def snap(self, values: np.ndarray) -> np.ndarray:
        """Rounded to the column's unit and precision."""
        on_grid = rounded(values, self.unit)
        values = np.where(np.isin(values, self.codes), values, on_grid) if self.codes else on_grid
        return values.astype(np.float32).astype(float) if self.single_precision else values

    @property
    def is_float(self) -> bool:
        return self.levels is None and self.limits[1] == np.inf and not self.dated

    def storable(self, values: np.ndarray) -> np.ndarray:
        """Rounded only as far as the dtype demands."""
        return (replace(self, unit=0) if self.is_float else self).snap(values).clip(*self.limits)

    def decode(self, values: np.ndarray, factor: bool = False) -> Any:
        """The values as an expression should see them: numbers, or the categories themselves."""
        if self.levels is None:
            return values
        codes = np.nan_to_num(values, nan=-1).astype(int)
        categories = pd.Categorical.from_codes(codes, self.levels, self.ordered)
        series = pd.Series(categories, name=self.name)
        # Text alone would lose an order that is not the alphabet's, which as.numeric() reads.
        is_text = self.levels.inferred_type == "string"
        if factor or self.ordered or (is_text and not self.levels.is_monotonic_increasing):
            return series
        # Integers and booleans have no blank.
        needs_float = self.levels.dtype.kind in "iub" and (codes < 0).any()
        return series.astype(float if needs_float else self.levels.dtype)

    def decode_typed(self, values: np.ndarray) -> Any:
        """With dates and booleans as such, not as numbers, so that text can be compared to them."""
        if self.dated:
            return as_dates(values)
        is_boolean = self.limits == (0, 1)
        return logical(values == 1, np.isnan(values)) if is_boolean else self.decode(values)


class CodedFrame:
    """A frame, whose columns are read when they are first needed."""

    def __init__(self, data: Any, scope: Mapping[str, Any], argument: str = "data") -> None:
        if data is None:
            raise DataError(f"`{argument}` must be a data frame, not None.")
        self.sources = Sources(data, scope, argument)
        assert self.sources.frame is not None
        self.frame, self.names = self.sources.frame, list(self.sources.positions)
        if not len(self.frame):
            raise DataError("The data have no rows.")
        self._read: dict[str, tuple[CodedColumn, np.ndarray]] = {}
        self._codes: dict[str, np.ndarray] = {}

    def __len__(self) -> int:
        return len(self.frame)

    def _entry(self, name: str) -> tuple[CodedColumn, np.ndarray]:
        if name not in self._read:
            self._read[name] = _read_column(self.sources.column(name), name)
        return self._read[name]

    def column(self, name: str) -> CodedColumn:
        return self._entry(name)[0]

    def __getitem__(self, name: str) -> np.ndarray:
        return self._entry(name)[1]

    def values(self, names: Iterable[str]) -> Values:
        return {name: self[name] for name in names}

    @property
    def readable(self) -> list[str]:
        """All but the columns that would be refused, which do no harm while nothing uses them."""
        found = []
        for name in self.names:
            with contextlib.suppress(DataError, TypeError):
                self._entry(name)
                found.append(name)
        return found

    def codes(self, name: str) -> np.ndarray:
        """A number's special codes, such as −8 for a refusal."""
        if name not in self._codes:
            real = present(self[name])
            numeric = self.column(name).levels is None and len(real)
            found = find_codes(*np.unique(real, return_counts=True)) if numeric else real[:0]
            self._codes[name] = found
        return self._codes[name]

    def amounts(self, name: str) -> np.ndarray:
        """The column, blank where it has a special code."""
        return without_codes(self[name], self.codes(name))

    def known(self, names: Iterable[Any], argument: str) -> list[str]:
        found = [str(name) for name in names]
        for name in found:
            if name not in self.sources.positions:
                raise DataError(f"`{argument}`: {self.sources.not_found(name)}")
            if found.count(name) > 1:
                raise DataError(f"`{argument}` names {name!r} twice.")
        return found

    def by_column(self, setting: Mapping[Any, Any], argument: str) -> dict[str, Any]:
        return dict(zip(self.known(setting, argument), setting.values(), strict=True))

    def check_target(self, name: str, notes: Notes) -> None:
        """Refuse text that would be categories only by accident."""
        series, levels = self.sources.column(name), self.column(name).levels
        if levels is None:
            return
        columns.check_spelling(levels.tolist(), name, notes)
        if not isinstance(series.dtype, pd.CategoricalDtype):
            seen = series[~np.isnan(self[name])].astype(object)
            columns.check_unmarked_factor(seen, name, notes, _MARK)

    def check_predictor(self, name: str, notes: Notes) -> None:
        """Only warn: the column may be an identifier that goes through untouched."""
        levels = self.column(name).levels
        if levels is None or columns.named_like_identifier(name):
            return
        columns.check_spelling(levels.tolist(), name, notes)
        if not isinstance(self.sources.column(name).dtype, pd.CategoricalDtype):
            columns.check_numbers_as_text(list(map(str, levels)), name, notes, _MARK, refuse=False)

    def filled(self, drawn: Values, cells: Mapping[str, np.ndarray]) -> pd.DataFrame:
        """A copy of the frame, with the `drawn` values in these cells."""
        frame = self.frame.copy()
        for name, rows in cells.items():
            position, at = self.sources.positions[name][0], np.flatnonzero(rows)
            series = self.frame.iloc[:, position]
            stored = series.array.copy()
            stored[at] = _as_stored(drawn[name][at], series, self.column(name), self[name])
            frame.isetitem(position, pd.Series(stored, frame.index, dtype=series.dtype))
        return frame

    def assembled(self, drawn: Values, rows: np.ndarray) -> pd.DataFrame:
        """A new frame of the `drawn` columns, with the others from these rows."""
        frame = self.frame.take(rows).reset_index(drop=True)
        for name in (name for name in self.names if name in drawn):
            position = self.sources.positions[name][0]
            series = self.frame.iloc[:, position]
            stored = _as_stored(drawn[name], series, self.column(name), self[name])
            frame.isetitem(position, pd.Series(stored, dtype=series.dtype))
        return frame


def _read_column(series: pd.Series, name: str) -> tuple[CodedColumn, np.ndarray]:
    blank, values = columns.blanks(series), np.full(len(series), np.nan)
    if blank.all():
        return CodedColumn(name), values
    seen = columns.plain(series[~blank] if blank.any() else series)
    if isinstance(seen.dtype, pd.CategoricalDtype):
        values[~blank] = seen.cat.codes
        return CodedColumn(name, seen.cat.categories, bool(seen.cat.ordered), unit=1), values
    if dated := seen.dtype.kind == "M":
        instants = pd.DatetimeIndex(seen).tz_localize(None)
        seen = pd.Series((instants - _EPOCH) / _DAY)
    if seen.dtype.kind not in "iufb":
        codes, levels = pd.factorize(seen.astype(object))
        order = np.argsort(np.array([str(level) for level in levels]), kind="stable")
        values[~blank] = np.argsort(order)[codes]
        return CodedColumn(name, pd.Index(levels[order], dtype=object), unit=1), values
    values[~blank] = numbers = seen.to_numpy(float)
    if (bad := np.abs(values) > _limits.VALUE).any():
        where = rows_text(series.index[bad])
        raise DataError(f"{name!r} is infinite or nearly so in {where}: too large to square.")
    stored = getattr(series.dtype, "numpy_dtype", series.dtype)
    limits: tuple[float, float] = (0, 1) if seen.dtype.kind == "b" else (-np.inf, np.inf)
    if stored.kind in "iu":
        limits = np.iinfo(stored).min, min(np.iinfo(stored).max, np.nextafter(2.0**63, 0))
    whole = bool((numbers == np.rint(numbers)).all())
    single = stored == np.float32
    column = CodedColumn(
        name, whole=whole, single_precision=single, limits=limits, dated=dated, unit=1 * whole
    )
    return column, values


def _as_stored(drawn: np.ndarray, series: pd.Series, column: CodedColumn, real: np.ndarray) -> Any:
    blank = np.isnan(drawn)
    if blank.any() and isinstance(series.dtype, np.dtype) and series.dtype.kind in "iub":
        raise DataError(
            f"{column.name!r} has the dtype {series.dtype}, which cannot hold the blanks that a "
            "rule asks for. Convert it to a nullable dtype, such as Int64."
        )
    if column.levels is not None or column.limits == (0, 1):
        # Each category is copied from a row that has it, and so keeps its type.
        codes, rows = np.unique(real, return_index=True)
        where = rows[np.searchsorted(codes, np.where(blank, codes[0], drawn))]
        return series.array.take(np.where(blank, -1, where), allow_fill=bool(blank.any()))
    if series.dtype.kind == "M":
        moments = pd.DatetimeIndex(pd.to_datetime(np.rint(drawn * 86_400), unit="s"))
        zone = pd.DatetimeIndex(series.iloc[:1]).tz
        moments = moments.tz_localize(zone, np.zeros(len(drawn), bool), "shift_forward")
        return pd.Series(moments).astype(series.dtype).array
    new = pd.Series(drawn)
    as_integers = column.whole and series.dtype.kind == "O" and not (drawn % 1 > 0).any()
    return (new.astype("Int64") if as_integers else new).astype(series.dtype).array
