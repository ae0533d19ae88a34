"""The response in new data, read with the coding of the fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.formula.design import Design, Rows
from bayesglm._core.formula.evaluation import take_rows
from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.semantics.levels import match_levels
from bayesglm._core.formula.semantics.values import Factor, values_of
from bayesglm._core.formula.sources import Sources
from bayesglm._core.response.outcomes import ScoredResponses
from bayesglm._core.response.reading import Response, ResponseColumn
from bayesglm._core.response.specification import Specification
from bayesglm._core.results.call import Call
from bayesglm._errors import DataError, Notes, listing


def check_response(setup: Specification, newdata: Any) -> None:
    encoder, sources = setup.design.encoder, Sources(newdata, {}, "newdata")
    assert encoder.formula.response
    for name in encoder.inputs([encoder.formula.response]):
        try:
            sources.column(name)
        except DataError as error:
            raise DataError(f"{error} A density needs the response.") from None
    encoder.check_row_wise([encoder.formula.response])


def outcomes_of(
    setup: Specification, call: Call, newdata: Any, rows: Rows
) -> ScoredResponses | None:
    """Those of the complete `rows` that have a response, if any has."""
    if newdata is not None:
        if setup.design.response is None:  # A fit to several sets keeps only the coded response.
            known, values = setup.design.encoder.response(call.sources)
            fitted = take_rows(values, setup.design.rows.complete[known])
            setup = replace(setup, design=replace(setup.design, response=fitted))
        kept, response = _read(setup, Sources(newdata, {}, "newdata"), rows)
        return ScoredResponses.of(setup.family, response, kept) if response else None
    # A category that only rows of no frequency have is not coded.
    response = setup.response
    kept = np.flatnonzero(response.count if setup.family.categories else response.weight)
    return ScoredResponses.of(setup.family, response.subset(kept), kept)


def _read(setup: Specification, sources: Sources, rows: Rows) -> tuple[np.ndarray, Response | None]:
    encoder = setup.design.encoder
    known, values = encoder.response(sources)
    kept = known[rows.complete]
    if not kept.any():
        return np.zeros(0, int), None
    values = values_of(values).iloc[rows.complete[known]]
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    extras = {name: own[kept] for name, own in rows.extras.items()}
    groups = {variable: take_rows(own, kept) for variable, own in rows.groups.items()}
    rows = replace(rows, complete=rows.complete & known, offset=rows.offset[kept])
    rows = replace(rows, extras=extras, groups=groups)
    column = ResponseColumn(Design(encoder, rows, values), setup.family.link, Notes(), new=True)
    if setup.family.categories or _is_labelled(setup.design.response):
        # A label's number is the one that it had in the fit, whichever others are present.
        column.values = pd.Series(_codes(setup, values, column.name))
        if setup.family.categories:
            if "weights" in extras:
                raise DataError(f"The {setup.family.name} family takes no `weights`.")
            return np.flatnonzero(kept), column.response(column.values.to_numpy())
    return np.flatnonzero(kept), setup.family.read(column)[1]


def _is_labelled(values: Any) -> bool:
    if isinstance(values, Factor | pd.DataFrame):
        return isinstance(values, Factor)
    return not (columns.is_numeric(values) or values.dtype == bool)


def _codes(setup: Specification, values: pd.Series, name: str) -> np.ndarray:
    used = setup.response.count > 0
    fitted, labels = pd.factorize(values_of(setup.design.response)[used])
    codes = np.zeros(len(labels))
    codes[fitted] = setup.response.y[used]
    which, seen = pd.factorize(values)
    places = np.array(match_levels(seen.tolist(), labels.tolist()))
    if (places < 0).any():
        raise DataError(
            f"{name} has {listing(seen[places < 0].tolist())} in `newdata`, which the fit never "
            f"saw. It knows {listing(labels[codes.argsort()].tolist(), 12)}."
        )
    return codes[places][which]
