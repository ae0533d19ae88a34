"""What a model says about why answers are missing, and whether the data could tell."""

import numpy as np

from bayesglm._core.contingency.determination import combinations
from bayesglm._core.contingency.factors import BLANK
from bayesglm._methods.loglinear.design.preparation import TableModels

# In order of their distance from missing at random.
MECHANISMS = {
    "ignorable": "whether people answer does not depend on any answer that may be missing",
    "close to ignorable": "whether people answer a question depends on their other answers only",
    "not ignorable": "whether people answer a question depends on what they would have said",
}


def term_mechanisms(setup: TableModels) -> np.ndarray:
    """Each term's position in MECHANISMS: 0 unless it joins an indicator to answers with blanks."""
    factors, ranks = setup.table.factors, []
    for places in setup.places:
        indicators = [place for place in places if factors.dimensions[place].about]
        own = any(factors.indicator_of.get(place) in indicators for place in places)
        ranks.append(2 if own else int(bool(indicators) and setup.table.incomplete[places].any()))
    return np.array(ranks)


def model_mechanisms(setup: TableModels, models: np.ndarray) -> np.ndarray:
    """Each model's position in MECHANISMS."""
    ranks = term_mechanisms(setup)[setup.space.live]
    return (setup.space.with_kept(models, True) * ranks).max(axis=-1, initial=0)


def mechanism_names(setup: TableModels, models: np.ndarray) -> np.ndarray:
    return np.array(list(MECHANISMS))[model_mechanisms(setup, models)]


def uninformed_terms(setup: TableModels) -> list[int]:
    """The terms that would impute over 1% of the people, though no one like them gave all of
    those terms' answers. A likelihood's rank does not show this, since it counts empty cells."""
    table, factors, found = setup.table, setup.table.factors, []
    occupied = table.unit_counts > 0
    codes = np.vstack([factors.grid, table.pools.codes])[occupied]
    levels = {own.variable: codes[:, place] for place, own in enumerate(factors.dimensions)}
    for own in factors.derived:
        known, cells = (codes[:, own.places] != BLANK).all(axis=1), codes.clip(0) @ factors.strides
        # A score's effect carries over to values that no one had.
        level = own.codes[cells] if own.scores is None else 0
        levels[own.variable] = np.where(known, level, BLANK)
    for term, places in enumerate(setup.places):
        if any(factors.dimensions[place].about for place in places):
            continue
        answers = np.column_stack([levels[v] for v in setup.space.formula.terms[term].variables])
        blank, people = answers == BLANK, 0
        for mask in np.unique(blank[blank.any(axis=1)], axis=0):
            keys = combinations(answers.T[~mask])
            unlike = (blank == mask).all(axis=1) & ~np.isin(keys, keys[~blank.any(axis=1)])
            people += table.unit_counts[occupied] @ unlike
        found += [term] * bool(people > 0.01 * table.observed)
    return found


def is_identified(setup: TableModels, uninformed: list[int], model: np.ndarray) -> bool:
    """Whether, at an arbitrary point, the pooled counts determine all that the cells would."""
    if np.isin(setup.space.live, uninformed)[setup.space.with_kept(model, True)].any():
        return False
    used, point = setup.space.layout.columns_of(model), np.zeros(len(setup.design))
    point[used] = np.random.default_rng(0).uniform(-1.5, 1.5, len(used)) / np.sqrt(len(used))
    information = setup.counts.likelihood().expand(point[None], 0)[np.ix_(used, used)]
    seen = setup.counts.columns[used]
    found, possible = (np.linalg.eigvalsh(matrix) for matrix in (information, seen @ seen.T))
    return bool((found > 1e-7 + 1e-12 * found[-1]).sum() >= (possible > 1e-9 * possible[-1]).sum())
