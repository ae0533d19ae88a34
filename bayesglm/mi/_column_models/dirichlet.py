"""The Dirichlet-multinomial model of a table (Kinney 2007, section 3.1.3)."""

from dataclasses import dataclass
from typing import Self, cast

import numpy as np

from bayesglm import _limits
from bayesglm._errors import DataError
from bayesglm.mi._column_models.model import ColumnModel, FitReport, ModelSpec, Sample
from bayesglm.mi._column_models.predictive import Predictive, categorical
from bayesglm.mi._column_models.predictors import TablePredictors
from bayesglm.mi._column_models.stepwise import SPARE_ROWS

_PRIOR_ROWS = 1
_THIN = 5
_ROWS_SEARCHED = 50_000


@dataclass(frozen=True)
class Dirichlet(ColumnModel):
    """Tables by the first predictor, the first two, and so on. Each is the prior of the next.

    A cell's key is its coarser cell's row in `counts`, times the predictor's size, plus its level.
    """

    support: np.ndarray
    # By table: its predictor and size, the keys of its cells that are not thin, and its first row.
    depths: list[tuple[int, int, np.ndarray, int]]
    counts: np.ndarray  # By cell and category. Row 0 is the margin.

    @classmethod
    def fit(cls, spec: ModelSpec, sample: Sample, wider: Self | None) -> Self:
        x, y = sample.x, sample.y
        if wider and len(y) < SPARE_ROWS:
            return wider
        assert spec.support is not None
        width, codes = len(spec.support), np.searchsorted(spec.support, y)
        base = wider.counts[0] if wider else np.ones(width)
        counts = np.bincount(codes, minlength=width)[None] + _PRIOR_ROWS * base / base.sum()
        levels = cast(TablePredictors, sample.predictors).sizes
        order = _by_prediction(x, codes, levels) if spec.search else range(x.shape[1])
        rows, cells, depths = np.arange(len(y)), np.zeros(len(y), int), []
        for term in order:
            size = levels[term]
            keys, which, sizes = np.unique(cells * size + x[rows, term], False, True, True)
            ample = sizes >= _THIN
            if (len(counts) + ample.sum()) * width > _limits.TABLE_VALUES:
                raise DataError(
                    f"The table for {spec.column!r} has more than {_limits.TABLE_VALUES:,} "
                    "cells. Give it fewer predictors, or use `by`."
                )
            keys, rows = keys[ample], rows[ample[which]]
            which = (np.cumsum(ample) - 1)[which[ample[which]]]
            finer = np.bincount(which * width + codes[rows], minlength=len(keys) * width)
            coarser = counts[keys // size]
            prior = _PRIOR_ROWS * coarser / coarser.sum(axis=1, keepdims=True)
            depths.append((term, size, keys, len(counts)))
            cells = len(counts) + which
            counts = np.vstack([counts, finer.reshape(-1, width) + prior])
        terms = frozenset(term for term, _, keys, _ in depths if len(keys))
        return cls(spec.support, depths, counts, report=FitReport(frozenset(["dirichlet"]), terms))

    def cells(self, x: np.ndarray) -> np.ndarray:
        """Each row's finest cell that is not thin."""
        cells = np.zeros(len(x), int)
        for term, size, keys, first in self.depths:
            wanted = cells * size + x[:, term]
            at = np.searchsorted(keys, wanted)
            cells = np.where(np.r_[keys, -1][at] == wanted, first + at, cells)
        return cells

    def draw(self, rng: np.random.Generator, proper: bool = True) -> Predictive:
        # A gamma of tiny shape underflows to zero, and a rule may leave only such categories.
        weights = rng.standard_gamma(self.counts) + 1e-100 * self.counts if proper else self.counts
        return categorical(self.support, lambda x, _: weights[self.cells(x)], rng)


def _by_prediction(x: np.ndarray, codes: np.ndarray, sizes: tuple[int, ...]) -> list[int]:
    """Predictors in the order in which they improve the prediction of a row that is left out."""
    step = -(-len(codes) // _ROWS_SEARCHED)
    x, codes, width = x[::step], codes[::step], codes.max() + 1

    def refined(cells: np.ndarray, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        _, cells, rows = np.unique(cells, False, True, True)
        _, pairs, alike = np.unique(cells * width + codes, False, True, True)
        finer = (alike[pairs] - 1 + _PRIOR_ROWS * chances) / (rows[cells] - 1 + _PRIOR_ROWS)
        return cells, np.where(rows[cells] >= _THIN, finer, chances)

    order: list[int] = []
    cells, chances = refined(0 * codes, np.full(len(codes), 1 / width))
    while unused := [term for term in range(len(sizes)) if term not in order]:
        tried = (refined(cells * sizes[term] + x[:, term], chances)[1] for term in unused)
        gains = [np.log(finer / chances).sum() for finer in tried]
        if max(gains) <= 1:
            break
        order.append(unused[int(np.argmax(gains))])
        cells, chances = refined(cells * sizes[order[-1]] + x[:, order[-1]], chances)
    return order
