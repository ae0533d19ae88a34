"""Maximum-likelihood fits, against which the prior and the model are judged."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesglm._core.kernels.cubic import row_derivatives
from bayesglm._core.kernels.newton import Newton
from bayesglm._core.response.checks.estimate import (
    RESOLVED,
    Estimate,
    estimable_columns,
    largest_model,
    owners_of,
    pruned,
)
from bayesglm._core.response.checks.screening import (
    SPARE_COLUMNS,
    WIDEST_SHARE,
    WorkingResponse,
    extended_model,
)
from bayesglm._core.response.merging import MergedRows
from bayesglm._core.space.basis import weighted_products
from bayesglm._methods.regression.preparation import RegressionSetup

# In log-likelihood.
_TOLERANCE = 1e-4
_SCREENING_ROUNDS = 5


@dataclass(frozen=True)
class LikelihoodFits:
    """A `surrogate` of the log-likelihood, with its log dispersion, spares most of the work."""

    setup: RegressionSetup
    start: tuple[np.ndarray, float] | None = None

    @cached_property
    def _start(self) -> tuple[np.ndarray, float]:
        if self.start:
            return self.start
        setup, rows = self.setup, self.setup.rows
        log_dispersion = max(
            setup.null_log_dispersion, setup.regression_data.least_start_dispersion
        )
        surrogate = setup.products.copy()
        score = row_derivatives(rows, rows.offset, log_dispersion)[1]
        surrogate[:-1, -1] = surrogate[-1, :-1] = rows.columns @ score
        return surrogate, log_dispersion

    @cached_property
    def largest(self) -> Estimate | None:
        """Of the largest model, or if that is too wide of the terms that screening finds.

        None if even the kept terms are too many.
        """
        if not self._is_wide:
            return self.of(largest_model(self.setup.space.layout))
        return self._screened and self._extended(self._screened, SPARE_COLUMNS)

    @cached_property
    def supported(self) -> Estimate | None:
        """Of the terms that the data support."""
        largest, setup = self.largest, self.setup
        if largest is None or self._is_wide or largest.separated:
            return self._screened
        fewer = pruned(largest, setup.space.layout, math.log(setup.observations))
        if fewer is largest or setup.regression_data.quadratic:
            return fewer
        return self._fit(fewer.columns)

    @property
    def _is_wide(self) -> bool:
        layout, rows = self.setup.space.layout, self.setup.rows
        most = WIDEST_SHARE * rows.observations if rows.free_dispersion else self.setup.observations
        return bool(layout.widths(largest_model(layout)) > most)

    @cached_property
    def _screened(self) -> Estimate | None:
        estimate = self.of(np.zeros(self.setup.space.layout.terms, bool))
        for _ in range(_SCREENING_ROUNDS):
            if estimate is None or (wider := self._extended(estimate, 0)) is estimate:
                break
            estimate = wider
        return estimate

    def _extended(self, estimate: Estimate, spare: int) -> Estimate:
        """By one round of forward selection. It is the same estimate if no term enters."""
        layout, rows = self.setup.space.layout, self.setup.rows
        model = np.isin(range(layout.terms), owners_of(layout, estimate.columns))
        eta = rows.offset + estimate.coef @ self._columns(estimate.columns)
        _, score, curvature = row_derivatives(rows, eta, math.log(estimate.dispersion))
        count = rows.observations if rows.free_dispersion else self.setup.observations
        floor = 0 if self.setup.family.has_scale else 1
        working = WorkingResponse(score, curvature, -2 * rows.within, count, floor)
        wider = extended_model(layout, rows.columns, model, working, spare)
        return estimate if (wider == model).all() else self.of(wider) or estimate

    def _columns(self, used: np.ndarray) -> np.ndarray:
        columns = self.setup.rows.columns
        return columns if len(used) == len(columns) else columns[used]

    def of(self, model: np.ndarray) -> Estimate | None:
        """None if the model leaves nothing to estimate its scale from."""
        setup = self.setup
        used = estimable_columns(setup.products, setup.space.layout.columns_of(model))
        return None if len(used) + setup.family.has_scale > setup.observations else self._fit(used)

    def _fit(self, used: np.ndarray) -> Estimate:
        setup, (surrogate, log_dispersion) = self.setup, self._start
        rows = replace(setup.rows, columns=self._columns(used))
        inverse = _inverse(surrogate[used][:, used])
        coef, separated = inverse @ surrogate[used, -1], False
        eta = rows.offset + coef @ rows.columns
        value, score, _ = row_derivatives(rows, eta, log_dispersion)
        if setup.regression_data.quadratic:
            variance = -2 * (value + rows.within) / rows.observations
            least = math.log(RESOLVED / 10) + setup.null_log_dispersion
            log_dispersion = max(math.log(max(variance, 1e-300)), least)
        elif rows.free_dispersion or not _gain(rows.columns @ score, inverse) < _TOLERANCE:
            if not value > row_derivatives(rows, rows.offset, log_dispersion)[0]:
                coef, eta = np.zeros(len(used)), rows.offset
            step, log_dispersion, separated = _climb(replace(rows, offset=eta), log_dispersion)
            coef = coef + step
            eta = rows.offset + coef @ rows.columns
            weight = rows.weight * setup.family.working_weights(eta, math.exp(log_dispersion))
            weight = np.maximum(weight, 1e-10 * weight.mean() + 1e-100)
            inverse = _inverse(weighted_products(rows.columns, weight))
        dispersion = math.exp(log_dispersion)
        if not setup.family.has_scale:
            return Estimate(used, coef, inverse, dispersion=dispersion, separated=separated)
        df = rows.observations - len(used)
        scale = dispersion * rows.observations / df
        return Estimate(used, coef, inverse * scale, scale, df, scale)

    def mode(self, estimate: Estimate, precision: np.ndarray) -> np.ndarray:
        """Of the estimate's coefficients, under a normal prior."""
        rows = replace(self.setup.rows, columns=self._columns(estimate.columns))
        return _climb(rows, self._start[1], np.ascontiguousarray(precision))[0]


def _climb(
    rows: MergedRows, log_dispersion: float, precision: np.ndarray | None = None
) -> tuple[np.ndarray, float, bool]:
    """From zero: the coefficients, the log dispersion, and whether the data are separated."""
    count = len(rows.columns)
    newton = Newton(rows.likelihood(), count, _TOLERANCE, precision)
    return *newton.mode(count, count, log_dispersion), bool(newton.separated())


def _gain(gradient: np.ndarray, inverse: np.ndarray) -> float:
    with np.errstate(over="ignore", invalid="ignore"):
        return float(gradient @ inverse @ gradient) / 2


def _inverse(information: np.ndarray) -> np.ndarray:
    """A ridge keeps it positive where separation has left a direction without information."""
    return np.linalg.inv(information + np.diag(1e-14 * information.diagonal() + 1e-200))
