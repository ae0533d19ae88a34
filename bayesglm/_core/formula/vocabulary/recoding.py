"""Converting between types, and giving values new names."""

import ast
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.formula.semantics.calls import State, Trait, having, leave_blank, warn_later
from bayesglm._core.formula.semantics.comparison import among
from bayesglm._core.formula.semantics.levels import (
    categories,
    match_levels,
    places_of,
    unseen_level,
)
from bayesglm._core.formula.semantics.values import (
    Factor,
    by_value,
    floats,
    is_factor,
    is_labelled,
    items_of,
    logical,
    number_in,
    text_column,
    text_of,
    texts,
    truth_in,
    truth_of,
    unwrapped,
    whole_if_possible,
)
from bayesglm._core.formula.vocabulary.conditions import between, is_na, select
from bayesglm._core.formula.vocabulary.factors import counts_of, relabelled
from bayesglm._core.formula.vocabulary.mathematics import as_plain
from bayesglm._errors import listing

_DAYS = {"secs": 1 / 86_400, "mins": 1 / 1_440, "hours": 1 / 24, "days": 1, "weeks": 7}


def in_units(days: Any, units: str) -> Any:
    if len(matches := [name for name in _DAYS if name.startswith(units)]) != 1:
        raise ValueError(f"`units` is one of {listing(_DAYS)}")
    return days / _DAYS[matches[0]]


def as_numeric(x: Any, units: str = "days", _state: Any = None) -> Any:
    """A factor gives the positions of its levels, text what it spells, and dates days."""
    x = as_plain(x)
    if is_factor(x):
        return _positions(x, _state)
    if not is_labelled(x):
        return in_units(floats(x), units)
    numbers = by_value(x, number_in).astype(float)
    # pandas leaves as text many a column that R would have read as a factor.
    if _state.setdefault("is factor", bool(np.ndim(x) and np.isnan(numbers).all())):
        return _positions(x, _state)
    if (unread := np.isnan(numbers) & ~pd.isna(np.asarray(x, object))).any():
        leave_blank(_state, f"{listing(np.unique(texts(x)[unread]), 3)} is not a number.")
    return numbers


def _positions(x: Any, state: State) -> np.ndarray:
    first, column = "levels" not in state, categories(x, state)
    levels, codes = column.cat.categories.tolist(), column.cat.codes.to_numpy()
    if len(levels) > (count := len(state["levels"])):
        raise unseen_level(levels[count:], levels[:count])
    numbers = np.array([*map(number_in, levels)])
    misleading = np.isfinite(numbers).all() and (numbers != np.arange(count) + 1).any()
    if first and misleading and not isinstance(x, Factor):
        warn_later(
            state,
            f"As in R, the levels {listing(levels, 3)} count as 1, 2 and so on. For their own "
            "values write as.numeric(as.character(f)), and for these as.numeric(factor(f)).",
        )
    return np.where(codes < 0, np.nan, codes + 1.0)


def unclass(x: Any, _state: Any = None) -> Any:
    is_text = is_labelled(x) and not is_factor(x)
    return x if is_text else whole_if_possible(as_numeric(x, _state=_state))


def as_logical(x: Any) -> Any:
    if not is_labelled(x := unwrapped(x)):
        return logical(*truth_of(x))
    truths = by_value(_labels(x), truth_in).astype(float)
    return logical(truths == 1, np.isnan(truths))


def _labels(x: Any) -> Any:
    return categories(x, {}) if isinstance(x, Factor) else x


@having(Trait.MAKES_LABELS)
def as_character(x: Any) -> Any:
    return text_column(_labels(unwrapped(x)))


def match(x: Any, table: Any, nomatch: Any = np.nan, _state: Any = None) -> Any:
    table = items_of(table)
    places = [among(x, [own], {"seen": True}) for own in table]
    if pd.isna(nomatch) and not np.all(np.any(places, axis=0)):
        leave_blank(_state, f"The value is not among {listing(table)}.")
    return select(places, [*range(1, len(table) + 1), nomatch])


def _named_level(name: str, levels: list[Any]) -> list[Any]:
    """The level that an argument's name spells, in which a dot has become an underscore."""
    place = match_levels([name], levels)[0]
    dotted = [own for own in levels if text_of(own).replace(".", "_") == name]
    return [levels[place]] if place >= 0 else dotted


@having(Trait.MAKES_LABELS)
def recode(x: Any, /, *recodes: Any, _default: Any = None, _state: Any = None, **new: Any) -> Any:
    """dplyr's, as in recode(f, a="x"), or car's, as in recode(k, "1:2 = 'low'; else = 'high'")."""
    if len(recodes) == 1 and isinstance(recodes[0], str) and "=" in recodes[0]:
        return car_recode(x, recodes[0], _state=_state, **new)
    if "_missing" in new or recodes:
        raise ValueError("name each value, as in recode(f, a='x', `1`='y', .default='z')")
    column = categories(x, _state)
    levels = column.cat.categories.tolist()
    names = {level: value for name, value in new.items() for level in _named_level(name, levels)}
    keeps_type = is_labelled(unwrapped(x)) == all(isinstance(v, str) for v in new.values())
    if _default is None and not keeps_type:
        _default = np.nan
        if column[~column.isin(list(names))].notna().any():
            leave_blank(_state, "The value has no new name. Give one, or a .default.")
    renamed = relabelled(x, lambda level: names.get(level, _default), _state)
    stays_factor = is_factor(x) and keeps_type
    return renamed if stays_factor else renamed.values.astype(object).infer_objects()


