"""The response, weights and offsets, checked against the family."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesglm import _limits
from bayesglm._core.formula.design import Design, Rows
from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.semantics.levels import levels_of
from bayesglm._core.formula.semantics.values import Factor
from bayesglm._core.response.families.family import Family
from bayesglm._errors import DataError, DataWarning, Notes, listing, rows_text


@dataclass(frozen=True)
class Response:
    """One entry for each complete row. `y` is on the scale of the mean.

    `weight` is a precision, times the trials of a binomial. `count` is how many observations the
    row stands for; a row with none is left out of the fit. `event` names a two-label outcome.
    """

    y: np.ndarray
    weight: np.ndarray
    frequency: np.ndarray
    trials: np.ndarray
    count: np.ndarray
    offset: np.ndarray
    event: Any


def _refuse(bad: np.ndarray, rows: Rows, rule: str, remedy: str = "") -> None:
    if bad.any():
        where = rows_text(rows.index[rows.complete][bad])
        raise DataError(f"{rule}, and is not in {where}. {remedy}".strip())


def is_fractional(values: np.ndarray) -> np.ndarray:
    return np.abs(values - np.rint(values)) > 1e-7 + 1e-13 * np.abs(values)


def total_offset(rows: Rows, family: Family) -> np.ndarray:
    offset = rows.offset + rows.extras.get("offset", 0)
    if "exposure" not in rows.extras:
        return offset
    if family.link not in ("log", "cloglog"):
        raise DataError(f"`exposure` needs a log link, not {family.link}. Use `offset`.")
    _refuse(rows.extras["exposure"] <= 0, rows, "`exposure` must be positive")
    return offset + np.log(rows.extras["exposure"])


def read_response(design: Design, family: Family, notes: Notes) -> Response:
    rows, ones = design.rows, np.ones(len(design.rows.offset))
    assert design.encoder.formula.response
    name = f"The response {design.encoder.formula.response.label!r}"
    weight, frequency = rows.extras.get("weights", ones), rows.extras.get("freq_weights", ones)
    _refuse(weight < 0, rows, "`weights` must be at least zero")
    rule = "`freq_weights` must be a whole number of at least zero"
    _refuse(
        (frequency < 0) | is_fractional(frequency), rows, rule, "For precisions, use `weights`."
    )
    trials, event = ones, None
    if family.name != "binomial":
        y = _numeric(design.response, name, family, rows)
    elif isinstance(design.response, pd.DataFrame):
        y, trials = _paired(design.response, name, rows)
        weight = weight * trials
    else:
        y, event = _binary(design.response, name, notes)
        _check_proportions(y, weight, name, rows, notes)
        trials = weight
    count = np.rint(frequency) * trials * (weight > 0)
    if not count.any():
        raise DataError("Every row has a weight of zero.")
    offset = total_offset(rows, family)
    if family.link != "identity":
        rule = f"An offset on the {family.link} scale must be within ±300"
        _refuse(np.abs(offset) > 300, rows, rule, "Should it be a logarithm, or an `exposure`?")
    response = Response(y, weight, np.rint(frequency), trials, count, offset, event)
    _check_variation(response, name, family, design.encoder.formula.intercept)
    return response


def _numeric(values: Any, name: str, family: Family, rows: Rows) -> np.ndarray:
    if isinstance(values, pd.DataFrame):
        raise DataError(f"{name} has several columns, which needs family='binomial'.")
    if isinstance(values, Factor) or not (columns.is_numeric(values) or values.dtype == bool):
        found = (values.values if isinstance(values, Factor) else values).unique().tolist()
        remedy = "Use family='binomial'." if len(found) == 2 else "Convert it to numbers."
        raise DataError(
            f"{name} must be numeric for the {family.name} family, but holds {listing(found)}. "
            f"{remedy}"
        )
    y = columns.as_numbers(values, name)
    _refuse(
        np.abs(y) > _limits.VALUE, rows, f"{name} must be small enough to square", "Rescale it."
    )
    if family.name == "gamma":
        _refuse(y <= 0, rows, f"{name} must be positive for the gamma family")
    elif family.name != "gaussian":
        rule = f"{name} must be a count (a whole number of at least zero) for this family"
        _refuse((y < 0) | is_fractional(y), rows, rule, "For a rate, give counts and `exposure`.")
        y = np.rint(y)
    return y


def _paired(values: pd.DataFrame, name: str, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    if values.shape[1] != 2:
        raise DataError(f"{name} must have two columns, as in cbind(successes, failures).")
    counts = values.to_numpy()
    rule = f"{name} must be two counts (whole numbers of at least zero)"
    _refuse(((counts < 0) | is_fractional(counts)).any(axis=1), rows, rule)
    trials = counts.sum(axis=1)
    return counts[:, 0] / np.maximum(trials, 1), trials


def _binary(values: Any, name: str, notes: Notes) -> tuple[np.ndarray, Any]:
    if not isinstance(values, Factor):
        if columns.is_numeric(values) or values.dtype == bool:
            return columns.as_numbers(values, name), None
        values = Factor(values)
    named = levels_of(values, name)
    levels = list(named)
    if len(levels) != 2:
        raise DataError(
            f"{name} must have two labels for the binomial family, but has {len(levels)}: "
            f"{listing(levels)}."
        )
    columns.check_spelling(levels, "the response", notes)
    return (values.values == levels[1]).to_numpy(float), named[levels[1]]


def _check_proportions(
    y: np.ndarray, trials: np.ndarray, name: str, rows: Rows, notes: Notes
) -> None:
    remedy = "For counts write cbind(successes, failures), and for two codes factor(y)."
    _refuse((y < 0) | (y > 1), rows, f"{name} must be between 0 and 1", remedy)
    if "weights" not in rows.extras:
        remedy = "For a proportion, give the numbers of trials as `weights`."
        _refuse((y != 0) & (y != 1), rows, f"{name} must be 0 or 1", remedy)
    elif is_fractional(trials).any() or (np.abs(y * trials - np.rint(y * trials)) > 0.05).any():
        notes.warn(
            DataWarning,
            "A binomial's `weights` are its numbers of trials, but the trials or the successes "
            "are not whole numbers. They are used as they are.",
        )


def _check_variation(response: Response, name: str, family: Family, intercept: bool) -> None:
    used = response.count > 0
    y = response.y[used]
    if family.has_scale:
        rest = (y if family.name == "gaussian" else np.log(y)) - response.offset[used]
        spread = np.ptp(rest) if intercept else np.abs(rest).max()
        if spread <= 1e-14 * np.abs(rest).max() or spread < 1e-140:
            raise DataError(f"{name} is constant, so there is nothing to explain.")
    elif intercept and (not y.any() or (family.name == "binomial" and (y == 1).all())):
        raise DataError(
            f"{name} is {'all zero' if not y.any() else 'all successes'}, so the intercept has no "
            "finite estimate and no model can be told from another."
        )
