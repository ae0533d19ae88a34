"""Choosing predictors, by score tests or by stepwise BIC (Kinney 2007, section 3.2.4)."""

import math
from typing import NamedTuple

import numpy as np

# A group with fewer rows than this beyond its parameters borrows from the wider group.
SPARE_ROWS = 20
# What the logit's prior knows of a standardised slope. It keeps a test finite under separation.
_PRIOR_INFORMATION = 0.16


class Residuals(NamedTuple):
    """A fit's design, and by row the first two derivatives of its log-likelihood."""

    design: np.ndarray
    slopes: np.ndarray
    curvatures: np.ndarray
    rows: np.ndarray | slice = slice(None)  # Those of the sample that this fit covers.


def score_statistics(fits: list[Residuals], blocks: list[np.ndarray]) -> np.ndarray:
    """Rao's statistic for adding each block of columns, summed over a model's parts."""
    found, added = np.zeros(len(blocks)), np.hstack(blocks)
    edges = np.cumsum([0, *(block.shape[1] for block in blocks)])
    for design, slopes, curvatures, rows in fits:
        weighted = design.T * curvatures
        left = added[rows] - design @ np.linalg.lstsq(weighted @ design, weighted @ added[rows])[0]
        for at in range(len(blocks)):
            own = left[:, edges[at] : edges[at + 1]]
            information = (own.T * curvatures) @ own + _PRIOR_INFORMATION * np.eye(own.shape[1])
            found[at] += (slopes @ own) @ np.linalg.solve(information, slopes @ own)
    return found


def most_columns(rows: int) -> int:
    """How many columns of predictors leave enough residual degrees of freedom to draw from."""
    return max(rows // 2, rows - 10) - 1


def by_bic(x: np.ndarray, y: np.ndarray, used: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """Those of the `used` columns that a linear model of y's columns keeps, in whole terms.

    For the indicators of categories, that is the BIC of linear discriminant analysis.
    """
    both = np.column_stack([x[:, used], y])
    both -= both.mean(axis=0)
    products, rows = both.T @ both, len(x)
    scale = np.sqrt(products.diagonal()) + 1e-300
    products = products / scale / scale[:, None] + 1e-10 * np.eye(len(scale))
    responses, terms = np.arange(len(used), len(scale)), owners[used]

    def bic(chosen: frozenset[int]) -> float:
        inside = np.flatnonzero(np.isin(terms, list(chosen)))
        if len(inside) > most_columns(rows):
            return math.inf
        order = np.r_[inside, responses]
        left = np.linalg.cholesky(products[np.ix_(order, order)]).diagonal()[len(inside) :]
        return 2 * rows * np.log(left).sum() + len(inside) * len(responses) * math.log(rows)

    chosen: frozenset[int] = frozenset()
    best = bic(chosen)
    while len(terms):
        score, term = min((bic(chosen ^ {term}), term) for term in set(terms.tolist()))
        if not score < best:
            break
        chosen, best = chosen ^ {term}, score
    return used[np.isin(terms, list(chosen))]
