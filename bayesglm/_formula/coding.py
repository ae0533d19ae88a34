"""From evaluated variables to the columns of the design matrix."""

import inspect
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
from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

from bayesglm import _limits
from bayesglm._errors import DataError, DataWarning, FormulaError, Notes, listing, rows_text
from bayesglm._formula import columns
from bayesglm._formula.expressions import Variable
from bayesglm._formula.levels import levels_of, match_levels
from bayesglm._formula.parser import Formula
from bayesglm._formula.values import Factor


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
            raise DataError(
                f"{label} has {len(levels):,} levels; the limit is {_limits.COLUMNS:,}."
            )
        columns.check_spelling(levels, label, notes)
        if len(levels) == 1:
            message = f"{label!r} has only the level {levels[0]!r}, so it explains nothing."
            notes.warn(DataWarning, f"{message} It is dropped.")
            return cls(list(named), levels, np.zeros((1, 0)), [])
        scheme = TreatmentContrasts if value.contrasts is None else value.contrasts
        try:
            scheme = scheme() if inspect.isclass(scheme) else scheme
            scheme = scheme if isinstance(scheme, Contrasts) else CustomContrasts(scheme)
            matrix = scheme.get_coding_matrix(levels, reduced_rank=True)
            contrasts = matrix.to_numpy(float)
        except (ValueError, TypeError, IndexError) as error:
            raise FormulaError(f"Cannot code {label}: {error}") from None
        form = scheme.get_factor_format(levels, reduced_rank=True)
        suffixes = [form.format(name="", field=c) for c in matrix.columns]
        return cls(list(named), levels, contrasts, suffixes, value.dummy)

    def codes(self, value: Any, label: str, index: pd.Index) -> np.ndarray:
        values = value.values if isinstance(value, Factor) else value
        codes, seen = pd.factorize(values)
        found = np.array(match_levels(seen.tolist(), self.values))
        if (found < 0).any():
            raise DataError(
                f"{label!r} has the unseen level {listing(seen[found < 0].tolist())} in "
                f"{rows_text(index[found[codes] < 0])}. The fit knows {listing(self.values, 12)}."
            )
        return found[codes]


@dataclass(frozen=True)
class Matrix:
    """The columns of the largest model. `blocks[t]` are term t's; an intercept is column 0."""

    values: np.ndarray
    names: list[str]
    blocks: list[range]


def build_matrix(
    formula: Formula,
    values: Mapping[Variable, Any],
    codings: Mapping[Variable, Coding | None],
    index: pd.Index,
) -> Matrix:
    """formulaic decides each term's columns from numbered variables, and we name them."""
    _check_size(formula, values, codings, len(index))
    context, names, factors = {}, {"Intercept": "Intercept"}, {}
    for number, variable in enumerate(formula.predictors):
        key, value, coding = f"v{number}", values[variable], codings[variable]
        factors[variable] = parsed.Factor(key)
        if coding is None:
            context[key], suffixes = _numeric(value, variable.label)
        else:
            context[key], suffixes = _categorical(
                coding, coding.codes(value, variable.label, index)
            )
        names.update({key + inner: variable.label + outer for inner, outer in suffixes.items()})
    terms = [parsed.Term([parsed.Factor("1", eval_method="literal")])] * formula.intercept
    terms += [parsed.Term([factors[v] for v in term.variables]) for term in formula.terms]
    spec = ModelSpec(SimpleFormula(terms, _ordering="none"), output="numpy", na_action="ignore")
    with np.errstate(over="ignore"):
        built = _Materializer(pd.DataFrame(index=range(len(index))), context).get_model_matrix(spec)
    inner_names = [part.columns for part in built.model_spec.structure]
    edges = list(itertools.accumulate(map(len, inner_names), initial=0))
    labels = [":".join(names[p] for p in name.split(":")) for part in inner_names for name in part]
    matrix = np.asarray(built.__wrapped__, float)
    if matrix.size and not max(matrix.max(), -matrix.min()) < _limits.VALUE:
        worst = labels[np.abs(matrix).max(axis=0).argmax()]
        raise DataError(f"{worst} has values too large to square. Rescale it.")
    blocks = [range(*pair) for pair in itertools.pairwise(edges)][formula.intercept :]
    return Matrix(matrix, labels, blocks)


class _Materializer(PandasMaterializer):
    @PandasMaterializer.override
    def _combine_columns(self, cols: Any, spec: Any, drop_rows: Any) -> np.ndarray:
        """Column by column in memory, as the kernels read them."""
        return np.array([values for _, values in cols], float).reshape(len(cols), self.nrows).T


def _numeric(value: Any, label: str) -> tuple[Any, dict[str, str]]:
    if isinstance(value, pd.DataFrame):
        parts = dict(enumerate(value.to_numpy().T))
        return parts, {f"[{i}]": f"[{name}]" for i, name in enumerate(value.columns)}
    return columns.as_numbers(value, repr(label), copy=False), {"": ""}


def _categorical(coding: Coding, codes: np.ndarray) -> tuple[Any, dict[str, str]]:
    def encode(_: Any, reduced_rank: bool, **unused: Any) -> Any:
        if reduced_rank or coding.dummy:
            parts = {f"c{i}": column[codes] for i, column in enumerate(coding.contrasts.T)}
        else:
            parts = {f"l{i}": (codes == i).astype(float) for i in range(len(coding.levels))}
        return FactorValues(parts, kind="categorical", spans_intercept=False)

    suffixes = {f"[c{i}]": suffix for i, suffix in enumerate(coding.suffixes)}
    suffixes |= {f"[l{i}]": f"[{level}]" for i, level in enumerate(coding.levels)}
    spans = not coding.dummy
    return FactorValues(codes, kind="categorical", spans_intercept=spans, encoder=encode), suffixes


def _check_size(
    formula: Formula,
    values: Mapping[Variable, Any],
    codings: Mapping[Variable, Coding | None],
    rows: int,
) -> None:
    present: set[frozenset[Variable]] = {frozenset(), *(term.key for term in formula.terms)}

    def width(variable: Variable, term: frozenset[Variable]) -> int:
        if coding := codings[variable]:
            return len(coding.levels) - (term - {variable} in present)
        return values[variable].shape[1] if isinstance(values[variable], pd.DataFrame) else 1

    total = sum(math.prod(width(v, term.key) for v in term.variables) for term in formula.terms)
    if total > _limits.COLUMNS or total * rows > _limits.DESIGN_CELLS:
        raise FormulaError(
            f"The formula makes {total:,} columns of {rows:,} rows. The limits are "
            f"{_limits.COLUMNS:,} columns and {_limits.DESIGN_CELLS:,} values."
        )
