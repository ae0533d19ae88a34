"""Estimates and their variances, read from other libraries' results or from bare numbers."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._errors import DataError, listing
from bayesglm.mi._combining import TWO_STAGES
from bayesglm.mi._pooling.pooled import Estimates
from bayesglm.mi._sets import check_nests


def from_results(results: list[Any], population: bool) -> Estimates:
    """From objects with `params`, from pairs of estimates and variances, or from estimates."""
    pairs = [_pair(result, population) for result in results]
    freedom = [getattr(result, "df_resid", None) for result in results]
    known = [float(df) for df in freedom if df is not None and df > 0]
    return from_pairs(pairs, population, min(known, default=math.inf))


def _pair(result: Any, population: bool) -> tuple[Any, Any]:
    if isinstance(result, tuple) and len(result) == 2:
        return result
    if isinstance(result, pd.Series) or not hasattr(result, "params"):
        if population and result is not None:
            return result, None
        hint = " Did you forget .fit()?" * hasattr(result, "fit")
        raise DataError(
            "The function must return a result with `params` and `cov_params()`, or a pair of an "
            f"estimate and its variance, not a {type(result).__name__}.{hint}"
        )
    params = result.params
    if population:
        variances = None
    elif hasattr(result, "cov_params"):
        variances = result.cov_params()
    elif hasattr(result, "bse"):
        variances = result.bse**2
    else:
        raise DataError("The function's result has `params`, but no `cov_params()` or `bse`.")
    if isinstance(params, pd.DataFrame):  # A column for each equation, as from MNLogit.
        names = [f"{row}[{column}]" for column in params for row in params.index]
        params = pd.Series(params.to_numpy().ravel("F"), names)
        variances = None if variances is None else np.asarray(variances)
    return params, variances


def by_set(numbers: Any, design: str, argument: str) -> tuple[list[Any], int]:
    """What each set gave, and the number of nests."""
    items = _entries(numbers, argument)
    if design not in TWO_STAGES:
        return items, len(items)
    nests = [_entries(nest, f"Each nest of {argument}, in a two-stage design,") for nest in items]
    check_nests([len(nest) for nest in nests])
    return [item for nest in nests for item in nest], len(nests)


def _entries(numbers: Any, what: str) -> list[Any]:
    if isinstance(numbers, pd.DataFrame):
        return [row for _, row in numbers.iterrows()]
    if isinstance(numbers, str | Mapping) or not isinstance(numbers, Iterable):
        raise DataError(f"{what} must have an entry for each set, but is {numbers!r}.")
    return list(numbers)


def from_pairs(
    pairs: list[tuple[Any, Any]], population: bool, residual_df: float = math.inf
) -> Estimates:
    values = [_labelled(estimate, number) for number, (estimate, _) in enumerate(pairs)]
    names = list(values[0])
    for number, own in enumerate(values):
        if odd := sorted(own.keys() ^ values[0].keys()):
            raise DataError(
                f"The coefficients of sets 0 and {number} do not match: {listing(odd)} is in only "
                "one. If a level is absent from a set, merge it with another."
            )
    table = np.array([[own[name] for name in names] for own in values])
    labels = ["estimate"] if names == ["0"] else names
    _refuse(~np.isfinite(table), labels, "The estimate of {} is missing or infinite in set {}.")
    if population:
        return Estimates(labels, table, np.zeros((len(names), len(names))))
    total, diagonals, whole = np.zeros((len(names), len(names))), [], True
    for number, (own, (_, variances)) in enumerate(zip(values, pairs, strict=True)):
        place = {name: at for at, name in enumerate(own)}
        cov, order = _covariance(variances, list(own), number), [place[name] for name in names]
        whole &= cov.ndim == 2
        cov = cov[np.ix_(order, order)] if cov.ndim == 2 else np.diag(cov[order])
        total += cov
        diagonals.append(np.where(np.isfinite(cov).all(axis=1), cov.diagonal(), np.nan))
    spread = np.array(diagonals)
    _refuse(~(spread >= 0), labels, "The variance of {} is negative or undefined in set {}.")
    # A pseudo-inverse gives an empty column a coefficient and a variance of about zero.
    empty = (spread < 1e-20 * spread.max(axis=0)) & (table**2 < 1e-20 * spread.max(axis=0))
    _refuse(empty, labels, "{} has no estimate in set {}. Is a level absent from that set?")
    return Estimates(labels, table, total / len(pairs), whole, residual_df)


def _refuse(bad: np.ndarray, names: list[str], message: str) -> None:
    if bad.any():
        number, position = np.argwhere(bad)[0]
        raise DataError(message.format(repr(names[position]), number))


def _floats(numbers: Any, number: int) -> np.ndarray:
    try:
        return np.asarray(numbers, float)
    except (TypeError, ValueError):
        raise DataError(f"Set {number} gave {numbers!r}, where numbers are needed.") from None


def _labelled(estimate: Any, number: int) -> dict[str, float]:
    estimate = pd.Series(estimate) if isinstance(estimate, Mapping) else estimate
    values = np.atleast_1d(_floats(estimate, number))
    if values.ndim > 1 or not len(values):
        raise DataError(
            f"Set {number} has estimates of shape {values.shape}, not a number or a vector. Nests "
            f"go with the designs {listing(TWO_STAGES)}."
        )
    labels = estimate.index if isinstance(estimate, pd.Series) else range(len(values))
    named = dict(zip(map(str, labels), values, strict=True))
    if len(named) < len(values):
        raise DataError(f"Set {number} has two estimates with the same name.")
    return named


def _covariance(variances: Any, names: list[str], number: int) -> np.ndarray:
    """A matrix, or a vector of variances, in the order of `names`."""
    variances = pd.Series(variances) if isinstance(variances, Mapping) else variances
    cov = np.atleast_1d(_floats(variances, number))
    labels = getattr(variances, "index", None)
    unlabelled = names == [str(at) for at in range(len(names))]
    if isinstance(labels, pd.Index) and not (unlabelled or isinstance(labels, pd.RangeIndex)):
        known = {str(label): at for at, label in enumerate(labels)}
        if lacking := [name for name in names if name not in known]:
            raise DataError(f"Set {number} has no variance for {listing(lacking)}.")
        cov = cov[np.ix_(*[[known[name] for name in names]] * cov.ndim)]
    if cov.shape not in ((len(names),), (len(names), len(names))):
        raise DataError(
            f"Set {number} has {len(names)} estimates, and variances of shape {cov.shape}."
        )
    return cov
