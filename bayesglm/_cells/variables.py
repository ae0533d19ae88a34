"""A table's variables as the rows give them, before it is known which of them are its factors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._cells.factors import BLANK, evaluate_known, known_rows
from bayesglm._errors import DataError, FormulaError
from bayesglm._formula import columns
from bayesglm._formula.evaluation import Captured, Evaluator
from bayesglm._formula.expressions import Variable
from bayesglm._formula.functions import Factor

_MOST_CROSSED = 2**16


@dataclass(frozen=True)
class Values:
    """A variable's distinct values, and each row's position among them or BLANK.

    `marked` holds the options of a variable that is written as a factor. A matrix's `levels` only
    number its distinct rows.
    """

    codes: np.ndarray
    levels: pd.Index
    evaluator: Evaluator
    marked: Factor | None = None
    is_matrix: bool = False

    @property
    def is_numeric(self) -> bool:
        return self.marked is None and columns.is_numeric(self.levels)

    @property
    def is_fractional(self) -> bool:
        return self.is_numeric and bool((self.levels.to_numpy() % 1).any())


@dataclass(frozen=True)
class Data:
    """The `raw` columns behind a formula's variables, of which only the `used` rows are read."""

    raw: Mapping[str, Any]
    captured: Captured
    index: pd.Index
    used: np.ndarray
    _values: dict[Variable, Values] = field(default_factory=dict)

    def inputs(self, variable: Variable) -> list[str]:
        return [name for name in variable.names() if name in self.raw]

    def values(self, variable: Variable) -> Values:
        if variable not in self._values:
            self._values[variable] = self._read(variable)
        return self._values[variable]

    def _read(self, variable: Variable) -> Values:
        evaluator = Evaluator(variable, self.captured)
        inputs = {name: self.raw[name] for name in self.inputs(variable)}
        known, value = evaluate_known(evaluator, inputs, self.index, self.used)
        if not known.any():
            raise DataError(f"{variable.label} is blank in every row.")
        codes, marked = np.full(len(known), BLANK), value if isinstance(value, Factor) else None
        if is_matrix := isinstance(value, pd.DataFrame):
            value = pd.Series(np.unique(value, axis=0, return_inverse=True)[1].ravel())
        codes[known], levels = pd.factorize(marked.values if marked else value)
        return Values(codes, levels, evaluator, marked, is_matrix)

    def column(self, name: str) -> Values:
        return self.values(Variable.named(name))

    def at(self, name: str, rows: np.ndarray) -> Any:
        """A column's values in these rows, none of which is blank."""
        column = self.raw[name]
        return columns.plain(column[rows] if isinstance(column, np.ndarray) else column.iloc[rows])

    def attainable(self, variables: list[Variable]) -> np.ndarray | None:
        """The combinations of these variables' codes that their columns' values can give.

        None if that cannot be told, as for two measurements.
        """
        names = list(dict.fromkeys(name for v in variables for name in self.inputs(v)))
        if len(names) == 1:
            rows = known_rows({names[0]: self.raw[names[0]]}, len(self.index)) & self.used
            return np.unique([self.values(v).codes[rows] for v in variables], axis=1)
        sizes = [len(self.column(name).levels) for name in names]
        if math.prod(sizes) > _MOST_CROSSED:
            return None
        positions = np.indices(sizes).reshape(len(names), -1)
        crossed = {
            name: columns.plain(pd.Series(self.column(name).levels.take(at), name=name))
            for name, at in zip(names, positions, strict=True)
        }
        found = []
        for own in map(self.values, variables):
            try:
                value = own.evaluator(crossed, pd.RangeIndex(positions.shape[1]))
            except (DataError, FormulaError):
                return None
            found.append(own.levels.get_indexer(value.values if own.marked else value))
        codes = np.unique(found, axis=1)
        return codes[:, (codes != BLANK).all(axis=0)]
