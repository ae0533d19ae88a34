"""Expected counts under draws of the coefficients, and the true counts that were not seen."""

import numpy as np
from scipy import sparse, special

from bayesglm._methods.loglinear.design.preparation import TableModels
from bayesglm._methods.loglinear.design.table import CENSORED, UNSEEN

BLOCK = 2**21


def cell_means(setup: TableModels, coefs: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """A row for each row of coefficients. The clip keeps sums and squares finite."""
    eta = coefs @ setup.design[:, cells] + setup.counts.level
    return np.exp(eta.clip(-300, 300, out=eta), out=eta) * setup.table.possible[cells]


def systematic_sample(rows: np.ndarray, weights: np.ndarray, most: int) -> tuple[np.ndarray, ...]:
    """At most `most` of the rows, with new weights, to stand for them all."""
    if len(rows) <= most:
        return rows, weights
    points = (np.arange(most) + 0.5) / most
    chosen, counts = np.unique(np.searchsorted(weights.cumsum()[:-1], points), return_counts=True)
    return rows[chosen], counts / most


def blocks(coefs: np.ndarray, width: int) -> list[np.ndarray]:
    """The rows in parts that are small enough to make `width` numbers from each."""
    return np.array_split(coefs, 1 + len(coefs) * width // BLOCK)


def sums(setup: TableModels, coefs: np.ndarray, weights: sparse.csr_array) -> np.ndarray:
    """For each row of coefficients, the cells' means summed by each row of `weights`."""
    cells = np.unique(weights.indices)
    weights = weights[:, cells]
    return np.vstack([cell_means(setup, b, cells) @ weights.T for b in blocks(coefs, len(cells))])


def poisson(rng: np.random.Generator, means: np.ndarray) -> np.ndarray:
    """A mean too large for numpy to draw from stands for its count, to eight digits."""
    return np.where(means < 1e17, rng.poisson(np.minimum(means, 1e17)), means)


def true_counts(
    setup: TableModels, coefs: np.ndarray, rng: np.random.Generator | None
) -> np.ndarray:
    """The latent cells' counts, given each row of coefficients. Without `rng`, their means."""
    table, pools = setup.table, setup.table.pools
    status, means = table.status[table.latent], cell_means(setup, coefs, table.latent)
    counts = np.tile(table.count[table.latent], (len(coefs), 1))
    unseen, censored = status == UNSEEN, status == CENSORED
    counts[:, unseen] = means[:, unseen] if rng is None else poisson(rng, means[:, unseen])
    capped = means[:, censored], counts[:, censored]
    counts[:, censored] = _capped_mean(*capped) if rng is None else capped_poisson(rng, *capped)
    for pool in np.flatnonzero(pools.count).tolist():
        cells = pools.cells.indices[pools.cells.indptr[pool] : pools.cells.indptr[pool + 1]]
        members, people = np.searchsorted(table.latent, cells), pools.count[pool]
        shares = means[:, members] / means[:, members].sum(axis=1, keepdims=True)
        imputed = people * shares if rng is None else rng.multinomial(int(people), shares)
        counts[:, members] += imputed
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
