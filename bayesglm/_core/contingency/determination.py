"""Whether some variables determine another in the rows, and whether that could be chance."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from bayesglm._core.contingency.factors import BLANK
from bayesglm._core.formula.expressions import Variable

# Limits on `Listing.chance`. The looser one serves where the rows' pattern is evidence too.
NO_CHANCE, UNLIKELY = 1e-6, 1e-3


def combinations(codes: np.ndarray) -> np.ndarray:
    """Numbers from 0 for the distinct columns of codes, which have a row for each variable."""
    sizes = codes.max(axis=1, initial=0).astype(np.int64) + 2
    if np.log2(sizes).sum() > 62:
        return combinations(np.array([combinations(half) for half in np.array_split(codes, 2)]))
    return pd.factorize((sizes.cumprod() // sizes) @ (codes + 1))[0]


def first_rows(key: np.ndarray) -> np.ndarray:
    """The first row with each number from 0 up, or BLANK if none has it."""
    found, rows = np.full(key.max(initial=-1) + 1, BLANK), np.flatnonzero(key != BLANK)[::-1]
    found[key[rows]] = rows
    return found


@dataclass(frozen=True)
class Listing:
    """The distinct rows of some data: each variable's level or BLANK, and the people in them."""

    codes: dict[Variable, np.ndarray]
    people: np.ndarray

    @classmethod
    def of(cls, codes: Mapping[Variable, np.ndarray], people: np.ndarray) -> "Listing":
        key = combinations(np.array(list(codes.values())))
        first = first_rows(key)
        return cls({v: own[first] for v, own in codes.items()}, np.bincount(key, people))

    @cached_property
    def sizes(self) -> dict[Variable, int]:
        return {variable: int(own.max()) + 1 for variable, own in self.codes.items()}

    def size(self, variables: list[Variable]) -> int:
        """The number of cells in these variables' table."""
        return math.prod(self.sizes[variable] for variable in variables)

    def _stacked(self, variables: list[Variable]) -> np.ndarray:
        return np.array([self.codes[v] for v in variables], int).reshape(-1, len(self.people))

    def known(self, variables: list[Variable]) -> np.ndarray:
        return np.asarray((self._stacked(variables) != BLANK).all(axis=0))

    def key(self, variables: list[Variable], rows: np.ndarray) -> np.ndarray:
        return combinations(self._stacked(variables)[:, rows])

    def determine(self, given: list[Variable], target: Variable) -> bool:
        """Whether rows that agree on the `given` variables always agree on the target."""
        rows = self.known([*given, target])
        key, codes = self.key(given, rows), self.codes[target][rows]
        return bool(rows.any() and (codes[first_rows(key)[key]] == codes).all())

    def determiners(self, target: Variable, among: list[Variable]) -> list[Variable]:
        """A minimal subset of `among` that determines the target, or an empty list.

        Where there is a choice, the later variables are preferred.
        """
        if self.sizes[target] < 2 or not (among and self.determine(among, target)):
            return []
        for single in reversed(among):
            if self.sizes[single] >= self.sizes[target] and self.determine([single], target):
                return [single]
        for spare in list(among):
            if self.determine(rest := [v for v in among if v != spare], target):
                among = rest
        return among

    def chance(self, given: list[Variable], target: Variable, among: int = 0) -> float:
        """The probability of so exact a relation, were people's levels of the target independent.

        Each combination of the given variables must then draw one level for all its people. If they
        were picked from `among` more variables, any other pick could have done as well.
        """
        rows = self.known([*given, target]) & (self.people > 0)
        if not rows.any():
            return 1
        people = self.people[rows]
        shares = np.bincount(self.key([target], rows), people) / people.sum()
        sizes, repeats = np.unique(np.bincount(self.key(given, rows), people), return_counts=True)
        alike = special.logsumexp(np.outer(sizes, np.log(shares)), axis=1)
        picks = max(math.comb(among, len(given)), 1)
        return min(picks * float(np.exp(repeats @ alike)), 1)

    def cells(self, variables: list[Variable], rows: np.ndarray) -> np.ndarray:
        """These rows' positions in the table of some variables."""
        codes = [self.codes[variable][rows] for variable in variables]
        return np.asarray(np.ravel_multi_index(codes, [self.sizes[v] for v in variables]))


def joined_labels(variables: list[Variable], word: str = "and") -> str:
    *first, last = (variable.label for variable in variables)
    return f"{', '.join(first)} {word} {last}" if first else last
