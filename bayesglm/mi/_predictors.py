"""A column model's predictors, built from whatever the other columns hold at the time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayesglm._errors import FormulaError, Notes
from bayesglm._formula.design import Encoder, build_design
from bayesglm._formula.expressions import quote
from bayesglm._formula.parser import Formula
from bayesglm._formula.sources import Sources
from bayesglm.mi._scales import Bend, skewness
from bayesglm.mi._table import Column, Table, Values

_SKEWED = 0.3
_BINS = 5
_DISCRETE = 20


@dataclass(frozen=True)
class Predictors:
    """`labels` and `inputs` go by term, and `owners` and `indicators` by column of the matrix."""

    labels: list[str]
    inputs: list[frozenset[str]]
    owners: np.ndarray
    indicators: np.ndarray

    def matrix(self, values: Values, rows: int) -> np.ndarray:
        raise NotImplementedError


@dataclass(frozen=True)
class _Feature:
    """One column of the matrix: a `level`'s indicator, a standardised number, or a blank's mark."""

    name: str
    level: float | None = None
    bend: Bend | None = None
    centre: float = 0
    unit: float = 1

    def of(self, values: np.ndarray) -> np.ndarray:
        if self.bend is None:
            return np.isnan(values) if self.level is None else values == self.level
        standard = (self.bend.forward(values) - self.centre) / self.unit
        return np.where(np.isnan(standard), 0, standard)


@dataclass(frozen=True)
class Plain(Predictors):
    """Main effects. A skewed number also enters by its logarithm, and a blank by an indicator."""

    features: list[_Feature]

    @classmethod
    def read(cls, table: Table, names: Sequence[str], skipped: set[str]) -> Self:
        terms: list[tuple[str, list[_Feature]]] = []
        for name in names:
            real = table[name][~np.isnan(table[name])]
            blank = [_Feature(name)] * (len(real) < len(table) or name in skipped)
            if table.column(name).levels is not None or _is_binary(real):
                levels = [_Feature(name, level) for level in np.unique(real)[1:]]
                terms.append((quote(name), levels + blank))
                continue
            terms.append((quote(name), [_number(name, real, Bend()), *blank]))
            curvable = real.min() >= 0 and len(np.unique(real[:1000])) > 2
            if curvable and skewness(real) > max(_SKEWED, 3 * (6 / len(real)) ** 0.5):
                # A synthetic value may be zero where no real one is.
                bend = Bend("asinh", real.min() / 4 or real[real > 0].min())
                terms.append((f"log({quote(name)})", [_number(name, real, bend)]))
        terms = [term for term in terms if term[1]]
        features = [feature for _, own in terms for feature in own]
        return cls(
            [label for label, _ in terms],
            [frozenset([own[0].name]) for _, own in terms],
            np.repeat(np.arange(len(terms)), [len(own) for _, own in terms]).astype(int),
            np.array([feature.bend is None for feature in features], bool),
            features,
        )

    def matrix(self, values: Values, rows: int) -> np.ndarray:
        matrix = np.empty((rows, len(self.features)), order="F")
        for position, feature in enumerate(self.features):
            matrix[:, position] = feature.of(values[feature.name])
        return matrix


def _is_binary(real: np.ndarray) -> bool:
    return not len(real) or bool(((real == 0) | (real == 1)).all())


def _number(name: str, real: np.ndarray, bend: Bend) -> _Feature:
    bent = bend.forward(real)
    return _Feature(name, None, bend, bent.mean(), bent.std() if np.ptp(bent) else 1)


@dataclass(frozen=True)
class Cells(Predictors):
    """Each column's level, for a table. Numbers are cut at `edges`, and a blank is a level."""

    edges: dict[str, np.ndarray]

    @classmethod
    def read(cls, table: Table, names: Sequence[str]) -> Self:
        edges = {}
        for name in names:
            real = table[name][~np.isnan(table[name])]
            levels = np.unique(real)
            if table.column(name).levels is None and len(levels) > _DISCRETE:
                levels = np.unique(np.quantile(real, np.arange(1, _BINS + 1) / _BINS))
            edges[name] = np.r_[levels[:-1], np.inf]
        inputs, count = [frozenset([name]) for name in names], len(names)
        return cls([*map(quote, names)], inputs, np.arange(count), np.ones(count, bool), edges)

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(len(edges) + 1 for edges in self.edges.values())

    def matrix(self, values: Values, rows: int) -> np.ndarray:
        codes = [np.searchsorted(edges, values[name]) for name, edges in self.edges.items()]
        return np.array(codes, int).reshape(len(codes), rows).T


@dataclass(frozen=True)
class Written(Predictors):
    """A formula's columns, standardised. The last marks the rows that have a blank."""

    encoder: Encoder
    columns: list[Column]
    centre: np.ndarray
    unit: np.ndarray

    @classmethod
    def read(cls, table: Table, formula: Formula, names: Sequence[str], notes: Notes) -> Self:
        if formula.offsets or formula.random or not formula.intercept:
            raise FormulaError("`predictors` take terms only: no offset, no '|' and no '- 1'.")
        # Blanks are filled, so that the coding has every level and not just the complete rows'.
        filled = {name: table[name].copy() for name in names}
        for column in filled.values():
            blank = np.isnan(column)
            column[blank] = np.resize(column[~blank], blank.sum())
        columns = [table.column(name) for name in names]
        sources = Sources(_frame(columns, filled), table.sources.scope)
        design = build_design(formula, sources, {}, "raise", notes)
        design.encoder.check_row_wise(formula.predictors)
        matrix = design.rows.matrix.values[:, 1:]
        indicators = np.array([*map(_is_binary, matrix.T)], bool)
        widths = [len(block) for block in design.rows.matrix.blocks]
        inputs = [frozenset(design.encoder.inputs(term.variables)) for term in formula.terms]
        return cls(
            [term.source for term in formula.terms],
            inputs,
            np.r_[np.repeat(np.arange(len(widths)), widths), -1].astype(int),
            np.r_[indicators, True],
            design.encoder,
            columns,
            np.where(indicators, 0, matrix.mean(axis=0)),
            np.where(indicators | (np.ptp(matrix, axis=0) == 0), 1, matrix.std(axis=0)),
        )

    def matrix(self, values: Values, rows: int) -> np.ndarray:
        encoded = self.encoder.encode(Sources(_frame(self.columns, values), {}), {})
        matrix = np.zeros((rows, len(self.owners)), order="F")
        if encoded.complete.any():
            matrix[encoded.complete, :-1] = (encoded.matrix.values[:, 1:] - self.centre) / self.unit
        matrix[:, -1] = ~encoded.complete
        return matrix


def _frame(columns: list[Column], values: Values) -> pd.DataFrame:
    return pd.DataFrame({c.name: c.decode(values[c.name], factor=True) for c in columns})
