"""What the families of categories share. The response `y` numbers them from 0."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesglm._core.response.families.family import Discrepancy, Family


@dataclass(frozen=True, kw_only=True)
class CategoricalFamily(Family):
    """Its `expected` values are the probabilities of the `labels`. A mean is of their `scores`."""

    labels: tuple[Any, ...] = ()
    scores: tuple[float, ...] = ()

    @property
    def categories(self) -> list[Any]:
        return list(self.labels)

    def mean(self, expected: np.ndarray) -> np.ndarray:
        return np.tensordot(self.scores, expected, 1)

    def scored(self, y: np.ndarray) -> np.ndarray:
        return np.array(self.scores)[y.astype(int)]

    def variance(self, expected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return (np.subtract.outer(self.scores, self.mean(expected)) ** 2 * expected).sum(axis=0)

    def log_density(
        self, y: np.ndarray, expected: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        return weight * np.log(_chance(y, expected))

    def deviance(self, y: np.ndarray, expected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return -2 * np.log(_chance(y, expected))

    def simulate(
        self, rng: np.random.Generator, expected: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        return 1.0 * (rng.random(expected.shape[1:]) > expected[:-1].cumsum(axis=0)).sum(axis=0)

    def discrepancy(self, name: str) -> Discrepancy:
        """Each is summed over the categories, of which one was seen."""
        known: dict[str, Discrepancy] = {
            "chisq": lambda y, expected, _: 1 / _chance(y, expected) - 1,
            "deviance": self.deviance,
            "freeman_tukey": lambda y, expected, _: 2 - 2 * np.sqrt(_chance(y, expected)),
        }
        return known[name]


def _chance(y: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Of the category that was seen."""
    return np.maximum(np.take_along_axis(expected, y.astype(int)[None], axis=0)[0], 1e-100)
