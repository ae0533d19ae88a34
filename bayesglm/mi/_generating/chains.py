"""One chain of chained equations: sweeps in which each column's blanks are drawn in turn."""

import itertools
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayesglm._errors import rows_text
from bayesglm.mi._column_models.model import Drawn, Memory, Report
from bayesglm.mi._column_models.steps import Step
from bayesglm.mi._generating.derived.discovery import Relations
from bayesglm.mi._generating.derived.moves import Likelihood, Moves
from bayesglm.mi._generating.derived.ties import Ties
from bayesglm.mi._generating.planning import unmet
from bayesglm.mi._generating.plausibility import Remoteness, correlations, remoteness
from bayesglm.mi._table import Values

_EXTRA_SWEEPS = 50
# The inputs of a relation take a sweep to start, and then need to move.
_FEWEST_TIED_SWEEPS = 3


@dataclass(frozen=True)
class Turn:
    """A model, and the `cells` of its column that it fills.

    The `outcomes` are models of columns that depend on something derived from this one. They are
    not among its predictors, and weight its draws instead. Where a column has several turns, all
    but the first leave out some `hidden` columns, which are blank too and are drawn next. The first
    sweep has no weights, so it takes the `opening` model, which has the outcomes as predictors.
    """

    step: Step
    cells: np.ndarray
    outcomes: tuple[Step, ...] = ()
    hidden: tuple[str, ...] = ()
    opening: Step | None = None

    @property
    def key(self) -> tuple[str, ...]:
        return self.step.name, *self.hidden


@dataclass(frozen=True)
class Scheme:
    """`given` has the values that the turns read, with NaN in the cells that they fill."""

    turns: list[Turn]
    relations: Relations
    given: Values
    index: Any

    @property
    def blank(self) -> Values:
        found: Values = {}
        for turn in self.turns:
            found[turn.step.name] = found.get(turn.step.name, False) | turn.cells
        return found

    def second_stage(self, first: Values, later: list[str]) -> "Scheme":
        """It starts afresh, with the first stage's other values taken as observed."""
        given = self.given | {name: own for name, own in first.items() if name not in later}
        return replace(self, turns=[t for t in self.turns if t.step.name in later], given=given)


class Completed(NamedTuple):
    """`values` has the imputed columns, and `drift` how correlations moved in the later sweeps.

    `reports` and `remote` go by a turn's key. `broken` has, by derived column, the rows
    in which no imputation could give its observed value.
    """

    values: Values
    reports: dict[tuple[str, ...], Report]
    remote: dict[tuple[str, ...], Remoteness]
    broken: Values
    drift: np.ndarray

    def followed_by(self, second: "Completed") -> "Completed":
        return Completed(
            self.values | second.values,
            self.reports | second.reports,
            self.remote | second.remote,
            {name: rows | second.broken[name] for name, rows in self.broken.items()},
            self.drift,
        )


