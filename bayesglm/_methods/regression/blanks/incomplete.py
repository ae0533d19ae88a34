"""Which columns of a regression's data can be imputed, and the data with their blanks filled."""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesglm._core.formula.design import gather, row_index
from bayesglm._core.formula.evaluation import Evaluator
from bayesglm._core.formula.parser import Formula
from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.sources import Sources
from bayesglm._errors import DataError, QuietNotes

MOST_LEVELS = 50


@dataclass(frozen=True)
class IncompleteData:
    """`raw` has every column that the formula reads, and `names` are those that may be imputed.

    The others are in the response, an offset or the strata; or the formula deals with their blanks
    itself; or they are matrices, or have too many labels. Rows are `usable` if those let them be.
    """

    sources: Sources
    index: pd.Index
    raw: dict[str, Any]
    names: list[str]
    usable: np.ndarray

    @classmethod
    def read(cls, formula: Formula, sources: Sources, per_row: Mapping[str, Any]) -> Self:
        assert formula.response
        variables = [formula.response, *formula.right_side]
        index = row_index(variables, sources)
        raw, captured = gather(variables, sources, index, QuietNotes())
        optional = {name for own in variables for name in Evaluator(own, captured).outline.optional}
        others = (
            own for own in variables if own not in formula.predictors or own in formula.strata
        )
        fixed = {name for own in others for name in own.names()}
        fixed |= {own for own in per_row.values() if isinstance(own, str)}
        names = [
            name for name, own in raw.items() if name not in fixed | optional and _is_simple(own)
        ]
        usable = np.ones(len(index), bool)
        for name in raw.keys() - {*names, *optional}:
            usable &= ~columns.blanks(raw[name])
        return cls(sources, index, raw, names, usable)

    def blanks(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """For each column that has blanks among these rows, where they are among all the rows."""
        found = {name: columns.blanks(self.raw[name]) for name in self.names}
        return {name: blank for name, blank in found.items() if blank[rows].any()}

    def at_random(self, rng: np.random.Generator) -> dict[str, pd.Series]:
        """The incomplete columns, in which each blank has the value of another row."""
        filled = {}
        for name, blank in self.blanks(self.usable).items():
            if not len(donors := np.flatnonzero(~blank & self.usable)):
                raise DataError(
                    f"{name!r} has no value to impute from. Leave it out of the formula."
                )
            rows = np.where(blank, rng.choice(donors, len(blank)), np.arange(len(blank)))
            filled[name] = self.raw[name].iloc[rows]
        return filled

    def with_columns(self, filled: Mapping[str, pd.Series]) -> Sources:
        """The caller's own data do not change."""
        sources, variables = self.sources, {}
        frame = None if sources.frame is None else sources.frame.copy(deep=False)
        for name, column in filled.items():
            if frame is not None and name in sources.positions:
                frame.isetitem(sources.positions[name][0], column.array)
            else:
                variables[name] = column.set_axis(self.index)
        scope: Any = sources.scope
        return Sources(frame, ChainMap(variables, scope), sources.argument)


def _is_simple(column: Any) -> bool:
    if not isinstance(column, pd.Series):
        return False
    known = column[~columns.blanks(column)]
    return (
        not len(known) or columns.is_numeric(columns.plain(known)) or known.nunique() <= MOST_LEVELS
    )
