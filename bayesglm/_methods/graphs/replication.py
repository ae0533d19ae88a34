"""Posterior predictive checks of a graphical model."""

from typing import Any

import numpy as np

from bayesglm import _limits
from bayesglm._core.results.predictive_check import (
    DISCREPANCIES,
    PredictiveCheck,
    finish_check,
    replicated_draws,
    users_discrepancy,
)
from bayesglm._core.sampling.chains import evenly
from bayesglm._errors import DataError, check_choice
from bayesglm._methods.graphs.distributions import Distributions
from bayesglm._methods.graphs.observations import GraphData, cross_products

_VALUES = 5 * 10**7
_FEWEST = 200


def predictive_check(
    data: GraphData, draws: Distributions, discrepancy: Any, rng: np.random.Generator
) -> PredictiveCheck:
    _check_request(data, discrepancy)
    chosen = replicated_draws(len(draws))
    chosen = chosen[evenly(len(chosen), max(_FEWEST, _VALUES // data.count // len(data.variables)))]
    found = np.zeros((2, len(chosen)))
    for at, number in enumerate(chosen):
        draw = draws[number : number + 1]
        cells, values = draw.simulate(np.zeros(data.count, int), rng)
        if callable(discrepancy):
            assert data.rows
            function = users_discrepancy(discrepancy)
            pairs = (data.cells_of(data.rows.codes), data.rows.values), (cells, values)
            found[:, at] = [
                function(data.frame(c, v), data.frame(c, draw.mean[0, c])) for c, v in pairs
            ]
        else:
            both = data.products, cross_products(cells, values, len(data.products))
            found[:, at] = [_measure(discrepancy, products, draw[0]) for products in both]
    if discrepancy == "deviance":
        found += 2 * data.count * np.log(np.sqrt(2 * np.pi) * data.scale).sum()
    return finish_check(discrepancy, *found)


def _check_request(data: GraphData, discrepancy: Any) -> None:
    if not callable(discrepancy):
        check_choice("discrepancy", discrepancy, DISCREPANCIES)
    elif data.rows is None:
        raise DataError("This result was fitted to `cov`, so it has no rows to give a function.")
    if discrepancy == "freeman_tukey" and not data.codings:
        raise DataError("'freeman_tukey' compares counts of cells, and no variable is discrete.")
    if data.count > _limits.REPLICATED_ROWS:
        raise DataError(f"ppc() simulates at most {_limits.REPLICATED_ROWS:,} rows.")


def _measure(name: str, products: np.ndarray, draw: Distributions) -> float:
    counts = products[:, 0, 0]
    expected = np.maximum(counts.sum() * np.exp(draw.log_probability), 1e-300)
    if name == "freeman_tukey":
        return float(4 * ((np.sqrt(counts) - np.sqrt(expected)) ** 2).sum())
    q = draw.mean.shape[1]
    # This takes (1, y) to residuals that the model says are independent standard normals.
    root = np.linalg.cholesky(draw.precision)
    whiten = np.concatenate([-draw.mean[:, None] @ root, root], axis=1)
    sums, squares = products[:, :1] @ whiten, whiten.swapaxes(1, 2) @ products @ whiten
    if name == "deviance":
        by_row = draw.log_probability + np.log(root.diagonal(axis1=1, axis2=2)).sum(axis=1)
        return float(np.einsum("cii->", squares) - 2 * counts @ by_row)
    excess = squares - counts[:, None, None] * np.eye(q)
    moments = (sums**2).sum(axis=(1, 2)) + (excess**2).sum(axis=(1, 2)) / 2
    return float(((counts - expected) ** 2 / expected + moments / np.maximum(counts, 1)).sum())
