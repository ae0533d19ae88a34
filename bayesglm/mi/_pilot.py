"""A short chain that settles the turns for all the others.

It has a seed of its own, so the models depend on the data alone.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from bayesglm._sampling.chains import evenly
from bayesglm.mi._chains import Chain, Scheme, Turn
from bayesglm.mi._curves import score_statistics
from bayesglm.mi._model import SPARE_ROWS, varying
from bayesglm.mi._predictors import Plain
from bayesglm.mi._steps import Step
from bayesglm.mi._table import Values, take
from bayesglm.mi._ties import Ties
from bayesglm.mi._tuning import as_outcome, tuned

_ROWS = 5_000
# A column is echoed by those without which its residual variance would be this many times larger.
_TIGHT = 6
_MOST_ECHOES = 3
_MOST_OUTCOMES = 3
_CURVED = ("log", "log_residual", "kde")
# For a column with no model of its own, one that it could have; or None.
Modeller = Callable[[str], Step | None]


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
        name: _echoes(step, values, pilot.observed[name], blank, computed)
        for name, step in fitted.items()
        if name not in computed
    }
    blocks = _blocks(echoes)
    outcomes: dict[str, tuple[Step, ...]] = {}
    for ties in pilot.groups:
        group = ties.relations
        apart = {name for block in blocks if group.columns & set(block) for name in block}
        found = _outcomes(ties, scheme, fitted, values, modeller, apart)
        inputs = (name for name in group.columns if group.after([name]) and name in planned)
        outcomes |= {name: found for name in inputs if isinstance(planned[name].predictors, Plain)}
    turns = []
    for name, hidden, cells in _splits([*blocks, *([name] for name in computed)], blank):
        own, step = outcomes.get(name, ()), fitted[name]
        left_out = [*hidden, *(outcome.name for outcome in own)]
        weighted = bool(own) or (name in pilot.ties and pilot.ties[name].trades(name))
        if left_out or weighted:
            step = tuned(
                planned[name].without(left_out), values, pilot.observed[name], cells, weighted
            )
        turns.append(Turn(step, cells, own, tuple(hidden)))
    return replace(scheme, turns=turns)


def _echoes(
    step: Step, values: Values, observed: np.ndarray, blank: Values, computed: list[str]
) -> list[str]:
    """Columns that are blank with this one, and that all but fix it.

    Drawn each given the other, they would barely move, and would pile up any fault of the models.
    """
    own, predictors = blank[step.name], step.predictors
    together = [
        name
        for name in blank
        if name in step.inputs - {step.name} and (own & blank[name]).sum() >= max(1, own.sum() / 20)
    ]
    if not together or step.recipe.support is not None or not isinstance(predictors, Plain):
        return []
    # Values that the pilot drew would blur the tie.
    gaps = np.sum([blank[name] for name in together], axis=0)
    rows = np.flatnonzero(observed & ~np.isin(values[step.name], step.recipe.spikes))
    fewest = 3 * len(predictors.owners) + 10
    rows = rows[gaps[rows] == 0] if (gaps[rows] == 0).sum() >= fewest else rows
    if len(rows) < 2 * len(predictors.owners) + 5:
        return []
    rows = rows[evenly(len(rows), _ROWS)]
    x = predictors.matrix(take({name: values[name] for name in step.inputs}, rows), len(rows))
    owners = np.array([next(iter(predictors.inputs[term])) for term in predictors.owners])
    y = values[step.name][rows]
    scales = [y, np.log(y)] if y.min() > 0 else [y]
    both = np.column_stack([x, *scales])
    both = (both - both.mean(axis=0)) / (both.std(axis=0) + 1e-300)
    moments, last = both.T @ both / len(rows), slice(x.shape[1], None)

    def variance(dropped: list[str]) -> float:
        kept = np.flatnonzero(~np.isin(owners, dropped))
        inner, cross = moments[np.ix_(kept, kept)] + 1e-10 * np.eye(len(kept)), moments[kept, last]
        left = 1 - (cross * np.linalg.solve(inner, cross)).sum(axis=0).max()
        return float(max(left, 1e-12) / (len(rows) - len(kept) - 1))

    if variance(together) < _TIGHT * (full := variance([])):
        return []
    # Of columns that say the same, none is missed alone. So they are put back while that is safe.
    for name in sorted(together, key=lambda name: variance([name])):
        rest = [other for other in together if other != name]
        together = (
            rest if variance(rest) >= max(_TIGHT * full, variance(together) / _TIGHT) else together
        )
    found = [name for name in together if name not in computed]
    return found if len(found) <= _MOST_ECHOES else []


def _blocks(echoes: dict[str, list[str]]) -> list[list[str]]:
    """The columns in their order, but with those that echo one another side by side."""
    blocks, order = {name: [name] for name in echoes}, list(echoes)
    for name, others in echoes.items():
        for other in others:
            joined = sorted({*blocks[name], *blocks[other]}, key=order.index)
            if len(joined) <= _MOST_ECHOES + 1:
                blocks |= dict.fromkeys(joined, joined)
    return [block for name, block in blocks.items() if name == block[0]]


def _splits(blocks: list[list[str]], blank: Values) -> Iterator[tuple[str, list[str], np.ndarray]]:
    """A block's blanks are drawn together: each column without the later ones that are blank."""
    for block in blocks:
        for at, name in enumerate(block):
            later = block[at + 1 :]
            for pattern in itertools.product((False, True), repeat=len(later)):
                cells = blank[name].copy()
                for other, is_blank in zip(later, pattern, strict=True):
                    cells &= blank[other] == is_blank
                if cells.any() or not any(pattern):
                    yield name, list(itertools.compress(later, pattern)), cells


