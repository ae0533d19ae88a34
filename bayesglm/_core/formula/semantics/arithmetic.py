"""Arithmetic as in R. Integers stay integers while they fit, and no constant is built unbounded."""

import contextlib
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesglm import _limits
from bayesglm._core.formula.semantics.values import (
    Vector,
    both_dates,
    is_constant,
    is_dated,
    kind_of,
    numeric,
)

_OPERATIONS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "%%": operator.mod,
    "%/%": operator.floordiv,
    "%*%": operator.matmul,
    "<<": lambda value, places: value * 2**places,
}
_LARGEST_INTEGER = 9e18


def calculate(symbol: str, left: Any, right: Any) -> Any:
    result = _calculate(symbol, left, right)
    of_constants = all(is_constant(own) or np.isscalar(own) for own in (left, right))
    return Vector(result.tolist()) if of_constants and isinstance(result, np.ndarray) else result


def _calculate(symbol: str, left: Any, right: Any) -> Any:
    operation = _OPERATIONS[symbol]
    if symbol in ("+", "*") and _is_list_operation(symbol, left, right):
        return operation(left, right)
    if is_dated(left) or is_dated(right):
        return _with_dates(symbol, left, right)
    if "m" in (kind_of(left), kind_of(right)):
        with contextlib.suppress(TypeError):  # What pandas cannot do with times, R does in days.
            return operation(left, right)
    left, right = numeric(left), numeric(right)
    if symbol == "%*%":
        return operation(np.asarray(left, float), np.asarray(right, float))
    left, right = aligned(left, right)
    # Floats come first: they cannot wrap round, and 9^9^9 takes them no time.
    result = operation(_inexact(left), _inexact(right))
    constant = not np.ndim(result)
    if constant and np.isinf(result) and np.isfinite(_inexact(left)) and 0 < abs(right) < np.inf:
        raise OverflowError(f"{left:g} {symbol} {right:g} is too large a number")
    if symbol == "/" or kind_of(left) not in "bi" or kind_of(right) not in "bi":
        return result
    if symbol in ("*", "^") and not (constant and (symbol == "*" or right >= 0)):
        return result
    if not np.max(np.abs(np.asarray(result)), initial=0) < _LARGEST_INTEGER:
        return result
    try:
        return operation(int(left), int(right)) if constant else operation(left, right)
    except OverflowError:  # A constant that is beyond int64.
        return result


def aligned(left: Any, right: Any) -> tuple[Any, Any]:
    """Beside a matrix, a value for each row goes with that row."""
    shapes = [np.shape(left), np.shape(right)]
    if len(shapes[0]) == len(shapes[1]) == 1 and shapes[0] != shapes[1] and (1,) not in shapes:
        raise ValueError(
            f"{shapes[0][0]:,} values meet {shapes[1][0]:,}, and the shorter are not recycled. "
            "To match any of several values, use %in%"
        )
    if {*map(len, shapes)} == {1, 2} and shapes[0][0] == shapes[1][0]:
        left, right = (np.asarray(own).reshape(len(own), -1) for own in (left, right))
    return left, right


def _inexact(value: Any) -> Any:
    if not np.ndim(value):
        return np.float64(value)
    return value if kind_of(value) == "f" else value.astype(float)


def _is_list_operation(symbol: str, left: Any, right: Any) -> bool:
    """Python's own lists are joined and repeated, as in `knots=[1] + [2]`."""
    lists = [o for o in (left, right) if isinstance(o, list | tuple) and not isinstance(o, Vector)]
    counts = [own for own in (left, right) if isinstance(own, int | np.integer)]
    if symbol == "*" and lists and counts:
        check_length(len(lists[0]) * int(counts[0]))
        return True
    return symbol == "+" and (len(lists) == 2 or (isinstance(left, str) and isinstance(right, str)))


def check_length(count: float) -> None:
    if not count <= _limits.SEQUENCE:
        raise ValueError(f"a sequence may have at most {_limits.SEQUENCE:,} values")


def _with_dates(symbol: str, left: Any, right: Any) -> Any:
    """A date and a number of days give a date, and two dates give the time between them."""
    left, right = both_dates(left, right)
    if symbol not in ("+", "-"):
        raise ValueError("dates can only be added to or subtracted. Use as.numeric() for days")
    sides = (pd.to_timedelta(o, unit="D") if kind_of(o) in "iuf" else o for o in (left, right))
    return _OPERATIONS[symbol](*sides)
