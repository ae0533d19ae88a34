"""Binomial counts whose probability varies between rows, by a beta distribution.

Its dispersion is θ = 1/(a + b), so that two trials in a row have the correlation θ/(1 + θ).
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from bayesglm._core.response.families.binomial import Binomial, log_ways
from bayesglm._core.response.families.family import CheckedFamily, FittedRows, NullFit
from bayesglm._core.response.families.kernels.beta_binomial import BetaBinomialLikelihood
from bayesglm._core.response.links import Logit
from bayesglm._core.response.reading import Response, ResponseColumn, is_fractional
from bayesglm._core.response.rowwise import RowwiseFamily, RowwiseRows, merged
from bayesglm._errors import DataError

_BINOMIAL = Binomial(link=Logit())
# With this share added to the binomial's variance, a fit can still tell which way to go.
_LEAST_START = 0.01


@dataclass(frozen=True, kw_only=True)
class BetaBinomialRows(RowwiseRows):
    trials: np.ndarray
    nanoseconds_per_row = 25

    @property
    def by_trials(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct numbers of trials, and how many rows have each."""
        distinct, which = np.unique(self.trials, return_inverse=True)
        return distinct, np.bincount(which, self.weight)

    @property
    def constant(self) -> float:
        return float(self.weight @ log_ways(self.y * self.trials, (1 - self.y) * self.trials))

    def likelihood(self) -> BetaBinomialLikelihood:
        return BetaBinomialLikelihood(self)


class BetaBinomial(RowwiseFamily, CheckedFamily):
    """A row is one observation, however many trials it has."""

    name, links, dispersion_name = "beta_binomial", (Logit(),), "rho"
    dispersion_prior = "sqrt(rho / (1 - rho)) ~ Exponential(1)"
    weight_name, separation = Binomial.weight_name, Binomial.separation

    def read(self, column: ResponseColumn) -> tuple[Self, Response]:
        response = _BINOMIAL.read(column)[1]
        if not np.array_equal(response.weight, response.trials):
            raise DataError("With cbind(), a beta-binomial takes `freq_weights`, not `weights`.")
        trials, used = response.trials, response.count > 0
        column.refuse(is_fractional(trials), "The numbers of trials must be whole")
        shares = np.rint(response.y * trials) / np.maximum(trials, 1)
        if not column.new:
            _check_informative(column.name, shares[used], trials[used])
        return self, replace(response, y=shares, count=response.frequency * used)

    def parameters(self, further: np.ndarray, dispersion: Any) -> np.ndarray:
        return np.asarray(dispersion, float)[None]

    def named(self, parameters: np.ndarray) -> dict[str, np.ndarray]:
        return {self.dispersion_name: parameters[0] / (1 + parameters[0])}

    def rows(self, matrix: np.ndarray, response: Response) -> BetaBinomialRows:
        shared, own = merged(matrix, response)
        return BetaBinomialRows(**shared, trials=own.trials, free_dispersion=True)

    def null_start(self, rows: Any) -> NullFit:
        level = special.logit(np.average(rows.y, weights=rows.weight))
        level -= np.average(rows.offset, weights=rows.weight)
        return NullFit(np.array([level]), log_dispersion=np.log(0.1))

    def least_start(self, rows: Any) -> float:
        return float(np.log(_LEAST_START / rows.trials.max()))

    def null_information(self, rows: Any, null: NullFit) -> np.ndarray:
        fitted = FittedRows(
            rows.y, rows.trials, rows.offset + null.levels[0], null.parameters(self)
        )
        return rows.weight * np.maximum(self.residuals(fitted)[1], 1e-100)

    def information(self, rows: Any, coef: np.ndarray, log_dispersion: float) -> np.ndarray:
        """Without the kernel's allowance for the coefficients."""
        share = max(rows.observations - len(coef), 1) / rows.observations
        return super().information(rows, coef, log_dispersion) / share

    def simulated_weights(self, response: Response) -> np.ndarray:
        return response.trials

    def size(self, weight: np.ndarray) -> Any:
        return weight

    def variance(self, expected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return _BINOMIAL.variance(expected, parameters)

    def effective_weight(self, weight: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return weight * (1 + parameters[0]) / (1 + weight * parameters[0])

    def deviance(self, y: np.ndarray, expected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return _BINOMIAL.deviance(y, expected, parameters)

    def log_density(
        self, y: np.ndarray, expected: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        mean = self.link.inside(expected[0])
        return _log_density(y * weight, weight, mean, 1 - mean, parameters[0])

    def log_likelihood(
        self, y: np.ndarray, eta: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        chances = (self.link.mean(sign * eta[0].clip(-200, 200)) for sign in (1, -1))
        return _log_density(y * weight, weight, *chances, parameters[0])  # type: ignore[call-arg]

    def simulate(
        self, rng: np.random.Generator, expected: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        mean = self.link.inside(expected[0])
        chance = rng.beta(mean / parameters[0], (1 - mean) / parameters[0])
        return _BINOMIAL.simulate(rng, chance[None], parameters, weight)

    def residuals(self, rows: FittedRows) -> tuple[np.ndarray, np.ndarray]:
        """Those of the quasi-likelihood with this variance."""
        mean, weight = self.fitted(rows), self.effective_weight(rows.weight, rows.parameters)
        variance = self.variance(mean, rows.parameters)
        return (rows.y - mean[0]) * np.sqrt(weight / variance), weight * variance

    def deviances(self, rows: FittedRows) -> np.ndarray:
        """Those of the same quasi-likelihood."""
        weight = self.effective_weight(rows.weight, rows.parameters)
        return super().deviances(rows._replace(weight=weight))


def _check_informative(name: str, shares: np.ndarray, trials: np.ndarray) -> None:
    if trials.max() < 2:
        raise DataError(
            f"{name} has one trial in each row, which cannot show overdispersion. Use "
            "family='binomial', or count the trials of each cluster in one row."
        )
    if not ((shares > 0) & (shares < 1)).any():
        raise DataError(
            f"{name} is all successes or all failures in every row, so a row's trials are one "
            "observation. Fit whether it succeeded, with family='binomial'."
        )


def _log_rising(a: np.ndarray, k: np.ndarray) -> np.ndarray:
    """log a(a + 1)…(a + k − 1). Where a is vast, a difference of log Γ would have no digits."""
    direct = special.gammaln(a + k) - special.gammaln(a)
    large = np.maximum(a, 1e5)
    far = (large - 0.5) * np.log1p(k / large) + k * (np.log(large + k) - 1)
    return np.where(a < 1e5, direct, far - k / (12 * large * (large + k)))


def _log_density(hits: Any, trials: Any, mean: Any, other: Any, theta: Any) -> np.ndarray:
    own = _log_rising(mean / theta, hits) + _log_rising(other / theta, trials - hits)
    return log_ways(hits, trials - hits) + own - _log_rising(1 / theta, trials)
