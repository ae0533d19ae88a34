"""What all column models share."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bayesglm.mi._column_models.predictive import Limits, Predictive
from bayesglm.mi._column_models.predictors import Predictors
from bayesglm.mi._column_models.stepwise import Residuals


@dataclass(frozen=True)
class ModelSpec:
    """What is settled about a column's model before any group is fitted.

    A number's values are either spikes, which have probabilities of their own, or amounts.
    """

    column: str
    method: str
    support: np.ndarray | None  # The values of a categorical model.
    unit: float  # Numbers are multiples of this, unless it is 0.
    spikes: np.ndarray
    ends: tuple[float, float]  # The bounds of the amounts.
    positive: bool  # Whether all amounts are above zero.
    scale: str  # The normal method on whose scale amounts are regressed.
    matched: bool  # Whether amounts are taken from donors.
    search: bool  # Whether each group chooses its own predictors.
    ordinal: bool = False  # Whether the categories' log odds rise in step with their order.
    shifted: bool = False  # Whether a donor's value moves by the difference in predicted means.
    ranked: bool = True  # Whether the values have an order.
    codes: tuple[float, ...] = ()  # The spikes that stand for no amount.
    smoothed: bool = False  # Whether a tree hides its donors' amounts.


@dataclass
class WarmStart:
    """A logit's mode and draw in a chain's last sweep, from which the next sweep's are quick."""

    mode: np.ndarray | None = None
    drawn: np.ndarray | None = None


class Sample(NamedTuple):
    """Real rows to learn from."""

    predictors: Predictors
    x: np.ndarray
    y: np.ndarray
    limits: Limits  # Those that the rules set on y.
    warm: WarmStart | None = None


@dataclass(frozen=True)
class FitReport:
    """The methods and terms that fits used."""

    methods: frozenset[str] = frozenset()
    terms: frozenset[int] = frozenset()
    crowded: bool = False  # Whether one had too few rows for its predictors, and chose among them.

    def __add__(self, other: "FitReport") -> "FitReport":
        methods, terms = self.methods | other.methods, self.terms | other.terms
        return FitReport(methods, terms, self.crowded or other.crowded)


@dataclass(frozen=True, kw_only=True)
class ColumnModel:
    report: FitReport  # What the fit used, for `Imputations.models`.

    def draw(self, rng: np.random.Generator, proper: bool = True) -> Predictive:
        """Draw the parameters from their posterior; or if not `proper`, take their estimates."""
        raise NotImplementedError

    def residuals(self) -> list[Residuals]:
        """Those of each regression in it, if it has any, for score tests of further predictors."""
        return []

    def as_prior(self) -> Self:
        """The model without the rows that it can spare, to serve as the prior of smaller groups."""
        return self
