"""Which terms make two of a table's factors dependent."""

import itertools
from collections import defaultdict

import numpy as np

from bayesglm._methods.loglinear.design.preparation import TableModels


def joining_terms(setup: TableModels) -> dict[tuple[int, int], list[int]]:
    """For each pair of factors, the positions among the live terms of those that join it.

    A derived term joins two factors unless its columns are sums of a part for each.
    """
    found = defaultdict(list)
    for at, term in enumerate(setup.space.live):
        if len(crossed := setup.crossed[term]) == 2:
            found[min(crossed), max(crossed)].append(at)
        elif not crossed:
            columns = np.where(setup.table.possible, setup.design[setup.owner == term], np.nan)
            columns = columns.reshape(-1, *setup.table.factors.sizes)
            for a, b in itertools.combinations(sorted(setup.places[term]), 2):
                if _interact(columns, a + 1, b + 1):
                    found[a, b].append(at)
    return dict(found)


def _interact(columns: np.ndarray, first: int, second: int) -> bool:
    """Whether the gap between two levels on one axis varies along the other. NaN is no cell."""
    for shift in range(1, columns.shape[first] // 2 + 1):
        gaps = columns - np.roll(columns, shift, first)
        if (np.fmax.reduce(gaps, second) - np.fmin.reduce(gaps, second) > 1e-6).any():
            return True
    return False
