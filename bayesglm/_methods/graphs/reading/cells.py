"""Reading each cell's count, means and covariance matrix (O'Donnell 2004, section 4.5)."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesglm import _limits
from bayesglm._core.contingency.counts import names_a_total
from bayesglm._core.formula.design import evaluate_variables
from bayesglm._core.formula.parser import Formula
from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.sources import Sources
from bayesglm._core.response.reading import is_no_count
from bayesglm._errors import DataError, FormulaError, Notes, listing
from bayesglm._methods.graphs.observations import CodedRows, GraphData, cross_products
from bayesglm._methods.graphs.reading.matrix import checked_correlation
from bayesglm._methods.graphs.reading.rows import (
    check_enough,
    check_moments,
    check_total,
    read_levels,
)
from bayesglm._methods.graphs.warnings import check_rank

# Looser than for one matrix, since that of a cell with few rows is singular, and may be rounded.
_NEGATIVE = 1e-3
_HOW = (
    "With groups = data.groupby(factors), they are groups.size(), groups.mean() and groups.cov()."
)


@dataclass(frozen=True)
class CellSummaries:
    """Of the cells that have rows. `frame` has their levels and means, and `cov` is as given."""

    cells: list[tuple[Any, ...]]
    factors: list[str]
    counts: np.ndarray
    frame: pd.DataFrame
    cov: pd.DataFrame | None

    @classmethod
    def of(cls, counts: Any, means: Any, cov: Any) -> Self:
        if isinstance(counts, pd.DataFrame) and counts.shape[1] == 1:
            counts = counts.iloc[:, 0]
        if counts is None or (means is None) != (cov is None):
            raise DataError(f"Summaries need `counts`, `means` and `cov` together. {_HOW}")
        numbers, factors = _read_counts(counts), list(counts.index.names)
        every = _keys(counts.index, "counts")
        cells = [cell for cell, count in zip(every, numbers, strict=True) if count]
        frame = counts.index[numbers > 0].to_frame(index=False).astype("category")
        if means is not None:
            means = means.to_frame() if isinstance(means, pd.Series) else means
            means = _aligned(means, "means", factors, 0)
            cov = _aligned(_as_matrices(cov, means), "cov", factors, 1)
            if shared := [name for name in means.columns if name in factors]:
                raise DataError(f"{listing(shared)} is both a factor and a column of `means`.")
            keys, listed = _keys(means.index, "means"), set(every)
            known = zip(keys, means.notna().any(axis=1), strict=True)
            if stray := [_text(cell) for cell, filled in known if filled and cell not in listed]:
                raise DataError(f"`means` has the cell {listing(stray)}, which `counts` lacks.")
            chosen = means.iloc[_places(keys, cells, "means")].reset_index(drop=True)
            frame = pd.concat([frame, chosen], axis=1)
        return cls(cells, factors, numbers[numbers > 0], frame, cov)

    def _scatters(self, names: list[Any]) -> np.ndarray:
        """By cell. A single row has none, whatever `cov` says of it."""
        found, several = np.zeros((len(self.cells), len(names), len(names))), self.counts > 1
        if self.cov is None or not names or not several.any():
            return found
        if absent := [name for name in names if name not in self.cov.columns]:
            raise DataError(f"`cov` has no column {listing(absent)}, which `means` has.")
        wanted = [(*self.cells[at], name) for at in np.flatnonzero(several) for name in names]
        block = self.cov.iloc[_places(_keys(self.cov.index, "cov"), wanted, "cov")]
        found[several] = _numbers(block, names, wanted, "cov").reshape(-1, len(names), len(names))
        for at in np.flatnonzero(several):
            what = f"In the cell {_text(self.cells[at])!r}, cov"
            if (found[at].diagonal() < 0).any():
                raise DataError(f"{what} has a negative variance.")
            scale = np.sqrt(found[at].diagonal())
            scale[scale == 0] = 1
            correlation = checked_correlation(found[at], scale, names, what, _NEGATIVE)
            values, vectors = np.linalg.eigh(correlation)
            if values[0] < -1e-12:
                correlation = (vectors * values.clip(0)) @ vectors.T
            found[at] = (self.counts[at] - 1) * correlation * scale * scale[:, None]
        return found

    def read(self, vertices: Formula, notes: Notes) -> GraphData:
        """Factors that the formula leaves out are summed over."""
        check_enough(list(vertices.predictors))
        numeric = {str(name): name for name in self.frame.columns[len(self.factors) :]}
        made = [v for v in vertices.predictors if v.column is None and numeric.keys() & v.names()]
        _refuse_made([variable.label for variable in made])
        names = [numeric[v.column] for v in vertices.predictors if v.column in numeric]
        means = _numbers(self.frame, names, self.cells, "means")
        # Every column is named, since one row for each cell would look like an identifier.
        named = replace(vertices, from_dot=())
        encoder, read = evaluate_variables(named, Sources(self.frame, {}), {}, "raise", notes)
        variables, codings, levels = read_levels(encoder, read, self.counts, notes)
        _refuse_made([v.label for v in variables if v not in codings and v.column not in numeric])
        size, total = math.prod(len(own.levels) for own in codings.values()), self.counts.sum()
        check_moments(len(names), size)
        scatters, centre = self._scatters(names), self.counts @ means / total
        squares = self.counts @ (means - centre) ** 2 + scatters.sum(axis=0).diagonal()
        scale = np.sqrt(squares / (total - 1))
        if flat := [n for n, s, c in zip(names, scale, centre, strict=True) if s <= 1e-14 * abs(c)]:
            raise DataError(f"{listing(flat)} is constant. Leave it out of the formula.")
        rows = CodedRows(self.frame.index, levels, (means - centre) / scale)
        products = cross_products(rows.cells(codings), rows.values, size, self.counts)
        np.add.at(products[:, 1:, 1:], rows.cells(codings), scatters / scale / scale[:, None])
        found = GraphData(
            variables=variables,
            codings=codings,
            centre=centre,
            scale=scale,
            products=products,
            encoder=encoder,
            given_means=True,
        )
        check_rank(found, notes)
        return found


def _refuse_made(labels: list[str]) -> None:
    if labels:
        raise FormulaError(f"{listing(labels)} cannot be computed from summaries. Pass `data`.")


def _read_counts(counts: Any) -> np.ndarray:
    if not isinstance(counts, pd.Series):
        hint = " A two-way table needs .stack()." * isinstance(counts, pd.DataFrame)
        raise DataError(
            f"counts must be a Series indexed by cell, not a {type(counts).__name__}.{hint} {_HOW}"
        )
    if None in counts.index.names or len(set(counts.index.names)) < counts.index.nlevels:
        raise DataError("The index of `counts` must name each factor once: use rename_axis().")
    for name, levels in counts.index.to_frame(index=False).items():
        if columns.blanks(levels).any():
            raise DataError(f"`counts` has a cell whose {name!r} is blank. Leave that cell out.")
        if totals := [level for level in levels.unique() if names_a_total(level)]:
            raise DataError(
                f"{name!r} has the level {totals[0]!r}, which looks like a margin and would count "
                "rows twice. Remove it, or rename it if it is a real level."
            )
    if counts.isna().any() or counts.empty:
        raise DataError("`counts` has blanks, or no cells. An empty cell's count is 0.")
    numbers = columns.as_numbers(columns.plain(counts), "`counts`")
    if not np.isfinite(numbers).all() or is_no_count(numbers).any():
        raise DataError("`counts` must be whole numbers of at least zero.")
    check_total(numbers.sum())
    return np.rint(numbers)


def _as_matrices(cov: Any, means: pd.DataFrame) -> Any:
    """A lone continuous variable may have plain variances by cell."""
    if means.shape[1] != 1 or not isinstance(cov, pd.Series | pd.DataFrame):
        return cov
    name = means.columns[0]
    cov = cov.to_frame(name) if isinstance(cov, pd.Series) else cov
    by_cell = cov.index.nlevels == means.index.nlevels
    return cov.set_index(pd.Index([name] * len(cov)), append=True) if by_cell else cov


def _aligned(table: Any, argument: str, factors: list[str], further: int) -> pd.DataFrame:
    """With the factors in this order in its index. `further` levels follow them."""
    if not isinstance(table, pd.DataFrame):
        raise DataError(f"{argument} must be a data frame, not a {type(table).__name__}. {_HOW}")
    if not table.columns.is_unique:
        repeated = listing(table.columns[table.columns.duplicated()])
        raise DataError(f"{argument} repeats the name {repeated}.")
    names = list(table.index.names)[: len(factors)]
    unnamed = all(name in (None, factor) for name, factor in zip(names, factors, strict=False))
    if table.index.nlevels != len(factors) + further or not (unnamed or set(names) == set(factors)):
        pooled = (
            " and then by variable. For one pooled matrix, pass homogeneous=True and repeat it: "
            "pandas.concat({cell: matrix for cell in counts.index})"
        )
        raise DataError(f"{argument} must be indexed by {listing(factors)}{pooled * further}.")
    order = [*map(names.index, factors), *[len(factors)] * further] if not unnamed else None
    return table.reorder_levels(order) if order else table


def _keys(index: pd.Index, argument: str) -> list[tuple[Any, ...]]:
    keys = index.tolist() if isinstance(index, pd.MultiIndex) else [(own,) for own in index]
    if not index.is_unique:
        raise DataError(f"`{argument}` has {_text(keys[index.duplicated().argmax()])!r} twice.")
    return keys


def _text(key: tuple[Any, ...]) -> str:
    return ", ".join(map(str, key))


def _places(keys: list[Any], wanted: list[Any], argument: str) -> list[int]:
    place = {key: at for at, key in enumerate(keys)}
    if absent := [_text(key) for key in wanted if key not in place]:
        raise DataError(
            f"`{argument}` has no row for {listing(absent)}, yet that cell has a count."
        )
    return [place[key] for key in wanted]


def _numbers(table: pd.DataFrame, names: list[Any], keys: list[Any], argument: str) -> np.ndarray:
    found = np.zeros((len(table), len(names)))
    for at, name in enumerate(names):
        what = f"{name!r} in `{argument}`"
        if (blank := columns.blanks(table[name])).any():
            where = _text(keys[blank.argmax()])
            raise DataError(f"{what} is blank for {where!r}, yet that cell's count needs it.")
        found[:, at] = columns.as_numbers(columns.plain(table[name]), what)
        if not np.abs(found[:, at]).max() < _limits.VALUE ** (1 + (argument == "cov")):
            raise DataError(f"{what} has values that are infinite, or too large. Rescale it.")
    return found
