"""Published figures: which cells each one sums, and what it says of their true sum."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesglm import _limits
from bayesglm._core.contingency.counts import check_counts, names_a_total
from bayesglm._core.contingency.determination import Listing, joined_labels
from bayesglm._core.contingency.factors import BLANK, Factors, as_levels
from bayesglm._core.contingency.marks import read_marks
from bayesglm._core.formula.design import read_formula
from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.sources import Sources, as_rows, has_rows
from bayesglm._errors import (
    DataError,
    DataWarning,
    FormulaError,
    Notes,
    check_count,
    listing,
    near_name,
    rows_text,
)

# By factor, the levels that each grouped label stands for.
Groups = dict[str, dict[Any, list[Any]]]


@dataclass(frozen=True)
class FigureLayout:
    """How rows of figures are read: the column of counts, the factors, and their grouped labels."""

    response: str
    factors: Factors
    groups: Groups

    def counts(self, sources: Sources) -> pd.Series:
        """The published figures, with NaN for one that was withheld."""
        column = sources.column(self.response)
        found = pd.Series(_numbers(column, repr(self.response)), column.index, name=self.response)
        check_counts(found, "; leave a figure blank if it was withheld")
        return found.round()

    def sums(self, sources: Sources) -> tuple[sparse.csr_array, np.ndarray]:
        """A row of cells for each figure, and which factors it does not sum over."""
        factors, picks = self.factors, []
        for dimension in factors.dimensions:
            groups = self.groups.get(dimension.label, {})
            labels = _labels(sources.column(dimension.label))
            found = {
                label: [dimension.position(v, sources.argument) for v in groups.get(label, [label])]
                for label in set(labels) - {None}
            }
            picks.append([found.get(label) for label in labels])
        rows = []
        for own in zip(*picks, strict=True):
            cells = np.zeros(1, int)
            for levels, size in zip(own, factors.sizes, strict=True):
                cells = (cells[:, None] * size + np.array(levels or range(size))).ravel()
            rows.append(np.unique(cells))
        edges, cells = np.cumsum([0, *map(len, rows)]), np.concatenate(rows)
        shape = len(rows), len(factors.grid)
        matrix = sparse.csr_array((np.ones(len(cells)), cells, edges), shape)
        return matrix, np.array([[levels is not None for levels in own] for own in picks]).T


@dataclass(frozen=True)
class Figures:
    """`matrix` sums the `live` cells, which are those that are not structural zeros, into figures.

    Each true sum lies from `lower` to `upper`. Its likelihood falls by `slope` for each unit away
    from the published `count`.
    """

    layout: FigureLayout
    live: np.ndarray
    matrix: sparse.csr_array
    count: np.ndarray
    base: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    slope: np.ndarray
    index: pd.Index

    def cell_text(self, cells: Any) -> str:
        return self.layout.factors.cell_text(np.flatnonzero(self.live)[cells])


def read_figures(
    formula: str, sources: Sources, base: Any, rounding: str, groups: Any, zeros: Any, notes: Notes
) -> Figures:
    layout = _read_layout(formula, sources, {"base": base, "zeros": zeros}, groups, notes)
    counts, (matrix, _) = layout.counts(sources), layout.sums(sources)
    index, count = counts.index, counts.to_numpy()
    rows, cells = read_marks(zeros, "zeros", layout.factors, sources, index)
    live, known = ~cells & (rows @ matrix == 0), ~np.isnan(count)
    if not live.any():
        raise DataError("Every cell is a structural zero.")
    base = _read_base(base, sources, index, known)
    if (odd := known & (count % base != 0)).any():
        raise DataError(
            f"The figure is no multiple of its base in {rows_text(index[odd])}, such as "
            f"{count[odd][0]:.0f} in base {base[odd][0]:.0f}. An exact figure has base 1; "
            "`base` may name a column."
        )
    if (huge := count > _limits.PUBLISHED_COUNT).any():
        where = rows_text(index[huge])
        raise DataError(f"Figures may reach {_limits.PUBLISHED_COUNT:,}: see {where}.")
    if (free := live & (known @ matrix == 0)).any():
        raise DataError(
            f"No figure bounds the cell {layout.factors.cell_text(np.flatnonzero(free))}, so it "
            "could hold any number. Add a figure that includes it, or name it in `zeros`."
        )
    _check_repeats(sources, layout, known, index, notes)
    _check_nesting(sources, layout, live, notes)
    count, base, random = count[known], base[known], rounding == "random"
    below, above = (base - 1, base - 1) if random else (base // 2, (base - 1) // 2)
    return Figures(
        layout=layout,
        live=live,
        matrix=matrix[np.flatnonzero(known)][:, np.flatnonzero(live)],
        count=count,
        base=base,
        lower=np.maximum(count - below, 0),
        upper=count + above,
        slope=random / base,
        index=index[known],
    )


def _read_layout(
    text: str, sources: Sources, extras: dict[str, Any], groups: Any, notes: Notes
) -> FigureLayout:
    if sources.frame is None or not len(sources.frame):
        raise DataError("`published` has no rows. It needs one for each released figure.")
    formula = read_formula(text, sources, extras)
    variables = [formula.response, *formula.predictors]
    names = [variable.column for variable in variables if variable and variable.column]
    if len(names) < max(2, len(variables)) or formula.random or formula.offsets:
        raise FormulaError(f"{text!r} must name plain columns, as in 'count ~ sex + age'.")
    grouped = _read_groups(groups, names[1:])
    levels = {n: _levels(sources.column(n), n, grouped.get(n, {}), notes) for n in names[1:]}
    if (size := np.prod([float(len(own)) for own in levels.values()])) > _limits.DISCLOSURE_CELLS:
        raise DataError(
            f"The factors make {size:,.0f} cells, and the limit is {_limits.DISCLOSURE_CELLS:,}. "
            "Assess areas that share no figure one at a time."
        )
    return FigureLayout(names[0], Factors.of(levels), grouped)


def _numbers(column: pd.Series, what: str) -> np.ndarray:
    known, numbers = ~columns.blanks(column), np.full(len(column), np.nan)
    if known.any():
        numbers[known] = columns.as_numbers(columns.plain(column[known]), what)
    return numbers


def _labels(column: pd.Series) -> list[Any]:
    """Each figure's level of a factor, or None where the figure sums over that factor."""
    found = zip(column.tolist(), columns.blanks(column), strict=True)
    return [None if blank else _label(value) for value, blank in found]


