"""Observations as standardised sufficient statistics."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayesglm._core.formula.coding import Coding
from bayesglm._core.formula.design import Encoder
from bayesglm._core.formula.expressions import Variable

SINGULAR = 1e-10


@dataclass(frozen=True)
class CodedRows:
    """`codes` has the discrete variables' levels, or −1, and `values` the others, or NaN.

    `frequency` is the number of observations that each row stands for, if that is not always 1.
    """

    index: pd.Index
    codes: np.ndarray
    values: np.ndarray
    frequency: np.ndarray | None = None

    @property
    def weights(self) -> np.ndarray:
        return np.ones(len(self.index)) if self.frequency is None else self.frequency

    def cells(self, codings: dict[Variable, Coding]) -> np.ndarray:
        sizes = [len(coding.levels) for coding in codings.values()]
        return self.codes @ np.array([math.prod(sizes[at + 1 :]) for at in range(len(sizes))], int)


def cross_products(
    cells: np.ndarray, values: np.ndarray, count: int, frequency: np.ndarray | None = None
) -> np.ndarray:
    """By cell, the sums of products of (1, y)."""
    products = np.zeros((count, values.shape[1] + 1, values.shape[1] + 1))
    rows = np.column_stack([np.ones(len(values)), values])
    rows *= 1 if frequency is None else np.sqrt(frequency)[:, None]
    ordered = rows[np.argsort(cells, kind="stable")]
    ends = np.bincount(cells, minlength=count).cumsum()
    for cell, part in enumerate(np.split(ordered, ends[:-1])):
        products[cell] = part.T @ part
    products[:, 0, 0] = products[:, 0, 0].round()
    return products


def scatter_of(products: np.ndarray) -> np.ndarray:
    """Sums of products about the mean."""
    sums, count = products[..., 1:, :1], np.maximum(products[..., :1, :1], 1)
    return products[..., 1:, 1:] - sums * sums.swapaxes(-1, -2) / count


@dataclass(frozen=True, kw_only=True)
class GraphData:
    """Continuous values are (y − `centre`)/`scale`. Among cells, the last factor changes fastest.

    `products` are their `cross_products`, with zeros for any blanks. Summaries have no `rows`,
    and a lone covariance matrix has no `encoder`. Summaries may come with `given_means`.
    """

    variables: list[Variable]
    codings: dict[Variable, Coding]
    centre: np.ndarray
    scale: np.ndarray
    products: np.ndarray
    rows: CodedRows | None = None
    encoder: Encoder | None = None
    dropped: int = 0
    given_means: bool = False

    @property
    def count(self) -> int:
        return round(self.products[:, 0, 0].sum())

    @cached_property
    def blanks(self) -> int:
        return round(self.rows.weights @ np.isnan(self.rows.values).sum(axis=1)) if self.rows else 0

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

    def in_partial_units(self) -> Self:
        """Rescaled by each variable's sd given all others, shrunk to its own if rows are few."""
        within = scatter_of(self.products).sum(axis=0)
        df = self.count - np.count_nonzero(self.products[:, 0, 0]) - len(within) + 1
        if df < 1 or null_directions(within / self.count).size:
            return self
        unit = (df * np.linalg.inv(within).diagonal()) ** (-df / (df + 2) / 2)
        return replace(
            self,
            scale=self.scale * unit,
            products=self.products / np.outer(np.r_[1, unit], np.r_[1, unit]),
            rows=self.rows and replace(self.rows, values=self.rows.values / unit),
        )


def null_directions(covariance: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariance)
    return vectors[:, values < SINGULAR * max(1, values.max(initial=0) / 100)]
