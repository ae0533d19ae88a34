"""Which models leave an unseen cell without an upper bound."""

import numpy as np

from bayesglm._methods.loglinear.design.preparation import TableModels
from bayesglm._methods.loglinear.design.table import EXACT, UNSEEN

_TOLERANCE = 1e-6


class Recession:
    """The directions in which coefficients can move for ever without the likelihood falling.

    Those hold the occupied cells still and raise no other seen cell (Fienberg and Rinaldo 2012).
    By Farkas's lemma, one of them raises an unseen cell unless that cell's row of the design is a
    non-negative combination of the other seen cells' rows, given the occupied ones.
    """

    def __init__(self, setup: TableModels) -> None:
        table, self.layout, self.unseen = setup.table, setup.space.layout, setup.table.unseen
        occupied = (table.status == EXACT) & (table.count > 0)
        capped = ~occupied & table.possible & (table.status != UNSEEN)
        self.free = _null_space(setup.design[:, occupied].T)
        self.capped = setup.design[:, capped].T @ self.free
        self.rising = setup.design[:, self.unseen].T @ self.free

    def unbounded(self, model: np.ndarray, most: int | None = None) -> np.ndarray:
        """The unseen cells that this model lets grow without limit, up to `most` of them."""
        directions = _null_space(np.delete(self.free, self.layout.columns_of(model), axis=0))
        rising, capped = self.rising @ directions, self.capped @ directions
        moving = np.flatnonzero(np.linalg.norm(rising, axis=1) > _TOLERANCE)
        capped = capped[np.linalg.norm(capped, axis=1) > _TOLERANCE]
        if not (len(moving) and len(capped)):
            return self.unseen[moving][:most]
        from scipy.optimize import nnls

        found: list[int] = []
        for cell in moving.tolist():
            if nnls(capped.T, rising[cell], maxiter=100 * len(capped))[1] > 100 * _TOLERANCE:
                found.append(cell)
            if len(found) == most:
                break
        return self.unseen[found]

    def is_unbounded(self, model: np.ndarray) -> bool:
        return bool(len(self.unbounded(model, 1)))

    def least_unbounded(self, model: np.ndarray) -> np.ndarray:
        """A part of an unbounded model from which no term can go and leave it so."""
        model, parents = model.copy(), self.layout.parents
        for term in np.flatnonzero(model)[::-1]:
            if not any(term in parents[other] for other in np.flatnonzero(model)):
                model[term] = False
                model[term] = not self.is_unbounded(model)
        return model


def _null_space(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix.T @ matrix)
    return vectors[:, values < 1e-10 * values.max(initial=1)]
