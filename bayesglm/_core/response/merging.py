"""The rows that a likelihood reads, in which those with the same predictors may be merged."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from bayesglm._core.kernels.cubic import row_derivatives
from bayesglm._core.kernels.likelihood import KERNELS, Likelihood

# What a coefficient has for its linear predictor if it is a further parameter, such as a threshold.
FURTHER = -1


@dataclass(frozen=True, kw_only=True)
class ResponseRows(ABC):
    """`columns` is the design matrix, transposed, with zeros for any further parameter.

    `observations` is the number of rows of the data, with their frequencies. `within` is what
    merging them leaves out of the log-likelihood, at unit scale.
    """

    columns: np.ndarray
    y: np.ndarray
    weight: np.ndarray
    offset: np.ndarray
    observations: float
    free_dispersion: bool = False
    within: float = 0

    @abstractmethod
    def placed(self, columns: np.ndarray, predictor: np.ndarray, origin: np.ndarray) -> Self:
        """With a column for each coefficient. `Specification` explains the other arguments."""

    @abstractmethod
    def likelihood(self) -> Likelihood:
        """A new kernel, for one thread."""

    @abstractmethod
    def seconds_per_pass(self, width: float) -> float:
        """A rough cost of one evaluation, in a model with this many columns."""

    @abstractmethod
    def by_row(self, coef: np.ndarray, log_dispersion: float) -> tuple[np.ndarray, np.ndarray]:
        """Each row's slope and curvature in η at unit scale, for one predictor after another."""

    def keeping(self, used: np.ndarray) -> Self:
        """With these coefficients alone, which include any intercepts and further parameters."""
        return self if len(used) == len(self.columns) else replace(self, columns=self.columns[used])

    def gradient(self, coef: np.ndarray, log_dispersion: float) -> np.ndarray:
        """Of the log-likelihood, at unit scale."""
        return self.likelihood().expand(coef[None], log_dispersion)[:-1] @ np.r_[-coef, 1]


@dataclass(frozen=True, kw_only=True)
class MergedRows(ResponseRows):
    """An exponential family's. log L = (Σ weight·row(η, y) + within)/φ + constant + the rest.

    `kernel` names the row function in families.h. `y` is a merged row's weighted mean, and `spread`
    its squared coefficient of variation. The rest depends on the dispersion alone: it is a sum over
    the `distinct` positive counts (negative binomial) or weights (gamma), each times its
    `frequency`. `rounding` bounds the rounding error of the sum over rows.
    """

    kernel: str
    nanoseconds_per_row: float
    log_y: np.ndarray
    spread: np.ndarray
    constant: float
    rounding: float
    distinct: np.ndarray = field(default_factory=lambda: np.zeros(0))
    frequency: np.ndarray = field(default_factory=lambda: np.zeros(0))
    log_dispersion_unit: float = 0

    def placed(self, columns: np.ndarray, predictor: np.ndarray, origin: np.ndarray) -> Self:
        offset = self.offset + origin[:1].sum()
        return replace(self, columns=np.ascontiguousarray(columns), offset=offset)

    def likelihood(self) -> Likelihood:
        return KERNELS[self.kernel](self)

    def seconds_per_pass(self, width: float) -> float:
        return 2e-7 + 1e-9 * len(self.y) * (self.nanoseconds_per_row + 0.25 * width)

    def by_row(self, coef: np.ndarray, log_dispersion: float) -> tuple[np.ndarray, np.ndarray]:
        return row_derivatives(self, self.offset + coef @ self.columns, log_dispersion)[1:]

    def gradient(self, coef: np.ndarray, log_dispersion: float) -> np.ndarray:
        return self.columns @ self.by_row(coef, log_dispersion)[0]

    def squares(self, fitted: np.ndarray | float) -> float:
        """A Gaussian's residual sum of squares, where η is `fitted` plus the offset."""
        return float(self.weight @ (self.y - self.offset - fitted) ** 2 - 2 * self.within)

    def subset(self, which: np.ndarray) -> Self:
        """These rows' terms, with all of the terms that belong to no row."""
        per_row = ("columns", "y", "log_y", "spread", "weight", "offset")
        return replace(self, **{name: getattr(self, name).take(which, -1) for name in per_row})


def identical_rows(
    offset: np.ndarray, columns: Iterable[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Each group's first row, and each row's group."""
    apart = np.arange(len(offset))
    hashed = np.ascontiguousarray(offset).view(np.uint64).copy()
    for column in columns:
        hashed ^= hashed >> np.uint64(29)
        hashed *= np.uint64(0x9E3779B97F4A7C15)
        hashed += column.view(np.uint64) ^ (column.view(np.uint64) >> np.uint64(32))
    if np.diff(np.sort(hashed)).all():
        return apart, apart
    _, first, group = np.unique(hashed, return_index=True, return_inverse=True)
    if any((v[first][group] != v).any() for v in [offset, *columns]):
        return apart, apart
    return first, group
