"""A column model's predictors, built from whatever the other columns hold at the time."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from bayesglm._core.formula.design import Encoder, build_design
from bayesglm._core.formula.expressions import quote
from bayesglm._core.formula.parser import Formula
from bayesglm._core.formula.sources import Sources
from bayesglm._errors import FormulaError, Notes
from bayesglm.mi._coding import CodedColumn, CodedFrame, Values, present, without_codes
from bayesglm.mi._column_models.curves import Curve
from bayesglm.mi._column_models.scales import IDENTITY, Asinh, Transform, is_clearly_skewed

_BINS = 5
_DISCRETE = 20


@dataclass(frozen=True)
class Predictors:
    labels: list[str]  # By term.
    inputs: list[frozenset[str]]  # By term, the data's columns that it reads.
    owners: np.ndarray  # By column of the matrix, its term.
    indicators: np.ndarray  # By column of the matrix, whether it is all 0 or 1.

    def matrix(self, values: Values, rows: int) -> np.ndarray:
        """The model matrix of these values, without an intercept."""
        raise NotImplementedError

    @property
    def factors(self) -> np.ndarray:
        """The columns of the matrix that number a factor's levels, for a tree to put in order."""
        return np.zeros(0, int)

    def terms_of(self, columns: np.ndarray) -> frozenset[int]:
        return frozenset(self.owners[columns].tolist())

    def without(self, names: Collection[str]) -> Self:
        """Without the terms in these columns. A formula that the caller wrote stays whole."""
        return self


@dataclass(frozen=True)
class _Feature:
    """One column of the matrix: a `level`'s indicator, a standardised number, or a blank's mark.

    A number is at its centre where it is blank or has one of the special `codes`.
    """

    name: str
    level: float | None = None
    transform: Transform | None = None
    centre: float = 0
    unit: float = 1
    codes: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def of(self, values: np.ndarray) -> np.ndarray:
        """Not yet standardised."""
        if self.transform is None:
            return np.isnan(values) if self.level is None else values == self.level
        return self.transform.forward(without_codes(values, self.codes))


@dataclass(frozen=True)
class MainEffects(Predictors):
    """Main effects. A skewed number also enters by its logarithm, and a blank or a special code
    by an indicator. The `curves` come last."""

    terms: list[tuple[str, list[_Feature]]]
    curves: list[Curve]

    @classmethod
    def read(cls, table: CodedFrame, names: Sequence[str], skipped: set[str]) -> Self:
        terms: list[tuple[str, list[_Feature]]] = []
        for name in names:
            real = present(table[name])
            blank = [_Feature(name)] * (len(real) < len(table) or name in skipped)
            if table.column(name).levels is not None or _is_binary(real):
                levels = [_Feature(name, level) for level in np.unique(real)[1:]]
                terms.append((quote(name), levels + blank))
                continue
            codes = table.codes(name)
            real, marks = real[~np.isin(real, codes)], [_Feature(name, code) for code in codes]
            terms.append((quote(name), [_number(name, real, IDENTITY, codes), *marks, *blank]))
            curvable = real.min() >= 0 and len(np.unique(real[:1000])) > 2
            if curvable and is_clearly_skewed(real):
                # A synthetic value may be zero where no real one is.
                transform = Asinh(real.min() / 4 or real[real > 0].min())
                terms.append((f"log({quote(name)})", [_number(name, real, transform, codes)]))
        return cls._of([term for term in terms if term[1]], [])

    @classmethod
    def _of(cls, terms: list[tuple[str, list[_Feature]]], curves: list[Curve]) -> Self:
        widths = [*(len(own) for _, own in terms), *(curve.width for curve in curves)]
        indicators = [feature.transform is None for _, own in terms for feature in own]
        names = [*(own[0].name for _, own in terms), *(curve.name for curve in curves)]
        return cls(
            labels=[*(label for label, _ in terms), *(curve.label for curve in curves)],
            inputs=[frozenset([name]) for name in names],
            owners=np.repeat(np.arange(len(widths)), widths).astype(int),
            indicators=np.array(indicators + [False] * (sum(widths) - len(indicators)), bool),
            terms=terms,
            curves=curves,
        )

    def without(self, names: Collection[str]) -> Self:
        terms = [term for term in self.terms if term[1][0].name not in names]
        return self._of(terms, [curve for curve in self.curves if curve.name not in names])

    def without_logarithms(self) -> Self:
        straight = [t for t in self.terms if t[1][0].transform in (None, IDENTITY)]
        return self._of(straight, self.curves)

    def with_curves(self, curves: list[Curve]) -> Self:
        return self._of(self.terms, curves)

    @property
    def numbers(self) -> dict[str, tuple[Transform, np.ndarray]]:
        """Each numeric column's special codes, with its logarithm if that is a term."""
        firsts = (own[0] for _, own in self.terms)
        return {first.name: (first.transform, first.codes) for first in firsts if first.transform}

    def matrix(self, values: Values, rows: int) -> np.ndarray:
        matrix = np.empty((rows, len(self.owners)), order="F")
        features = [feature for _, own in self.terms for feature in own]
        for at, feature in enumerate(features):
            matrix[:, at] = feature.of(values[feature.name])
        standard = matrix[:, : (at := len(features))]
        standard -= [feature.centre for feature in features]
        standard /= [feature.unit for feature in features]
        np.copyto(standard, 0, where=np.isnan(standard))
        for curve in self.curves:
            matrix[:, at : at + curve.width] = curve.columns(values[curve.name])
            at += curve.width
        return matrix


