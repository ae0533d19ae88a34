"""One chain of chained equations: sweeps in which each column's blanks are drawn in turn."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayesglm._errors import rows_text
from bayesglm.mi._coding import Values
from bayesglm.mi._column_models.model import FitReport, WarmStart
from bayesglm.mi._column_models.predictive import DrawnModel
from bayesglm.mi._column_models.steps import Step
from bayesglm.mi._generating.derived.moves import InputSampler, Likelihood
from bayesglm.mi._generating.derived.relations import Relations
from bayesglm.mi._generating.grouping import Group
from bayesglm.mi._generating.planning import unmet
from bayesglm.mi._generating.plausibility import Remoteness, correlations, remoteness

_EXTRA_SWEEPS = 50
# The inputs of a relation take a sweep to start, and then need to move.
_FEWEST_LINKED_SWEEPS = 3


@dataclass(frozen=True)
class Visit:
    """One place in a sweep: a model, and the `cells` of its column that it fills."""

    step: Step
    cells: np.ndarray
    # Models of columns that depend on one derived from this. They weight its draws.
    outcomes: tuple[Step, ...] = ()
    # Collinear columns that are blank in these cells too. The model omits them, and they come next.
    hidden: tuple[str, ...] = ()
    # For the first sweep, which has no weights: a model with the outcomes as predictors.
    opening: Step | None = None

    @property
    def key(self) -> tuple[str, ...]:
        return self.step.name, *self.hidden


@dataclass(frozen=True)
class ImputationPlan:
    visits: list[Visit]
    relations: Relations
    given: Values  # The values that the visits read, with NaN in the cells that they fill.
    index: Any
    grouping: Group | None = None  # All the rows, if groups within them have their own models.

    @property
    def blank(self) -> Values:
        found: Values = {}
        for visit in self.visits:
            found[visit.step.name] = found.get(visit.step.name, False) | visit.cells
        return found

    def second_stage(self, first: Values, later: list[str]) -> "ImputationPlan":
        """It starts afresh, with the first stage's other values taken as observed."""
        given = self.given | {name: own for name, own in first.items() if name not in later}
        return replace(self, visits=[t for t in self.visits if t.step.name in later], given=given)


class ChainResult(NamedTuple):
    values: Values  # The imputed columns.
    reports: dict[tuple[str, ...], FitReport]  # By a visit's key, as is the next.
    remote: dict[tuple[str, ...], Remoteness]
    broken: Values  # By derived column, the rows whose observed value no imputation could give.
    drift: np.ndarray  # How correlations moved in the later sweeps.

    def followed_by(self, second: "ChainResult") -> "ChainResult":
        return ChainResult(
            values=self.values | second.values,
            reports=self.reports | second.reports,
            remote=self.remote | second.remote,
            broken={name: rows | second.broken[name] for name, rows in self.broken.items()},
            drift=self.drift,
        )


# Gives the step for a visit, just before that is fitted to some rows of the values.
Revision = Callable[[Visit, Values, np.ndarray], Step]


