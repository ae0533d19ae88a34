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
from bayesglm._formula.functions import Factor
from bayesglm._formula.parser import Formula


def levels_of(factor: Factor, label: str) -> dict[Any, Any]:
    """The values that occur, with their labels: as ordered, else in category order, else sorted."""
    seen = factor.values.unique().tolist()
    if factor.levels is not None:
        order = list(dict.fromkeys(factor.levels))
        if outside := [level for level in seen if level not in order]:
            raise DataError(f"{label} has values outside its `levels`: {listing(outside)}.")
    elif isinstance(factor.values.dtype, pd.CategoricalDtype):
        order = factor.values.cat.categories.tolist()
    else:
        try:
            order = sorted(seen)
        except TypeError:
            order = sorted(seen, key=str)
    occurring = set(seen)
    levels = [level for level in order if level in occurring]
    names = order if factor.labels is None else list(factor.labels)
    if factor.labels is not None and factor.levels is None:
        order = levels
    if len(set(names)) != len(order):
        raise DataError(f"{label} needs a different label for each of {listing(order)}.")
    named = {value: name for value, name in zip(order, names, strict=True) if value in occurring}
    if factor.reference is None:
        return named
    first = _reference(named, factor.reference, label)
    return {first: named[first], **named}


def _reference(named: dict[Any, Any], reference: Any, label: str) -> Any:
    """In R, text names a level and a number gives its position."""
    found = [value for value, name in named.items() if reference in (name, str(name))]
    if type(reference) is int and 1 <= reference <= len(named):
        found.append(list(named)[reference - 1])
    if not found:
        raise DataError(f"{label}: {reference!r} is not among {listing(named.values())}.")
    if found[0] != found[-1]:
        raise FormulaError(f"{label}: {reference} may be a position or a level: quote it.")
    return found[0]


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
        positions = {level: position for position, level in enumerate(self.values)}
        found = np.array([positions.get(level, -1) for level in seen.tolist()])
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
