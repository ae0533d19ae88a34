"""The gamma distribution, whose dispersion φ is the squared coefficient of variation."""

from typing import Any, Self

import numpy as np
from scipy import special

from bayesglm._core.response.families.exponential import ContinuousFamily, Merging
from bayesglm._core.response.families.family import FittedRows
from bayesglm._core.response.links import Log
from bayesglm._core.response.reading import Response, ResponseColumn


class Gamma(ContinuousFamily):
    name, dispersion_name = "gamma", "dispersion"
    links = mixed_links = (Log(),)

    def read(self, column: ResponseColumn) -> tuple[Self, Response]:
        rule = f"{column.name} must be positive for the gamma family"
        column.refuse(column.numbers(self.name) <= 0, rule)
        return super().read(column)

    def kernel_terms(self, merging: Merging) -> dict[str, Any]:
        rows, weight, group, total, mean = merging
        distinct, which = np.unique(rows.weight, return_inverse=True)
        return {
            "constant": -rows.frequency @ np.log(rows.y),
            "within": weight @ np.log(rows.y / mean[group]),
            "spread": merging.squares / total / mean**2,
            "log_dispersion_unit": np.log(weight.sum() / rows.frequency.sum()),
            "distinct": distinct,
            "frequency": np.bincount(which, rows.frequency),
            "rounding": 1e-16 * total.sum(),
        }

    def first_guess(self, y: np.ndarray, weight: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """A response may be far below its mean, though never far above."""
        guess = np.log(y) - offset
        return np.maximum(guess, np.median(guess[weight > 0] if weight.any() else guess) - 5)

    def variance(self, expected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return parameters[0] * expected[0] ** 2

    def deviance(self, y: np.ndarray, expected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        ratio = y / expected[0]
        return 2 * (ratio - 1 - np.log(np.maximum(ratio, 1e-300))) / parameters[0]

    def log_density(
        self, y: np.ndarray, expected: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        shape = weight / parameters[0]
        point = shape * y / expected[0]
        return shape * np.log(point) - point - np.log(y) - special.gammaln(shape)

    def log_likelihood(
        self, y: np.ndarray, eta: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        shape = weight / parameters[0]
        log_point = np.log(shape * y) - eta[0]
        return shape * log_point - self.link.mean(log_point) - np.log(y) - special.gammaln(shape)

    def simulate(
        self, rng: np.random.Generator, expected: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        shape = weight / parameters[0]
        return rng.gamma(shape, expected[0] / shape)

    def normal_scores(self, rows: FittedRows) -> np.ndarray:
        """Quantile residuals."""
        shape = rows.weight / rows.parameters[0]
        point = shape * rows.y / self.fitted(rows)[0]
        below = special.gammainc(shape, point)
        scores, far = special.ndtri(below.clip(1e-300, 1 - 1e-9)), below > 1 - 1e-9
        scores[far] = -special.ndtri(np.maximum(special.gammaincc(shape[far], point[far]), 1e-300))
        return scores
