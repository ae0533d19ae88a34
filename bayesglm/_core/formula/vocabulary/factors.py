"""Making factors, putting their levels in order, and merging them."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesglm import _limits
from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.semantics.arithmetic import check_length
from bayesglm._core.formula.semantics.calls import State, Trait, apply, having, leave_blank
from bayesglm._core.formula.semantics.levels import (
    as_factor,
    categories,
    declared_levels,
    match_levels,
    places_of,
)
from bayesglm._core.formula.semantics.values import (
    Factor,
    Vector,
    floats,
    is_factor,
    items_of,
    single,
    text_of,
)
from bayesglm._core.formula.vocabulary.summaries import NAMES as SUMMARIES
from bayesglm._errors import DataError, listing

_BLANK = "NA"


def factor(
    x: Any,
    levels: Any = None,
    labels: Any = None,
    exclude: Any = np.nan,
    ordered: Any = None,
    _state: Any = None,
) -> Factor:
    found = as_factor(x)
    if found.labels is not None and not (levels is None and labels is None):
        found = as_factor(categories(found, _state))
    found = replace(found, ordered=found.ordered if ordered is None else ordered, pruned=True)
    if exclude is None:
        found = add_na(found, _state=_state.setdefault("blank", {}))
        if levels is not None:
            levels = [_BLANK if pd.isna(own) else own for own in items_of(levels)]
    excluded = [own for own in items_of(exclude) if not pd.isna(own)]
    if levels is not None or excluded:
        found = _with_levels(found, levels, excluded, _state)
    if labels is None:
        return found
    if "labelled" not in _state:
        _state["labelled"] = list(declared_levels(found, "The factor"))
    order, names = _state["labelled"], items_of(labels)
    if len(names) == 1 < len(order):
        names = [f"{names[0]}{number + 1}" for number in range(len(order))]
    if len(names) != len(order):
        raise DataError(f"It needs a label for each of {listing(order)}.")
    if len(set(names)) == len(names):
        return replace(found, labels=names)
    return relabelled(found, dict(zip(order, names, strict=True)).get, _state, "merged")


def _with_levels(found: Factor, levels: Any, excluded: list[Any], state: State) -> Factor:
    """The levels in the type of the values, and the values that they leave out as blanks."""
    if "order" not in state:
        seen = list(declared_levels(replace(found, levels=None), "The factor"))
        given = seen if levels is None else [own for own in items_of(levels) if not pd.isna(own)]
        places = match_levels(given, seen)
        dropped = {seen[place] for place in match_levels(excluded, seen) if place >= 0}
        typed = [own if at < 0 else seen[at] for own, at in zip(given, places, strict=True)]
        # 1 and 1.0 are the same level, and it is labelled as it was written.
        typed = [own if own == same else same for own, same in zip(given, typed, strict=True)]
        state["order"] = [own for own in typed if own not in dropped]
        kept = set(state["order"])
        state["outside"] = [own for own in seen if own not in kept]
        if set(state["outside"]) - dropped and min(places, default=-1) < 0:
            absent = [own for own, place in zip(given, places, strict=True) if place < 0]
            problem = f"It has values outside its `levels`: {listing(state['outside'])}."
            raise DataError(f"{problem} No row has {listing(absent)}.")
    values = found.values
    if state["outside"] and (outside := values.isin(state["outside"])).any():
        leave_blank(state, f"{listing(state['outside'])} is outside its `levels`.")
        values = values.astype(object).mask(outside)
    return replace(found, values=values, levels=state["order"])


def ordered(x: Any, levels: Any = None, labels: Any = None, _state: Any = None) -> Factor:
    return factor(x, levels, labels, ordered=True, _state=_state)


def relevel(x: Any, ref: Any) -> Factor:
    if np.ndim(ref := single(ref)) or isinstance(ref, Factor):
        raise ValueError("`ref` is one level. To move several, write fct_relevel()")
    return replace(as_factor(x), reference=ref)


def relabelled(x: Any, rename: Callable[[Any], Any], state: State, key: str = "levels") -> Factor:
    """With each level renamed, unless to None. Levels that get the same name are merged."""
    column = categories(x, state, key)
    renamed = ((level, rename(level)) for level in column.cat.categories.tolist())
    names = [level if name is None else name for level, name in renamed]
    merged, labels = pd.factorize(pd.Series(names, dtype=object))
    codes = np.r_[merged, -1][column.cat.codes]
    return as_factor(pd.Categorical.from_codes(codes, labels, column.cat.ordered))


def _reordered(x: Any, state: State, order: Callable[[pd.Series], Any]) -> Factor:
    """`order` gives, from the fitted rows, the old places of the levels in their new order."""
    column = categories(x, state)
    if "order" not in state:
        state["order"] = column.cat.categories[list(order(column))].tolist()
    return replace(as_factor(column), levels=state["order"])


def _by_statistic(default: str) -> Callable[..., Factor]:
    @having(Trait.TAKES_FUNCTION)
    def reorder(
        x: Any,
        X: Any,
        FUN: Any = SUMMARIES[default],
        decreasing: bool = False,
        _state: Any = None,
        *,
        _fun: Any = None,
        _desc: bool = False,
    ) -> Factor:
        def order(column: pd.Series) -> Any:
            groups = pd.Series(floats(X)).groupby(column.to_numpy())
            scores = groups.apply(lambda own: apply(_fun or FUN, {}, own))
            scores = scores.reindex(column.cat.categories).to_numpy(float)
            return np.argsort(-scores if decreasing or _desc else scores, kind="stable")

        return _reordered(x, _state, order)

    return reorder


def fct_relevel(f: Any, *levels: Any, after: float = 0, _state: Any = None) -> Factor:
    def order(column: pd.Series) -> list[int]:
        known = column.cat.categories.tolist()
        moved = [place for own in levels for place in places_of(own, known)]
        rest = [place for place in range(len(known)) if place not in moved]
        split = int(min(after, len(rest)))
        return rest[:split] + moved + rest[split:]

    return _reordered(f, _state, order)


def _ordering(order: Callable[[pd.Series], Any]) -> Callable[..., Factor]:
    return lambda f, _state=None: _reordered(f, _state, order)


fct_inorder = _ordering(lambda column: column.dropna().cat.codes.unique())


def counts_of(column: pd.Series) -> np.ndarray:
    return column.value_counts(sort=False).to_numpy()


@having(Trait.READS_BLANKS)
def add_na(f: Any, na_level: Any = _BLANK, _state: Any = None, *, ifany: bool = False) -> Factor:
    column = categories(f, _state)
    if na_level not in column.cat.categories:
        column = column.cat.add_categories([na_level])
    return as_factor(column.fillna(na_level))


@having(Trait.READS_BLANKS)
def fct_explicit_na(f: Any, na_level: Any = "(Missing)", _state: Any = None) -> Factor:
    return add_na(f, na_level, _state)


@having(Trait.READS_BLANKS)
def fct_na_value_to_level(f: Any, level: Any = _BLANK, _state: Any = None) -> Factor:
    return add_na(f, level, _state)


def interaction(
    *factors: Any, drop: bool = False, sep: str = ".", lex_order: bool = False, _state: Any = None
) -> Factor:
    """A level for each combination. The first factor's changes fastest, unless in `lex_order`."""
    factors = tuple(factors[0]) if len(factors) == 1 and isinstance(factors[0], list) else factors
    parts = [categories(own, _state, f"levels {at}").cat for at, own in enumerate(factors)]
    slowest_first = parts if lex_order else parts[::-1]
    sizes = [len(part.categories) for part in slowest_first]
    codes = np.array([part.codes for part in slowest_first], np.int64)
    known = (codes >= 0).all(axis=0)
    cells = np.ravel_multi_index(tuple(codes[:, known]), sizes)
    every = not drop and math.prod(sizes) <= _limits.COLUMNS
    kept = np.arange(math.prod(sizes)) if every else np.unique(cells)
    names = [
        np.array([*map(text_of, part.categories)], object)[places]
        for part, places in zip(slowest_first, np.unravel_index(kept, sizes), strict=True)
    ]
    labels = [sep.join(own) for own in zip(*(names if lex_order else names[::-1]), strict=True)]
    if len(set(labels)) < len(labels):
        problem = f"two combinations get one label when joined by {sep!r}"
        raise ValueError(f"{problem}. Pass another `sep`")
    places = np.full(codes.shape[1], -1)
    places[known] = np.searchsorted(kept, cells)
    return as_factor(pd.Categorical.from_codes(places, labels))


