"""What a numeric column's own values show: its special codes, its heaps and its rounding.

Each function takes the sorted distinct values, as `support`, and how often each occurs.
"""

import math
import re

import numpy as np
from scipy import special

# As codebooks write "refused" or "not known": 9, 97, 999, 9998, 77, 888, 99.9 and their negatives.
_CONVENTIONAL = re.compile(r"9+[5-9]|[7-9]|7+|8+|6{2,}|9+\.9+")
_MOST_CODES = 10
_TOWERING = 4
_MOST_DECIMALS = 6


def find_unit(support: np.ndarray, single_precision: bool = False) -> float:
    """The step that the values were rounded to, such as 0.1, 1 or 500; or 0 if they were not."""
    for decimals in range(_MOST_DECIMALS + 1):
        scaled = support * 10**decimals
        largest = np.abs(scaled).max()
        slack = largest * (2e-7 if single_precision else 1e-12)
        if largest > 2**53 or (decimals and slack > 0.05):
            break
        if np.abs(scaled - np.rint(scaled)).max() <= (slack if slack < 0.05 else 0):
            common = int(np.gcd.reduce(np.rint(scaled).astype(np.int64))) or 1
            # A few values may share a divisor by chance.
            return (common if len(support) * math.log(common) > 9 else 1) / 10**decimals
    return 0


def find_codes(support: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Values that stand for no amount, such as −8 for a refusal or 999 for "not known"."""
    coded = np.zeros(len(support), bool)
    coded[: _negative_codes(support, counts)] = True
    for side in (1, -1):
        left = np.flatnonzero(~coded)[::side]
        coded[left[len(left) - _far_codes(side * support[left], counts[left]) :]] = True
    left = np.flatnonzero(~coded)
    for at in left[_towering(counts[left])]:
        # Among the amounts, 8 or 95 may well be a favourite answer.
        coded[at] = not 0 <= support[at] < 97 and _is_conventional(support[at])
    return support[coded]


def find_heaps(support: np.ndarray, counts: np.ndarray, most: int) -> np.ndarray:
    """Amounts that are far more common than those beside them: zero, a top code, 40 hours."""
    heaped = _towering(counts)
    for at in {0, len(counts) - 1, *np.flatnonzero(support == 0)}:
        near = np.r_[counts[max(at - 2, 0) : at], counts[at + 1 : at + 3]].max(initial=0)
        # Zero need not tower when it is the least value, since it has no logarithm.
        least = 0 if at == 0 and support[at] == 0 else _TOWERING * near
        heaped[at] |= counts[at] >= max(2 if at or not least else 3, counts.sum() / 100, least)
    largest = np.argsort(-counts[heaped], kind="stable")[:most]
    return np.sort(support[heaped][largest])


def _is_conventional(value: float) -> bool:
    return bool(_CONVENTIONAL.fullmatch(f"{abs(value):.7g}"))


def _negative_codes(support: np.ndarray, counts: np.ndarray) -> int:
    """How many of the lowest values are codes: all that are negative, or none."""
    count = int(np.searchsorted(support, 0))
    if not 0 < count <= min(_MOST_CODES, len(support) - 2):
        return 0
    negative, rows, amounts = support[:count], counts[:count], support[count:]
    pairs = zip(negative, rows, strict=True)
    usual = all(v in range(-9, 0) or _is_conventional(v) or n >= 5 for v, n in pairs)
    if not usual or (negative != np.rint(negative)).any():
        return 0
    # A scale that passes below zero has no hole there, and no sudden rise.
    step = max(find_unit(support), 1)
    inward = np.where(np.diff(support[: count + 1]) <= step, counts[1 : count + 1], 0)
    rising = (rows >= np.maximum(3, _TOWERING * inward)).any()
    apart = amounts[0] - negative[-1] >= 5 * step or (amounts != np.rint(amounts)).mean() > 0.5
    return count if rising or (apart and (rows.sum() > 1 or negative[-1] <= -7)) else 0


def _far_codes(support: np.ndarray, counts: np.ndarray) -> int:
    """How many of the highest values are codes, which lie past a gap that no tail explains."""
    found, ranks = 0, np.cumsum(counts)
    for count in range(1, min(_MOST_CODES, len(support) - 2) + 1):
        value, rows, last = support[-count], counts[-count], len(support) - count - 1
        conventional = _is_conventional(value)
        common = rows >= max(5, ranks[-1] / 100) and last >= _MOST_CODES
        if not (common or (conventional and (rows > 1 or abs(value) > 9))):
            break
        ninth = support[min(np.searchsorted(ranks, 0.9 * ranks[last]), last - 1)]
        gap, tail = value - support[last], support[last] - ninth
        # Codebooks put codes close to the scale, as with 9 after 1 to 7, or 99 after ages to 90.
        sudden = conventional and rows >= 3 and gap >= 2 * (support[last] - support[last - 1])
        if gap > max(tail, 0 if conventional else support[last] - support[0]) * 1.5 or (
            sudden and (rows >= 3 * counts[last] or counts[last] >= 5)
        ):
            found = count if value else found
    return found


def _towering(counts: np.ndarray) -> np.ndarray:
    """Whether each count is far above the usual one on both sides, and not by chance."""
    towering = np.zeros(len(counts), bool)
    for at in np.flatnonzero(counts >= max(5, counts.sum() / 500)):
        sides = counts[max(at - 3, 0) : at], counts[at + 1 : at + 4]
        if usual := max((np.median(side) for side in sides if len(side)), default=0):
            chance = special.pdtrc(counts[at] - 1, usual + math.sqrt(usual) / 2)
            towering[at] = counts[at] >= 2.5 * usual and chance < 0.01 / len(counts)
    return towering
