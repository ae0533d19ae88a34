"""Draws that keep a group of relations true.

A blank in a derived column is computed. Where the derived column is observed, it pins its blank
inputs: they start at values that give it, and then move only among such values.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesglm._kernels import stopping
from bayesglm.mi._discovery import Relations
from bayesglm.mi._model import Drawn
from bayesglm.mi._relations import Equation
from bayesglm.mi._solving import System
from bayesglm.mi._steps import Step
from bayesglm.mi._table import Values, rounded, take

_CANDIDATES = 10
_TRADES = 3
# Each attempt at a start: whether it copies the inputs of recodes, and whether it solves widely.
_ATTEMPTS = [(False, False), *[(True, False)] * 3, (True, True), (False, True)]
_BLOCK = 2**21
# The log chance of the outcomes in some rows, as their other columns would make it.
Likelihood = Callable[[Values], np.ndarray]
# Puts candidates in all but so many first rows, and gives the log weight that each row starts with.
Proposal = Callable[[Values, int], np.ndarray]


@dataclass(frozen=True)
class Ties:
    """`given` has the observed values, and `blank` the cells to fill of the columns in `steps`."""

    relations: Relations
    steps: dict[str, Step]
    given: Values
    blank: Values

    @cached_property
    def pinning(self) -> Values:
        """By derived column, the rows in which it is observed and some input is drawn."""
        usable, drawn, found = {}, {}, {}
        for relation in self.relations:
            for name in (*relation.inputs, relation.column):
                seen = ~np.isnan(relation.amounts(self.given, name))
                drawn[name] = self.blank.get(name, np.zeros(len(seen), bool))
                usable[name] = seen | drawn[name]
            found[relation.column] = (
                np.all([usable[name] for name in relation.codes], axis=0)
                & np.any([drawn[name] for name in relation.inputs], axis=0)
                & ~drawn[relation.column]
            )
        return found

    @cached_property
    def filled(self) -> np.ndarray:
        """The rows in which any of the group's columns is imputed."""
        return np.any(
            [self.blank[name] for name in self.relations.columns & self.blank.keys()], axis=0
        )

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
            new = self.steps[relation.column].column.storable(relation.compute(values))
            computed = self.blank[relation.column][rows] & ~np.isnan(new)
            values[relation.column] = np.where(computed, new, values[relation.column])

    def holds(self, values: Values, rows: np.ndarray | slice, relations: Relations) -> np.ndarray:
        found = np.ones(len(values[relations.derived[0]]), bool)
        for relation in relations:
            if (pinning := self.pinning[relation.column][rows]).any():
                found &= ~pinning | relation.holds(values)
        return found

    def _allowed(self, values: Values, rows: np.ndarray, moved: Iterable[str]) -> np.ndarray:
        """Derive what follows from the `moved` columns. Returns where no rule or bound breaks."""
        relations = self.relations.after(moved)
        self.derive(values, rows, relations)
        found = self.holds(values, rows, relations)
        for name in (name for name in (*moved, *relations.derived) if name in self.steps):
            step, y = self.steps[name], values[name]
            outside = (y < step.bounds[0]) | (y > step.bounds[1])
            found &= step.obeys(values) & ~(outside & self.blank[name][rows])
        return found

    def start(self, values: Values, rng: np.random.Generator) -> None:
        """Move first draws, which ignore the observed derived values, to ones that give those."""
        self.derive(values, slice(None), self.relations)
        for copies, widely in _ATTEMPTS:
            rows = np.flatnonzero(~self.holds(values, slice(None), self.relations))
            if not len(rows):
                return
            own = take(values, rows)
            blank, pinning = take(self.blank, rows), take(self.pinning, rows)
            free = {name: self.open_rows(name, values)[rows] for name in blank}
            for name in self.relations.columns & free.keys():
                if (coded := free[name] & np.isin(own[name], self.steps[name].column.codes)).any():
                    own[name][coded] = rng.choice(self._amounts[name], coded.sum())
            if copies:
                self._copy_inputs_of_recodes(own, blank, pinning, rng)
            system = self._system(self.relations, own, pinning, blank, rng)
            system.solve(own, {name: free[name] & blank[name] for name in free}, widely)
            self.derive(own, rows, self.relations)
            # The caller's rules come first.
            obeyed = np.all([step.obeys(own) for step in self.steps.values()], axis=0)
            self._store(values, rows[obeyed], take(own, obeyed), self.relations.columns)

    def _copy_inputs_of_recodes(
        self, values: Values, blank: Values, pinning: Values, rng: np.random.Generator
    ) -> None:
        """From rows that have the same value of the recode. The copies then count as observed."""
        for relation in reversed(self.relations.members):
            [source, *_], real = relation.inputs, self.given[relation.column]
            if isinstance(relation, Equation) or source not in blank:
                continue
            donors = np.flatnonzero(relation.compute(self.given) == real)
            donors = donors[np.argsort(real[donors], kind="stable")]
            first = np.searchsorted(real[donors], values[relation.column])
            last = np.searchsorted(real[donors], values[relation.column], "right")
            wrong = pinning[relation.column] & blank[source] & ~relation.holds(values)
            wrong &= first < last
            values[source][wrong] = self.given[source][
                donors[rng.integers(first[wrong], last[wrong])]
            ]
            blank[source] &= ~wrong
            if source in pinning:
                pinning[source] |= wrong

    def _system(
        self,
        relations: Relations,
        values: Values,
        pinning: Values,
        blank: Values,
        rng: np.random.Generator,
    ) -> System:
        equations, targets, computed = [r for r in relations if isinstance(r, Equation)], {}, {}
        for own in equations:
            name, pinned = own.column, pinning[own.column]
            # A rounded result stands for any value that rounds to it.
            blurred = values[name] + 0.999 * own.blur * rng.uniform(-1, 1, len(pinned))
            targets[name] = np.where(pinned, blurred, np.nan)
            computed[name] = blank.get(name, np.zeros(len(pinned), bool))
        return System(equations, self.steps, self._spreads, targets, computed)

    @cached_property
    def _amounts(self) -> Values:
        found = {n: own.amounts(self.given, n) for own in self.relations for n in own.codes}
        return {name: real[~np.isnan(real)] for name, real in found.items()}

    @cached_property
    def _spreads(self) -> dict[str, float]:
        return {name: float(real.std()) for name, real in self._amounts.items()}

    def _store(self, values: Values, rows: np.ndarray, new: Values, names: Iterable[str]) -> None:
        for name in (name for name in names if name in self.blank):
            values[name][rows] = new[name]

    def redraw(
        self,
        step: Step,
        drawn: Drawn,
        values: Values,
        rows: np.ndarray,
        likelihood: Likelihood | None,
        rng: np.random.Generator,
    ) -> None:
        """Draw an input from its model, given the relations and any outcomes that they predict."""
        name, solved = step.name, self.pinned(step.name, Equation)

        def afresh(own: Values, present: int) -> np.ndarray:
            own[name][present:] = step.draw(drawn, take(own, slice(present, None)))
            return np.zeros(len(own[name]))

        def nearby(own: Values, present: int) -> np.ndarray:
            """About a centre that is itself drawn, so that no candidate is special."""
            widths = self._spreads[name] * 10 ** rng.uniform(-1.3, -0.2, present)
            shifts = rounded(widths * rng.normal(size=(_CANDIDATES + 1, present)), step.column.unit)
            own[name][present:] = step.column.snap(own[name] + (shifts - shifts[0]).ravel())[
                present:
            ]
            return np.maximum(step.log_chance(drawn, own), -1e6)

        def resample(rows: np.ndarray, count: int, propose: Proposal) -> np.ndarray:
            size = _BLOCK // (count * (len(values) + 8)) + 1
            parts = (rows[first : first + size] for first in range(0, len(rows), size))
            stayed = (
                self._resample(name, values, own, count, propose, likelihood, rng) for own in parts
            )
            return np.concatenate([rows[:0], *stayed])

        if likelihood is None:
            rows = resample(rows, 1, afresh)
        else:
            # An equation seldom leaves any freedom, though a product with zero does.
            resample(rows[solved[rows]], 1, afresh)
        resample(rows := rows[~solved[rows]], _CANDIDATES, afresh)
        # An outcome may call for values in the model's tails, which fresh draws seldom reach.
        if likelihood and step.recipe.support is None and not step.recipe.matched:
            resample(rows, _CANDIDATES, nearby)

    def _resample(
        self,
        name: str,
        values: Values,
        rows: np.ndarray,
        count: int,
        propose: Proposal,
        likelihood: Likelihood | None,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Choose by weight among candidates and the present value, which leaves the conditional
        distribution unchanged. With no likelihood any allowed candidate will do. Returns the rows
        that did not move."""
        stopping.check()
        every = np.tile(rows, count + 1)
        own = take(values, every)
        weights = propose(own, len(rows)) + rng.gumbel(size=len(every))
        allowed = self._allowed(own, every, [name]) & ~np.isnan(own[name])
        if likelihood:
            weights += np.maximum(likelihood(own), -1e6)
        else:
            weights[: len(rows)] = -1e9
        chosen = np.where(allowed, weights, -np.inf).reshape(count + 1, -1).argmax(axis=0)
        new = take(own, chosen * len(rows) + np.arange(len(rows)))
        self._store(values, rows, new, [name, *self.relations.after([name]).derived])
        return rows[chosen == 0]

    def trade(
        self,
        name: str,
        models: dict[str, tuple[Step, Drawn]],
        values: Values,
        likelihood: Likelihood | None,
        rng: np.random.Generator,
    ) -> None:
        """Where an equation pins several blanks, draw one and solve for another."""
        pinned = self.pinned(name, Equation) & self.open_rows(name, values)
        if not pinned.any():
            return
        shared = {
            other: rows
            for other in models
            if other != name and other in self.blank
            if len(rows := np.flatnonzero(pinned & self._partners(name, other, values)))
        }
        for other in np.resize(rng.permutation(list(shared)), _TRADES) if shared else ():
            stopping.check()
            self._trade(models[name], models[other], values, shared[other], likelihood, rng)

    def _partners(self, name: str, other: str, values: Values) -> np.ndarray:
        own = set(self.relations.after([name]).derived)
        common = [self.pinning[r.column] for r in self.relations.after([other]) if r.column in own]
        return np.any([*common, np.zeros_like(self.blank[name])], axis=0) & self.open_rows(
            other, values
        )

    def _trade(
        self,
        first: tuple[Step, Drawn],
        second: tuple[Step, Drawn],
        values: Values,
        rows: np.ndarray,
        likelihood: Likelihood | None,
        rng: np.random.Generator,
    ) -> None:
        """A Metropolis-Hastings move from (a, b) to (a', b'), with a' drawn given b.

        By Brook's lemma its ratio is p(b' | a') p(a | b') / p(b | a') p(a | b), times the ratio of
        the equation's slopes in b.
        """
        names = a, b = first[0].name, second[0].name
        relations, old = self.relations.after(names), take(values, rows)
        proposed = first[0].draw(first[1], old)
        new = old | {a: np.where(np.isnan(proposed), old[a], proposed), b: old[b].copy()}
        system = self._system(relations, old, take(self.pinning, rows), take(self.blank, rows), rng)
        system.solve(new, {b: np.ones(len(rows), bool)})
        allowed = self._allowed(new, rows, names)
        states = [new, old | {a: new[a]}, old | {b: new[b]}, old]
        both = {name: np.concatenate([state[name] for state in states]) for name in old}
        self.derive(both, np.tile(rows, 4), relations)
        of_b = second[0].log_chance(second[1], take(both, slice(2 * len(rows))))
        of_a = first[0].log_chance(first[1], take(both, slice(2 * len(rows), None)))
        ratio = np.zeros(len(rows))
        if not all(relation.linear for relation in system.equations):
            ratio += system.log_steepness(old, b) - system.log_steepness(new, b)
        outcomes = [np.r_[likelihood(new), likelihood(old)]] if likelihood else []
        for pair in (of_a, of_b, *outcomes):
            ratio += np.subtract(*np.maximum(pair, -1e6).reshape(2, -1))
        ratio[~self._allowed(old, rows, names)] = np.inf
        accepted = allowed & (-rng.exponential(size=len(rows)) < ratio)
        self._store(values, rows[accepted], take(new, accepted), [*names, *relations.derived])
