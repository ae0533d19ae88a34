"""A frame of predictions with a row for each draw and a column for each row of data."""

from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.response.prediction import Predictions
from bayesglm._core.results.comparing.observations import blocks_of
from bayesglm._core.sampling.options import PREDICTION


def draws_by_row(at: Predictions, *, linear: bool, new: bool) -> pd.DataFrame:
    """Of the predictors, of what the family expects, or of `new` observations."""
    family, rows, grid = at.setup.family, at.rows, at.grid
    parts: Any = [] if new else family.predictors if linear else family.categories
    width = max(len(parts), 1)
    grid.check_memory(len(rows.index) * width, "predictions", "Pass fewer rows at a time.")
    drawn, rng = at.jointly(), np.random.Generator(at.options.stream(PREDICTION, 1))
    table, places = np.full((len(rows.index), width, grid.size), np.nan), rows.complete.nonzero()[0]
    for part in blocks_of(len(places), grid.size * max(len(family.categories), 1)):
        values = drawn.at(part)
        if new or not linear:
            values = family.expected(values, drawn.parameters)
        if new:
            values = family.simulate(rng, values, drawn.parameters, rows.weight[part, None])[None]
        elif not parts:
            values = family.mean(values)[None]
        table[places[part]] = values.swapaxes(0, 1)
    if new and family.categories:
        return _labelled(table[:, 0], family.categories, grid.labels, rows.index)
    columns = crossed_index(rows.index, parts) if width > 1 else rows.index
    return pd.DataFrame(table.reshape(-1, grid.size).T, grid.labels, columns, copy=False)


def crossed_index(index: pd.Index, parts: Any) -> pd.MultiIndex:
    """Each row's label with each part, in their own order."""
    repeated = index.repeat(len(parts))
    levels = [repeated.get_level_values(at) for at in range(index.nlevels)]
    return pd.MultiIndex.from_arrays([*levels, pd.Index(list(parts) * len(index))])


def _labelled(
    codes: np.ndarray, labels: list[Any], draws: pd.Index, rows: pd.Index
) -> pd.DataFrame:
    """Numbers stay numbers, and other labels are categories in the fit's order."""
    known, codes = pd.Index(labels), np.nan_to_num(codes, nan=-1, copy=False).astype(np.int16)
    if known.dtype.kind in "iuf":
        return pd.DataFrame(np.r_[known, np.nan][codes].T, draws, rows, copy=False)
    dtype = pd.CategoricalDtype(known, ordered=True)
    columns = {at: pd.Categorical.from_codes(own, dtype=dtype) for at, own in enumerate(codes)}
    return pd.DataFrame(columns, draws).set_axis(rows, axis=1)
