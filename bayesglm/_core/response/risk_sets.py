"""Who is at risk at each event time, arranged so that sums over them need no subtraction.

A running sum from which rows leave loses its digits when a large risk goes. So each row's span of
times is cut in two at the roundest index in it. Pieces that meet at the same index form a chain,
along which rows only enter. Without late entry, a stratum is one chain.

With spans of every length, log₂ d chains pass each of the d times. Where that costs more, long
spans are cut at the edges of periods of 16 times, and their middles are chained by whole periods.
So a row has at most four entries, and there are under ten taps to a time.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from bayesglm._core.response.families.kernels.cox import PERIOD

# Efron's sum over many tied events is taken by Gauss's rule, with this many points to a doubling.
_POINTS = 8
# An entry costs about this many taps, since it reads a row from anywhere in memory.
_ENTRY_COST = 3


class Spans(NamedTuple):
    """The `rows` that are ever at risk, and the `first` and `last` event times at which they are.

    No row links one `block` of times with another, so each block is in effect a stratum.
    """

    rows: np.ndarray
    first: np.ndarray
    last: np.ndarray
    block: np.ndarray


@dataclass(frozen=True, kw_only=True)
class RiskSets:
    """The distinct event times, in order of `stratum` and `time`. `last` is each row's last.

    Chains are runs of entries, each a row that `continues` the running sum or starts a new one. A
    tap adds the sum at an entry to the risk set of a time, or of each time in a period. Periods are
    numbered on from the last time.

    The likelihood has a denominator for each time, and further ones for a tie, from which a share
    of the dying rows' risk is `removed`. Each denominator's logarithm counts by its `mass`.
    """

    time: np.ndarray
    stratum: np.ndarray
    last: np.ndarray
    entry_row: np.ndarray
    continues: np.ndarray
    tap_entry: np.ndarray
    tap_time: np.ndarray
    tie_time: np.ndarray
    dying_row: np.ndarray
    dying_tie: np.ndarray
    further_tie: np.ndarray
    removed: np.ndarray
    mass: np.ndarray

    @classmethod
    def of(
        cls,
        start: np.ndarray,
        stop: np.ndarray,
        stratum: np.ndarray,
        events: np.ndarray,
        weight: np.ndarray,
    ) -> tuple[Self, Spans]:
        """A row has a whole number of `events`, each of this `weight`."""
        clock, ranks = np.unique(np.r_[start, stop], return_inverse=True)
        entry, leaving = ranks.reshape(2, -1) + stratum.astype(np.int64) * len(clock)
        keys = np.unique(leaving[events > 0])
        spans = _spans(keys.searchsorted(entry, "right"), keys.searchsorted(leaving, "right") - 1)
        events, last = events[spans.rows], spans.last
        count, total = np.bincount(last, events), np.bincount(last, events * weight[spans.rows])
        tie_time, dying = np.flatnonzero(count > 1), np.flatnonzero(events * (count[last] > 1))
        shares = [_efron(int(own)) for own in count[tie_time]]
        tie = np.repeat(np.arange(len(shares)), [own.shape[1] for own in shares])
        removed, repeats = np.hstack([np.zeros((2, 0)), *shares])
        entry_row, continues, tap_entry, tap_time = _cheaper_chains(spans)
        made = cls(
            time=clock[keys % len(clock)],
            stratum=keys // len(clock),
            last=last.astype(np.intc),
            entry_row=entry_row.astype(np.intc),
            continues=continues.astype(float),
            tap_entry=tap_entry.astype(np.intc),
            tap_time=tap_time.astype(np.intc),
            tie_time=tie_time.astype(np.intc),
            dying_row=dying.astype(np.intc),
            dying_tie=tie_time.searchsorted(last[dying]).astype(np.intc),
            further_tie=tie.astype(np.intc),
            removed=removed.copy(),
            mass=np.r_[total / count, (total / count)[tie_time[tie]] * repeats],
        )
        return made, spans

    @property
    def denominator_time(self) -> np.ndarray:
        return np.r_[np.arange(len(self.time)), self.tie_time[self.further_tie]]

    def stressed(self, factor: np.ndarray) -> Self:
        """With each time's denominators counted by a positive factor."""
        return replace(self, mass=self.mass * factor[self.denominator_time])

    def saturated(self) -> float:
        """The log-likelihood's bound, where those who die have all the risk in equal measure."""
        total = np.bincount(self.denominator_time, self.mass)[self.denominator_time]
        left = 1 - np.r_[np.zeros(len(self.time)), self.removed]
        return float(-self.mass @ np.log(total * left))


