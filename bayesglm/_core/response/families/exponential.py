"""What the families of generalised linear models share. Their one parameter is a dispersion."""

from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import special

from bayesglm._core.kernels.cubic import row_derivatives
from bayesglm._core.kernels.newton import Newton
from bayesglm._core.response.families.family import CheckedFamily, FittedRows, NullFit
from bayesglm._core.response.merging import MergedRows, ResponseRows, identical_rows
from bayesglm._core.response.reading import Response, ResponseColumn, is_no_count
from bayesglm._core.space.basis import weighted_products
from bayesglm._errors import DataError


class Merging(NamedTuple):
    """The `rows` in use, each one's whole `weight` and its `group`, and each group's sums."""

    rows: Response
    weight: np.ndarray
    group: np.ndarray
    total: np.ndarray
    mean: np.ndarray

    @property
    def squares(self) -> np.ndarray:
        return np.bincount(self.group, self.weight * (self.rows.y - self.mean[self.group]) ** 2)

    def rounding(self, most: float) -> float:
        """A bound on the rounding error of a sum over counts, whose terms grow up to `most`."""
        log_mean = np.log(np.where(self.mean > 0, self.mean, 1))
        return 1e-14 * self.total @ (1 + np.minimum(self.mean, most) * (1 + np.abs(log_mean)))


class ExponentialFamily(CheckedFamily):
    @property
    def kernel(self) -> str:
        return self.name

    @property
    def fixed_dispersion(self) -> float:
        """Its value where it is not estimated, and otherwise a start."""
        return 1

    @abstractmethod
    def kernel_terms(self, merging: Merging) -> dict[str, Any]:
        """The `constant` of its `MergedRows`, and any other field that is not as usual."""

    def parameters(self, further: np.ndarray, dispersion: Any) -> np.ndarray:
        return np.asarray(dispersion, float)[None]

    def named(self, parameters: np.ndarray) -> dict[str, np.ndarray]:
        return {self.dispersion_name: parameters[0]} if self.dispersion_name else {}

    def rows(self, matrix: np.ndarray, response: Response) -> MergedRows:
        used = response.count > 0
        columns, own = (
            (matrix.T, response) if used.all() else (matrix.T[:, used], response.subset(used))
        )
        first, group = identical_rows(own.offset, columns)
        weight, merged = own.weight * own.frequency, len(first) < len(group)
        total = np.bincount(group, weight)
        mean = np.bincount(group, weight * own.y) / total if merged else np.array(own.y)
        usual = {"spread": np.zeros(len(first)), "rounding": 1e-14 * total.sum()}
        return MergedRows(
            kernel=self.kernel,
            nanoseconds_per_row=40 if self.link.slow else 2,
            columns=columns[:, first] if merged else columns,
            y=mean,
            log_y=np.log(np.where(mean > 0, mean, 1)),
            weight=total,
            offset=own.offset[first],
            observations=float(own.frequency.sum()),
            free_dispersion=bool(self.dispersion_name),
            **usual | self.kernel_terms(Merging(own, weight, group, total, mean)),
        )

    def null_fit(self, rows: Any, intercept: bool) -> NullFit:
        level = self.null_start(rows).levels if intercept else np.zeros(1)
        alone = rows.placed(np.ones((1, len(rows.y))), np.zeros(1), level)
        start = rows.log_dispersion_unit + np.log(self.fixed_dispersion)
        step, log_dispersion = Newton(alone.likelihood(), 1, 1e-12).mode(intercept, 1, start)
        return NullFit(level + step, log_dispersion=log_dispersion)

    def null_start(self, rows: ResponseRows) -> NullFit:
        """Under the log link."""
        return NullFit(
            np.log([rows.weight @ rows.y]) - special.logsumexp(rows.offset, b=rows.weight)
        )

    def information(self, rows: Any, coef: np.ndarray, log_dispersion: float) -> np.ndarray:
        eta = rows.offset + coef @ rows.columns
        weight = rows.weight * self.working_weights(eta, np.exp([log_dispersion]))
        return weighted_products(rows.columns, np.maximum(weight, 1e-10 * weight.mean() + 1e-100))

    def residuals(self, rows: FittedRows) -> tuple[np.ndarray, np.ndarray]:
        mean, scale = self.fitted(rows), rows.parameters[0] if self.has_scale else 1
        pearson = (rows.y - mean[0]) * np.sqrt(rows.weight / self.variance(mean, rows.parameters))
        return pearson, rows.weight / scale * self.working_weights(rows.eta, rows.parameters)

    def first_guess(self, y: np.ndarray, weight: np.ndarray, offset: np.ndarray) -> np.ndarray:
        return self.link.linear((weight * y + 0.5) / np.where(weight > 0, weight, 1)) - offset


class ContinuousFamily(ExponentialFamily):
    has_scale = True
    for_variances: ClassVar[str] = "Give `weights` in inverse proportion to the variances"

    def read(self, column: ResponseColumn) -> tuple[Self, Response]:
        response = column.response(column.numbers(self.name))
        if column.new:
            return self, response
        used = response.subset(response.count > 0)
        rest = self.link.linear(used.y) - used.offset
        spread = np.ptp(rest) if column.intercept else np.abs(rest).max()
        if spread <= 1e-14 * np.abs(rest).max() or spread < 1e-140:
            raise DataError(f"{column.name} is constant, so there is nothing to explain.")
        return self, response


class CountFamily(ExponentialFamily):
    """`trials` are a binomial's, and otherwise 1."""

    separation = "some predictors pick out rows whose counts are all zero"
    # The remedy for too many zeros, if `bic` and `glm` have a family for them.
    for_zeros: ClassVar[str] = ""

    def read(self, column: ResponseColumn) -> tuple[Self, Response]:
        y = column.numbers(self.name)
        rule = f"{column.name} must be a count (a whole number of at least zero) for this family"
        column.refuse(is_no_count(y), rule, "For a rate, give counts and `exposure`.")
        response = column.response(np.rint(y))
        column.refuse_constant(response, 0, "all zero")
        return self, response

    def remainder_bound(self, rows: Any, eta: np.ndarray, log_dispersion: float) -> Any:
        """Under the log link, the curvature is such a bound."""
        return row_derivatives(rows, eta, log_dispersion)[2]

    @abstractmethod
    def shape(self, rows: FittedRows, trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A Pearson residual's skewness γ, and the variance of r² − γr."""

    def for_overdispersion(self, grouped: bool) -> str:
        """The remedy, or nothing if the dispersion was estimated. `grouped` is for `glmer`."""
        call = "glmer('... + (1 | row)')"
        return f"give each row a random effect, as in {call} where `row` numbers them"

    def zero_probability(self, rows: FittedRows, trials: np.ndarray) -> np.ndarray:
        zeros = np.zeros(len(trials))
        return np.exp(self.log_density(zeros, self.fitted(rows), rows.parameters, trials))

    def zeros_absorbed(self, rows: FittedRows, frequency: np.ndarray) -> float:
        """How much estimating the dispersion takes from the variance of the number of zeros."""
        return 0

    def normal_scores(self, rows: FittedRows) -> np.ndarray | None:
        """By Chernoff's bound, a tail holds at most exp(−deviance/2)."""
        return np.sqrt(np.maximum(self.deviances(rows), 0))
