"""What the data alone say of the coefficients, and which terms they support."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg

from bayesglm._core.space.layout import Layout

_ALIASED = 1e-9
# The least share of a sum of squares that can be told from rounding error.
RESOLVED = 1e-13


@dataclass(frozen=True)
class Estimate:
    """The likelihood of the kernels' `columns` is about N(`coef`, `cov`).

    `scale` is the φ within `cov`, estimated with `df` degrees of freedom; a known one is 1, and its
    `df` infinite. `dispersion` is that φ, or a negative binomial's α. If the data are `separated`,
    some coefficients have run far out, and their variances are enormous.
    """

    columns: np.ndarray
    coef: np.ndarray
    cov: np.ndarray
    scale: float = 1
    df: float = math.inf
    dispersion: float = 1
    separated: bool = False

    def wald(self, which: np.ndarray) -> float:
        """The statistic for dropping the coefficients at these positions."""
        coef = self.coef[which]
        return float(coef @ np.linalg.solve(self.cov[which][:, which], coef))

    def without(self, dropped: np.ndarray) -> Self:
        """Given that the flagged coefficients are zero."""
        if not dropped.any():
            return self
        left, rows = ~dropped, self.cov[dropped]
        slopes = np.linalg.solve(rows[:, dropped], rows[:, left]).T
        count, growth = int(dropped.sum()), 1.0
        if self.df < math.inf:
            growth = (self.df + self.wald(dropped)) / (self.df + count)
        return replace(
            self,
            columns=self.columns[left],
            coef=self.coef[left] - slopes @ self.coef[dropped],
            cov=(self.cov[left][:, left] - slopes @ rows[:, left]) * growth,
            scale=self.scale * growth,
            df=self.df + count,
        )


def largest_model(layout: Layout) -> np.ndarray:
    """Every term that some model has."""
    return np.ones(layout.terms, bool) if layout.listed is None else layout.listed.max(axis=0)


def owners_of(layout: Layout, columns: np.ndarray) -> np.ndarray:
    """Each column's selectable term, or −1 if it is in every model."""
    return np.searchsorted(layout.start, columns, "right") - 1


def estimable_columns(products: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """As many of these columns as have their span, given the cross-products of all."""
    block = products[columns][:, columns]
    if not len(block):
        return columns
    tolerance = _ALIASED * block.diagonal().max()
    _, order, rank, _ = linalg.lapack.dpstrf(block, tol=tolerance)
    return columns[np.sort(order[:rank] - 1)]


def pruned(estimate: Estimate, layout: Layout, penalty: float) -> Estimate:
    """Less the terms that do not earn `penalty` for each column, by Wald's statistic.

    The posterior seldom has those terms, so their noise should not decide the prior.
    """
    owners = owners_of(layout, estimate.columns)
    if layout.listed is not None:
        choices = [~np.r_[model, True][owners] for model in layout.listed]
        return estimate.without(
            min(choices, key=lambda out: estimate.wald(out) - penalty * out.sum())
        )
    while weak := _weak_terms(estimate, owners, layout, penalty):
        # Collinear terms can each look weak, so a batch goes only if it is also weak as a whole.
        while True:
            out = np.isin(owners, weak)
            count = out.sum()
            if len(weak) == 1 or estimate.wald(out) < count + 3 * math.sqrt(2 * count) + penalty:
                break
            weak = weak[: len(weak) // 2]
        estimate, owners = estimate.without(out), owners[~out]
    return estimate


def _weak_terms(
    estimate: Estimate, owners: np.ndarray, layout: Layout, penalty: float
) -> list[int]:
    """Weakest first, and without any that another term needs."""
    present = set(owners.tolist()) - {-1}
    needed = {parent for term in present for parent in layout.parents[term]}
    widths, merit = np.bincount(owners + 1)[1:], {}
    alone = np.bincount(owners + 1, estimate.coef**2 / estimate.cov.diagonal())[1:]
    for term in present - needed:
        wald = alone[term] if widths[term] == 1 else estimate.wald(owners == term)
        merit[term] = wald / widths[term]
    return sorted((term for term in merit if merit[term] < penalty), key=merit.__getitem__)
