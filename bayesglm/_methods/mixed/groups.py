"""Grouping factors: their groups, the columns of their effects, and which lie within which."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesglm import _limits
from bayesglm._core.formula.design import Rows
from bayesglm._core.formula.expressions import Variable
from bayesglm._core.formula.parser import Term
from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.semantics.levels import levels_of, match_levels
from bayesglm._core.formula.semantics.values import Factor
from bayesglm._errors import DataError, DataWarning, FormulaError, Notes, listing, warn
from bayesglm._methods.mixed.terms import MixedFormula, RandomTerm


@dataclass(frozen=True)
class Column:
    """One random coefficient: column `at` of the formula's random `part`, within `term`.

    `unit` is its covariate's standard deviation. Columns of one `block` are correlated.
    """

    name: str
    part: int
    at: int
    term: int
    block: int
    unit: float

    @property
    def short_name(self) -> str:
        return "1" if self.name == "Intercept" else self.name


@dataclass(frozen=True)
class Groups:
    """One grouping factor. `known` has each group's values, and `labels` what they are called."""

    term: Term
    known: pd.Index
    labels: pd.Index
    codes: np.ndarray
    columns: list[Column]

    @property
    def units(self) -> np.ndarray:
        return np.array([column.unit for column in self.columns])

    def design(self, rows: Rows) -> np.ndarray:
        """Transposed, and in standard deviations of the covariates."""
        return np.array([rows.effects[c.part].values[:, c.at] / c.unit for c in self.columns])

    def find(self, rows: Rows) -> np.ndarray:
        """The group of each row of new data, or −1 for a new one."""
        given = _as_index([_as_factor(rows, v).values for v in self.term.variables])
        codes, seen = given.factorize()
        positions = {group: position for position, group in enumerate(self.known)}
        spellings = set(map(_spelling, self.known))
        typed = _as_index([_as_known(seen, self.known, at) for at in range(seen.nlevels)])
        found = np.array([positions.get(group, -1) for group in typed], int)
        if alike := [g for g in seen if g not in positions and _spelling(g) in spellings]:
            warn(
                DataWarning,
                f"{listing(alike)} of {self.term.label!r} differ from known groups only by type, "
                "case or spaces, or by punctuation or Unicode form. Those that differ by type "
                "alone are taken as the known groups, and the others as new ones.",
            )
        return found[codes]


def _as_known(seen: pd.Index, known: pd.Index, at: int) -> list[Any]:
    """One variable's values, in the type that it had in the fit."""
    values, levels = seen.get_level_values(at).tolist(), known.unique(at).tolist()
    places = match_levels(values, levels)
    return [own if place < 0 else levels[place] for own, place in zip(values, places, strict=True)]


def _spelling(group: Any) -> tuple[str, ...]:
    parts = group if isinstance(group, tuple) else (group,)
    return tuple(columns.spelling(part).removesuffix(".0") for part in parts)


def _as_factor(rows: Rows, variable: Variable) -> Factor:
    value = rows.groups[variable]
    if isinstance(value, pd.DataFrame):
        raise FormulaError(f"{variable.label} has several columns, so it cannot make groups.")
    return value if isinstance(value, Factor) else Factor(value)


def _as_index(parts: Sequence[Any], names: Any = None) -> pd.Index:
    joined = pd.MultiIndex.from_arrays([pd.Index(list(part)) for part in parts], names=names)
    return joined if len(parts) > 1 else joined.get_level_values(0)


def read_groups(formula: MixedFormula, rows: Rows, count: np.ndarray, notes: Notes) -> list[Groups]:
    """`count` is how many observations each row stands for."""
    levels = {v: _read_levels(rows, v, notes) for v in formula.groupers}
    by_group: dict[Any, list[int]] = {}
    for position, term in enumerate(formula.terms):
        if isinstance(term, RandomTerm):
            by_group.setdefault(term.group.key, []).append(position)
    found = []
    for positions in by_group.values():
        first: Any = formula.terms[positions[0]]
        named, numbers = zip(*(levels[variable] for variable in first.group.variables), strict=True)
        distinct, codes = np.unique(np.column_stack(numbers), axis=0, return_inverse=True)
        pairs = [[each[at] for at in which] for each, which in zip(named, distinct.T, strict=True)]
        names = [variable.label for variable in first.group.variables]
        known, labels = (_as_index([[p[k] for p in part] for part in pairs], names) for k in (0, 1))
        if own := _read_columns(formula, positions, rows, count, notes):
            found.append(Groups(first.group, known, labels, codes.ravel().astype(np.intc), own))
    return found


