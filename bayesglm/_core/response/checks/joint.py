"""The checks of influence and curvature, for a family with any number of linear predictors.

They need only its log-likelihood and deviance. Its other parameters stay at their estimates.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesglm._core.response.checks import curvature, extremes
from bayesglm._core.response.checks.estimate import Estimate
from bayesglm._core.response.checks.fitted import EXACTLY_FITTED, LEVEL, Covariates, standardised
from bayesglm._core.response.checks.terms import EstimatedTerms
from bayesglm._core.response.reading import Response
from bayesglm._core.response.specification import Specification
from bayesglm._core.results.assessment import Check

# The rows times the square of the predictors. A few arrays have this size.
_MOST_ENTRIES = 5e6
_SMALL_LEVERAGE = 0.1
_FEWEST_DF = 4
_MOST_REFITS = 3

# The fit without one observation of a row, and how far the other rows' deviance falls.
RowDeletion = Callable[[Estimate, int], tuple[Estimate, float]]


def joint_checks(
    setup: Specification,
    estimate: Estimate,
    examined: np.ndarray,
    columns: np.ndarray,
    refit: RowDeletion,
) -> list[Check]:
    """`columns` are all the kernels', at the `examined` rows."""
    rows, count = setup.response.subset(examined), len(setup.family.predictors)
    eta = setup.predictors_at(estimate.columns, estimate.coef, columns) + rows.offsets
    terms = EstimatedTerms(setup, estimate.columns)
    columns = columns[estimate.columns] / setup.units[setup.predictor[estimate.columns], None]
    fit = _JointFit(terms, estimate, examined, rows, columns, eta)
    if fit.df < _FEWEST_DF or not terms.blocks or len(examined) * count**2 > _MOST_ENTRIES:
        return []
    # Separated fits have chances at the boundary, where some of the arithmetic overflows.
    with np.errstate(all="ignore"):
        if not np.isfinite(fit.information).all():
            return []
        return [check for check in (_check_influence(fit, refit), _check_curvature(fit)) if check]


def _padded(estimate: Estimate, width: int) -> np.ndarray:
    return np.bincount(estimate.columns, estimate.coef, width)[None]


@dataclass(frozen=True)
class _JointFit:
    """The `rows`, the estimate's `columns` and `eta` are those of the `examined` rows.

    The columns, and all changes in η, are in the predictors' `units`.
    """

    terms: EstimatedTerms
    estimate: Estimate
    examined: np.ndarray
    rows: Response
    columns: np.ndarray
    eta: np.ndarray

    @cached_property
    def df(self) -> float:
        response = self.terms.setup.response
        return float(response.frequency @ (response.count > 0)) - len(self.estimate.coef)

    @cached_property
    def acts_on(self) -> np.ndarray:
        """By predictor, a flag for each of the estimate's columns."""
        return self.terms.setup.predictor[self.estimate.columns] == np.c_[: len(self.eta)]

    @cached_property
    def parameters(self) -> np.ndarray:
        setup, estimate = self.terms.setup, self.estimate
        return setup.parameters(_padded(estimate, len(setup.origin))[0], estimate.dispersion)

    def _arguments(self, eta: np.ndarray) -> tuple[np.ndarray, ...]:
        """Those of the family's `log_likelihood`, which has a last axis for draws."""
        own = self.rows.y, eta, self.parameters, self.rows.weight
        return tuple(values[..., None] for values in own)

    def log_likelihoods(self, change: np.ndarray) -> np.ndarray:
        """Of one observation in each row, after this change in η."""
        eta = self.eta + change * self.terms.setup.units[:, None]
        return self.terms.setup.family.log_likelihood(*self._arguments(eta))[:, 0]

    @cached_property
    def _derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        slopes, bends = self.terms.setup.family.row_derivatives(*self._arguments(self.eta))
        units = self.terms.setup.units[:, None]
        return slopes[..., 0] * units, bends[..., 0] * units * units[:, None]

    @property
    def scores(self) -> np.ndarray:
        return self._derivatives[0]

    @property
    def information(self) -> np.ndarray:
        """Observed, by predictor, predictor and row. In one row it need not be positive."""
        return self._derivatives[1]

    @cached_property
    def inflation(self) -> float:
        """How much more the statistics vary than the model says.

        Overdispersion and weights spread the scores, and many columns inflate likelihood ratios.
        """
        frequency, width = self.rows.frequency, len(self.estimate.coef)
        ratio = self.scores**2 @ frequency / (frequency @ self.information.diagonal())
        return float(np.nanmax([*ratio, 1]) * (1 + width / self.df))


def _check_influence(fit: _JointFit, refit: RowDeletion) -> Check:
    """As `check_influence`, with a matrix for each row's leverage.

    One step of deletion can overshoot far where a predictor sets a spread, so refits decide.
    """
    estimate, rows, family = fit.estimate, fit.rows, fit.terms.setup.family
    variance = np.zeros(fit.information.shape)
    for at, own in enumerate(fit.acts_on):
        variance[at] = fit.acts_on @ (estimate.cov[:, own] @ fit.columns[own] * fit.columns)
    variance, information = variance.T, fit.information.T
    hats = information @ variance
    # It is the largest eigenvalue, which is costly and matters only where it may be large.
    leverage = np.linalg.norm(hats, axis=(1, 2))
    large = leverage > _SMALL_LEVERAGE
    leverage[large] = np.linalg.eigvals(hats[large]).real.max(axis=1)
    # A row that alone fixes some coefficient cannot be left out.
    free = leverage < EXACTLY_FITTED
    freedom = np.eye(len(fit.eta)) - hats * free[:, None, None]
    pulls = np.linalg.solve(freedom, (fit.scores * free).T[..., None])[..., 0]
    distances = np.einsum("nk,nkl,nl->n", pulls, variance, pulls) / fit.inflation
    statistic = float(distances.max() / len(estimate.coef))
    expected, bar = (
        family.expected(fit.eta, fit.parameters),
        extremes.FAR_RESIDUAL**2 * fit.inflation,
    )
    deviances = rows.weight * family.deviance(rows.y, expected, fit.parameters)
    far = (deviances > bar * (1 - leverage)) & (distances > 1)
    remote = extremes.remote_rows(leverage, fit.columns, rows.frequency, fit.df)
    for row, drop in extremes.suspects(far, remote, distances)[:_MOST_REFITS]:
        without, fall = refit(estimate, fit.examined[row])
        if remote[row] or deviances[row] + fall > bar:
            whole, without = (replace(e, cov=e.cov * fit.inflation) for e in (estimate, without))
            if advice := extremes.lost_term(fit.terms, fit.examined[row], whole, without, drop):
                return Check("influence", statistic, advice)
    return Check("influence", statistic)


