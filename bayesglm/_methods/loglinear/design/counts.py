"""A table in the plain arrays that its likelihood reads."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesglm._methods.loglinear.design.table import CENSORED, EXACT, POOLED, ObservedTable
from bayesglm._methods.loglinear.kernels.likelihood import TableLikelihood


@dataclass(frozen=True, kw_only=True)
class CellCounts:
    """The seen cells: first the `exact` ones, then the `censored`, then those seen only in pools.

    `columns` is their design matrix, transposed, and `offset` is added to their log means. An exact
    cell's `y` is its count over `share`. Pool p has the cells `members[pool_start[p]:...]`.
    `constant` completes the log-likelihood, and `rounding` bounds its rounding error.
    """

    columns: np.ndarray
    y: np.ndarray
    log_y: np.ndarray
    log_factorial: np.ndarray
    exact: int
    censored: int
    share: float
    pool_start: np.ndarray
    members: np.ndarray
    pool_count: np.ndarray
    pool_share: np.ndarray
    offset: np.ndarray
    constant: float
    rounding: float
    free_dispersion = False

    @classmethod
    def read(cls, table: ObservedTable, design: np.ndarray) -> "CellCounts":
        """`design` has a column for every cell of the table."""
        status = np.where((table.status == EXACT) & (table.share == 0), POOLED, table.status)
        order = np.argsort(status, kind="stable")
        cells, pools = order[: (status <= POOLED).sum()], table.pools
        y = table.count[cells] / np.where(status[cells] == EXACT, table.share, 1)
        known = table.known_counts
        saturated = special.xlogy(known, known) - known - special.gammaln(known + 1)
        return cls(
            columns=np.ascontiguousarray(design[:, cells]),
            y=y,
            log_y=np.log(np.where(y > 0, y, 1)),
            log_factorial=special.gammaln(y + 1),
            exact=int((status == EXACT).sum()),
            censored=int((status == CENSORED).sum()),
            share=table.share,
            pool_start=pools.cells.indptr.astype(np.intc),
            members=np.argsort(order)[pools.cells.indices].astype(np.intc),
            pool_count=pools.count,
            pool_share=pools.share,
            offset=np.full(len(cells), np.log(table.observed / len(cells))),
            constant=float(saturated.sum()),
            rounding=1e-14 * float(len(cells) + known @ (1 + np.log1p(known))),
        )

    @property
    def level(self) -> float:
        """The offset, which puts the kernels' intercept near zero."""
        return float(self.offset[0])

    @property
    def pooled(self) -> bool:
        return bool(len(self.pool_count))

    def likelihood(self) -> TableLikelihood:
        return TableLikelihood(self)

    def seconds_per_pass(self, width: float) -> float:
        series = 10 * np.sqrt(self.y[self.exact : self.exact + self.censored] + 10).sum()
        pools = 2 * len(self.members) + 10 * len(self.pool_count)
        return 2e-7 + 1e-9 * (len(self.y) * (2 + 0.25 * width) + series + pools)
