"""The usual ways to make a column from a table's factors, recognised in the cells that have rows.

They give the column's value in cells without a row, and tell codes of labels from scores. A cell's
`values` entry is NaN where it is not known.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

# A recipe must fit so many spare cells that values picked at random would less often than this.
_MOST_LUCK = 1 / 16
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Crossing:
    """Every combination of some factors' `levels`, with the last changing fastest."""

    levels: list[pd.Index]

    @cached_property
    def positions(self) -> np.ndarray:
        """A row for each factor."""
        return np.indices([len(own) for own in self.levels]).reshape(len(self.levels), -1)

    @cached_property
    def numbers(self) -> np.ndarray:
        """The levels themselves where they are numbers, and else their ranks."""
        scales = [
            own.to_numpy(float) if own.dtype.kind in "biuf" else _ranks(own) for own in self.levels
        ]
        return np.array([scale[at] for scale, at in zip(scales, self.positions, strict=True)])

    @cached_property
    def square_keys(self) -> list[np.ndarray]:
        """For two factors that share levels: agreement, the level agreed on, and the pair."""
        if len(self.levels) != 2:
            return []
        names = [[str(level).removesuffix(".0") for level in own] for own in self.levels]
        if len(set(names[0]) & set(names[1])) < 3:
            return []
        shared = pd.Index([*names[0], *names[1]]).unique()
        a, b = (shared.get_indexer(n)[at] for n, at in zip(names, self.positions, strict=True))
        pair = np.minimum(a, b) * len(shared) + np.maximum(a, b)
        return [(a == b).astype(int), np.where(a == b, a + 1, 0), pair]

    @cached_property
    def gap_keys(self) -> list[np.ndarray]:
        """For two factors that share levels: the side of the diagonal, and the distance from it."""
        gap = self.numbers[0] - self.numbers[-1]
        return [np.sign(gap), np.abs(gap)] if self.square_keys else []

    @cached_property
    def formulas(self) -> list[np.ndarray]:
        """Columns that span products, distances and the powers of a sum, with a row for a cell."""
        x = self.numbers - self.numbers.mean(axis=1, keepdims=True)
        total, gap = x.sum(axis=0), self.numbers[0] - self.numbers[-1]
        spans = [[total, total**2]]
        if len(x) == 2:
            spans += [[*x, x[0] * x[1]], [np.abs(gap)], [gap, gap**2]]
        return [np.column_stack([np.ones(len(total)), *span]) for span in spans]


def _ranks(levels: pd.Index) -> np.ndarray:
    order = levels.codes if isinstance(levels, pd.CategoricalIndex) else levels.astype(str)
    return np.argsort(np.argsort(order)).astype(float)


def completed(crossing: Crossing, values: np.ndarray, numeric: bool) -> np.ndarray:
    """With the gaps filled by the simplest recipe that fits, or as given if none does.

    Labels are given as their codes, and a pair of levels with no row at all gets a new one.
    """
    keys, formulas = crossing.square_keys, crossing.formulas if numeric else []
    recipes: list[tuple[Callable[[np.ndarray, np.ndarray], np.ndarray | None], np.ndarray]] = [
        *((_by_key, key) for key in keys[:1]),
        *((_by_formula, span) for span in formulas),
        *((_by_key, key) for key in crossing.gap_keys),
        *((_by_key if numeric else _by_label, key) for key in keys[1:]),
    ]
    for fill, argument in recipes:
        if (found := fill(argument, values)) is not None and not np.isnan(found).any():
            return np.where(np.isnan(values), found, values)
    return values


def _is_luck(values: np.ndarray, spare: int) -> bool:
    return bool(float(pd.Series(values).nunique()) ** -spare > _MOST_LUCK)


def _by_key(key: np.ndarray, values: np.ndarray) -> np.ndarray | None:
    groups = pd.Series(values).groupby(key)
    counts = groups.count()
    if groups.nunique().max() > 1 or _is_luck(values, (counts - 1).clip(lower=0).sum()):
        return None
    return groups.transform("first").to_numpy(copy=True)


def _by_label(key: np.ndarray, values: np.ndarray) -> np.ndarray | None:
    if (found := _by_key(key, values)) is not None and _matches(key, values):
        gaps = np.isnan(found)
        found[gaps] = np.nanmax(values) + 1 + pd.factorize(key[gaps])[0]
    return found


def _by_formula(span: np.ndarray, values: np.ndarray) -> np.ndarray | None:
    known = ~np.isnan(values)
    span = span / np.abs(span).max(axis=0).clip(1e-300)
    coef, _, rank, _ = np.linalg.lstsq(span[known], values[known], _TOLERANCE)
    if rank < np.linalg.matrix_rank(span) or _is_luck(values, known.sum() - rank):
        return None
    exact = np.abs(span[known] @ coef - values[known]).max() <= _TOLERANCE * np.ptp(values[known])
    return span @ coef if exact else None


def _matches(key: np.ndarray, values: np.ndarray) -> bool:
    """Whether the known values and the key name the same groups of cells."""
    both = pd.DataFrame({"key": key, "value": values}).dropna().drop_duplicates()
    return both.key.is_unique and both.value.is_unique


def are_codes(crossing: Crossing, values: np.ndarray) -> bool:
    """Whether numbers seem to be labels: of groups of one factor's levels, or of pairs of levels.

    A product of scores also names the pairs of a small table, but it leaves one dimension of
    interaction where codes leave several.
    """
    known = values[~np.isnan(values)]
    distinct = len(np.unique(known))
    if distinct < 3 or (known % 1).any():
        return False
    if len(crossing.levels) == 1:
        return distinct < len(known)
    if not any(_matches(key, values) for key in crossing.square_keys):
        return False
    table = completed(crossing, values, True).reshape(len(crossing.levels[0]), -1)
    steps = np.diff(np.diff(table, axis=0), axis=1)
    return bool(np.isnan(steps).any() or np.linalg.matrix_rank(steps) > 1)
