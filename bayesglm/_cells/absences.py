"""Whether the rows that a table lacks are impossible, or are sampling zeros."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesglm import _limits
from bayesglm._cells.determination import Listing
from bayesglm._cells.factors import as_levels
from bayesglm._cells.recipes import Crossing, are_codes, completed
from bayesglm._cells.variables import Data, Values
from bayesglm._formula.expressions import Variable
from bayesglm._formula.parser import Formula

# Limits on `Listing.chance`. The looser one serves where the rows' pattern is evidence too.
_NO_CHANCE, _UNLIKELY = 1e-6, 1e-3
_FEWEST_CELLS = 8
_TO_CROSS = "If they are sampling zeros, give one of them a row with a count of 0"


@dataclass(frozen=True)
class Lookup:
    """A column's `values` at each combination of its determiners' codes, or NaN if unknown.

    They are numbers for a score, and otherwise positions among the column's levels. Those that are
    `inferred` come from no row.
    """

    determiners: list[Variable]
    values: np.ndarray
    inferred: np.ndarray
    is_score: bool

    @property
    def groups_levels(self) -> bool:
        merged = len(np.unique(self.values)) < self.values.size
        return len(self.determiners) == 1 and merged and not self.is_score


@dataclass(frozen=True)
class Absences:
    """The evidence on absent rows. With `empty_rows`, the data list cells that have no one."""

    formula: Formula
    data: Data
    listing: Listing
    patterns: Sequence[Mapping[str, Any]]
    empty_rows: bool
    carriers: Mapping[str, Variable]

    @staticmethod
    def is_no_chance(listing: Listing, given: list[Variable], target: Variable) -> bool:
        return listing.chance(given, target) < _NO_CHANCE

    def read(
        self, variable: Variable, given: list[Variable], others: list[Variable], hidden: bool
    ) -> tuple[Lookup | None, tuple[str, bool]]:
        """The lookup of a variable that is `given` by some `others`, or None if it is a factor.

        With it come words for the reading that was taken, and whether that is in doubt.
        """
        listing, own = self.listing, self.data.values(variable)
        if self._is_named_against(variable, given):
            return None, ("", False)
        chance = listing.chance(given, variable)
        certain = self._share_a_column(variable, given) or (hidden and len(given) == 1)
        lookup = None
        if certain or self._suits_formula(variable, given, others):
            lookup = self._lookup(variable, given, chance, certain)
        cells = math.prod(listing.sizes[v] for v in others)
        complete = listing.cells_listed(others) == cells
        regular = (complete and cells >= _FEWEST_CELLS) or (lookup and lookup.inferred.any())
        certain |= complete and self.empty_rows
        lead = f"In the rows, {variable.label} is determined by {_names(given)}"
        if not (lookup and (certain or chance < (_UNLIKELY if regular else _NO_CHANCE))):
            text = (
                f"{lead}, but it is read as a factor of the table: combinations with no row are "
                "sampling zeros. If they are impossible, name them in `zeros`, or write it as an "
                "expression of the other factors."
            )
            return None, (text, chance < _UNLIKELY)
        text = f"{lead}, so it describes the cells: other combinations are read as impossible."
        text += f" {_TO_CROSS}, or pass zeros=[]." * (not certain)
        doubtful = not certain and len(given) == 1 and not self._is_used(variable, given)
        if count := int(lookup.inferred.sum()):
            text += f" Its value in cells with no row ({count:,}) follows the others' pattern."
        if own.is_numeric and not lookup.is_score:
            doubtful = True
            text += (
                f" Its numbers look like codes, so it is a factor. Write factor({variable.source}) "
                f"to confirm that, or I({variable.source}) for a score with one coefficient."
            )
        return lookup, (text, doubtful)

    def _lookup(
        self, variable: Variable, given: list[Variable], chance: float, certain: bool
    ) -> Lookup | None:
        """None if the variable's value is unknown in cells that no argument accounts for."""
        listing, own = self.listing, self.data.values(variable)
        sizes = [listing.sizes[v] for v in given]
        if math.prod(sizes) > _limits.TABLE_CELLS or not (
            certain or self.empty_rows or chance < _UNLIKELY
        ):
            return None
        crossing = Crossing([self.data.values(v).levels for v in given])
        rows = listing.known([*given, variable])
        cells = np.ravel_multi_index([listing.codes[v][rows] for v in given], sizes)
        codes, numbers = np.full((2, math.prod(sizes)), np.nan)
        codes[cells] = listing.codes[variable][rows]
        if is_score := own.is_numeric:
            numbers[cells] = own.levels.to_numpy(float)[listing.codes[variable][rows]]
            is_score = variable.column is None or not are_codes(crossing, numbers)
        values = filled = numbers if is_score else codes
        gaps = np.isnan(values) & ~self._named_cells(given, crossing)
        if gaps.any() and len(given) > 1:
            filled = np.where(gaps, completed(crossing, values, is_score), values)
            if np.isnan(filled[gaps]).any():
                measured = own.is_fractional or (is_score and len(own.levels) > 2 * max(sizes))
                if not (measured and chance < _NO_CHANCE):
                    return None
        inferred = np.isnan(values) & ~np.isnan(filled)
        return Lookup(given, filled.reshape(sizes), inferred.reshape(sizes), is_score)

    def _suits_formula(
        self, variable: Variable, given: list[Variable], others: list[Variable]
    ) -> bool:
        """Whether the formula makes sense if the variable is no factor.

        One that asks how the variable goes with its determiners is about their association, and
        empty cells are then its answer. But `.^2` also joins a region to its counties.
        """
        joined = any({variable, *given} <= term.key for term in self.formula.terms)
        if len(given) > 1:
            return not joined
        own, other = self.data.values(variable), self.data.values(given[0])
        if len(own.levels) < len(other.levels):
            return not joined or len(others) > 1
        if own.is_numeric and self._is_used(variable, given):
            return not joined
        return not joined and len(others) > 1 and not _have_like_levels(own, other)

    def _is_used(self, variable: Variable, given: list[Variable]) -> bool:
        """Whether a term or an expression joins the variable to something that is not given."""
        own = set(self.data.inputs(variable))
        inner = own.union(*map(self.data.inputs, given))
        read = (
            {n for v in term.variables for n in self.data.inputs(v)} for term in self.formula.terms
        )
        indicated = (term for term in self.formula.terms if variable in term.key)
        return any(own <= names and names - inner for names in read) or any(
            term.key - self.listing.codes.keys() for term in indicated
        )

    def _share_a_column(self, variable: Variable, given: list[Variable]) -> bool:
        return len({name for v in [variable, *given] for name in self.data.inputs(v)}) == 1

    def _wanted(self, pattern: Mapping[str, Any], variable: Variable) -> np.ndarray | None:
        """Which of a variable's levels a pattern asks for, or None if it does not name it."""
        for name, wanted in pattern.items():
            if name == variable.label or self.carriers.get(name) == variable:
                asked = [*as_levels(wanted), *map(str, as_levels(wanted))]
                levels = self.data.values(variable).levels.tolist()
                return np.array([level in asked or str(level) in asked for level in levels])
        return None

    def _named_cells(self, given: list[Variable], crossing: Crossing) -> np.ndarray:
        named = np.zeros(crossing.positions.shape[1], bool)
        for pattern in self.patterns:
            wanted = [self._wanted(pattern, variable) for variable in given]
            parts = [
                w[at] for w, at in zip(wanted, crossing.positions, strict=True) if w is not None
            ]
            if parts and len(parts) == len(pattern):
                named |= np.all(parts, axis=0)
        return named

    def _is_named_against(self, variable: Variable, given: list[Variable]) -> bool:
        """Whether an argument names a cell that exists only if the variable is a factor."""
        rows = self.listing.known([*given, variable])
        for pattern in self.patterns:
            wanted = {v: self._wanted(pattern, v) for v in [variable, *given]}
            parts = [w[self.listing.codes[v][rows]] for v, w in wanted.items() if w is not None]
            if wanted[variable] is not None and len(parts) > 1 and not np.all(parts, axis=0).any():
                return True
        return False


def _have_like_levels(first: Values, second: Values) -> bool:
    return set(first.levels.astype(str)) == set(second.levels.astype(str))


def _names(variables: list[Variable]) -> str:
    return " and ".join(variable.label for variable in variables)
