"""Forward selection, for when the largest model cannot be fitted."""

import math
from typing import NamedTuple

import numpy as np

from bayesglm._core.response.checks.estimate import largest_model, owners_of
from bayesglm._core.space.layout import Layout

# The widest model, as a share of the observations, that leaves enough to estimate a dispersion.
WIDEST_SHARE = 2 / 3
# Several strong terms hide one another, so the path goes on past its best point.
_LOOK_AHEAD = 12
# The checks of fit take this many more columns, lest a missed term look like overdispersion.
SPARE_COLUMNS = 2


class WorkingResponse(NamedTuple):
    """The weighted least squares of one step of Newton's method.

    `within` is a sum of squares that no column can explain. The variance is at least `least_scale`.
    """

    score: np.ndarray
    curvature: np.ndarray
    within: float
    observations: float
    least_scale: float

    def deviance(self, squares: float) -> float:
        """Up to a constant, with the variance at its best value."""
        count = self.observations
        scale = max((squares + self.within) / count, self.least_scale, 1e-300)
        return count * math.log(scale) + (squares + self.within) / scale


def extended_model(
    layout: Layout, columns: np.ndarray, model: np.ndarray, working: WorkingResponse, spare: int
) -> np.ndarray:
    """With the terms that pass the extended BIC, those of the next `spare` columns, and parents."""
    model = model.copy()
    for term in owners_of(layout, _best_path(layout, columns, model, working, spare)).tolist():
        wider = model.copy()
        wider[[term, *layout.parents[term]]] = True
        if layout.widths(wider) <= WIDEST_SHARE * working.observations:
            model = wider
    return model


def _best_path(
    layout: Layout, columns: np.ndarray, model: np.ndarray, working: WorkingResponse, spare: int
) -> np.ndarray:
    root = np.sqrt(np.maximum(working.curvature, 1e-10 * working.curvature.mean()))
    inside = columns[layout.columns_of(model)]
    basis = np.linalg.qr((inside[inside.any(axis=1)] * root).T)[0].T
    residual = working.score / root
    residual = residual - (basis @ residual) @ basis
    norms = np.einsum("jn,jn,n->j", columns, columns, root**2)
    left = norms - ((columns @ (basis * root).T) ** 2).sum(axis=1)
    allowed = np.zeros(len(columns), bool)
    allowed[layout.columns_of(largest_model(layout))] = True
    allowed[layout.columns_of(model)] = False
    penalty = math.log(working.observations) + 2 * math.log(len(columns))
    path: list[int] = []
    costs = [working.deviance(residual @ residual)]
    while len(basis) < working.observations / 2 and len(path) - np.argmin(costs) < _LOOK_AHEAD:
        allowed &= left > 1e-8 * norms
        if not allowed.any():
            break
        gains = (columns @ (root * residual)) ** 2 / np.where(allowed, left, np.inf)
        path.append(int(np.where(allowed, gains, -1).argmax()))
        direction = columns[path[-1]] * root
        direction -= (basis @ direction) @ basis
        direction /= np.linalg.norm(direction)
        basis, left = np.vstack([basis, direction]), left - (columns @ (root * direction)) ** 2
        residual -= (direction @ residual) * direction
        costs.append(working.deviance(residual @ residual) + penalty * len(path))
    return np.array(path[: np.argmin(costs) + spare], int)
