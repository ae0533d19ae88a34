"""Averages over many rows: a linear expansion in them all, and its remainder from a sample.

This is the difference estimator of survey sampling. The expansion is in the coefficients, about
their posterior mean. A row is sampled in proportion to the remainder that it may have, so one of a
rare level or with an extreme value is sure to be taken. The sample grows until its parts agree.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from bayesglm._core.response.effects.averaging import Outcomes, Scenarios, averages
from bayesglm._core.response.effects.linear import CoefficientDraws, LinearRows
from bayesglm._core.response.effects.observations import Observations
from bayesglm._core.response.families.family import Family

_STEP = 1e-3
_FIRST_SAMPLE, _GROWTH, _PARTS = 48, 3, 4
# With fewer rows the remainder is larger, so the first sample would seldom do.
_MANY_ROWS = 50_000
# The share of the sample that goes by the rows' weights alone.
_BY_WEIGHT = 0.3
# Remainders are judged this many posterior sds out.
_REACH = 3
# Standard errors, in posterior sds: of a typical draw, and of the mean of the draws.
_DRAW_ERROR, _MEAN_ERROR = 0.01, 0.002


class Tangent(NamedTuple):
    """An outcome at the centre, and its derivatives by predictor or parameter, in each row."""

    value: np.ndarray
    in_rest: np.ndarray
    in_shift: np.ndarray
    in_parameters: np.ndarray

    def summed(
        self, weights: np.ndarray, rest: LinearRows, shift: LinearRows, count: int
    ) -> np.ndarray:
        """Shaped (category, set of weights, term): the value, and then all its derivatives."""
        weighted = (own[:, :, None, :, 0] * weights for own in (self.in_rest, self.in_shift))
        in_coefs = np.add(*map(LinearRows.summed, (rest, shift), weighted, (count, count)))
        value, *in_parameters = (weights @ own for own in (self.value, *self.in_parameters))
        return np.concatenate([value, *in_coefs, *in_parameters], axis=-1)


@dataclass(frozen=True)
class _Linearisation:
    """Outcomes at the centre, and a short step from it in each predictor and each parameter."""

    rest: LinearRows
    centre: CoefficientDraws
    here: Outcomes
    along_rest: list[Outcomes]
    along_parameters: list[Outcomes]

    @classmethod
    def of(
        cls, family: Family, scenarios: Scenarios, rows: Observations, centre: CoefficientDraws
    ) -> Self:
        rest = scenarios.rest(rows)
        eta = np.broadcast_to(rest.times(centre.coefs), (len(centre.coefs), len(rows), 1))
        here = Outcomes(family, eta, centre.parameters, scenarios.slopes)
        steps = [_STEP * np.eye(len(own))[..., None] for own in (eta, centre.parameters)]
        along_rest = [replace(here, eta=eta + own[..., None]) for own in steps[0]]
        along_parameters = [replace(here, parameters=here.parameters + own) for own in steps[1]]
        return cls(rest, centre, here, along_rest, along_parameters)

    def tangent(self, shift: LinearRows) -> Tangent:
        moved = shift.times(self.centre.coefs)
        value = self.here(moved)
        in_rest, in_parameters = (
            np.array([(own(moved) - value) / _STEP for own in near])
            for near in (self.along_rest, self.along_parameters)
        )
        in_shift = np.array(self.here.derivatives) if self.here.slopes else in_rest
        return Tangent(value, in_rest, in_shift, in_parameters)

    def summed(self, tangent: Tangent, shift: LinearRows, weights: np.ndarray) -> np.ndarray:
        return tangent.summed(weights, self.rest, shift, self.centre.coefs.shape[1])


def shortcut(
    family: Family,
    scenarios: Scenarios,
    rows: Observations,
    centre: CoefficientDraws,
    posterior: CoefficientDraws,
    draws: CoefficientDraws,
) -> list[np.ndarray] | None:
    """As `averages`, or None if it would take most of the rows.

    The `draws` are those of the `posterior`, and then any other points near them.
    """
    weight = rows.count / rows.count.sum()
    whole, priority, order = _survey(family, scenarios, rows, centre, posterior)
    # The points leave out a dispersion, on which no mean depends.
    parameters = np.nan_to_num(draws.parameters - centre.parameters)
    away = np.vstack([np.ones(len(draws)), *(draws.coefs - centre.coefs), parameters])
    size = _FIRST_SAMPLE if len(rows) > _MANY_ROWS else _GROWTH * _FIRST_SAMPLE
    while 2 * size < len(rows):
        taken, weights = _sample(priority, order, size)
        sample, weights = rows.take(taken), weights * weight[taken]
        near = _Linearisation.of(family, scenarios, sample, centre)
        found: list[np.ndarray] = []
        sampled = averages(family, scenarios, sample, weights, draws)
        last = np.zeros(1)
        for make, total, direct in zip(scenarios.shifts, whole, sampled, strict=True):
            shift = make(sample)
            parts = direct + (total - near.summed(near.tangent(shift), shift, weights)) @ away
            # The difference between two levels may be far better known than either.
            checked = [parts, parts - last] if scenarios.compared and found else [parts]
            if not all(_agree(own[..., : len(posterior)]) for own in checked):
                break
            found.append(parts.mean(axis=1, keepdims=True))
            last = parts
        else:
            return found
        size *= _GROWTH
    return None


def _survey(
    family: Family,
    scenarios: Scenarios,
    rows: Observations,
    centre: CoefficientDraws,
    draws: CoefficientDraws,
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Each shift's expansion in all the rows, each row's priority, and an order to sample in."""
    near = _Linearisation.of(family, scenarios, rows, centre)
    weight = rows.count / rows.count.sum()
    reach = _REACH * scenarios.spread()
    far = {sign: replace(near.here, eta=near.here.eta + sign * reach) for sign in (-1, 1)}
    whole, priority = [], np.zeros(len(rows))
    for make in scenarios.shifts:
        tangent = near.tangent(shift := make(rows))
        whole.append(near.summed(tangent, shift, weight[None]))
        moved, spread = shift.times(centre.coefs), _REACH * shift.sd(draws)
        linear = (tangent.in_rest * reach[:, None] + tangent.in_shift * spread[:, None]).sum(axis=0)
        misses = (
            own(moved + sign * spread) - tangent.value - sign * linear for sign, own in far.items()
        )
        remainder = weight * sum(np.abs(own).sum(axis=(0, 2)) for own in misses)
        remainder = np.fmin(remainder, 1e200)  # Under separation it may overflow.
        priority = np.maximum(priority, remainder / (remainder.sum() + 1e-300))
    priority = (1 - _BY_WEIGHT) * priority / (priority.sum() + 1e-300) + _BY_WEIGHT * weight
    return whole, priority, np.argsort(near.here.eta[0, :, 0])


