"""A regression's prior and model, compared with its data."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayesglm import priors
from bayesglm._core.response.checks.battery import run_checks
from bayesglm._core.response.checks.conflict import (
    FIRST_CHOICE,
    Conflict,
    Pull,
    fixed_prior,
    overshadowed,
    resolve,
    shrinking,
)
from bayesglm._core.response.checks.estimate import RESOLVED
from bayesglm._core.response.checks.fitted import Fitted
from bayesglm._core.response.checks.joint import joint_checks
from bayesglm._core.response.checks.terms import EstimatedTerms, examined_rows
from bayesglm._core.response.families.family import CheckedFamily
from bayesglm._core.results.assessment import Assessment, Check
from bayesglm._core.sampling.blas import ONE_THREAD
from bayesglm._core.sampling.options import Options
from bayesglm._core.sampling.workers import TASK_SECONDS, interruptibly
from bayesglm._errors import Notes
from bayesglm._methods.regression.maximum_likelihood import LikelihoodFits
from bayesglm._methods.regression.preparation import RegressionSetup

# Under separation the prior must move some estimates, and others follow a little.
_VISIBLE_IF_SEPARATED = 1
# With fewer rows for each coefficient, a second part follows the noise and the checks mislead.
_ROWS_FOR_PARTS = 4


def assess(
    setup: RegressionSetup,
    start: tuple[np.ndarray, float] | None,
    options: Options,
    notes: Notes,
    prior: Any = None,
    named: bool = True,
) -> tuple[Any, Assessment]:
    """The prior to use, and what was found. Unless `named`, `prior` is the first choice.

    BIC has no prior. `start` is that of `LikelihoodFits`.
    """
    comparison = _RegressionDiagnosis(setup, LikelihoodFits(setup, start))
    task = partial(comparison.findings, prior)
    width, count = setup.rows.columns.shape
    with ONE_THREAD:
        brief = 1e-9 * width**2 * (count + width) < TASK_SECONDS
        conflict, checks = task() if brief else interruptibly(options, [task])[0]
    prior, reason = resolve(prior, named, conflict, notes)
    return prior, Assessment.announced(reason, checks, notes)


@dataclass(frozen=True)
class _RegressionDiagnosis:
    setup: RegressionSetup
    fits: LikelihoodFits

    def findings(self, prior: Any) -> tuple[Conflict, list[Check]]:
        conflict, fits = Conflict(self._harm(prior), priors.zellner_siow()), self.fits
        # With two parts, even the first choice takes its scale from the whole spread of the data.
        wide = conflict.harm or (prior == FIRST_CHOICE and self.setup.family.second)
        if wide and fits.largest and fits.supported and not fits.largest.separated:
            lost = overshadowed(
                fits.largest, fits.supported, self.setup, 0.005, bool(conflict.harm)
            )
            conflict = conflict._replace(overshadowed=lost)
        return conflict, self._checks()

    @cached_property
    def _design(self) -> np.ndarray | None:
        """The user's, unless the kernels' columns have taken its place."""
        values = self.setup.design.rows.matrix.values
        return values if len(values) else None

    @cached_property
    def _examined(self) -> np.ndarray:
        design = self.setup.rows.columns.T if self._design is None else self._design
        used = np.flatnonzero(self.setup.response.count > 0)
        return examined_rows(design, used, self.setup.family.quadratic)

    @cached_property
    def _columns(self) -> np.ndarray:
        """The kernels', at the examined rows."""
        if self._design is None:
            columns = self.setup.rows.columns
            every = len(self._examined) == columns.shape[1]
            return columns if every else columns[:, self._examined]
        return self.setup.basis.transform.T @ self._design[self._examined].T

    def _harm(self, prior: Any) -> str:
        setup, count = self.setup, self.setup.observations
        variance = math.exp(setup.null_log_dispersion) * count / max(count - 1, 1)
        fixed = None if prior is None else fixed_prior(prior, setup, variance)
        if fixed is None or (largest := self.fits.largest) is None:
            return ""
        if not largest.separated and Pull(largest, fixed).is_slight:
            return ""
        if (estimate := self.fits.supported) is None:
            return ""
        pull, terms = Pull(estimate, fixed), EstimatedTerms(setup, estimate.columns)
        rows = setup.stacked(self._columns[estimate.columns], estimate.columns)
        if not estimate.separated:
            return pull.harm(terms, rows)
        shift = estimate.coef - self.fits.mode(estimate, pull.precision, pull.mean)
        return shrinking(estimate, shift, terms, rows, _VISIBLE_IF_SEPARATED)

    def _checks(self) -> list[Check]:
        setup, estimate = self.setup, self.fits.largest
        if estimate is None:
            return []
        if setup.family.second and setup.observations < _ROWS_FOR_PARTS * len(estimate.coef):
            return []
        if len(setup.family.predictors) > 1 or not isinstance(setup.family, CheckedFamily):
            own = setup.family.own_checks(EstimatedTerms(setup, estimate.columns), estimate)
            if setup.family.is_timed:  # A row's likelihood takes more than its `y`.
                return own
            refit = self.fits.without_row
            return own + joint_checks(setup, estimate, self._examined, self._columns, refit)
        squares = math.exp(setup.null_log_dispersion) * setup.observations
        if setup.family.has_scale and estimate.scale * estimate.df < RESOLVED * squares:
            return []
        coef = np.zeros(setup.space.layout.columns)
        coef[estimate.columns] = estimate.coef
        if self._design is None:
            eta = coef @ setup.rows.columns + setup.rows.offset
        else:
            eta = (
                self._design @ (setup.basis.transform @ (coef + setup.origin))
                + setup.response.offset
            )
        columns = self._columns[estimate.columns]
        sensitivity = estimate.cov @ columns
        fitted = Fitted(
            family=setup.family,
            family_parameters=setup.parameters(coef, estimate.dispersion),
            estimate=estimate,
            terms=EstimatedTerms(setup, estimate.columns),
            eta=eta,
            examined=self._examined,
            columns=columns,
            sensitivity=sensitivity,
            eta_variance=np.einsum("jn,jn->n", sensitivity, columns),
            parameters=len(estimate.coef),
        )
        return run_checks(fitted)
