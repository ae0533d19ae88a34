"""A classification or regression tree of weighted rows, grown by scikit-learn."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

LEAST_LEAF = 5
_COMPONENTS = 3
_MOST_PRODUCTS, _ROWS_FOR_A_PRODUCT, _ROWS_FOR_A_SLOPE = 20, 25, 3
_RIDGE = 1e-6
# Trees compare in single precision.
_LARGEST = 1e30


@dataclass(frozen=True)
class Splitters:
    """What a tree may split on: the predictors, and linear predictions from them all.

    Splits on single predictors would follow a sum of several by a coarse staircase, and so flatten
    its slopes. The predictions hold the products of predictors that stand out.
    A factor's levels are put in the order of their mean responses.
    """

    plain: np.ndarray  # The columns that are used as they are.
    # By a factor's column, its levels' scores. The last row is for a level that was not seen.
    scores: dict[int, np.ndarray]
    centre: np.ndarray
    pairs: np.ndarray  # Two rows, with the columns of each product.
    coef: np.ndarray

    @classmethod
    def fit(
        cls, x: np.ndarray, used: np.ndarray, factors: np.ndarray, targets: Any, weights: np.ndarray
    ) -> Self:
        """`targets` is a matrix, which may be sparse. `factors` are columns of levels' numbers."""
        weighted = sparse.diags_array(weights) @ sparse.csr_array(targets)
        overall, scores = weighted.sum(axis=0) / weights.sum(), {}
        for column in np.intersect1d(used, factors).tolist():
            levels = x[:, column].astype(int)
            totals = np.bincount(levels, weights, levels.max() + 2)[:, None]
            sums = (indicators(levels, len(totals)).T @ weighted).toarray()
            # One row at the overall mean keeps a rare level from standing out by chance.
            means = (sums - totals * overall) / (totals + 1)
            scores[column] = means @ _leading(means * np.sqrt(totals))
        plain = np.setdiff1d(used, factors)
        z = _columns(x, plain, scores)
        z -= (centre := weights @ z / weights.sum())
        if _ROWS_FOR_A_SLOPE * z.shape[1] > len(z):  # A prediction would echo each row's value.
            return cls(plain, scores, centre, np.zeros((2, 0), int), np.zeros((z.shape[1], 0)))
        coef, axes = _regression(z, weighted, weights)
        pairs = _interactions(z, targets @ axes - z @ coef, weights)
        if pairs.size:
            coef = _regression(_with_products(z, pairs), weighted, weights)[0]
        return cls(plain, scores, centre, pairs, coef)

    def of(self, x: np.ndarray) -> np.ndarray:
        z = _with_products(_columns(x, self.plain, self.scores) - self.centre, self.pairs)
        return np.hstack([z, z @ self.coef]).clip(-_LARGEST, _LARGEST).astype(np.float32, order="C")


def indicators(codes: np.ndarray, count: int) -> Any:
    rows = np.arange(len(codes))
    return sparse.csr_array((np.ones(len(codes)), (rows, codes)), (len(codes), count))


def _columns(x: np.ndarray, plain: np.ndarray, scores: dict[int, np.ndarray]) -> np.ndarray:
    coded = (own[x[:, at].astype(int).clip(max=len(own) - 1)] for at, own in scores.items())
    return np.hstack([x[:, plain], *coded])


def _with_products(z: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    return np.hstack([z, z[:, pairs[0]] * z[:, pairs[1]]])


def _regression(z: np.ndarray, weighted: Any, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Slopes of the few combinations of the `weighted` targets that z predicts best; and those."""
    z = z - weights @ z / weights.sum()
    products, cross = (z.T * weights) @ z, (weighted.T @ z).T
    coef = np.linalg.solve(products + np.diag(_RIDGE * products.diagonal() + 1e-12), cross)
    axes = _leading(coef, cross)
    return coef @ axes, axes


def _interactions(z: np.ndarray, residuals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The pairs of columns whose products go with the residuals by more than chance."""
    pairs = np.array(np.triu_indices(z.shape[1]))
    statistics = np.zeros(pairs.shape[1])
    for own in (residuals - weights @ residuals / weights.sum()).T:
        sums, variances = (z.T * weights * own) @ z, (z.T**2 * weights * own**2) @ z**2
        statistics = np.maximum(statistics, (sums**2 / (variances + 1e-300))[*pairs])
    best = np.argsort(-statistics, kind="stable")[
        : min(_MOST_PRODUCTS, len(z) // _ROWS_FOR_A_PRODUCT)
    ]
    return pairs[:, best[statistics[best] > 2 * np.log(len(statistics) + 1)]]


def _leading(left: np.ndarray, right: np.ndarray | None = None) -> np.ndarray:
    """The first few eigenvectors of a symmetric cross-product."""
    roots, axes = np.linalg.eigh(left.T @ (left if right is None else right))
    return axes[:, roots >= min(1e-9 * roots[-1], roots[-1])][:, -_COMPONENTS:]


@dataclass(frozen=True)
class Partition:
    """A tree's nodes. Node i has the rows `rows[first[i]:last[i]]`, and 0 is the root."""

    splitters: Splitters
    tree: Any  # None if there is nothing to split on.
    rows: np.ndarray
    first: np.ndarray
    last: np.ndarray
    parents: np.ndarray

    @classmethod
    def grow(cls, splitters: Splitters, x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> Self:
        """`y` is a vector of classes, or a matrix of numbers."""
        from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

        if len(y) < 2 * LEAST_LEAF or not len(splitters.coef):
            root = np.zeros(1, int)
            return cls(splitters, None, np.arange(len(y)), root, root + len(y), root)
        kind = DecisionTreeClassifier if y.ndim == 1 else DecisionTreeRegressor
        z = splitters.of(x)
        fitted = kind(min_samples_leaf=LEAST_LEAF, random_state=0).fit(z, y, weights)
        leaves, tree = fitted.apply(z, check_input=False), fitted.tree_
        nodes = np.arange(tree.node_count)
        inner, parents = nodes[tree.children_right >= 0], np.zeros_like(nodes)
        parents[tree.children_left[inner]] = parents[tree.children_right[inner]] = inner
        # Nodes are numbered depth first, so a branch runs from its top to its rightmost leaf.
        ends = np.maximum(tree.children_right, nodes)
        while (ends[ends] != ends).any():
            ends = ends[ends]
        rows = np.argsort(leaves, kind="stable")
        first, last = np.searchsorted(leaves[rows], [nodes, ends + 1])
        return cls(splitters, fitted, rows, first, last, parents)

    def leaves(self, x: np.ndarray) -> np.ndarray:
        if self.tree is None or not len(x):
            return np.zeros(len(x), int)
        return self.tree.apply(self.splitters.of(x), check_input=False)
