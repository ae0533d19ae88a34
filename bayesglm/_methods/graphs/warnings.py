"""Data on which a graph is undefined, or is decided by the prior."""

import numpy as np

from bayesglm._core.contingency.determination import NO_CHANCE, Listing, joined_labels
from bayesglm._core.formula.expressions import Variable
from bayesglm._errors import DataError, DataWarning, Notes, PriorWarning, listing
from bayesglm._methods.graphs.observations import SINGULAR, GraphData, null_directions, scatter_of

# Fewer tied rows than this can be chance or rounding, and the prior's tails bear them.
TIES = 5
_FAR_APART = 30  # In residual sds.
# With fewer rows than both, a tenth or more of the absent edges get a probability above a half.
_FEW_ROWS, _FEW_IN_A_CELL = 50, 6


def _involved(found: GraphData, null: np.ndarray) -> list[str]:
    return [label for label, row in zip(found.labels, null, strict=True) if row @ row > 1e-8]


def check_few_rows(found: GraphData, notes: Notes) -> None:
    if found.count <= len(found.labels):
        notes.warn(
            DataWarning,
            f"There are only {found.count} rows for {len(found.labels)} continuous variables, so "
            "the result leans on the priors. Consider a sparse one: "
            "model_prior=priors.bernoulli(0.05).",
        )


def check_rank(found: GraphData, notes: Notes) -> None:
    count, labels = found.count, found.labels
    correlation = scatter_of(found.products.sum(axis=0)) / (count - 1)
    if len(same := np.argwhere(np.triu(np.abs(correlation), 1) > 1 - SINGULAR)):
        raise DataError(
            f"{labels[same[0, 0]]!r} and {labels[same[0, 1]]!r} are perfectly correlated "
            "duplicates, so the covariance matrix is singular. Leave one out."
        )
    check_few_rows(found, notes)
    if count > len(labels) and (null := null_directions(correlation)).size:
        raise DataError(
            f"The covariance matrix is singular: {listing(_involved(found, null))} are collinear, "
            "since one is a linear combination of the others. Leave one out."
        )
    df = count - np.count_nonzero(found.products[:, 0, 0])
    null = null_directions(scatter_of(found.products).sum(axis=0) / count)
    if null.size and df - (len(labels) - null.shape[1]) >= TIES:
        raise DataError(
            f"Within the cells of {listing(v.label for v in found.codings)}, "
            f"{listing(_involved(found, null))} is constant or collinear. Leave a variable out."
        )


def check_derived(codes: dict[Variable, np.ndarray], people: np.ndarray, notes: Notes) -> None:
    """A graph gives every cell some probability, so no discrete variable may follow from others."""
    if len(codes) < 2:
        return
    cells = Listing.of(codes, people)
    for variable in sorted(codes, key=lambda own: own.column is not None):
        others = [other for other in codes if other != variable]
        sources = [other for other in others if other.names().keys() <= variable.names().keys()]
        if given := cells.determiners(variable, sources):
            raise DataError(
                f"{variable.label} is made from {joined_labels(given)}, so some of their cells are "
                "impossible, which a graph cannot allow for. Leave it out, or use loglin."
            )
        given = cells.determiners(variable, others)
        if given and cells.chance(given, variable, len(others)) < NO_CHANCE:
            notes.warn(
                DataWarning,
                f"In the rows, {variable.label} is determined by {joined_labels(given)}. The "
                "combinations that have no row are read as rare, not impossible, and the data "
                "cannot tell these variables' edges apart. If it is a recoding, leave it out.",
            )
            return


def check_cell_variances(found: GraphData, varying: set[Variable]) -> None:
    """Many ties in a group that may have its own variance would make the posterior improper."""
    names = [variable.label for variable in found.codings]
    levels = [coding.levels for coding in found.codings.values()]
    groups = [{at: code} for at, some in enumerate(levels) for code in range(len(some))]
    groups += [dict(enumerate(cell)) for cell in found.grid[found.products[:, 0, 0] > TIES]]
    free = {variable.label for variable in varying}
    for group in groups:
        members = (found.grid[:, list(group)] == list(group.values())).all(axis=1)
        products = found.products[members].sum(axis=0)
        null = null_directions(scatter_of(products) / products[0, 0])
        tied = products[0, 0] - 1 - (len(null) - null.shape[1])
        if tied >= TIES and free.intersection(_involved(found, null)):
            where = ", ".join(f"{names[at]} = {levels[at][code]!r}" for at, code in group.items())
            raise DataError(
                f"{listing(_involved(found, null))} is constant or collinear in the "
                f"{products[0, 0]:,.0f} rows with {where}, so its variance there would be zero. "
                "Pass homogeneous=True, or make it discrete."
            )


def check_small_cells(found: GraphData, notes: Notes) -> None:
    """Under the uniform prior on models, very few rows cannot rule an edge out."""
    cells = int(np.count_nonzero(found.products[:, 0, 0]))
    if cells > 1 and found.count < min(_FEW_ROWS, _FEW_IN_A_CELL * cells):
        notes.warn(
            PriorWarning,
            f"With only {found.count:,.0f} rows in {cells} cells, the uniform model prior admits "
            "false edges, and with them unequal variances. Trust only probabilities above 0.9, or "
            "pass model_prior=priors.bernoulli(0.2).",
        )


def check_separation(found: GraphData, notes: Notes) -> None:
    """If a variable's cell means lie far apart, each of its edges needs huge linear terms."""
    occupied = found.products[found.products[:, 0, 0] > 0, 0]
    spans = np.ptp(occupied[:, 1:] / occupied[:, :1], axis=0)
    if spans.max(initial=0) > _FAR_APART:
        notes.warn(
            PriorWarning,
            f"The cells' means of {found.labels[spans.argmax()]!r} lie {spans.max():,.0f} residual "
            "sds apart. That is far in the prior's tail, which then counts against this variable's "
            "other edges. Compare prior=priors.student_t(df=1), or use ggm within each group.",
        )
