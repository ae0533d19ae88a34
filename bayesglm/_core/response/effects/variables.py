"""The data's columns as variables: which of them a user names, and what values each takes."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.formula.coding import Coding
from bayesglm._core.formula.expressions import Variable
from bayesglm._core.formula.parser import parse_formula
from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.semantics.levels import levels_of, match_levels
from bayesglm._core.formula.semantics.values import Factor, is_dated, whole_if_possible
from bayesglm._core.response.effects.derivatives import Differentiator, Shape
from bayesglm._core.response.effects.design import EffectDesign, rows_of
from bayesglm._core.response.effects.observations import Observations
from bayesglm._errors import DataError, FormulaError, listing, suggestion

# A number with no more values than this is set to each of them.
FEW_VALUES = 10
_MOST_STEPS = 30


@dataclass(frozen=True, kw_only=True)
class Levels:
    """The `values` to which a column is set, and their `labels`.

    `title` is the column's name, or if the labels would mislead under it their expression's.
    """

    name: str
    title: str
    values: pd.Series
    labels: list[Any]
    reference: int = 0
    numeric: bool = False  # Whether the model takes values between these.

    def setting(self, at: int) -> dict[str, pd.Series]:
        return {self.name: rows_of(self.values, np.array([at]))}


@dataclass(frozen=True, kw_only=True)
class Continuous:
    """A column of numbers or dates. It has `slopes` unless the predictor jumps as it changes."""

    name: str
    values: pd.Series
    count: np.ndarray
    slopes: Differentiator | None

    def among(self, values: Any) -> Levels:
        values = pd.Series(values)
        return Levels(
            name=self.name, title=self.name, values=values, labels=values.tolist(), numeric=True
        )

    def quantiles(self, shares: Any, few: int) -> Levels:
        """The observed values at these shares of the observations, or all if they are `few`."""
        counts = pd.Series(self.count).groupby(self.values).sum()
        places = np.searchsorted(counts.cumsum(), np.multiply(shares, counts.sum()))
        return self.among(counts.index if len(counts) <= few else counts.index[places].unique())

    def step(self) -> tuple[Any, str]:
        """The change that stands in for a slope, with its label."""
        if is_dated(self.values):
            return pd.Timedelta(days=1), "+1 day"
        if self.slopes:
            return 1, "+1"
        known = np.isfinite(values := self.values.to_numpy(float, na_value=np.nan))
        sd = np.sqrt(np.cov(values[known], aweights=self.count[known], ddof=0))
        power = max(math.floor(math.log10(sd)), -math.inf if (values[known] % 1).any() else 0)
        return 10**power, f"+{10**power:g}"


def default_names(design: EffectDesign) -> list[str]:
    """The columns that the terms read. Those of offsets, groups and strata are not among them."""
    coded = (v for v in design.formula.coded if v not in design.formula.strata)
    return list(dict.fromkeys(name for v in coded for name in design.inputs[v]))


def check_comparable(design: EffectDesign, names: Iterable[str]) -> None:
    for name in names:
        if set(design.readers[name]) <= set(design.formula.strata):
            raise FormulaError(
                f"{name!r} makes the strata, whose hazards have no fixed ratio. Compare their "
                f"curves with plot('survival'), or pass by={name!r} to effects()."
            )


def as_list(given: Any, argument: str) -> list[str]:
    several = isinstance(given, Iterable) and not isinstance(
        given, str | bytes | Mapping | pd.Series
    )
    found = list(given) if several else [given]
    if not found or not all(isinstance(own, str | numbers.Integral) for own in found):
        kind = type(given).__name__ if found else "an empty list"
        raise DataError(f"`{argument}` takes a column's name, or a list of names, not {kind}.")
    return list(map(str, found))


def read_names(design: EffectDesign, given: Any, argument: str) -> list[str]:
    """The columns that some names stand for. A term stands for those that it reads."""
    found = []
    for text in as_list(given, argument):
        if text in design.readers:
            found.append(text)
            continue
        variables = expressions_in(design, text)
        read = [name for v in variables for name in design.inputs.get(v, [])]
        if not read or not all(own in design.inputs for own in variables):
            raise FormulaError(f"`{argument}` names {text!r}, {_why_unknown(design, text)}")
        found += read
    return list(dict.fromkeys(found))


def expressions_in(design: EffectDesign, text: str) -> list[Variable]:
    """Those of a term or a right side. None if it cannot be read."""
    if labelled := [own for own in design.inputs if own.label == text]:
        return labelled
    try:
        parsed = parse_formula(text, {n for v in design.inputs for n in v.names()}, None)
    except FormulaError:
        return []
    named = [] if parsed.response else [*parsed.predictors, *parsed.offsets]
    # A bare column stands for the expressions that read it alone, as in "x:f" for log(x):f.
    return [
        next((own for own in design.readers[v.column] if len(design.inputs[own]) == 1), v)
        if v.column in design.readers
        else v
        for v in named
    ]


def _why_unknown(design: EffectDesign, text: str) -> str:
    if text in design.setup.design.encoder.inputs(design.setup.design.encoder.formula.right_side):
        return "which only the random effects hold, and random=False leaves those out."
    hint = suggestion(re.sub(r"\[.*\]$", "", text), design.readers)
    known = listing(design.readers, 12) or "none"
    return f"which is not a variable of the formula's right side.{hint} Those are {known}."


def describe(fitted: Observations, name: str) -> Levels | Continuous:
    """A column has levels if it is no number, is 0 or 1, or enters only by steps."""
    design, values = fitted.design, fitted.raw[name]
    design.setup.design.encoder.check_row_wise(design.readers[name])
    if values.ndim > 1:
        raise DataError(f"{name!r} has several columns. Make each a column of the data.")
    readers = [own for own in design.readers[name] if own in fitted.encoded]
    factors = [v for v in readers if design.inputs[v] == [name] and design.codings.get(v)]
    if factors and len(factors) == len(design.readers[name]):
        return _classes(fitted, name, factors)
    for variable in factors:
        if len(np.unique(fitted.encoded[variable])) == values.nunique(dropna=False):
            return _classes(fitted, name, [variable])
    if readers and columns.is_numeric(values):
        return _describe_number(fitted, name, readers)
    if not (readers and is_dated(values)):
        return _own_levels(name, values)
    steps = _few_steps(fitted, name)
    if steps and len(steps.labels) < values.nunique():
        return steps
    return Continuous(name=name, values=values, count=fitted.count, slopes=None)


def _describe_number(
    fitted: Observations, name: str, readers: list[Variable]
) -> Levels | Continuous:
    values, slopes = fitted.raw[name], Differentiator(fitted, name)
    known = slopes.values[np.isfinite(slopes.values)]
    if not len(known) or not np.ptp(known) or ((known == 0) | (known == 1)).all():
        return _own_levels(name, whole_if_possible(values.dropna()), numeric=True)
    if not (shapes := {slopes.shape(variable) for variable in readers} - {Shape.CONSTANT}):
        raise DataError(
            f"{readers[0].label} does not change with a row's own {name}. To find its effect, "
            "make it a column of the data."
        )
    if shapes == {Shape.SMOOTH}:
        return Continuous(name=name, values=values, count=fitted.count, slopes=slopes)
    if shapes == {Shape.STEPS} and (steps := _few_steps(fitted, name)):
        return steps
    if Shape.STEPS in shapes and len(slopes.distinct) <= FEW_VALUES:
        return _own_levels(name, values, numeric=True)
    return Continuous(name=name, values=values, count=fitted.count, slopes=None)


def _few_steps(fitted: Observations, name: str) -> Levels | None:
    readers = fitted.design.readers[name]
    if not all(fitted.design.inputs[v] == [name] and v in fitted.encoded for v in readers):
        return None
    table = np.column_stack([fitted.encoded[v] for v in readers])
    few = len(np.unique(table, axis=0)) <= _MOST_STEPS
    return _classes(fitted, name, readers) if few and table.shape[1] == len(readers) else None


def _own_levels(name: str, values: pd.Series, numeric: bool = False) -> Levels:
    labels = list(levels_of(Factor(values.dropna()), name))
    return Levels(name=name, title=name, values=pd.Series(labels), labels=labels, numeric=numeric)


def _classes(fitted: Observations, name: str, variables: list[Variable]) -> Levels:
    """The values that these expressions tell apart, each by one value of the column."""
    codings, values = [fitted.design.codings.get(v) for v in variables], fitted.raw[name]
    table = pd.DataFrame(np.column_stack([fitted.encoded[v] for v in variables]))
    first = table.drop_duplicates().sort_values(list(table)).index.to_numpy()
    parts = [
        [coding.levels[own] if coding else _number(own[0]) for own in fitted.encoded[v][first]]
        for v, coding in zip(variables, codings, strict=True)
    ]
    # One expression may tell them all apart, and so say all that the others do.
    if telling := [at for at, own in enumerate(parts) if len(set(own)) == len(first)]:
        [at, *_] = telling
        variables, codings, parts = [variables[at]], [codings[at]], [parts[at]]
    labels = parts[0] if telling else [", ".join(map(str, own)) for own in zip(*parts, strict=True)]
    chosen = rows_of(values, first)
    plain = telling and (labels == chosen.tolist() or not isinstance(labels[0], numbers.Number))
    codes = fitted.encoded[variables[0]][first]
    return Levels(
        name=name,
        title=name if plain else ", ".join(v.label for v in variables),
        values=chosen,
        labels=labels,
        reference=_reference(codings[0], codes) if telling and codings[0] else 0,
    )


def _number(value: float) -> float:
    return int(value) if value == int(value) else float(f"{value:.12g}")


def _reference(coding: Coding, codes: np.ndarray) -> int:
    """The level that treatment contrasts leave out, and otherwise the first."""
    contrasts = coding.contrasts[codes]
    left_out = np.flatnonzero(~contrasts.any(axis=1))
    return int(left_out[0]) if len(left_out) == 1 and np.isin(contrasts, (0, 1)).all() else 0


def chosen_levels(variable: Levels | Continuous, given: list[Any]) -> Levels:
    """The values that `at` gives for a column. A level may be named by its label."""
    name, found = variable.name, []
    known = variable.labels if isinstance(variable, Levels) else []
    for value in given:
        if np.ndim(value) or pd.isna(value):
            raise DataError(f"`at` must give single values for {name!r}, and no blank: {value!r}.")
        # Under I(x > 3), a 1 is a value of x, and not the label True.
        as_label = isinstance(variable, Levels) and (
            variable.title == name or isinstance(value, str | bool)
        )
        place = match_levels([value], known)[0] if as_label else -1
        if place >= 0:
            found.append((variable.values.iloc[place], known[place]))
        else:
            found.append((_as_value(variable, value), value))
    values, labels = zip(*found, strict=True)
    if len(set(labels)) < len(labels):
        raise DataError(f"`at` gives a value of {name!r} more than once.")
    return Levels(name=name, title=name, values=pd.Series(values), labels=list(labels))


def _as_value(variable: Levels | Continuous, value: Any) -> Any:
    name, is_number = variable.name, isinstance(value, numbers.Real) and math.isfinite(value)
    if is_dated(variable.values):
        try:
            if not is_number:
                return pd.Timestamp(value)
        except (ValueError, TypeError):
            pass
        raise DataError(f"`at` must give dates for {name!r}, not {value!r}.")
    if isinstance(variable, Continuous) or variable.numeric:
        if not is_number:
            raise DataError(f"`at` must give finite numbers for {name!r}, not {value!r}.")
        return float(value) if isinstance(value, bool) else value
    if variable.labels != variable.values.tolist():
        return value  # The expression that merges or renames its values will judge it.
    hint = suggestion(str(value), map(str, variable.labels))
    known = listing(variable.labels, 12)
    raise DataError(
        f"`at` has the unseen level {value!r} of {name!r}.{hint} The fit knows {known}."
    )
