"""Student's t distribution about the linear predictor. Its dispersion is the squared scale σ².

The one further coefficient u gives the degrees of freedom ν, by 1/ν = least + span·sin²u. So a
likelihood that rises to either end of ν's range has an ordinary maximum there.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from bayesglm._core.response.families.family import CheckedFamily, Discrepancy, FittedRows, NullFit
from bayesglm._core.response.families.gaussian import Gaussian
from bayesglm._core.response.families.kernels.student_t import StudentLikelihood
from bayesglm._core.response.links import Identity
from bayesglm._core.response.merging import ResponseRows
from bayesglm._core.response.reading import Response, ResponseColumn
from bayesglm._core.response.rowwise import RowwiseFamily, RowwiseRows, merged
from bayesglm._errors import DataError

_GAUSSIAN = Gaussian(link=Identity())
_FEWEST_DF, _MOST_DF = 1, 10_000
_FIRST_ANGLE = 0.5  # About four degrees of freedom.


@dataclass(frozen=True, kw_only=True)
class StudentRows(RowwiseRows):
    precision: np.ndarray
    log_dispersion_unit: float
    least, span = 1 / _MOST_DF, 1 / _FEWEST_DF - 1 / _MOST_DF

    @property
    def constant(self) -> float:
        return float(self.weight @ np.log(self.precision / np.pi) / 2)

    def likelihood(self) -> StudentLikelihood:
        return StudentLikelihood(self)


class StudentT(RowwiseFamily, CheckedFamily):
    """Its parameters are σ² and ν."""

    name, links, dispersion_name, has_scale = "student_t", (Identity(),), "sigma", True
    dispersion_prior = "flat on log sigma; 1/df ~ Uniform(0.0001, 1)"
    resists_outliers = True

    def read(self, column: ResponseColumn) -> tuple[Self, Response]:
        column.numbers(self.name)
        response = _GAUSSIAN.read(column)[1]
        shares = np.bincount(
            np.unique(response.y - response.offset, return_inverse=True)[1], response.count
        )
        if not column.new and shares.max() >= shares.sum() / 2:
            raise DataError(
                f"{column.name} has one value in half or more of the rows. A t distribution would "
                "take all the others for outliers, and its scale for 0. Use family='gaussian'."
            )
        return self, response

    def parameters(self, further: np.ndarray, dispersion: Any) -> np.ndarray:
        df = 1 / (StudentRows.least + StudentRows.span * np.sin(further[0]) ** 2)
        return np.array(np.broadcast_arrays(dispersion, df), float)

    def principal(self, further: np.ndarray) -> np.ndarray:
        return np.arcsin(np.abs(np.sin(further)))

    def named(self, parameters: np.ndarray) -> dict[str, np.ndarray]:
        return {self.dispersion_name: np.sqrt(parameters[0]), "df": parameters[1]}

    def rows(self, matrix: np.ndarray, response: Response) -> StudentRows:
        shared, own = merged(matrix, response)
        options: Any = {"weights": shared["weight"], "method": "inverted_cdf"}
        rest = own.y - own.offset
        squares = own.weight * (rest - np.quantile(rest, 0.5, **options)) ** 2
        unit = float(np.log(max(np.quantile(squares, 0.75, **options), 1e-280)))
        return StudentRows(
            **shared, precision=own.weight, free_dispersion=True, log_dispersion_unit=unit
        )

    def null_start(self, rows: Any) -> NullFit:
        median = np.quantile(rows.y - rows.offset, 0.5, weights=rows.weight, method="inverted_cdf")
        return NullFit(np.array([median]), np.array([_FIRST_ANGLE]), rows.log_dispersion_unit)

    def null_fit(self, rows: ResponseRows, intercept: bool) -> NullFit:
        """Other fits start from it, and at an end of its range ν has no slope to follow."""
        return super().null_fit(rows, intercept)._replace(further=np.array([_FIRST_ANGLE]))

    def null_information(self, rows: Any, null: NullFit) -> np.ndarray:
        """That of the Gaussian, so that a prior means the same for both."""
        return rows.weight * rows.precision

    def information(
        self, rows: ResponseRows, coef: np.ndarray, log_dispersion: float
    ) -> np.ndarray:
        """Without the kernel's allowance for the coefficients, of which u is not one."""
        share = max(rows.observations - (len(coef) - 1), 1) / rows.observations
        return super().information(rows, coef, log_dispersion) * np.exp(log_dispersion) / share

    def variance(self, expected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """With few degrees of freedom there is none, so that of three stands in."""
        df = np.maximum(parameters[1], 3)
        return parameters[0] * df / (df - 2) * np.ones_like(expected[0])

    def log_density(
        self, y: np.ndarray, expected: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        df = parameters[1]
        spread = df * parameters[0] / weight
        tail = (df + 1) * np.log1p((y - expected[0]) ** 2 / spread)
        return -(tail + np.log(spread)) / 2 - special.betaln(df / 2, 0.5)

    def simulate(
        self, rng: np.random.Generator, expected: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        noise = rng.standard_t(parameters[1], expected[0].shape)
        return expected[0] + np.sqrt(parameters[0] / weight) * noise

    def discrepancy(self, name: str) -> Discrepancy:
        if name == "freeman_tukey":
            raise DataError(f"{name} takes square roots, so it is not for a student_t response.")
        return super().discrepancy(name)

    def residuals(self, rows: FittedRows) -> tuple[np.ndarray, np.ndarray]:
        (variance, df), error = rows.parameters, rows.y - rows.eta
        precision = rows.weight / variance
        information = precision * (df + 1) / (df + 3)
        score = (df + 1) * precision * error / (df + precision * error**2)
        return score / np.sqrt(information), information
