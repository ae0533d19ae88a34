"""Smoothing of donors' values, so that a synthesis does not release the real ones."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

_FEWEST_IN_A_BIN = 5


@dataclass(frozen=True)
class Smoothing:
    """By donor, the interval from which a value is drawn in place of its own.

    The sorted amounts are cut into bins, which are narrowest in the tails. A bin's interval has
    its mean and variance, but goes at most half way from that mean to the least or greatest amount.
    """

    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, y: np.ndarray, spikes: np.ndarray, unit: float) -> Self:
        lower, upper, rows = y.copy(), y.copy(), np.flatnonzero(~np.isin(y, spikes))
        if not len(rows):
            return cls(lower, upper)
        rows = rows[np.argsort(y[rows], kind="stable")]
        amounts, starts = y[rows], _bin_starts(len(rows))
        sizes = np.diff(np.r_[starts, len(rows)])
        means = (np.add.reduceat(amounts, starts) / sizes).repeat(sizes)
        variances = (np.add.reduceat((amounts - means) ** 2, starts) / sizes).repeat(sizes)
        room = np.minimum(means - amounts[0], amounts[-1] - means).clip(0)
        half = np.minimum(np.sqrt(3 * variances), room / 2)
        # Rounding must not restore an extreme that few rows have.
        low, high = amounts[0], amounts[-1]
        if high - low >= 2 * unit:
            low += unit * ((amounts == low).sum() < _FEWEST_IN_A_BIN)
            high -= unit * ((amounts == high).sum() < _FEWEST_IN_A_BIN)
        lower[rows], upper[rows] = (means - half).clip(low, high), (means + half).clip(low, high)
        return cls(lower, upper)

    def values(self, donors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.uniform(self.lower[donors], self.upper[donors])


def _bin_starts(count: int) -> np.ndarray:
    """A bin holds about the square root of the number of values beyond it."""
    # With few rows, bins of the usual size would blur most of the column's relations.
    fewest, edges = min(max(count // 10, 3), _FEWEST_IN_A_BIN), [0]
    while 2 * (edge := edges[-1] + max(fewest, math.isqrt(edges[-1]))) + fewest <= count:
        edges.append(edge)
    return np.r_[edges, count - np.array(edges[:0:-1], int)]
