"""The normal distribution whose log σ is a second linear predictor."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayesglm._core.formula.parts import DISPERSION
from bayesglm._core.response.checks.parts import weighted_checks
from bayesglm._core.response.families.family import Discrepancy, Family, NullFit
from bayesglm._core.response.families.gaussian import Gaussian
from bayesglm._core.response.families.kernels.heteroscedastic import HeteroscedasticLikelihood
from bayesglm._core.response.families.parted import PartedFamily, PartedResponse, PartedRows
from bayesglm._core.response.links import Identity, Log
from bayesglm._core.response.reading import Response, ResponseColumn
from bayesglm._core.results.assessment import Check

_GAUSSIAN = Gaussian(link=Identity())
# A row's information on its log σ.
_INFORMATION = 2


@dataclass(frozen=True, kw_only=True)
class HeteroscedasticRows(PartedRows):
    precision: np.ndarray
    least_share = 1e-10

    @property
    def constant(self) -> float:
        return float(self.weight @ np.log(self.precision / (2 * np.pi)) / 2)

    @property
    def null_weights(self) -> np.ndarray:
        return self.weight * self.precision * np.exp(-2 * self.second_offset)

    def null_moments(self, intercept: bool = True) -> tuple[float, float]:
        """The level and σ of the model with no terms."""
        rest = self.y - self.offset
        level = intercept * np.average(rest, weights=self.null_weights)
        squares = self.null_weights @ (rest - level) ** 2
        return level, float(np.sqrt(max(squares / self.observations, 1e-280)))

    def likelihood(self) -> HeteroscedasticLikelihood:
        return HeteroscedasticLikelihood(self)


class Heteroscedastic(PartedFamily):
    """It expects the mean and σ. Its one parameter is always 1."""

    name, links = f"heteroscedastic {Gaussian.name}", (Identity(),)
    second, second_link, unbounded = DISPERSION, Log(), True
    separation = "some rows can be fitted exactly, so that their variance runs to zero"

    @property
    def predictors(self) -> tuple[str, ...]:
        return ("mean", DISPERSION.name)

    @property
    def part_facts(self) -> dict[str, str]:
        return {"Dispersion part": "log of sigma"}

    def read(self, column: ResponseColumn) -> tuple[Self, Response]:
        return self, PartedResponse.of(_GAUSSIAN.read(column)[1], column)

    def parameters(self, further: np.ndarray, dispersion: Any) -> np.ndarray:
        return np.ones((1, *np.shape(dispersion)))

    def held_at(self, parameters: np.ndarray) -> Family:
        return _GAUSSIAN

    def rows(self, matrix: np.ndarray, response: Response) -> HeteroscedasticRows:
        shared, own = self._merged(matrix, response)
        return HeteroscedasticRows(**shared, precision=own.weight)

    def null_fit(self, rows: Any, intercept: Any) -> NullFit:
        level, sd = rows.null_moments(intercept[0])
        return NullFit(np.array([level, intercept[1] * np.log(sd)]), units=np.array([sd, 1]))

    def null_information(self, rows: Any, null: NullFit) -> np.ndarray:
        """The mean's rests on the response's whole variance, which no effect can outgrow."""
        return np.array([rows.null_weights / null.units[0] ** 2, _INFORMATION * rows.weight])

    def exactly_fitted(self, eta: np.ndarray, units: np.ndarray) -> np.ndarray:
        return eta[1] < np.log(20 * HeteroscedasticRows.least_share * units[0])

    def own_checks(self, terms: Any, estimate: Any) -> list[Check]:
        return weighted_checks(terms, estimate, _GAUSSIAN)

    def _expected(self, eta: np.ndarray, parameters: np.ndarray) -> list[np.ndarray]:
        return [eta[0], np.exp(eta[1].clip(-300, 300))]

    def variance(self, expected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return expected[1] ** 2

    def deviance(self, y: np.ndarray, expected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return _GAUSSIAN.deviance(y, expected, expected[1:] ** 2)

    def log_density(
        self, y: np.ndarray, expected: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        return _GAUSSIAN.log_density(y, expected, expected[1:] ** 2, weight)

    def row_derivatives(
        self, y: np.ndarray, eta: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """No one step for differences would suit every unit of the response."""
        residual, precision = y - eta[0], weight * np.exp(-2 * eta[1])
        score, square = precision * residual, precision * residual**2
        return np.array([score, square - 1]), np.array(
            [[precision, 2 * score], [2 * score, 2 * square]]
        )

    def simulate(
        self, rng: np.random.Generator, expected: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        return _GAUSSIAN.simulate(rng, expected, expected[1:] ** 2, weight)

    def discrepancy(self, name: str) -> Discrepancy:
        _GAUSSIAN.discrepancy(name)  # It refuses those that suit no normal response.
        return super().discrepancy(name)
