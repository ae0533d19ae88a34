"""Functions of text."""

import re
import string
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.formula.semantics.calls import Trait, having
from bayesglm._core.formula.semantics.levels import categories
from bayesglm._core.formula.semantics.values import (
    Factor,
    Vector,
    by_value,
    items_of,
    logical,
    single,
    text_column,
    text_of,
)
from bayesglm._core.formula.vocabulary.recoding import as_character

_CLASSES = {"alpha": "a-zA-Z", "digit": "0-9", "alnum": "a-zA-Z0-9", "upper": "A-Z", "lower": "a-z"}
_CLASSES |= {"space": r"\s", "blank": r" \t", "punct": re.escape(string.punctuation)}


def changed(x: Any, change: Callable[[str], Any]) -> Any:
    return text_column(as_character(x), change)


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
        return changed(x, lambda text: compiled.sub(replacement, text, count))

    return substitute


def _by_row(parts: Any, join: Callable[[tuple[Any, ...]], str]) -> Any:
    """Text for each row, or for each item if the parts are constants. A blank stays blank."""
    parts = [categories(own, {}) if isinstance(own, Factor) else own for own in parts]
    columns = np.broadcast_arrays(*(np.array(items_of(part), object) for part in parts))
    blank = pd.isna(np.array(columns)).any(axis=0)
    rows = zip(blank, zip(*columns, strict=True), strict=True)
    joined = [np.nan if is_blank else join(row) for is_blank, row in rows]
    if all(isinstance(part, list) or not np.ndim(part) for part in parts):
        return single(Vector(joined))
    return pd.Series(joined, dtype=object)


def paste(*parts: Any, sep: str = " ") -> Any:
    return _by_row(parts, lambda row: sep.join(map(text_of, row)))


def sprintf(fmt: str, *values: Any) -> Any:
    if re.search(r"%[^a-zA-Z%]*(\d{4}|\*)", fmt):
        raise ValueError("a width or a precision may be at most 999")
    kinds = re.findall(r"%[^a-zA-Z%]*([a-zA-Z])", fmt.replace("%%", ""))

    def filled(row: tuple[Any, ...]) -> str:
        pairs = zip(kinds, row, strict=False)
        return fmt % tuple(text_of(value) if kind == "s" else value for kind, value in pairs)

    return _by_row(values, filled)


def substring(x: Any, start: int, stop: int = 10**6) -> Any:
    return changed(x, lambda text: text[max(int(start), 1) - 1 : max(int(stop), 0)])


def str_sub(string: Any, start: int = 1, end: int = -1) -> Any:
    return changed(string, lambda text: text[start - (start > 0) : end + (end < 0) or None])


_OF_LABELS = {
    "paste": paste,
    "paste0": lambda *parts: paste(*parts, sep=""),
    "substr": substring,
    "substring": lambda text, first, last=10**6: substring(text, first, last),
    "str_sub": str_sub,
    "toupper": lambda x: changed(x, str.upper),
    "tolower": lambda x: changed(x, str.lower),
    "trimws": lambda x: changed(x, lambda text: text.strip(" \t\r\n")),
    "sub": _substitution(1),
    "gsub": _substitution(0),
    "str_to_lower": lambda string: changed(string, str.lower),
    "sprintf": sprintf,
}
NAMES: dict[str, Any] = {
    **{name: having(Trait.MAKES_LABELS)(function) for name, function in _OF_LABELS.items()},
    **dict.fromkeys(
        ["nchar", "str_length"], lambda x: by_value(as_character(x), len).astype(float)
    ),
    "grepl": grepl,
    "str_detect": lambda string, pattern: grepl(pattern, string),
    "startsWith": lambda x, prefix: _tested(x, lambda text: text.startswith(prefix)),
    "endsWith": lambda x, suffix: _tested(x, lambda text: text.endswith(suffix)),
}
CONSTANTS = {"letters": Vector(string.ascii_lowercase), "LETTERS": Vector(string.ascii_uppercase)}
