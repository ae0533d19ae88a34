"""Comparisons and logic as in R: across types, and with blanks as a third truth value."""

import operator
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.semantics.arithmetic import aligned
from bayesglm._core.formula.semantics.calls import State, warn_later
from bayesglm._core.formula.semantics.levels import categories, places_of
from bayesglm._core.formula.semantics.values import (
    Factor,
    both_dates,
    is_dated,
    is_factor,
    is_labelled,
    kind_of,
    level_text,
    like,
    logical,
    number_in,
    numeric,
    single,
    text_of,
    truth_in,
    truth_of,
    unwrapped,
)
from bayesglm._errors import DataError, listing

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_RELATIONS = {"==": operator.eq, "!=": operator.ne, **_ORDERS}
_AS_NUMBERS = "Quote the level as it is spelt, or convert with as.numeric(as.character(...))."


@dataclass(frozen=True)
class _Side:
    """One side of a comparison: its distinct `values`, and each row's among them or −1."""

    values: list[Any]
    codes: Any
    column: pd.Series | None
    ordered: bool = False

    @classmethod
    def of(cls, value: Any, state: State, key: str) -> Self:
        if is_factor(value):
            column = categories(value, state, key) if isinstance(value, Factor) else value
            levels = column.cat.categories.tolist()
            if isinstance(value, Factor):  # In R, the level TRUE is text and does not equal 1.
                levels = [text_of(own) if isinstance(own, bool) else own for own in levels]
            return cls(levels, column.cat.codes.to_numpy(), column, column.cat.ordered)
        codes, seen = pd.factorize(value if np.ndim(value) == 1 else np.ravel([value]))
        column = value if isinstance(value, pd.Series) else None
        return cls(seen.tolist(), codes.reshape(np.shape(value)), column)

    @property
    def has_text(self) -> bool:
        return any(isinstance(value, str) for value in self.values)

    def by_row(self, by_value: Any) -> Any:
        return np.array([*by_value, np.nan], float)[self.codes]


def compare(symbol: str, left: Any, right: Any, blanks: bool = True, _state: Any = None) -> Any:
    """A comparison with a blank is unknown, or without `blanks` what Python makes it."""
    left, right = unwrapped(single(left)), unwrapped(single(right))
    if is_dated(left) or is_dated(right):
        left, right = both_dates(left, right)
    if is_labelled(left) or is_labelled(right):
        left, right = _ranks(symbol, left, right, _state)
    left, right = aligned(numeric(left), numeric(right))
    truth = _RELATIONS[symbol](left, right)
    unknown = [np.isnan(np.asarray(own)) for own in (left, right) if kind_of(own) == "f"]
    return logical(truth, unknown[0] | unknown[-1]) if unknown and blanks else truth


def _ranks(symbol: str, left: Any, right: Any, state: State) -> list[Any]:
    """Numbers that compare as the two sides do."""
    first = not state.get("seen")
    state["seen"] = True
    sides = _Side.of(left, state, "left"), _Side.of(right, state, "right")
    if symbol in _ORDERS and (is_factor(left) or is_factor(right)):
        ranks = _positions(*sides)
    else:
        keys = _keys(*sides)
        places = {key: place for place, key in enumerate(sorted({*keys[0], *keys[1]}))}
        ranks = [side.by_row(map(places.get, own)) for side, own in zip(sides, keys, strict=True)]
        if first and symbol in _ORDERS:
            _check_order(symbol, sides, ranks, state)
        elif first:
            _check_matches(sides, keys, state)
    return [like(side.column, own) for side, own in zip(sides, ranks, strict=True)]


def _positions(left: _Side, right: _Side) -> list[Any]:
    if not (left.ordered or right.ordered):
        raise DataError(
            "The factor's levels have no order. Use ordered(f, levels=c(...)), or "
            "as.numeric(as.character(f)) if they are numbers."
        )
    levels = left.values if left.ordered else right.values
    if left.ordered and right.ordered and left.values != right.values:
        raise DataError("Two ordered factors can be compared only if their levels are the same.")
    return [side.by_row(places_of(side.values, levels)) for side in (left, right)]


def _keys(left: _Side, right: _Side) -> list[list[Any]]:
    """The values as R compares them: as text, unless neither side has any."""
    values = [left.values, right.values]
    if all(kind_of(value) in "biuf" for side in values for value in side):
        return values
    if left.has_text and right.has_text:
        return [[*map(level_text, side)] for side in values]
    return [[_without_exponent(text_of(value)) for value in side] for side in values]


