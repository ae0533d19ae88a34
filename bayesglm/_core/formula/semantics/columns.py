"""Columns of any dtype, reduced to numbers, booleans, categories and text, and checked."""

import decimal
import numbers
import re
import unicodedata
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayesglm._errors import DataError, DataWarning, Notes, listing

_NUMBER_LIKE = re.compile(r"\s*[-+−<>$€£]?\s*[.,]?\d[\d\s.,']*([eE][-+]?\d+)?\s*%?\s*")
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}")
_MISSING_MARKS = {".", "-", "?", "na", "n/a", "#n/a", "nan", "null"}
_IDENTIFIER = re.compile(r"(?i:(.*[ _.])?id|index|row|rownames|unnamed: \d+)|.*[a-z](Id|ID)")
# Curly quotes, dashes and other scripts' stops, with the marks that a keyboard has for them.
_MARKS = str.maketrans("‘’ʼ“”‐‒–—−。।۔、", "'''\"\"-----...,")
_TIMES = {"datetime64", "datetime", "date", "timedelta64", "timedelta", "time", "period"}


def blanks(values: Any) -> np.ndarray:
    """Which rows are missing. Text that is empty, or only spaces, is missing too."""
    if isinstance(values, pd.DataFrame):  # The formula may use only some of its columns.
        return np.zeros(len(values), bool)
    if isinstance(values, np.ndarray):
        return np.asarray(pd.isna(values).any(axis=1))
    if values.dtype.kind == "f":
        return np.isnan(values.to_numpy(float, na_value=np.nan))
    missing = np.asarray(values.array.isna())
    if values.dtype.kind in "iub":
        return missing
    try:
        empty = [v for v in values.dropna().unique() if isinstance(v, str) and not v.strip()]
    except TypeError:
        raise DataError(f"{values.name!r} holds lists or the like, not single values.") from None
    return missing | values.isin(empty).to_numpy(bool) if empty else missing


def plain(values: Any) -> Any:
    """A column without blanks, as float64, int64, bool, category or object, from row 0."""
    if isinstance(values, np.ndarray):
        return values
    if isinstance(values, pd.Series) and values.dtype in (np.float64, np.int64, np.bool_):
        return pd.Series(values.to_numpy(), name=values.name, copy=False)
    values = values.reset_index(drop=True)
    if isinstance(values, pd.DataFrame) or isinstance(values.dtype, pd.CategoricalDtype):
        return values
    kind = types.infer_dtype(values)
    if kind == "boolean":
        return values.astype(bool)
    if kind == "integer" and max(abs(int(values.min())), int(values.max())) < 2**63:
        return values.astype(np.int64)
    if kind in ("integer", "floating", "decimal", "mixed-integer-float"):
        return values.astype(float)
    if kind in _TIMES:
        return values
    values = values.astype(object)
    are_numbers = (isinstance(value, numbers.Real | decimal.Decimal) for value in values)
    return values.astype(float) if kind.startswith("mixed") and all(are_numbers) else values


def plain_with_blanks(values: Any) -> Any:
    """The same for any column. Its blanks become NaN, or NA among booleans and integers."""
    if not isinstance(values, pd.Series) or not (blank := blanks(values)).any():
        return plain(values)
    if blank.all():
        return pd.Series(np.full(len(values), np.nan), name=values.name)
    known = plain(values[~blank]).set_axis(np.flatnonzero(~blank))
    nullable = {"b": "boolean", "i": "Int64"}.get(known.dtype.kind, known.dtype)
    return known.astype(nullable).reindex(range(len(values)))


def is_numeric(values: Any) -> bool:
    return values.dtype.kind in "iuf"


def is_text(values: Any) -> bool:
    return isinstance(values, pd.Series) and values.dtype.kind == "O"


