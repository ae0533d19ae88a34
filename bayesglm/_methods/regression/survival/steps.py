"""A baseline hazard that is constant between cuts, which gives a Cox model a density."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from bayesglm._core.response.families.survival import SurvivalResponse

_MOST_STEPS = 30


@dataclass(frozen=True)
class HazardSteps:
    """Intervals of time, in order of `stratum` and of their left `edge`. They hold the right one.

    A stratum's first interval reaches back without end, and its last reaches forward.
    """

    stratum: np.ndarray
    edge: np.ndarray

    @classmethod
    def of(cls, response: SurvivalResponse) -> Self:
        """A stratum with d events has about ∛d intervals, with equal numbers of them."""
        events, edges = response.count * response.event, []
        for _, rows in sorted(pd.Series(events).groupby(response.stratum).indices.items()):
            own = np.array([response.start[rows].min()])
            if (count := min(round(events[rows].sum() ** (1 / 3)), _MOST_STEPS)) > 1:
                shares, times = np.arange(1, count + 1) / count, response.y[rows]
                cuts = np.quantile(times, shares, weights=events[rows], method="inverted_cdf")
                own = np.union1d(own, cuts[(cuts < cuts[-1]) & (cuts > own + 1e-200)])
            edges.append(own)
        return cls(np.arange(len(edges)).repeat([*map(len, edges)]), np.concatenate(edges))

    @cached_property
    def first(self) -> np.ndarray:
        """Each stratum's first interval, and then the number of them all."""
        return self.stratum.searchsorted(np.arange(self.stratum[-1] + 2))

    @cached_property
    def _keys(self) -> np.ndarray:
        """Complex numbers are ordered by their real parts first."""
        return self.stratum + 1j * self.edge

    def holding(self, stratum: np.ndarray, time: np.ndarray) -> np.ndarray:
        return np.maximum(self._keys.searchsorted(stratum + 1j * time) - 1, self.first[stratum])

    def exposure(
        self, stratum: np.ndarray, start: np.ndarray, stop: np.ndarray
    ) -> sparse.csr_array:
        """The time that each row spends in each interval."""
        first, last = self.holding(stratum, start), self.holding(stratum, stop)
        ends = np.r_[0, np.cumsum(last - first + 1)]
        step = np.arange(ends[-1]) + (first - ends[:-1]).repeat(np.diff(ends))
        low, high = self.edge[step], self.edge.take(step + 1, mode="clip")
        low[ends[:-1]], high[ends[1:] - 1] = start, stop
        return sparse.csr_array((high - low, step, ends), (len(stop), len(self.edge)))

    def _at_edges(self, rates: np.ndarray) -> np.ndarray:
        """The hazard so far, which runs on from one stratum into the next."""
        return np.r_[0, np.cumsum(rates[:-1] * np.diff(self.edge) * (np.diff(self.stratum) == 0))]

    def cumulative(self, rates: np.ndarray, stratum: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Up to a constant for each stratum."""
        step = self.holding(stratum, time)
        return self._at_edges(rates)[step] + rates[step] * (time - self.edge[step])

    def time_at(self, rates: np.ndarray, stratum: np.ndarray, hazard: np.ndarray) -> np.ndarray:
        """The inverse of `cumulative`."""
        so_far = self._at_edges(rates)
        step = (so_far.searchsorted(hazard) - 1).clip(
            self.first[stratum], self.first[stratum + 1] - 1
        )
        return self.edge[step] + (hazard - so_far[step]) / rates[step]
