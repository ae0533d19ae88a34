"""The response, its weights and its offsets: what is read alike for every family."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesglm import _limits
from bayesglm._core.formula.design import Design, Rows
from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.semantics.values import Factor
from bayesglm._core.response.links import Link
from bayesglm._errors import DataError, Notes, listing, rows_text


@dataclass(frozen=True, kw_only=True)
class Response:
    """One entry for each complete row. `y` is on the scale of the mean, or numbers a category.

    `weight` is a precision, times the trials of a binomial. `count` is how many observations the
    row stands for; a row with none is left out of the fit. The summary gives the `coding`.
    """

    y: np.ndarray
    weight: np.ndarray
    frequency: np.ndarray
    trials: np.ndarray
    count: np.ndarray
    offset: np.ndarray
    coding: str = ""

    @property
    def observed(self) -> np.ndarray:
        """What a density is of: `y`, or if that does not say it all, a row of values for each."""
        return self.y

    @property
    def offsets(self) -> np.ndarray:
        """One row for all the predictors, or a row for each."""
        return self.offset[None]

    def subset(self, which: np.ndarray | slice) -> Self:
        arrays: Any = {k: v[which] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)


class ResponseColumn:
    """A formula's left side as the data give it, for a family to read.

    A `new` one is scored and not fitted, so it need not vary.
    """

    def __init__(self, design: Design, link: Link, notes: Notes, new: bool = False) -> None:
        self.new, self.encoder = new, design.encoder
        formula, rows, ones = design.encoder.formula, design.rows, np.ones(len(design.rows.offset))
        assert formula.response
        self.values, self.name = design.response, f"The response {formula.response.label!r}"
        self.rows, self.link, self.notes, self.intercept = rows, link, notes, formula.intercept
        self.weight, frequency = (rows.extras.get(own, ones) for own in ("weights", "freq_weights"))
        self.refuse(self.weight < 0, "`weights` must be at least zero")
        rule = "`freq_weights` must be a whole number of at least zero"
        self.refuse(is_no_count(frequency), rule, "For precisions, use `weights`.")
        self.frequency = np.rint(frequency)

    def refuse(self, bad: Any, rule: str, remedy: str = "") -> None:
        _refuse(bad, self.rows, rule, remedy)

    def refuse_constant(self, response: Response, value: float, words: str) -> None:
        if self.intercept and not self.new and (response.y[response.count > 0] == value).all():
            raise DataError(
                f"{self.name} is {words}, so the intercept has no finite estimate and no model "
                "can be told from another."
            )

    def numbers(self, family: str) -> np.ndarray:
        values, name = self.values, self.name
        if isinstance(values, pd.DataFrame):
            raise DataError(f"{name} has several columns, which needs family='binomial'.")
        if isinstance(values, Factor) or not (columns.is_numeric(values) or values.dtype == bool):
            found = (values.values if isinstance(values, Factor) else values).unique().tolist()
            remedy = "Use family='binomial'." if len(found) == 2 else "Convert it to numbers."
            raise DataError(
                f"{name} must be numeric for the {family} family, but holds {listing(found)}. "
                f"{remedy}"
            )
        y = columns.as_numbers(values, name)
        self.refuse(
            np.abs(y) > _limits.VALUE, f"{name} must be small enough to square", "Rescale it."
        )
        return y

    def response(
        self, y: np.ndarray, *, trials: Any = 1.0, weight: Any = None, coding: str = ""
    ) -> Response:
        """With the user's weights, unless a `weight` is given."""
        weight = self.weight if weight is None else weight
        count = self.frequency * trials * (weight > 0)
        if not (count.any() or self.new):
            raise DataError("Every row has a weight of zero.")
        offset = total_offset(self.rows, self.link)
        if not self.link.is_identity:
            rule = f"An offset on the {self.link.name} scale must be within ±300"
            self.refuse(np.abs(offset) > 300, rule, "Should it be a logarithm, or an `exposure`?")
        trials = trials * np.ones(len(y))
        return Response(
            y=y,
            weight=weight,
            frequency=self.frequency,
            trials=trials,
            count=count,
            offset=offset,
            coding=coding,
        )


def _refuse(bad: np.ndarray, rows: Rows, rule: str, remedy: str = "") -> None:
    if bad.any():
        where = rows_text(rows.index[rows.complete][bad])
        raise DataError(f"{rule}, and is not in {where}. {remedy}".strip())


def is_fractional(values: np.ndarray) -> np.ndarray:
    return np.abs(values - np.rint(values)) > 1e-7 + 1e-13 * np.abs(values)


def is_no_count(values: np.ndarray) -> np.ndarray:
    return (values < 0) | is_fractional(values)


def total_offset(rows: Rows, link: Link) -> np.ndarray:
    offset = rows.offset + rows.extras.get("offset", 0)
    if "exposure" not in rows.extras:
        return offset
    if not link.of_rate:
        raise DataError(f"`exposure` needs a log link, not {link.name}. Use `offset`.")
    _refuse(rows.extras["exposure"] <= 0, rows, "`exposure` must be positive")
    return offset + np.log(rows.extras["exposure"])
