"""A table's variables as the rows give them, before it is known which of them are its factors."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.contingency.determination import Listing
from bayesglm._core.contingency.factors import BLANK
from bayesglm._core.formula.design import gather, row_index
from bayesglm._core.formula.evaluation import Captured, Evaluator
from bayesglm._core.formula.expressions import Variable, hide
from bayesglm._core.formula.parser import Formula
from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.semantics.values import Factor
from bayesglm._core.formula.sources import Sources
from bayesglm._errors import DataError, FormulaError, Notes

FEW_LEVELS = 20
_MOST_CROSSED = 2**16


@dataclass(frozen=True)
class VariableValues:
    """A variable's `value` in the rows that have one, and each row's place in `levels` or BLANK.

    A matrix's `levels` only number its distinct rows.
    """

    value: Any
    codes: np.ndarray
    levels: pd.Index
    evaluator: Evaluator

    @property
    def marked(self) -> Factor | None:
        """The value, if the formula says that it is a factor."""
        return self.value if isinstance(self.value, Factor) else None

    @property
    def is_matrix(self) -> bool:
        return isinstance(self.value, pd.DataFrame)

    @property
    def is_numeric(self) -> bool:
        return isinstance(self.value, pd.Series) and columns.is_numeric(self.levels)

    @property
    def is_fractional(self) -> bool:
        return self.is_numeric and bool((self.levels.to_numpy() % 1).any())


@dataclass(frozen=True)
class Data:
    """The `raw` columns behind a formula's variables.

    `indicators` has the column that each response indicator is about. Rows in which one of the
    `required` variables is blank are not read.
    """

    raw: Mapping[str, Any]
    captured: Captured
    index: pd.Index
    response: Variable | None
    indicators: Mapping[Variable, str]
    required: Sequence[Variable]
    _values: dict[Variable, VariableValues] = field(default_factory=dict, init=False)

    @classmethod
    def read(cls, formula: Formula, sources: Sources, missing: Any, notes: Notes) -> "Data":
        modelled = formula.predictors if missing is True else ()
        about = {v: name for v in modelled if (name := indicated_column(v, sources))}
        if len(set(about.values())) < len(about):
            raise FormulaError("The formula spells one response indicator in two ways. Use one.")
        read = [Variable.named(about[v]) if v in about else v for v in formula.predictors]
        read += [formula.response] if formula.response else []
        index = row_index(read, sources)
        if not len(index):
            raise DataError("The data have no rows.")
        raw, captured = gather(read, sources, index, notes)
        data = cls(
            raw=raw,
            captured=captured,
            index=index,
            response=formula.response,
            indicators=about,
            required=formula.predictors if missing == "drop" else (),
        )
        if not data.used.any():
            raise DataError("No row is complete: every one has a blank level.")
        return data

    def for_variables(self, variables: Sequence[Variable]) -> "Data":
        """The same data, in which only these variables' blanks keep a row from being read."""
        if not self.required or (self.known_rows(variables) == self.used).all():
            return self
        return replace(self, required=variables)

    def inputs(self, *variables: Variable) -> list[str]:
        """The columns that these variables read, each named once."""
        return list(dict.fromkeys(n for v in variables for n in v.names() if n in self.raw))

    @cached_property
    def known(self) -> dict[str, np.ndarray]:
        """For each column, the rows in which it is not blank."""
        return {name: ~columns.blanks(values) for name, values in self.raw.items()}

    def known_rows(self, variables: Sequence[Variable]) -> np.ndarray:
        known = [self.known[name] for name in self.inputs(*variables)]
        return np.asarray(np.all([np.ones(len(self.index), bool), *known], axis=0))

    @cached_property
    def used(self) -> np.ndarray:
        return self.known_rows(self.required)

    @cached_property
    def counts(self) -> pd.Series | None:
        """The response, with its blanks."""
        if self.response is None:
            return None
        label, known = self.response.label, self.known_rows([self.response])
        counts = pd.Series(np.nan, self.index, name=label)
        if known.any():
            value = self._evaluate(Evaluator(self.response, self.captured), known)
            if not isinstance(value, pd.Series):
                raise DataError(f"{label} must be one column of counts.")
            counts[known] = columns.as_numbers(value, f"The count {label!r}")
        return counts

    def listing(self, variables: list[Variable]) -> Listing:
        people = np.ones(len(self.index)) if self.counts is None else np.nan_to_num(self.counts)
        return Listing.of({v: self.values(v).codes for v in variables}, people.clip(0))

    def _evaluate(self, evaluator: Evaluator, rows: np.ndarray) -> Any:
        inputs = {name: self.at(name, rows) for name in self.inputs(evaluator.variable)}
        return evaluator(inputs, self.index[rows])

    def values(self, variable: Variable) -> VariableValues:
        if variable in self._values:
            return self._values[variable]
        evaluator, known = Evaluator(variable, self.captured), self.known_rows([variable])
        if not (known := known & self.used).any():
            raise DataError(f"{variable.label} is blank in every row.")
        codes, value = np.full(len(known), BLANK), self._evaluate(evaluator, known)
        column = value.values if isinstance(value, Factor) else value
        if isinstance(column, pd.DataFrame):
            column = pd.Series(np.unique(column, axis=0, return_inverse=True)[1].ravel())
        codes[known], levels = pd.factorize(column)
        return self._values.setdefault(variable, VariableValues(value, codes, levels, evaluator))

    def column(self, name: str) -> VariableValues:
        return self.values(Variable.named(name))

    def at(self, name: str, rows: np.ndarray) -> Any:
        """A column's values in these rows, none of which is blank."""
        column = self.raw[name]
        return columns.plain(column[rows] if isinstance(column, np.ndarray) else column.iloc[rows])

    def attainable(self, variables: list[Variable]) -> np.ndarray | None:
        """The combinations of these variables' codes that their columns' values can give.

        None if that cannot be told, as for two measurements.
        """
        names = self.inputs(*variables)
        if len(names) == 1:
            rows = self.known[names[0]] & self.used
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


def indicated_column(variable: Variable, sources: Sources) -> str | None:
    """The column that `R(col)` or `Rk` is the response indicator of."""
    if variable.column is not None:
        numbered = re.fullmatch(r"R([0-9]+)", variable.column)
        return f"Y{numbered[1]}" if numbered and f"Y{numbered[1]}" in sources else None
    names = list(variable.names())
    is_call = len(names) == 1 and variable.code == f"{hide('f', 'R')}({hide('n', names[0])})"
    return names[0] if is_call else None


def whole_numbers(value: pd.Series) -> pd.Series:
    """As integers if they are all whole, since blanks turn a column of codes into floats."""
    whole = value.dtype.kind == "f" and not (value % 1 != 0).any() and value.abs().max() < 2**53
    return value.astype(np.int64) if whole else value