def _label(value: Any) -> Any:
    if names_a_total(value) or str(value).strip().lower() == "all":
        return None
    # Blanks turn a column of codes into floats.
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _read_groups(groups: Any, factors: list[str]) -> Groups:
    groups = {} if groups is None else groups
    if not isinstance(groups, Mapping) or not all(isinstance(g, Mapping) for g in groups.values()):
        raise DataError("`groups` must be like {'age': {'under 40': ['20-29', '30-39']}}.")
    if unknown := [name for name in groups if name not in factors]:
        raise DataError(
            f"`groups` names {listing(unknown)}, and the factors are {listing(factors)}."
        )

    def members(own: Mapping[Any, Any], label: Any, path: tuple[Any, ...]) -> list[Any]:
        listed = as_levels(own[label])
        if not listed or label in path or None in map(_label, [label, *listed]):
            raise DataError(f"`groups`: {label!r} is empty, is circular, or involves a total.")
        inner = (
            [m] if m == label or m not in own else members(own, m, (*path, label)) for m in listed
        )
        return [_label(level) for level in itertools.chain(*inner)]

    return {name: {label: members(own, label, ()) for label in own} for name, own in groups.items()}


def _levels(
    column: pd.Series, name: str, groups: Mapping[Any, list[Any]], notes: Notes
) -> list[Any]:
    """In category order, or else as first published; then any that only `groups` name."""
    declared = column.cat.categories.tolist() if column.dtype == "category" else []
    labels = [*(_label(level) for level in declared if str(level).strip()), *_labels(column)]
    levels = {str(own): own for own in labels if own is not None and own not in groups}
    published, queried = list(levels), []
    for level in itertools.chain(*groups.values()):
        if str(level) not in levels and (near := near_name(str(level), published, 0.8)):
            message = f"`groups` adds the level {level!r} to {name!r}. Did you mean {near!r}?"
            notes.warn(DataWarning, message)
            queried.append(level)
        levels.setdefault(str(level), level)
    if not levels:
        raise DataError(
            f"Every figure sums over {name!r}, so its levels are unknown. Leave it out."
        )
    spellings = [*levels.values(), *(g for g in groups if str(g) not in levels)]
    columns.check_spelling([own for own in spellings if own not in queried], name, notes)
    return list(levels.values())


