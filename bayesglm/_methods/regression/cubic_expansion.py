"""The cubic expansion of a GLM's log-likelihood, and the bound on what it leaves out.

A row's remainder is at most B·exp|t|·t⁴/24 when its linear predictor moves by t = x'δ, where B
bounds the fourth derivative at the centre. By Cauchy-Schwarz |t| ≤ r·|δ|, where r² is the row's
leverage.
"""

import itertools
import math
from dataclasses import replace
from functools import partial

import numpy as np

from bayesglm._core.kernels.cubic import row_derivatives, triple_products
from bayesglm._core.posterior.expansion import Expansion, SurrogateWalk
from bayesglm._core.response.merging import MergedRows
from bayesglm._core.sampling.options import Options
from bayesglm._core.sampling.workers import TASK_SECONDS, Workers
from bayesglm._core.space.basis import row_blocks, weighted_products
from bayesglm._methods.regression.preparation import RegressionSetup

_FEWEST_ROWS = 1_000
_MOST_COLUMNS = 120
_DIFFERENCE = 1e-4


def expansion(
    setup: RegressionSetup, surrogate: np.ndarray, log_dispersion: float, options: Options
) -> Expansion | None:
    """None where it would not pay, or where an estimated dispersion changes every row's term."""
    rows = setup.rows
    width, count = rows.columns.shape
    if setup.warp:
        return None
    if rows.free_dispersion or width > _MOST_COLUMNS or count < max(_FEWEST_ROWS, width**2):
        return None
    centre = SurrogateWalk(setup.space.layout, surrogate, math.log(setup.observations)).centre()
    eta = rows.offset + centre @ rows.columns
    fourth = (
        setup.family.remainder_bound(rows, eta, log_dispersion) if np.abs(eta).max() < 300 else None
    )
    if fourth is None or not isinstance(rows, MergedRows):
        return None
    metric = surrogate[:-1, :-1] + 1e-6 * np.diag(surrogate.diagonal()[:-1])
    whitening = np.linalg.inv(np.linalg.cholesky(metric))
    parts = (whitening @ rows.columns[:, part] for part in row_blocks(rows.columns))
    leverage = np.concatenate([np.einsum("jn,jn->n", part, part) for part in parts])
    fourth = fourth * leverage
    apart, error = _rows_apart(leverage, fourth, int(np.count_nonzero(centre)), width)
    weight = rows.weight.copy()
    weight[apart] = fourth[apart] = leverage[apart] = 0
    bulk = replace(rows, weight=weight)
    third = row_derivatives(bulk, eta + _DIFFERENCE, log_dispersion)[2]
    third -= row_derivatives(bulk, eta - _DIFFERENCE, log_dispersion)[2]
    third /= 2 * _DIFFERENCE
    constant, score, curvature = row_derivatives(bulk, eta, log_dispersion)
    return Expansion(
        apart=rows.subset(apart),
        centre=centre,
        constant=constant,
        slope=rows.columns @ score,
        second=weighted_products(rows.columns, curvature),
        third=_tensor(rows.columns, third, options),
        metric=metric,
        fourth=weighted_products(rows.columns, fourth),
        leverage=math.sqrt(leverage.max()),
        typical_error=error,
    )


def _rows_apart(
    leverage: np.ndarray, fourth: np.ndarray, used: int, width: int
) -> tuple[np.ndarray, float]:
    """The rows of highest leverage, as many as make the expected work least, and the error left.

    They are read at every test. All are read when a test falls within the bounds.
    """
    order, squares = np.argsort(-leverage), used + 5
    counts = np.r_[0, np.geomspace(1, len(order) // 2, 60).astype(int)]
    left = np.cumsum((fourth * leverage)[order][::-1])[::-1][counts]
    growth = np.exp(np.minimum(np.sqrt(leverage[order[counts]] * squares), 50))
    error = left * growth * squares**2 / width / 24
    best = np.argmin(counts + len(order) * np.minimum(4 * error, 1))
    return np.sort(order[: counts[best]]), float(error[best])


def _tensor(columns: np.ndarray, weight: np.ndarray, options: Options) -> np.ndarray:
    width, count = columns.shape
    edges = [*range(0, count, int(TASK_SECONDS / (2e-11 * (width + 5) ** 3))), count]
    lower = np.zeros((width,) * 3)
    with Workers(options, None) as workers:
        tasks = (partial(triple_products, columns, weight, *e) for e in itertools.pairwise(edges))
        workers.in_order(tasks, lambda part: np.copyto(lower, lower + part))
    return lower[tuple(np.sort(np.indices(lower.shape, np.int16), axis=0)[::-1])]
