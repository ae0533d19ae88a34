"""Calling a function from an expression: R's matching of arguments, and no silent overflow."""

import enum
import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from bayesglm._core.formula.semantics.values import Vector, items_of, kind_of, unwrapped

# What one call in an expression has learnt from the first data that it saw.
State = dict[str, Any]
_NAMED = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
_PARAMETERS: WeakKeyDictionary[Any, dict[str, inspect.Parameter]] = WeakKeyDictionary()


class PendingWarning(NamedTuple):
    """A reason to think that an expression does not say what was meant."""

    message: str
    serious: bool  # Whether the likely meaning has another answer than R's.


def warn_later(state: State, message: str, serious: bool = True) -> None:
    state.setdefault("warnings", []).append(PendingWarning(message, serious))


def leave_blank(state: State, cause: str) -> None:
    """Record that a call makes blanks on purpose, with the cause unless the formula shows it."""
    state["blank because"] = cause


class Trait(enum.Flag):
    """What must be known of a function before it is called."""

    NONE = 0
    READS_BLANKS = enum.auto()  # A blank is a value to it, as to is.na().
    MAY_PASS_BLANKS = enum.auto()  # It need not read each argument in each row, as ifelse().
    IN_ROW_ORDER = enum.auto()  # Dropping a row would change its value in others, as cumsum().
    MAKES_LABELS = enum.auto()  # Its text is meant as a factor, whatever it looks like.
    TAKES_FUNCTION = enum.auto()  # A bare name after its first argument may be a function's.


def having(*traits: Trait) -> Callable[[Any], Any]:
    def mark(function: Any) -> Any:
        function.traits = functools.reduce(Trait.__or__, traits)
        return function

    return mark


def traits_of(function: Any) -> Trait:
    return getattr(function, "traits", Trait.NONE)


def parameters(function: Any) -> dict[str, inspect.Parameter]:
    """Those of a function that is written in Python."""
    if not inspect.isfunction(function):
        return {}
    if function not in _PARAMETERS:
        _PARAMETERS[function] = dict(inspect.signature(function).parameters)
    return _PARAMETERS[function]


def call_as_r(function: Any, state: State, /, *args: Any, **keywords: Any) -> Any:
    """Names match first, and may be cut short. The other arguments fill the places left."""
    known = parameters(function)
    if not known:
        return function(*args, **keywords)
    names = [name for name, own in known.items() if own.kind in _NAMED and name != "_state"]
    open_ended = any(own.kind is own.VAR_KEYWORD for own in known.values())
    named = {}
    for keyword, value in keywords.items():
        # A name that Python reserves, such as `from`, ends in an underscore in our functions.
        matches = [name for name in names if name.removesuffix("_") == keyword]
        if not matches:
            matches = [keyword] if open_ended else [n for n in names if n.startswith(keyword)]
        if len(matches) != 1 or matches[0] in named:
            given = _spelt([keyword])
            raise TypeError(f"it cannot take {given}=; its arguments are {_spelt(names)}")
        named[matches[0]] = value
    waiting, placed = list(args), []
    for name, own in known.items():
        if own.kind > own.POSITIONAL_OR_KEYWORD or name == "_state" or not waiting:
            break
        placed.append(named.pop(name) if name in named and name in names else waiting.pop(0))
    if waiting and not any(own.kind is own.VAR_POSITIONAL for own in known.values()):
        raise TypeError(f"it has too many arguments; they are {_spelt(names)}")
    return function(*placed, *waiting, **named, **({"_state": state} if "_state" in known else {}))


def _spelt(names: list[str]) -> str:
    return ", ".join(name.removesuffix("_").replace("_", ".") for name in names) or "unnamed"


def call_as_python(function: Any, state: State, /, *args: Any, **keywords: Any) -> Any:
    """One with a `_state` argument keeps what it learns, as formulaic's transforms do."""
    if "_state" in parameters(function):
        function = functools.partial(function, _state=state)
    return _without_overflow(function, args, keywords)


