"""Whether the rows that a table lacks are impossible, or are sampling zeros."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesglm import _limits
from bayesglm._core.contingency.determination import NO_CHANCE, UNLIKELY, Listing, joined_labels
from bayesglm._core.contingency.factors import Levels, as_levels
from bayesglm._core.contingency.recipes import Crossing, are_codes, completed
from bayesglm._core.contingency.variables import Data
from bayesglm._core.formula.expressions import Variable
from bayesglm._core.formula.parser import Formula

_FEWEST_CELLS, _NEARLY_ALL = 8, 0.85


@dataclass(frozen=True)
class Remark:
    """The `reading` that was taken of some variables, and `advice` on how to get the other."""

    variables: frozenset[Variable]
    reading: str
    advice: str = ""
    doubtful: bool = False

    def __str__(self) -> str:
        return f"{self.reading} {self.advice}".strip()


@dataclass(frozen=True)
class DeterminedColumn:
    """A column's `values` at each combination of its determiners' codes, or NaN if unknown.

    They are numbers for a score, and otherwise positions among the column's levels. Those that are
    `inferred` come from no row.
    """

    determiners: list[Variable]
    values: np.ndarray
    inferred: np.ndarray
    is_score: bool


@dataclass(frozen=True)
class Absences:
    """The evidence on absent rows. `patterns` are the cells that arguments name by level."""

    formula: Formula
    data: Data
    listing: Listing
    patterns: Sequence[Levels]
    carriers: Mapping[str, Variable]

    @property
    def _lists_empty_cells(self) -> bool:
        return self.data.counts is not None and bool((self.data.counts == 0).any())

    def read(
        self, variable: Variable, given: list[Variable], others: list[Variable], hidden: bool
    ) -> tuple[DeterminedColumn | None, Remark | None]:
        """Decide on a variable that `given`, which are among `others`, determine in the rows.

        Returns its values if it only describes the cells, or None if it is a factor, and what to
        tell the user. It is `hidden` if the formula has it only inside expressions.
        """
        if self._is_named_against(variable, given):
            return None, None
        chance = self.listing.chance(given, variable, len(others))
        made = len(self.data.inputs(variable, *given)) == 1 or (hidden and len(given) == 1)
        # Data that list an empty cell do not leave empty cells out.
        listed = self._lists_empty_cells and len(others) > 1 and self._share_listed(others) == 1
        lookup = None
        if made or ((listed or chance < UNLIKELY) and self._suits(variable, given, others)):
            lookup = self._lookup(variable, given, chance)
        group = frozenset([variable, *given])
        lead = f"In the rows, {variable.label} is determined by {joined_labels(given)}"
        certain = made or listed
        if not (lookup and (certain or self._is_borne_out(variable, lookup, others, chance))):
            reading = f"{lead}. The combinations that have no row are read as sampling zeros."
            remedy = "If they are impossible, name them in `zeros`, or use an expression."
            return None, Remark(group, reading, remedy, chance < UNLIKELY)
        reading = f"{lead}, so it describes the cells. Other combinations are read as impossible."
        if count := int(lookup.inferred.sum()):
            reading += f" Its values in cells with no row ({count:,}) continue its pattern."
        advice = ["If they are sampling zeros, pass zeros=[]."] * (not made)
        few = len(given) > 1 and np.count_nonzero(self.listing.people) < _FEWEST_CELLS - 1
        unused = len(given) == 1 and not self._is_used(variable, given)
        if coded := self.data.values(variable).is_numeric and not lookup.is_score:
            advice.append(
                f"Its numbers look like codes, so it is a factor. Write factor({variable.source}) "
                f"to confirm that, or I({variable.source}) for a score with one coefficient."
            )
        weak = few or unused or self._is_second_rating(variable, given)
        doubtful = bool(coded or (weak and not certain))
        return lookup, Remark(group, reading, " ".join(advice), doubtful)

    def _is_borne_out(
        self, variable: Variable, lookup: DeterminedColumn, others: list[Variable], chance: float
    ) -> bool:
        """Whether more than a small `chance` supports it, as people may just be clustered."""
        listing, given, filled = self.listing, lookup.determiners, self._share_listed(others)
        if lookup.inferred.any() or self._is_complete(others):
            return True
        if chance >= NO_CHANCE:
            return False
        by_cell = replace(listing, people=(listing.people > 0).astype(float))
        if by_cell.chance(given, variable, len(others)) < UNLIKELY or np.isnan(lookup.values).any():
            return True
        if len(others) == 1:
            return bool(np.unique(lookup.values, return_counts=True)[1].min() > 1)
        asked = self._is_used(variable, given) and not self._is_joined(variable, given)
        return filled >= _NEARLY_ALL or (asked and len(given) == 1)

    def without_derived(self, others: list[Variable]) -> list[Variable]:
        """Leave out the variables that seem derived, which would make the table look sparse."""
        complete = self._lists_empty_cells
        for other in list(others):
            rest = [v for v in others if v != other]
            own = self.listing.determiners(other, rest)
            if own and (complete or self.listing.chance(own, other, len(rest)) < UNLIKELY):
                others = rest
        return others

    def _is_complete(self, variables: list[Variable]) -> bool:
        return self.listing.size(variables) >= _FEWEST_CELLS and self._share_listed(variables) == 1

    def _share_listed(self, variables: list[Variable]) -> float:
        """Of these variables' combinations, the share that has a row or that an argument names."""
        if self.listing.size(variables) > _limits.TABLE_CELLS:
            return 0
        listed = self._named_cells(variables)
        listed[self.listing.cells(variables, self.listing.known(variables))] = True
        return float(listed.mean())

    def _lookup(
        self, variable: Variable, given: list[Variable], chance: float
    ) -> DeterminedColumn | None:
        """None if the variable's value is unknown in cells that no argument accounts for."""
        listing, own = self.listing, self.data.values(variable)
        sizes = [listing.sizes[v] for v in given]
        if listing.size(given) > _limits.TABLE_CELLS:
            return None
        crossing = Crossing([self.data.values(v).levels for v in given])
        rows = listing.known([*given, variable])
        cells = listing.cells(given, rows)
        codes, numbers = np.full((2, listing.size(given)), np.nan)
        codes[cells] = listing.codes[variable][rows]
        if is_score := own.is_numeric:
            numbers[cells] = own.levels.to_numpy(float)[listing.codes[variable][rows]]
            is_score = variable.column is None or not are_codes(crossing, numbers)
        values = filled = numbers if is_score else codes
        gaps = np.isnan(values) & ~self._named_cells(given)
        if gaps.any() and len(given) > 1:
            filled = np.where(gaps, completed(crossing, values, is_score), values)
            if np.isnan(filled[gaps]).any():
                # A score that lacks a few cells gets an error, since crossing it makes no sense.
                nearly = gaps.mean() <= 1 - _NEARLY_ALL and len(own.levels) > max(sizes)
                many = len(own.levels) > 2 * max(sizes)
                measured = own.is_fractional or (is_score and (many or nearly))
                if not (measured and chance < NO_CHANCE):
                    return None
        inferred = np.isnan(values) & ~np.isnan(filled)
        return DeterminedColumn(given, filled.reshape(sizes), inferred.reshape(sizes), is_score)

    def _suits(self, variable: Variable, given: list[Variable], others: list[Variable]) -> bool:
        """Whether the formula makes sense if the variable is no factor.

        A term that joins the variable to its determiners asks about their association, so empty
        cells are data. The exception is a formula like `.^2`, which joins a region to its counties.
        """
        joined = self._is_joined(variable, given)
        if len(given) > 1:
            return not joined or self._is_complete(others)
        own, [other] = self.data.values(variable), given
        if len(own.levels) < self.listing.sizes[other]:
            return not joined or len(others) > 1
        if self._is_second_rating(variable, given):
            # A numeric copy may serve as a factor's scores, as `u` does for `a` in `a + b + u*v`.
            later = self.formula.predictors.index(variable) > self.formula.predictors.index(other)
            serves = self._is_used(variable, given) and not self._is_used(other, [variable])
            return own.is_numeric and later and serves and not joined
        return not joined and (len(others) > 1 or self._is_used(variable, given))

    def _is_second_rating(self, variable: Variable, given: list[Variable]) -> bool:
        """Whether it has the levels of its one determiner, and both are written as main effects."""
        levels = {frozenset(self.data.values(v).levels.astype(str)) for v in [variable, *given]}
        mains = {term.variables[0] for term in self.formula.terms if len(term.variables) == 1}
        return len(given) == len(levels) == 1 and mains.issuperset([variable, *given])

    def _is_joined(self, variable: Variable, given: list[Variable]) -> bool:
        both = _columns_read([variable, *given])
        return any(both <= _columns_read(term.variables) for term in self.formula.terms)

    def _is_used(self, variable: Variable, given: list[Variable]) -> bool:
        """Whether a term or an expression joins the variable to something that is not given."""
        own, both = _columns_read([variable]), _columns_read([variable, *given])
        read = (_columns_read(term.variables) for term in self.formula.terms)
        return any(own <= names and names - both for names in read)

    def _wanted(self, pattern: Levels, variable: Variable) -> np.ndarray | None:
        """Which of a variable's levels a pattern asks for, or None if it does not name it."""
        for name, wanted in pattern.items():
            if name == variable.label or self.carriers.get(name) == variable:
                asked = [*as_levels(wanted), *map(str, as_levels(wanted))]
                levels = self.data.values(variable).levels.tolist()
                return np.array([level in asked or str(level) in asked for level in levels])
        return None

    def _named_cells(self, variables: list[Variable]) -> np.ndarray:
        named = np.zeros([self.listing.sizes[variable] for variable in variables], bool)
        for pattern in self.patterns:
            wanted = [self._wanted(pattern, variable) for variable in variables]
            if sum(own is not None for own in wanted) == len(pattern) > 0:
                pairs = zip(wanted, named.shape, strict=True)
                axes = [np.ones(size, bool) if own is None else own for own, size in pairs]
                named[np.ix_(*axes)] = True
        return named.ravel()

    def _is_named_against(self, variable: Variable, given: list[Variable]) -> bool:
        """Whether an argument names a cell that exists only if the variable is a factor."""
        rows = self.listing.known([*given, variable])
        for pattern in self.patterns:
            wanted = {v: self._wanted(pattern, v) for v in [variable, *given]}
            parts = [w[self.listing.codes[v][rows]] for v, w in wanted.items() if w is not None]
            if wanted[variable] is not None and len(parts) > 1 and not np.all(parts, axis=0).any():
                return True
        return False


def _columns_read(variables: Iterable[Variable]) -> set[str]:
    return {name for variable in variables for name in variable.names()}
