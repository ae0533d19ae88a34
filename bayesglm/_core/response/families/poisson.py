"""The Poisson distribution."""

from typing import Any

import numpy as np
from scipy import special

from bayesglm._core.response.families.exponential import CountFamily, Merging
from bayesglm._core.response.families.family import FittedRows
from bayesglm._core.response.links import Log


class Poisson(CountFamily):
    name, takes_row_effects = "poisson", True
    links = mixed_links = (Log(),)
    for_zeros = "give the zeros a part: family='zero_inflated_poisson' or 'hurdle_poisson'"

    def kernel_terms(self, merging: Merging) -> dict[str, Any]:
        rows, weight, _, total, mean = merging
        saturated = total @ (special.xlogy(mean, mean) - mean)
        constant = saturated - weight @ special.gammaln(rows.y + 1)
        return {"constant": constant, "rounding": merging.rounding(np.inf)}

    def working_weights(self, eta: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return self.link.mean(eta)

    def variance(self, expected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return expected[0]

    def deviance(self, y: np.ndarray, expected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return 2 * special.kl_div(y, expected[0])

    def log_density(
        self, y: np.ndarray, expected: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        return weight * (special.xlogy(y, expected[0]) - expected[0] - special.gammaln(y + 1))

    def log_likelihood(
        self, y: np.ndarray, eta: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        return weight * (y * eta[0] - self.link.mean(eta[0]) - special.gammaln(y + 1))

    def simulate(
        self, rng: np.random.Generator, expected: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        return rng.poisson(np.minimum(expected[0] * weight, 1e18)) / weight

    def shape(self, rows: FittedRows, trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.fitted(rows)[0] ** -0.5, np.full(len(trials), 2.0)

    def for_overdispersion(self, grouped: bool) -> str:
        return "use family='negative_binomial'"