def _without_exponent(text: str) -> str:
    """R writes 100000 as 1e+05. That number equals either spelling."""
    return text_of(number_in(text)) if "e+" in text and np.isfinite(number_in(text)) else text


def _meaning(value: Any) -> Any:
    """A key that is equal for values that a user may take for the same, such as 1 and "1.0"."""
    spelling = columns.spelling(value) if isinstance(value, str) else value
    readings = (truth_in(value), number_in(spelling), spelling)
    return next((reading for reading in readings if reading == reading), spelling)


def _check_matches(sides: tuple[_Side, _Side], keys: list[list[Any]], state: State) -> None:
    """Look for values that differ from the other side's only in how they are written."""
    at = int(sides[0].column is None and (sides[1].column is not None or np.ndim(sides[1].codes)))
    if sides[at].column is None and sides[at].has_text and not sides[1 - at].has_text:
        at = 1 - at
    rows, named = sides[at], sides[1 - at]
    spellings = defaultdict(list)
    for value, key in zip(rows.values, keys[at], strict=True):
        spellings[_meaning(value)].append((value, key))
    present = set(keys[at])
    for value, key in zip(named.values, keys[1 - at], strict=True):
        if alike := [own for own, its_key in spellings[_meaning(value)] if its_key != key]:
            mixed = rows.has_text != named.has_text
            message = f"{value!r} does not equal {listing(alike)}, as they are compared as text."
            remedy = _AS_NUMBERS if mixed else "Recode them if they mean the same."
            warn_later(state, f"{message} {remedy}", mixed or key not in present)
            return
    absent = [v for v, key in zip(named.values, keys[1 - at], strict=True) if key not in present]
    if named.column is None and absent:
        message = f"No row has {listing(absent)}. The values are {listing(rows.values, 12)}."
        warn_later(state, message, not rows.has_text and bool(np.isnan(number_in(absent[0]))))


def _check_order(symbol: str, sides: tuple[_Side, _Side], ranks: list[Any], state: State) -> None:
    """As text, "10" comes before "9"."""
    if sides[0].has_text == sides[1].has_text:
        return
    as_numbers = [side.by_row(map(number_in, side.values)) for side in sides]
    known = ~np.isnan(ranks[0] + ranks[1])
    differs = _ORDERS[symbol](*as_numbers) != _ORDERS[symbol](*ranks)
    if (known & (differs | np.isnan(as_numbers[0] + as_numbers[1]))).any():
        message = "Numbers and text are compared as text, in which '10' comes before '9'."
        warn_later(state, f"{message} Convert the text with as.numeric().")


def among(values: Any, table: Any, _state: Any = None) -> Any:
    """R's `%in%`, which is never unknown."""
    values, table = unwrapped(values), unwrapped(table)
    if not isinstance(table, Factor | pd.Series):
        table = np.atleast_1d(np.asarray(table, object if is_labelled(table) else None))
    if is_dated(values):
        values, table = both_dates(values, table)
    if not (is_labelled(values) or is_labelled(table)):
        found = np.isin(numeric(values), numeric(table))
        return like(values, found | np.asarray(pd.isna(values)) if pd.isna(table).any() else found)
    sides = _Side.of(values, _state, "left"), _Side.of(table, _state, "right")
    keys = _keys(*sides)
    if not _state.get("seen"):
        _state["seen"] = True
        _check_matches(sides, keys, _state)
    listed = {keys[1][code] for code in np.unique(sides[1].codes) if code >= 0}
    found = np.array([*(key in listed for key in keys[0]), (sides[1].codes < 0).any()])
    return like(sides[0].column, found[sides[0].codes])


def negation(condition: Any) -> Any:
    truth, unknown = truth_of(condition)
    return logical(like(condition, ~truth), unknown)


def either(*conditions: Any) -> Any:
    """True if any is true, even where others are unknown."""
    truth, unknown = np.False_, np.False_
    for condition in conditions:
        own, blank = truth_of(condition)
        truth, unknown = truth | own, unknown | blank
    column = next((own for own in conditions if isinstance(own, pd.Series)), None)
    return logical(like(column, truth), unknown & ~truth)


def both(*conditions: Any) -> Any:
    return negation(either(*map(negation, conditions)))
