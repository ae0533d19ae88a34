"""Totals, proportions and cells' counts, from a table's posterior."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from bayesglm._core.contingency.factors import Levels
from bayesglm._core.posterior.coefficients import CoefficientPosterior
from bayesglm._core.results.comparing.observations import DrawGrid
from bayesglm._core.results.predictive_check import (
    DISCREPANCIES,
    REPLICATES,
    PredictiveCheck,
    finish_check,
    users_discrepancy,
)
from bayesglm._core.results.quantity import Posterior, intervals
from bayesglm._core.sampling import options
from bayesglm._core.sampling.chains import evenly
from bayesglm._errors import DataError, check_choice
from bayesglm._methods.loglinear import means
from bayesglm._methods.loglinear.design.preparation import TableModels
from bayesglm._methods.loglinear.design.table import EXACT, POOLED, UNSEEN

COLUMNS = ["mean", "sd", "lower", "upper", "median"]
_MOST_MEANS, _FEWEST_POINTS = 10**7, 500
_MOST_VALUES, _FEWEST_DRAWS = 2 * 10**7, 1_000


class TableEstimates:
    """Under BIC, a mean averages the models' estimates, and the rest come from their draws."""

    def __init__(self, setup: TableModels, posterior: CoefficientPosterior) -> None:
        self.setup, self.posterior, self.table = setup, posterior, setup.table

    def _rng(self, purpose: int) -> np.random.Generator:
        return np.random.Generator(self.posterior.options.stream(purpose))

    def _draws(self, width: int) -> tuple[np.ndarray, int]:
        """Draws, few enough to make `width` numbers from each, and the number of chains."""
        coefs = self.posterior.samples.coefs
        chains, draws, columns = coefs.shape
        step = -(-chains * draws // max(_FEWEST_DRAWS, _MOST_VALUES // max(width, 1)))
        return coefs[:, :: min(step, max(draws // 4, 1))].reshape(-1, columns), chains

    def _sums(self, coefs: np.ndarray, weights: sparse.csr_array) -> Iterator[np.ndarray]:
        """`means.sums` for a few rows of weights at a time."""
        step = max(1, means.BLOCK // len(coefs))
        for first in range(0, max(weights.shape[0], 1), step):
            yield means.sums(self.setup, coefs, weights[first : first + step])

    @cached_property
    def _latent(self) -> tuple[np.ndarray, np.ndarray]:
        """The latent cells' true counts, shaped (chain, draw, cell), and their means."""
        coefs, chains = self._draws(len(self.table.latent) + 4 * self.table.pools.cells.nnz)
        counts = means.true_counts(self.setup, coefs, self._rng(options.IMPUTATION))
        mean = counts.mean(axis=0)
        if self.setup.prior is None:
            points, weights = self.posterior.points
            mean = weights @ means.true_counts(self.setup, points, None)
        return counts.reshape(chains, len(coefs) // chains, -1), mean

    def totals(self, places: list[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By these factors' levels: draws of the number of people, its mean, and those recorded."""
        table, factors = self.table, self.table.factors
        group, groups = np.zeros(len(factors.grid), int), 1
        for place in places:
            size = len(factors.variables[place].coding.levels)
            group, groups = group * size + factors.levels_at(place).clip(0), groups * size
        recorded = np.bincount(group, table.count, groups)
        spread = sparse.eye_array(groups, format="csr")[group[table.latent]]
        known, (counts, mean) = recorded - table.count[table.latent] @ spread, self._latent
        chains, draws, _ = counts.shape
        totals = known + counts.reshape(chains * draws, -1) @ spread
        return totals.reshape(chains, draws, -1), known + mean @ spread, recorded

    def proportions(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Draws and means of the share of the population in each row's set of cells."""
        weights = sparse.csr_array(np.vstack([chosen, np.ones(chosen.shape[1])]))
        coefs, chains = self._draws(chosen.shape[1] // 2)
        parts = means.sums(self.setup, coefs, weights)
        shares = parts[:, :-1] / parts[:, -1:]
        mean = shares.mean(axis=0)
        if self.setup.prior is None:
            parts = means.sums(self.setup, self.posterior.points[0], weights)
            mean = self.posterior.points[1] @ (parts[:, :-1] / parts[:, -1:])
        return shares.reshape(chains, -1, len(chosen)), mean

    def proportion(self, levels: Levels, argument: str, caveat: str = "") -> Posterior:
        draws, mean = self.proportions(self.chosen(levels, argument)[None])
        name = ", ".join(f"{factor}={level}" for factor, level in levels.items())
        return Posterior(f"Proportion with {name}", draws[..., 0], mean[0], caveat)

    def chosen(self, levels: Levels, argument: str) -> np.ndarray:
        if not (isinstance(levels, Mapping) and levels):
            first = self.table.factors.dimensions[0]
            example = f"{first.label}={first.coding.levels[0]!r}"
            raise DataError(f"{argument} needs levels, as in {example}.")
        return self.table.factors.matching(levels, argument)

    def bounds(self, chosen: np.ndarray) -> tuple[float, float]:
        pools, known = self.table.pools, self.table.count @ chosen
        inside, outside = pools.cells @ chosen > 0, pools.cells @ ~chosen > 0
        lower, upper = (known + pools.count @ w for w in (inside & ~outside, inside))
        return float(lower / self.table.observed), float(upper / self.table.observed)

    def expected(self, weights: sparse.csr_array, linear: bool = False) -> np.ndarray:
        """The mean of each row's weighted sum of cells, or of its logarithm."""
        points, shares = self.posterior.points
        parts = self._sums(points, weights)
        return np.concatenate([shares @ (_log(values) if linear else values) for values in parts])

    def spread(
        self, weights: sparse.csr_array, alpha: float, linear: bool = False, new: bool = False
    ) -> np.ndarray:
        """`describe` each row's weighted sum of cells, or `new` Poisson counts with that mean."""
        rng, parts = self._rng(options.PREDICTION), self._sums(self._draws(weights.nnz)[0], weights)
        result = np.vstack([describe(means.poisson(rng, v) if new else v, alpha) for v in parts])
        return _log(result) if linear else result

    def by_draw(
        self, index: pd.Index, case: np.ndarray, weights: sparse.csr_array, linear: bool, new: bool
    ) -> pd.DataFrame:
        """What `spread` describes, under every draw. A row's `case` is its row of weights or −1."""
        coefs, rng = self.posterior.samples.coefs, self._rng(options.PREDICTION)
        grid = DrawGrid(*coefs.shape[:2])
        grid.check_memory(len(index), "predictions", "Pass fewer rows at a time.")
        parts = self._sums(np.concatenate(coefs), weights)
        parts = (means.poisson(rng, v) if new else _log(v) if linear else v for v in parts)
        values = np.hstack([*parts, np.full((grid.size, 1), np.nan)])
        return pd.DataFrame(values[:, case], grid.labels, index, copy=False)

    @cached_property
    def cells(self) -> pd.DataFrame:
        table = self.table
        values = np.zeros((len(table.status), len(COLUMNS)))
        known = np.setdiff1d(np.flatnonzero(table.possible), table.latent)
        weights = table.units[known]
        values[known] = np.column_stack([self.expected(weights), self.spread(weights, 0.05)])
        if len(table.latent):
            counts, mean = self._latent
            draws = counts.reshape(-1, len(mean))
            values[table.latent] = np.column_stack([mean, describe(draws, 0.05)])
        observed = np.where(np.isin(table.status, (POOLED, UNSEEN)), np.nan, table.count)
        figures = np.column_stack([observed, values])
        return pd.DataFrame(figures, table.factors.index(), ["observed", *COLUMNS])

    def check(self, discrepancy: Any) -> PredictiveCheck:
        if callable(discrepancy):
            measure = users_discrepancy(discrepancy)
        else:
            check_choice("discrepancy", discrepancy, DISCREPANCIES)
            measure = _MEASURES[discrepancy]
        rng, found = self._rng(options.CHECK), []
        coefs = self.posterior.samples.coefs.reshape(-1, len(self.setup.design))
        coefs = coefs[evenly(len(coefs), REPLICATES)]
        for block in means.blocks(coefs, len(self.table.unit_counts)):
            for y, mean, replica in zip(*self._replicate(block, rng), strict=True):
                found.append((measure(y, mean), measure(replica, mean)))
        return finish_check(discrepancy, *np.array(found).T)

    def compared(
        self, coefs: np.ndarray, rng: np.random.Generator | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The counts to check a fit on, and their means, for each row of coefficients.

        They are the counts that are known exactly. But missing at random says nothing of how
        people with blanks are spread, so there they are the table with those people imputed.
        """
        table = self.table
        if table.missing != "mar":
            expected = means.sums(self.setup, coefs, table.units[table.counted])
            return np.tile(table.known_counts, (len(coefs), 1)), expected
        cells, counts = np.flatnonzero(table.status == EXACT), np.tile(table.count, (len(coefs), 1))
        counts[:, table.latent] = means.true_counts(self.setup, coefs, rng)
        return counts[:, cells], means.cell_means(self.setup, coefs, cells)

    def deviances(self) -> tuple[float, float]:
        """The known counts' deviance from the averaged means, and from equally likely cells."""
        table, most = self.table, max(_FEWEST_POINTS, _MOST_MEANS // len(self.table.status))
        units, seen = table.units[table.counted], table.known_counts
        points, shares = means.systematic_sample(*self.posterior.points, most)
        even = units @ table.possible.astype(float)
        fitted = shares @ means.sums(self.setup, points, units)
        deviance = _MEASURES["deviance"]
        return deviance(seen, fitted), deviance(seen, even * seen.sum() / even.sum())

    def _replicate(self, coefs: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        table, (counts, expected) = self.table, self.compared(coefs, rng)
        replicas = means.poisson(rng, expected)
        pattern = np.r_[np.zeros(len(table.status), int), table.pools.pattern][table.counted]
        # Blanks that have no indicator are not modelled, so their numbers stay as they were.
        for value in np.unique(pattern) if table.missing is True and pattern.any() else []:
            group = pattern == value
            people, part = int(counts[0, group].sum()), expected[:, group]
            shares = part / part.sum(axis=1, keepdims=True)
            expected[:, group] = people * shares
            replicas[:, group] = rng.multinomial(people, shares)
        return counts, expected, replicas


def describe(draws: np.ndarray, alpha: float, kind: str = "equal") -> np.ndarray:
    """The sd, lower and upper limits and median, in a row for each column of draws."""
    limits = intervals(draws, alpha, kind)
    return np.column_stack([draws.std(axis=0), limits, np.median(draws, axis=0)])


def _log(values: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(values)


_MEASURES = {
    "chisq": lambda y, mean: ((y - mean) ** 2 / mean).sum(),
    "deviance": lambda y, mean: 2 * special.kl_div(y, mean).sum(),
    "freeman_tukey": lambda y, mean: ((np.sqrt(y) - np.sqrt(mean)) ** 2).sum(),
}
