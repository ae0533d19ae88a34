"""What the checks of fit need to know of each response's distribution."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from bayesglm._core.response.families.family import Family

_ROW_EFFECT = (
    "give each row a random effect, as in glmer('... + (1 | row)') where `row` numbers them"
)
_ZEROS_APART = "model the zeros apart: a binomial fit of I(y > 0), and a fit of the other rows"
_SUSPECT_ROWS = "Check for errors in the data, and compare a fit without"


class Observed(NamedTuple):
    """Responses on the scale of the mean, with their precisions and their linear predictor."""

    y: np.ndarray
    weight: np.ndarray
    eta: np.ndarray


class Distribution(ABC):
    """At a fitted dispersion. If `has_scale`, that was estimated from the residuals."""

    has_scale: ClassVar[bool] = False
    # Whether a change of 0.1 in the linear predictor means the same in any data.
    unitless: ClassVar[bool] = True
    # Beyond this leverage, a quadratic overstates what leaving a row out would do.
    trusted_leverage: ClassVar[float] = 0.5
    for_outliers: ClassVar[str] = f"{_SUSPECT_ROWS} them."

    @abstractmethod
    def residuals(self, rows: Observed) -> tuple[np.ndarray, np.ndarray]:
        """Each row's score in η over its standard deviation, and that variance."""

    @abstractmethod
    def deviance(self, rows: Observed) -> np.ndarray:
        """Each row's, scaled."""

    def normal_scores(self, rows: Observed) -> np.ndarray | None:
        """Residuals whose tails are no heavier than a normal's. None if no row can be far out."""
        return None


@dataclass(frozen=True)
class Exponential(Distribution):
    """The families of `glm`. `grouped` says that the model has random effects."""

    family: Family
    dispersion: float
    grouped: bool

    def mean(self, eta: np.ndarray) -> np.ndarray:
        return self.family.inside(self.family.mean(eta))

    def residuals(self, rows: Observed) -> tuple[np.ndarray, np.ndarray]:
        mean, scale = self.mean(rows.eta), self.dispersion if self.has_scale else 1
        pearson = (rows.y - mean) * np.sqrt(
            rows.weight / self.family.variance(mean, self.dispersion)
        )
        return pearson, rows.weight / scale * self.family.working_weights(rows.eta, self.dispersion)

    def deviance(self, rows: Observed) -> np.ndarray:
        return rows.weight * self.family.deviance(rows.y, self.mean(rows.eta), self.dispersion)


class Continuous(Exponential):
    has_scale = True
    for_variances = "Give `weights` in inverse proportion to the variances"


class Gaussian(Continuous):
    unitless, trusted_leverage = False, 1
    for_variances = (
        f"{Continuous.for_variances}. If the spread grows with the mean, model log(y) instead"
    )
    for_outliers = f"{_SUSPECT_ROWS} them. If the response is skewed, model log(y) instead."

    def normal_scores(self, rows: Observed) -> np.ndarray:
        return (rows.y - rows.eta) * np.sqrt(rows.weight / self.dispersion)


class Gamma(Continuous):
    def normal_scores(self, rows: Observed) -> np.ndarray:
        """Quantile residuals."""
        shape = rows.weight / self.dispersion
        point = shape * rows.y / self.mean(rows.eta)
        below = special.gammainc(shape, point)
        scores, far = special.ndtri(below.clip(1e-300, 1 - 1e-9)), below > 1 - 1e-9
        scores[far] = -special.ndtri(np.maximum(special.gammaincc(shape[far], point[far]), 1e-300))
        return scores


class Counts(Exponential):
    """`trials` are a binomial's, and otherwise 1."""

    @abstractmethod
    def shape(self, eta: np.ndarray, trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A Pearson residual's skewness γ, and the variance of r² − γr."""

    @abstractmethod
    def zero_probability(self, eta: np.ndarray, trials: np.ndarray) -> np.ndarray: ...

    @property
    @abstractmethod
    def for_overdispersion(self) -> str:
        """The remedy, or nothing if the dispersion was estimated."""

    @property
    def for_zeros(self) -> str:
        return f"{self.for_overdispersion}, or {_ZEROS_APART}".removeprefix(", or ")

    def zeros_absorbed(self, rows: Observed, frequency: np.ndarray) -> float:
        """How much estimating the dispersion takes from the variance of the number of zeros."""
        return 0

    def normal_scores(self, rows: Observed) -> np.ndarray | None:
        """By Chernoff's bound, a tail holds at most exp(−deviance/2)."""
        return np.sqrt(np.maximum(self.deviance(rows), 0))


class Poisson(Counts):
    def shape(self, eta: np.ndarray, trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.mean(eta) ** -0.5, np.full(len(eta), 2.0)

    def zero_probability(self, eta: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return np.exp(-self.mean(eta))

    @property
    def for_overdispersion(self) -> str:
        return _ROW_EFFECT if self.grouped else "use family='negative_binomial'"


class Binomial(Counts):
    def shape(self, eta: np.ndarray, trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = self.mean(eta)
        skewness = (1 - 2 * mean) / np.sqrt(trials * mean * (1 - mean))
        return skewness, np.maximum(2 - 2 / trials, 0)

    def zero_probability(self, eta: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return np.exp(trials * np.log1p(-self.mean(eta)))

    @property
    def for_overdispersion(self) -> str:
        return _ROW_EFFECT

    def normal_scores(self, rows: Observed) -> np.ndarray | None:
        return super().normal_scores(rows) if rows.weight.max() > 1 else None


class NegativeBinomial(Counts):
    def shape(self, eta: np.ndarray, trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, alpha = self.mean(eta), self.dispersion
        skewness = (1 + 2 * alpha * mean) / np.sqrt(mean * (1 + alpha * mean))
        return skewness, np.full(len(eta), 2 + 2 * alpha)

    def zero_probability(self, eta: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return np.exp(-np.log1p(self.dispersion * self.mean(eta)) / self.dispersion)

    @property
    def for_overdispersion(self) -> str:
        return "use family='negative_binomial', which estimates alpha" * bool(self.family.alpha)

    def zeros_absorbed(self, rows: Observed, frequency: np.ndarray) -> float:
        if self.family.alpha:
            return 0
        # Below this the digammas cancel, and the answer no longer depends on α.
        mean = self.mean(rows.eta)
        size = min(1 / self.dispersion, 1e3 * (1 + mean.max()), 1e6)
        at_zero = mean / (mean + size) - np.log1p(mean / size)
        score = at_zero + special.digamma(rows.y + size) - special.digamma(size)
        score -= rows.y / (mean + size)
        covariance = frequency @ (self.zero_probability(rows.eta, rows.weight) * at_zero)
        return float(covariance**2 / max(frequency @ score**2, 1e-300))


_BY_FAMILY: dict[str, type[Exponential]] = {
    "gaussian": Gaussian,
    "gamma": Gamma,
    "poisson": Poisson,
    "binomial": Binomial,
    "negative_binomial": NegativeBinomial,
}


def distribution_of(family: Family, dispersion: float, grouped: bool) -> Distribution:
    return _BY_FAMILY[family.name](family, dispersion, grouped)