def _read_levels(
    rows: Rows, variable: Variable, notes: Notes
) -> tuple[list[tuple[Any, Any]], np.ndarray]:
    """The values with their labels, and each row's place among them."""
    factor = _as_factor(rows, variable)
    named = levels_of(factor, variable.label)
    if columns.is_numeric(factor.values):
        if factor is not rows.groups[variable] and (factor.values % 1 != 0).any():
            notes.warn(
                DataWarning,
                f"The groups of {variable.label!r} are fractions. The grouping factor follows the "
                "bar; if it is one, wrap it in factor().",
            )
    else:
        columns.check_spelling(list(named.values()), variable.label, notes)
    codes, seen = pd.factorize(factor.values)
    positions = {value: position for position, value in enumerate(named)}
    return list(named.items()), np.array([positions[value] for value in seen.tolist()])[codes]


def _read_columns(
    formula: MixedFormula, positions: list[int], rows: Rows, count: np.ndarray, notes: Notes
) -> list[Column]:
    found: list[Column] = []
    for position in positions:
        term: Any = formula.terms[position]
        part, matrix = formula.random[term.part], rows.effects[term.part]
        block = range(1)
        if term.variables:
            block = matrix.blocks[part.effects.terms.index(Term(term.variables))]
        for at in block:
            values, name = matrix.values[:, at], matrix.names[at]
            if not values[count > 0].any():
                notes.warn(DataWarning, f"Dropped {name} | {term.group.label}: it is always zero.")
                continue
            unit = _spread(values, count, name) if term.variables else 1.0
            together = term.part if part.correlated else -1 - len(found)
            found.append(Column(name, term.part, at, position, together, unit))
    if len(found) > _limits.RANDOM_COLUMNS:
        raise FormulaError(
            f"{term.group.label!r} has {len(found):,} random coefficients, and the limit is "
            f"{_limits.RANDOM_COLUMNS}. A factor with many levels belongs after the bar."
        )
    return found


def _spread(values: np.ndarray, count: np.ndarray, name: str) -> float:
    centred = values - count @ values / count.sum()
    spread = np.sqrt(count @ centred**2 / max(count.sum() - 1, 1))
    if not spread > 1e-13 * np.abs(values).max():
        raise DataError(f"{name} is constant, so it has no random slope. For an intercept write 1.")
    return float(spread)


def lies_within(inner: np.ndarray, outer: np.ndarray) -> bool:
    """Whether each inner group has a single value of `outer`."""
    above = np.zeros(inner.max() + 1, outer.dtype)
    above[inner] = outer
    return bool((above[inner] == outer).all())


def find_nests(codes: Sequence[np.ndarray]) -> list[list[int]]:
    """Chains of groupings, finest first. Each shares one with every grouping next above it."""
    order = sorted(range(len(codes)), key=lambda at: -codes[at].max())
    pairs = [(a, b) for a, b in itertools.combinations(order, 2) if lies_within(codes[a], codes[b])]
    steps = [(a, b) for a, b in pairs if not any({(a, c), (c, b)} <= {*pairs} for c in order)]
    nests: list[list[int]] = []
    for step in steps:
        if any(step in itertools.pairwise(nest) for nest in nests):
            continue
        nest = list(step)
        while finer := [a for a, b in steps if b == nest[0]]:
            nest.insert(0, finer[0])
        while coarser := [b for a, b in steps if a == nest[-1]]:
            nest.append(coarser[0])
        nests.append(nest)
    return nests + [[at] for at in order if not any(at in step for step in steps)]
