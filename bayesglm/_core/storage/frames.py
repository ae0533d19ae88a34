"""How the values of pandas are stored, and arrays of text or of other objects."""

import itertools
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import extensions, types

from bayesglm._core.storage.values import ValueForm, fields


def _object_parts(array: np.ndarray) -> list[Any]:
    """The distinct texts are joined, so that a long column of them stays out of the JSON."""
    flat = array.astype(object).ravel()
    is_text = np.fromiter((type(own) is str for own in flat), bool, len(flat))
    known: dict[str, int] = {}
    codes = np.full(len(flat), -1, np.int64)
    codes[is_text] = [known.setdefault(own, len(known)) for own in flat[is_text]]
    joined = np.frombuffer("".join(known).encode("utf-8", "surrogatepass"), np.uint8)
    lengths = np.fromiter(map(len, known), np.int64, len(known))
    return [codes.reshape(array.shape), joined, lengths, flat[~is_text].tolist()]


def _objects(codes: np.ndarray, joined: np.ndarray, lengths: np.ndarray, others: list[Any]) -> Any:
    text, edges = joined.tobytes().decode("utf-8", "surrogatepass"), np.r_[0, lengths.cumsum()]
    known = [text[start:stop] for start, stop in itertools.pairwise(edges.tolist())]
    array = np.array([*known, None], object)[codes.ravel()]
    array[codes.ravel() < 0] = np.fromiter(others, object, len(others))
    return array.reshape(codes.shape)


def _dtype_name(dtype: Any) -> str | None:
    """The text from which pandas makes this very type, if there is any."""
    for name in (str(dtype), "utf8[pyarrow]"):
        with suppress(TypeError, NotImplementedError, ImportError):
            if types.pandas_dtype(name) == dtype:
                return name
    return None


def _text_dtype(storage: str, blank: Any) -> Any:
    """The nearest that this pandas has, since the storage and the blank depend on its version."""
    for own in (storage, "python"):
        with suppress(ImportError, TypeError, ValueError):
            return pd.StringDtype(own) if blank is pd.NA else pd.StringDtype(own, blank)
    return np.dtype(object)


def _zoned_dtype(unit: str, zone: Any) -> pd.DatetimeTZDtype:
    """By the zone's name, so that pandas takes it from the library that it prefers."""
    return pd.DatetimeTZDtype(unit, getattr(zone, "key", zone))


def _values_of(column: pd.Series | pd.Index) -> Any:
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy()
    described = pd.CategoricalDtype | pd.StringDtype | pd.DatetimeTZDtype
    if isinstance(column.dtype, described) or _dtype_name(column.dtype):
        return column.array
    return column.to_numpy(object)


def _extension_parts(array: Any) -> list[Any]:
    """What lies hidden under a blank is not written, since it may be a real value."""
    known = ~np.asarray(array.isna())
    values = array[known]
    if isinstance(array.dtype, pd.DatetimeTZDtype):
        return [array.dtype, known, values.tz_convert(None).to_numpy()]
    if array.dtype.kind in "iufb":
        return [array.dtype, known, np.array(values.to_numpy())]
    return [array.dtype, known, np.asarray(values, object)]


def _extension(dtype: Any, known: np.ndarray, values: Any) -> Any:
    if isinstance(dtype, pd.DatetimeTZDtype):
        values = pd.array(values).tz_localize("UTC").tz_convert(dtype.tz)
    places = np.where(known, known.cumsum() - 1, -1)
    array = pd.array(values, dtype).take(places, allow_fill=True)
    return array.to_numpy() if isinstance(dtype, np.dtype) else array


def _index(values: Any, name: Any, frequency: str | None) -> pd.Index:
    index = pd.Index(values, values.dtype, name=name, tupleize_cols=False)
    with suppress(ValueError):  # pandas renames frequencies from time to time.
        return pd.DatetimeIndex(index, frequency) if frequency else index
    return index


def _index_parts(index: pd.Index) -> list[Any]:
    return [
        _values_of(index),
        index.name,
        index.freqstr if isinstance(index, pd.DatetimeIndex) else None,
    ]


def _multi_index_parts(index: pd.MultiIndex) -> list[Any]:
    """Without the labels of rows that were filtered out, which pandas keeps unseen."""
    index = index.remove_unused_levels()
    return [list(index.levels), list(index.codes), list(index.names)]


def _series(values: Any, index: pd.Index | None = None, name: Any = None) -> pd.Series:
    return pd.Series(values, index, values.dtype, name)


def _frame_parts(frame: pd.DataFrame) -> list[Any]:
    return [frame.index, frame.columns, *(_values_of(column) for _, column in frame.items())]


def _frame(index: pd.Index, names: pd.Index, *columns: Any) -> pd.DataFrame:
    by_place = dict(enumerate(map(_series, columns)))
    return pd.DataFrame(by_place, pd.RangeIndex(len(index))).set_axis(index).set_axis(names, axis=1)


def _timestamp(moment: np.datetime64, zone: Any) -> pd.Timestamp:
    return pd.Timestamp(moment) if zone is None else pd.Timestamp(moment, tz="UTC").tz_convert(zone)


# A subclass comes before its base. Arrays of numbers are members of the archive instead.
FRAME_FORMS = [
    ValueForm("NA", type(pd.NA), fields(), lambda: pd.NA),
    ValueForm("NaT", type(pd.NaT), fields(), lambda: pd.NaT),
    ValueForm("timestamp", pd.Timestamp, fields("asm8", "tzinfo"), _timestamp),
    ValueForm("duration", pd.Timedelta, fields("asm8"), pd.Timedelta),
    ValueForm(
        "period",
        pd.Period,
        fields("ordinal", "freqstr"),
        lambda ordinal, frequency: pd.Period(ordinal=ordinal, freq=frequency),
    ),
    ValueForm("interval", pd.Interval, fields("left", "right", "closed"), pd.Interval),
    ValueForm(
        "category dtype", pd.CategoricalDtype, fields("categories", "ordered"), pd.CategoricalDtype
    ),
    ValueForm("text dtype", pd.StringDtype, fields("storage", "na_value"), _text_dtype),
    ValueForm("zoned dtype", pd.DatetimeTZDtype, fields("unit", "tz"), _zoned_dtype),
    ValueForm(
        "pandas dtype",
        extensions.ExtensionDtype,
        lambda dtype: [_dtype_name(dtype) or "object"],
        types.pandas_dtype,
    ),
    ValueForm(
        "categorical",
        pd.Categorical,
        fields("codes", "dtype"),
        lambda codes, dtype: pd.Categorical.from_codes(codes, dtype=dtype),
    ),
    ValueForm("column", extensions.ExtensionArray, _extension_parts, _extension),
    ValueForm(
        "range index",
        pd.RangeIndex,
        fields("start", "stop", "step", "name"),
        lambda *parts: pd.RangeIndex(*parts[:3], name=parts[3]),
    ),
    ValueForm(
        "multi-index",
        pd.MultiIndex,
        _multi_index_parts,
        lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    ),
    ValueForm("index", pd.Index, _index_parts, _index),
    ValueForm("series", pd.Series, lambda own: [_values_of(own), own.index, own.name], _series),
    ValueForm("frame", pd.DataFrame, _frame_parts, _frame),
]
OBJECTS = ValueForm("objects", np.ndarray, _object_parts, _objects)
