"""From scikit-learn's X, y, weights and random state to what `glm` takes."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.exceptions import DataConversionWarning
from sklearn.utils import check_array

from bayesglm import _limits
from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.sources import as_frame
from bayesglm._core.response.reading import is_fractional
from bayesglm._core.sampling.options import read_seed
from bayesglm._errors import DataError, listing, rows_text, warn

_MOST_REPEATED_CELLS = 10**6


def is_frame(X: Any) -> bool:
    return hasattr(X, "columns")


def as_array(X: Any) -> Any:
    """Two-dimensional, dense or sparse, with the type and the blanks that it had."""
    if isinstance(X, np.ma.MaskedArray):
        X = np.where(np.ma.getmaskarray(X), np.nan, X.data)
    elif _is_mixed_list(X):
        X = np.array(X, object)
    return check_array(X, accept_sparse="csr", dtype=None, ensure_all_finite=False)


def read_features(X: Any) -> pd.DataFrame:
    """A frame keeps its columns' types. An array's columns are numbers wherever they can be."""
    if is_frame(X):
        frame = as_frame(X, "X")
        if frame.empty:
            raise DataError(f"X needs rows and columns, but has the shape {frame.shape}.")
        return frame
    array = as_array(X)
    if sparse.issparse(array):
        if array.shape[0] * array.shape[1] > (most := _limits.DESIGN_CELLS):
            raise DataError(f"A sparse X is made dense, so it may have at most {most:,} cells.")
        array = array.toarray()
    if array.dtype.kind in "OUS":
        return pd.DataFrame(dict(enumerate(map(_numbers_or_text, array.T))))
    return pd.DataFrame(array.astype(float, copy=False) if array.dtype.kind in "biuf" else array)


def _is_mixed_list(X: Any) -> bool:
    """numpy would turn its numbers, and its NaN, into text."""
    return isinstance(X, list | tuple) and np.asarray(X).dtype.kind == "U"


def _numbers_or_text(column: np.ndarray) -> np.ndarray:
    column = np.where(pd.isna(column), np.nan, column.astype(object))
    try:
        return column.astype(float)
    except ValueError:
        return column


def refuse_blanks(frame: pd.DataFrame, names: Collection[str]) -> None:
    """In the named columns. To drop a row would put X out of step with the rest of a pipeline."""
    bad = {name: where for name in names if (where := _is_unusable(frame[name])).any()}
    if bad:
        rows = rows_text(frame.index[np.any(list(bad.values()), axis=0)])
        raise DataError(
            f"X has blanks (NaN) or infinite values in {listing(bad)}: {rows}. Drop those rows, "
            "or fill them in, as sklearn.impute.SimpleImputer does."
        )


def _is_unusable(column: pd.Series) -> np.ndarray:
    blank = columns.blanks(column)
    if column.dtype.kind != "f":
        return blank
    return blank | np.isinf(column.to_numpy(float, na_value=np.nan))


def read_target(y: Any, index: pd.Index) -> pd.Series:
    """Matched to the rows by position. It keeps its name, and any order of its categories."""
    if y is None:
        raise DataError("The estimator requires y to be passed, but the target y is None.")
    target = _one_column(y).reset_index(drop=True)
    if len(target) != len(index):
        raise DataError(f"y has {len(target):,} values, but X has {len(index):,} rows.")
    if (bad := _is_unusable(target)).any():
        where = rows_text(index[bad])
        raise DataError(f"y has blanks (NaN) or infinite values in {where}. Drop those rows.")
    return columns.plain(target)


def _one_column(y: Any) -> pd.Series:
    if isinstance(y, pd.Series):
        return y
    if hasattr(y, "to_frame"):  # A series from polars, or an index.
        return as_frame(y.to_frame(), "y").iloc[:, 0]
    if isinstance(y, pd.api.extensions.ExtensionArray | np.ma.MaskedArray) and y.ndim == 1:
        return pd.Series(y)
    y = as_frame(y, "y") if is_frame(y) else np.asarray(y, object if _is_mixed_list(y) else None)
    if y.ndim == 1:
        return pd.Series(y)
    if y.shape[1:] != (1,):
        raise DataError(f"y should be a 1d array, with one response, but has the shape {y.shape}.")
    # scikit-learn's checks ask for these words.
    message = "A column-vector y was passed when a 1d array was expected. Its column is used."
    warn(DataConversionWarning, message)
    return pd.DataFrame(y).iloc[:, 0]


def response_name(name: Any, features: Sequence[str]) -> str:
    """Its own name or "y", made to differ from every feature's."""
    name = name if isinstance(name, str) and name.strip() else "y"
    while name in features:
        name += "_"
    return name


def read_weights(sample_weight: Any, index: pd.Index) -> dict[str, np.ndarray]:
    """Whole numbers as `freq_weights`, and others as `weights` that average 1.

    Boosting's weights sum to 1 and a survey's to a population, and neither sum is the evidence.
    """
    if sample_weight is None:
        return {}
    try:
        weight = np.asarray(sample_weight, float)
    except (TypeError, ValueError):
        raise DataError("sample_weight must be a number for each row of X.") from None
    weight = weight if weight.ndim else np.full(len(index), weight)
    if weight.shape != (len(index),):
        raise DataError(
            f"sample_weight has the shape {weight.shape}, but X has {len(index):,} rows."
        )
    if (bad := ~np.isfinite(weight) | (weight < 0)).any():
        where = rows_text(index[bad])
        raise DataError(f"sample_weight must be finite and at least zero, and is not in {where}.")
    if not weight.any():
        raise DataError("Every sample_weight is zero.")
    if is_fractional(weight).any() or weight.max() < 0.5:
        return {"weights": weight / weight[weight > 0].mean()}
    return {"freq_weights": weight}


def repeated(
    data: pd.DataFrame, weights: dict[str, np.ndarray]
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """With `freq_weights` written out as rows, unless that takes much memory.

    The likelihood is the same. But only so do a spline's knots count the repeats, and does a seed
    give the draws that it gives on repeated rows.
    """
    counts = weights.get("freq_weights")
    if counts is None or counts.sum() * data.shape[1] > _MOST_REPEATED_CELLS:
        return data, weights
    return data.take(np.repeat(np.arange(len(data)), np.rint(counts).astype(int))), {}


def seed_from(random_state: Any) -> Any:
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    if random_state is not None and not isinstance(random_state, np.random.Generator):
        try:
            read_seed(random_state)
        except DataError:
            raise DataError(
                "random_state must be a non-negative int, or a numpy RandomState or Generator, "
                f"not {random_state!r}."
            ) from None
    return random_state
