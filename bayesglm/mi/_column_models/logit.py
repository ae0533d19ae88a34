"""Logistic and multinomial regression (Kinney 2007, section 3.1.2)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg

from bayesglm.mi._column_models.model import ColumnModel, FitReport, ModelSpec, Sample, WarmStart
from bayesglm.mi._column_models.predictive import Limits, Predictive, categorical
from bayesglm.mi._column_models.predictors import varying, with_intercept
from bayesglm.mi._column_models.stepwise import SPARE_ROWS, Residuals, by_bic, most_columns

# Prior sds of a log odds at the mean row, and of its change with an indicator or over one sd.
_WEAK = 5.0, 2.5
_ABOUT_WIDER = 1.0, 0.5
_OFF_LINE = 0.003
_BLOCK = 2**17
# With many rows the approximation is close, and the sampler takes fewer steps away from it.
_SLICE_STEPS, _SLICE_WORK = 20, 10**5
_STEPS_IN_A_CHAIN = 2


@dataclass(frozen=True)
class MultinomialLogit(ColumnModel):
    """Log odds of each class against the first. Coefficients have a row for each later class."""

    support: np.ndarray
    classes: np.ndarray  # The positions in the support that the sample has.
    used: np.ndarray  # The columns of the predictors that are in the design.
    design: np.ndarray
    outcomes: np.ndarray  # By row, its position among the classes.
    # By class and row, what the rules exclude. The likelihood is conditional on it, as draws are.
    barred: np.ndarray | None
    prior_mean: np.ndarray
    prior_precision: np.ndarray
    mode: np.ndarray
    root: np.ndarray  # The Cholesky factor of the posterior's curvature at the mode.
    warm: WarmStart | None

    @classmethod
    def fit(cls, spec: ModelSpec, sample: Sample, wider: Self | None) -> Self:
        predictors, x, y, limits, warm = sample
        assert spec.support is not None
        codes, used = np.searchsorted(spec.support, y), varying(x)
        classes = np.flatnonzero(np.bincount(codes))
        parameters = (len(classes) - 1) * (len(used) + 1)
        if wider and (len(classes) < 2 or len(y) < parameters + SPARE_ROWS):
            known = np.isin(codes, wider.classes)
            x, codes, limits = x[known], codes[known], limits.of(known)
            classes, used = wider.classes, wider.used
            mean, report, sds, spread = wider.mode, wider.report, _ABOUT_WIDER, np.ones(len(used))
        else:
            crowded = len(used) > most_columns(len(y)) and len(classes) > 1
            if spec.search or crowded:
                used = by_bic(x, codes[:, None] == classes[1:], used, predictors.owners)
            mean, sds = np.zeros((len(classes) - 1, len(used) + 1)), _WEAK
            name = "logistic" if len(spec.support) == 2 else "multinomial"
            name = "ordinal" if spec.ordinal else name
            report = FitReport(frozenset([name]), predictors.terms_of(used), crowded)
            spread = np.where(predictors.indicators[used], 1, x[:, used].var(axis=0))
        design = with_intercept(x, used)
        centre = design.mean(axis=0) if len(design) else np.eye(len(used) + 1)[0]
        # With this between classes, no result depends on which of them is first.
        between = slopes = 2 * (np.eye(len(mean)) - 1 / len(classes))
        if spec.ordinal:
            # Slopes that all but lie on a line make the logit of adjacent categories.
            places = classes[1:] - classes[0]
            slopes = np.linalg.inv(np.outer(places, places) + _OFF_LINE**2 * np.eye(len(places)))
            between = between / places[-1] ** 2
        precision = np.kron(between, np.outer(centre, centre) / sds[0] ** 2)
        precision += np.kron(slopes, np.diag(np.r_[0, spread]) / sds[1] ** 2)
        barred = None
        if limits.allowed is not None and not limits.allowed.all():
            obeyed = limits.allowed[np.arange(len(codes)), codes]
            barred = np.ascontiguousarray(~limits.allowed.T[classes] & obeyed)
        warm = warm if warm and len(mean) else WarmStart()
        if warm.mode is None or warm.mode.shape != mean.shape:
            warm.mode, warm.drawn = mean, None
        start = cls(
            support=spec.support,
            classes=classes,
            used=used,
            design=design,
            outcomes=np.searchsorted(classes, codes),
            barred=barred,
            prior_mean=mean,
            prior_precision=precision,
            mode=warm.mode,
            root=precision,
            report=report,
            warm=sample.warm,
        )
        found = start._at_mode() if len(mean) else start
        warm.mode = found.mode
        return found

    def _totals(self) -> np.ndarray:
        """The sufficient statistics."""
        count = len(self.classes)
        if count * len(self.outcomes) <= _BLOCK:
            return (self.outcomes == np.arange(1, count)[:, None]) @ self.design
        return np.array([np.bincount(self.outcomes, x, count)[1:] for x in self.design.T]).T

    def _log_density(self, coef: np.ndarray, totals: np.ndarray) -> float:
        shift = (coef - self.prior_mean).ravel()
        value = np.vdot(coef, totals) - shift @ self.prior_precision @ shift / 2
        for x, barred in self._blocks(4 * len(coef)):
            weights, top = _weights(coef @ x, barred)
            value -= top.sum() + np.log(weights.sum(axis=0)).sum()
        return float(value)

    def _blocks(self, width: int) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        step = max(1, _BLOCK // width)
        for first in range(0, len(self.design), step):
            part = slice(first, first + step)
            yield self.design[part].T, None if self.barred is None else self.barred[:, part]

    def _derivatives(self, coef: np.ndarray, totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count, width = coef.shape
        curvature = self.prior_precision.copy()
        slope = totals.ravel() - curvature @ (coef - self.prior_mean).ravel()
        blocks = np.zeros((count * width, width))
        for x, barred in self._blocks(coef.size):
            weights = _weights(coef @ x, barred)[0]
            weighted = ((weights[1:] / weights.sum(axis=0))[:, None] * x).reshape(coef.size, -1)
            slope -= weighted.sum(axis=1)
            curvature -= weighted @ weighted.T
            blocks += weighted @ x.T
        for at in range(0, coef.size, width):
            curvature[at : at + width, at : at + width] += blocks[at : at + width]
        return slope, curvature

    def _at_mode(self) -> Self:
        """By Newton's method with halving, which converges since the prior is proper."""
        coef, totals = self.mode, self._totals()
        value = self._log_density(coef, totals)
        while True:
            slope, curvature = self._derivatives(coef, totals)
            root = np.linalg.cholesky(curvature)
            step = linalg.cho_solve((root, True), slope, check_finite=False).reshape(coef.shape)
            if slope @ step.ravel() < 1e-3:
                return replace(self, mode=coef + step, root=root)
            for _ in range(40):
                if (reached := self._log_density(coef + step, totals)) > value:
                    break
                step /= 2
            else:
                return replace(self, mode=coef, root=root)
            coef, value = coef + step, reached

    def log_evidence(self) -> float:
        """By Laplace's method."""
        spread = np.linalg.slogdet(self.prior_precision)[1] / 2 - np.log(self.root.diagonal()).sum()
        return self._log_density(self.mode, self._totals()) + float(spread)

    def as_prior(self) -> Self:
        design, outcomes = self.design[:0].copy(), self.outcomes[:0].copy()
        return replace(self, design=design, outcomes=outcomes, barred=None)

    def coefficients(self, rng: np.random.Generator) -> np.ndarray:
        """A posterior draw, by elliptical slice sampling about the normal approximation.

        That approximation alone is far too wide on one side when a category is rare or is
        predicted perfectly.
        """
        if not self.mode.size:
            return self.mode
        totals = self._totals()
        work = len(self.outcomes) * len(self.classes)
        steps = min(max(_SLICE_WORK // (work + 1), 2), _SLICE_STEPS)
        last = self.warm.drawn if self.warm else None
        steps = steps if last is None else min(steps, _STEPS_IN_A_CHAIN)
        noise = rng.standard_normal((self.mode.size, steps + 1))
        shifts = linalg.solve_triangular(self.root, noise, trans=1, lower=True, check_finite=False)
        # Each row is a point in standard units, and then as a shift of the coefficients.
        point, *directions = np.stack([noise.T, shifts.T], axis=1)
        if last is not None:
            shift = (last - self.mode).ravel()
            point = np.array([shift @ self.root, shift])
        peak = self._log_density(self.mode, totals)

        def excess(at: np.ndarray) -> float:
            coef = self.mode + at[1].reshape(self.mode.shape)
            return self._log_density(coef, totals) - peak + at[0] @ at[0] / 2

        while (height := excess(point)) < -5 - math.sqrt(self.mode.size):
            point = 0.8 * point
        for direction in directions:
            floor, angle = height - rng.exponential(), rng.uniform(0, 2 * math.pi)
            low, high = angle - 2 * math.pi, angle
            while True:
                trial = point * math.cos(angle) + direction * math.sin(angle)
                if (height := excess(trial)) >= floor or high - low < 1e-9:
                    break
                low, high = (angle, high) if angle < 0 else (low, angle)
                angle = rng.uniform(low, high)
            point = trial
        drawn = self.mode + point[1].reshape(self.mode.shape)
        if self.warm:
            self.warm.drawn = drawn
        return drawn

    def draw(self, rng: np.random.Generator, proper: bool = True) -> Predictive:
        coef = self.coefficients(rng) if proper else self.mode

        def weights(x: np.ndarray, limits: Limits) -> np.ndarray:
            found = np.zeros((len(x), len(self.support)))
            barred = None if limits.allowed is None else ~limits.allowed.T[self.classes]
            found[:, self.classes] = _weights(coef @ with_intercept(x, self.used).T, barred)[0].T
            return found

        return categorical(self.support, weights, rng)

    def residuals(self) -> list[Residuals]:
        """At the mode, for each class against the rest."""
        weights = _weights(self.mode @ self.design.T, self.barred)[0]
        chances = weights / weights.sum(axis=0)
        share = 1 - 1 / len(chances)
        return [
            Residuals(self.design, ((self.outcomes == at) - own) * share**0.5, own * (1 - own))
            for at, own in enumerate(chances)
        ]


def _weights(eta: np.ndarray, barred: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Each class's odds over its row's largest; and the logarithm of that largest."""
    weights = np.zeros((len(eta) + 1, eta.shape[1]))
    weights[1:] = eta
    if barred is not None:
        weights -= 1e6 * barred
    top = weights.max(axis=0)
    weights -= top
    # exp is slow where it underflows.
    return np.exp(np.maximum(weights, -200, out=weights), out=weights), top
