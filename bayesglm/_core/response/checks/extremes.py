"""Checks for outliers, and for a row that alone makes a term enter."""

import math

import numpy as np
from scipy import special

from bayesglm._core.response.checks.fitted import EXACTLY_FITTED, LEVEL, Fitted
from bayesglm._core.results.assessment import Check

# Outliers matter if they hold this share of the squared residuals, or one moves the fit this far.
_LEAST_SHARE, _LEAST_SHIFT = 0.05, 0.5
_MOST_OUTLIERS = 0.2
# A row is exceptional if its deleted residual is this large, or if it has this much leverage and
# lies this many standard deviations from the other rows.
_FAR_RESIDUAL, _FAR_LEVERAGE, _FAR_DISTANCE = 3.3, 0.8, 20
# How far z must fall without the row: if it is an outlier, and if it is only remote.
_DROP_IF_OUTLYING, _DROP_IF_REMOTE = 2, 3.5
_MOST_DELETED = 10


def check_outliers(fit: Fitted) -> Check | None:
    """The generalised ESD test, which sets larger residuals aside lest they mask the next.

    The statistic is the largest studentised residual.
    """
    response, df = fit.response, fit.df
    scores = fit.family.normal_scores(fit.observed(slice(None)))
    if scores is None or df < 3:
        return None
    frequency = response.frequency * (response.count > 0)
    squares = np.where(frequency > 0, scores * scores, 0)
    total, least_scale = float(frequency @ squares), float(not fit.family.has_scale)
    freedom = np.ones(len(squares))
    leverage = np.minimum(fit.leverage, fit.family.trusted_leverage)
    freedom[fit.examined] = np.where(fit.leverage < EXACTLY_FITTED, 1 - leverage, np.inf)
    standardised = squares / freedom
    # A row pulls the fit by its Pearson residual, which near zero is less than its normal score.
    pulls = np.minimum(fit.pearson**2, squares[fit.examined])
    standardised[fit.examined] -= (squares[fit.examined] - pulls) * leverage / freedom[fit.examined]
    far = np.flatnonzero(standardised >= min(4 * total / df, standardised.max()))
    far = far[np.argsort(-standardised[far], kind="stable")]
    before = np.cumsum(frequency[far]) - frequency[far]
    far, before = (own[before < max(_MOST_OUTLIERS * df, 1)] for own in (far, before))
    held = np.cumsum(frequency[far] * squares[far])
    rest = np.maximum(total - held + squares[far] - standardised[far], 1e-12 * total + 1e-300)
    left = np.maximum(df - before - frequency[far], 1)
    deleted = np.sqrt(standardised[far] / np.maximum(rest / left, least_scale))
    tails = np.where(deleted > 3, 0.0, 1)
    tails[deleted > 3] = 2 * special.stdtr(left[deleted > 3], -deleted[deleted > 3])
    # Half of the level is for the largest residual, and the others share the rest.
    share = 1 / ((before + 1) * (before + 2))
    found = np.flatnonzero(tails * frequency.sum() < LEVEL * share)
    advice, largest = "", float(deleted[: found.max(initial=0) + 1].max())
    if len(found):
        outliers = far[: found[-1] + 1]
        shifts = standardised[outliers] * (1 - freedom[outliers]) / freedom[outliers]
        if held[found[-1]] > _LEAST_SHARE * max(total, df) or shifts.max() > _LEAST_SHIFT**2:
            advice = (
                f"The model cannot explain the outlier{'s' * (len(outliers) > 1)} in "
                f"{fit.rows_text(outliers)}, with a studentised residual of up to "
                f"{largest:,.1f}. {fit.family.for_outliers}"
            )
    return Check("outliers", largest, advice)


def check_influence(fit: Fitted, inflation: float) -> Check | None:
    """Whether a term passes BIC's bar only with one exceptional row, by one step of deletion.

    Variances are `inflation` times the model's. The statistic is the largest Cook's distance.
    """
    estimate, leverage, pearson = fit.estimate, fit.leverage, fit.pearson
    if fit.df < 3 or not fit.terms.blocks:
        return None
    freedom = np.where(leverage < EXACTLY_FITTED, 1 - leverage, np.inf)
    squares = pearson**2 / freedom
    scales = np.maximum(inflation - squares / fit.df, float(not fit.family.has_scale))
    scales = np.maximum(scales, 1e-12)
    distances = squares * leverage / freedom
    statistic = float(distances.max() / len(estimate.coef) / inflation)
    outlying = (squares > _FAR_RESIDUAL**2 * scales) & (distances > scales)
    if outlying.any():
        outlying &= fit.family.deviances(fit.rows) / freedom > _FAR_RESIDUAL**2 * scales
    remote = _is_remote(leverage, fit.df)
    if remote.any():
        # A large mean also gives leverage, so the row must be remote in the predictors alone.
        inverse = np.linalg.pinv((fit.columns * fit.frequency) @ fit.columns.T, hermitian=True)
        remote &= _is_remote(np.einsum("jn,jn->n", inverse @ fit.columns, fit.columns), fit.df)
    suspects = np.flatnonzero(remote | outlying)
    for row in suspects[np.argsort(-distances[suspects])][:_MOST_DELETED].tolist():
        drop = _DROP_IF_OUTLYING if outlying[row] else _DROP_IF_REMOTE
        if lost := _term_lost(fit, row, inflation, scales[row], drop):
            label, with_row, without = lost
            advice = (
                f"The evidence for {label!r} rests on {fit.rows_text(fit.examined[[row]])} alone: "
                f"its z is {with_row:,.1f} with that row, and {without:.1f} without. Check the "
                "row for errors, and compare a fit without it."
            )
            return Check("influence", statistic, advice)
    return Check("influence", statistic)


def _is_remote(leverage: np.ndarray, df: float) -> np.ndarray:
    distant = leverage * df > _FAR_DISTANCE**2 * (1 - leverage)
    return distant & (leverage > _FAR_LEVERAGE) & (leverage < EXACTLY_FITTED)


def _term_lost(
    fit: Fitted, row: int, scale: float, scale_without: float, drop: float
) -> tuple[str, float, float] | None:
    contrasts, penalty = fit.terms.contrasts, math.log(fit.terms.setup.observations)
    information, freedom = fit.information[row], 1 - fit.leverage[row]
    coef, pull = contrasts @ fit.estimate.coef, contrasts @ fit.sensitivity[:, row]
    moved = coef - pull * fit.pearson[row] * math.sqrt(information) / freedom
    cov = contrasts @ fit.estimate.cov @ contrasts.T

    def z(values: np.ndarray, block: np.ndarray) -> float:
        """For one column with as much evidence, by BIC."""
        wald = values @ np.linalg.solve(block, values)
        return math.sqrt(max(wald - (len(values) - 1) * penalty, 0))

    for label, own, _, _, testable in fit.terms.blocks:
        block = cov[own][:, own]
        if testable and (with_row := z(coef[own], block * scale)) ** 2 > penalty:
            block = block + np.outer(pull[own], pull[own]) * information / freedom
            without = z(moved[own], block * scale_without)
            if without**2 < penalty and with_row - without > drop:
                return label, with_row, without
    return None
