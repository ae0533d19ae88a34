"""Akaike's criteria, as a correction to a penalty of 2 for each coefficient."""

import math
from dataclasses import dataclass

import numpy as np

from bayesglm._errors import DataError

PENALTY = 2
# Where AICc is undefined, this leaves a model no weight.
_EXCLUDED = 1e9


@dataclass(frozen=True)
class Akaike:
    """A model's k is its rank plus these `dispersions`. AIC has infinitely many `observations`."""

    dispersions: int
    observations: float = math.inf

    @property
    def name(self) -> str:
        return "AIC" if self.observations == math.inf else "AICc"

    def correction(self, most: int) -> np.ndarray:
        """By rank, up to the `most`."""
        k = np.arange(most + 1) + self.dispersions
        left = self.observations - k - 1
        small_sample = np.where(left > 0, 2 * k * (k + 1) / np.maximum(left, 1e-9), _EXCLUDED)
        return PENALTY * self.dispersions + small_sample

    def check(self, least_rank: int) -> None:
        if self.observations <= (k := least_rank + self.dispersions) + 1:
            raise DataError(
                f"AICc needs more than k + 1 observations, and the smallest model has k = {k} "
                f"parameters for {self.observations:g}. Require fewer terms."
            )
