"""How a column of the data looks to the model that predicts each column from the others.

A column's values are floats here: its numbers, or the codes of its labels. A blank is NaN.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.semantics.levels import match_levels

# No score is further from zero.
FARTHEST = 8
_MOST_KNOTS = 200
# A column is taken as normal unless it clearly passes one of these.
_SKEWNESS, _KURTOSIS, _SPIKE = 0.6, 2, 0.25


@dataclass(frozen=True)
class Amount:
    """A number that is a rising function of a normal score, and is linear between these knots."""

    scores: np.ndarray
    knots: np.ndarray
    width = 1

    @classmethod
    def of(cls, seen: np.ndarray) -> Self:
        """A straight line if that will do, and otherwise the quantiles of the values `seen`."""
        ends = np.array([-FARTHEST, FARTHEST])
        if _is_roughly_normal(seen):
            return cls(ends, seen.mean() + seen.std() * ends)
        count = min(len(seen), _MOST_KNOTS)
        scores = -special.ndtri(0.5 / len(seen)) * np.linspace(-1, 1, count)
        knots = np.quantile(seen, special.ndtr(scores), method="inverted_cdf")
        # Beyond the values seen it goes straight on, but keeps their sign.
        reach = max(count // 5, 1)
        slopes = (knots[[reach, -1]] - knots[[0, -1 - reach]]) / (scores[reach] - scores[0])
        low, high = knots[[0, -1]] + slopes * (ends - scores[[0, -1]])
        low = max(low, knots[0] / 2) if knots[0] >= 0 else low
        return cls(np.r_[-FARTHEST, scores, FARTHEST], np.r_[low, knots, high])

    def within(self, low: float, high: float) -> Self:
        scores = np.union1d(self.scores, self.features(np.array([low, high]))[:, 0])
        return replace(self, scores=scores, knots=self.at(scores).clip(low, high))

    def at(self, scores: np.ndarray) -> np.ndarray:
        return np.interp(scores, self.scores, self.knots)

    def features(self, values: np.ndarray) -> np.ndarray:
        """A value that many rows share has their mean score."""
        distinct, which = np.unique(self.knots, return_inverse=True)
        density = np.exp(-(self.scores**2) / 2)
        means = np.bincount(which, density * self.scores) / np.bincount(which, density)
        return np.interp(values, distinct, means)[:, None]

    def read(self, column: pd.Series, name: str) -> np.ndarray:
        return columns.as_numbers(columns.plain(column), repr(name))

    def series(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values)


@dataclass(frozen=True)
class Labels:
    """`levels` has one of each, with the commonest first. The others have indicators."""

    levels: pd.Series
    shares: np.ndarray

    @classmethod
    def of(cls, seen: pd.Series) -> Self:
        codes = pd.factorize(seen)[0]
        _, firsts, counts = np.unique(codes, return_index=True, return_counts=True)
        order = np.argsort(-counts, kind="stable")
        return cls(seen.iloc[firsts[order]].reset_index(drop=True), counts[order] / len(seen))

    @property
    def width(self) -> int:
        return len(self.levels) - 1

    def features(self, values: np.ndarray) -> np.ndarray:
        return (values[:, None] == np.arange(1, len(self.levels))) - self.shares[1:]

    def read(self, column: pd.Series, name: str) -> np.ndarray:
        """A number that is no level counts as the nearest, and any other value as the commonest."""
        column, levels = columns.plain(column), columns.plain(self.levels)
        if columns.is_numeric(column) and columns.is_numeric(levels):
            return np.abs(column.to_numpy(float)[:, None] - levels.to_numpy(float)).argmin(axis=1)
        codes, seen = pd.factorize(column)
        return np.maximum(match_levels(seen.tolist(), levels.tolist()), 0)[codes]

    def series(self, values: np.ndarray) -> pd.Series:
        return self.levels.iloc[values.astype(int)].reset_index(drop=True)


Scale = Amount | Labels


def values_of(scale: Scale, column: pd.Series, name: str) -> np.ndarray:
    found, known = np.full(len(column), np.nan), ~columns.blanks(column)
    if known.any():
        found[known] = scale.read(column[known], name)
    return found


def with_values(scale: Scale, column: pd.Series, blank: np.ndarray, values: Any) -> pd.Series:
    """The column, with these values in its `blank` rows and its others as they are."""
    known, added = columns.plain(column[~blank]), columns.plain(scale.series(values))
    if not len(known):
        return added
    if known.dtype != added.dtype and not (columns.is_numeric(known) and columns.is_numeric(added)):
        known, added = known.astype(object), added.astype(object)
    order = np.argsort(np.argsort(blank, kind="stable"))
    return pd.concat([known, added]).iloc[order].reset_index(drop=True).rename(column.name)


def _is_roughly_normal(seen: np.ndarray) -> bool:
    error, commonest = np.sqrt(6 / len(seen)), np.unique(seen, return_counts=True)[1].max()
    standard = (seen - seen.mean()) / seen.std()
    return bool(
        abs(np.mean(standard**3)) < max(_SKEWNESS, 3 * error)
        and np.mean(standard**4) - 3 < max(_KURTOSIS, 8 * error)
        and commonest < max(_SPIKE * len(seen), 10)
    )
