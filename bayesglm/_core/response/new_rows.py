"""Rows to predict, from the fit or from new data."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.formula.design import SECOND_OFFSET, Rows
from bayesglm._core.formula.sources import Sources
from bayesglm._core.response.reading import total_offset
from bayesglm._core.response.specification import Specification
from bayesglm._errors import DataError, DataWarning, rows_text, warn

COMPLETIONS = 64


@dataclass(frozen=True, kw_only=True)
class PredictionRows:
    """Rows to predict: the `complete` ones among `index`, in the kernels' coordinates.

    A row whose blanks are summed over has several `completions`, and its `columns` are their mean.
    `completion_of` has each row's place among those, or −1.
    """

    index: pd.Index
    complete: np.ndarray
    rows: Rows
    columns: np.ndarray
    offset: np.ndarray
    weight: np.ndarray
    completions: np.ndarray | None = None
    completion_of: np.ndarray | None = None

    @cached_property
    def offsets(self) -> np.ndarray:
        """One row for all the predictors, or a row for each part of the formula."""
        second = self.rows.extras.get(SECOND_OFFSET)
        return self.offset[None] if second is None else np.array([self.offset, second])

    def spread(self, values: np.ndarray) -> np.ndarray:
        full = np.full((len(self.index), *values.shape[1:]), np.nan)
        full[self.complete] = values
        return full


def read_rows(
    setup: Specification, newdata: Any, given: dict[str, Any], random: bool = True
) -> PredictionRows:
    """`given` has the offset and exposure, and the weights if they matter.

    Without `random`, new data need not have the variables of the random effects.
    """
    if newdata is None:
        if named := [name for name, value in given.items() if value is not None]:
            raise DataError(f"`{named[0]}` goes with `newdata`; the fitted rows have their own.")
        rows, response = setup.design.rows, setup.response
        index = rows.index[rows.complete]
        weight = setup.family.simulated_weights(response)
        columns, offset = setup.fitted_columns(), response.offset
        weight = np.where(weight > 0, weight, 1)
        return PredictionRows(
            index=index,
            complete=np.ones(len(index), bool),
            rows=rows,
            columns=columns,
            offset=offset,
            weight=weight,
        )
    sources, extras = Sources(newdata, {}, "newdata"), dict(given)
    for name in given.keys() & setup.by_name.keys():
        if given[name] is None and setup.by_name[name] in sources.positions:
            extras[name] = setup.by_name[name]
        elif given[name] is None and name != "weights":
            column = f", or the column {setup.by_name[name]!r}" if setup.by_name[name] else ""
            raise DataError(f"The fit has an {name}, so predictions need `{name}=`{column}.")
    own = setup.by_name.keys() & {"offset", "exposure"} or setup.space.formula.offsets
    for name in ("offset", "exposure"):
        if own and given[name] is not None and name not in setup.by_name:
            message = (
                f"The fit had no `{name}`, so this one is added to the offset that it did have."
            )
            warn(DataWarning, message)
    encoder = setup.design.encoder
    if not random:
        encoder = replace(encoder, formula=replace(encoder.formula, random=()))
    rows = encoder.encode(sources, extras)
    columns, offset, weight = np.zeros((0, len(setup.origin))), np.zeros(0), np.zeros(0)
    if rows.complete.any():
        _check_estimable(setup, rows)
        weight = _weights(setup, sources, rows) if "weights" in given else np.ones(len(rows.offset))
        columns = rows.matrix.values @ setup.basis.transform
        offset = total_offset(rows, setup.family.link)
    return PredictionRows(
        index=rows.index,
        complete=rows.complete,
        rows=rows,
        columns=columns,
        offset=offset,
        weight=weight,
    )


def _weights(setup: Specification, sources: Sources, rows: Rows) -> np.ndarray:
    if "weights" in rows.extras:
        if (rows.extras["weights"] <= 0).any():
            raise DataError("The `weights` of new observations must be positive.")
        return rows.extras["weights"]
    weight, known = np.ones(len(rows.index)), np.zeros(len(rows.index), bool)
    paired = isinstance(setup.design.response, pd.DataFrame) and not setup.family.is_timed
    if setup.design.response is None:  # A fit to several sets keeps only the coded response.
        paired = "weights" not in setup.by_name and bool((setup.response.trials != 1).any())
    if paired:
        known, counts = setup.design.encoder.response(sources)
        weight[known] = np.maximum(counts.to_numpy().sum(axis=1), 1) if known.any() else 1
    if (paired or "weights" in setup.by_name) and (unknown := rows.complete & ~known).any():
        what, where = setup.family.weight_name, rows_text(rows.index[unknown])
        warn(DataWarning, f"The {what} is taken as 1 in {where}. Pass `weights` to set it.")
    return weight[rows.complete]


def _check_estimable(setup: Specification, rows: Rows) -> None:
    values, basis = rows.matrix.values, setup.basis
    tolerance = basis.null_tolerance + 1e-6 * (np.abs(values) @ np.abs(basis.null_space))
    outside = (np.abs(values @ basis.null_space) > tolerance).any(axis=1)
    if outside.any():
        warn(
            DataWarning,
            f"Predictions for {rows_text(rows.index[rows.complete][outside])} rest on coefficients "
            "that the data could not estimate, such as an empty cell's. Those are taken as 0.",
        )
