"""Cells that an argument picks out, such as structural zeros."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.contingency.factors import Factors, Levels
from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.sources import Sources, as_rows
from bayesglm._errors import DataError


def as_patterns(value: Any) -> list[Levels] | None:
    """The sets of levels that an argument names, or None if it flags rows."""
    patterns = [value] if isinstance(value, Mapping) else [] if value is None else value
    by_level = isinstance(patterns, list | tuple) and all(isinstance(p, Mapping) for p in patterns)
    return list(patterns) if by_level else None


def read_marks(
    value: Any, argument: str, factors: Factors, sources: Sources, index: pd.Index
) -> tuple[np.ndarray, np.ndarray]:
    """The rows and the cells that an argument picks: by a boolean column, or by levels."""
    rows, cells = np.zeros(len(index), bool), np.zeros(len(factors.grid), bool)
    if (patterns := as_patterns(value)) is not None:
        for pattern in patterns:
            if not pattern:
                raise DataError(f"`{argument}` names no level, so it would mean every cell.")
            cells |= factors.matching(pattern, argument)
        return rows, cells
    if isinstance(value, str):
        in_scope = value not in sources.positions and value in sources.scope
        value = sources.scope[value] if in_scope else sources.column(value)
    flags = as_rows(value, f"`{argument}`", index)
    if not isinstance(flags, pd.Series):
        raise DataError(f"`{argument}` must be one column.")
    known = ~columns.blanks(flags)
    flags = flags[known].astype(object)
    if len(odd := flags[~flags.isin([True, False])]):
        raise DataError(
            f"`{argument}` must be True or False in each row, but holds {odd.iloc[0]!r}. "
            "Name cells by level as in {'A': 'no', 'B': 'no'}."
        )
    rows[known] = flags.to_numpy(bool)
    return rows, cells
