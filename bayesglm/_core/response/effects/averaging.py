"""The response or its slope, averaged over rows for each draw, a few rows and draws at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesglm._core.response.effects.linear import CoefficientDraws, LinearRows
from bayesglm._core.response.effects.observations import Observations
from bayesglm._core.response.families.family import Family

_STEP = 1e-5
_BLOCK, _BLOCK_DRAWS = 2**16, 512
_BATCH_VALUES, _BATCH_SHIFTS = 2 * 10**7, 64


@dataclass(frozen=True, kw_only=True)
class Scenarios:
    """Several things to average over the same rows, which share the predictors' `rest`.

    Each of the `shifts` gives what is added to the rest. For `slopes`, it gives its derivative.
    If the averages are to be `compared`, their differences must be accurate too. `spread` gives
    roughly the posterior sd of the predictors, in all the rows as they stand.
    """

    rest: Callable[[Observations], LinearRows]
    shifts: Sequence[Callable[[Observations], LinearRows]]
    spread: Callable[[], np.ndarray]
    slopes: bool = False
    compared: bool = False


@dataclass(frozen=True)
class Outcomes:
    """What a family expects near `eta`. Each array is shaped (category, row, draw).

    A response without categories has one, its mean.
    """

    family: Family
    eta: np.ndarray
    parameters: np.ndarray
    slopes: bool

    def _expected(self, eta: np.ndarray) -> np.ndarray:
        if self.family.categories:
            return self.family.expected(eta, self.parameters)
        return self.family.mean_at(eta, self.parameters)[None]

    @cached_property
    def derivatives(self) -> list[np.ndarray]:
        """In each predictor."""
        # A straight line has one slope, and near 1e9 a short step would be lost.
        eta, step = (0 * self.eta, 1) if self.family.link.is_identity else (self.eta, _STEP)
        return [
            (self._expected(eta + own) - self._expected(eta - own)) * (0.5 / step)
            for own in step * np.eye(len(eta))[..., None, None]
        ]

    def __call__(self, shift: np.ndarray) -> np.ndarray:
        if not self.slopes:
            return self._expected(self.eta + shift)
        first, *others = (own * by for own, by in zip(self.derivatives, shift, strict=True))
        return sum(others, first)


def averages(
    family: Family,
    scenarios: Scenarios,
    rows: Observations,
    weights: np.ndarray,
    draws: CoefficientDraws,
) -> Iterator[np.ndarray]:
    """For each shift, the sums over the rows, shaped (category, set of weights, draw)."""
    rest, shifts = scenarios.rest(rows), (make(rows) for make in scenarios.shifts)
    if family.link.is_identity:
        count = draws.coefs.shape[1]
        eta = rest.summed(weights, count) @ draws.coefs
        outcomes = Outcomes(family, eta, draws.parameters, scenarios.slopes)
        yield from (outcomes(shift.summed(weights, count) @ draws.coefs) for shift in shifts)
        return
    for batch in _batches(shifts):
        parts = (draws[at : at + _BLOCK_DRAWS] for at in range(0, len(draws), _BLOCK_DRAWS))
        found = [_summed(family, scenarios.slopes, rest, batch, weights, own) for own in parts]
        yield from np.concatenate(found, axis=-1)


def _batches(shifts: Iterable[LinearRows]) -> Iterator[list[LinearRows]]:
    batch = []
    for shift in shifts:
        batch.append(shift)
        if len(batch) == _BATCH_SHIFTS or sum(own.size for own in batch) > _BATCH_VALUES:
            yield batch
            batch = []
    if batch:
        yield batch


def _summed(
    family: Family,
    slopes: bool,
    rest: LinearRows,
    shifts: list[LinearRows],
    weights: np.ndarray,
    draws: CoefficientDraws,
) -> np.ndarray:
    eta, *moves = (own.bound(draws.coefs) for own in (rest, *shifts))
    categories = max(len(family.categories), 1)
    totals = np.zeros((len(shifts), categories, len(weights), len(draws)))
    step = max(_BLOCK // len(draws) // categories, 8)
    for first in range(0, weights.shape[1], step):
        weight = weights[:, (rows := slice(first, first + step))]
        shape = len(draws.coefs), weight.shape[1], len(draws)
        outcomes = Outcomes(family, np.broadcast_to(eta(rows), shape), draws.parameters, slopes)
        for total, move in zip(totals, moves, strict=True):
            total += weight @ outcomes(move(rows))
    return totals
