"""Each row's quadratic stand-in for its log-likelihood. Its quality bears on speed alone."""

from dataclasses import dataclass, replace

import numpy as np

from bayesglm._methods.mixed.problem import MixedProblem

_STEP = 1e-3
_FEWEST_DRAWS = 30


@dataclass(frozen=True)
class Sites:
    """linear·d − weight·d²/2, where d is η less the offset and, in an ordinal row, its anchor."""

    weight: np.ndarray
    linear: np.ndarray

    @staticmethod
    def through(points: np.ndarray, slope: np.ndarray, weight: np.ndarray) -> "Sites":
        weight = np.maximum(weight, 0)
        return Sites(weight, slope + weight * points)

    @classmethod
    def exact(cls, problem: MixedProblem) -> "Sites":
        return cls(problem.weight, problem.weight * (problem.y - problem.offset))

    @classmethod
    def expanded(
        cls, problem: MixedProblem, points: np.ndarray, thresholds: np.ndarray, dispersion: float
    ) -> "Sites":
        """Taylor's expansion about these values of d."""
        rows = problem.likelihood(dispersion)
        eta = points + rows.anchors(thresholds)
        lower, middle, upper = (rows.at(eta + step, thresholds) for step in (-_STEP, 0, _STEP))
        slope, curvature = (upper - lower) / (2 * _STEP), (2 * middle - lower - upper) / _STEP**2
        return cls.through(points, slope, curvature)

    def refitted(self, sums: np.ndarray) -> "Sites":
        """The least-squares line through the slopes that the chain met.

        By Stein's identity, the effects then have about the same mean and variance under the sites
        as under the likelihood, which no expansion about one point would give them.
        """
        if sums[0, 0] < _FEWEST_DRAWS:
            return self
        mean, square, slope, product = sums[1:] / sums[0]
        variance, least = np.maximum(square - mean**2, 0), 1e-11 * (1 + square)
        weight = (slope * mean - product + self.weight * least) / (variance + least)
        return replace(self, **vars(self.through(mean, slope, weight)))

    def at(self, dispersion: float) -> "Sites":
        return self

    def divisor(self, dispersion: np.ndarray, base: float) -> np.ndarray:
        """Roughly what divides all the sites `at` the base, to give those at these dispersions."""
        return dispersion / base


@dataclass(frozen=True)
class DispersedSites(Sites):
    """Each is still to be divided by its `floor` plus the dispersion."""

    floor: np.ndarray

    def at(self, dispersion: float) -> Sites:
        return Sites(*np.divide([self.weight, self.linear], self.floor + dispersion))

    def divisor(self, dispersion: np.ndarray, base: float) -> np.ndarray:
        floor = np.median(self.floor)
        return (floor + dispersion) / (floor + base)


def first_points(problem: MixedProblem) -> np.ndarray:
    """Values of d near those that would fit each row."""
    return problem.family.first_guess(problem.y, problem.weight, problem.offset)
