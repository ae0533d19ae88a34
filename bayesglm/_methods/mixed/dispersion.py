"""What a mixed model needs to estimate a dispersion, where the response is not Gaussian."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesglm._core.response.merging import MergedRows
from bayesglm._methods.mixed.problem import MixedProblem
from bayesglm._methods.mixed.sites import DispersedSites, Sites

# In larger groups, the dispersion adds too little to the variance between them to rival an sd.
_LARGEST_RIVAL = 30


class Rival(NamedTuple):
    """A random column. A typical group's estimate of it varies by sd² + `share`·dispersion."""

    nest: int
    level: int
    column: int
    share: float


@dataclass(frozen=True, kw_only=True)
class DispersedProblem(MixedProblem):
    """`rest` has no rows: it gives the dispersion's prior, and the terms that hold nothing else."""

    rest: MergedRows
    start: float

    @property
    def first_dispersion(self) -> float:
        return self.start

    @property
    def unit(self) -> float:
        """Of the dispersion, which scales with the weights if they are precisions."""
        return float(np.exp(self.rest.log_dispersion_unit))

    def floor(self, points: np.ndarray) -> np.ndarray:
        """Under the log link, a row's information is about its weight over (floor + dispersion)."""
        mean = np.exp((points + self.offset).clip(-100, 100))
        return self.family.variance(mean[None], np.zeros(1)) / mean**2

    @cached_property
    def rivals(self) -> list[Rival]:
        unit, found = self.unit, []
        for at, own in enumerate(self.effects):
            nest = next(number for number, members in enumerate(self.nests) if at in members)
            for column, values in enumerate(own.design):
                sizes = np.bincount(own.codes, self.weight * values**2)
                size = float(np.median(sizes[sizes > 0])) if sizes.any() else unit
                if size <= _LARGEST_RIVAL * unit:
                    found.append(Rival(nest, self.nests[nest].index(at), column, 1 / size))
        return found


def sites_about(
    problem: MixedProblem, points: np.ndarray, thresholds: np.ndarray, dispersion: float
) -> Sites:
    """Taylor's expansion, which follows the dispersion if that is estimated."""
    sites = Sites.expanded(problem, points, thresholds, dispersion)
    if not isinstance(problem, DispersedProblem):
        return sites
    floor = problem.floor(points)
    weight, linear = np.multiply([sites.weight, sites.linear], floor + dispersion)
    # Far above its response a row's log-likelihood is straight, and an effect would run away on it.
    added = np.maximum(problem.weight - weight, 0)
    return DispersedSites(weight + added, linear + added * points, floor)
