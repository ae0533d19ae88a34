"""Expected counts under draws of the coefficients, and the true counts that were not seen."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse, special

from bayesglm._methods.loglinear.design.preparation import Setup
from bayesglm._methods.loglinear.design.table import CENSORED, UNSEEN

_BLOCK = 2**21
_MOST_VALUES = 2 * 10**7
_FEWEST_DRAWS = 1_000


def cell_means(setup: Setup, coefs: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """A row for each row of coefficients. The clip keeps sums and squares finite."""
    eta = coefs @ setup.design[:, cells] + setup.counts.level
    return np.exp(eta.clip(-300, 300, out=eta), out=eta) * setup.possible[cells]


def thinned(coefs: np.ndarray, width: int) -> np.ndarray:
    """As many of the (chain, draw, column) draws as suit making `width` numbers from each."""
    chains, draws, _ = coefs.shape
    step = -(-chains * draws // max(_FEWEST_DRAWS, _MOST_VALUES // max(width, 1)))
    return coefs[:, :: min(step, max(draws // 4, 1))]


def sums(setup: Setup, coefs: np.ndarray, weights: sparse.csr_array) -> np.ndarray:
    """For each row of coefficients, the cells' means summed by each row of `weights`."""
    cells = np.unique(weights.indices)
    weights, blocks = (
        weights[:, cells],
        np.array_split(coefs, 1 + len(coefs) * len(cells) // _BLOCK),
    )
    return np.vstack([cell_means(setup, block, cells) @ weights.T for block in blocks])


def sums_by_block(
    setup: Setup, coefs: np.ndarray, weights: sparse.csr_array
) -> Iterator[tuple[slice, np.ndarray]]:
    step = max(1, _BLOCK // len(coefs))
    for first in range(0, weights.shape[0], step):
        part = slice(first, first + step)
        yield part, sums(setup, coefs, weights[part])


def poisson(rng: np.random.Generator, means: np.ndarray) -> np.ndarray:
    """Past the generator's range, a count is its mean to eight digits."""
    return np.where(means < 1e17, rng.poisson(np.minimum(means, 1e17)), means)


def true_counts(setup: Setup, coefs: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
    """The latent cells' counts, given each row of coefficients. Without `rng`, their means."""
    table, pools = setup.table, setup.table.pools
    status, means = table.status[table.latent], cell_means(setup, coefs, table.latent)
    counts = np.tile(table.count[table.latent], (len(coefs), 1))
    unseen, censored = status == UNSEEN, status == CENSORED
    counts[:, unseen] = means[:, unseen] if rng is None else poisson(rng, means[:, unseen])
    capped = means[:, censored], counts[:, censored]
    counts[:, censored] = _capped_mean(*capped) if rng is None else capped_poisson(rng, *capped)
    for pool in np.flatnonzero(pools.count).tolist():
        members, people = np.searchsorted(table.latent, pools.members(pool)), pools.count[pool]
        shares = means[:, members] / means[:, members].sum(axis=1, keepdims=True)
        counts[:, members] += (
            people * shares if rng is None else rng.multinomial(int(people), shares)
        )
    return counts


def _capped_mean(mean: np.ndarray, cap: np.ndarray) -> np.ndarray:
    whole, less = special.pdtr(cap, mean), special.pdtr(np.maximum(cap - 1, 0), mean) * (cap > 0)
    return np.where(whole > 1e-280, mean * less / np.maximum(whole, 1e-280), cap)


def capped_poisson(rng: np.random.Generator, mean: np.ndarray, cap: np.ndarray) -> np.ndarray:
    """Poisson counts given that they are at most `cap`, by rejection.

    Where the cap is far below the mean, the proposal falls from it by a geometric amount.
    """
    result, shape = np.zeros(mean.size), mean.shape
    mean, cap = mean.ravel(), cap.ravel()
    waiting = np.flatnonzero(cap > 0)
    while len(waiting):
        m, c = mean[waiting], cap[waiting]
        far = m > c + 0.5 * np.sqrt(c)
        fall = np.floor(rng.exponential(size=len(m)) / np.log(np.where(far, m / c, 2)))
        drawn = np.where(far, c - fall, poisson(rng, np.where(far, 0, m)))
        log_ratio = special.gammaln(c + 1) - special.gammaln(drawn.clip(0) + 1) - fall * np.log(c)
        kept = (drawn >= 0) & (drawn <= c) & (~far | (-rng.exponential(size=len(m)) < log_ratio))
        result[waiting[kept]], waiting = drawn[kept], waiting[~kept]
    return result.reshape(shape)
