"""Fully synthetic copies, whose rows are all new (Rubin 1993)."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesglm._core.formula.expressions import quote
from bayesglm._core.sampling.options import IMPUTATION, Options
from bayesglm._errors import DataError, Notes, listing
from bayesglm.mi._coding import CodedFrame
from bayesglm.mi._column_models.rules import EditRules, Expression
from bayesglm.mi._column_models.steps import Step
from bayesglm.mi._combining import FULL
from bayesglm.mi._generating.by_group import NewRows, SynthesisPlan, draw_copies
from bayesglm.mi._generating.planning import Planner, left_alone, report_crowding
from bayesglm.mi._sets import (
    Imputations,
    Provenance,
    as_list,
    check_memory,
    make_sets,
    replaced_categories,
)


def real_table(data: Any, scope: Any, methods: Any, rows: Any) -> CodedFrame:
    """The data, if the other arguments keep nothing of them."""
    if isinstance(data, Imputations):
        raise DataError(
            "There is no combining rule for full synthesis of imputed or synthetic sets. Give the "
            "real data, whose blanks are then drawn too; or name every column, without full=True."
        )
    table = CodedFrame(data, scope)
    if rows is not None:
        raise DataError("With full=True no real row is kept, so there are no `rows` to pick.")
    if alone := left_alone(methods, table):
        raise DataError(
            f"With full=True no real value is kept, so {listing(alone)} cannot be left alone. "
            "Drop it from the data."
        )
    return table


def full_planner(
    table: CodedFrame,
    columns: Any,
    by: Any,
    methods: Any,
    predictors: Any,
    rules: Any,
    notes: Notes,
) -> Planner:
    first, groups = table.known(as_list(columns), "columns"), table.known(as_list(by), "by")
    if both := [name for name in groups if name in first]:
        raise DataError(f"{listing(both)} cannot be both in `columns` and in `by`.")
    others = (name for name in table.names if name not in (*first, *groups))
    targets = first + [name for name in others if not np.isnan(table[name]).all()]
    if not targets:
        raise DataError("There is no column to synthesise, beside those in `by`.")
    edits = EditRules.read(rules, table, targets)
    return Planner(table, targets, methods, predictors, edits, notes, by=tuple(groups))


def draw_new_rows(
    planner: Planner, m: int, size: int, proper: bool, options: Options
) -> Imputations:
    table, groups = planner.table, list(planner.by)
    check_memory(table.frame, m, size)
    marked, steps, marks = _with_blanks(planner, planner.steps_in_turn())
    cells = dict.fromkeys((step.name for step in steps), np.ones(len(table), bool))
    plan = SynthesisPlan(marked, steps, planner.by, cells, proper)
    into = NewRows(plan, m, size, np.random.Generator(options.stream(IMPUTATION, 1, 0)))
    reports = draw_copies(plan, into, 0, options)
    report_crowding(steps, reports, planner.notes)
    pairs = zip(steps, reports, strict=True)
    records = {step.name: step.record("synthetic", own, groups, size) for step, own in pairs}
    for name, mark in marks.items():
        method = f"{records[name].method}, with blanks by {records.pop(mark).method}"
        records[name] = replace(records[name], method=method)
    frames = [table.assembled(*pair) for pair in zip(into.copies, into.origins, strict=True)]
    gone = replaced_categories(list(table.frame), [table.frame], frames)
    made = Provenance(tuple(records.values()), replaced_categories=gone)
    return make_sets([[frame] for frame in frames], FULL, False, made, size / len(table), proper)


def _with_blanks(
    planner: Planner, steps: list[Step]
) -> tuple[CodedFrame, list[Step], dict[str, str]]:
    """Before a column with blanks that no rule explains, a step that draws a mark of those.

    Returns the table with the marks, all the steps, and by column the name of its mark.
    """
    table, frame, marks = planner.table, planner.table.frame.copy(deep=False), {}
    for step in steps:
        blank = np.isnan(table[step.name]) & ~step.skipped(table.values(step.inputs))
        if blank.any():
            mark = f"is.na({step.name})"
            while mark in table.names:
                mark += "_"
            frame[mark], marks[step.name] = blank, mark
    if not marks:
        return table, steps, marks
    marked, found = CodedFrame(frame, table.sources.scope), []
    wanted = planner.by_target(planner.predictors, "predictors")
    of_marks = replace(planner, table=marked, notes=Notes(), left_out={})
    for step in steps:
        if step.name in marks:
            mark, method = marks[step.name], "cart" if step.spec.method == "cart" else None
            own = of_marks.step(mark, method, wanted[step.name], planner.before(step.name))
            found.append(replace(own, skips=step.skips))
            step = replace(step, skips=[*step.skips, Expression.read(quote(mark), marked)])
        found.append(step)
    return marked, found, marks
