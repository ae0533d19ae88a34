"""Columns that relations link, kept consistent through a chain.

A blank in a derived column is computed. Where the derived column is observed, it pins its blank
inputs: they start at values that give it, and then move only among such values.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesglm.mi._coding import Values, present, take
from bayesglm.mi._column_models.steps import Step
from bayesglm.mi._generating.derived.relations import Equation, Relations
from bayesglm.mi._generating.derived.solving import EquationSystem

# Attempts at a start. Each begins from a range of the observed values' quantiles, or with None from
# the present values; and says whether a solution may lie outside the columns' usual ranges.
_ATTEMPTS = [
    (None, False),
    *[((0, 1), False)] * 3,
    ((1, 1), False),
    ((0, 0), False),
    ((0, 1), True),
    (None, True),
]


@dataclass(frozen=True)
class LinkedColumns:
    relations: Relations
    steps: dict[str, Step]
    given: Values  # The observed values.
    blank: Values  # For each of the steps, the cells to fill.
    rng: np.random.Generator

    @cached_property
    def pinning(self) -> Values:
        """By derived column, the rows in which it is observed and some input is drawn."""
        found = {}
        for own in self.relations:
            seen = {name: ~np.isnan(own.amounts(self.given, name)) for name in own.codes}
            drawn = {name: self.blank.get(name, np.zeros_like(seen[name])) for name in seen}
            usable = np.all([seen[name] | drawn[name] for name in seen], axis=0)
            moving = np.any([drawn[name] for name in own.inputs], axis=0)
            found[own.column] = usable & moving & ~drawn[own.column]
        return found

    @cached_property
    def filled(self) -> np.ndarray:
        """The rows in which any of the group's columns is imputed."""
        return np.any([self.blank[n] for n in self.relations.columns & self.blank.keys()], axis=0)

    def pinned(self, name: str, kind: type = object) -> np.ndarray:
        """The rows in which the column is blank, and enters an observed relation of this kind."""
        found = np.zeros(len(self.given[name]), bool)
        for relation in self.relations.after([name]):
            found |= self.pinning[relation.column] & isinstance(relation, kind)
        return found & self.blank[name]

    def trades(self, name: str) -> bool:
        """Whether an equation often pins the column together with another blank."""
        pinned = self.pinned(name, Equation)
        others = (self.relations.columns & self.blank.keys()) - {name, *self.relations.derived}
        shared = np.any([pinned & self.blank[other] for other in others], axis=0)
        return bool(np.sum(shared) > self.blank[name].sum() / 4)

    def open_rows(self, name: str, values: Values) -> np.ndarray:
        """The blanks that the column's own inputs do not settle."""
        relation = self.relations.of(name)
        return self.blank[name] & (np.isnan(relation.compute(values)) if relation else True)

    def derive(self, values: Values, rows: np.ndarray | slice, relations: Relations) -> None:
        """Compute the blank cells. `values` has just these rows."""
        for relation in (own for own in relations if own.column in self.blank):
            new = self.steps[relation.column].as_stated(relation.compute(values), values)
            computed = self.blank[relation.column][rows] & ~np.isnan(new)
            values[relation.column] = np.where(computed, new, values[relation.column])

    def holds(self, values: Values, rows: np.ndarray | slice, relations: Relations) -> np.ndarray:
        found = np.ones(len(values[relations.derived[0]]), bool)
        for relation in relations:
            if (pinning := self.pinning[relation.column][rows]).any():
                found &= ~pinning | relation.holds(values)
        return found

    def allowed(self, values: Values, rows: np.ndarray, moved: Iterable[str]) -> np.ndarray:
        """Derive what follows from the `moved` columns. Returns where no rule or bound breaks."""
        relations = self.relations.after(moved)
        self.derive(values, rows, relations)
        found = self.holds(values, rows, relations)
        for name in (name for name in (*moved, *relations.derived) if name in self.steps):
            step, y = self.steps[name], values[name]
            outside = (y < step.bounds[0]) | (y > step.bounds[1])
            found &= step.obeys(values) & ~(outside & self.blank[name][rows])
        return found

    def start(self, values: Values) -> None:
        """Move first draws, which ignore the observed derived values, to ones that give those."""
        self.derive(values, slice(None), self.relations)
        for quantiles, widely in _ATTEMPTS:
            rows = np.flatnonzero(~self.holds(values, slice(None), self.relations))
            if not len(rows):
                return
            own = take(values, rows)
            blank, pinning = take(self.blank, rows), take(self.pinning, rows)
            free = {name: self.open_rows(name, values)[rows] for name in blank}
            for name in sorted(self.relations.columns & free.keys()):
                # A special code is no amount to start from.
                coded = np.isin(own[name], self.steps[name].column.codes)
                if (again := free[name] & (coded | bool(quantiles))).any():
                    places = self.rng.uniform(*(quantiles or (0, 1)), again.sum())
                    own[name][again] = np.quantile(self.amounts[name], places, method="nearest")
            self.derive(own, rows, self.relations)
            if quantiles:
                self._copy_inputs_of_recodes(own, blank, pinning)
            system = self.system(self.relations, own, pinning, blank)
            system.solve(own, {name: free[name] & blank[name] for name in free}, widely)
            self.derive(own, rows, self.relations)
            # The caller's rules come first.
            obeyed = np.all([step.obeys(own) for step in self.steps.values()], axis=0)
            self.store(values, rows[obeyed], take(own, obeyed), self.relations.columns)

    def _copy_inputs_of_recodes(self, values: Values, blank: Values, pinning: Values) -> None:
        """From rows that have the same value of the recode. The copies then count as observed."""
        for relation in reversed(self.relations):
            [source, *_], real = relation.inputs, self.given[relation.column]
            if isinstance(relation, Equation) or source not in blank:
                continue
            donors = np.flatnonzero(relation.compute(self.given) == real)
            donors = donors[np.argsort(real[donors], kind="stable")]
            first = np.searchsorted(real[donors], values[relation.column])
            last = np.searchsorted(real[donors], values[relation.column], "right")
            wrong = pinning[relation.column] & blank[source] & ~relation.holds(values)
            wrong &= first < last
            chosen = donors[self.rng.integers(first[wrong], last[wrong])]
            values[source][wrong] = self.given[source][chosen]
            blank[source] &= ~wrong
            if source in pinning:
                pinning[source] |= wrong

    def system(
        self, relations: Relations, values: Values, pinning: Values, blank: Values
    ) -> EquationSystem:
        equations, targets, computed = [r for r in relations if isinstance(r, Equation)], {}, {}
        for own in equations:
            name, pinned = own.column, pinning[own.column]
            # A rounded result stands for any value that rounds to it.
            blurred = values[name] + 0.999 * own.blur * self.rng.uniform(-1, 1, len(pinned))
            targets[name] = np.where(pinned, blurred, np.nan)
            computed[name] = blank.get(name, np.zeros(len(pinned), bool))
        return EquationSystem(equations, self.steps, self.spreads, targets, computed=computed)

    @cached_property
    def amounts(self) -> Values:
        return {n: present(own.amounts(self.given, n)) for own in self.relations for n in own.codes}

    @cached_property
    def spreads(self) -> dict[str, float]:
        return {name: float(real.std()) for name, real in self.amounts.items()}

    def store(self, values: Values, rows: np.ndarray, new: Values, names: Iterable[str]) -> None:
        for name in (name for name in names if name in self.blank):
            values[name][rows] = new[name]
