"""What was seen of each cell of the full table."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesglm import _limits
from bayesglm._core.contingency.factors import BLANK, Factors
from bayesglm._errors import DataError, rows_text

# A cell's status. A pooled cell is seen only in sums with others.
EXACT, CENSORED, POOLED, UNSEEN, ZERO = range(5)
_MARKED_BY = {"censored": CENSORED, "unseen": UNSEEN, "zeros": ZERO}


@dataclass(frozen=True)
class Pools:
    """Counts of people with blanks, each of whom is in one of a pool's `cells`.

    Blanks that no indicator models are ignorable. A pool's `pattern` says which those are, and it
    expects that pattern's `share` of the people in its cells. `codes` are its levels, or BLANK.
    """

    cells: sparse.csr_array
    count: np.ndarray
    share: np.ndarray
    pattern: np.ndarray
    codes: np.ndarray


@dataclass(frozen=True, kw_only=True)
class ObservedTable:
    """`count` has the people known to be in each cell.

    `share` is the proportion of people who have no ignorable blank, which is pattern 0.
    The *units* are the cells and then the pools. `row_units` has the unit of each row in `index`.
    `incomplete` says which factors have blanks, and `dropped` counts people left out for those.
    `remarks` say how rows that are absent were read.
    """

    factors: Factors
    status: np.ndarray
    count: np.ndarray
    share: float
    pools: Pools
    index: pd.Index
    row_units: np.ndarray
    incomplete: np.ndarray
    missing: Any
    dropped: float
    remarks: tuple[str, ...]

    @property
    def observed(self) -> float:
        return float(self.count.sum() + self.pools.count.sum())

    def has(self, status: int) -> bool:
        return bool((self.status == status).any())

    @cached_property
    def possible(self) -> np.ndarray:
        """Which cells are not structural zeros."""
        return self.status != ZERO

    @cached_property
    def unseen(self) -> np.ndarray:
        return np.flatnonzero(self.status == UNSEEN)

    @cached_property
    def lists(self) -> list[int]:
        """The capture lists: factors of two levels, in one of which every unseen cell lies."""
        unseen = self.factors.grid[self.unseen]
        same = (unseen == unseen[:1]).all(axis=0) & (self.factors.sizes == 2)
        return np.flatnonzero(same & bool(len(unseen))).tolist()

    @cached_property
    def latent(self) -> np.ndarray:
        """The cells whose true counts are not known."""
        unknown = (self.status != EXACT) & self.possible
        unknown[self.pools.cells.indices] = True
        return np.flatnonzero(unknown)

    @cached_property
    def units(self) -> sparse.csr_array:
        """Each unit's expected count is its row of this times the cells' means."""
        own = sparse.diags_array(np.where(self.status == EXACT, self.share, 1.0))
        return sparse.vstack([own, sparse.diags_array(self.pools.share) @ self.pools.cells], "csr")

    @cached_property
    def unit_counts(self) -> np.ndarray:
        return np.r_[self.count, self.pools.count]

    @cached_property
    def counted(self) -> np.ndarray:
        """The units whose counts are known exactly."""
        exact = (self.status == EXACT) & (self.share > 0)
        return np.flatnonzero(np.r_[exact, np.ones(len(self.pools.count), bool)])

    @property
    def known_counts(self) -> np.ndarray:
        return self.unit_counts[self.counted]


@dataclass(frozen=True)
class Records:
    """The rows of the data: their levels, counts (NaN if blank), and labels."""

    codes: np.ndarray
    count: np.ndarray
    index: pd.Index

    def where(self, rows: np.ndarray) -> str:
        return rows_text(self.index[rows])


def tabulate(
    factors: Factors,
    records: Records,
    marked: Mapping[str, tuple[np.ndarray, np.ndarray]],
    missing: Any,
    dropped: float,
    remarks: tuple[str, ...],
) -> ObservedTable:
    """`marked` has the rows and cells that the arguments censored, unseen and zeros pick."""
    marks = {status: marked[argument] for argument, status in _MARKED_BY.items()}
    whole, size = (records.codes != BLANK).all(axis=1), len(factors.grid)
    cell = records.codes[whole] @ factors.strides
    rows_in = np.bincount(cell, minlength=size)
    count = np.bincount(cell, np.nan_to_num(records.count[whole]), size).astype(float)
    if (uncapped := marks[CENSORED][0] & np.isnan(records.count)).any():
        raise DataError(f"A censored cell needs a count, as its bound: {records.where(uncapped)}.")
    flagged = {status: rows.copy() for status, (rows, _) in marks.items()}
    flagged[UNSEEN] |= np.isnan(records.count) & ~flagged[ZERO]
    status = np.full(size, EXACT)
    for mark, name in ((CENSORED, "censored"), (UNSEEN, "unseen"), (ZERO, "a structural zero")):
        # A structural zero adds nothing to a cell that other rows share.
        others = np.bincount(cell, flagged[ZERO][whole] & ~flagged[mark][whole], size)
        hits = np.bincount(cell, flagged[mark][whole], size)
        partly = (hits > 0) & (hits + others < rows_in) & ~marks[mark][1] & ~marks[ZERO][1]
        if mark != ZERO and partly.any():
            raise DataError(
                f"The cell {factors.cell_text(np.flatnonzero(partly))} is {name} in some of its "
                "rows and not in others. Add the factor that tells those rows apart to the formula."
            )
        chosen = (hits > 0) & ~partly
        if mark != CENSORED:
            chosen = factors.whether_or_not_answered(chosen)
        chosen |= marks[mark][1]
        for row in np.flatnonzero(flagged[mark] & ~whole):
            codes = records.codes[row]
            covered = chosen[((factors.grid == codes) | (codes == BLANK)).all(axis=1)].all()
            if records.count[row] > 0 or not covered:
                where = records.where(np.array([row]))
                raise DataError(f"A cell that is {name} needs all its levels: {where}.")
        occupied = chosen & (count > 0)
        occupied[cell[(flagged[mark] & (records.count > 0))[whole]]] = True
        if mark != CENSORED and occupied.any():
            raise DataError(
                f"The cell {factors.cell_text(np.flatnonzero(occupied))} is {name}, "
                "but the data have people in it."
            )
        status[chosen] = mark
    if not whole.all() and (status == CENSORED).any():
        raise DataError("Censored cells cannot go with blank levels. Pass missing='drop'.")
    pools, share, units = _pool(factors, records, status)
    units[whole] = cell
    return ObservedTable(
        factors=factors,
        status=status,
        count=count,
        share=share,
        pools=pools,
        index=records.index[units >= 0],
        row_units=units[units >= 0],
        incomplete=(records.codes == BLANK).any(axis=0),
        missing=missing,
        dropped=dropped,
        remarks=remarks,
    )


def _pool(
    factors: Factors, records: Records, status: np.ndarray
) -> tuple[Pools, float, np.ndarray]:
    """The pools, the share of pattern 0, and the unit of each row that is in a pool, else −1.

    Marks the cells that an indicator hides as POOLED.
    """
    hidden = np.zeros(factors.grid.shape, bool)
    for place, indicator in factors.indicator_of.items():
        hidden[:, place] = factors.grid[:, indicator] == 1
    status[(status == EXACT) & hidden.any(axis=1)] = POOLED
    blank, people = records.codes == BLANK, np.nan_to_num(records.count)
    ignorable = blank & ~hidden.any(axis=0)
    masks, which = np.zeros((1, blank.shape[1]), bool), np.zeros(len(blank), int)
    if ignorable.any():
        masks, which = np.unique(np.vstack([masks, ignorable]), axis=0, return_inverse=True)
        which = which.ravel()[1:]
    shares = np.bincount(which, people, len(masks)) / max(people.sum(), 1)
    if len(masks) * len(status) > _limits.POOLED_CELLS:
        raise DataError(
            f"{len(masks):,} patterns of blanks in {len(status):,} cells pass the limit of "
            f"{_limits.POOLED_CELLS:,} for their product. Use fewer factors."
        )
    strides = np.r_[1, np.cumprod(np.where(factors.sizes > 1, factors.sizes + 1, 1))[:-1]]
    row_keys, units = (records.codes + 1) @ strides, np.full(len(blank), -1)
    blocks = [sparse.csr_array((0, len(status)))]
    patterns: list[int] = []
    codes = factors.grid[:0]
    for pattern in np.flatnonzero(shares).tolist():
        cells = np.flatnonzero((status == POOLED) | ((status == EXACT) & (pattern > 0)))
        seen = np.where(hidden[cells] | masks[pattern], BLANK, factors.grid[cells])
        keys, first, pool = np.unique((seen + 1) @ strides, True, True)
        codes = np.vstack([codes, seen[first]])
        rows = (which == pattern) & blank.any(axis=1) & np.isin(row_keys, keys)
        units[rows] = len(status) + len(patterns) + np.searchsorted(keys, row_keys[rows])
        shape = len(keys), len(status)
        blocks.append(sparse.csr_array((np.ones(len(cells)), (pool, cells)), shape))
        patterns += [pattern] * len(keys)
    if (lost := blank.any(axis=1) & (units < 0) & (people > 0)).any():
        raise DataError(
            f"The people in {records.where(lost)} could only be in cells that are unseen or "
            "structural zeros."
        )
    pooled = units >= 0
    count = np.bincount(units[pooled] - len(status), people[pooled], len(patterns)).astype(float)
    members, of_pool = sparse.vstack(blocks, "csr"), np.array(patterns, int)
    return Pools(members, count, shares[of_pool], of_pool, codes), float(shares[0]), units