class _Bend(NamedTuple):
    """A score test's χ² and its `df`, and the `change` in η that one Newton step would make."""

    label: str | None
    gain: float
    df: int
    change: np.ndarray

    def pvalue(self, inflation: float) -> float:
        return float(special.chdtrc(self.df, self.gain / inflation))


def _check_curvature(fit: _JointFit) -> Check | None:
    """Tests for the square and cube of each covariate, in all the predictors that it enters; and
    for those of each predictor, in itself. The statistic is the largest test's z.
    """
    labels, numeric, _ = Covariates.of(fit.terms, fit.columns)
    places = {own.label: fit.acts_on[:, own.positions].any(axis=1) for own in fit.terms.blocks}
    chosen = curvature.most_curved(numeric, fit.scores * fit.rows.frequency)
    tried: list[Any] = [(labels[at], numeric[at], places[labels[at]]) for at in chosen]
    fitted = standardised(fit.eta - fit.rows.offsets)
    tried += [(None, *pair) for pair in zip(fitted, np.eye(len(fitted), dtype=bool), strict=True)]
    inverse = _inverse_information(fit)
    if not (bends := [bend for own in tried if (bend := _bend(fit, inverse, *own)).df]):
        return None
    level, advice = LEVEL / (len(bends) + len(labels) - len(chosen)), ""
    bends.sort(key=lambda own: (own.pvalue(fit.inflation), -own.gain))
    # With remote rows a score has heavy tails, so the likelihood must agree.
    bends = [
        _by_likelihood(fit, own) if own.pvalue(fit.inflation) < level else own for own in bends[:3]
    ]
    best = min(bends, key=lambda own: own.pvalue(fit.inflation))
    pvalue, frequency = best.pvalue(fit.inflation), fit.rows.frequency
    unit = min(frequency.sum(), (frequency @ fit.information.diagonal()).max())
    if pvalue < level and best.gain > unit * curvature.LEAST_DEPARTURE**2:
        # The fitted values are blamed only if no covariate explains nearly as much.
        blamed = [own.label for own in (best, *bends) if own.label and own.gain > 0.8 * best.gain]
        advice = curvature.curvature_advice(blamed[0] if blamed else None)
    return Check("curvature", float(-special.ndtri(max(pvalue, 1e-300) / 2)), advice)


def _inverse_information(fit: _JointFit) -> np.ndarray:
    """On the coefficients, from the examined rows. Further parameters get zeros."""
    information = np.zeros((len(fit.columns),) * 2)
    for own, weights in zip(fit.acts_on, fit.information * fit.rows.frequency, strict=True):
        information[own] = fit.columns[own] @ (fit.acts_on.T @ weights * fit.columns).T
    return np.linalg.pinv(information, 1e-9, hermitian=True)


def _bend(
    fit: _JointFit, inverse: np.ndarray, label: str | None, values: np.ndarray, enters: np.ndarray
) -> _Bend:
    powers, frequency = np.array([values * values, values * values * values]), fit.rows.frequency
    weighted = fit.information[:, enters, None] * (powers * frequency)
    weighted = weighted.reshape(len(fit.eta), -1, len(values))
    across = np.zeros((len(fit.columns), weighted.shape[1]))
    for own, weights in zip(fit.acts_on, weighted, strict=True):
        across[own] = fit.columns[own] @ weights.T
    whole, slopes = (
        (powers @ weighted[enters].swapaxes(1, 2)).reshape(across.shape[1], -1),
        inverse @ across,
    )
    weighted_scores = fit.scores * frequency
    held = (fit.acts_on.T @ weighted_scores * fit.columns).sum(axis=1)
    score = (weighted_scores[enters] @ powers.T).ravel() - held @ slopes
    unit = 1 / np.sqrt(np.abs(whole.diagonal()) + 1e-6)
    sizes, vectors = np.linalg.eigh((whole - across.T @ slopes) * np.outer(unit, unit))
    free = sizes > 1e-6
    vectors = unit[:, None] * vectors[:, free] / np.sqrt(sizes[free])
    step = vectors @ (score @ vectors)
    change = -(fit.acts_on * (slopes @ step)) @ fit.columns
    change[enters] += step.reshape(-1, 2) @ powers
    return _Bend(label, float(score @ step), int(free.sum()), change)


def _by_likelihood(fit: _JointFit, bend: _Bend) -> _Bend:
    """With the most that the deviance falls, at some multiples of its change."""
    now, *others = (
        fit.rows.frequency @ fit.log_likelihoods(step * bend.change)
        for step in (0, *curvature.STEPS)
    )
    return bend._replace(gain=2 * float(np.nanmax([now, *others]) - now))
