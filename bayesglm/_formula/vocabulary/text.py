"""Functions of text and of dates."""

import re
import string
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._formula.calls import Trait, having
from bayesglm._formula.values import Vector, as_dates, by_value, clock, is_dated, logical, numeric
from bayesglm._formula.vocabulary.recoding import as_character, in_units

_CLASSES = {"alpha": "a-zA-Z", "digit": "0-9", "alnum": "a-zA-Z0-9", "upper": "A-Z", "lower": "a-z"}
_CLASSES |= {"space": r"\s", "blank": r" \t", "punct": re.escape(string.punctuation)}
# In English, as R gives them in an English locale, whatever the process's own is.
_MONTHS = [
    *("January", "February", "March", "April", "May", "June", "July", "August", "September"),
    *("October", "November", "December"),
]


def _changed(x: Any, change: Callable[[str], Any]) -> Any:
    found = by_value(as_character(x), change)
    return pd.Series(found, dtype=object) if found.ndim else found[()]


def _tested(x: Any, test: Callable[[str], Any]) -> Any:
    found = by_value(as_character(x), lambda text: bool(test(text))).astype(float)
    return logical(found == 1, np.isnan(found))


def _pattern(pattern: str, ignore_case: bool, fixed: bool) -> re.Pattern[str]:
    plain = re.sub(r"\[:(\w+):\]", lambda match: _CLASSES[match[1]], pattern)
    return re.compile(re.escape(pattern) if fixed else plain, re.IGNORECASE * ignore_case)


def grepl(
    pattern: str, x: Any, ignore_case: bool = False, perl: bool = False, fixed: bool = False
) -> Any:
    return _tested(x, _pattern(pattern, ignore_case, fixed).search)


def _substitution(count: int) -> Callable[..., Any]:
    def substitute(
        pattern: str,
        replacement: str,
        x: Any,
        ignore_case: bool = False,
        perl: bool = False,
        fixed: bool = False,
    ) -> Any:
        compiled = _pattern(pattern, ignore_case, fixed)
        return _changed(x, lambda text: compiled.sub(replacement, text, count))

    return substitute


def paste(*parts: Any, sep: str = " ") -> Any:
    columns = np.broadcast_arrays(*(np.atleast_1d(as_character(part)) for part in parts))
    rows = zip(*columns, strict=True)
    joined = [sep.join(row) if all(isinstance(o, str) for o in row) else np.nan for row in rows]
    is_constant = not any(isinstance(as_character(p), pd.Series) for p in parts)
    return joined[0] if is_constant else pd.Series(joined, dtype=object)


def substring(x: Any, start: int, stop: int = 10**6) -> Any:
    return _changed(x, lambda text: text[max(int(start), 1) - 1 : max(int(stop), 0)])


def str_sub(string: Any, start: int = 1, end: int = -1) -> Any:
    return _changed(string, lambda text: text[start - (start > 0) : end + (end < 0) or None])


def as_date(x: Any, format: Any = None, origin: Any = None) -> Any:
    dates = as_dates(x if origin is None else numeric(x) + numeric(as_dates(origin)), format)
    local = clock(dates).tz_localize(None)
    return clock(local).normalize()


def format_date(x: Any, format: str = "%Y-%m-%d") -> Any:
    if not is_dated(x):
        raise ValueError("only dates can be formatted. For numbers, use as.character() or round()")
    found = by_value(as_dates(x), lambda moment: moment.strftime(format))
    return pd.Series(found, dtype=object) if found.ndim else found[()]


def _part(name: str) -> Callable[..., Any]:
    return lambda x: numeric(getattr(clock(as_dates(x)), name))


def _named(part: Callable[..., Any], names: list[str]) -> Callable[..., Any]:
    def name(x: Any, abbreviate: bool = False) -> Any:
        return _changed(part(x), lambda number: names[int(number) - 1][: 3 if abbreviate else None])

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


_DAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]
_OF_LABELS = {
    "paste": paste,
    "paste0": lambda *parts: paste(*parts, sep=""),
    "substr": substring,
    "substring": lambda text, first, last=10**6: substring(text, first, last),
    "str_sub": str_sub,
    "toupper": lambda x: _changed(x, str.upper),
    "tolower": lambda x: _changed(x, str.lower),
    "trimws": lambda x: _changed(x, lambda text: text.strip(" \t\r\n")),
    "sub": _substitution(1),
    "gsub": _substitution(0),
    "format": format_date,
    "strftime": format_date,
    "months": _named(month, _MONTHS),
    "weekdays": _named(lambda x: wday(x, week_start=1), _DAYS),
    "quarters": _named(_part("quarter"), ["Q1", "Q2", "Q3", "Q4"]),
}
NAMES: dict[str, Any] = {
    **{name: having(Trait.MAKES_LABELS)(function) for name, function in _OF_LABELS.items()},
    "nchar": lambda x: by_value(as_character(x), len).astype(float),
    "grepl": grepl,
    "str_detect": lambda string, pattern: grepl(pattern, string),
    "startsWith": lambda x, prefix: _tested(x, lambda text: text.startswith(prefix)),
    "endsWith": lambda x, suffix: _tested(x, lambda text: text.endswith(suffix)),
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
CONSTANTS: dict[str, Any] = {
    "letters": Vector(string.ascii_lowercase),
    "LETTERS": Vector(string.ascii_uppercase),
    "month.name": Vector(_MONTHS),
    "month.abb": Vector(name[:3] for name in _MONTHS),
}
