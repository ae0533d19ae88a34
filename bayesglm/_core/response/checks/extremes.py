"""Checks for outliers, and for a row that alone makes a term enter."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from bayesglm._core.response.checks.estimate import Estimate
from bayesglm._core.response.checks.fitted import EXACTLY_FITTED, LEVEL, Fitted, named_rows
from bayesglm._core.response.checks.terms import EstimatedTerms
from bayesglm._core.results.assessment import Check

# Outliers matter if they hold this share of the squared residuals, or one moves the fit this far.
_LEAST_SHARE, _LEAST_SHIFT = 0.05, 0.5
_MOST_OUTLIERS = 0.2
# A row is exceptional if its deleted residual is this large, or if it has this much leverage and
# lies this many standard deviations from the other rows.
FAR_RESIDUAL, _FAR_LEVERAGE, _FAR_DISTANCE = 3.3, 0.8, 20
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
    outlying = (squares > FAR_RESIDUAL**2 * scales) & (distances > scales)
    outlying &= not fit.family.resists_outliers
    if outlying.any():
        outlying &= fit.family.deviances(fit.rows) / freedom > FAR_RESIDUAL**2 * scales
    remote = remote_rows(leverage, fit.columns, fit.frequency, fit.df)
    for row, drop in suspects(outlying, remote, distances):
        pull, information = fit.sensitivity[:, row], fit.information[row]
        without = replace(
            estimate,
            coef=estimate.coef - pull * pearson[row] * math.sqrt(information) / freedom[row],
            cov=(estimate.cov + np.outer(pull, pull) * information / freedom[row]) * scales[row],
        )
        whole = replace(estimate, cov=estimate.cov * inflation)
        if advice := lost_term(fit.terms, fit.examined[row], whole, without, drop):
            return Check("influence", statistic, advice)
    return Check("influence", statistic)


def suspects(
    outlying: np.ndarray, remote: np.ndarray, distances: np.ndarray
) -> list[tuple[int, float]]:
    """The exceptional rows that move the fit most, and how far z must fall without each."""
    rows = np.flatnonzero(remote | outlying)
    rows = rows[np.argsort(-distances[rows])][:_MOST_DELETED]
    return [(row, _DROP_IF_OUTLYING if outlying[row] else _DROP_IF_REMOTE) for row in rows.tolist()]


def remote_rows(
    leverage: np.ndarray, columns: np.ndarray, frequency: np.ndarray, df: float
) -> np.ndarray:
    """A large mean also gives leverage, so a row must be remote in the predictors alone too."""
    if (remote := _is_remote(leverage, df)).any():
        inverse = np.linalg.pinv((columns * frequency) @ columns.T, hermitian=True)
        remote &= _is_remote(np.einsum("jn,jn->n", inverse @ columns, columns), df)
    return remote


def _is_remote(leverage: np.ndarray, df: float) -> np.ndarray:
    distant = leverage * df > _FAR_DISTANCE**2 * (1 - leverage)
    return distant & (leverage > _FAR_LEVERAGE) & (leverage < EXACTLY_FITTED)


def lost_term(
    terms: EstimatedTerms, row: int, whole: Estimate, without: Estimate, drop: float
) -> str:
    """Advice, if without the row some term's z falls below BIC's bar, and by more than `drop`."""
    penalty = math.log(terms.setup.observations)

    def z(estimate: Estimate, contrasts: np.ndarray) -> float:
        """For one column with as much evidence, by BIC."""
        values = contrasts @ estimate.coef
        wald = values @ np.linalg.solve(contrasts @ estimate.cov @ contrasts.T, values)
        return math.sqrt(max(wald - (len(values) - 1) * penalty, 0))

    for label, own, _, _, testable in terms.blocks:
        if testable and (with_row := z(whole, terms.contrasts[own])) ** 2 > penalty:
            left = z(without, terms.contrasts[own])
            if left**2 < penalty and with_row - left > drop:
                return (
                    f"The evidence for {label!r} rests on "
                    f"{named_rows(terms.setup, np.array([row]))} alone: its z is {with_row:,.1f} "
                    f"with that row, and {left:.1f} without. Check the row for errors, and "
                    "compare a fit without it."
                )
    return ""
