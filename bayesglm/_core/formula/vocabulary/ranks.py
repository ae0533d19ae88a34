"""Ranks, and cuts of numbers into intervals. A new value is placed among the fitted ones."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesglm import _limits
from bayesglm._core.formula.semantics.calls import State, leave_blank
from bayesglm._core.formula.semantics.levels import categories, unseen_level
from bayesglm._core.formula.semantics.values import (
    Factor,
    as_dates,
    floats,
    is_dated,
    is_labelled,
    measured,
    single,
    text_of,
    whole_if_possible,
)
from bayesglm._core.formula.vocabulary.summaries import known
from bayesglm._errors import listing


def _places(x: Any, state: State, distinct: bool = False) -> tuple[np.ndarray, np.ndarray, int]:
    """How many fitted values lie below each value, how many at or below it, and how many in all."""
    if is_labelled(x):
        codes = (x := categories(x, state)).cat.codes
        if codes.max() >= len(state["levels"]):
            raise unseen_level(x[codes >= len(state["levels"])].unique(), state["levels"])
        x = codes.where(codes >= 0)
    values = floats(x)
    if "sorted" not in state:
        state["sorted"] = np.unique(known(values)) if distinct else np.sort(known(values))
    fitted, blank = state["sorted"], np.where(np.isnan(values), np.nan, 0)
    below, up_to = np.searchsorted(fitted, values), np.searchsorted(fitted, values, "right")
    return below + blank, up_to + blank, len(fitted)


def rank(x: Any, na_last: Any = True, ties_method: str = "average", _state: Any = None) -> Any:
    first = not _state
    below, up_to, _ = _places(x, _state)
    ranks = {"average": (below + up_to + 1) / 2, "min": below + 1, "max": up_to}
    if ties_method in ranks:
        return ranks[ties_method]
    if ties_method not in ("first", "last"):
        raise ValueError("ties.method is 'average', 'min', 'max', 'first' or 'last'")
    if first and (up_to - below > 1).any():
        _state["reads other rows"] = True
    earlier = pd.Series(below).groupby(below).cumcount(ties_method == "first").to_numpy()
    return below + 1 + earlier * _state.get("reads other rows", False)


def _from_places(formula: Callable[..., Any], distinct: bool = False) -> Callable[..., Any]:
    return lambda x, _state=None: formula(*_places(x, _state, distinct))


def ecdf(x: Any, _state: Any = None) -> Callable[[Any], Any]:
    count = _places(x, _state)[2]
    return lambda values: _places(values, _state)[1] / count


def ntile(x: Any, n: int, _state: Any = None) -> Any:
    """Groups of equal size, the larger ones first. Ties are split in the order of the rows."""
    first = not _state
    below, up_to, count = _places(x, _state)
    ends = np.cumsum((count - np.arange(_count(n)) + n - 1) // n)[:-1]
    tiles = np.searchsorted(ends, below + 1)
    if first and (tiles != np.searchsorted(ends, up_to)).any():
        tiles = np.searchsorted(ends, rank(x, ties_method="first", _state={}))
        _state["reads other rows"] = True
    return whole_if_possible(np.where(np.isnan(below), np.nan, tiles + 1))


def _count(intervals: Any) -> int:
    if not 1 <= intervals <= _limits.COLUMNS:
        raise ValueError(f"the number of intervals must be from 1 to {_limits.COLUMNS:,}")
    return int(intervals)


def find_interval(
    x: Any,
    vec: Any,
    rightmost_closed: bool = False,
    all_inside: bool = False,
    left_open: bool = False,
) -> Any:
    values, edges = floats(x), np.atleast_1d(floats(vec))
    if not (np.diff(edges) >= 0).all():
        raise ValueError("the breaks must be in increasing order")
    found = np.searchsorted(edges, values, "left" if left_open else "right")
    if rightmost_closed:
        found = found + (values == edges[0]) if left_open else found - (values == edges[-1])
    found = np.clip(found, 1, len(edges) - 1) if all_inside else found
    return whole_if_possible(np.where(np.isnan(values), np.nan, found))


def cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: Any = False,
    right: Any = None,
    dig_lab: int = 3,
    ordered_result: bool = False,
    _state: Any = None,
) -> Any:
    breaks, dated = single(breaks), is_dated(x)
    if dated and isinstance(breaks, str):
        if labels is not None:
            raise ValueError("periods of the calendar take no labels. Wrap them in factor()")
        return _calendar_periods(as_dates(x), breaks)
    if dated and not np.ndim(breaks):
        raise ValueError("for intervals of equal width, write cut(as.numeric(date), 3)")
    if dated:
        days = as_dates(breaks, beside=x).sort_values()
        breaks = floats(days).tolist()
        labels = [*map(text_of, days[:-1])] if labels is None else labels
    # As in R, intervals of dates are closed on the left.
    values, right = measured(x).ravel(), not dated if right is None else right
    if "breaks" not in _state:
        _state["breaks"] = sorted(breaks) if np.ndim(breaks) else _equal_widths(values, breaks)
    edges = _state["breaks"]
    if len(edges) < 2 or len(set(edges)) < len(edges):
        raise ValueError(f"the breaks {listing(edges)} are not distinct; wrap them in unique()")
    codes = np.asarray(find_interval(values, edges, include_lowest, left_open=right), float)
    if (outside := (codes == 0) | (codes == len(edges))).any():
        lowest = (values[outside] == edges[0 if right else -1]).all()
        remedy = "Add include.lowest=TRUE" if lowest else "Let them run from -Inf to Inf"
        shown = listing(np.unique(values[outside]), 3)
        leave_blank(_state, f"{shown} is outside the breaks. {remedy}.")
        codes[outside] = np.nan
    if labels is False:
        return whole_if_possible(codes)
    if labels is None and "labels" not in _state:
        _state["labels"] = _interval_labels(edges, right, include_lowest, dig_lab)
    labels = _state.get("labels", labels)
    if len(labels := np.atleast_1d(labels).tolist()) != len(edges) - 1:
        raise ValueError(f"there are {len(edges) - 1} intervals, but {len(labels)} labels")
    merged, names = pd.factorize(np.array([*map(str, labels)], object))
    places = np.r_[-1, merged][np.nan_to_num(codes).astype(int)]
    # Only pandas' own mark of order is read by an ordinal response.
    return Factor(pd.Series(pd.Categorical.from_codes(places, names, True)), ordered=ordered_result)


def _calendar_periods(dates: pd.Series, period: str) -> Factor:
    """Each is named by its first day."""
    codes = {"day": "D", "week": "W", "month": "M", "quarter": "Q", "year": "Y"}
    if (code := codes.get(period.removesuffix("s"))) is None:
        raise ValueError(f"the breaks are dates, or one of {listing(codes)}")
    first_days = dates.dt.tz_localize(None).dt.to_period(code).dt.start_time
    return Factor(first_days.dt.strftime("%Y-%m-%d"))


def _equal_widths(values: np.ndarray, intervals: float) -> list[float]:
    """As in R, the outer breaks lie a thousandth of the range beyond the values."""
    if _count(intervals) < 2:
        raise ValueError("give at least two intervals, or the breaks, as in c(0, 10, 20)")
    low, high = known(values).min(), known(values).max()
    edges = np.linspace(low, high, int(intervals) + 1)
    edges[[0, -1]] += np.array([-1, 1]) * (high - low) / 1000
    return edges.tolist()


def _interval_labels(edges: list[Any], right: bool, closed: bool, digits: int) -> list[str]:
    labels = [*map(str, pd.cut([], edges, right=right, precision=digits).categories)]
    if closed and right:
        labels[0] = f"[{labels[0][1:]}"
    elif closed:
        labels[-1] = f"{labels[-1][:-1]}]"
    return labels


def _cut_at(edges: Callable[[np.ndarray, int], Any]) -> Callable[..., Any]:
    def cut_into(x: Any, n: int, labels: Any = None, right: bool = True, _state: Any = None) -> Any:
        breaks = _state.get("breaks") or edges(known(x), _count(n)).tolist()
        return cut(x, breaks, labels, True, right, _state=_state)

    return cut_into


def cut_width(
    x: Any,
    width: float,
    center: Any = None,
    boundary: Any = None,
    closed: str = "right",
    _state: Any = None,
) -> Any:
    if "breaks" not in _state:
        boundary = (center or 0) + width / 2 if boundary is None else boundary
        first, last = (np.array([known(x).min(), known(x).max()]) - boundary) / width
        count = _count(np.ceil(last - 1e-8) - np.floor(first))
        _state["breaks"] = (boundary + width * (np.floor(first) + np.arange(count + 1))).tolist()
    return cut(x, _state["breaks"], None, True, closed == "right", _state=_state)


def cut2(x: Any, cuts: Any = None, m: int = 150, g: Any = None, _state: Any = None) -> Any:
    """Hmisc's: closed on the left, at `cuts`, or in `g` groups, or in groups of `m` rows."""
    if "breaks" not in _state:
        values = np.sort(known(x))
        if cuts is None:
            groups = _count(max(len(values) // m, 1) if g is None else g)
            tops = values[np.ceil(np.arange(1, groups) * len(values) / groups).astype(int) - 1]
            inner = np.unique(values[np.searchsorted(values, tops[tops < values[-1]], "right")])
        else:
            inner = np.unique(floats(cuts))
            # The last interval is closed, so a last cut at the largest value starts no other.
            inner = inner[:-1] if inner[-1] == values[-1] else inner
        _state["breaks"] = [-np.inf, *inner, np.inf]
    return cut(x, _state["breaks"], right=False, _state=_state)


NAMES: dict[str, Any] = {
    "rank": rank,
    "min_rank": _from_places(lambda below, up_to, count: below + 1),
    "dense_rank": _from_places(lambda below, up_to, count: below + 1, distinct=True),
    "percent_rank": _from_places(lambda below, up_to, count: below / (count - 1)),
    "cume_dist": _from_places(lambda below, up_to, count: up_to / count),
    "ecdf": ecdf,
    "ntile": ntile,
    "findInterval": find_interval,
    "cut": cut,
    "cut2": cut2,
    "cut_width": cut_width,
    "cut_number": _cut_at(lambda values, n: np.quantile(values, np.linspace(0, 1, n + 1))),
    "cut_interval": _cut_at(lambda values, n: np.linspace(values.min(), values.max(), n + 1)),
}
