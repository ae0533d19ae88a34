"""From evaluated variables to the columns of the design matrix."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.materializers import FactorValues, PandasMaterializer
from formulaic.parser import types as parsed
from numpy.lib.stride_tricks import sliding_window_view

from bayesglm import _limits
from bayesglm._core.formula.expressions import Variable
from bayesglm._core.formula.parser import Formula
from bayesglm._core.formula.parts import within
from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.semantics.levels import as_factor, levels_of, match_levels
from bayesglm._core.formula.semantics.values import Factor, values_of
from bayesglm._core.formula.vocabulary.contrasts import contrast_columns
from bayesglm._errors import DataError, DataWarning, FormulaError, Notes, listing, rows_text

_ROW = np.zeros(1)
Evaluated = Mapping[Variable, Any]  # Each variable's values.
Codings = Mapping[Variable, "Coding | None"]  # None for a numeric variable.


@dataclass(frozen=True)
class Coding:
    """A factor's values, their labels, and its columns beside an intercept with their suffixes."""

    values: list[Any]
    levels: list[Any]
    contrasts: np.ndarray
    suffixes: list[str]
    dummy: bool = False

    @classmethod
    def learn(cls, value: Any, label: str, notes: Notes) -> "Coding | None":
        """The coding of an evaluated variable, or None if it is numeric."""
        if not isinstance(value, Factor):
            if isinstance(value, pd.DataFrame) or columns.is_numeric(value):
                return None
            if not isinstance(value.dtype, pd.CategoricalDtype):
                columns.check_unmarked_factor(value, label, notes)
            value = Factor(value)
        named = levels_of(value, label)
        levels = list(named.values())
        if len(levels) > _limits.COLUMNS:
            limit = f"the limit is {_limits.COLUMNS:,}"
            raise DataError(f"{label} has {len(levels):,} levels; {limit}.")
        columns.check_spelling(levels, label, notes)
        if len(levels) == 1:
            message = f"{label!r} has only the level {levels[0]!r}, so it explains nothing."
            notes.warn(DataWarning, f"{message} It is dropped.")
            return cls(list(named), levels, contrasts=np.zeros((1, 0)), suffixes=[])
        try:
            contrasts, suffixes = contrast_columns(value.contrasts, levels)
        except (ValueError, TypeError, IndexError) as error:
            raise FormulaError(f"Cannot code {label}: {error}") from None
        return cls(list(named), levels, contrasts=contrasts, suffixes=suffixes, dummy=value.dummy)

    @classmethod
    def without_columns(cls, value: Any, label: str, notes: Notes) -> "Coding":
        """For a factor that only sorts the rows, and so may have any number of levels."""
        named = levels_of(as_factor(value), label)
        columns.check_spelling(levels := list(named.values()), label, notes)
        return cls(list(named), levels, contrasts=np.zeros((len(levels), 0)), suffixes=[])

    def codes(self, value: Any, label: str, index: pd.Index) -> np.ndarray:
        codes, seen = pd.factorize(values_of(value))
        found = np.array(match_levels(seen.tolist(), self.values))
        if (found < 0).any():
            raise DataError(
                f"{label!r} has the unseen level {listing(seen[found < 0].tolist())} in "
                f"{rows_text(index[found[codes] < 0])}. The fit knows {listing(self.values, 12)}."
            )
        return found[codes]


@dataclass(frozen=True)
class Matrix:
    """The columns of the largest model. `blocks[t]` are term t's; an intercept is column 0.

    Those of a second part follow, with its own intercept first.
    """

    values: np.ndarray
    names: list[str]
    blocks: list[range]


@dataclass(frozen=True)
class VariableColumn:
    """One column of one variable: a factor's number `by_level`, or else its column `at`."""

    variable: Variable
    label: str
    at: int = 0
    by_level: np.ndarray | None = None

    def values(self, encoded: np.ndarray) -> np.ndarray:
        return encoded[:, self.at] if self.by_level is None else self.by_level[encoded]


# A column of the design is a product of these. The intercept is the product of none.
Product = tuple[VariableColumn, ...]


def encode(value: Any, coding: Coding | None, label: str, index: pd.Index) -> np.ndarray:
    """A factor's codes, or a matrix of numbers."""
    if coding:
        return coding.codes(value, label, index)
    if isinstance(value, pd.DataFrame):
        return value.to_numpy()
    return columns.as_numbers(value, repr(label), copy=False)[:, None]


