"""The columns whose models weight the draws of a relation's inputs."""

from collections.abc import Callable

import numpy as np
from scipy import special

from bayesglm._core.sampling.chains import evenly
from bayesglm.mi._column_models.curves import score_statistics
from bayesglm.mi._column_models.model import SPARE_ROWS, varying
from bayesglm.mi._column_models.scales import is_clearly_skewed
from bayesglm.mi._column_models.steps import Step
from bayesglm.mi._generating.chains import Scheme
from bayesglm.mi._generating.derived.ties import Ties
from bayesglm.mi._generating.tuning import as_outcome
from bayesglm.mi._table import Values, take

_ROWS = 5_000
_MOST_OUTCOMES = 3
# For a column with no model of its own, one that it could have; or None.
Modeller = Callable[[str], Step | None]


def find_outcomes(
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
    drawn = (group.columns - set(group.derived)) & steps.keys()
    numbers = (ties.amounts[name] for name in drawn if steps[name].recipe.support is None)
    is_skewed = any(is_clearly_skewed(real) for real in numbers)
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
