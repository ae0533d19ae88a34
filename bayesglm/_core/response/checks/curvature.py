"""The check for curvature that the model misses."""

import numpy as np
from scipy import special

from bayesglm._core.response.checks.fitted import LEVEL, Fitted
from bayesglm._core.results.assessment import Check

# In residual standard deviations, or on the scale of the link.
LEAST_DEPARTURE = 0.1
_MOST_COVARIATES = 12
STEPS = (0.125, 0.25, 0.5, 0.75, 1, 1.5, 2, 3)


def check_curvature(fit: Fitted, inflation: float) -> Check | None:
    """Score tests for adding the square and cube of each covariate, and of the fitted values.

    Variances are `inflation` times the model's. The statistic is the largest test's z.
    """
    if fit.df < 4:
        return None
    labels, numeric, _ = fit.covariates
    weight = fit.frequency * fit.information
    score = fit.frequency * fit.pearson * np.sqrt(fit.information)
    chosen = most_curved(numeric, score)
    values = np.vstack([numeric[chosen], fit.fixed_part])
    square = values * values
    added = np.array([square, square * values])
    before = np.square(added) @ weight
    added -= (added @ (fit.columns * weight).T @ fit.inverse_information) @ fit.columns
    free = np.zeros((2, len(values)), bool)
    for power, own in enumerate(added):
        if power:
            own -= ((own * added[0]) @ weight)[:, None] * added[0]
        left = np.square(own) @ weight
        free[power] = left > 1e-7 * before[power] + 1e-200
        own /= np.sqrt(np.where(free[power], left, np.inf))[:, None]
    counts, steps = free.sum(axis=0), added @ score
    if not counts.any():
        return None
    gains = (steps**2).sum(axis=0)
    pvalues = _pvalues(fit, gains, counts, inflation)
    best, level = (
        int(pvalues.argmin()),
        LEVEL / (counts.astype(bool).sum() + len(labels) - len(chosen)),
    )
    pvalue, advice = pvalues[best], ""
    if pvalue < level:
        # With remote rows a score has heavy tails, so the likelihood must agree.
        gain = _likelihood_gain(fit, steps[:, best] @ added[:, best])
        pvalue = _pvalues(fit, np.array([gain]), counts[[best]], inflation)[0]
        rows = fit.frequency.sum()
        unit = rows if fit.family.link.is_identity else min(rows, weight.sum())
        if pvalue < level and gain > unit * LEAST_DEPARTURE**2:
            # The fitted values are blamed only if no covariate explains nearly as much.
            own = int(gains[:-1].argmax()) if len(chosen) else best
            best = own if gains[own] > 0.8 * gains[best] else best
            advice = curvature_advice(labels[chosen[best]] if best < len(chosen) else None)
    return Check("curvature", float(-special.ndtri(max(pvalue, 1e-300) / 2)), advice)


def most_curved(numeric: np.ndarray, score: np.ndarray) -> np.ndarray:
    """Of many covariates, those whose powers best follow the scores, ignoring the other columns."""
    if len(numeric) <= _MOST_COVARIATES:
        return np.arange(len(numeric))
    square, scores = numeric * numeric, np.atleast_2d(score).T
    centred = scores - scores.mean(axis=0)
    fourth = np.einsum("jn,jn->j", square, square) / len(scores)
    second, third = (np.square(own @ centred).sum(axis=1) for own in (square, square * numeric))
    strength = second / (np.abs(fourth - 1) + 0.01) + third / (fourth**2 + 0.01)
    return np.argsort(-strength)[:_MOST_COVARIATES]


def _pvalues(fit: Fitted, gains: np.ndarray, counts: np.ndarray, inflation: float) -> np.ndarray:
    """F tests, against the variance that would be left."""
    least, some = float(not fit.family.has_scale), np.maximum(counts, 1)
    scale = np.maximum((inflation * fit.df - gains) / (fit.df - some), least + 1e-12)
    df = fit.df - some if fit.family.has_scale or inflation > 1 else 1e9
    return np.where(counts > 0, special.fdtrc(some, df, gains / some / scale), 1)


def _likelihood_gain(fit: Fitted, direction: np.ndarray) -> float:
    """The most that the deviance falls, at some multiples of this change in η."""
    rows = fit.rows
    moved = (rows._replace(eta=rows.eta + step * direction) for step in (0, *STEPS))
    now, *others = (float(fit.frequency @ fit.family.deviances(own)) for own in moved)
    return max(now - min(others), 0)


def curvature_advice(label: str | None) -> str:
    if label is None:
        return (
            "The model misses curvature: its residuals bend with its fitted values. Add "
            "interactions or polynomials, or transform the response."
        )
    return (
        f"The model misses curvature in {label!r}, so that other terms may stand in for it. Use a "
        "more flexible term, as poly(x, 3), ns(x, 4) or log(x) are for x."
    )
