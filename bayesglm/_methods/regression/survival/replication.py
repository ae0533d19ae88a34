"""The posterior predictive check of censored times."""

from typing import Any

import numpy as np
from scipy import special

from bayesglm import _limits
from bayesglm._core.response.families.survival import SurvivalResponse, product_limit
from bayesglm._core.results.predictive_check import (
    DISCREPANCIES,
    REPLICATES,
    PredictiveCheck,
    finish_check,
    users_discrepancy,
)
from bayesglm._core.sampling.options import CHECK
from bayesglm._errors import DataError, check_choice
from bayesglm._methods.regression.survival.prediction import SurvivalPredictions
from bayesglm._methods.regression.survival.steps import HazardSteps

# Periods end at about these shares of the events. A wrong distribution shows most at the ends.
_SHARES, _GROUPS = np.array([[0.1], [0.35], [0.65], [0.9]]), 3
_FEWEST_REPLICATES, _WORK = 400, 4 * 10**6
_OF_COUNTS = {
    "chisq": lambda seen, expected: (seen - expected) ** 2 / expected,
    "deviance": lambda seen, expected: 2 * special.kl_div(seen, expected),
    "freeman_tukey": lambda seen, expected: (np.sqrt(seen) - np.sqrt(expected)) ** 2,
}


class _Censoring:
    """When follow-up would have ended. For a row with an event, that is some later time."""

    def __init__(self, response: SurvivalResponse, rows: np.ndarray) -> None:
        times, left = product_limit(response, 1 - response.event)
        self._own, self._times = response.subset(rows), np.r_[times, response.y[rows].max()]
        # With late entry the curve may fall to zero and go on, so its steps are kept finite.
        self._hazard = -np.cumsum(
            np.log(np.maximum(left, 1e-300) / np.r_[1, left[:-1]].clip(1e-300))
        )
        self._passed = np.r_[0, self._hazard][times.searchsorted(self._own.y)]

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        later = self._hazard.searchsorted(self._passed + rng.exponential(size=len(self._passed)))
        return np.where(self._own.event, self._times[later], self._own.y)


def check_times(at: SurvivalPredictions, discrepancy: Any) -> PredictiveCheck:
    """A named discrepancy compares events with cumulative hazards, by period and third of η."""
    if not callable(discrepancy):
        check_choice("discrepancy", discrepancy, DISCREPANCIES)
    if at.response.count.sum() > (most := _limits.REPLICATED_ROWS):
        raise DataError(f"ppc() simulates every row, and the limit is {most:,}.")
    rows = np.repeat(np.arange(len(at.response.y)), at.response.count.astype(int))
    own, censoring = at.response.subset(rows), _Censoring(at.response, rows)
    centre, cuts = at.linear()[0, rows], _period_cuts(at.response)[:, own.stratum]
    group = np.quantile(centre, np.arange(1, _GROUPS) / _GROUPS).searchsorted(centre)
    drawn = at.complete_draws(int(np.clip(_WORK // len(rows), _FEWEST_REPLICATES, REPLICATES)))
    users = users_discrepancy(discrepancy) if callable(discrepancy) else None
    rng, found = np.random.Generator(at.options.stream(CHECK)), []
    for draw, parameters in enumerate(drawn.parameters.T):
        eta = drawn.at(rows, slice(draw, draw + 1))[0, :, 0]
        times = np.vstack([own.start, own.y, censoring.draw(rng), cuts])
        hazards = at.cumulative(eta, parameters, own.stratum, times)
        start, stop, end = hazards[:3]
        failure = start + rng.exponential(size=len(rows))
        if users:
            time = at.time_at(eta, parameters, own.stratum, np.minimum(failure, end))
            expected = at.setup.family.expected(eta[None], parameters)[0]
            replica = np.where(failure < end, time, times[2])
            found.append([users(y, expected) for y in (own.y, replica)])
            continue
        both = (stop, own.event), (np.minimum(failure, end), failure < end)
        counts = (_counts(start, last, event, hazards[3:], group) for last, event in both)
        found.append([_OF_COUNTS[discrepancy](*cells).sum() for cells in counts])
    return finish_check(discrepancy, *np.transpose(found))


def _period_cuts(response: SurvivalResponse) -> np.ndarray:
    """By cut and stratum. They are among the steps' edges, where steps fit the data best."""
    steps = HazardSteps.of(response)
    sizes = np.diff(steps.first)
    return steps.edge[
        steps.first[:-1] + np.minimum(np.rint(_SHARES * sizes).clip(1), sizes - 1).astype(int)
    ]


def _counts(
    start: np.ndarray, stop: np.ndarray, event: np.ndarray, cuts: np.ndarray, group: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The events seen and expected, in each cell that expects any. Times are cumulative hazards."""
    spent = np.diff(np.vstack([start, cuts.clip(start, stop), stop]), axis=0)
    expected = np.concatenate([np.bincount(group, own, _GROUPS) for own in spent])
    seen = np.bincount((cuts < stop).sum(axis=0) * _GROUPS + group, event, len(expected))
    return seen[expected > 0], expected[expected > 0]