def build_matrix(formula: Formula, values: Evaluated, codings: Codings, index: pd.Index) -> Matrix:
    """formulaic says which columns each term has, and we multiply them out and name them."""
    _check_size(formula, values, codings, len(index))
    encoded = {v: encode(values[v], codings[v], v.label, index) for v in formula.predictors}
    products: list[Product] = []
    labels, blocks = [], []
    for side, name in zip(formula.parts, formula.part_names, strict=True):
        for at, own in enumerate(products_by_term(side, values, codings)):
            blocks += [range(len(products), len(products) + len(own))] * (at >= side.intercept)
            products += own
            labels += [within(name, _label(product)) for product in own]
    # Column by column in memory, as the kernels read them.
    matrix = np.empty((len(index), len(products)), order="F")
    with np.errstate(over="ignore", invalid="ignore"):
        for column, product in zip(matrix.T, products, strict=True):
            parts = (part.values(encoded[part.variable]) for part in product)
            column[:] = next(parts, 1)
            for part in parts:
                column *= part
    if matrix.size and not max(matrix.max(), -matrix.min()) < _limits.VALUE:
        worst = labels[np.abs(matrix).max(axis=0).argmax()]
        raise DataError(f"{worst} has values too large to square. Rescale it.")
    return Matrix(matrix, labels, blocks)


def _label(product: Product) -> str:
    return ":".join(part.label for part in product) if product else "Intercept"


def products_by_term(formula: Formula, values: Evaluated, codings: Codings) -> list[list[Product]]:
    """The columns of any intercept, and then those of each term, for a formula of one part."""
    context, factors, parts = {}, {}, {}
    for number, variable in enumerate(formula.predictors):
        key, coding = f"v{number}", codings[variable]
        factors[variable] = parsed.Factor(key)
        if coding is None:
            context[key], own = _numeric(values[variable], variable)
        else:
            context[key], own = _categorical(coding, variable)
        parts.update({key + suffix: part for suffix, part in own.items()})
    terms = [parsed.Term([parsed.Factor("1", eval_method="literal")])] * formula.intercept
    terms += [parsed.Term([factors[v] for v in term.variables]) for term in formula.terms]
    spec = ModelSpec(SimpleFormula(terms, _ordering="none"), output="numpy", na_action="ignore")
    outline = PandasMaterializer(pd.DataFrame(index=[0]), context).get_model_matrix(spec)
    found = [
        [tuple(parts[key] for key in name.split(":") if key != "Intercept") for name in own.columns]
        for own in outline.model_spec.structure
    ]
    for at, term in enumerate(formula.terms, formula.intercept):
        found[at] *= not formula.is_stratifying(term)
    return found


def _numeric(value: Any, variable: Variable) -> tuple[Any, dict[str, VariableColumn]]:
    """One row that shows formulaic the variable's shape, and its parts by formulaic's suffix."""
    if not isinstance(value, pd.DataFrame):
        return _ROW, {"": VariableColumn(variable, variable.label)}
    parts = {
        f"[{at}]": VariableColumn(variable, f"{variable.label}[{name}]", at)
        for at, name in enumerate(value.columns)
    }
    return dict.fromkeys(range(len(parts)), _ROW), parts


def _categorical(coding: Coding, variable: Variable) -> tuple[Any, dict[str, VariableColumn]]:
    count, label = len(coding.levels), variable.label
    # Windows on one array, since a factor may have thousands of levels.
    indicators = sliding_window_view(np.eye(1, 2 * count - 1, count - 1)[0], count)[::-1]
    reduced, full = {}, {}
    for at, suffix in enumerate(coding.suffixes):
        reduced[f"c{at}"] = VariableColumn(variable, label + suffix, at, coding.contrasts[:, at])
    for at, level in enumerate(coding.levels):
        full[f"l{at}"] = VariableColumn(variable, f"{label}[{level}]", at, indicators[at])

    def encoder(_: Any, reduced_rank: bool, **unused: Any) -> Any:
        shape = dict.fromkeys(reduced if reduced_rank or coding.dummy else full, _ROW)
        return FactorValues(shape, kind="categorical", spans_intercept=False)

    row = FactorValues(_ROW, kind="categorical", spans_intercept=not coding.dummy, encoder=encoder)
    return row, {f"[{key}]": part for key, part in (reduced | full).items()}


def _check_size(formula: Formula, values: Evaluated, codings: Codings, rows: int) -> None:
    present = {*formula.empty_keys, frozenset(), *(term.key for term in formula.terms)}

    def width(variable: Variable, term: frozenset[Any]) -> int:
        if coding := codings[variable]:
            return len(coding.levels) - (term - {variable} in present)
        return values[variable].shape[1] if isinstance(values[variable], pd.DataFrame) else 1

    terms = itertools.filterfalse(formula.is_stratifying, formula.terms)
    total = sum(math.prod(width(v, term.key) for v in term.variables) for term in terms)
    if total > _limits.COLUMNS or total * rows > _limits.DESIGN_CELLS:
        raise FormulaError(
            f"The formula makes {total:,} columns of {rows:,} rows. The limits are "
            f"{_limits.COLUMNS:,} columns and {_limits.DESIGN_CELLS:,} values."
        )
