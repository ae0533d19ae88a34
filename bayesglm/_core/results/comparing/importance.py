"""Leaving an observation out by Pareto-smoothed importance sampling.

The method is that of Vehtari, Gelman and Gabry (2017). ArviZ does the smoothing.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from bayesglm._core.results.comparing.observations import DrawGrid, log_mean_exp
from bayesglm._core.sampling.diagnostics import diagnose

# With fewer draws there is no tail to fit.
_FEWEST_DRAWS = 25
# If no draw has this many times the mean weight, smoothing changes nothing that matters.
_EVEN = 3
_FINITE_VARIANCE = 0.5


class Reweighted(NamedTuple):
    """By case. To first order, the error of `elpd` is the mean of its `influence` over draws."""

    elpd: np.ndarray
    pareto_k: np.ndarray
    influence: np.ndarray


def highest_k(draws: int) -> float:
    """Past this, so many draws cannot be trusted (Vehtari et al. 2024)."""
    return min(1 - 1 / np.log10(max(draws, _FEWEST_DRAWS)), 0.7)


def reweigh(log_likelihood: np.ndarray, grid: DrawGrid, smooth_all: bool = True) -> Reweighted:
    """From values shaped (case, draw). Nearly even weights are smoothed only if `smooth_all`."""
    log_likelihood = np.maximum(log_likelihood, -1e300)
    least = log_likelihood.min(axis=1)
    weights = np.exp(least[:, None] - log_likelihood)
    mean = weights.mean(axis=1)
    weights /= mean[:, None]
    elpd, influence, even = least - np.log(mean), 1 - weights, mean > 1 / _EVEN
    pareto_k = np.full(len(elpd), np.inf)
    chosen = np.flatnonzero((~even | smooth_all) & (grid.size >= _FEWEST_DRAWS))
    for case, efficiency in zip(chosen, _efficiency(log_likelihood[chosen], grid), strict=True):
        if smoothed := _smoothed(log_likelihood[case], efficiency):
            log_weights, pareto_k[case] = smoothed
            terms = log_weights + log_likelihood[case]
            elpd[case] = log_mean_exp(terms)
            influence[case] = np.exp(terms - elpd[case]) - np.exp(log_weights)
    if (rest := even & np.isinf(pareto_k)).any():
        pareto_k[rest] = _rough_k(weights[rest])
    # A rare model can give even weights a tail that is heavy in shape and of no size.
    pareto_k[even] = np.minimum(pareto_k[even], _FINITE_VARIANCE)
    return Reweighted(elpd, pareto_k, influence)


def _efficiency(log_likelihood: np.ndarray, grid: DrawGrid) -> np.ndarray:
    """The effective share of the draws, for the mean of each likelihood."""
    if not len(log_likelihood):
        return np.zeros(0)
    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=1, keepdims=True))
    series = likelihood.T.reshape(grid.chains, grid.draws, -1)
    return (diagnose(series).ess / grid.size).clip(1e-3, 1)


def _smoothed(log_likelihood: np.ndarray, efficiency: float) -> tuple[np.ndarray, float] | None:
    """Log weights whose mean is one, and k. None if the tail is tied, or is one draw alone."""
    from arviz_stats.base import array_stats

    try:
        with np.errstate(all="ignore"):
            log_weights, k = array_stats.psislw(_sign() * log_likelihood, r_eff=efficiency)
    except ValueError:
        return None
    if not np.isfinite(k) or np.isnan(log_weights).any():
        return None
    return log_weights + np.log(len(log_weights)), float(k)


@cache
def _sign() -> float:
    """The library does not say whether it takes log ratios or their negatives, so it is asked."""
    from arviz_stats.base import array_stats

    log_weights, _ = array_stats.psislw(np.linspace(0, 1, 100))
    return np.sign(log_weights[0] - log_weights[-1])


def _rough_k(weights: np.ndarray) -> np.ndarray:
    """By probability-weighted moments (Hosking and Wallis 1987), and 0 if there is no tail."""
    size = max(int(min(weights.shape[1] / 5, 3 * weights.shape[1] ** 0.5)), 2)
    tail = np.sort(np.partition(weights, -size - 1, axis=1)[:, -size - 1 :], axis=1)
    excess = tail[:, 1:] - tail[:, :1]
    mean, spread = excess.mean(axis=1), excess @ np.linspace(-1, 1, size) / size
    return np.where(spread > 1e-12, 2 - mean / np.maximum(spread, 1e-12), 0)
