"""Whether some variables determine another in the rows, and whether that could be chance."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from bayesglm._cells.factors import BLANK
from bayesglm._formula.expressions import Variable


def combinations(columns: list[np.ndarray], rows: int) -> np.ndarray:
    """A number for each row's combination of codes, counting from 0 in order of appearance."""
    key, size = np.zeros(rows, np.int64), 1
    for codes in columns:
        levels = int(codes.max(initial=0)) + 2
        if size * levels > 2**62:
            key, size = pd.factorize(key)[0], rows
        key, size = key * levels + codes + 1, size * levels
    return pd.factorize(key)[0]


def first_rows(key: np.ndarray) -> np.ndarray:
    """The first row with each number from 0 up, or BLANK if none has it."""
    found, rows = np.full(key.max(initial=-1) + 1, BLANK), np.flatnonzero(key != BLANK)[::-1]
    found[key[rows]] = rows
    return found


def is_function(key: np.ndarray, codes: np.ndarray) -> bool:
    """Whether rows with the same key always have the same code."""
    return bool((codes[first_rows(key)[key]] == codes).all())


@dataclass(frozen=True)
class Listing:
    """The distinct rows of some data: each variable's level or BLANK, and the people in them."""

    codes: dict[Variable, np.ndarray]
    people: np.ndarray

    @classmethod
    def of(cls, codes: Mapping[Variable, np.ndarray], people: np.ndarray) -> "Listing":
        key = combinations(list(codes.values()), len(people))
        first = first_rows(key)
        return cls({v: own[first] for v, own in codes.items()}, np.bincount(key, people))

    @cached_property
    def sizes(self) -> dict[Variable, int]:
        return {variable: int(own.max()) + 1 for variable, own in self.codes.items()}

    def known(self, variables: list[Variable]) -> np.ndarray:
        return np.all([self.codes[variable] != BLANK for variable in variables], axis=0)

    def key(self, variables: list[Variable], rows: np.ndarray) -> np.ndarray:
        return combinations([self.codes[v][rows] for v in variables], int(rows.sum()))

    def determine(self, given: list[Variable], target: Variable) -> bool:
        rows = self.known([*given, target])
        return bool(rows.any()) and is_function(self.key(given, rows), self.codes[target][rows])

    def determiners(self, target: Variable, among: list[Variable]) -> list[Variable]:
        """Some of `among` that determine the target and cannot spare one, or none.

        The earlier ones are the first to be spared.
        """
        if self.sizes[target] < 2 or not self.determine(among, target):
            return []
        for single in reversed(among):
            if self.determine([single], target):
                return [single]
        for spare in list(among):
            if self.determine(rest := [v for v in among if v != spare], target):
                among = rest
        return among

    def chance(self, given: list[Variable], target: Variable) -> float:
        """The probability of so exact a relation, were people's levels of the target independent.

        Each combination of the given variables must then draw one level for all its people.
        """
        rows = self.known([*given, target]) & (self.people > 0)
        if not rows.any():
            return 1
        people = self.people[rows]
        shares = np.bincount(self.key([target], rows), people) / people.sum()
        sizes, repeats = np.unique(np.bincount(self.key(given, rows), people), return_counts=True)
        alike = [special.logsumexp(size * np.log(shares)) for size in sizes]
        return float(np.exp(repeats @ alike))

    def cells_listed(self, variables: list[Variable]) -> int:
        return int(self.key(variables, self.known(variables)).max(initial=-1)) + 1