class Chain:
    def __init__(
        self, plan: ImputationPlan, rng: np.random.Generator, revise: Revision | None = None
    ) -> None:
        self.visits, self.index, self.given = list(plan.visits), plan.index, plan.given
        self.rng, self.revise, self.blank = rng, revise, plan.blank
        self.values = self.given | {name: self.given[name].copy() for name in self.blank}
        self.observed = {t.step.name: t.step.observed(self.given) for t in self.visits}
        self.reports = {visit.key: FitReport() for visit in self.visits}
        self.grouping = plan.grouping
        # By model, and then by group.
        self.warm_starts: defaultdict[Any, defaultdict[int, WarmStart]] = defaultdict(
            lambda: defaultdict(WarmStart)
        )
        self.likelihoods: dict[tuple[int, ...], Likelihood] = {}
        self.sweeps = 0
        steps = {visit.step.name: visit.step for visit in self.visits if not visit.hidden}
        self.groups = [
            InputSampler(relations=own, steps=steps, given=self.given, blank=self.blank, rng=rng)
            for own in plan.relations.groups()
        ]
        self.linked = {name: group for group in self.groups for name in group.relations.columns}

    def run(self, iterations: int) -> ChainResult:
        sweeps, halfway = iterations if len(self.visits) > 1 else 1, np.zeros(0)
        if self.groups:
            sweeps = max(iterations, _FEWEST_LINKED_SWEEPS)
        for sweep in range(sweeps):
            self.sweep()
            if sweep == (sweeps - 1) // 2:
                halfway = correlations(self.values, list(self.blank))
        while unfilled := self._unfilled():
            if self.sweeps == sweeps + _EXTRA_SWEEPS:
                raise unmet(unfilled[0], rows_text(self.index[unfilled[1]]))
            self.sweep()
        return self._completed(halfway)

    def sweep(self) -> None:
        self.likelihoods.clear()
        for at, visit in enumerate(self.visits):
            if linked := self.linked.get(visit.step.name):
                self._visit_linked(at, linked)
            elif visit.cells.any():
                step, drawn = self._draw_model(at)
                # A row with no allowed value keeps the one that it had.
                step.fill(drawn, self.values, np.flatnonzero(visit.cells))
        if not self.sweeps:
            for linked in self.groups:
                linked.start(self.values)
        self.sweeps += 1

    def _visit_linked(self, at: int, linked: InputSampler) -> None:
        visit, values = self.visits[at], self.values
        name = visit.step.name
        if linked.relations.of(name):
            linked.derive(values, slice(None), linked.relations)
        open_ = linked.open_rows(name, values)
        rows, following = np.flatnonzero(visit.cells & open_), linked.relations.after([name])
        trades = not visit.hidden and (open_ & linked.pinned(name)).any()
        if not (len(rows) or trades):
            return
        step, drawn = self._draw_model(at)
        if not (self.sweeps and following):
            step.fill(drawn, values, rows)
            return
        likelihood = self._likelihood(visit.outcomes, linked)
        linked.redraw(step, drawn, values, rows, likelihood)
        if trades:
            linked.trade(step, drawn, values, likelihood)

    def _draw_model(self, at: int) -> tuple[Step, DrawnModel]:
        visit, values = self.visits[at], self.values
        name = visit.step.name
        known = self.observed[name]
        if not self.sweeps:
            # A first sweep regresses on filled columns only, which starts near the right spread.
            ahead = {later.step.name for later in self.visits[at + 1 :]} - {name}
            values = values | dict.fromkeys(ahead, np.full(len(known), np.nan))
            visit = replace(visit, step=visit.opening or visit.step)
        elif name in self.linked:
            # Being blank may depend on an outcome or a derived column, which the model omits.
            # So it is also fitted to the imputations that those inform.
            informed = self.blank[name] if visit.outcomes else self.linked[name].pinned(name)
            known = known | (informed & visit.step.could_draw(values[name]))
        if self.revise:
            visit = self.visits[at] = replace(visit, step=self.revise(visit, values, known))
        key, needed = None if self.revise else visit.key, self.blank[name]
        drawn, self.reports[visit.key] = self._fit(visit.step, values, known, needed, key)
        return visit.step, drawn

    def _fit(
        self, step: Step, values: Values, known: np.ndarray, needed: np.ndarray, key: Any
    ) -> tuple[DrawnModel, FitReport]:
        """A draw of the model for the `needed` rows. Fits with one `key` start from the last."""
        warm = self.warm_starts[key]
        if self.grouping:
            return self.grouping.draw_models(step, values, known, needed, warm, self.rng)
        model = step.fit(values, known, warm=warm[0] if key else None)
        return model.draw(self.rng), model.report

    def _likelihood(self, outcomes: tuple[Step, ...], linked: InputSampler) -> Likelihood:
        """The outcomes' parameters are drawn once in a sweep, for all the inputs."""
        key = tuple(map(id, outcomes))
        if outcomes and key not in self.likelihoods:
            # The first sweep's draws were not weighted, and would blur what the outcomes depend on.
            rows = ~linked.filled if self.sweeps == 1 else True
            drawn = []
            for at, step in enumerate(outcomes):
                known = step.observed(self.given) & rows
                own, _ = self._fit(step, self.values, known, linked.filled, (*key, at))
                drawn.append((step, own))
            self.likelihoods[key] = partial(_log_likelihood, drawn)
        return self.likelihoods.get(key)

    def _unfilled(self) -> tuple[Step, np.ndarray] | None:
        for visit in self.visits:
            bad = np.isnan(self.values[visit.step.name])
            if linked := self.linked.get(visit.step.name):
                bad |= ~linked.steps[visit.step.name].obeys(self.values)
            if (bad & visit.cells).any():
                return visit.step, np.flatnonzero(bad & visit.cells)
        return None

    def _completed(self, halfway: np.ndarray) -> ChainResult:
        remote, broken = {}, {}
        for visit in self.visits:
            name, drawn = visit.step.name, visit.cells
            if linked := self.linked.get(name):
                drawn = drawn & linked.open_rows(name, self.values) & ~linked.pinned(name)
            remote[visit.key] = remoteness(visit.step, self.values, self.observed[name], drawn)
        for linked in self.groups:
            for own in linked.relations:
                broken[own.column] = linked.pinning[own.column] & own.contradicts(self.values)
        drift = correlations(self.values, list(self.blank)) - halfway
        values = {name: self.values[name] for name in self.blank}
        return ChainResult(values, reports=self.reports, remote=remote, broken=broken, drift=drift)


def _log_likelihood(outcomes: list[tuple[Step, DrawnModel]], values: Values) -> np.ndarray:
    """By row. An outcome that is blank, and is never filled, adds nothing."""
    terms = []
    for step, drawn in outcomes:
        blank = np.isnan(values[step.name])
        own = values | {step.name: np.where(blank, 0, values[step.name])}
        terms.append(np.where(blank, 0, step.log_probability(drawn, own)))
    return np.sum(terms, axis=0)
