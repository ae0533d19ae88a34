"""Incomplete rows, grouped by which of their values are blank."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesglm._methods.graphs.observations import CodedRows


@dataclass(frozen=True, kw_only=True)
class Patterns:
    """`seen` has all rows' sums of products of (1, y), with zeros for the blanks.

    Each pattern has its `blanks`, and `counts` observations. Its `rows` of (1, y) have the same
    sums of products as those, but are no more than the columns that it has.
    """

    seen: np.ndarray
    counts: np.ndarray
    blanks: np.ndarray
    blank_start: np.ndarray
    rows: np.ndarray
    row_start: np.ndarray

    @classmethod
    def of(cls, cases: CodedRows) -> Self:
        blank, weights = np.isnan(cases.values), cases.weights
        scaled = np.column_stack([np.ones(len(blank)), np.where(blank, 0, cases.values)])
        scaled *= np.sqrt(weights)[:, None]
        groups = [(own, rows) for own, rows in by_blanks(blank) if own.any()]
        parts = [_condensed(scaled[rows], np.r_[True, ~own]) for own, rows in groups]
        seen = scaled.T @ scaled
        seen[0, 0] = weights.sum()
        return cls(
            seen=seen,
            counts=np.array([weights[rows].sum() for _, rows in groups]),
            blanks=np.concatenate([np.flatnonzero(own) for own, _ in groups]).astype(np.intc),
            blank_start=np.cumsum([0, *(own.sum() for own, _ in groups)], dtype=np.intc),
            rows=np.vstack(parts),
            row_start=np.cumsum([0, *map(len, parts)], dtype=np.intc),
        )

    @property
    def seconds(self) -> float:
        """A rough cost of drawing all the blanks."""
        blanks = np.diff(self.blank_start).astype(float)
        by_row = blanks * (3e-8 + 1e-9 * len(self.seen) + 3e-9 * blanks)
        return float(np.diff(self.row_start) @ by_row + 5e-10 * (blanks**3).sum())


def by_blanks(blank: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each pattern of blanks that occurs, and the positions of its rows."""
    packed = np.ascontiguousarray(np.packbits(blank, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, which, sizes = np.unique(keys, True, True, True)
    groups = np.split(np.argsort(which, kind="stable"), sizes.cumsum()[:-1])
    return list(zip(blank[first], groups, strict=True))


def _condensed(rows: np.ndarray, known: np.ndarray) -> np.ndarray:
    if len(rows) <= known.sum():
        return rows
    rotated = np.zeros((known.sum(), len(known)))
    rotated[:, known] = np.linalg.qr(rows[:, known], mode="r")
    return rotated
