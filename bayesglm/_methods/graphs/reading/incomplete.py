"""Reading rows whose blanks are to be drawn, and checking that they can be."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.formula.completion import CompleteCases
from bayesglm._core.formula.design import Encoder, evaluate_variables
from bayesglm._core.formula.parser import Formula
from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.sources import Sources
from bayesglm._errors import DataError, Notes, PriorWarning, listing
from bayesglm._methods.graphs.observations import (
    CodedRows,
    GraphData,
    cross_products,
    null_directions,
    scatter_of,
)
from bayesglm._methods.graphs.patterns import by_blanks
from bayesglm._methods.graphs.warnings import TIES, check_few_rows

_SEARCHED_PATTERNS = 30


class _NothingDropped(Notes):
    """Passes on every warning but that of dropped rows, since other variables still use them."""

    def __init__(self, notes: Notes) -> None:
        self.notes = notes

    def warn(self, category: type[Warning], message: str) -> None:
        if not message.startswith("Dropped "):
            self.notes.warn(category, message)


def evaluate_apart(
    vertices: Formula, sources: Sources, extras: Mapping[str, Any], notes: Notes
) -> tuple[Encoder, CompleteCases]:
    """Each variable on the rows that have it. A row with any value counts as complete."""
    encoders, parts = [], {}
    for term in vertices.terms:
        variable = term.variables[0]
        for name in variable.names().keys() & sources.positions.keys():
            if len(column := sources.column(name)) and columns.blanks(column).all():
                raise DataError(f"{name!r} is blank in every row. Leave it out of the formula.")
        alone = replace(vertices, terms=(term,))
        encoder, part = evaluate_variables(alone, sources, extras, "drop", _NothingDropped(notes))
        if "freq_weights" in part.gaps:
            raise DataError("`freq_weights` has blanks, which cannot be imputed. Fill them in.")
        encoders.append(encoder)
        parts[variable] = part
    used = np.any([own.complete for own in parts.values()], axis=0)
    found = CompleteCases(part.index, used, {})
    for variable, part in parts.items():
        found.values[variable] = value = part.values[variable]
        if isinstance(value, pd.Series) and columns.is_numeric(value):
            spread = value.set_axis(np.flatnonzero(part.complete[used]))
            found.values[variable] = spread.reindex(range(used.sum()))
        for name, numbers in part.extras.items():
            found.extras.setdefault(name, np.zeros(used.sum()))[part.complete[used]] = numbers
    merged = Encoder(
        vertices,
        {v: evaluator for own in encoders for v, evaluator in own.evaluators.items()},
        {v: coding for own in encoders for v, coding in own.codings.items()},
        set().union(*(own.row_names for own in encoders)),
        set().union(*(own.whole_column for own in encoders)),
    )
    return merged, found


def check_overlap(found: GraphData, notes: Notes) -> None:
    """Refuse collinear variables, and warn of pairs that no row has."""
    rows, labels = found.rows, np.array(found.labels, object)
    assert rows
    known = ~np.isnan(rows.values)
    values, weighted = np.where(known, rows.values, 0), known.T * rows.weights
    together, sums, squares = weighted @ known, weighted @ values, weighted @ values**2
    spread = together * squares - sums**2
    cross = together * ((values.T * rows.weights) @ values) - sums * sums.T
    alike = np.triu((cross**2 > (1 - 1e-6) * spread * spread.T) & (together > TIES), 1)
    commonest = sorted(by_blanks(~known), key=lambda own: -len(own[1]))[:_SEARCHED_PATTERNS]
    suspects = [np.arange(len(labels)), *(np.flatnonzero(~own) for own, _ in commonest)]
    for members in [*np.argwhere(alike), *suspects]:
        if len(involved := _collinear(rows, known, members)):
            raise DataError(
                f"{listing(labels[involved])} are collinear in the rows that have them all, since "
                "one is a linear combination of the others. Leave one out."
            )
    check_few_rows(found, notes)
    if len(apart := np.argwhere(np.triu(together == 0))):
        notes.warn(
            PriorWarning,
            f"No row has both variables of {listing(map(':'.join, labels[apart]))}. The data bear "
            "on such an edge only through the other variables, so it leans on the priors, and so "
            "may the edges beside it. See `fmi`.",
        )


def _collinear(rows: CodedRows, known: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Those of these variables that are collinear in all the rows that have them, if enough do."""
    while len(members) > 1:
        having = known[:, members].all(axis=1)
        if having.sum() < len(members) + TIES:
            break
        values = rows.values[np.ix_(having, members)]
        products = cross_products(np.zeros(len(values), int), values, 1)[0]
        involved = (null_directions(scatter_of(products) / len(values)) ** 2).sum(axis=1) > 1e-8
        if involved.all():
            return members
        members = members[involved]
    return members[:0]
