"""Synthesis group by group. A task draws every column and copy of some groups."""

import math
import operator
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesglm._core.sampling.options import IMPUTATION, Options
from bayesglm._core.sampling.workers import Workers
from bayesglm._errors import rows_text
from bayesglm.mi._coding import CodedFrame, Values, take, thinned
from bayesglm.mi._column_models.model import ColumnModel, FitReport
from bayesglm.mi._column_models.predictive import Predictive, split_rows
from bayesglm.mi._column_models.steps import PARALLEL_ROWS, Step
from bayesglm.mi._generating.grouping import WIDER_ROWS
from bayesglm.mi._generating.planning import unmet

_TASK_ROWS = 20_000
_GROUP_ROWS = 1_000  # A group's fixed cost, as a number of rows.
_ROUNDS = 100
_FUTILE_ROWS = 10_000
# For each step, its model of the group around this one.
Priors = list[ColumnModel | None]


@dataclass(frozen=True)
class SynthesisPlan:
    table: CodedFrame
    steps: list[Step]
    by: tuple[str, ...]
    cells: Values  # By column, the rows to replace.
    proper: bool = True  # Whether each copy has its own draw of the parameters.

    def priors(self, known: Values, rows: np.ndarray, wider: Priors) -> Priors:
        """Each column's model of those of these rows in which it is `known`."""
        found: Priors = []
        for step, prior in zip(self.steps, wider, strict=True):
            own = thinned(rows[known[step.name][rows]], WIDER_ROWS)
            found.append(step.fit(self.table.values(step.inputs), own, prior).as_prior())
        return found

    def split(
        self, known: Values, rows: np.ndarray, by: tuple[str, ...], wider: Priors
    ) -> Iterator[tuple[np.ndarray, Priors]]:
        """The rows of each finest group, with its priors."""
        if not by:
            yield rows, wider
            return
        wider = self.priors(known, rows, wider)
        for _, own in split_rows(self.table[by[0]][rows]):
            yield from self.split(known, rows[own], by[1:], wider)


class GroupData(NamedTuple):
    real: Values
    cells: Values
    known: Values  # By column, the rows that its model learns from.
    wider: Priors
    stream: np.random.PCG64
    sizes: np.ndarray | None  # By copy, the number of new rows, if it has no real ones.


class GroupDraws(NamedTuple):
    copies: list[Values]
    reports: list[FitReport]
    failure: tuple[int, np.ndarray] | None = None  # A step that cannot meet its rules, and where.


class RealRows:
    """Copies of the real columns, into which each group's draws go."""

    def __init__(self, plan: SynthesisPlan, m: int) -> None:
        self.index = plan.table.frame.index
        self.copies = [{s.name: plan.table[s.name].copy() for s in plan.steps} for _ in range(m)]

    def sizes(self, group: np.ndarray) -> np.ndarray | None:
        return None

    def label(self, group: np.ndarray, rows: np.ndarray) -> str:
        return rows_text(self.index[group[rows]])

    def store(self, group: np.ndarray, drawn: list[Values]) -> None:
        for copy, part in zip(self.copies, drawn, strict=True):
            for name, column in copy.items():
                column[group] = part[name]


class NewRows:
    """Copies whose rows are all new, and fall into the groups as resampled real rows would."""

    def __init__(self, plan: SynthesisPlan, m: int, size: int, rng: np.random.Generator) -> None:
        count = len(plan.table)
        weights = rng.standard_exponential((m, count)) if plan.proper else np.ones((m, count))
        self.counts = rng.multinomial(size, weights / weights.sum(axis=1, keepdims=True))
        self.free = [rng.permutation(size) for _ in range(m)]
        self.copies = [{step.name: np.empty(size) for step in plan.steps} for _ in range(m)]
        self.origins = np.zeros((m, size), int)  # For each new row, a real one of its group.

    def sizes(self, group: np.ndarray) -> np.ndarray | None:
        return self.counts[:, group].sum(axis=1)

    def label(self, group: np.ndarray, rows: np.ndarray) -> str:
        return f"{len(rows):,} of the new rows"

    def store(self, group: np.ndarray, drawn: list[Values]) -> None:
        for at, size in enumerate(self.counts[:, group].sum(axis=1)):
            rows, self.free[at] = np.split(self.free[at], [size])
            self.origins[at, rows] = group[0]
            for name, column in self.copies[at].items():
                column[rows] = drawn[at][name]


