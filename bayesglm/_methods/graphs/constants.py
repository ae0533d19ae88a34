"""The normalising constants of the priors on a Gaussian graph's precision matrix.

They are expressed as I(G), the G-Wishart's integral at identity scale. The volume of the
correlation matrices with graph G is I(G) at 2 degrees of freedom, over a factor for each vertex.
"""

import itertools
import math
from functools import lru_cache

import numpy as np
from scipy import special

Estimate = tuple[float, float]
_PARTICLES = 4_000
_FEWEST_BATCHES, _MOST_BATCHES = 4, 10
_TARGET_ERROR = 0.01


def log_vertex_factor(degree: np.ndarray) -> np.ndarray:
    return (1 + degree / 2) * math.log(2) + special.gammaln(1 + degree / 2)


def eliminate(joined: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The graph and a chordal cover, in an order that removes first what adds the fewest edges."""
    filled, left, order = joined.astype(float), list(range(len(joined))), []
    while left:
        rest = filled[np.ix_(left, left)]
        degree = rest.sum(axis=0)
        best = int(np.argmin(degree * (degree - 1) - ((rest @ rest) * rest).sum(axis=0)))
        near = np.array(left)[rest[best] > 0]
        filled[np.ix_(near, near)] = 1 - np.eye(len(near))
        order.append(left.pop(best))
    return joined[np.ix_(order, order)], filled[np.ix_(order, order)] > 0


def is_chordal(joined: np.ndarray) -> bool:
    return np.array_equal(*eliminate(joined))


def log_constant(joined: np.ndarray, df: float, a: float = 1) -> Estimate:
    """log I(G) and its standard error. An `a` other than 1 goes with 2 degrees of freedom."""
    # This is numerical integration, so its points are the same in every call.
    rng = np.random.default_rng(0)
    joined, filled = eliminate(joined)
    if a != 1:
        volume, error = _log_beta_volume(joined, a, rng)
        return volume + log_vertex_factor(joined.sum(axis=0)).sum(), error
    later = np.triu(joined).sum(axis=1)
    closed = (df + later) / 2 * math.log(2) + special.gammaln((df + later) / 2)
    total = float((closed + later / 2 * math.log(2 * math.pi)).sum())
    if np.array_equal(joined, filled):
        return total, 0
    mean, error = _log_mean(_completion_weights(joined, filled, df, rng))
    return total + mean, error


def _log_mean(log_weights: np.ndarray) -> Estimate:
    weights = np.exp(log_weights - log_weights.max())
    error = weights.std(ddof=1) / weights.mean() / math.sqrt(len(weights))
    return float(log_weights.max() + math.log(weights.mean())), float(error)


def _completion_weights(
    joined: np.ndarray, filled: np.ndarray, df: float, rng: np.random.Generator
) -> np.ndarray:
    """The method of Atay-Kayis and Massam (2005), which draws a Cholesky factor's free entries."""
    q = len(joined)
    count = min(40_000, 2 * 10**7 // q**2)
    products, log_weights = np.zeros((q, q, count)), np.zeros(count)
    with np.errstate(over="ignore", invalid="ignore"):
        for i in range(q):
            later = i + np.flatnonzero(filled[i, i:])
            free = joined[i, later]
            row = -products[i, later] / np.sqrt(rng.chisquare(df + free.sum(), count))
            row[free] = rng.standard_normal((free.sum(), count))
            log_weights -= (row[~free] ** 2).sum(axis=0) / 2
            for j, entry in zip(later, row, strict=True):
                fill = (later > j) & ~joined[j, later]
                products[j, later[fill]] += entry * row[fill]
    return np.nan_to_num(log_weights, nan=-1e300, neginf=-1e300)


def _log_beta_volume(joined: np.ndarray, a: float, rng: np.random.Generator) -> Estimate:
    """The integral of ∏(1 − ρ²)^(a − 1) over the correlation matrices with this graph."""
    grid = np.linspace(-1, 1, 2_001) * min(18, 7 / math.sqrt(a) + 5 / a)
    tail = special.betainc(a, a, special.expit(-2 * np.abs(grid)))
    cdf = np.where(grid < 0, tail, 1 - tail)
    batches = [_log_chance_possible(joined, grid, cdf, rng) for _ in range(_FEWEST_BATCHES)]
    while len(batches) < _MOST_BATCHES and _log_mean(np.array(batches))[1] > _TARGET_ERROR:
        batches.append(_log_chance_possible(joined, grid, cdf, rng))
    chance, error = _log_mean(np.array(batches))
    return chance + joined.sum() / 2 * special.betaln(0.5, a), error


def _log_chance_possible(
    joined: np.ndarray, grid: np.ndarray, cdf: np.ndarray, rng: np.random.Generator
) -> float:
    """The chance that independent correlations, with this distribution of atanh ρ, fit together.

    Particles build a Cholesky factor entry by entry. Each ρ is drawn within the interval that the
    earlier ones leave, and the particles are resampled by that interval's probability.
    """
    q, total = len(joined), 0.0
    factor = np.repeat(np.eye(q)[..., None], _PARTICLES, axis=2)
    for i, j in itertools.combinations(range(q), 2):
        # The diagonal holds what is left of each row's unit length.
        centre = (factor[i, :i] * factor[j, :i]).sum(axis=0)
        if not (joined[i, j] or centre.any()):
            continue
        reach = np.maximum(factor[i, i] * factor[j, j], 1e-300)
        weights, correlation = 1.0 * (np.abs(centre) < reach), np.zeros(_PARTICLES)
        if joined[i, j]:
            with np.errstate(divide="ignore"):
                ends = np.arctanh(np.clip([centre - reach, centre + reach], -1, 1))
            low, high = np.interp(ends, grid, cdf, 0, 1)
            weights = high - low
            correlation = np.tanh(np.interp(low + weights * rng.random(_PARTICLES), cdf, grid))
        if not weights.any():
            return -math.inf
        share = np.clip(correlation - centre, -reach, reach) / reach
        factor[j, i] = share * factor[j, j]
        factor[j, j] *= np.sqrt(1 - share**2)
        total += math.log(weights.mean())
        places = (np.arange(_PARTICLES) + rng.random()) * weights.mean()
        factor = factor[..., weights.cumsum().searchsorted(places).clip(max=_PARTICLES - 1)]
    return total


@lru_cache(maxsize=16)
def tabulate(q: int, df: float, a: float) -> tuple[np.ndarray, float]:
    """log I(G) of all graphs on q vertices as `TabulatedRatios` reads it, and the largest error."""
    first, second = np.tril_indices(q, -1)
    bit = np.zeros((q, q), int)
    bit[first, second] = bit[second, first] = 1 << np.arange(len(first))
    orders = np.array(list(itertools.permutations(range(q))))
    relabelled = bit[orders[:, first], orders[:, second]]
    table, largest = np.full(2 ** len(first), np.nan), 0.0
    for place in range(len(table)):
        if math.isnan(table[place]):
            joined = (bit & place) > 0
            value, error = log_constant(joined, df, a)
            table[relabelled @ joined[first, second]], largest = value, max(largest, error)
    return table, largest