def recode_factor(x: Any, /, *, _default: Any = None, _state: Any = None, **new: Any) -> Factor:
    """Its levels come in the order in which they are written."""
    column = categories(recode(x, _default=_default, _state=_state, **new), _state, "recoded")
    return Factor(column, list(dict.fromkeys([*new.values(), *_state["recoded"]])))


@having(Trait.MAKES_LABELS)
def car_recode(var: Any, recodes: str, as_factor: Any = None, _state: Any = None) -> Any:
    conditions, choices, rest = [], [], var
    for rule in filter(str.strip, recodes.split(";")):
        old, _, new = (part.strip() for part in rule.rpartition("="))
        value = _constant(new)
        if value != value:
            leave_blank(_state, "")
        if old == "else":
            rest = value
            continue
        if ends := re.fullmatch(r"([^:'\"(]+):([^:'\")]+)", old):
            found = between(var, _constant(ends[1]), _constant(ends[2]), {})
        else:
            listed = _constant(re.sub(r"^c\s*\((.*)\)$", r"[\1]", old))
            found = is_na(var) if listed != listed else among(var, listed, {})
        conditions.append(truth_of(found)[0])
        choices.append(value)
    result = select(conditions, [*choices, rest])
    if is_factor(var) if as_factor is None else as_factor:
        return Factor(pd.Series(result))
    if "numbers" not in _state:
        _state["numbers"] = not np.isnan(by_value(result, number_in, 0).astype(float)).any()
    return by_value(result, number_in).astype(float) if _state["numbers"] else result


def _constant(text: str) -> Any:
    words = {"lo": -np.inf, "hi": np.inf, "NA": np.nan, "TRUE": True, "FALSE": False}
    try:
        return words[text.strip()] if text.strip() in words else ast.literal_eval(text.strip())
    except (SyntaxError, ValueError):
        raise ValueError(f"cannot read {text!r} as a value, a range or c(...) of values") from None


def fct_collapse(
    f: Any, /, *, other_level: Any = None, _state: Any = None, **groups: Any
) -> Factor:
    if "names" not in _state:
        levels = categories(f, _state).cat.categories.tolist()
        places = ((name, places_of(old, levels)) for name, old in groups.items())
        _state["names"] = {levels[place]: name for name, own in places for place in own}
    return _other_last(f, _state["names"], other_level, _state)


def _other_last(f: Any, names: dict[Any, Any], other: Any, state: State) -> Factor:
    merged = relabelled(f, lambda level: names.get(level, other), state)
    levels = merged.values.cat.categories.tolist()
    return replace(merged, levels=sorted(levels, key=lambda level: level == other))


def _keeping(f: Any, other: Any, state: State, keep: Callable[[pd.Series], Any]) -> Factor:
    """`keep` says, from the fitted rows, which levels stay. The rest become `other`."""
    if "kept" not in state:
        column = categories(f, state)
        state["kept"] = column.cat.categories[keep(column)].tolist()
    return _other_last(f, {level: level for level in state["kept"]}, other, state)


def fct_other(
    f: Any, keep: Any = None, drop: Any = None, other_level: str = "Other", _state: Any = None
) -> Factor:
    def kept(column: pd.Series) -> np.ndarray:
        levels = column.cat.categories.tolist()
        named = places_of(drop if keep is None else keep, levels)
        return np.isin(range(len(levels)), named, invert=keep is None)

    return _keeping(f, other_level, _state, kept)


def fct_lump(
    f: Any,
    n: Any = None,
    prop: Any = None,
    other_level: str = "Other",
    _state: Any = None,
    *,
    min: Any = None,
) -> Factor:
    def kept(column: pd.Series) -> np.ndarray:
        counts = counts_of(column)
        if n is not None and n > 0:
            return (counts[:, None] < counts).sum(axis=1) < n
        if prop is not None and prop > 0:
            return counts > prop * counts.sum()
        if min is None:
            raise ValueError("give a positive `n` or `prop`")
        return counts >= min

    return _keeping(f, other_level, _state, kept)


NAMES: dict[str, Any] = {
    **dict.fromkeys(["as.numeric", "as.double"], as_numeric),
    "as.integer": lambda x, _state=None: np.trunc(as_numeric(x, _state=_state)),
    "unclass": unclass,
    "as.logical": as_logical,
    "as.character": as_character,
    "as.vector": lambda x: as_character(x) if is_factor(x) else as_plain(x),
    "match": match,
    "recode": recode,
    "recode_factor": recode_factor,
    **dict.fromkeys(["car::recode", "Recode"], car_recode),
    **dict.fromkeys(["fct_collapse", "fct_recode"], fct_collapse),
    "fct_other": fct_other,
    **dict.fromkeys(["fct_lump", "fct_lump_n"], fct_lump),
    "fct_lump_prop": lambda f, prop, other_level="Other", _state=None: fct_lump(
        f, None, prop, other_level, _state
    ),
    "fct_lump_min": lambda f, min, other_level="Other", _state=None: fct_lump(
        f, None, None, other_level, _state, min=min
    ),
    **{kind.__name__: kind for kind in (bool, float, int, str)},
}
