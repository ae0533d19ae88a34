"""A column's predictive distribution, and the limits within which it is drawn."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

# Among a chain's values, the number of each row's group. No column can have this name.
GROUP = "\0group"


@dataclass(frozen=True)
class Limits:
    """For each row, the bounds of a number, or which of the support's categories are `allowed`."""

    lower: np.ndarray
    upper: np.ndarray
    allowed: np.ndarray | None = None
    refusals: int = 0  # How many draws for these rows have broken a rule.

    @classmethod
    def between(cls, ends: tuple[float, float], rows: int) -> Self:
        return cls(np.full(rows, float(ends[0])), np.full(rows, float(ends[1])))

    @property
    def has_bounds(self) -> bool:
        return bool(np.isfinite([self.lower, self.upper]).any())

    def of(self, rows: np.ndarray) -> Self:
        allowed = None if self.allowed is None else self.allowed[rows]
        return replace(self, lower=self.lower[rows], upper=self.upper[rows], allowed=allowed)


class Predictive(NamedTuple):
    """A model under one draw of its parameters, as functions of rows of predictors."""

    # A draw for each row, or NaN where no value is allowed.
    values: Callable[[np.ndarray, Limits], np.ndarray]
    # Of given values, each to the column's precision, so that spikes and amounts can be compared.
    log_probability: Callable[[np.ndarray, np.ndarray, Limits], np.ndarray]

    def at(self, values: Mapping[str, np.ndarray]) -> Self:
        """The one for the rows that have these values."""
        return self


class GroupedPredictive(NamedTuple):
    """A model for each group, by its number."""

    groups: dict[int, Predictive]

    def at(self, values: Mapping[str, np.ndarray]) -> Predictive:
        parts = [(self.groups[int(number)], rows) for number, rows in split_rows(values[GROUP])]

        def draw(x: np.ndarray, limits: Limits) -> np.ndarray:
            found = np.empty(len(x))
            for own, rows in parts:
                found[rows] = own.values(x[rows], limits.of(rows))
            return found

        def log_probability(x: np.ndarray, y: np.ndarray, limits: Limits) -> np.ndarray:
            found = np.empty(len(x))
            for own, rows in parts:
                found[rows] = own.log_probability(x[rows], y[rows], limits.of(rows))
            return found

        return Predictive(draw, log_probability)


DrawnModel = Predictive | GroupedPredictive


def split_rows(keys: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
    """Each distinct key, with the positions that have it. Blanks are one key."""
    distinct, codes, sizes = np.unique(keys, False, True, True)
    parts = np.split(np.argsort(codes, kind="stable"), np.cumsum(sizes))
    return zip(distinct, parts[:-1], strict=True)


def categorical(
    support: np.ndarray, weigh: Callable[[np.ndarray, Limits], np.ndarray], rng: np.random.Generator
) -> Predictive:
    """`weigh` gives each row's weights over the support."""

    def values(x: np.ndarray, limits: Limits) -> np.ndarray:
        weights = weigh(x, limits)
        if limits.allowed is not None:
            # A category that the model rules out is taken if a rule needs it.
            weights = (weights + 1e-200) * limits.allowed
        totals = weights.cumsum(axis=1)
        chosen = (totals <= rng.random((len(totals), 1)) * totals[:, -1:]).sum(axis=1)
        return np.r_[support, np.nan][chosen]

    def log_probability(x: np.ndarray, y: np.ndarray, limits: Limits) -> np.ndarray:
        weights, at = weigh(x, limits), np.searchsorted(support, y).clip(max=len(support) - 1)
        own = np.where(support[at] == y, weights[np.arange(len(y)), at], 0)
        with np.errstate(divide="ignore"):
            return np.log(own / weights.sum(axis=1))

    return Predictive(values, log_probability)