def draw_copies(
    plan: SynthesisPlan, into: RealRows | NewRows, nest: int, options: Options
) -> list[FitReport]:
    table, steps = plan.table, plan.steps
    real = table.values(set().union(*(step.inputs for step in steps)))
    seen = {step.name: step.observed(real) for step in steps}
    known = {name: rows & plan.cells[name] for name, rows in seen.items()}
    rows = np.flatnonzero(np.any(list(plan.cells.values()), axis=0))
    wider: Priors = [None] * len(steps)
    if any((known[name] != seen[name]).any() for name in known):
        wider = plan.priors(seen, np.arange(len(table)), wider)
    draw = partial(_draw_groups, steps, len(into.copies), plan.proper)
    reports, places = [FitReport()] * len(steps), deque[np.ndarray]()

    def tasks() -> Iterator[partial[list[GroupDraws]]]:
        batch, size = [], 0
        for number, (own, priors) in enumerate(plan.split(known, rows, plan.by, wider)):
            places.append(own)
            stream = options.stream(IMPUTATION, 1, nest, number)
            cells, usable = take(plan.cells, own), take(known, own)
            batch.append(GroupData(take(real, own), cells, usable, priors, stream, into.sizes(own)))
            if (size := size + len(own) + _GROUP_ROWS) >= _TASK_ROWS:
                yield partial(draw, batch)
                batch, size = [], 0
        if batch:
            yield partial(draw, batch)

    count = math.prod(len(np.unique(table[name])) for name in plan.by)
    with Workers(options, "rows", len(rows), len(rows) >= PARALLEL_ROWS * count, steps) as workers:

        def receive(outcomes: list[GroupDraws]) -> None:
            for drawn, found, failure in outcomes:
                own = places.popleft()
                if failure:
                    raise unmet(steps[failure[0]], into.label(own, failure[1]))
                into.store(own, drawn)
                reports[:] = map(operator.add, reports, found)
                workers.done += len(own)

        workers.in_order(tasks(), receive)
    return reports


def _draw_groups(
    steps: list[Step], m: int, proper: bool, groups: list[GroupData]
) -> list[GroupDraws]:
    return [_draw_group(steps, group, m, proper) for group in groups]


def _draw_group(steps: list[Step], group: GroupData, m: int, proper: bool) -> GroupDraws:
    rng, copies = np.random.Generator(group.stream), []
    pairs = zip(steps, group.wider, strict=True)
    models = [step.fit(group.real, group.known[step.name], wider) for step, wider in pairs]
    for number in range(m):
        values, cells = group.real, group.cells
        if group.sizes is not None:
            # The first row has what is not drawn: the values that define the group.
            first = np.zeros(group.sizes[number], int)
            values, cells = take(values, first), take(cells, first)
        values = values | {step.name: values[step.name].copy() for step in steps}
        drawn = [model.draw(rng, proper) for model in models]
        if failure := _draw_rows(steps, drawn, values, cells):
            return GroupDraws([], [], failure)
        copies.append({step.name: values[step.name] for step in steps})
    return GroupDraws(copies, [model.report for model in models])


def _draw_rows(
    steps: list[Step], drawn: list[Predictive], values: Values, cells: Values
) -> tuple[int, np.ndarray] | None:
    """A row whose earlier draws leave a column no allowed value is drawn again from the start."""
    pending, wasted = np.ones(len(values[steps[0].name]), bool), 0
    for _ in range(_ROUNDS):
        for step in steps:
            values[step.name][pending & cells[step.name]] = np.nan
        alive = pending.copy()
        for at, step in enumerate(steps):
            rows = np.flatnonzero(alive & cells[step.name])
            if step.skips:
                rows = rows[~step.skipped(take(values, rows))]
            if len(failed := step.fill(drawn[at], values, rows)):
                alive[failed], failure = False, (at, failed)
        pending &= ~alive
        if not pending.any():
            return None
        wasted = 0 if alive.any() else wasted + int(pending.sum())
        if wasted > _FUTILE_ROWS:
            break
    return failure
