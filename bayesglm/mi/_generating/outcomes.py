"""The columns whose models weight the draws of a relation's inputs."""

from collections.abc import Callable

import numpy as np
from scipy import special

from bayesglm.mi._coding import Values, take, thinned
from bayesglm.mi._column_models.predictors import varying
from bayesglm.mi._column_models.scales import is_clearly_skewed
from bayesglm.mi._column_models.steps import Step
from bayesglm.mi._column_models.stepwise import SPARE_ROWS, score_statistics
from bayesglm.mi._generating.chains import Chain
from bayesglm.mi._generating.derived.linked import LinkedColumns
from bayesglm.mi._generating.tuning import as_outcome

_ROWS = 5_000
_MOST_OUTCOMES = 3
# Gives the model that a column would have by default, or None if it can have none.
DefaultModel = Callable[[str], Step | None]


def find_outcomes(
    linked: LinkedColumns, pilot: Chain, default_model: DefaultModel, apart: set[str]
) -> tuple[Step, ...]:
    """Models of the columns that depend on a product or the like, or on inputs that are skewed.

    A regression of an input on such a column would bend the dependence. The input is drawn from the
    other columns instead, and weighted by these models.
    """
    group, blank, steps, values = linked.relations, linked.blank, linked.steps, pilot.values
    nonlinear = [own.column for own in group if not own.linear and own.column in blank]
    drawn = (group.columns - set(group.derived)) & steps.keys()
    numbers = (linked.amounts[name] for name in drawn if steps[name].spec.support is None)
    is_skewed = any(is_clearly_skewed(real) for real in numbers)
    causes = [names for names in (nonlinear, sorted(group.columns) * is_skewed) if names]
    seen = ~linked.filled
    read = set().union(*(v.step.inputs for v in pilot.visits if v.step.name in group.columns))
    tests = {}
    for name in sorted(read - set(pilot.linked) - apart) if causes else ():
        rows = np.flatnonzero(seen & ~np.isnan(pilot.given[name]))
        if len(rows) >= SPARE_ROWS and (step := default_model(name)):
            own = take(values, thinned(rows, _ROWS))
            tests[name] = min(_score_pvalue(step, own, names) for names in causes), step
    level = min(max(0.1 / max(len(tests), 1), 0.01), 0.05)
    names = sorted((name for name in tests if tests[name][0] < level), key=lambda n: tests[n][0])
    found: list[Step] = []
    for name in names[:_MOST_OUTCOMES]:
        known = ~np.isnan(pilot.given[name])
        step = tests[name][1].without([step.name for step in found])
        if step := as_outcome(step, values, known & seen):
            found.append(step)
    return tuple(found)


def _score_pvalue(step: Step, values: Values, causes: list[str]) -> float:
    """The p-value of a score test for the `causes`."""
    rows, predictors = len(values[step.name]), step.predictors
    wanted = (frozenset([name]) for name in causes)
    terms = [predictors.inputs.index(own) for own in wanted if own in predictors.inputs]
    x = step.matrix(values)[:, np.isin(predictors.owners, terms)]
    x = x[:, varying(x)]
    if not x.size or len(np.unique(values[step.name])) < 2 or rows < 2 * len(predictors.owners):
        return 1
    fits = step.without(causes).fit(values, np.ones(rows, bool)).residuals()
    freedom = x.shape[1] * max(len(fits) - 1, 1)
    return float(special.chdtrc(freedom, score_statistics(fits, [x])[0]))
