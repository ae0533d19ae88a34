"""The analysis of one two-way table."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesglm._core.results.summary import label
from bayesglm._errors import DataError, listing
from bayesglm._methods.small_tables import contrasts
from bayesglm._methods.small_tables.reading import product, title

ODDS_RATIO = np.array([[1.0, -1], [-1, 1]])


@dataclass(frozen=True)
class TwoWay:
    """The posterior is Dirichlet, with `alpha` added to each count."""

    counts: np.ndarray
    rows: pd.Index
    columns: pd.Index
    alpha: float | np.ndarray

    @property
    def shapes(self) -> np.ndarray:
        return self.counts + self.alpha

    @cached_property
    def normal(self) -> tuple[np.ndarray, np.ndarray]:
        """Each interaction's approximate mean and sd."""
        return contrasts.normal_moments(contrasts.by_interaction(self.shapes))

    @cached_property
    def interactions(self) -> pd.DataFrame:
        mean, sd = self.normal
        exact = contrasts.prob_negative(contrasts.by_interaction(self.shapes), self.counts.size)
        table = {"mean": mean, "sd": sd, "z": mean / sd, "prob_negative": exact}
        table["prob_negative_normal"] = special.ndtr(-mean / sd)
        return pd.DataFrame(table, product([self.rows, self.columns]))

    @property
    def df(self) -> int:
        return (len(self.rows) - 1) * (len(self.columns) - 1)

    @property
    def b2(self) -> float:
        mean, sd = self.normal
        return float(self.df * np.mean((mean / sd) ** 2))

    @property
    def pvalue(self) -> float:
        return float(special.chdtrc(self.df, self.b2))

    @property
    def log_bayes_factor(self) -> float:
        """For association, in a table of which only the total is fixed (Gunel and Dickey 1974).

        Under independence each margin is Dirichlet. Conditioning the cells' prior on independence
        gives a level 1 + Σ(α − 1), over its cells. Where their mean α is below 1 that soon turns
        improper, and the level takes the mean α instead. The two agree at 1.
        """
        alpha = np.broadcast_to(self.alpha, self.counts.shape)
        total = _log_evidence(self.counts.ravel(), alpha.ravel())
        for axis in (0, 1):
            margin = np.maximum(1 + (alpha - 1).sum(axis), alpha.mean(axis))
            total -= _log_evidence(self.counts.sum(axis), margin)
        return total

    @property
    def bayes_factor(self) -> float:
        return math.exp(self.log_bayes_factor) if self.log_bayes_factor < 709 else math.inf

    def read_weights(self, weights: Any) -> np.ndarray:
        """From an array of the table's shape, or from weights labelled by row and column."""
        if isinstance(weights, pd.DataFrame):
            cells = ((r, c) for r in weights.index for c in weights.columns)
            weights = dict(zip(cells, weights.to_numpy().ravel(), strict=True))
        matrix: np.ndarray
        try:
            if isinstance(weights, Mapping | pd.Series):
                matrix = np.zeros(self.counts.shape)
                for (row, column), weight in weights.items():
                    matrix[position(self.rows, row), position(self.columns, column)] += weight
            else:
                matrix = np.array(weights, float)
                matrix = matrix.reshape(self.counts.shape) if matrix.ndim == 1 else matrix
        except DataError:
            raise
        except (TypeError, ValueError):
            matrix = np.zeros(0)
        if matrix.shape != self.counts.shape or not np.isfinite(matrix).all():
            raise DataError(
                f"`weights` must be numbers, in an array of shape {self.counts.shape}, a frame "
                "labelled as the table is, or a dict by (row, column)."
            )
        if not matrix.any() or abs(matrix.sum()) > 1e-9 * np.abs(matrix).sum():
            raise DataError(
                f"A contrast's weights must add up to 0 and not all be 0. These add up to "
                f"{matrix.sum():g}."
            )
        return matrix

    def odds_ratio(self, rows: Any = None, columns: Any = None) -> tuple[np.ndarray, str]:
        """The weights of the log odds ratio of two rows and two columns, and the ratio's name."""
        pairs, names = [], []
        sides = {"rows": (self.rows, rows), "columns": (self.columns, columns)}
        for argument, (levels, wanted) in sides.items():
            wanted = list(levels) if wanted is None else wanted
            pair = [position(levels, own) for own in wanted] if np.ndim(wanted) else []
            if len(pair) != 2 or pair[0] == pair[1]:
                raise DataError(
                    f"An odds ratio compares two levels of {title(levels)}. Name them in "
                    f"`{argument}`, from {listing(levels, 12)}."
                )
            pairs.append(pair)
            names.append(" to ".join(label(levels[at]) for at in pair))
        weights = np.zeros(self.counts.shape)
        weights[np.ix_(*pairs)] = ODDS_RATIO
        return weights, f"odds ratio of {names[1]}, for {names[0].replace(' to ', ' against ', 1)}"


@dataclass(frozen=True)
class CrosstabOptions:
    """The prior's count in each cell and its name, and the number and the seed of the draws."""

    alpha: float | np.ndarray
    prior: str
    draws: int
    entropy: tuple[int, ...]

    def for_part(self, part: Callable[[np.ndarray], np.ndarray]) -> "CrosstabOptions":
        """For a table made from this one. A prior by cell is cut or summed as the counts are."""
        return replace(self, alpha=part(self.alpha)) if isinstance(self.alpha, np.ndarray) else self

    def generator(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.entropy, spawn_key=(purpose,)))


def _log_evidence(counts: np.ndarray, alpha: np.ndarray) -> float:
    """Of people in a given order, whose categories' probabilities are Dirichlet."""
    if not (seen := counts > 0).any():
        return 0.0
    rising = special.gammaln(counts[seen]) - special.betaln(alpha[seen], counts[seen])
    whole = special.gammaln(counts.sum()) - special.betaln(alpha.sum(), counts.sum())
    return float(rising.sum() - whole)


def position(levels: pd.Index, level: Any) -> int:
    """Where a level is, matched by its value or, failing that, by its text."""
    known = levels.tolist()
    same = (at for at, own in enumerate(known) if own == level)
    alike = (at for at, own in enumerate(known) if str(own) == str(level))
    if (found := next(same, next(alike, None))) is None:
        choices = listing(known, 12)
        raise DataError(f"{title(levels)} has no level {level!r}. Its levels are {choices}.")
    return found


def estimate_alpha(tables: np.ndarray) -> tuple[float, bool]:
    """Good's estimate, the α that makes the tables likeliest, and whether it is at its upper limit.

    At that limit the prior weighs as much as the average table. Each row of `tables` is a table.
    """
    from scipy import optimize

    cells, totals = tables.shape[1], tables.sum(axis=1)
    counts, times = np.unique(tables[tables > 0], return_counts=True)
    totals = totals[totals > 0]

    def deviance(log_alpha: float) -> float:
        alpha = math.exp(log_alpha)
        return times @ special.betaln(alpha, counts) - special.betaln(cells * alpha, totals).sum()

    limits = math.log(1e-2), math.log(max(totals.mean() / cells, 1))
    best = optimize.minimize_scalar(deviance, bounds=limits, options={"xatol": 1e-8}).x
    return math.exp(best), bool(best > limits[1] - 1e-4)