def apply(function: Any, state: State, /, *args: Any, **keywords: Any) -> Any:
    """Call a function that was passed to one of ours."""
    is_ours = str(getattr(function, "__module__", "")).startswith("bayesglm._core.formula")
    return (call_as_r if is_ours else call_as_python)(function, state, *args, **keywords)


def call_method(owner: Any, name: str, state: State, /, *args: Any, **keywords: Any) -> Any:
    if not isinstance(owner, pd.Series | pd.DataFrame | np.ndarray | np.generic):
        return call_as_python(getattr(owner, name), state, *args, **keywords)

    def method(values: Any, *args: Any, **keywords: Any) -> Any:
        return getattr(values, name)(*args, **keywords)

    return _without_overflow(method, (owner, *args), keywords)


def sites_of(states: dict[int, State]) -> Callable[[int], State]:
    """What gives each call in an expression its own state."""
    return lambda site: states.setdefault(site, {})


def by_name(*pairs: tuple[str, Any]) -> dict[str, Any]:
    """Arguments with any names. Those given twice are joined, as fct_recode() needs."""
    named: dict[str, Any] = {}
    for name, value in pairs:
        named[name] = Vector([*items_of(named[name]), *items_of(value)]) if name in named else value
    return named


def _without_overflow(function: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    """The result on integers, unless floats give another and unbounded integers do so too.

    Floats alone would not do, since a function may use its integers as labels or positions.
    """
    elementwise = isinstance(function, np.ufunc)

    def attempt(dtype: type) -> Any:
        cast = functools.partial(_cast, dtype=dtype, constants=elementwise)
        try:
            return function(*map(cast, args), **{name: cast(v) for name, v in keywords.items()})
        except Exception:  # It needs integers.
            return None

    if not any(_has_integers(value, elementwise) for value in (*args, *keywords.values())):
        return function(*args, **keywords)
    try:
        result = function(*args, **keywords)
    except (ValueError, OverflowError):  # numpy refuses negative powers of integers.
        if (inexact := attempt(float)) is None:
            raise
        return inexact
    if elementwise and getattr(result, "dtype", None) in (np.bool_, np.float64):
        return result
    inexact = attempt(float)
    if inexact is None or not _differ(result, inexact):
        return result
    # Unbounded integers take too long where even floats overflow.
    bounded = kind_of(np.asarray(unwrapped(inexact))) != "f" or not np.isinf(inexact).any(axis=None)
    exact = attempt(object) if bounded else None
    return inexact if exact is None or _differ(result, exact) else result


def _has_integers(value: Any, constants: bool) -> bool:
    if isinstance(value, pd.DataFrame):
        return any(dtype.kind in "iu" for dtype in value.dtypes)
    if isinstance(value, list | tuple):
        return any(_has_integers(item, constants) for item in value)
    return kind_of(value) in "iu" and (constants or hasattr(value, "dtype"))


def _cast(value: Any, dtype: type, constants: bool) -> Any:
    if not _has_integers(value, constants):
        return value
    if isinstance(value, pd.DataFrame):
        return value.astype({name: dtype for name, own in value.dtypes.items() if own.kind in "iu"})
    if isinstance(value, list | tuple):
        return type(value)(_cast(item, dtype, constants) for item in value)
    return value.astype(dtype) if hasattr(value, "dtype") else np.array(value, dtype)


def _differ(first: Any, second: Any) -> bool:
    """Whether two results of one shape disagree by more than rounding, or group rows otherwise."""
    try:
        first, second = (np.asarray(unwrapped(own)) for own in (first, second))
        if first.shape != second.shape:
            return False
        if first.dtype.kind not in "biuf":
            return bool((pd.factorize(first.ravel())[0] != pd.factorize(second.ravel())[0]).any())
        return not np.allclose(first.astype(float), second.astype(float), 1e-9, 0, equal_nan=True)
    except (TypeError, ValueError, OverflowError):
        return False