def _outcomes(
    ties: Ties,
    scheme: Scheme,
    steps: dict[str, Step],
    values: Values,
    modeller: Modeller,
    apart: set[str],
) -> tuple[Step, ...]:
    """Models of the columns that depend on a product or the like, or on inputs that are skewed.

    A regression of an input on such a column would bend the dependence. The input is drawn from the
    other columns instead, and weighted by these models.
    """
    group, blank = ties.relations, ties.blank
    bent = [own.column for own in group if not own.linear and own.column in blank]
    drawn = (steps[name] for name in group.columns - set(group.derived) if name in steps)
    is_skewed = any(step.recipe.scale in _CURVED for step in drawn)
    causes = [names for names in (bent, sorted(group.columns) * is_skewed) if names]
    seen = ~ties.filled
    read = set().union(
        *(turn.step.inputs for turn in scheme.turns if turn.step.name in group.columns)
    )
    tests = {}
    for name in sorted(read - scheme.relations.columns - apart) if causes else ():
        rows = np.flatnonzero(seen & ~np.isnan(scheme.given[name]))
        if len(rows) >= SPARE_ROWS and (step := modeller(name)):
            own = take(values, rows[evenly(len(rows), _ROWS)])
            tests[name] = min(_chance_of_no_effect(step, own, names) for names in causes), step
    level = min(max(0.1 / max(len(tests), 1), 0.01), 0.05)
    names = sorted((name for name in tests if tests[name][0] < level), key=lambda n: tests[n][0])
    found: list[Step] = []
    for name in names[:_MOST_OUTCOMES]:
        known = ~np.isnan(scheme.given[name])
        step = tests[name][1].without([step.name for step in found])
        if step := as_outcome(step, values, known & seen):
            found.append(step)
    return tuple(found)


def _chance_of_no_effect(step: Step, values: Values, causes: list[str]) -> float:
    """The p-value of a score test for the `causes`."""
    rows, predictors = len(values[step.name]), step.predictors
    wanted = (frozenset([name]) for name in causes)
    terms = [predictors.inputs.index(own) for own in wanted if own in predictors.inputs]
    x = predictors.matrix(values, rows)[:, np.isin(predictors.owners, terms)]
    x = x[:, varying(x)]
    if not x.size or len(np.unique(values[step.name])) < 2 or rows < 2 * len(predictors.owners):
        return 1
    fits = step.without(causes).fit(values, np.ones(rows, bool)).residuals()
    freedom = x.shape[1] * max(len(fits) - 1, 1)
    return float(special.chdtrc(freedom, score_statistics(fits, [x])[0]))
