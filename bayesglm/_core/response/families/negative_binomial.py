"""The negative binomial distribution, whose variance is μ + αμ²."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from bayesglm._core.response.families.exponential import CountFamily, Merging
from bayesglm._core.response.families.family import FittedRows
from bayesglm._core.response.links import Log, Logit
from bayesglm._core.response.merging import ResponseRows


@dataclass(frozen=True, kw_only=True)
class NegativeBinomial(CountFamily):
    """α is estimated, unless the user has fixed `alpha`."""

    alpha: float | None = None
    name, takes_row_effects = "negative_binomial", True
    links = mixed_links = (Log(),)
    for_zeros = (
        "give the zeros a part: family='zero_inflated_negative_binomial' or "
        "'hurdle_negative_binomial'"
    )

    def __str__(self) -> str:
        return super().__str__() + (f", alpha = {self.alpha:g}" if self.alpha else "")

    @property
    def dispersion_name(self) -> str:
        return "" if self.alpha else "alpha"

    @property
    def fixed_dispersion(self) -> float:
        return self.alpha or 1

    def held_at(self, parameters: np.ndarray) -> Self:
        return replace(self, alpha=parameters[0])

    def kernel_terms(self, merging: Merging) -> dict[str, Any]:
        y, weight = merging.rows.y, merging.weight
        distinct, which = np.unique(y[y > 0], return_inverse=True)
        return {
            "constant": -weight @ special.gammaln(y + 1) + weight @ (special.xlogy(y, y) - y),
            "distinct": distinct,
            "frequency": np.bincount(which, weight[y > 0]).astype(float),
            "rounding": merging.rounding(1e6),
        }

    def least_start(self, rows: ResponseRows) -> float:
        """Near α = 0 the likelihood is flat in log α, and a fit that started there would stay."""
        return -np.inf if self.alpha else np.log(0.1 / max(rows.y.mean(), 1))

    def working_weights(self, eta: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        mean = self.link.mean(eta)
        return mean / (1 + parameters[0] * mean)

    def variance(self, expected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return expected[0] * (1 + parameters[0] * expected[0])

    def deviance(self, y: np.ndarray, expected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        mean, size = expected[0], 1 / parameters[0]
        change = np.maximum((y - mean) / (mean + size), 1e-16 - 1)
        return 2 * (special.rel_entr(y, mean) - (y + size) * np.log1p(change))

    def log_density(
        self, y: np.ndarray, expected: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        mean, size = expected[0], 1 / parameters[0]
        ways = _log_ways(y, size)
        return weight * (
            ways + special.xlogy(y, mean / (mean + size)) - size * np.log1p(mean / size)
        )

    def log_likelihood(
        self, y: np.ndarray, eta: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        size = 1 / parameters[0]
        hit, miss = Logit().log_chances(eta[0] - np.log(size))
        return weight * (_log_ways(y, size) + y * hit + size * miss)

    def simulate(
        self, rng: np.random.Generator, expected: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        shape = weight / parameters[0]
        return (
            rng.poisson(np.minimum(rng.gamma(shape, expected[0] / shape) * weight, 1e18)) / weight
        )

    def shape(self, rows: FittedRows, trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, alpha = self.fitted(rows)[0], rows.parameters[0]
        skewness = (1 + 2 * alpha * mean) / np.sqrt(mean * (1 + alpha * mean))
        return skewness, np.full(len(trials), 2 + 2 * alpha)

    def for_overdispersion(self, grouped: bool) -> str:
        return "use family='negative_binomial', which estimates alpha" * bool(self.alpha)

    def zeros_absorbed(self, rows: FittedRows, frequency: np.ndarray) -> float:
        if self.alpha:
            return 0
        # Beyond this size the digammas cancel, and the answer no longer depends on α.
        mean = self.fitted(rows)[0]
        size = min(1 / rows.parameters[0], 1e3 * (1 + mean.max()), 1e6)
        at_zero = mean / (mean + size) - np.log1p(mean / size)
        score = at_zero + special.digamma(rows.y + size) - special.digamma(size)
        score -= rows.y / (mean + size)
        covariance = frequency @ (self.zero_probability(rows, np.ones(len(mean))) * at_zero)
        return float(covariance**2 / max(frequency @ score**2, 1e-300))


def _log_ways(y: np.ndarray, size: np.ndarray) -> np.ndarray:
    return np.where(y > 0, -np.log(y + size) - special.betaln(size, y + 1), 0)
