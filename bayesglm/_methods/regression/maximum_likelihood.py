"""Maximum-likelihood fits, against which the prior and the model are judged."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesglm._core.kernels.newton import BorderedNewton, Newton
from bayesglm._core.response.checks import screening
from bayesglm._core.response.checks.estimate import (
    RESOLVED,
    Estimate,
    estimable_columns,
    largest_model,
    owners_of,
    pruned,
)
from bayesglm._core.response.merging import MergedRows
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
        setup, rows, log_dispersion = self.setup, self.setup.rows, self.setup.start_log_dispersion
        surrogate = setup.products.copy()
        surrogate[:-1, -1] = surrogate[-1, :-1] = rows.gradient(0 * setup.origin, log_dispersion)
        return surrogate, log_dispersion

    @cached_property
    def largest(self) -> Estimate | None:
        """Of the largest model, or if that is too wide of the terms that screening finds.

        None if even the kept terms are too many.
        """
        if not self._is_wide:
            return self.of(largest_model(self.setup.space.layout))
        return self._screened and self._extended(self._screened, screening.SPARE_COLUMNS)

    @cached_property
    def supported(self) -> Estimate | None:
        """Of the terms that the data support."""
        largest, setup = self.largest, self.setup
        if largest is None or self._is_wide or largest.separated:
            return self._screened
        fewer = pruned(largest, setup.space.layout, math.log(setup.observations))
        if fewer is largest or setup.family.quadratic:
            return fewer
        return self._fit(fewer.columns)

    @property
    def _is_wide(self) -> bool:
        layout, rows = self.setup.space.layout, self.setup.rows
        with_dispersion = screening.WIDEST_SHARE * rows.observations
        most = with_dispersion if rows.free_dispersion else self.setup.observations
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
        fitted = rows.keeping(estimate.columns)
        score, curvature = fitted.by_row(estimate.coef, math.log(estimate.dispersion))
        count = rows.observations if rows.free_dispersion else self.setup.observations
        floor = 0 if self.setup.family.has_scale else 1
        working = screening.WorkingResponse(score, curvature, -2 * rows.within, count, floor)
        columns = self.setup.stacked(rows.columns)
        wider = screening.extended_model(layout, columns, model, working, spare)
        return estimate if (wider == model).all() else self.of(wider) or estimate

    def of(self, model: np.ndarray) -> Estimate | None:
        """None if the model leaves nothing to estimate its scale from."""
        setup = self.setup
        used = estimable_columns(setup.products, setup.space.layout.columns_of(model))
        return None if len(used) + setup.family.has_scale > setup.observations else self._fit(used)

    def _fit(self, used: np.ndarray) -> Estimate:
        setup, (surrogate, log_dispersion) = self.setup, self._start
        rows, inverse = setup.rows.keeping(used), _inverse(surrogate[used][:, used])
        coef, separated = inverse @ surrogate[used, -1], False
        if setup.family.quadratic:
            assert isinstance(rows, MergedRows)
            variance = rows.squares(coef @ rows.columns) / rows.observations
            least = math.log(RESOLVED / 10) + setup.null_log_dispersion
            log_dispersion = max(math.log(max(variance, 1e-300)), least)
        elif rows.free_dispersion or not _is_peak(rows.gradient(coef, log_dispersion), inverse):
            likelihood = rows.likelihood()
            start, null = (likelihood.value_at(own, log_dispersion) for own in (coef, 0 * coef))
            if not start > null:
                coef = np.zeros(len(used))
            newton = Newton(likelihood, len(used), _TOLERANCE)
            coef, log_dispersion = newton.mode(len(used), len(used), log_dispersion, coef)
            separated = bool(newton.separated())
            inverse = _inverse(setup.family.information(rows, coef, log_dispersion))
        dispersion = math.exp(log_dispersion)
        if not setup.family.has_scale:
            return Estimate(used, coef, inverse, dispersion=dispersion, separated=separated)
        df = rows.observations - len(used)
        scale = dispersion * rows.observations / df
        return Estimate(used, coef, inverse * scale, scale, df, scale)

    def without_row(self, estimate: Estimate, row: int) -> tuple[Estimate, float]:
        """The fit with one observation fewer in this row, and the fall in the others' deviance."""
        setup, response = self.setup, self.setup.response
        left = np.ones(len(response.y))
        # A trace of it stays, lest a category vanish from the kernel.
        left[row] = max(1 - 1 / response.frequency[row], 1e-9)
        fewer = replace(response, frequency=left * response.frequency, count=left * response.count)
        rows = setup.rows_of(setup.fitted_columns(), fewer)
        refit = LikelihoodFits(replace(setup, rows=rows))._fit(estimate.columns)
        likelihood = rows.keeping(estimate.columns).likelihood()
        before, after = (
            likelihood.value_at(own.coef, math.log(own.dispersion)) for own in (estimate, refit)
        )
        return refit, 2 * (after - before)

    def mode(self, estimate: Estimate, precision: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """Of the estimate's coefficients, under a normal prior."""
        likelihood, count = self.setup.rows.keeping(estimate.columns).likelihood(), len(precision)
        bordered = np.pad(precision, (0, 1))
        bordered[-1, :-1] = precision @ mean
        newton = BorderedNewton(likelihood, count, _TOLERANCE, np.ascontiguousarray(bordered))
        return newton.mode(count, count, self._start[1])[0]


def _is_peak(gradient: np.ndarray, inverse: np.ndarray) -> bool:
    with np.errstate(over="ignore", invalid="ignore"):
        return float(gradient @ inverse @ gradient) / 2 < _TOLERANCE


def _inverse(information: np.ndarray) -> np.ndarray:
    """A ridge keeps it positive where separation has left a direction without information."""
    return np.linalg.inv(information + np.diag(1e-14 * information.diagonal() + 1e-200))