def _is_binary(real: np.ndarray) -> bool:
    return not len(real) or bool(((real == 0) | (real == 1)).all())


def _number(name: str, real: np.ndarray, transform: Transform, codes: np.ndarray) -> _Feature:
    t = transform.forward(real)
    unit = t.std() if np.ptp(t) else 1
    return _Feature(name, transform=transform, centre=t.mean(), unit=unit, codes=codes)


@dataclass(frozen=True)
class TablePredictors(Predictors):
    """Each column's level, for a table. Numbers are cut at `edges`, and a blank is a level."""

    edges: dict[str, np.ndarray]

    @classmethod
    def read(cls, table: CodedFrame, names: Sequence[str]) -> Self:
        edges = {}
        for name in names:
            real = present(table[name])
            levels = np.unique(real)
            if table.column(name).levels is None and len(levels) > _DISCRETE:
                fifths = np.nanquantile(table.amounts(name), np.arange(1, _BINS + 1) / _BINS)
                levels = np.union1d(fifths, table.codes(name))
            edges[name] = np.r_[levels[:-1], np.inf]
        return cls._of(edges)

    @classmethod
    def _of(cls, edges: dict[str, np.ndarray]) -> Self:
        inputs, count = [frozenset([name]) for name in edges], len(edges)
        return cls([*map(quote, edges)], inputs, np.arange(count), np.ones(count, bool), edges)

    def without(self, names: Collection[str]) -> Self:
        return self._of({name: own for name, own in self.edges.items() if name not in names})

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(len(edges) + 1 for edges in self.edges.values())

    def matrix(self, values: Values, rows: int) -> np.ndarray:
        codes = [np.searchsorted(edges, values[name]) for name, edges in self.edges.items()]
        return np.array(codes, int).reshape(len(codes), rows).T


@dataclass(frozen=True)
class TreePredictors(Predictors):
    """Main effects, and then a column for each factor of over two levels, with 0 for a blank.

    A factor of many levels has that column alone.
    """

    main: MainEffects
    names: list[str]  # Of those factors.

    @classmethod
    def read(cls, table: CodedFrame, names: Sequence[str], skipped: set[str]) -> Self:
        factors = (name for name in names if table.column(name).levels is not None)
        sizes = {name: len(np.unique(present(table[name]))) for name in factors}
        main = MainEffects.read(table, [n for n in names if sizes.get(n, 0) <= _DISCRETE], skipped)
        return cls._of(main, [name for name, size in sizes.items() if size > 2])

    @classmethod
    def _of(cls, main: MainEffects, names: list[str]) -> Self:
        wide = [name for name in names if quote(name) not in main.labels]
        labels = [*main.labels, *map(quote, wide)]
        return cls(
            labels=labels,
            inputs=[*main.inputs, *(frozenset([name]) for name in wide)],
            owners=np.array([*main.owners, *(labels.index(quote(name)) for name in names)], int),
            indicators=np.r_[main.indicators, np.zeros(len(names), bool)],
            main=main,
            names=names,
        )

    def without(self, names: Collection[str]) -> Self:
        return self._of(self.main.without(names), [n for n in self.names if n not in names])

    @property
    def factors(self) -> np.ndarray:
        return np.arange(len(self.main.owners), len(self.owners))

    def matrix(self, values: Values, rows: int) -> np.ndarray:
        levels = (np.nan_to_num(values[name] + 1) for name in self.names)
        return np.column_stack([self.main.matrix(values, rows), *levels])


@dataclass(frozen=True)
class FormulaPredictors(Predictors):
    """A formula's columns, standardised. The last marks the rows that have a blank."""

    encoder: Encoder
    columns: list[CodedColumn]
    centre: np.ndarray
    unit: np.ndarray

    @classmethod
    def read(cls, table: CodedFrame, formula: Formula, names: Sequence[str], notes: Notes) -> Self:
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
        return cls(
            labels=[term.source for term in formula.terms],
            inputs=[frozenset(design.encoder.inputs(term.variables)) for term in formula.terms],
            owners=np.r_[np.repeat(np.arange(len(widths)), widths), -1].astype(int),
            indicators=np.r_[indicators, True],
            encoder=design.encoder,
            columns=columns,
            centre=np.where(indicators, 0, matrix.mean(axis=0)),
            unit=np.where(indicators | (np.ptp(matrix, axis=0) == 0), 1, matrix.std(axis=0)),
        )

    def matrix(self, values: Values, rows: int) -> np.ndarray:
        encoded = self.encoder.encode(Sources(_frame(self.columns, values), {}), {})
        matrix = np.zeros((rows, len(self.owners)), order="F")
        if encoded.complete.any():
            matrix[encoded.complete, :-1] = (encoded.matrix.values[:, 1:] - self.centre) / self.unit
        matrix[:, -1] = ~encoded.complete
        return matrix


def _frame(columns: list[CodedColumn], values: Values) -> pd.DataFrame:
    return pd.DataFrame({c.name: c.decode(values[c.name], factor=True) for c in columns})


def varying(x: np.ndarray) -> np.ndarray:
    """The columns that are not constant. Predictors are standardised, so the scale is known."""
    return np.flatnonzero(np.ptp(x, axis=0) > 1e-9) if len(x) else np.zeros(0, int)


def with_intercept(x: np.ndarray, used: np.ndarray) -> np.ndarray:
    design = np.ones((len(x), len(used) + 1), order="F")
    for position, column in enumerate(used, 1):
        design[:, position] = x[:, column]
    return design
