"""A short chain that settles the models for all the others.

It has a seed of its own, so the models depend on the data alone.
"""

from dataclasses import replace

import numpy as np

from bayesglm.mi._coding import Values
from bayesglm.mi._column_models.predictors import MainEffects
from bayesglm.mi._column_models.steps import Step
from bayesglm.mi._generating.chains import Chain, ImputationPlan, Visit
from bayesglm.mi._generating.collinear import find_collinear, in_blocks, split_by_pattern
from bayesglm.mi._generating.outcomes import DefaultModel, find_outcomes
from bayesglm.mi._generating.tuning import tuned


def settled(plan: ImputationPlan, default_model: DefaultModel) -> ImputationPlan:
    """From one visit to each column, as planned, to the visits that the chains make."""
    planned = {visit.step.name: visit.step for visit in plan.visits}

    def revise(visit: Visit, values: Values, known: np.ndarray) -> Step:
        return tuned(planned[visit.step.name], values, known, visit.cells)

    pilot = Chain(plan, np.random.default_rng(0), revise)
    pilot.sweep()
    if len(planned) == 1 and not plan.relations:
        return replace(plan, visits=pilot.visits)
    pilot.sweep()
    values, blank = pilot.values, plan.blank
    computed = [name for name in plan.relations.derived if name in blank]
    fitted = {visit.step.name: visit.step for visit in pilot.visits}
    collinear = {
        name: find_collinear(step, values, pilot.observed[name], blank, computed)
        for name, step in fitted.items()
        if name not in computed
    }
    blocks = in_blocks(collinear)
    outcomes: dict[str, tuple[Step, ...]] = {}
    for linked in pilot.groups:
        group = linked.relations
        apart = {name for block in blocks if group.columns & set(block) for name in block}
        found = find_outcomes(linked, pilot, default_model, apart)
        for name in group.columns & planned.keys():
            if group.after([name]) and isinstance(planned[name].predictors, MainEffects):
                outcomes[name] = found
    visits = []
    for name, hidden, cells in split_by_pattern([*blocks, *([name] for name in computed)], blank):
        own, step = outcomes.get(name, ()), fitted[name]
        left_out = [*hidden, *(outcome.name for outcome in own)]
        weighted = bool(own) or (name in pilot.linked and pilot.linked[name].trades(name))
        if left_out or weighted:
            step = planned[name].without(left_out)
            step = tuned(step, values, pilot.observed[name], cells, weighted)
        visits.append(Visit(step, cells, own, tuple(hidden), fitted[name] if own else None))
    return replace(plan, visits=visits)