def as_numbers(values: Any, what: str, copy: bool = True) -> np.ndarray:
    """Floats, from numbers or booleans only. A `copy` is safe from the caller's later changes."""
    if not (is_numeric(values) or values.dtype.kind == "b"):
        found = listing(pd.unique(np.asarray(values, object).ravel()), 4)
        raise DataError(f"{what} must be numeric, but holds {found}. Convert it to numbers.")
    return np.array(values, float, copy=copy or None)


def check_unmarked_factor(
    values: pd.Series, label: str, notes: Notes, mark: str = "wrap it in factor()"
) -> None:
    """Refuse what would be a factor only by accident. `mark` says how to ask for one."""
    kind = types.infer_dtype(values)
    levels = [str(level) for level in values.unique()]
    if kind in _TIMES or (len(levels) > 10 and all(map(_DATE.match, levels))):
        remedy = f"Turn it into a number, {mark}, or leave it out."
        raise DataError(f"{label!r} holds dates or times. {remedy}")
    if kind == "complex":
        raise DataError(f"{label!r} holds complex numbers.")
    numeric = check_numbers_as_text(levels, label, notes, mark)
    if not numeric and len(levels) > max(10, 0.9 * len(values)):
        raise DataError(
            f"{label!r} has {len(levels):,} different values in {len(values):,} rows, like an "
            f"identifier. Leave it out, or {mark} if these are categories."
        )


def check_numbers_as_text(
    levels: list[str], label: str, notes: Notes, mark: str, refuse: bool = True
) -> bool:
    """Whether the levels look like numbers. A few get a warning, and many an error if `refuse`."""
    numeric = [level for level in levels if _NUMBER_LIKE.fullmatch(level)]
    others = [level for level in levels if not _NUMBER_LIKE.fullmatch(level)]
    remedy = f"Convert it with pandas.to_numeric, or {mark} if these are categories."
    message = f"{label!r} holds numbers as text, such as {listing(numeric[:3] + others[:2])}."
    if (many := len(numeric) > max(10, len(others))) and refuse:
        raise DataError(f"{message} {remedy}")
    only = len(numeric) > 1 and all(level.strip().lower() in _MISSING_MARKS for level in others)
    if many or only:
        notes.warn(DataWarning, f"{message} It is treated as a factor. {remedy}")
    return many or only


def spelling(level: Any) -> str:
    """What is left of a level when ways of typing it are set aside."""
    text = str(level)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", unicodedata.normalize("NFKD", text).casefold())
        # Format characters, such as a zero-width space or a byte-order mark, do not show.
        text = "".join(own for own in text if unicodedata.category(own) != "Cf").translate(_MARKS)
    text = " ".join(text.casefold().split())
    return text.rstrip(". ,;") or text


def check_spelling(levels: list[Any], label: str, notes: Notes) -> None:
    spellings = defaultdict(list)
    for level in levels:
        spellings[spelling(level)].append(level)
    if alike := [level for group in spellings.values() if len(group) > 1 for level in group]:
        escaped = [ascii(level) for level in alike[:6] if not str(level).isascii()]
        shown = listing(alike) + f" (in escapes, {', '.join(escaped)})" * bool(escaped)
        notes.warn(
            DataWarning,
            f"Levels of {label!r} differ only by case or spaces, or by punctuation or Unicode "
            f"form: {shown}. They are kept apart; recode them if they mean the same.",
        )


def named_like_identifier(name: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(name))


def check_identifier(values: pd.Series, name: str, notes: Notes) -> None:
    """Warn of a row number or a subject's label that `.` has swept in."""
    if len(values) <= 10:
        return
    if is_numeric(values):
        numbers = values.to_numpy()
        suspect = numbers[0] % 1000 in (0, 1) and (np.diff(numbers) == 1).all()
    else:
        suspect = values.nunique() > max(10, len(values) / 4)
    if suspect or (named_like_identifier(name) and values.nunique() > 10):
        notes.warn(
            DataWarning,
            f"'.' includes {name!r}, which looks like an identifier. Subtract it from the "
            "formula, or name it there if it is a predictor.",
        )
