"""Accelerated failure times: log T = η + σZ, for a Z of known distribution."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy import optimize, special

from bayesglm._core.formula.parser import Formula
from bayesglm._core.response.checks.distribution import check_distribution
from bayesglm._core.response.families.family import Family, NullFit
from bayesglm._core.response.families.kernels.accelerated import AcceleratedLikelihood
from bayesglm._core.response.families.survival import SurvivalFamily, SurvivalResponse
from bayesglm._core.response.merging import ResponseRows, identical_rows
from bayesglm._core.response.reading import ResponseColumn
from bayesglm._core.response.rowwise import RowwiseFamily, RowwiseRows
from bayesglm._core.results.assessment import Check
from bayesglm._errors import DataError, FormulaError

# A log-likelihood in z as that of a GLM: its row function, outcome and trials, and a constant.
RowForm = tuple[str, float, float, float]
_LOG_ROOT_TWO_PI = float(np.log(2 * np.pi) / 2)


@dataclass(frozen=True, kw_only=True)
class AcceleratedRows(RowwiseRows):
    """`y` is the log time. Censored rows come first, and so does theirs among the `forms`."""

    event: np.ndarray
    forms: tuple[RowForm, RowForm]

    def likelihood(self) -> AcceleratedLikelihood:
        return AcceleratedLikelihood(self)

    def seconds_per_pass(self, width: float) -> float:
        slow = (self.forms[0][0] == "probit") * (len(self.y) - self.event.sum())
        return super().seconds_per_pass(width) + 4e-8 * slow

    def is_fitted_exactly(self) -> bool:
        """Whether σ would go to zero, although there are more events than columns."""
        seen, rest = self.event > 0, self.y - self.offset
        if not 0 < len(self.columns) < seen.sum() - 1:
            return False
        columns = self.columns / (np.abs(self.columns).max(axis=1, keepdims=True) + 1e-300)
        some = np.flatnonzero(seen)[:: 1 + seen.sum() // (2_000 + 20 * len(columns))]
        error = rest - np.linalg.lstsq(columns.T[some], rest[some])[0] @ columns
        return bool(np.where(seen, np.abs(error), error).max() < 1e-6 * np.ptp(rest[seen]))


class Accelerated(SurvivalFamily, RowwiseFamily):
    """Its one parameter is σ, and it expects the median time."""

    mean_name = "Median time"
    separation = (
        "some predictors pick out rows that are all censored, or fit the events' times exactly"
    )
    forms: ClassVar[tuple[RowForm, RowForm]]

    @abstractmethod
    def cumulative_hazard(self, z: np.ndarray) -> np.ndarray:
        """−log P(Z > z)."""

    @abstractmethod
    def standard_at(self, hazard: Any) -> Any:
        """The z that has this cumulative hazard."""

    @abstractmethod
    def standard_density(self, z: np.ndarray) -> np.ndarray:
        """The log density of Z, which is highest at 0."""

    def __str__(self) -> str:
        return f"{self.name}, with coefficients on log time"

    def check_formula(self, formula: Formula) -> None:
        super().check_formula(formula)
        if formula.strata:
            raise FormulaError(
                f"The {self.name} family has one scale for all rows, so it cannot take "
                f"{formula.strata[0].label}. Use family='cox', or make the strata a factor to keep."
            )

    def _completed(
        self, column: ResponseColumn, response: SurvivalResponse
    ) -> tuple[Self, SurvivalResponse]:
        if "start" in column.values:
            raise FormulaError(
                f"{column.name} has start times, which the {self.name} family cannot take. Use "
                "family='cox', or Surv(time, event)."
            )
        remedy = "The model is of log time, so give a time of zero a small positive value."
        column.refuse(response.y <= 0, f"{column.name} has a time that must be positive", remedy)
        seen = (np.log(response.y) - response.offset)[response.count * response.event > 0]
        if not column.new and np.ptp(seen) <= 1e-12:
            raise DataError(
                f"{column.name} has all its events at one time, so the scale cannot be estimated."
            )
        return self, response

    def parameters(self, further: np.ndarray, dispersion: Any) -> np.ndarray:
        return np.exp(np.clip(further, -300, 300))

    def named(self, parameters: np.ndarray) -> dict[str, np.ndarray]:
        return {"scale": parameters[0]}

    def rows(self, matrix: np.ndarray, response: Any) -> AcceleratedRows:
        used = np.flatnonzero(response.count > 0)
        own, design = response.subset(used), matrix.T[:, used]
        first, group = identical_rows(own.offset, [own.y, own.event, *design])
        order = np.argsort(own.event[first], kind="stable")
        first = first[order]
        rows = AcceleratedRows(
            columns=design.take(first, axis=1),
            y=np.log(own.y[first]),
            weight=np.bincount(group, own.weight * own.frequency)[order],
            offset=own.offset[first],
            observations=float(own.frequency.sum()),
            event=own.event[first],
            forms=self.forms,
        )
        if rows.is_fitted_exactly():
            raise DataError(
                "The terms give the time of every event exactly, so the scale cannot be estimated. "
                "Is the time among the predictors?"
            )
        return rows

    def null_start(self, rows: ResponseRows) -> NullFit:
        rest = rows.y - rows.offset
        mean = np.average(rest, weights=rows.weight)
        spread = max(np.cov(rest, aweights=rows.weight, ddof=0) ** 0.5, (rest.max() - mean) / 5)
        return NullFit(np.array([mean]), np.log([spread]))

    def null_fit(self, rows: ResponseRows, intercept: bool) -> NullFit:
        """Every row is given the null fit's mean information, whether or not it is censored."""
        return Family.null_fit(self, rows, intercept)

    def expected(self, eta: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return self.link.mean(eta + parameters[0] * self.standard_at(np.log(2)))

    def _location(self, expected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return np.log(self.link.inside(expected)) - parameters[0] * self.standard_at(np.log(2))

    def variance(self, expected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        raise NotImplementedError("Censored times are judged by their cumulative hazards.")

    def log_density(
        self, y: np.ndarray, expected: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        return self.log_likelihood(y, self._location(expected, parameters), parameters, weight)

    def log_likelihood(
        self, y: np.ndarray, eta: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        """`y` is as `observed`. An event has its density, and a censored time its survival."""
        time, event = y[..., 0], y[..., 1]
        z = (np.log(time) - eta[0]) / parameters[0]
        density = self.standard_density(z) - np.log(time) - np.log(parameters[0])
        return weight * np.where(event, density, -self.cumulative_hazard(z))

    def simulate(
        self, rng: np.random.Generator, expected: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        """Times to the event, with no censoring."""
        z = self.standard_at(rng.exponential(size=expected[0].shape))
        return self.link.mean(self._location(expected, parameters)[0] + parameters[0] * z)

    def own_checks(self, terms: Any, estimate: Any) -> list[Check]:
        kinds = (Weibull, Lognormal, Loglogistic)
        rivals = [kind(link=self.link) for kind in kinds if not isinstance(self, kind)]
        return check_distribution(terms, estimate, rivals)

    def deviances(
        self, response: SurvivalResponse, eta: np.ndarray, scale: float, intercept: bool
    ) -> tuple[float, float]:
        """At η and in the best model with no terms, both at this scale."""
        weight, peak = response.weight * response.frequency, self.standard_density(np.zeros(1))

        def deviance(z: np.ndarray) -> float:
            lost = np.where(
                response.event, peak - self.standard_density(z), self.cumulative_hazard(z)
            )
            return float(2 * weight @ lost)

        def shifted(level: float) -> float:
            return np.log1p(deviance(empty - level))

        fitted, empty = ((np.log(response.y) - own) / scale for own in (eta, response.offset))
        # Above the largest by this much, the events' fall outweighs all that the rest can gain.
        bounds = empty.min() - 1, empty.max() + 30
        level = optimize.minimize_scalar(shifted, bounds=bounds).x if intercept else 0
        return deviance(fitted), deviance(empty - level)


class Weibull(Accelerated):
    name, forms = "weibull", (("poisson", 0, 1, 0), ("poisson", 1, 1, -1))

    def cumulative_hazard(self, z: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(z, 300)) * np.maximum(z - 299, 1)

    def standard_at(self, hazard: Any) -> Any:
        return np.log(hazard)

    def standard_density(self, z: np.ndarray) -> np.ndarray:
        return z - self.cumulative_hazard(z)


class Lognormal(Accelerated):
    name, forms = "lognormal", (("probit", 0, 1, 0), ("gaussian", 0, 1, -_LOG_ROOT_TWO_PI))

    def cumulative_hazard(self, z: np.ndarray) -> np.ndarray:
        return -special.log_ndtr(-z)

    def standard_at(self, hazard: Any) -> Any:
        return -special.ndtri_exp(-hazard)

    def standard_density(self, z: np.ndarray) -> np.ndarray:
        return -(z**2) / 2 - _LOG_ROOT_TWO_PI


class Loglogistic(Accelerated):
    name, forms = "loglogistic", (("logit", 0, 1, 0), ("logit", 0.5, 2, 0))

    def cumulative_hazard(self, z: np.ndarray) -> np.ndarray:
        return np.logaddexp(0, z)

    def standard_at(self, hazard: Any) -> Any:
        return hazard + np.log(-np.expm1(-hazard))

    def standard_density(self, z: np.ndarray) -> np.ndarray:
        return z - 2 * self.cumulative_hazard(z)