def _sample(priority: np.ndarray, order: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows at even steps of the summed priority, and their weights in each of several parts.

    A row that fills a whole step is in every part.
    """
    sure = priority * size >= priority.sum()
    for _ in range(3):
        sure = priority * (size - min(sure.sum(), size // 2)) >= priority[~sure].sum()
    others = order[~sure[order]]
    if not len(others):
        return order, np.ones((_PARTS, len(order)))
    summed = np.cumsum(priority[others])
    step = summed[-1] / size
    drawn = others[np.searchsorted(summed, (np.arange(size) + 0.5) * step)]
    # Back and forth, so that a trend along the order does not set the parts apart.
    part = np.resize(np.r_[np.arange(_PARTS), np.arange(_PARTS)[::-1]], size)
    weights = (part == np.arange(_PARTS)[:, None]) * (_PARTS * step / priority[drawn])
    return np.r_[np.flatnonzero(sure), drawn], np.c_[np.ones((_PARTS, sure.sum())), weights]


def _agree(parts: np.ndarray) -> bool:
    """Whether the mean of the parts is close enough. They are shaped (category, part, draw)."""
    mean = parts.mean(axis=1, keepdims=True)
    errors = (parts - mean) / np.sqrt(_PARTS - 1)
    sd = mean.std(axis=(1, 2)) + 1e-10 * np.abs(mean).max(axis=(1, 2))
    typical, of_mean = np.sqrt((errors**2).mean(axis=(1, 2))), errors.mean(axis=2).std(axis=1)
    return not ((typical > _DRAW_ERROR * sd) | (of_mean > _MEAN_ERROR * sd)).any()
