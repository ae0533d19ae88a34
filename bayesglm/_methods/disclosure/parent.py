"""The parent-area prior, as imaginary counts in some sums of cells (Gill 2007, section 5.5)."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesglm import priors
from bayesglm._core.formula.sources import Sources
from bayesglm._errors import DataError, rows_text
from bayesglm._methods.disclosure.figures import Figures


class ParentPrior(NamedTuple):
    """The cell probabilities π have a density proportional to the product of (`matrix`·π)^α."""

    matrix: sparse.csr_array
    alpha: np.ndarray


def read_parent(prior: priors.parent_area, figures: Figures) -> ParentPrior:
    sources = Sources(prior.published, {}, "parent_area")
    if sources.frame is None or not len(sources.frame):
        raise DataError(
            "parent_area needs a data frame, with a row for each of the area's figures."
        )
    counts, (matrix, named) = figures.layout.counts(sources), figures.layout.sums(sources)
    matrix = matrix[:, np.flatnonzero(figures.live)]
    sizes, count = np.diff(matrix.indptr), counts.to_numpy()
    whole = (sizes == matrix.shape[1]) & ~np.isnan(count)
    usable = (sizes > 0) & ~whole & ~np.isnan(count)
    margins = []
    for pattern in np.unique(named[usable], axis=0):
        rows = np.flatnonzero(usable & (named == pattern).all(axis=1))
        # A figure that is a sum of others in its margin adds nothing.
        rows = rows[[not _is_union(matrix, row, rows[sizes[rows] < sizes[row]]) for row in rows]]
        cover, where = matrix[rows].sum(axis=0), rows_text(counts.index[rows])
        own, people = matrix[rows], count[rows]
        if cover.max() > 1:
            raise DataError(f"parent_area: the figures of one margin overlap, in {where}.")
        if not cover.all():
            if not whole.any():
                raise DataError(
                    f"parent_area: {where} leave out some cells. Add those, or a total."
                )
            own = sparse.vstack([own, sparse.csr_array(1 - cover[None])], "csr")
            people = np.r_[people, max(count[whole][0] - people.sum(), 0)]
        margins += [(own, people / people.sum())] if people.any() else []
    margins = [m for m in margins if not any(_refines(other[0], m[0]) for other in margins)]
    if not margins:
        raise DataError("parent_area has no margin with people in it. A total alone says nothing.")
    alpha = prior.strength / len(margins) * np.concatenate([shares for _, shares in margins])
    matrix = sparse.vstack([own for own, _ in margins], "csr")
    return ParentPrior(matrix[np.flatnonzero(alpha)], alpha[alpha > 0])


def _is_union(matrix: sparse.csr_array, row: np.integer, smaller: np.ndarray) -> bool:
    if not len(smaller):
        return False
    parts, cells = matrix[smaller], matrix[[row]].toarray()[0]
    inside = parts @ cells == np.diff(parts.indptr)
    return bool(((inside @ parts > 0) == cells).all())


def _refines(finer: sparse.csr_array, coarser: sparse.csr_array) -> bool:
    """Whether each figure of one margin lies within one of a margin that has fewer."""
    return finer.shape[0] > coarser.shape[0] and (finer @ coarser.T).nnz == finer.shape[0]
