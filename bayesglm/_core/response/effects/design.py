"""How a fit's columns come from its data, so that they can be made again for other values."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesglm._core.formula.coding import Product, VariableColumn, encode, products_by_term
from bayesglm._core.formula.completion import CompleteCases
from bayesglm._core.formula.evaluation import Captured, Evaluator
from bayesglm._core.formula.expressions import Variable, quote
from bayesglm._core.formula.parser import Formula, parse_formula
from bayesglm._core.formula.semantics.values import values_of
from bayesglm._core.formula.sources import Sources, as_rows
from bayesglm._core.response.effects.linear import SPARE
from bayesglm._core.response.specification import Specification
from bayesglm._errors import DataError, Notes, QuietNotes


class RandomColumns(NamedTuple):
    """One grouping's. Each of its `columns` is a random part of the formula, and a column of that.

    `codes` number the fitted rows' groups, and `find` gives them for other values of `variables`.
    The last of the `size` groups stands for any that the fit has not seen.
    """

    variables: tuple[Variable, ...]
    columns: list[tuple[int, int]]
    codes: np.ndarray
    size: int
    find: Callable[[dict[Variable, Any]], np.ndarray]


@dataclass(frozen=True)
class DesignColumn:
    """Its coefficient's `place` among `CoefficientDraws`, or if it has a `grouping` the first."""

    product: Product
    place: int
    grouping: int | None = None


def _telling(evaluator: Evaluator, notes: Notes) -> Evaluator:
    """With the same states, and with warnings that stay out of the fit's summary."""
    states, twin = evaluator.states, copy.copy(evaluator)
    twin.states, twin.notes = states, notes
    return twin


