"""Columns that all but fix one another, by no relation that is known, and are drawn together."""

import itertools
from collections.abc import Iterator

import numpy as np

from bayesglm.mi._coding import Values, take, thinned
from bayesglm.mi._column_models.predictors import MainEffects
from bayesglm.mi._column_models.steps import Step

_ROWS = 5_000
# Predictors all but fix a column if its residual variance is this many times larger without them.
_TIGHT = 6
_MOST_COLLINEAR = 3


def find_collinear(
    step: Step, values: Values, observed: np.ndarray, blank: Values, computed: list[str]
) -> list[str]:
    """Columns that are blank with this one, and that all but fix it.

    Drawn each given the other, they would barely move, and would pile up any fault of the models.
    """
    own, predictors = blank[step.name], step.predictors
    inputs, often = step.inputs - {step.name}, max(1, own.sum() / 20)
    together = [name for name in blank if name in inputs and (own & blank[name]).sum() >= often]
    if not together or step.spec.support is not None or not isinstance(predictors, MainEffects):
        return []
    # Values that the pilot drew would hide the collinearity.
    gaps = np.sum([blank[name] for name in together], axis=0)
    rows = np.flatnonzero(observed & ~np.isin(values[step.name], step.spec.spikes))
    fewest = 3 * len(predictors.owners) + 10
    rows = rows[gaps[rows] == 0] if (gaps[rows] == 0).sum() >= fewest else rows
    if len(rows) < 2 * len(predictors.owners) + 5:
        return []
    rows = thinned(rows, _ROWS)
    x = step.matrix(take(values, rows, step.inputs))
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
    # Leaving out one of two equivalent columns costs nothing. So all are left out, and each is put
    # back if the variance stays large.
    for name in sorted(together, key=lambda name: variance([name])):
        rest = [other for other in together if other != name]
        if variance(rest) >= max(_TIGHT * full, variance(together) / _TIGHT):
            together = rest
    found = [name for name in together if name not in computed]
    return found if len(found) <= _MOST_COLLINEAR else []


def in_blocks(collinear: dict[str, list[str]]) -> list[list[str]]:
    """The columns in their order, but with collinear ones together, up to a few in a block."""
    blocks = {name: frozenset([name]) for name in collinear}
    for name, others in collinear.items():
        for other in others:
            if len(joined := blocks[name] | blocks[other]) <= _MOST_COLLINEAR + 1:
                blocks |= dict.fromkeys(joined, joined)
    return [[name for name in blocks if name in own] for own in dict.fromkeys(blocks.values())]


def split_by_pattern(
    blocks: list[list[str]], blank: Values
) -> Iterator[tuple[str, list[str], np.ndarray]]:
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
