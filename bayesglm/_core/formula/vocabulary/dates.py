"""Functions of dates, from base R and lubridate."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.formula.semantics.calls import Trait, having
from bayesglm._core.formula.semantics.values import (
    Vector,
    as_dates,
    clock,
    is_dated,
    numeric,
    text_column,
)
from bayesglm._core.formula.vocabulary.recoding import in_units
from bayesglm._core.formula.vocabulary.text import changed

# In English, as R gives them in an English locale, whatever the process's own is.
_MONTHS = [
    *("January", "February", "March", "April", "May", "June", "July", "August", "September"),
    *("October", "November", "December"),
]
_DAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]


def as_date(x: Any, format: Any = None, origin: Any = None) -> Any:
    dates = as_dates(x if origin is None else numeric(x) + numeric(as_dates(origin)), format)
    local = clock(dates).tz_localize(None)
    return clock(local).normalize()


@having(Trait.MAKES_LABELS)
def format_date(x: Any, format: str = "%Y-%m-%d") -> Any:
    if not is_dated(x):
        raise ValueError("only dates can be formatted. For numbers, use as.character() or round()")
    return text_column(as_dates(x), lambda moment: moment.strftime(format))


def _part(name: str) -> Callable[..., Any]:
    return lambda x: numeric(getattr(clock(as_dates(x)), name))


def _named(part: Callable[..., Any], names: list[str]) -> Callable[..., Any]:
    @having(Trait.MAKES_LABELS)
    def name(x: Any, abbreviate: bool = False) -> Any:
        return changed(part(x), lambda number: names[int(number) - 1][: 3 if abbreviate else None])

    return name


def _labelled(numbers: Any, names: list[str]) -> pd.Series:
    codes = np.nan_to_num(np.asarray(numbers, float)).astype(int) - 1
    return pd.Series(pd.Categorical.from_codes(codes, [name[:3] for name in names], True))


def month(x: Any, label: bool = False) -> Any:
    numbers = _part("month")(x)
    return _labelled(numbers, _MONTHS) if label else numbers


def wday(x: Any, label: bool = False, week_start: int = 7) -> Any:
    numbers = (_part("day_of_week")(x) + 1 - week_start) % 7 + 1
    return _labelled(numbers, (_DAYS * 2)[week_start - 1 :][:7]) if label else numbers


def as_fields(x: Any) -> dict[str, Any]:
    """R's POSIXlt, which counts years from 1900, and months and days of the year from 0."""
    starts = {"year": ("year", 1900), "mon": ("month", 1), "yday": ("day_of_year", 1)}
    starts |= {"mday": ("day", 0), "hour": ("hour", 0), "min": ("minute", 0)}
    fields = {name: _part(part)(x) - start for name, (part, start) in starts.items()}
    return fields | {"wday": wday(x) - 1}


NAMES: dict[str, Any] = {
    **dict.fromkeys(["format", "strftime"], format_date),
    "months": _named(month, _MONTHS),
    "weekdays": _named(lambda x: wday(x, week_start=1), _DAYS),
    "quarters": _named(_part("quarter"), ["Q1", "Q2", "Q3", "Q4"]),
    "as.POSIXlt": as_fields,
    **dict.fromkeys(["as.Date", "as_date", "ymd"], as_date),
    "as.POSIXct": lambda x, format=None: as_dates(x, format),
    "difftime": lambda time1, time2, units="days": in_units(
        numeric(as_dates(time1)) - numeric(as_dates(time2)), units
    ),
    "julian": lambda x: numeric(as_dates(x)),
    **{name: _part(name) for name in ("year", "quarter", "day", "hour", "minute")},
    "mday": _part("day"),
    "yday": _part("day_of_year"),
    "week": lambda x: (_part("day_of_year")(x) - 1) // 7 + 1,
    "month": month,
    "wday": wday,
}
CONSTANTS = {"month.name": Vector(_MONTHS), "month.abb": Vector(name[:3] for name in _MONTHS)}
