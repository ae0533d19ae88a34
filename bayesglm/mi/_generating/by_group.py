"""Synthesis group by group. A task draws every column and copy of some groups."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesglm._core.sampling.chains import evenly
from bayesglm._core.sampling.options import IMPUTATION, Options
from bayesglm._core.sampling.workers import Workers
from bayesglm._errors import rows_text
from bayesglm.mi._coding import CodedFrame, Values, take
from bayesglm.mi._column_models.model import ColumnModel, FitReport
from bayesglm.mi._column_models.predictive import Predictive
from bayesglm.mi._column_models.steps import PARALLEL_ROWS, Step
from bayesglm.mi._generating.planning import unmet

_WIDER_ROWS = 20_000
_TASK_ROWS = 20_000
# What a group costs beyond its rows.
_GROUP_ROWS = 1_000
_ROUNDS = 100
_FUTILE_ROWS = 10_000


@dataclass(frozen=True)
class SynthesisPlan:
    """`cells` has, by column, the rows to replace."""

    table: CodedFrame
    steps: list[Step]
    by: list[str]
    cells: dict[str, np.ndarray]


class GroupData(NamedTuple):
    """`known` has, by column, the rows that its model learns from."""

    real: Values
    cells: Values
    known: Values
    wider: list[ColumnModel | None]
    stream: np.random.PCG64


class GroupDraws(NamedTuple):
    """`failure` has a step that could not meet its rules, and the group's rows where."""

    copies: list[Values]
    reports: list[FitReport]
    failure: tuple[int, np.ndarray] | None = None


def draw_copies(
    plan: SynthesisPlan, m: int, nest: int, options: Options
) -> tuple[list[Values], list[FitReport]]:
    table, steps = plan.table, plan.steps
    real = table.values(set().union(*(step.inputs for step in steps)))
    present = {step.name: ~np.isnan(real[step.name]) & ~step.skipped(real) for step in steps}
    known = {name: rows & plan.cells[name] for name, rows in present.items()}
    rows = np.flatnonzero(np.any(list(plan.cells.values()), axis=0))
    wider: list[ColumnModel | None] = [None] * len(steps)
    if any((known[name] != present[name]).any() for name in known):
        wider = _fit_priors(steps, real, present, np.arange(len(table)), wider)
    groups = _split(plan, real, known, rows, plan.by, wider)
    copies = [{step.name: real[step.name].copy() for step in steps} for _ in range(m)]
    reports, places = [FitReport()] * len(steps), []

    def tasks() -> Iterator[partial[list[GroupDraws]]]:
        batch, size = [], 0
        for number, (own, as_prior) in enumerate(groups):
            places.append(own)
            stream = options.stream(IMPUTATION, 1, nest, number)
            batch.append(
                GroupData(
                    take(real, own), take(plan.cells, own), take(known, own), as_prior, stream
                )
            )
            if (size := size + len(own) + _GROUP_ROWS) >= _TASK_ROWS:
                yield partial(_draw_groups, steps, batch, m)
                batch, size = [], 0
        if batch:
            yield partial(_draw_groups, steps, batch, m)

    finished = 0
    count = math.prod(len(np.unique(table[name])) for name in plan.by)
    with Workers(options, "rows", len(rows), len(rows) >= PARALLEL_ROWS * count, steps) as workers:

        def receive(outcomes: list[GroupDraws]) -> None:
            nonlocal finished
            for drawn, found, failure in outcomes:
                own, finished = places[finished], finished + 1
                if failure:
                    raise unmet(steps[failure[0]], rows_text(table.frame.index[own[failure[1]]]))
                for copy, part in zip(copies, drawn, strict=True):
                    for name, column in copy.items():
                        column[own] = part[name]
                reports[:] = [earlier | new for earlier, new in zip(reports, found, strict=True)]
                workers.done += len(own)

        workers.in_order(tasks(), receive)
    return copies, reports


def _fit_priors(
    steps: list[Step],
    real: Values,
    known: Values,
    rows: np.ndarray,
    wider: list[ColumnModel | None],
) -> list[ColumnModel | None]:
    """Each column's model of these rows, or of some of them, as a prior."""
    usable = (rows[known[step.name][rows]] for step in steps)
    return [
        step.fit(real, own[evenly(len(own), _WIDER_ROWS)] if len(own) else own, model).as_prior()
        for step, own, model in zip(steps, usable, wider, strict=True)
    ]


def _split(
    plan: SynthesisPlan,
    real: Values,
    known: Values,
    rows: np.ndarray,
    by: list[str],
    wider: list[ColumnModel | None],
) -> Iterator[tuple[np.ndarray, list[ColumnModel | None]]]:
    """The rows of each finest group, with the models of the group around it."""
    if not by:
        yield rows, wider
        return
    wider = _fit_priors(plan.steps, real, known, rows, wider)
    _, codes, sizes = np.unique(plan.table[by[0]][rows], return_inverse=True, return_counts=True)
    for own in np.split(rows[np.argsort(codes, kind="stable")], np.cumsum(sizes)[:-1]):
        yield from _split(plan, real, known, own, by[1:], wider)


def _draw_groups(steps: list[Step], groups: list[GroupData], m: int) -> list[GroupDraws]:
    return [_draw_group(steps, group, m) for group in groups]


def _draw_group(steps: list[Step], group: GroupData, m: int) -> GroupDraws:
    rng, copies = np.random.Generator(group.stream), []
    models = [
        step.fit(group.real, group.known[step.name], wider)
        for step, wider in zip(steps, group.wider, strict=True)
    ]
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
