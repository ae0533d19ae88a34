"""A normalising constant from draws, by optimal bridge sampling (Meng and Wong 1996)."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from bayesglm._core.sampling.diagnostics import diagnose
from bayesglm._errors import DataError

_TAILS = 8


def log_normalising_constant(
    draws: np.ndarray,
    log_density: Callable[[np.ndarray], np.ndarray],
    bit_generator: np.random.BitGenerator,
    at_draws: Callable[[slice], np.ndarray] | None = None,
) -> tuple[float, float]:
    """The log of the density's integral, and its standard error, from (chain, draw, k) draws.

    Each chain's first half shapes a t distribution, and its second half is bridged to it.
    The density may be an unbiased estimate from latent variables that it draws. Then `at_draws`
    gives it, by chain and draw, for a slice of the draws with their own latent values.
    """
    chains, length, k = draws.shape
    if k == 0:
        return float(log_density(np.zeros((1, 0)))[0]), 0
    if chains * length < 4 * k + 16:
        raise DataError(f"The evidence for a model of {k:,} parameters needs more `draws`.")
    shaping, kept = draws[:, : length // 2].reshape(-1, k), draws[:, length // 2 :].reshape(-1, k)
    centre, factor = shaping.mean(axis=0), np.linalg.cholesky(np.atleast_2d(np.cov(shaping.T)))
    rng = np.random.Generator(bit_generator)
    spread = np.sqrt(_TAILS / rng.chisquare(_TAILS, (len(kept), 1)))
    proposed = centre + spread * rng.standard_normal(kept.shape) @ factor.T
    constant = math.lgamma((_TAILS + k) / 2) - math.lgamma(_TAILS / 2)
    constant -= k / 2 * math.log(_TAILS * math.pi) + np.log(factor.diagonal()).sum()

    def log_ratio(points: np.ndarray, density: np.ndarray) -> np.ndarray:
        squares = (np.linalg.solve(factor, (points - centre).T) ** 2).sum(axis=0)
        ratio = density - constant + (_TAILS + k) / 2 * np.log1p(squares / _TAILS)
        return np.where(np.isnan(ratio), -np.inf, ratio)

    density = at_draws(slice(length // 2, None)).ravel() if at_draws else log_density(kept)
    at_kept, at_proposed = log_ratio(kept, density), log_ratio(proposed, log_density(proposed))
    estimate = float(np.median(at_kept))
    for _ in range(100):
        above, beneath = special.expit(at_proposed - estimate), special.expit(estimate - at_kept)
        change = math.log(above.mean() / beneath.mean())
        estimate += change
        if abs(change) < 1e-8:
            break
    chained = diagnose(beneath.reshape(chains, -1, 1)).mcse[0] / beneath.mean()
    return estimate, math.hypot(above.std() / above.mean() / math.sqrt(len(above)), chained)
