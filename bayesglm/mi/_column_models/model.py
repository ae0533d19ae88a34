"""What all column models share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np

# A group with fewer rows than this beyond its parameters borrows from the wider group.
SPARE_ROWS = 20


@dataclass(frozen=True)
class ModelSpec:
    """What is settled about a column's model before any group is fitted.

    A model of categories has their values in `support`. `owners` has the term of each column of
    the predictors, and `sizes`, for a table, each one's number of levels. With `search`, each group
    chooses predictors. `ordinal` categories have log odds that rise in step with their order.

    A number is a multiple of `unit`, unless that is 0. Its `spikes` may be set apart. Its other
    values, the amounts, lie between the `ends` and may all be `positive`. They are regressed on the
    `scale` that one of the normal methods names, and then drawn, or `matched` with a donor. A
    donor's value may be `shifted` by the difference between its predicted mean and the row's.
    """

    column: str
    method: str
    support: np.ndarray | None
    unit: float
    spikes: np.ndarray
    ends: tuple[float, float]
    positive: bool
    scale: str
    matched: bool
    owners: np.ndarray
    indicators: np.ndarray
    sizes: tuple[int, ...]
    search: bool
    ordinal: bool = False
    shifted: bool = False


@dataclass(frozen=True)
class Limits:
    """For each row, the bounds of a number, or which of the support's categories are `allowed`."""

    lower: np.ndarray
    upper: np.ndarray
    allowed: np.ndarray | None = None

    def of(self, rows: np.ndarray) -> Self:
        allowed = None if self.allowed is None else self.allowed[rows]
        return replace(self, lower=self.lower[rows], upper=self.upper[rows], allowed=allowed)


@dataclass
class WarmStart:
    """A logit's mode and draw in a chain's last sweep, from which the next sweep's are quick."""

    mode: np.ndarray | None = None
    drawn: np.ndarray | None = None


class Sample(NamedTuple):
    """Real rows to learn from: predictors, values, and the bounds that the rules set on those."""

    x: np.ndarray
    y: np.ndarray
    limits: Limits
    warm: WarmStart | None = None


class Residuals(NamedTuple):
    """A fit's design, and by row the slope and curvature of its log-likelihood.

    A model of some of the sample has those in `rows`.
    """

    design: np.ndarray
    slopes: np.ndarray
    curvatures: np.ndarray
    rows: np.ndarray | slice = slice(None)


class Predictive(NamedTuple):
    """A model under one draw of its parameters, as functions of rows of predictors.

    `values` draws for each row, with NaN where none is allowed. `log_probability` is that of given
    values, each to the column's precision, so that spikes and amounts can be compared.
    """

    values: Callable[[np.ndarray, Limits], np.ndarray]
    log_probability: Callable[[np.ndarray, np.ndarray, Limits], np.ndarray]


@dataclass(frozen=True)
class FitReport:
    """What fits did. A `crowded` one had too few rows for its predictors, and chose among them."""

    methods: frozenset[str] = frozenset()
    terms: frozenset[int] = frozenset()
    crowded: bool = False

    def __or__(self, other: "FitReport") -> "FitReport":
        parts = self.methods | other.methods, self.terms | other.terms
        return FitReport(*parts, self.crowded or other.crowded)


class ColumnModel(Protocol):
    @property
    def report(self) -> FitReport: ...

    def draw(self, rng: np.random.Generator) -> Predictive:
        """Draw the parameters from their posterior."""

    def residuals(self) -> list[Residuals]:
        """For each regression in it, what shows whether another predictor would help."""

    def as_prior(self) -> Self:
        """Without its rows, as the prior of smaller groups."""


def choose(weights: np.ndarray, allowed: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
    """A category for each row, or −1. One that the model rules out is taken if a rule needs it."""
    if allowed is not None:
        weights = (weights + 1e-200) * allowed
    totals = weights.cumsum(axis=1)
    chosen = (totals <= rng.random((len(totals), 1)) * totals[:, -1:]).sum(axis=1)
    return np.where(chosen < weights.shape[1], chosen, -1)


def log_share(weights: np.ndarray, support: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Of each row's weights, that of its category y."""
    at = np.searchsorted(support, y).clip(max=len(support) - 1)
    own = np.where(support[at] == y, weights[np.arange(len(y)), at], 0)
    with np.errstate(divide="ignore"):
        return np.log(own / weights.sum(axis=1))


def varying(x: np.ndarray) -> np.ndarray:
    """The columns that are not constant. Predictors are standardised, so the scale is known."""
    return np.flatnonzero(np.ptp(x, axis=0) > 1e-9) if len(x) else np.zeros(0, int)


def with_intercept(x: np.ndarray, used: np.ndarray) -> np.ndarray:
    design = np.ones((len(x), len(used) + 1), order="F")
    for position, column in enumerate(used, 1):
        design[:, position] = x[:, column]
    return design