class EffectDesign:
    """The expressions of a fit's right side, its columns, and its data on the complete rows.

    `inputs` has the data's columns that each expression reads, and `readers` is the reverse. With
    no `groupings`, random effects are left out.
    """

    def __init__(
        self, setup: Specification, sources: Sources, groupings: Sequence[RandomColumns] = ()
    ) -> None:
        encoder, rows = setup.design.encoder, setup.design.rows
        self.setup, self.sources, self.groupings = setup, sources, groupings
        self.formula = encoder.formula if groupings else replace(encoder.formula, random=())
        self.codings, self.index = encoder.codings, rows.index[rows.complete]
        self.inputs = {v: encoder.inputs([v]) for v in self.formula.right_side}
        self._evaluators = {v: encoder.evaluators[v] for v in self.inputs}
        found = self._evaluate_again()
        self.raw, values = found.inputs, found.values
        self.offsets = [offset for part in reversed(self.formula.parts) for offset in part.offsets]
        for argument in sorted(setup.by_name.keys() & {"offset", "exposure"}):
            self._add_offset(argument, values)
        self.readers: dict[str, list[Variable]] = {}
        for variable, names in self.inputs.items():
            for name in names:
                self.readers.setdefault(name, []).append(variable)
        self.encoded = {
            v: encode(values[v], self.codings.get(v), v.label, self.index)
            for v in (*self.formula.coded, *self.offsets)
        }
        self.columns = self._list_columns(values)

    def _evaluate_again(self) -> CompleteCases:
        rows, names = self.setup.design.rows, (n for own in self.inputs.values() for n in own)
        raw = {name: self.source(name) for name in dict.fromkeys(names)}
        quiet = (_telling(own, QuietNotes()) for own in self._evaluators.values())
        # Blank in the rows that the fit dropped, for whatever reason.
        fitted = pd.Series(np.where(rows.complete, 0, np.nan))
        return CompleteCases.evaluate(quiet, raw, {"fitted": fitted}, rows.index)

    def _add_offset(self, argument: str, values: dict[Variable, Any]) -> None:
        """An argument counts as the offset() of its column. An array takes the argument's name."""
        name = self.setup.by_name[argument] or argument
        while not self.setup.by_name[argument] and name in self.raw:
            name += "_"
        self.raw.setdefault(name, pd.Series(self.setup.design.rows.extras[argument]))
        text = f"log({quote(name)})" if argument == "exposure" else quote(name)
        [variable] = parse_formula(f"~ {text}", {name}, None).predictors
        self.offsets.append(variable)
        if variable not in values:
            self.inputs[variable] = [name]
            self._evaluators[variable] = Evaluator(variable, Captured())
            values[variable] = self._evaluators[variable](self.raw, self.index)

    def _list_columns(self, values: Mapping[Variable, Any]) -> list[DesignColumn]:
        def products(formula: Formula) -> list[Product]:
            parts = (products_by_term(part, values, self.codings) for part in formula.parts)
            return [own for terms in parts for term in terms for own in term]

        plain = [*((VariableColumn(v, v.label),) for v in self.offsets), *products(self.formula)]
        found = [DesignColumn(own, place) for place, own in enumerate(plain, SPARE + 1)]
        random, place = [products(part.effects) for part in self.formula.random], len(found) + 1
        for number, grouping in enumerate(self.groupings):
            for part, at in grouping.columns:
                found.append(DesignColumn(random[part][at], place, number))
                place += grouping.size
        return found

    @property
    def offset_coefs(self) -> np.ndarray:
        """By predictor and offset. Those of any second part come first."""
        coefs = np.ones((len(self.setup.family.predictors), len(self.offsets)))
        if second := self.formula.second:
            coefs[0, : len(second.offsets)] = coefs[1, len(second.offsets) :] = 0
        return coefs

    def source(self, name: str) -> Any:
        """A column of the data or a variable of the caller's, in every row, complete or not."""
        if name in self.sources.positions or name not in self.sources:
            return self.sources.column(name)
        return as_rows(self.sources.scope[name], repr(name), self.setup.design.rows.index)

    def reading(self, names: Iterable[str]) -> list[Variable]:
        return list(dict.fromkeys(v for name in names for v in self.readers[name]))

    def touched_by(self, names: Iterable[str]) -> list[DesignColumn]:
        variables = set(self.reading(names))
        moved = [at for at, own in enumerate(self.groupings) if variables & {*own.variables}]
        return [
            column
            for column in self.columns
            if column.grouping in moved or any(own.variable in variables for own in column.product)
        ]

    def groups_note(self, names: Iterable[str]) -> str:
        """What is done with any groups, where these columns are set."""
        if not self.setup.design.encoder.formula.random:
            return ""
        if not self.groupings:
            return "Typical group: all its effects are held at zero"
        variables = set(self.reading(names))
        held = [own.variables for own in self.groupings if variables.issuperset(own.variables)]
        if not held:
            return "Observed groups: averaged over, each with its own effects"
        labels = ", ".join(":".join(v.label for v in own) for own in held)
        others = ", and averaged over the other groups" * (len(held) < len(self.groupings))
        return f"Given groups: held at those of {labels}{others}"

    def evaluate(self, variable: Variable, raw: Mapping[str, Any], quiet: bool = False) -> Any:
        """Its value, with any blanks, where a column of one row stands for all rows."""
        self.setup.design.encoder.check_row_wise([variable])
        inputs = {name: raw[name] for name in self.inputs[variable]}
        count = max(map(len, inputs.values()), default=1)
        for name, own in inputs.items():
            inputs[name] = own if len(own) == count else rows_of(own, np.zeros(count, int))
        evaluator = _telling(self._evaluators[variable], QuietNotes() if quiet else Notes())
        return evaluator.with_blanks(inputs, pd.RangeIndex(count))[0]

    def encode(self, variable: Variable, raw: Mapping[str, Any], index: pd.Index) -> np.ndarray:
        value = self.evaluate(variable, raw)
        if not np.asarray(pd.isna(values_of(value))).any():
            found = encode(
                value, self.codings.get(variable), variable.label, index[: len(values_of(value))]
            )
            if np.isfinite(found).all():
                return found
        raise DataError(f"{variable.label} is undefined.")


def rows_of(values: Any, rows: np.ndarray) -> Any:
    if isinstance(values, pd.Series):  # Several times faster than iloc.
        return pd.Series(values.array[rows], dtype=values.dtype, name=values.name, copy=False)
    return (
        values[rows] if isinstance(values, np.ndarray) else values.iloc[rows].reset_index(drop=True)
    )
