"""From the arguments of `impute` to a visit for each incomplete column."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayesglm._core.formula.semantics.columns import blanks
from bayesglm._errors import DataError, DataWarning, Notes, listing
from bayesglm.mi._coding import CodedFrame, Values, take
from bayesglm.mi._column_models.predictors import FormulaPredictors
from bayesglm.mi._column_models.rules import Constraint, EditRules
from bayesglm.mi._column_models.steps import Step
from bayesglm.mi._generating.chains import ImputationPlan, Visit
from bayesglm.mi._generating.derived.discovery import find_relations
from bayesglm.mi._generating.derived.relations import Relation, Relations
from bayesglm.mi._generating.outcomes import DefaultModel
from bayesglm.mi._generating.planning import Planner, left_alone, without_columns
from bayesglm.mi._sets import as_list


def plan_imputation(
    table: CodedFrame,
    columns: Any,
    methods: Any,
    predictors: Any,
    rules: Any,
    by: list[str],
    notes: Notes,
) -> tuple[ImputationPlan, Values, DefaultModel]:
    """The visits, from the fullest column to the emptiest, and the cells that the sets get.

    A derived column that is left alone is visited too, since its blanks would mislead other models.
    """
    named = table.names if columns is None else table.known(as_list(columns), "columns")
    gaps = {name: int(blanks(table.sources.column(name)).sum()) for name in table.names}
    alone = left_alone(methods, table)
    targets = sorted((n for n in named if gaps[n] and n not in alone), key=gaps.__getitem__)
    if both := [name for name in by if name in targets]:
        raise DataError(
            f"{listing(both)} has blanks, and cannot be both imputed and in `by`. To make its "
            f"blanks a group of their own, pass methods={{{both[0]!r}: ''}}."
        )
    rules = EditRules.read(rules, table, named)
    idle = {name for name in named if not gaps[name]} | set(alone)
    methods, predictors = without_columns(methods, idle), without_columns(predictors, idle)
    # The columns in `by` stay predictors, which serves the models that small groups borrow.
    planner = Planner(
        table, targets, methods, predictors, rules, notes, imputing=True, alone=[*alone, *by]
    )
    steps = planner.steps({name: [n for n in table.names if n != name] for name in targets})
    cells = {s.name: np.isnan(table[s.name]) & ~s.skipped(table.values(s.inputs)) for s in steps}
    steps = [step for step in steps if cells[step.name].any()]
    cells = {step.name: cells[step.name] for step in steps}
    _check_steps(table, steps, notes)
    relations = _relations(planner, steps)
    quiet = replace(planner, methods=None, predictors=None, notes=Notes(), left_out={})
    unfilled = [name for name in relations.derived if gaps[name] and name not in targets]
    steps += filter(None, (_model(quiet, relations, table.names, name) for name in unfilled))
    steps = [_without_feedback(planner, relations, step) for step in steps]
    last = {name: at for at, name in enumerate(relations.derived)}
    steps.sort(key=lambda step: last.get(step.name, -1))
    given = table.values(relations.columns.union(*(step.inputs for step in steps)))
    for step in steps:
        for rule in rules.on(step.name):
            given |= table.values(rule.condition.inputs)
    visits = [Visit(s, np.isnan(table[s.name]) & ~s.skipped(given)) for s in steps]
    default_model = partial(_model, quiet, relations, [n for n in table.names if n in given])
    return ImputationPlan(visits, relations, given, table.frame.index), cells, default_model


def _model(planner: Planner, relations: Relations, known: list[str], name: str) -> Step | None:
    """The default model of a column that the caller did not ask for, if it can have one."""
    barred = {name, *relations.after([name]).derived}
    try:
        return planner.step(name, None, None, [other for other in known if other not in barred])
    except DataError:
        return None


def _check_steps(table: CodedFrame, steps: list[Step], notes: Notes) -> None:
    seen = {step.name: ~np.isnan(table[step.name]) for step in steps}
    for step in steps:
        if open_ := [name for skip in step.skips for name in skip.inputs if name in seen]:
            raise DataError(
                f"Whether {step.name!r} is blank depends on {listing(open_)}, which is itself "
                "imputed. In `impute`, such a rule must rest on observed values."
            )
        if np.nanmin(table[step.name]) == np.nanmax(table[step.name]):
            notes.warn(DataWarning, f"{step.name!r} has one value, which fills all its blanks.")
    pairs = itertools.combinations(seen, 2)
    if apart := [(a, b) for a, b in pairs if not (seen[a] & seen[b]).any()]:
        notes.warn(
            DataWarning,
            f"{listing(apart[0])} are never observed in the same row, so the data cannot tell how "
            "they are related, and the imputations' answer is arbitrary.",
        )


def _relations(planner: Planner, steps: list[Step]) -> Relations:
    """Those that the data show, but for any that the caller has arranged otherwise."""
    table, rules, notes = planner.table, planner.rules, planner.notes
    if not steps:
        return Relations()
    found = find_relations(table, table.readable, {step.name for step in steps})
    by_column = planner.predictors if isinstance(planner.predictors, Mapping) else {}
    named = {str(key) for key, own in by_column.items() if own is not None}
    kept = []
    for relation in found:
        if not all(_agrees(rule, relation, table) for rule in _equalities(rules, relation)):
            continue
        sources = (step for step in steps if relation.column in found.after([step.name]).derived)
        fed = [s for s in sources if any(relation.column in own for own in s.predictors.inputs)]
        if written := [step.name for step in fed if isinstance(step.predictors, FormulaPredictors)]:
            notes.warn(
                DataWarning,
                f"The observed rows have {relation.text}. That is not kept, since a formula has "
                f"{relation.column!r} predict {listing(written)}. Where both are blank, each draw "
                "then feeds on the last, and estimates can be far off.",
            )
            continue
        kept.append(relation)
        if listed := [step.name for step in fed if step.name in named]:
            notes.warn(
                DataWarning,
                f"The observed rows have {relation.text}, so {relation.column!r} is left out of "
                f"the `predictors` of {listing(listed)}. Each draw would feed on the last.",
            )
    return Relations(kept)


def _equalities(rules: EditRules, relation: Relation) -> list[Constraint]:
    """The rules that tie the derived column to an input by an equality."""
    own = (rule for rule in rules.on(relation.column) if rule.is_equality)
    return [rule for rule in own if not set(relation.inputs).isdisjoint(rule.condition.inputs)]


def _agrees(rule: Constraint, relation: Relation, table: CodedFrame) -> bool:
    """Whether the rule says what the relation does, but for the last digits."""
    values = table.values({*rule.condition.inputs, *relation.codes})
    values[relation.column] = relation.compute(values)
    values = take(values, ~rule.condition.blank(values))
    apart = np.abs(np.asarray(rule.margins[0][0](values), float))
    return bool((apart <= 1e-9 * np.abs(values[relation.column]).max(initial=0)).all())


def _without_feedback(planner: Planner, relations: Relations, step: Step) -> Step:
    """What is derived from a column neither predicts it nor, unless it is all observed, bounds it.

    Rules on both are checked once the derived column is computed. One that states a relation would
    hold each of its columns where it is, so it only gives the derived column its last digits.
    """
    derived, own = relations.after([step.name]).derived, relations.of(step.name)
    moving = {name for name in derived if np.isnan(planner.table[name]).any()}
    stating = [rule for relation in relations for rule in _equalities(planner.rules, relation)]
    others = (rule for rule in step.constraints if all(rule is not r for r in stating))
    constraints = [rule for rule in others if moving.isdisjoint(rule.condition.inputs)]
    stated = tuple(_equalities(planner.rules, own)) if own else ()
    return replace(step.without(derived), constraints=constraints, stated=stated)
