"""Predictors chosen by BIC, in stepwise search (Kinney 2007, section 3.2.4)."""

import math

import numpy as np


def most_columns(rows: int) -> int:
    """The predictors' columns that leave enough residual freedom to draw from."""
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
