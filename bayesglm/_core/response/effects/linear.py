"""Parts of the linear predictors, as linear functions of all the coefficients."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

# The place of a coefficient that is always 0.
SPARE = 0
_SKETCH = 16


@dataclass(frozen=True)
class CoefficientDraws:
    """`coefs` is shaped (predictor, place, draw), and the family's `parameters` (parameter, draw).

    The places are SPARE, a 1 for each offset, the user's columns, and the groups' own effects.
    """

    coefs: np.ndarray
    parameters: np.ndarray

    def __len__(self) -> int:
        return self.coefs.shape[2]

    def __getitem__(self, draws: slice) -> Self:
        return type(self)(self.coefs[..., draws], self.parameters[:, draws])

    @cached_property
    def sketch(self) -> np.ndarray:
        """A few directions, in which any linear function has roughly its variance as its square."""
        mixing = np.random.default_rng(0).normal(size=(len(self), _SKETCH))
        return self.coefs @ (mixing - mixing.mean(axis=0)) / np.sqrt(mixing.size)


@dataclass(frozen=True)
class LinearRows:
    """The sum of some columns, each times its coefficient. An array of one row stands for all.

    Each of the `blocks` is a matrix, with the places of its coefficients. `grouped` has the random
    effects' columns, by the place of their first group, with each row's group.
    """

    blocks: list[tuple[np.ndarray, np.ndarray]]
    grouped: dict[int, tuple[np.ndarray, np.ndarray]]

    @property
    def size(self) -> int:
        return sum(own.size for own, _ in [*self.blocks, *self.grouped.values()])

    @property
    def is_constant(self) -> bool:
        return not self.grouped and all(len(own) == 1 for own, _ in self.blocks)

    def without(self, places: list[int]) -> Self:
        """Less the columns at these places. The matrices are shared, not copied."""
        blocks = [(own, np.where(np.isin(at, places), SPARE, at)) for own, at in self.blocks]
        grouped = {first: own for first, own in self.grouped.items() if first not in places}
        return replace(self, blocks=blocks, grouped=grouped)

    def absolute(self) -> Self:
        return replace(self, blocks=[(np.abs(own), at) for own, at in self.blocks])

    def bound(self, coefs: np.ndarray) -> Callable[[slice], np.ndarray]:
        """A function that gives the sum in some rows, shaped (predictor, row, draw)."""
        varying = [(own, coefs[:, at]) for own, at in self.blocks if len(own) > 1]
        constant = np.zeros((len(coefs), 1, coefs.shape[2]))
        constant += sum(own @ coefs[:, at] for own, at in self.blocks if len(own) == 1)

        def in_rows(rows: slice) -> np.ndarray:
            total = constant
            for own, taken in varying:
                total = total + (own[rows] @ taken if own.shape[1] > 1 else own[rows] * taken)
            for first, both in self.grouped.items():
                values, codes = (own if len(own) == 1 else own[rows] for own in both)
                total = total + values[:, None] * coefs[:, first + codes]
            return total

        return in_rows

    def times(self, coefs: np.ndarray) -> np.ndarray:
        return self.bound(coefs)(slice(None))

    def sd(self, draws: CoefficientDraws) -> np.ndarray:
        """Roughly each row's, shaped (predictor, row, 1)."""
        spread = self.times(draws.sketch)
        return np.sqrt(np.einsum("prd,prd->pr", spread, spread))[..., None]

    def summed(self, weights: np.ndarray, count: int) -> np.ndarray:
        """The rows' weighted sum, at each of `count` places. Rows are the weights' last axis."""
        flat = weights.reshape(-1, weights.shape[-1])
        total: Any = np.zeros((len(flat), count))
        for own, at in self.blocks:
            total[:, at] += flat @ own if len(own) > 1 else flat.sum(axis=1, keepdims=True) * own
        for first, (values, codes) in self.grouped.items():
            places = np.broadcast_to(first + codes, flat.shape[1])
            total += [np.bincount(places, weight * values, count) for weight in flat]
        return total.reshape(*weights.shape[:-1], count)
