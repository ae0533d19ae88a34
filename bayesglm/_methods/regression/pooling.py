"""One likelihood for incomplete or synthetic data, from the fits to many completed sets.

It has its peak at the pooled estimates, and the curvature of their total covariance. Beyond that
it has the shape of one set's own likelihood (Chandler and Bate 2007).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from bayesglm._core.response.merging import MergedRows
from bayesglm._methods.regression.blanks.outcome import CompletedFit, LargestModel
from bayesglm._methods.regression.preparation import RegressionSetup
from bayesglm._methods.regression.warped import Warp

_FEWEST_DF = 4


@dataclass(frozen=True, kw_only=True)
class PooledFit:
    """The largest model's estimable coefficients, and last its log dispersion.

    `within` is the covariance that whole, real data would give. `total` adds what was lost.
    """

    centre: np.ndarray
    within: np.ndarray
    total: np.ndarray

    @classmethod
    def of(cls, fits: Sequence[CompletedFit]) -> Self:
        """From so many sets that the error of their mean is negligible."""
        points, within = cls.moments(fits)
        between = np.atleast_2d(np.cov(points, rowvar=False))
        return cls(centre=points.mean(axis=0), within=within, total=within + between)

    @staticmethod
    def moments(fits: Sequence[CompletedFit]) -> tuple[np.ndarray, np.ndarray]:
        """Each set's estimates, and their mean covariance. A known dispersion has variance 1."""
        within = np.pad(sum(own.cov for own in fits) / len(fits), (0, 1))
        within[-1, -1] = np.mean([own.spread for own in fits]) or 1
        return np.array([[*own.coef, own.log_dispersion] for own in fits]), within

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt(self.total.diagonal())

    def distance_from(self, other: Self) -> float:
        """The most that an estimate differs, in the smaller of its two standard errors."""
        errors = np.minimum(self.errors, other.errors)
        return float(np.abs((self.centre - other.centre) / errors).max())

    def fmi(self, setup: RegressionSetup) -> np.ndarray:
        """The fraction of missing information, for each coefficient that the user sees."""
        rows = setup.reported().values.toarray()[:, setup.estimable]
        within, total = (
            ((rows @ own[:-1, :-1]) * rows).sum(1) for own in (self.within, self.total)
        )
        return np.where(total > 0, 1 - within / np.where(total > 0, total, 1), 0).clip(0, 1)


@dataclass(frozen=True)
class InformationLoss:
    """Each reported coefficient's `fmi`, and for the summary a `label` and the `source`."""

    fmi: np.ndarray
    label: str
    source: str

    @property
    def facts(self) -> dict[str, str]:
        shares = f"{self.fmi.min(initial=1):.0%} to {self.fmi.max(initial=0):.0%}, by coefficient"
        return {self.label: self.source, "Information lost": shares}


def with_pooled_likelihood(
    setup: RegressionSetup, pooled: PooledFit, size_ratio: float = 1
) -> tuple[RegressionSetup, RegressionSetup]:
    """The set-up of one set, and its twin for the posterior. They share coordinates.

    A set has `size_ratio` times the real data's rows, and priors and penalties count the real ones.
    """
    used, products = setup.estimable, setup.products[:-1, :-1]
    # An aliased column is the same sum of the estimable ones in every set.
    spanned = np.eye(len(products))[used]
    if len(used) < len(products):
        spanned = np.linalg.solve(products[used][:, used], products[used])
    if setup.family.quadratic:
        moved, twin = _linear(setup, pooled, spanned, size_ratio)
        return moved, replace(twin, observations=setup.observations / size_ratio)
    twin = _as_real(setup, size_ratio)
    own = LargestModel(twin, used).settled(setup.fitted_columns(), twin.response)
    root = np.linalg.cholesky(own.cov)
    values, vectors = np.linalg.eigh(root.T @ np.linalg.solve(pooled.total[:-1, :-1], root))
    stretch = root @ (vectors * np.sqrt(values)) @ vectors.T @ np.linalg.inv(root)
    slope = math.sqrt(pooled.within[-1, -1] / pooled.total[-1, -1])
    warp = Warp(
        used=used,
        matrix=np.ascontiguousarray(stretch @ spanned),
        shift=own.coef - stretch @ pooled.centre[:-1],
        dispersion_slope=slope,
        dispersion_shift=own.log_dispersion - slope * pooled.centre[-1],
    )
    return setup, replace(twin, warp=warp)


def _as_real(setup: RegressionSetup, size_ratio: float) -> RegressionSetup:
    """With each row counted as 1/`size_ratio`, the likelihood has the real data's skewness."""
    if size_ratio == 1:
        return setup
    own = setup.response
    response = replace(own, frequency=own.frequency / size_ratio, count=own.count / size_ratio)
    return replace(
        setup,
        response=response,
        rows=setup.rows_of(setup.fitted_columns(), response),
        products=setup.products / size_ratio,
        observations=setup.observations / size_ratio,
    )


def _linear(
    setup: RegressionSetup, pooled: PooledFit, spanned: np.ndarray, size_ratio: float
) -> tuple[RegressionSetup, RegressionSetup]:
    """A row for each coefficient, and as many degrees of freedom as are known of σ².

    The closed forms need columns of one length that are orthogonal to any intercept, and a centred
    response. So the coordinates change.
    """
    variance, count = math.exp(pooled.centre[-1] + pooled.total[-1, -1] / 2), len(spanned)
    variance *= math.exp(-pooled.within[-1, -1] / size_ratio / 2)
    root = np.linalg.cholesky(variance * np.linalg.inv(pooled.total[:-1, :-1]))
    columns, y = spanned.T @ root, pooled.centre[:-1] @ root
    change, origin = np.eye(len(columns)), setup.origin.copy()
    if setup.flat:
        unit = columns[0] / (columns[0] @ columns[0])
        change[0, 1:], origin[0] = -columns[1:] @ unit, origin[0] + y @ unit
        y = y - columns[0] * (y @ unit)
    lengths = np.linalg.norm(change.T @ columns, axis=1)
    change *= lengths[0] / lengths
    columns = np.ascontiguousarray(change.T @ columns)
    products = np.pad(columns @ columns.T, (0, 1))
    products[: setup.flat, setup.flat :] = products[setup.flat :, : setup.flat] = 0
    transform = sparse.csr_array(setup.basis.transform @ change)
    setup = replace(setup, basis=replace(setup.basis, transform=transform), origin=origin)
    rows = setup.rows_of(setup.fitted_columns(), setup.response)
    assert isinstance(rows, MergedRows)
    own = np.pad(change.T @ setup.products[:-1, :-1] @ change, (0, 1))
    df, zeros = max(2 / pooled.total[-1, -1], _FEWEST_DF), np.zeros(count)
    few = replace(
        rows,
        columns=columns,
        y=y,
        log_y=zeros,
        spread=zeros,
        weight=zeros + 1,
        offset=zeros,
        within=-variance * df / 2,
        observations=df + count,
        constant=rows.constant * (df + count) / rows.observations,
    )
    null = math.log(few.squares(0) / few.observations)
    twin = replace(setup, rows=few, products=products, null_log_dispersion=null)
    return replace(setup, rows=rows, products=own), twin
