"""Responses that are to be scored, each as one observation."""

from typing import NamedTuple, Self

import numpy as np

from bayesglm._core.response.families.family import Family
from bayesglm._core.response.reading import Response


class ScoredResponses(NamedTuple):
    """`rows` are their positions among the rows predicted.

    Each has the family's density at its `weight`, raised to a `power`. That is 1, unless `weights`
    were given on top of a binomial's trials.
    """

    rows: np.ndarray
    y: np.ndarray
    weight: np.ndarray
    power: np.ndarray

    @classmethod
    def of(cls, family: Family, response: Response, rows: np.ndarray) -> Self:
        """`response` has just these rows."""
        weight = family.simulated_weights(response)
        weight = np.where(weight > 0, weight, 1)
        return cls(rows, response.observed, weight, response.weight / weight)

    def subset(self, which: np.ndarray) -> Self:
        return type(self)(*(own[which] for own in self))

    def log_likelihood(self, family: Family, eta: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """Shaped (row, draw), from `eta` shaped (predictor, row, draw)."""
        values = family.log_likelihood(self.y[:, None], eta, parameters, self.weight[:, None])
        return values if (self.power == 1).all() else self.power[:, None] * values