def _read_base(base: Any, sources: Sources, index: pd.Index, known: np.ndarray) -> np.ndarray:
    if not (isinstance(base, str) or has_rows(base)):
        return np.full(len(index), float(check_count("base", base, 1)))
    column = sources.column(base) if isinstance(base, str) else as_rows(base, "`base`", index)
    bases = _numbers(column, "`base`")
    if (bad := known & ~((bases >= 1) & (bases == np.rint(bases)) & np.isfinite(bases))).any():
        raise DataError(f"`base` must be a whole number of at least 1 in {rows_text(index[bad])}.")
    return np.where(known, bases, 1)


def _check_nesting(sources: Sources, layout: FigureLayout, live: np.ndarray, notes: Notes) -> None:
    """Counties beside their regions would let people be placed in a county of the wrong region."""
    factors, codes = layout.factors, {}
    for own in factors.dimensions:
        labels = _labels(sources.column(own.label))
        found = {label: own.find(label) for label in set(labels)}
        codes[own.variable] = np.array([BLANK if found[v] is None else found[v] for v in labels])
    figures, variables = Listing.of(codes, np.ones(len(labels))), list(codes)
    for place, variable in enumerate(variables):
        others = [other for other in variables if other != variable]
        for given in [[other] for other in others] + [others] * (len(others) > 1):
            places = [*map(variables.index, given), place]
            rows, size = figures.known([*given, variable]), factors.sizes[place]
            named = np.unique([figures.codes[v][rows] for v in [*given, variable]], axis=1)
            crossed = factors.sizes[places[:-1]].prod()
            if not (named.shape[1] == crossed and figures.determine(given, variable)):
                continue
            strides = factors.strides[places]
            absent = live & ~np.isin(factors.grid[:, places] @ strides, strides @ named)
            if not absent.any() or len(set(named[-1])) < size:
                continue
            message = (
                f"In the figures, {variable.label} is determined by {joined_labels(given)}, yet "
                f"people could be placed in {factors.cell_text(np.flatnonzero(absent), places)}. "
                "If such cells are impossible, name them in `zeros`, or leave the factor out and "
                "use `groups`. If they are possible, give one of them a row with a blank count."
            )
            if crossed > max(size, 3):
                raise DataError(message)
            notes.warn(DataWarning, message)
            return


def _check_repeats(
    sources: Sources, layout: FigureLayout, known: np.ndarray, index: pd.Index, notes: Notes
) -> None:
    labels = zip(*(_labels(sources.column(name)) for name in layout.factors.labels), strict=True)
    repeated = pd.Series(list(itertools.compress(labels, known))).duplicated(keep=False).to_numpy()
    if repeated.any():
        notes.warn(
            DataWarning,
            f"The same sum is published more than once, in {rows_text(index[known][repeated])}. "
            "Each counts as a separate rounding. Drop copies of one figure, or add the factor that "
            "tells them apart.",
        )
