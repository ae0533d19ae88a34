"""A factor's levels: their order, their labels, and which of them a value names."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.formula.semantics.calls import State
from bayesglm._core.formula.semantics.values import (
    Factor,
    items_of,
    level_text,
    number_in,
    truth_in,
    unwrapped,
)
from bayesglm._errors import DataError, FormulaError, listing


def as_factor(value: Any) -> Factor:
    if isinstance(value, Factor):
        return value
    value = unwrapped(value)
    if np.ndim(value) == 2 and np.shape(value)[1] > 1:
        raise DataError("A factor is one column of categories, not a matrix.")
    values = value if isinstance(value, pd.Series) else pd.Series(np.ravel(value))
    return Factor(values, ordered=bool(getattr(values.dtype, "ordered", False)))


def declared_levels(factor: Factor, label: str) -> dict[Any, Any]:
    """The values with their labels: as ordered, else in category order, else sorted."""
    seen = [level for level in factor.values.unique().tolist() if not pd.isna(level)]
    occurring = set(seen)
    if factor.levels is not None:
        order = list(dict.fromkeys(factor.levels))
        if outside := occurring - set(order):
            shown = listing(level for level in seen if level in outside)
            raise DataError(f"{label} has values outside its `levels`: {shown}.")
    elif isinstance(factor.values.dtype, pd.CategoricalDtype):
        order = factor.values.cat.categories.tolist()
        order = [own for own in order if own in occurring] if factor.pruned else order
    else:
        try:
            order = sorted(seen)
        except TypeError:
            order = sorted(seen, key=str)
    names = order if factor.labels is None else list(factor.labels)
    if len(set(names)) != len(order) or len(names) != len(order):
        raise DataError(f"{label} needs a different label for each of {listing(order)}.")
    named = dict(zip(order, names, strict=True))
    if factor.reference is None:
        return named
    first = _reference({v: n for v, n in named.items() if v in occurring}, factor.reference, label)
    return {first: named[first], **named}


def levels_of(factor: Factor, label: str) -> dict[Any, Any]:
    """Those of the declared levels that occur."""
    named = declared_levels(factor, label)
    if factor.levels is None and not isinstance(factor.values.dtype, pd.CategoricalDtype):
        return named
    occurring = set(factor.values.unique().tolist())
    return {value: name for value, name in named.items() if value in occurring}


def _reference(named: dict[Any, Any], reference: Any, label: str) -> Any:
    """In R, text names a level and a number gives its position."""
    spelt = level_text(reference) if isinstance(reference, str) else None
    found = [v for v, n in named.items() if reference in (n, str(n)) or spelt == level_text(n)]
    if type(reference) is int and 1 <= reference <= len(named):
        found.append(list(named)[reference - 1])
    if not found:
        raise DataError(f"{label}: {reference!r} is not among {listing(named.values())}.")
    if found[0] != found[-1]:
        raise FormulaError(f"{label}: {reference} may be a position or a level: quote it.")
    return found[0]


def categories(value: Any, state: State, key: str = "levels") -> pd.Series:
    """The labels, in the order that the first data had. Values that those lacked come last."""
    factor = as_factor(value)
    if key not in state:
        state[key] = declared_levels(factor, "A factor")
    named = state[key]
    codes, seen = pd.factorize(factor.values)
    unseen = [own for own in seen.tolist() if own not in named]
    if unseen and (factor.ordered or factor.labels is not None or factor.levels is not None):
        raise unseen_level(unseen[:1], named)
    places = {own: place for place, own in enumerate([*named, *unseen])}
    found = np.array([*(places[own] for own in seen.tolist()), -1])[codes]
    order = pd.Index([*named.values(), *unseen], tupleize_cols=False)
    return pd.Series(pd.Categorical.from_codes(found, order, factor.ordered), factor.values.index)


def unseen_level(unseen: Iterable[Any], known: Iterable[Any]) -> DataError:
    return DataError(f"{listing(unseen)} is an unseen level. The fit knows {listing(known, 12)}.")


def match_levels(values: Iterable[Any], levels: list[Any]) -> list[int]:
    """Each value's place among the levels, or −1.

    A value of another type matches the level that it spells, as 2 does "2", or "02" if that alone.
    """
    places = {level: place for place, level in enumerate(levels)}
    values = list(values)
    if all(value in places for value in values):
        return [places[value] for value in values]
    spelt: dict[Any, list[int]] = defaultdict(list)
    for level, place in places.items():
        for reading in _readings(level):
            spelt[isinstance(level, str), reading].append(place)

    def find(value: Any) -> int:
        matches = (spelt[not isinstance(value, str), reading] for reading in _readings(value))
        same_text = spelt[isinstance(value, str), level_text(value)]
        return next((found[0] for found in (same_text, *matches) if len(found) == 1), -1)

    return [places[value] if value in places else find(value) for value in values]


def places_of(named: Any, levels: list[Any]) -> list[int]:
    """Where the levels that an argument names are."""
    named = items_of(named)
    places = match_levels(named, levels)
    if absent := [own for own, place in zip(named, places, strict=True) if place < 0]:
        raise DataError(f"{listing(absent)} is not among the levels {listing(levels, 12)}.")
    return places


def _readings(value: Any) -> list[Any]:
    readings = [level_text(value), number_in(value), truth_in(value)]
    return [reading for reading in dict.fromkeys(readings) if reading == reading]
