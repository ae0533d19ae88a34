"""Link functions, between a mean and its linear predictor η."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Link(ABC):
    name: ClassVar[str]
    is_identity: ClassVar[bool] = False
    # Whether exp(η) is a rate, so that it is proportional to an exposure.
    of_rate: ClassVar[bool] = False
    # Whether its kernel calls the maths library for each row, and so does not vectorise.
    slow: ClassVar[bool] = False
    # Means are kept within these, where a variance or a deviance would divide by zero.
    bounds: ClassVar[tuple[float, float]] = (-np.inf, np.inf)

    @abstractmethod
    def mean(self, eta: np.ndarray) -> np.ndarray:
        """The inverse link."""

    @abstractmethod
    def linear(self, mean: Any) -> Any:
        """The link itself."""

    def inside(self, mean: np.ndarray) -> np.ndarray:
        return mean.clip(*self.bounds)


class Identity(Link):
    name, is_identity = "identity", True

    def mean(self, eta: np.ndarray) -> np.ndarray:
        return eta

    def linear(self, mean: Any) -> Any:
        return mean


class Log(Link):
    name, of_rate, bounds = "log", True, (1e-100, 1e100)

    def linear(self, mean: Any) -> Any:
        return np.log(mean)

    def mean(self, eta: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(eta, 700))


class ProbabilityLink(Link):
    bounds = (1e-100, 1 - 1e-15)

    @abstractmethod
    def log_chances(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the event and of its absence, accurate where the chances round to 0 or 1."""

    def log_between(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """log(F(high) − F(low)), for a symmetric F, taken in the tail where it is accurate."""
        flip = low > -high
        smaller, larger = np.where(flip, -high, low), np.where(flip, -low, high)
        below, up_to = self.log_chances(smaller)[0], self.log_chances(larger)[0]
        return up_to + np.log(np.maximum(-np.expm1(below - up_to), 1e-300))

    @abstractmethod
    def information(self, eta: np.ndarray) -> np.ndarray:
        """On η, from one trial."""

    @abstractmethod
    def fourth_derivative(self, y: np.ndarray, eta: np.ndarray) -> Any:
        """A bound on that of one trial's log-likelihood, where a share y succeed."""


class Logit(ProbabilityLink):
    name, linear = "logit", staticmethod(special.logit)

    def mean(self, eta: np.ndarray) -> np.ndarray:
        return 1 / (1 + np.exp(np.minimum(-eta, 700)))

    def log_chances(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shared = np.log1p(np.exp(-np.abs(eta)))
        return np.minimum(eta, 0) - shared, np.minimum(-eta, 0) - shared

    def information(self, eta: np.ndarray) -> np.ndarray:
        return self.mean(eta) * self.mean(-eta)

    def fourth_derivative(self, y: np.ndarray, eta: np.ndarray) -> Any:
        return np.minimum(self.information(eta), 1 / 8)


class Probit(ProbabilityLink):
    name, slow = "probit", True
    mean, linear = staticmethod(special.ndtr), staticmethod(special.ndtri)

    def log_chances(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rare = special.log_ndtr(-np.abs(eta))
        common = np.log1p(-np.exp(rare))
        return np.where(eta < 0, rare, common), np.where(eta < 0, common, rare)

    def information(self, eta: np.ndarray) -> np.ndarray:
        return np.exp(-(eta**2) - special.log_ndtr(eta) - special.log_ndtr(-eta)) / (2 * np.pi)

    def fourth_derivative(self, y: np.ndarray, eta: np.ndarray) -> Any:
        return 0.19


class Cloglog(ProbabilityLink):
    name, of_rate, slow = "cloglog", True, True

    def mean(self, eta: np.ndarray) -> np.ndarray:
        return -np.expm1(-np.exp(np.minimum(eta, 700)))

    def linear(self, mean: Any) -> Any:
        return np.log(-np.log1p(-mean))

    def log_chances(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rate = np.exp(eta.clip(-600, 600))
        return np.log(-np.expm1(-rate)) + np.minimum(eta + 600, 0), -rate

    def information(self, eta: np.ndarray) -> np.ndarray:
        rate = np.exp(eta.clip(-700, 6))
        return rate / special.exprel(rate)

    def fourth_derivative(self, y: np.ndarray, eta: np.ndarray) -> Any:
        return 0.70 * y + (1 - y) * np.exp(eta)
