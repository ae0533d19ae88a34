"""Draws of a conditional Gaussian distribution, and their conditionals given part of a row."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

_WORK = 2 * 10**6


@dataclass(frozen=True)
class Distributions:
    """By draw and cell: the log of its probability, and the continuous mean and precision."""

    log_probability: np.ndarray
    mean: np.ndarray
    precision: np.ndarray

    def __len__(self) -> int:
        return len(self.mean)

    def __getitem__(self, draws: Any) -> "Distributions":
        return Distributions(self.log_probability[draws], self.mean[draws], self.precision[draws])

    @cached_property
    def covariance(self) -> np.ndarray:
        return np.linalg.inv(self.precision)

    def simulate(
        self, draws: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """A cell and continuous values from each of these draws."""
        count, cells, q = self.mean.shape
        # Every draw's cumulative probabilities, laid end to end.
        ladder = np.exp(self.log_probability).cumsum(axis=1)
        ladder = (np.arange(count)[:, None] + ladder / ladder[:, -1:]).ravel()
        places = ladder.searchsorted(draws + rng.random(len(draws)), side="right")
        places = places.clip(max=(draws + 1) * cells - 1)
        values, order = rng.standard_normal((len(draws), q)), np.argsort(places, kind="stable")
        used, first = np.unique(places[order], return_index=True)
        which = np.divmod(used, cells)
        roots = np.linalg.inv(np.linalg.cholesky(self.precision[which]))
        groups = np.split(order, first[1:])
        for rows, mean, root in zip(groups, self.mean[which], roots, strict=True):
            values[rows] = mean + values[rows] @ root
        return places % cells, values


class Conditional:
    """The distributions in some `cells`, given the continuous variables that are `known`."""

    def __init__(self, draws: Distributions, cells: np.ndarray, known: np.ndarray) -> None:
        self.cells, self.known = cells, known
        whole = len(cells) == draws.mean.shape[1]
        self.draws = draws if whole else draws[:, cells]
        unknown = self.draws.precision[:, :, ~known]
        self.covariance = np.linalg.inv(unknown[..., ~known])
        self.cross = unknown[..., known]
        self.slopes = -self.covariance @ self.cross

    @cached_property
    def _root(self) -> np.ndarray:
        precision = self.draws.precision[:, :, self.known][..., self.known]
        return np.linalg.cholesky(precision + self.cross.swapaxes(2, 3) @ self.slopes)

    def log_joint(self, values: np.ndarray) -> np.ndarray:
        """By draw, cell and row: the log density of the cell and the known values."""
        scores = values[:, self.known] @ self._root
        scores -= self.draws.mean[:, :, None, self.known] @ self._root
        constant = np.log(self._root.diagonal(axis1=2, axis2=3)).sum(axis=2)
        constant += self.draws.log_probability - self.known.sum() * math.log(2 * math.pi) / 2
        return constant[..., None] - np.einsum("dcrk,dcrk->dcr", scores, scores) / 2

    def weights(self, values: np.ndarray) -> np.ndarray:
        """By draw, cell and row: the cell's probability, given the row."""
        if len(self.cells) == 1:
            return np.ones((len(self.draws), 1, len(values)))
        return special.softmax(self.log_joint(values), axis=1)

    def normal(self, target: int, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An unknown variable's mean by draw, cell and row, and its sd."""
        at = np.count_nonzero(~self.known[:target])
        slopes, mean = self.slopes[:, :, at], self.draws.mean
        intercept = mean[..., target] - (slopes * mean[..., self.known]).sum(axis=2)
        sd = np.sqrt(self.covariance[..., at, at, None])
        return intercept[..., None] + slopes @ values[:, self.known].T, sd


def by_pattern(
    draws: Distributions, grid: np.ndarray, codes: np.ndarray, values: np.ndarray
) -> Iterator[tuple[np.ndarray, Conditional]]:
    """Batches of rows that have the same levels and know the same continuous variables."""
    patterns = np.column_stack([codes, ~np.isnan(values)])
    _, first, which = np.unique(patterns, return_index=True, return_inverse=True, axis=0)
    for number, row in enumerate(first):
        cells = np.flatnonzero(((grid == codes[row]) | (codes[row] < 0)).all(axis=1))
        conditional = Conditional(draws, cells, ~np.isnan(values[row]))
        rows = np.flatnonzero(which.ravel() == number)
        step = max(1, _WORK // (len(draws) * len(cells) * max(values.shape[1], 1)))
        for start in range(0, len(rows), step):
            yield rows[start : start + step], conditional
