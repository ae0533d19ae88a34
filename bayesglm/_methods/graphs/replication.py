"""Posterior predictive checks of a graphical model."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesglm import _limits
from bayesglm._core.results.predictive_check import (
    REPLICATES,
    PredictiveCheck,
    finish_check,
    users_discrepancy,
)
from bayesglm._core.sampling.chains import evenly
from bayesglm._errors import DataError, check_choice
from bayesglm._methods.graphs.distributions import Distributions
from bayesglm._methods.graphs.observations import CodedRows, GraphData, cross_products

_VALUES = 5 * 10**7
_FEWEST = 200


def predictive_check(
    data: GraphData, draws: Distributions, discrepancy: Any, rng: np.random.Generator
) -> PredictiveCheck:
    _check_request(data, discrepancy)
    chosen = evenly(len(draws), REPLICATES)
    chosen = chosen[evenly(len(chosen), max(_FEWEST, _VALUES // data.count // len(data.variables)))]
    found = np.zeros((2, len(chosen)))
    rows = _one_by_one(data.rows) if data.rows and (data.blanks or callable(discrepancy)) else None
    own, products = rows, data.products
    for at, number in enumerate(chosen):
        draw = draws[number : number + 1]
        if rows and data.blanks:
            own = replace(rows, values=_completed(rows.values, draw[0, 0], rng))
            products = cross_products(own.cells({}), own.values, 1)
        cells, values = draw.simulate(np.zeros(data.count, int), rng)
        if callable(discrepancy):
            assert own
            function = users_discrepancy(discrepancy)
            pairs = (own.cells(data.codings), own.values), (cells, values)
            frames = ((data.frame(c, v), data.frame(c, draw.mean[0, c])) for c, v in pairs)
            found[:, at] = [function(*both) for both in frames]
        else:
            both = products, cross_products(cells, values, len(data.products))
            found[:, at] = [_MEASURES[discrepancy](sums, draw[0]) for sums in both]
    if discrepancy == "deviance":
        found += 2 * data.count * np.log(np.sqrt(2 * np.pi) * data.scale).sum()
    return finish_check(discrepancy, *found)


def _one_by_one(rows: CodedRows) -> CodedRows:
    which = np.arange(len(rows.index)).repeat(rows.weights.astype(int))
    return CodedRows(rows.index[which], rows.codes[which], rows.values[which])


def _completed(values: np.ndarray, normal: Distributions, rng: np.random.Generator) -> np.ndarray:
    """With the blanks drawn from one normal distribution, given the rest of their rows."""
    blank = np.isnan(values)
    centred, counts = np.where(blank, 0, values - normal.mean), blank.sum(axis=1)
    pull = centred @ normal.precision
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)[:, None]
        places = np.nonzero(blank[rows[:, 0]])[1].reshape(-1, count)
        precision = normal.precision[places[..., None], places[:, None]]
        noise = np.linalg.cholesky(precision) @ rng.standard_normal((len(rows), count, 1))
        centred[rows, places] = np.linalg.solve(precision, noise - pull[rows, places, None])[..., 0]
    return np.where(blank, normal.mean + centred, values)


def _check_request(data: GraphData, discrepancy: Any) -> None:
    if not callable(discrepancy):
        check_choice("discrepancy", discrepancy, list(_MEASURES))
    elif data.rows is None:
        raise DataError(
            "This result was fitted to summaries, so it has no rows to give a function."
        )
    if discrepancy == "freeman_tukey" and not data.codings:
        raise DataError("'freeman_tukey' compares counts of cells, and no variable is discrete.")
    if data.count > _limits.REPLICATED_ROWS:
        raise DataError(f"ppc() simulates at most {_limits.REPLICATED_ROWS:,} rows.")


def _expected(counts: np.ndarray, draw: Distributions) -> np.ndarray:
    return np.maximum(counts.sum() * np.exp(draw.log_probability), 1e-300)


def _whitening(draw: Distributions) -> np.ndarray:
    """By cell, the map from (1, y) to residuals that are independent standard normals."""
    root = np.linalg.cholesky(draw.precision)
    return np.concatenate([-draw.mean[:, None] @ root, root], axis=1)


def _freeman_tukey(products: np.ndarray, draw: Distributions) -> float:
    counts = products[:, 0, 0]
    return float(4 * ((np.sqrt(counts) - np.sqrt(_expected(counts, draw))) ** 2).sum())


def _deviance(products: np.ndarray, draw: Distributions) -> float:
    whiten = _whitening(draw)
    squares = np.einsum("cii->", whiten.swapaxes(1, 2) @ products @ whiten)
    by_row = draw.log_probability + np.log(whiten[:, 1:].diagonal(axis1=1, axis2=2)).sum(axis=1)
    return float(squares - 2 * products[:, 0, 0] @ by_row)


def _chi_squared(products: np.ndarray, draw: Distributions) -> float:
    counts, whiten = products[:, 0, 0], _whitening(draw)
    expected, identity = _expected(counts, draw), np.eye(draw.mean.shape[1])
    excess = whiten.swapaxes(1, 2) @ products @ whiten - counts[:, None, None] * identity
    moments = ((products[:, :1] @ whiten) ** 2).sum(axis=(1, 2)) + (excess**2).sum(axis=(1, 2)) / 2
    return float(((counts - expected) ** 2 / expected + moments / np.maximum(counts, 1)).sum())


_MEASURES = {"chisq": _chi_squared, "deviance": _deviance, "freeman_tukey": _freeman_tukey}