def crossed(*factors: Any, sep: str = ":", _state: Any = None) -> Factor:
    return interaction(*factors, sep=sep, lex_order=True, _state=_state)


@having(Trait.IN_ROW_ORDER)
def gl(n: int, k: int, length: Any = None, labels: Any = None, _state: Any = None) -> Factor:
    check_length(length := n * k if length is None else length)
    return factor(np.arange(int(length)) // int(k) % int(n) + 1, labels=labels, _state=_state)


def levels(x: Any, _state: Any = None) -> Vector:
    categories(x, _state)
    return Vector(_state["levels"].values())


NAMES: dict[str, Any] = {
    **dict.fromkeys(["factor", "catg"], factor),
    **dict.fromkeys(["droplevels", "fct_drop"], lambda x: replace(as_factor(x), pruned=True)),
    "as.factor": lambda x, levels=None, labels=None, _state=None: (
        as_factor(x)
        if levels is None and labels is None
        else factor(x, levels, labels, _state=_state)
    ),
    "ordered": ordered,
    "as.ordered": lambda x: replace(as_factor(x), ordered=True),
    "dummy": lambda x: replace(as_factor(x), dummy=True),
    "relevel": relevel,
    "reorder": _by_statistic("mean"),
    "fct_reorder": _by_statistic("median"),
    "fct_relevel": fct_relevel,
    "fct_rev": _ordering(lambda column: range(len(column.cat.categories))[::-1]),
    "fct_infreq": _ordering(lambda column: np.argsort(-counts_of(column), kind="stable")),
    "fct_inorder": fct_inorder,
    "as_factor": lambda x, _state=None: (
        fct_inorder(x, _state) if columns.is_text(x) and not is_factor(x) else as_factor(x)
    ),
    "addNA": add_na,
    "fct_explicit_na": fct_explicit_na,
    "fct_na_value_to_level": fct_na_value_to_level,
    "interaction": interaction,
    "fct_cross": crossed,
    "gl": gl,
    "levels": levels,
    "nlevels": lambda x, _state=None: len(levels(x, _state)),
}