def _spans(first: np.ndarray, last: np.ndarray) -> Spans:
    rows, count = np.flatnonzero(first <= last), last.max() + 1
    opened, closed = (np.bincount(own[rows] + 1, minlength=count + 1) for own in (first, last))
    linked = np.cumsum(opened - closed)[:count] > 0
    block = np.maximum.accumulate(np.where(linked, 0, np.arange(count)))
    rows = rows[np.lexsort((-last[rows], block[last[rows]]))]
    return Spans(rows, first[rows], last[rows], block[last[rows]])


def _roundest(first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The number in each range that the highest power of two divides."""
    bit = np.frexp(np.maximum(first - 1, 0) ^ last)[1].clip(1) - 1
    return np.where(first > 0, last >> bit << bit, 0)


def _cheaper_chains(spans: Spans) -> tuple[np.ndarray, ...]:
    _, first, last, block = spans
    cut, times = block + _roundest(first - block, last - block), last.max() + 1
    whole = np.array([np.arange(len(cut)), first, last, cut])
    plain = _chains(*whole)
    if len(plain[-1]) <= _ENTRY_COST * times:
        return plain
    low, high = -(-first // PERIOD), (last + 1) // PERIOD
    long = (low < high) & (first > block)
    row, first, last, low, high = (own[long] for own in (*whole[:3], low, high))
    head = [row, first, PERIOD * low - 1, PERIOD * low]
    middle = [row, times + low, times + high - 1, times + _roundest(low, high - 1)]
    tail = [row, PERIOD * high, last, PERIOD * high]
    by_period = _chains(*np.hstack([whole[:, ~long], head, middle, tail]))
    return min(plain, by_period, key=lambda own: _ENTRY_COST * len(own[0]) + len(own[-1]))


def _chains(
    row: np.ndarray, first: np.ndarray, last: np.ndarray, cut: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Each entry's row and whether it continues a chain, and each tap's entry and time."""
    # A piece before its cut runs the other way, so its times are numbered by their complements.
    after, before = cut <= last, first < cut
    row = np.r_[row[after], row[before]]
    enters, end = np.r_[last[after], ~first[before]], np.r_[cut[after], ~(cut[before] - 1)]
    order = np.lexsort((-enters, end))
    row, enters, end = row[order], enters[order], end[order]
    continues = np.r_[False, end[1:] == end[:-1]]
    taps = enters - np.where(np.roll(continues, -1), np.roll(enters, -1), end - 1)
    entry = np.repeat(np.arange(len(row)), taps)
    time = enters[entry] - (np.arange(len(entry)) - (np.cumsum(taps) - taps)[entry])
    return row, continues, entry, np.where(time < 0, ~time, time)


@lru_cache(1024)
def _efron(count: int) -> np.ndarray:
    """The shares removed, k/count for k from 1, and how many of those each stands for."""
    parts, low = [], 1
    while low < count:
        left, repeats = _gauss(min(low, count - low))
        parts.append([1 - (low + left) / count, repeats])
        low *= 2
    return np.hstack(parts)


def _gauss(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights for a sum over range(size), by the recurrence of Gram's polynomials."""
    if size <= _POINTS:
        return np.arange(size), np.ones(size)
    k = np.arange(1.0, _POINTS)
    beside = k / 2 * np.sqrt((float(size) ** 2 - k**2) / (4 * k**2 - 1))
    points, vectors = linalg.eigh_tridiagonal(np.zeros(_POINTS), beside)
    return points + (size - 1) / 2, size * vectors[0] ** 2