class Chain:
    """`revise` may change a turn's step just before it is fitted to some rows."""

    def __init__(
        self,
        scheme: Scheme,
        rng: np.random.Generator,
        revise: Callable[[Turn, Values, np.ndarray], Step] | None = None,
    ) -> None:
        self.turns, self.index, self.given = list(scheme.turns), scheme.index, scheme.given
        self.rng, self.revise, self.blank = rng, revise, scheme.blank
        self.values = self.given | {name: self.given[name].copy() for name in self.blank}
        self.observed = {t.step.name: _observed(t.step, self.given) for t in self.turns}
        self.reports: dict[int, Report] = {}
        self.memories: defaultdict[tuple[Any, ...], Memory] = defaultdict(Memory)
        self.likelihoods: dict[tuple[int, ...], Likelihood] = {}
        self.sweeps = 0
        steps = {turn.step.name: turn.step for turn in self.turns if not turn.hidden}
        self.groups = [
            Ties(own, steps, self.given, self.blank) for own in scheme.relations.groups()
        ]
        self.ties = {name: ties for ties in self.groups for name in ties.relations.columns}
        moves = (Moves(ties, rng) for ties in self.groups)
        self.moves = {name: own for own in moves for name in own.ties.relations.columns}

    def run(self, iterations: int) -> Completed:
        sweeps, halfway = iterations if len(self.turns) > 1 else 1, np.zeros(0)
        if self.groups:
            sweeps = max(iterations, _FEWEST_TIED_SWEEPS)
        for sweep in range(sweeps):
            self.sweep()
            if sweep == (sweeps - 1) // 2:
                halfway = correlations(self.values, list(self.blank))
        for extra in itertools.count():
            if not (unfilled := self._unfilled()):
                break
            if extra == _EXTRA_SWEEPS:
                raise unmet(unfilled[0], rows_text(self.index[unfilled[1]]))
            self.sweep()
        return self._completed(halfway)

    def sweep(self) -> None:
        self.likelihoods.clear()
        for at, turn in enumerate(self.turns):
            if turn.step.name in self.ties:
                self._take_tied_turn(at, self.ties[turn.step.name])
            elif turn.cells.any():
                step, drawn = self._draw_model(at)
                # A row with no allowed value keeps the one that it had.
                step.fill(drawn, self.values, np.flatnonzero(turn.cells))
        if not self.sweeps:
            for ties in self.groups:
                ties.start(self.values, self.rng)
        self.sweeps += 1

    def _take_tied_turn(self, at: int, ties: Ties) -> None:
        turn, values = self.turns[at], self.values
        name = turn.step.name
        if ties.relations.of(name):
            ties.derive(values, slice(None), ties.relations)
        open_ = ties.open_rows(name, values)
        rows, following = np.flatnonzero(turn.cells & open_), ties.relations.after([name])
        trades = not turn.hidden and (open_ & ties.pinned(name)).any()
        if not (len(rows) or trades):
            return
        step, drawn = self._draw_model(at)
        if not (self.sweeps and following):
            step.fill(drawn, values, rows)
            return
        likelihood = self._likelihood(turn.outcomes, ties)
        self.moves[name].redraw(step, drawn, values, rows, likelihood)
        if trades:
            self.moves[name].trade(step, drawn, values, likelihood)

    def _draw_model(self, at: int) -> tuple[Step, Drawn]:
        turn, values = self.turns[at], self.values
        name = turn.step.name
        known = self.observed[name]
        if not self.sweeps:
            # A first sweep regresses on filled columns only, which starts near the right spread.
            ahead = {later.step.name for later in self.turns[at + 1 :]} - {name}
            values = values | dict.fromkeys(ahead, np.full(len(known), np.nan))
            turn = replace(turn, step=turn.opening or turn.step)
        elif name in self.ties:
            # Blanks may depend on what the model leaves out, so rows that it informs must count.
            informed = self.blank[name] if turn.outcomes else self.ties[name].pinned(name)
            known = known | (informed & turn.step.could_draw(values[name]))
        if self.revise:
            turn = self.turns[at] = replace(turn, step=self.revise(turn, values, known))
        model = turn.step.fit(
            values, known, memory=None if self.revise else self.memories[turn.key]
        )
        self.reports[at] = model.report
        return turn.step, model.draw(self.rng)

    def _likelihood(self, outcomes: tuple[Step, ...], ties: Ties) -> Likelihood | None:
        """The outcomes' parameters are drawn once in a sweep, for all the inputs."""
        key = tuple(map(id, outcomes))
        if outcomes and key not in self.likelihoods:
            # The first sweep's draws were not weighted, and would blur what the outcomes depend on.
            rows = ~ties.filled if self.sweeps == 1 else True
            fits = (
                step.fit(
                    self.values, _observed(step, self.given) & rows, memory=self.memories[*key, at]
                )
                for at, step in enumerate(outcomes)
            )
            drawn = [model.draw(self.rng) for model in fits]
            self.likelihoods[key] = partial(_log_chance, outcomes, drawn)
        return self.likelihoods.get(key)

    def _unfilled(self) -> tuple[Step, np.ndarray] | None:
        for turn in self.turns:
            bad = np.isnan(self.values[turn.step.name])
            if turn.step.name in self.ties:
                bad |= ~self.ties[turn.step.name].steps[turn.step.name].obeys(self.values)
            if (bad & turn.cells).any():
                return turn.step, np.flatnonzero(bad & turn.cells)
        return None

    def _completed(self, halfway: np.ndarray) -> Completed:
        reports, remote, broken = {}, {}, {}
        for at, turn in enumerate(self.turns):
            name, drawn = turn.step.name, turn.cells
            reports[turn.key] = self.reports.get(at, Report())
            if ties := self.ties.get(name):
                drawn = drawn & ties.open_rows(name, self.values) & ~ties.pinned(name)
            remote[turn.key] = remoteness(turn.step, self.values, self.observed[name], drawn)
        for ties in self.groups:
            for relation in ties.relations:
                broken[relation.column] = ties.pinning[relation.column] & relation.contradicts(
                    self.values
                )
        drift = correlations(self.values, list(self.blank)) - halfway
        values = {name: self.values[name] for name in self.blank}
        return Completed(values, reports, remote, broken, drift)


def _observed(step: Step, given: Values) -> np.ndarray:
    return ~np.isnan(given[step.name]) & ~step.skipped(given)


def _log_chance(steps: tuple[Step, ...], models: list[Drawn], values: Values) -> np.ndarray:
    """A blank that is never filled says nothing."""
    total = np.zeros(len(values[steps[0].name]))
    for step, drawn in zip(steps, models, strict=True):
        blank = np.isnan(values[step.name])
        own = values | {step.name: np.where(blank, 0, values[step.name])}
        total += np.where(blank, 0, step.log_chance(drawn, own))
    return total
