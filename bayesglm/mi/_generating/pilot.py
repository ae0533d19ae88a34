"""A short chain that settles the turns for all the others.

It has a seed of its own, so the models depend on the data alone.
"""

from dataclasses import replace

import numpy as np

from bayesglm.mi._column_models.predictors import Plain
from bayesglm.mi._column_models.steps import Step
from bayesglm.mi._generating.chains import Chain, Scheme, Turn
from bayesglm.mi._generating.collinear import find_echoes, in_blocks, split_by_pattern
from bayesglm.mi._generating.outcomes import Modeller, find_outcomes
from bayesglm.mi._generating.tuning import tuned
from bayesglm.mi._table import Values


def settled(scheme: Scheme, modeller: Modeller) -> Scheme:
    """From one turn for each column, as planned, to those that the chains take."""
    planned = {turn.step.name: turn.step for turn in scheme.turns}

    def revise(turn: Turn, values: Values, known: np.ndarray) -> Step:
        return tuned(planned[turn.step.name], values, known, turn.cells)

    pilot = Chain(scheme, np.random.default_rng(0), revise)
    pilot.sweep()
    if len(planned) == 1 and not scheme.relations:
        return replace(scheme, turns=pilot.turns)
    pilot.sweep()
    values, blank = pilot.values, scheme.blank
    computed = [name for name in scheme.relations.derived if name in blank]
    fitted = {turn.step.name: turn.step for turn in pilot.turns}
    echoes = {
        name: find_echoes(step, values, pilot.observed[name], blank, computed)
        for name, step in fitted.items()
        if name not in computed
    }
    blocks = in_blocks(echoes)
    outcomes: dict[str, tuple[Step, ...]] = {}
    for ties in pilot.groups:
        group = ties.relations
        apart = {name for block in blocks if group.columns & set(block) for name in block}
        found = find_outcomes(ties, scheme, fitted, values, modeller, apart)
        inputs = (name for name in group.columns if group.after([name]) and name in planned)
        outcomes |= {name: found for name in inputs if isinstance(planned[name].predictors, Plain)}
    turns = []
    for name, hidden, cells in split_by_pattern([*blocks, *([name] for name in computed)], blank):
        own, step = outcomes.get(name, ()), fitted[name]
        left_out = [*hidden, *(outcome.name for outcome in own)]
        weighted = bool(own) or (name in pilot.ties and pilot.ties[name].trades(name))
        if left_out or weighted:
            step = tuned(
                planned[name].without(left_out), values, pilot.observed[name], cells, weighted
            )
        turns.append(Turn(step, cells, own, tuple(hidden), fitted[name] if own else None))
    return replace(scheme, turns=turns)
