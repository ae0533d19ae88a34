"""Columns and indexes of every type come back as they were."""

import datetime as dt
import uuid
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from bayesglm import load, mi

DAYS = pd.date_range("2020-03-28", periods=3, name="day")
LONDON = DAYS.tz_localize("Europe/London")
COLUMNS = {
    **{
        name: np.array([0, 1, 1], name) for name in ("bool", "int8", "uint64", "float32", "complex")
    },
    "floats": np.array([np.nan, -np.inf, 1e-320]),
    **{name: pd.array([1, None, 0], name) for name in ("Int16", "Float64", "boolean")},
    **{name: pd.array([1, None, 0], name) for name in ("int32[pyarrow]", "double[pyarrow]")},
    **{
        f"text as {name}": pd.Series(["é\0😀", None, ""], dtype=name)
        for name in (object, "str", "string[python]", "string[pyarrow]", pd.ArrowDtype(pa.string()))
    },
    "blank text": pd.array([None] * 3, "string"),
    "mixed": pd.Series([1, True, "\ud800"], dtype=object),
    "blanks": pd.Series([None, np.nan, pd.NA], dtype=object),
    "objects": pd.Series([Decimal("1.10"), Fraction(1, 3), uuid.UUID(int=5)]),
    "containers": pd.Series([(1, "a"), [2**70], {b"k": np.float32(0.5)}]),
    "times": pd.Series([dt.date(2020, 1, 2), dt.time(3, 4), dt.timedelta(5, 6)]),
    "moments": pd.Series([dt.datetime(2020, 1, 2, tzinfo=dt.UTC), LONDON[2], pd.NaT], dtype=object),
    "days": DAYS,
    "zoned": LONDON.insert(1, pd.NaT)[:3],
    "offset": DAYS.tz_localize(dt.timezone(dt.timedelta(hours=-3))),
    "arrow days": pd.array([dt.date(2020, 1, 2), None, dt.date(2021, 1, 2)], "date32[pyarrow]"),
    "durations": DAYS - DAYS[0],
    "periods": DAYS.to_period("M"),
    "intervals": pd.interval_range(0, 3),
    "bins": pd.cut([1, np.nan, 8], [0, 2, 5, 9]),
    "categories": pd.Categorical([3, 1, 3], [3, 2, 1], ordered=True),
    "sparse": pd.arrays.SparseArray([0, 0, 2]),
}
INDEXES = {
    "range": pd.RangeIndex(10, 4, -2, name=0),
    "repeats": pd.Index([7, 7, 1]),
    "days": DAYS,
    "zoned": LONDON,
    "tuples": pd.Index([(1, 2), (3,), (4, 5)], tupleize_cols=False),
    "levels": pd.MultiIndex.from_arrays([["a", None, "b"], DAYS], names=["f", None]),
    **{name: pd.Index(COLUMNS[name]) for name in ("periods", "bins", "Int16", "text as str")},
}


def assert_comes_back(frame, path):
    mi.Imputations([frame, frame]).save(path)
    first, second = load(path)
    pd.testing.assert_frame_equal(
        first, frame, check_exact=True, check_index_type=True, check_column_type=True
    )
    assert list(map(type, first.iloc[:, 0])) == list(map(type, frame.iloc[:, 0]))
    assert first is not second


@pytest.mark.parametrize("name", COLUMNS)
def test_a_column(name, tmp_path):
    assert_comes_back(pd.DataFrame({name: COLUMNS[name]}), tmp_path / "sets")


@pytest.mark.parametrize("name", INDEXES)
def test_an_index_of_rows_or_of_columns(name, tmp_path):
    assert_comes_back(pd.DataFrame(np.eye(3), INDEXES[name], INDEXES[name]), tmp_path / "sets")


def test_a_type_that_pandas_cannot_name_keeps_its_values(tmp_path):
    frame = pd.DataFrame({"pay": pd.array([Decimal("1.50")], pd.ArrowDtype(pa.decimal128(5, 2)))})
    mi.Imputations([frame] * 2).save(tmp_path / "sets")
    assert load(tmp_path / "sets")[0].pay.tolist() == [Decimal("1.50")]


def test_equal_columns_do_not_share_their_memory(tmp_path):
    mi.Imputations([pd.DataFrame({"a": [1.0, 2.0], "b": [1.0, 2.0]})] * 2).save(tmp_path / "sets")
    first, second = load(tmp_path / "sets")
    first.iloc[0, 0] = 5
    assert [first.b[0], second.a[0]] == [1, 1]
