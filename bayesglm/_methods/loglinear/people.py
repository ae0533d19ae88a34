"""A table's observations, which are its people: the chance of a cell, given that one is seen."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from bayesglm._core.contingency.variables import Data
from bayesglm._core.posterior.coefficients import CoefficientPosterior
from bayesglm._core.results.call import Call
from bayesglm._core.results.comparing.observations import (
    DrawGrid,
    PointwiseLikelihood,
    blocks_of,
    log_mean_exp,
)
from bayesglm._errors import DataError, Notes
from bayesglm._methods.loglinear import means
from bayesglm._methods.loglinear.design.preparation import TableModels
from bayesglm._methods.loglinear.design.table import CENSORED, EXACT, POOLED

_MOST_DRAWS, _WORK = 20_000, 10**8


@dataclass(frozen=True)
class CellChances:
    """Under `coefs`, which are shaped (chain, draw, column)."""

    setup: TableModels
    coefs: np.ndarray

    def __post_init__(self) -> None:
        if self.setup.table.has(CENSORED):
            raise DataError(
                "A censored cell holds an unknown number of people, so the table cannot be scored "
                "person by person. Compare its models by `models` and `bayes_factor`."
            )

    def thinned(self, step: int) -> Self:
        return replace(self, coefs=self.coefs[:, ::step])

    @cached_property
    def _flat(self) -> np.ndarray:
        return np.concatenate(self.coefs)

    @cached_property
    def _seen(self) -> np.ndarray:
        return np.isin(self.setup.table.status, (EXACT, POOLED)).astype(float)

    @cached_property
    def _total(self) -> np.ndarray:
        return means.sums(self.setup, self._flat, sparse.csr_array(self._seen[None]))[:, 0]

    def log_chance(self, cells: sparse.csr_array) -> np.ndarray:
        """That a person who is seen is in each row's set of cells, shaped (row, draw)."""
        inside = means.sums(self.setup, self._flat, sparse.csr_array((cells > 0) * self._seen))
        with np.errstate(divide="ignore"):
            return np.log(inside.T / self._total)


def log_predictive(
    setup: TableModels, posterior: CoefficientPosterior, cells: sparse.csr_array
) -> np.ndarray:
    coefs = posterior.samples.coefs
    grid = DrawGrid(*coefs.shape[:2])
    step = grid.step_for(min(_MOST_DRAWS, _WORK / len(setup.table.status)))
    chances, parts = CellChances(setup, coefs[:, ::step]), blocks_of(cells.shape[0], grid.size)
    return np.hstack([[], *(log_mean_exp(chances.log_chance(cells[part])) for part in parts)])


@dataclass(frozen=True, kw_only=True)
class People(PointwiseLikelihood):
    """Each case has a row of `cells`, in one of which its people are known to be."""

    chances: CellChances
    cells: sparse.csr_array

    @classmethod
    def of(cls, setup: TableModels, posterior: CoefficientPosterior, call: Call) -> Self:
        table, coefs = setup.table, posterior.samples.coefs
        chances, counts = CellChances(setup, coefs), _row_counts(setup, call)
        units, case = np.unique(table.row_units[counts > 0], return_inverse=True)
        return cls(
            index=table.index[counts > 0],
            frequency=counts[counts > 0],
            case=case,
            grid=DrawGrid(*coefs.shape[:2]),
            chances=chances,
            cells=table.units[units],
        )

    def thinned(self, step: int) -> Self:
        return replace(self, chances=self.chances.thinned(step), grid=self.grid.thinned(step))

    @property
    def cost(self) -> float:
        """Each draw takes a pass over every cell, empty or not."""
        return max(1, self.cells.shape[1] / self.cases / 5)

    def log_likelihood(self, cases: np.ndarray) -> np.ndarray:
        return self.chances.log_chance(self.cells[cases])


def _row_counts(setup: TableModels, call: Call) -> np.ndarray:
    """The table keeps only each cell's sum, so a cell's several rows are read again."""
    table, formula = setup.table, setup.space.formula
    if formula.response is None:
        return np.ones(len(table.index))
    if np.bincount(table.row_units).max() == 1:
        return table.unit_counts[table.row_units]
    data = Data.read(formula, call.sources, table.missing, Notes())
    assert data.counts is not None
    counts = pd.Series(np.nan_to_num(data.counts.to_numpy(float)).round(), data.index)
    if len(counts) == len(table.index):
        return counts.to_numpy()
    if not counts.index.is_unique:
        raise DataError(
            "Some rows were left out and others share their labels, so the people cannot be traced "
            "to their rows. Fit again after `reset_index(drop=True)`."
        )
    return counts.loc[table.index].to_numpy()
