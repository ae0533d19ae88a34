"""Markov moves for the blank inputs of relations, which keep the relations true."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy import special

from bayesglm._core.kernels import stopping
from bayesglm.mi._coding import Values, rounded, take
from bayesglm.mi._column_models.predictive import DrawnModel
from bayesglm.mi._column_models.steps import Step
from bayesglm.mi._generating.derived.linked import LinkedColumns
from bayesglm.mi._generating.derived.relations import Equation

_MANY, _FEW = 10, 2
# A row is hard if the outcomes' weights leave an effective number of candidates below this.
_HARD = 3
_TRADES = 3
_BLOCK = 2**19
# By row, the log-likelihood of the outcomes given the other columns; or None with no outcomes.
Likelihood = Callable[[Values], np.ndarray] | None
# Keeps the given number of first rows, puts candidates in the rest, and returns log weights.
Proposal = Callable[[Values, int], np.ndarray]


@dataclass(frozen=True)
class InputSampler(LinkedColumns):
    """The moves of one chain for these columns."""

    models: dict[str, tuple[Step, DrawnModel]] = field(default_factory=dict)  # Each input's latest.
    # By input: 1 in hard rows, 0 in others, −1 until judged. A row is judged only once, so that the
    # choice of move does not depend on the chain's state.
    hard: Values = field(default_factory=dict)

    def redraw(
        self, step: Step, drawn: DrawnModel, values: Values, rows: np.ndarray, outcomes: Likelihood
    ) -> None:
        """Draw an input from its model, given the relations and any outcomes that they predict."""
        name, solved = step.name, self.pinned(step.name, Equation)
        resample = partial(self._resample, name, values, outcomes)
        afresh, nearby = partial(self._afresh, step, drawn), partial(self._nearby, step, drawn)
        if outcomes is None:
            rows = rows[resample(rows, 1, afresh) == 0]
            resample(rows[~solved[rows]], _MANY, afresh)
            return
        # An equation seldom leaves any freedom, though a product with zero does.
        resample(rows[solved[rows]], 1, afresh)
        rows = rows[~solved[rows]]
        hard = self.hard.setdefault(name, np.full(len(solved), -1, np.int8))
        resample(rows[hard[rows] == 0], _FEW, afresh)
        rows = rows[hard[rows] != 0]
        effective = resample(rows, _MANY, afresh)
        hard[rows] = np.where(hard[rows] < 0, effective < _HARD, hard[rows])
        # An outcome may call for values in the model's tails, which fresh draws seldom reach.
        if step.spec.support is None and not step.spec.matched:
            resample(rows[hard[rows] == 1], _MANY // 2, nearby)

    def _afresh(self, step: Step, drawn: DrawnModel, values: Values, present: int) -> np.ndarray:
        values[step.name][present:] = step.draw(drawn, take(values, slice(present, None)))
        return np.zeros(len(values[step.name]))

    def _nearby(self, step: Step, drawn: DrawnModel, values: Values, present: int) -> np.ndarray:
        """Candidates around a centre that is drawn near the present value, for symmetry."""
        y = values[step.name].reshape(-1, present)
        widths = self.spreads[step.name] * 10 ** self.rng.uniform(-1.3, -0.2, present)
        shifts = rounded(widths * self.rng.normal(size=y.shape), step.column.unit)
        y[1:] = step.column.snap(y[1:] + shifts[1:] - shifts[0])
        return np.maximum(step.log_probability(drawn, values), -1e6)

    def _resample(
        self,
        name: str,
        values: Values,
        outcomes: Likelihood,
        rows: np.ndarray,
        count: int,
        propose: Proposal,
    ) -> np.ndarray:
        """Choose by weight among candidates and the present value, which leaves the conditional
        distribution unchanged. With no outcomes any allowed candidate will do. Returns each row's
        effective number of candidates."""
        size, effective = _BLOCK // (count * (len(values) + 8)) + 1, [np.zeros(0)]
        moved = [name, *self.relations.after([name]).derived]
        for part in (rows[first : first + size] for first in range(0, len(rows), size)):
            stopping.check()
            every = np.tile(part, count + 1)
            own = take(values, every)
            weights = propose(own, len(part))
            allowed = self.allowed(own, every, [name]) & ~np.isnan(own[name])
            if outcomes:
                weights += np.maximum(outcomes(own), -1e6)
            else:
                weights[: len(part)] = -1e9
            weights = np.where(allowed, weights, -np.inf).reshape(count + 1, -1)
            chosen = (weights + self.rng.gumbel(size=weights.shape)).argmax(axis=0)
            new = take(own, chosen * len(part) + np.arange(len(part)))
            self.store(values, part, new, moved)
            shares = special.softmax(np.maximum(weights[1:], -1e9), axis=0)
            any_allowed = allowed.reshape(weights.shape)[1:].any(axis=0)
            effective.append(any_allowed / (shares**2).sum(axis=0))
        return np.concatenate(effective)

    def trade(self, step: Step, drawn: DrawnModel, values: Values, outcomes: Likelihood) -> None:
        """Where an equation pins several blanks, draw one and solve for another."""
        name, self.models[step.name] = step.name, (step, drawn)
        pinned = self.pinned(name, Equation) & self.open_rows(name, values)
        if not pinned.any():
            return
        others = (other for other in self.models if other != name and other in self.blank)
        partners = {other: pinned & self._partners(name, other, values) for other in others}
        shared = {other: np.flatnonzero(rows) for other, rows in partners.items() if rows.any()}
        for other in np.resize(self.rng.permutation(list(shared)), _TRADES) if shared else ():
            stopping.check()
            self._trade(name, other, values, shared[other], outcomes)

    def _partners(self, name: str, other: str, values: Values) -> np.ndarray:
        """The rows in which `other` is free, and an observed column depends on both."""
        own, found = self.relations.after([name]).derived, np.zeros_like(self.blank[name])
        for column in set(own).intersection(self.relations.after([other]).derived):
            found |= self.pinning[column]
        return found & self.open_rows(other, values)

    def _trade(
        self, a: str, b: str, values: Values, rows: np.ndarray, outcomes: Likelihood
    ) -> None:
        """A Metropolis-Hastings move from (a, b) to (a', b'), with a' drawn given b.

        By Brook's lemma its ratio is p(b' | a') p(a | b') / p(b | a') p(a | b), times the ratio of
        the equation's slopes in b.
        """
        (step_a, drawn_a), (step_b, drawn_b), names = self.models[a], self.models[b], (a, b)
        relations, old = self.relations.after(names), take(values, rows)
        proposed = step_a.draw(drawn_a, old)
        new = old | {a: np.where(np.isnan(proposed), old[a], proposed), b: old[b].copy()}
        system = self.system(relations, old, take(self.pinning, rows), take(self.blank, rows))
        system.solve(new, {b: np.ones(len(rows), bool)})
        allowed = self.allowed(new, rows, names)
        states = [new, old | {a: new[a]}, old | {b: new[b]}, old]
        both = {name: np.concatenate([state[name] for state in states]) for name in old}
        self.derive(both, np.tile(rows, 4), relations)
        of_b = step_b.log_probability(drawn_b, take(both, slice(2 * len(rows))))
        of_a = step_a.log_probability(drawn_a, take(both, slice(2 * len(rows), None)))
        ratio = np.zeros(len(rows))
        if not all(relation.linear for relation in system.equations):
            ratio += system.log_steepness(old, b) - system.log_steepness(new, b)
        of_outcomes = [np.r_[outcomes(new), outcomes(old)]] if outcomes else []
        for pair in (of_a, of_b, *of_outcomes):
            ratio += np.subtract(*np.maximum(pair, -1e6).reshape(2, -1))
        ratio[~self.allowed(old, rows, names)] = np.inf
        accepted = allowed & (-self.rng.exponential(size=len(rows)) < ratio)
        self.store(values, rows[accepted], take(new, accepted), [*names, *relations.derived])
