"""The standard values that JSON lacks. Each is stored as a tag and a list of simpler parts."""

import datetime
import decimal
import fractions
import uuid
import zoneinfo
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayesglm._errors import Notes

_BIT_GENERATORS = (
    *(np.random.PCG64, np.random.PCG64DXSM, np.random.MT19937),
    *(np.random.Philox, np.random.SFC64),
)


class UnstorableError(Exception):
    """Its argument is a value that the format has no place for."""


class ValueForm(NamedTuple):
    """How values of these `types` are taken apart, and how they are built again."""

    tag: str
    types: Any
    parts: Callable[[Any], Iterable[Any]]
    build: Callable[..., Any]


def fields(*names: str) -> Callable[[Any], list[Any]]:
    return lambda value: [getattr(value, name) for name in names]


def _collection(tag: str, kind: type) -> ValueForm:
    return ValueForm(tag, kind, list, lambda *items: kind(items))


def _by_text(tag: str, kind: type) -> ValueForm:
    return ValueForm(tag, kind, lambda value: [str(value)], kind)


def _number_parts(value: np.generic) -> list[Any]:
    item = (value.astype(np.int64) if value.dtype.kind in "mM" else value).item()
    return [value.dtype.str, str(item) if isinstance(item, np.generic) else item]


def _zone_parts(zone: Any) -> list[Any]:
    """Its name, or else its fixed offset."""
    named = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if not named and zone.utcoffset(None) is None:
        raise UnstorableError(zone)
    return [named or zone.utcoffset(None)]


def _zone(given: Any) -> datetime.tzinfo:
    return zoneinfo.ZoneInfo(given) if isinstance(given, str) else datetime.timezone(given)


def _bit_generator(state: dict[str, Any]) -> np.random.BitGenerator:
    made = {kind.__name__: kind for kind in _BIT_GENERATORS}[state["bit_generator"]](0)
    made.state = state  # type: ignore[assignment]
    return made


def _sparse(*parts: Any) -> sparse.csr_array:
    matrix = sparse.csr_array(parts[:3], parts[3])
    matrix.check_format()
    return matrix


_CLOCK = ("hour", "minute", "second", "microsecond", "tzinfo", "fold")
_DAY = ("year", "month", "day")

# A subclass comes before its base.
STANDARD_FORMS = [
    ValueForm("number", np.generic, _number_parts, lambda dtype, v: np.array(v, str(dtype))[()]),
    _by_text("float", float),  # One that is not finite.
    ValueForm("complex", complex, fields("real", "imag"), complex),
    ValueForm("bytes", bytes, lambda value: [value.hex()], bytes.fromhex),
    _by_text("decimal", decimal.Decimal),
    ValueForm(
        "fraction", fractions.Fraction, fields("numerator", "denominator"), fractions.Fraction
    ),
    _by_text("uuid", uuid.UUID),
    _collection("warnings", Notes),
    _collection("tuple", tuple),
    _collection("set", set),
    _collection("frozenset", frozenset),
    ValueForm("dict", dict, lambda value: map(list, value.items()), lambda *pairs: dict(pairs)),
    ValueForm("range", range, fields("start", "stop", "step"), range),
    ValueForm(
        "datetime",
        datetime.datetime,
        fields(*_DAY, *_CLOCK),
        lambda *parts: datetime.datetime(*parts[:-1], fold=parts[-1]),
    ),
    ValueForm("date", datetime.date, fields(*_DAY), datetime.date),
    ValueForm("time", datetime.time, fields(*_CLOCK[:-1]), datetime.time),
    ValueForm(
        "timedelta",
        datetime.timedelta,
        fields("days", "seconds", "microseconds"),
        datetime.timedelta,
    ),
    ValueForm("zone", datetime.tzinfo, _zone_parts, _zone),
    ValueForm("dtype", np.dtype, lambda dtype: [dtype.str], lambda text: np.dtype(str(text))),
    ValueForm(
        "masked", np.ma.MaskedArray, lambda v: [v.filled(), np.ma.getmaskarray(v)], np.ma.array
    ),
    ValueForm("sparse", sparse.csr_array, fields("data", "indices", "indptr", "shape"), _sparse),
    ValueForm("stream", _BIT_GENERATORS, fields("state"), _bit_generator),
    ValueForm("generator", np.random.Generator, fields("bit_generator"), np.random.Generator),
]
