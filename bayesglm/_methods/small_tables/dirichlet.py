"""Multinomials whose probabilities are Dirichlet(α·ξ) (Leonard and Hsu 1994, section 18.7.1)."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

_LEAST_WEIGHT = 1e-3
_GRID = 120


@dataclass(frozen=True)
class DirichletMultinomial:
    """The `weight` α is infinite if the groups differ by no more than chance."""

    counts: np.ndarray
    common: np.ndarray
    weight: float
    converged: bool

    @classmethod
    def fit(cls, counts: np.ndarray) -> Self:
        """By maximum likelihood, from the best weight on a grid."""
        from scipy import optimize

        pooled, grid = counts.sum(axis=0) / counts.sum(), _weights(counts)
        heights = _log_likelihoods(counts, pooled, grid)
        sizes, start = counts.sum(axis=1), int(heights.argmax())
        if start == len(grid) - 1 or sizes.max() < 2:
            return cls(counts, pooled, weight=math.inf, converged=True)

        def deviance(point: np.ndarray) -> tuple[float, np.ndarray]:
            weight, common = math.exp(point[0]), special.softmax(point[1:])
            shapes = weight * common
            by_cell = special.digamma(counts + shapes) - special.digamma(shapes)
            gains = shapes * by_cell.sum(axis=0)
            loss = weight * (special.digamma(sizes + weight) - special.digamma(weight)).sum()
            value = _log_likelihoods(counts, common, np.array([weight]))[0] - heights[start]
            return -value, -np.r_[gains.sum() - loss, gains - common * gains.sum()]

        limits = [(math.log(grid[0]), math.log(grid[-1])), *[(-60, 60)] * len(pooled)]
        options = {"ftol": 1e-14, "gtol": 1e-8}
        first = np.log(np.r_[grid[start], pooled])
        found = optimize.minimize(deviance, first, jac=True, bounds=limits, options=options)
        weight, common = math.exp(found.x[0]), special.softmax(found.x[1:])
        return cls(counts, common, weight, converged=found.status != 1)

    @property
    def factors(self) -> np.ndarray:
        """Each group's overdispersion, (n + α)/(1 + α)."""
        return 1 + (self.counts.sum(axis=1) - 1) / (1 + self.weight)

    @property
    def probabilities(self) -> np.ndarray:
        sizes = self.counts.sum(axis=1, keepdims=True)
        return self.common + (self.counts - sizes * self.common) / (sizes + self.weight)

    @property
    def logit_cov(self) -> np.ndarray:
        centring = np.eye(len(self.common)) - 1 / len(self.common)
        return centring * special.polygamma(1, self.weight * self.common) @ centring

    def sparsity_warning(self) -> str:
        message = "Every group is in one category, so none is smoothed, and intervals are void."
        return message if ((self.counts > 0).sum(axis=1) == 1).all() else ""

    def interval(self, alpha: float) -> np.ndarray:
        """Limits by group, category and end, with a last row for a group that has no one.

        They are those of a beta distribution whose variance allows for the estimation of ξ and α.
        The correlation 1/(1 + α) has a flat prior on its square root.
        """
        counts, common = np.pad(self.counts, ((0, 1), (0, 0))), self.common
        sizes, centre = counts.sum(axis=1, keepdims=True), np.vstack([self.probabilities, common])
        near = self.weight * np.exp(np.linspace(-0.5, 0.5, 41 * (self.weight < math.inf)))
        grid, variance = np.unique(np.r_[_weights(self.counts), near]), np.zeros(counts.shape)
        widths = np.log(-np.gradient((1 + grid) ** -0.5))
        chances = special.softmax(_log_likelihoods(self.counts, common, grid) + widths)
        for weight, chance in zip(grid[chances > 1e-8], chances[chances > 1e-8], strict=True):
            mean = (counts + weight * common) / (sizes + weight)
            informative = (sizes * (1 + weight) / (sizes + weight)).sum()
            of_common = (weight / (sizes + weight)) ** 2 * common * (1 - common) / informative
            own = mean * (1 - mean) / (sizes + weight + 1)
            variance += chance * (own + (mean - centre) ** 2 + of_common)
        strength = np.maximum(centre * (1 - centre) / variance - 1, _LEAST_WEIGHT)[..., None]
        shapes = strength * centre[..., None], strength * (1 - centre[..., None])
        return special.betaincinv(*shapes, [alpha / 2, 1 - alpha / 2])


def _weights(counts: np.ndarray) -> np.ndarray:
    """A grid of weights α, up to one at which no group's overdispersion is above 1.0001."""
    return np.geomspace(_LEAST_WEIGHT, 1e4 * counts.sum(axis=1).max(), _GRID)


def _log_likelihoods(counts: np.ndarray, common: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The log likelihood at each of the weights, up to a constant."""
    rows, columns = np.nonzero(counts)
    cells, sizes = counts[rows, columns], counts.sum(axis=1)
    of_groups = [special.betaln(weight, sizes).sum() for weight in weights]
    of_cells = [special.betaln(weight * common[columns], cells).sum() for weight in weights]
    return np.subtract(of_groups, of_cells)
