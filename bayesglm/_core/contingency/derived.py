"""The values, in every cell of a table, of the variables that its factors determine."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.contingency.determination import first_rows
from bayesglm._core.contingency.factors import BLANK, Derived, Factors, learn_coding, uncoded
from bayesglm._core.contingency.roles import Roles
from bayesglm._core.contingency.variables import whole_numbers
from bayesglm._core.formula.evaluation import Evaluator
from bayesglm._core.formula.expressions import Variable
from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.semantics.values import Factor
from bayesglm._errors import DataError, Notes


@dataclass(frozen=True)
class DerivedValues:
    """Evaluates variables in the `chosen` cells. `codes` has the factors' levels in each row."""

    roles: Roles
    factors: Factors
    codes: np.ndarray
    chosen: np.ndarray

    def _rows(self, factor: Variable) -> np.ndarray:
        """For each cell, a row of the data with its level of this factor."""
        place, data = self.roles.factors.index(factor), self.roles.data
        rows = first_rows(np.where(data.used, self.codes[:, place], BLANK))
        levels = self.factors.grid[self.chosen, place]
        if len(rows) < self.factors.sizes[place] or (rows == BLANK).any():
            raise DataError(
                f"Some level of {factor.label} occurs only in rows where another column is blank, "
                "so the variables that it determines are unknown there. Fill in those rows."
            )
        return rows[levels]

    def _codes(self, variable: Variable) -> np.ndarray:
        """Each cell's position among the variable's distinct values in the data."""
        own = self.roles.data.values(variable)
        if variable not in self.roles.lookups:
            return own.codes[self._rows(variable)]
        values = self._looked_up(variable)
        codes = own.levels.get_indexer(values) if self.roles.lookups[variable].is_score else values
        if (new := (codes == BLANK) | (codes >= len(own.levels))).any():
            raise self._unknown(variable, new)
        return codes.astype(int)

    def _looked_up(self, variable: Variable) -> np.ndarray:
        lookup = self.roles.lookups[variable]
        values = lookup.values[tuple(map(self._codes, lookup.determiners))]
        if np.isnan(values).any():
            raise self._unknown(variable, np.isnan(values))
        return values

    def _unknown(self, variable: Variable, cells: np.ndarray) -> DataError:
        where = self.factors.cell_text(self.chosen[cells], self.places(variable))
        return DataError(
            f"{variable.label} describes the cells, but no row gives its value in {where}. Add "
            "such rows, with a count of 0 if no one was there or a blank count if unseen, or write "
            "it in the formula as an expression of the factors. If it is a factor of the table "
            "in its own right, pass zeros=[]."
        )

    def places(self, variable: Variable) -> list[int]:
        return [self.roles.factors.index(factor) for factor in self.roles.determiners(variable)]

    def refuse_inferred(self) -> None:
        """For unseen cells, whose counts would rest wholly on a value that no row gives."""
        for variable, lookup in self.roles.lookups.items():
            if (inferred := lookup.inferred[tuple(map(self._codes, lookup.determiners))]).any():
                raise self._unknown(variable, inferred)

    def impossible(self) -> np.ndarray:
        """Which of the cells the linked factors rule out."""
        found = np.zeros(len(self.chosen), bool)
        for variables, attainable in self.roles.linked:
            cells = pd.MultiIndex.from_arrays([self._codes(variable) for variable in variables])
            found |= ~cells.isin(pd.MultiIndex.from_arrays(list(attainable)))
        return found

    def value(self, variable: Variable) -> Any:
        """The variable in each cell: a Series or a DataFrame of numbers, or else labels."""
        roles = self.roles
        if variable in roles.lookups:
            return self._lookup_value(variable)
        inputs = {name: self._column(name) for name in roles.data.inputs(variable)}
        cells = self.factors.index()[self.chosen]
        try:
            return Evaluator(variable, roles.data.captured)(inputs, cells)
        except DataError as error:
            if error.__context__:  # The expression itself failed, and not its value in some cell.
                raise
            raise DataError(
                f"{error} It is evaluated in every cell of {' x '.join(self.factors.labels)}, "
                "whether or not the data have that row. Cells that are impossible go in `zeros`."
            ) from None

    def _column(self, name: str) -> pd.Series:
        carrier, data = self.roles.carriers[name], self.roles.data
        if carrier not in self.roles.lookups:
            return whole_numbers(data.at(name, self._rows(carrier)))
        if carrier.column is not None:
            value = self._lookup_value(carrier)
            return value.values if isinstance(value, Factor) else value
        return data.at(name, first_rows(data.values(carrier).codes)[self._codes(carrier)])

    def _lookup_value(self, variable: Variable) -> Any:
        own, values = self.roles.data.values(variable), self._looked_up(variable)
        if self.roles.lookups[variable].is_score:
            return pd.Series(values)
        if own.is_matrix:
            return own.value.iloc[first_rows(own.codes[own.codes != BLANK])[self._codes(variable)]]
        codes, marked = values.astype(int), own.marked or Factor(None)
        if codes.max() < len(own.levels):
            return replace(marked, values=whole_numbers(pd.Series(own.levels.take(codes))))
        added = [f"no row {number + 1}" for number in range(codes.max() + 1 - len(own.levels))]
        levels = np.array([*own.levels, *added], object)
        return replace(marked, values=pd.Series(levels[codes]), levels=None, labels=None)

    def describe(self, variable: Variable, coding: str, notes: Notes) -> Derived:
        value, label = self.value(variable), variable.label
        codes, scores = np.full(len(self.factors.grid), BLANK), None
        if isinstance(value, pd.DataFrame):
            learnt, scores = uncoded([]), value
        elif isinstance(value, pd.Series) and columns.is_numeric(value):
            codes[self.chosen], distinct = pd.factorize(whole_numbers(value), sort=True)
            learnt, scores = uncoded(distinct.tolist()), value
        else:
            factor = value if isinstance(value, Factor) else Factor(value)
            factor = replace(factor, values=whole_numbers(factor.values))
            learnt = learn_coding(factor, label, coding, notes)
            codes[self.chosen] = learnt.codes(factor, label, pd.Index(self.chosen))
        if scores is not None:
            scores = scores.set_axis(self.chosen).reindex(range(len(codes)), fill_value=0)
        inputs, places = self.roles.data.inputs(variable), self.places(variable)
        return Derived(variable, learnt, inputs, places=places, codes=codes, scores=scores)
