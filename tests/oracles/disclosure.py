"""Posteriors of rounded tables by listing every table, with no code from the package."""

import itertools

import numpy as np
import pandas as pd
from scipy import special

FACTORS = "abcd"


def formula(shape):
    return "count ~ " + " + ".join(FACTORS[: len(shape)])


def margins(shape, *kept):
    """A row of labels, and a row of cells, for each figure of these margins."""
    grid, labels = np.indices(shape).reshape(len(shape), -1).T, []
    for own in kept:
        choices = [range(n) if at in own else ["Total"] for at, n in enumerate(shape)]
        labels += itertools.product(*choices)
    cells = [
        [all(v in ("Total", c) for v, c in zip(row, cell, strict=True)) for cell in grid]
        for row in labels
    ]
    return pd.DataFrame(labels, columns=list(FACTORS[: len(shape)])), np.array(cells, int)


def likelihood(sums, count, base, rounding):
    if rounding == "nearest":
        return 1.0 * (np.floor(sums / base + 0.5) * base == count)
    up = sums % base / base
    return (1 - up) * (sums // base * base == count) + up * (sums // base * base + base == count)


def all_tables(cells, count, base, rounding="random", zeros=()):
    """Every table that could give the figures, and its likelihood. They grow a cell at a time."""
    base, tables = np.broadcast_to(base, len(count)), np.zeros((1, 0), np.int16)
    for cell in range(cells.shape[1]):
        most = 0 if cell in zeros else (count + base - 1)[cells[:, cell] > 0].min()
        new = np.tile(np.arange(most + 1, dtype=np.int16), len(tables))
        tables = np.column_stack([tables.repeat(most + 1, axis=0), new])
        sums, closed = (
            tables @ cells[:, : cell + 1].T.astype(np.int16),
            ~cells[:, cell + 1 :].any(axis=1),
        )
        tables = tables[((sums < count + base) & ((sums > count - base) | ~closed)).all(axis=1)]
    weights = likelihood(tables @ cells.T, count, base, rounding).prod(axis=1)
    return tables[weights > 0].astype(int), weights[weights > 0]


def parent_prior(tables, cells, alpha, rng, draws=400_000):
    """Each table's multinomial probability, averaged over Gill's equation 5.10 by Monte Carlo."""
    shares = rng.dirichlet(np.ones(tables.shape[1]), draws)
    weights = special.softmax(np.log(shares @ cells.T) @ alpha)
    chosen = np.searchsorted(weights.cumsum(), (np.arange(draws // 10) + 0.5) / (draws // 10))
    logs, ways = np.log(shares[chosen]).T, special.gammaln(tables.sum(axis=1) + 1)
    ways -= special.gammaln(tables + 1).sum(axis=1)
    parts = np.array_split(np.arange(len(tables)), len(tables) // 100 + 1)
    return np.concatenate([np.exp(ways[at, None] + tables[at] @ logs).mean(axis=1) for at in parts])
