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
from bayesglm.mi._column_models.predictive import Predictive
from bayesglm.mi._column_models.steps import PARALLEL_ROWS, Step
from bayesglm.mi._generating.planning import unmet

_WIDER_ROWS = 20_000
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

    def priors(self, known: Values, rows: np.ndarray, wider: Priors) -> Priors:
        """Each column's model of those of these rows in which it is `known`."""
        found: Priors = []
        for step, prior in zip(self.steps, wider, strict=True):
            own = thinned(rows[known[step.name][rows]], _WIDER_ROWS)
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
        _, codes, sizes = np.unique(self.table[by[0]][rows], False, True, True)
        for own in np.split(rows[np.argsort(codes, kind="stable")], np.cumsum(sizes)[:-1]):
            yield from self.split(known, own, by[1:], wider)


class GroupData(NamedTuple):
    real: Values
    cells: Values
    known: Values  # By column, the rows that its model learns from.
    wider: Priors
    stream: np.random.PCG64


class GroupDraws(NamedTuple):
    copies: list[Values]
    reports: list[FitReport]
    failure: tuple[int, np.ndarray] | None = None  # A step that cannot meet its rules, and where.


def draw_copies(
    plan: SynthesisPlan, m: int, nest: int, options: Options
) -> tuple[list[Values], list[FitReport]]:
    table, steps = plan.table, plan.steps
    real = table.values(set().union(*(step.inputs for step in steps)))
    seen = {step.name: step.observed(real) for step in steps}
    known = {name: rows & plan.cells[name] for name, rows in seen.items()}
    rows = np.flatnonzero(np.any(list(plan.cells.values()), axis=0))
    wider: Priors = [None] * len(steps)
    if any((known[name] != seen[name]).any() for name in known):
        wider = plan.priors(seen, np.arange(len(table)), wider)
    copies = [{step.name: real[step.name].copy() for step in steps} for _ in range(m)]
    reports, places = [FitReport()] * len(steps), deque[np.ndarray]()

    def tasks() -> Iterator[partial[list[GroupDraws]]]:
        batch, size = [], 0
        for number, (own, priors) in enumerate(plan.split(known, rows, plan.by, wider)):
            places.append(own)
            stream = options.stream(IMPUTATION, 1, nest, number)
            cells, usable = take(plan.cells, own), take(known, own)
            batch.append(GroupData(take(real, own), cells, usable, priors, stream))
            if (size := size + len(own) + _GROUP_ROWS) >= _TASK_ROWS:
                yield partial(_draw_groups, steps, batch, m)
                batch, size = [], 0
        if batch:
            yield partial(_draw_groups, steps, batch, m)

    count = math.prod(len(np.unique(table[name])) for name in plan.by)
    with Workers(options, "rows", len(rows), len(rows) >= PARALLEL_ROWS * count, steps) as workers:

        def receive(outcomes: list[GroupDraws]) -> None:
            for drawn, found, failure in outcomes:
                own = places.popleft()
                if failure:
                    raise unmet(steps[failure[0]], rows_text(table.frame.index[own[failure[1]]]))
                for copy, part in zip(copies, drawn, strict=True):
                    for name, column in copy.items():
                        column[own] = part[name]
                reports[:] = map(operator.add, reports, found)
                workers.done += len(own)

        workers.in_order(tasks(), receive)
    return copies, reports


def _draw_groups(steps: list[Step], groups: list[GroupData], m: int) -> list[GroupDraws]:
    return [_draw_group(steps, group, m) for group in groups]


def _draw_group(steps: list[Step], group: GroupData, m: int) -> GroupDraws:
    rng, copies = np.random.Generator(group.stream), []
    pairs = zip(steps, group.wider, strict=True)
    models = [step.fit(group.real, group.known[step.name], wider) for step, wider in pairs]
    for _ in range(m):
        values = group.real | {step.name: group.real[step.name].copy() for step in steps}
        if failure := _draw_rows(steps, [model.draw(rng) for model in models], values, group.cells):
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
