"""What the families of times to an event share: reading Surv(), and counting the events."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from bayesglm._core.formula.parser import Formula
from bayesglm._core.formula.vocabulary.survival import EVENT_CODINGS
from bayesglm._core.response.families.family import Family
from bayesglm._core.response.links import Link, Log
from bayesglm._core.response.reading import Response, ResponseColumn
from bayesglm._errors import DataError, FormulaError, listing

# A row with no start is at risk from just before time zero.
OUTSET = -1e-300


@dataclass(frozen=True, kw_only=True)
class SurvivalResponse(Response):
    """A row of a `stratum` is at risk after its `start` and up to `y`, when it has any `event`."""

    event: np.ndarray
    start: np.ndarray
    stratum: np.ndarray

    @property
    def observed(self) -> np.ndarray:
        return np.c_[self.y, self.event, self.start, self.stratum]


@dataclass(frozen=True, kw_only=True)
class SurvivalFamily(Family):
    """`event_code` is the value that marked an event in the fitted data."""

    event_code: float = 1
    links: ClassVar[tuple[Link, ...]] = (Log(),)
    is_timed = True

    def check_formula(self, formula: Formula) -> None:
        if not formula.is_timed:
            assert formula.response
            raise FormulaError(
                f"The {self.name} family needs times and events for its response, as in "
                f"Surv(time, event) ~ x, and not {formula.response.label!r}. If no time is "
                f"censored, write Surv({formula.response.source})."
            )

    def read(self, column: ResponseColumn) -> tuple[Self, SurvivalResponse]:
        values = column.values
        if not (isinstance(values, pd.DataFrame) and {"stop", "event"} <= set(values)):
            raise FormulaError(f"{column.name} calls a Surv of your own. Rename that function.")
        stop, codes = values["stop"].to_numpy(), values["event"].to_numpy()
        code = self.event_code if column.new else 1.0 + (codes.max() == 2)
        if not np.isin(codes, (code - 1, code)).all():
            known = f"{code - 1:g} and {code:g}, as in the fit" if column.new else EVENT_CODINGS
            raise DataError(
                f"{column.name} must have its event coded as {known}, but has "
                f"{listing(f'{own:g}' for own in np.unique(codes))}. Say which is the event, as in "
                "Surv(time, status == 1)."
            )
        start = values["start"].to_numpy() if "start" in values else np.full(len(stop), OUTSET)
        coding = " (an event is 2)" * int(code == 2)
        response = SurvivalResponse(
            **vars(column.response(stop, coding=coding)),
            event=1.0 * (codes == code),
            start=start,
            stratum=np.zeros(len(stop), int),
        )
        if not (column.new or self.observations(response)):
            raise DataError(
                f"{column.name} has no event in the rows that are used: every time is censored, so "
                "no model can be told from another. Check how the event is coded."
            )
        return replace(self, event_code=float(code))._completed(column, response)

    @abstractmethod
    def _completed(
        self, column: ResponseColumn, response: SurvivalResponse
    ) -> tuple[Self, SurvivalResponse]:
        """What `read` returns, after this family's own checks of the times."""

    def observations(self, response: Response) -> float:
        assert isinstance(response, SurvivalResponse)
        return float(response.count @ response.event)

    def simulated_weights(self, response: Response) -> np.ndarray:
        """A weight is a power on the row's likelihood, and no part of its distribution."""
        return np.ones(len(response.y))


def product_limit(response: SurvivalResponse, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Kaplan and Meier's curve, after each time at which a flagged row `ends`. It pools strata."""
    count = response.count
    times, which = np.unique(response.y[ends * count > 0], return_inverse=True)

    def before(values: np.ndarray) -> np.ndarray:
        return np.bincount(times.searchsorted(values, "right"), count, len(times) + 1).cumsum()[:-1]

    at_risk = before(response.start) - before(response.y)
    return times, np.cumprod(1 - np.bincount(which, count[ends * count > 0]) / at_risk)
