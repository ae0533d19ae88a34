"""Data or a covariance matrix, checked and reduced to standardised sufficient statistics."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesglm import _limits
from bayesglm._errors import DataError, DataWarning, FormulaError, Notes, check_count, listing
from bayesglm._formula import columns
from bayesglm._formula.coding import Coding
from bayesglm._formula.design import Encoder, evaluate_variables
from bayesglm._formula.expressions import Variable
from bayesglm._formula.parser import Formula, Term
from bayesglm._formula.sources import Sources

_SINGULAR = 1e-10
# Fewer tied rows than this can be chance or rounding, and the prior's tails bear them.
_TIES = 5


@dataclass(frozen=True)
class Rows:
    """`codes` has the discrete variables' levels, or −1, and `values` the others, or NaN."""

    index: pd.Index
    codes: np.ndarray
    values: np.ndarray


def cross_products(cells: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """By cell, the sums of products of (1, y)."""
    products = np.zeros((count, values.shape[1] + 1, values.shape[1] + 1))
    ordered = np.column_stack([np.ones(len(values)), values])[np.argsort(cells, kind="stable")]
    for cell, part in enumerate(
        np.split(ordered, np.bincount(cells, minlength=count).cumsum()[:-1])
    ):
        products[cell] = part.T @ part
    return products


def scatter_of(products: np.ndarray) -> np.ndarray:
    """Sums of products about the mean."""
    sums, count = products[..., 1:, :1], np.maximum(products[..., :1, :1], 1)
    return products[..., 1:, 1:] - sums * sums.swapaxes(-1, -2) / count


@dataclass(frozen=True)
class Observations:
    """Continuous values are (y − `centre`)/`scale`. Among cells, the last factor changes fastest.

    A covariance matrix has no `rows` and no `encoder`.
    """

    variables: list[Variable]
    codings: dict[Variable, Coding]
    centre: np.ndarray
    scale: np.ndarray
    products: np.ndarray
    rows: Rows | None = None
    encoder: Encoder | None = None
    dropped: int = 0

    @property
    def count(self) -> int:
        return round(self.products[:, 0, 0].sum())

    @cached_property
    def continuous(self) -> list[Variable]:
        return [variable for variable in self.variables if variable not in self.codings]

    @property
    def labels(self) -> list[str]:
        return [variable.label for variable in self.continuous]

    @property
    def levels(self) -> list[int]:
        return [len(self.codings[v].levels) if v in self.codings else 0 for v in self.variables]

    @cached_property
    def grid(self) -> np.ndarray:
        """Each cell's levels."""
        sizes = [size for size in self.levels if size]
        return np.indices(sizes).reshape(len(sizes), len(self.products)).T

    def cell_index(self) -> pd.Index:
        parts = [pd.Index(coding.levels, name=v.label) for v, coding in self.codings.items()]
        if len(parts) > 1:
            return pd.MultiIndex.from_product(parts)
        return parts[0] if parts else pd.Index(["all"], name="cell")

    def frame(self, cells: np.ndarray, values: np.ndarray) -> pd.DataFrame:
        """Rows as a user would give them."""
        found = dict(zip(self.continuous, (self.centre + values * self.scale).T, strict=True))
        for codes, (variable, coding) in zip(self.grid[cells].T, self.codings.items(), strict=True):
            found[variable] = pd.Categorical.from_codes(codes, coding.levels)
        return pd.DataFrame({variable.label: found[variable] for variable in self.variables})

    def cells_of(self, codes: np.ndarray) -> np.ndarray:
        sizes = [size for size in self.levels if size]
        return codes @ np.array([math.prod(sizes[at + 1 :]) for at in range(len(sizes))], int)

    def in_partial_units(self) -> "Observations":
        """Measured in each variable's sd given all others, which few rows shrink to its own sd."""
        assert self.rows
        within = scatter_of(self.products).sum(axis=0)
        df = self.count - np.count_nonzero(self.products[:, 0, 0]) - len(within) + 1
        if df < 1 or _null_directions(within / self.count).size:
            return self
        unit = (df * np.linalg.inv(within).diagonal()) ** (-df / (df + 2) / 2)
        return replace(
            self,
            scale=self.scale * unit,
            products=self.products / np.outer(np.r_[1, unit], np.r_[1, unit]),
            rows=replace(self.rows, values=self.rows.values / unit),
        )


def read_rows(
    formula: Formula,
    variables: list[Variable],
    sources: Sources,
    missing: str,
    mixed: bool,
    notes: Notes,
) -> Observations:
    _check_enough(variables)
    alone = replace(formula, terms=tuple(Term((variable,)) for variable in variables))
    encoder, values, index, complete, _ = evaluate_variables(alone, sources, {}, missing, notes)
    if (count := int(complete.sum())) < 3:
        raise DataError(f"A graph needs at least 3 complete rows, not {count}.")
    codings = {variable: coding for variable, coding in encoder.codings.items() if coding}
    if codings and not mixed:
        raise DataError(
            f"ggm is for continuous variables, and {listing(v.label for v in codings)} is not "
            f"numeric. Use cgm, or leave it out: '~ (. - {next(iter(codings)).source})^2'."
        )
    variables = [v for v in variables if v not in codings or len(codings[v].levels) > 1]
    codings = {variable: codings[variable] for variable in variables if variable in codings}
    _check_enough(variables)
    if (
        cells := math.prod(len(coding.levels) for coding in codings.values())
    ) > _limits.MIXED_CELLS:
        raise DataError(
            f"The levels of {listing(v.label for v in codings)} make {cells:,} cells, and the "
            f"limit is {_limits.MIXED_CELLS:,}. Merge levels, or use fewer discrete variables."
        )
    raw = [_continuous(values[v], v, mixed, notes) for v in variables if v not in codings]
    numbers = np.array(raw).reshape(len(raw), count).T
    if mixed and cells * math.comb(len(raw) + 2, 2) ** 2 > _limits.MIXED_MOMENTS:
        raise DataError(
            f"{len(raw)} continuous variables in {cells:,} cells are too many for cgm. Use fewer "
            "of either, or ggm within each cell."
        )
    centre = numbers.mean(axis=0)
    # Dividing by the range first keeps the squares of very small or large values finite.
    spread = np.ptp(numbers, axis=0)
    scale = spread * ((numbers - centre) / spread).std(axis=0, ddof=1)
    codes = [coding.codes(values[v], v.label, index[complete]) for v, coding in codings.items()]
    levels = np.array(codes, int).reshape(len(codes), count).T
    rows = Rows(index[complete], levels, (numbers - centre) / scale)
    found = Observations(variables, codings, centre, scale, np.zeros(0), rows, encoder)
    products = cross_products(found.cells_of(levels), rows.values, cells)
    found = replace(found, products=products, dropped=len(index) - count)
    _check_rank(found, notes)
    return found


def _check_enough(variables: list[Variable]) -> None:
    if len(variables) < 2:
        raise FormulaError(f"A graph needs at least two variables, not {len(variables)}.")


def _continuous(value: Any, variable: Variable, mixed: bool, notes: Notes) -> np.ndarray:
    if isinstance(value, pd.DataFrame):
        raise FormulaError(f"{variable.label} has several columns, and a vertex must have one.")
    numbers = columns.as_numbers(value, repr(variable.label))
    if np.ptp(numbers) <= 1e-14 * np.abs(numbers).max():
        raise DataError(f"{variable.label!r} is constant. Leave it out of the formula.")
    if mixed and len(numbers) > 15 and (distinct := len(np.unique(numbers))) <= 3:
        notes.warn(
            DataWarning,
            f"{variable.label!r} has only {distinct} values, yet is treated as continuous. If they "
            f"are categories, write factor({variable.source}) or give it a category dtype.",
        )
    return numbers


def labelled_matrix(cov: Any, data: Any) -> pd.DataFrame:
    """`cov` with its rows in the order of its columns."""
    if data is not None:
        raise DataError("Pass `data` or `cov`, not both.")
    if not isinstance(cov, pd.DataFrame):
        raise DataError(
            f"cov must be a labelled data frame, not a {type(cov).__name__}: "
            "pandas.DataFrame(matrix, index=names, columns=names)."
        )
    if cov.shape[0] != cov.shape[1]:
        raise DataError(
            f"cov must be square, not {cov.shape[0]:,} by {cov.shape[1]:,}. Rows of data go in "
            "`data`, and a column of names belongs in the index."
        )
    if not cov.columns.is_unique:
        raise DataError(f"cov repeats the name {listing(cov.columns[cov.columns.duplicated()])}.")
    if set(cov.index) == set(cov.columns):
        return cov.loc[cov.columns]
    if not cov.index.equals(pd.RangeIndex(len(cov))):
        odd = [name for name in cov.index if name not in cov.columns]
        raise DataError(
            f"cov's rows and columns must have the same names; rows have {listing(odd)}."
        )
    return cov


def read_covariance(
    variables: list[Variable], sources: Sources, nobs: Any, notes: Notes
) -> Observations:
    """The matrix is taken to have the divisor nobs − 1."""
    _check_enough(variables)
    if nobs is None:
        raise DataError("cov needs nobs, the number of rows that it was computed from.")
    count = check_count("nobs", nobs, 3)
    if made := [variable.label for variable in variables if variable.column is None]:
        raise FormulaError(f"{listing(made)} cannot be computed from cov. Pass `data` instead.")
    names = [str(variable.column) for variable in variables]
    places = [sources.positions[name][0] for name in names]
    parts = [sources.column(name).iloc[places] for name in names]
    if blank := [name for name, part in zip(names, parts, strict=True) if part.isna().any()]:
        raise DataError(f"cov has missing values in {listing(blank)}. Fill in both triangles.")
    matrix = np.array([columns.as_numbers(columns.plain(part), "cov") for part in parts])
    if not np.isfinite(matrix).all():
        raise DataError("cov has infinite values.")
    if flat := [name for name, v in zip(names, matrix.diagonal(), strict=True) if v <= 0]:
        raise DataError(f"cov's variances must be positive, and that of {listing(flat)} is not.")
    scale = np.sqrt(matrix.diagonal())
    correlation = matrix / scale / scale[:, None]
    if (gap := np.abs(correlation - correlation.T)).max() > 1e-6:
        i, j = np.unravel_index(gap.argmax(), gap.shape)
        raise DataError(
            f"cov is not symmetric: for {names[i]!r} and {names[j]!r} it has both "
            f"{matrix[j, i]:g} and {matrix[i, j]:g}."
        )
    if (least := np.linalg.eigvalsh(correlation)[0]) < -_SINGULAR:
        raise DataError(
            f"cov is not positive definite: as correlations, it has the eigenvalue {least:.3g}. "
            "No data have these covariances. Look for a slip, rounding or pairwise deletion."
        )
    products = np.zeros((1, len(names) + 1, len(names) + 1))
    products[0, 0, 0], products[0, 1:, 1:] = count, (count - 1) * (correlation + correlation.T) / 2
    found = Observations(variables, {}, np.zeros(len(names)), scale, products)
    _check_rank(found, notes)
    return found


def _null_directions(covariance: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariance)
    return vectors[:, values < _SINGULAR * max(1, values.max(initial=0) / 100)]


def _involved(found: Observations, null: np.ndarray) -> list[str]:
    return [label for label, row in zip(found.labels, null, strict=True) if row @ row > 1e-8]


def _check_rank(found: Observations, notes: Notes) -> None:
    count, labels = found.count, found.labels
    correlation = scatter_of(found.products.sum(axis=0)) / (count - 1)
    if len(same := np.argwhere(np.triu(np.abs(correlation), 1) > 1 - _SINGULAR)):
        raise DataError(
            f"{labels[same[0, 0]]!r} and {labels[same[0, 1]]!r} are perfectly correlated "
            "duplicates, so the covariance matrix is singular. Leave one out."
        )
    if count <= len(labels):
        notes.warn(
            DataWarning,
            f"There are only {count} rows for {len(labels)} continuous variables, so the result "
            "leans on the priors. Consider a sparse one: model_prior=priors.bernoulli(0.05).",
        )
    elif (null := _null_directions(correlation)).size:
        raise DataError(
            f"The covariance matrix is singular: {listing(_involved(found, null))} are collinear, "
            "since one is a linear combination of the others. Leave one out."
        )
    df = count - np.count_nonzero(found.products[:, 0, 0])
    null = _null_directions(scatter_of(found.products).sum(axis=0) / count)
    if null.size and df - (len(labels) - null.shape[1]) >= _TIES:
        raise DataError(
            f"Within the cells of {listing(v.label for v in found.codings)}, "
            f"{listing(_involved(found, null))} is constant or collinear. Leave a variable out."
        )


def check_cell_variances(found: Observations, varying: set[Variable]) -> None:
    """Many ties in a group that may have its own variance would make the posterior improper."""
    names = [variable.label for variable in found.codings]
    levels = [coding.levels for coding in found.codings.values()]
    groups = [{at: code} for at, some in enumerate(levels) for code in range(len(some))]
    groups += [dict(enumerate(cell)) for cell in found.grid[found.products[:, 0, 0] > _TIES]]
    free = {variable.label for variable in varying}
    for group in groups:
        members = (found.grid[:, list(group)] == list(group.values())).all(axis=1)
        products = found.products[members].sum(axis=0)
        null = _null_directions(scatter_of(products) / products[0, 0])
        tied = products[0, 0] - 1 - (len(null) - null.shape[1])
        if tied >= _TIES and free.intersection(_involved(found, null)):
            where = ", ".join(f"{names[at]} = {levels[at][code]!r}" for at, code in group.items())
            raise DataError(
                f"{listing(_involved(found, null))} is constant or collinear in the "
                f"{products[0, 0]:,.0f} rows with {where}, so its variance there would be zero. "
                "Pass homogeneous=True, or make it discrete."
            )
