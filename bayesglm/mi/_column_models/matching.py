"""Predictive mean matching: a row takes the real value of a row with a similar predicted mean."""

import functools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayesglm.mi._column_models.model import ColumnModel, ModelSpec, Sample
from bayesglm.mi._column_models.normal import Normal
from bayesglm.mi._column_models.predictive import Limits, Predictive
from bayesglm.mi._column_models.predictors import with_intercept
from bayesglm.mi._column_models.stepwise import SPARE_ROWS, Residuals

_FEWEST_DONORS, _MOST_DONORS = 4, 10
# A donor that breaks a rule is replaced, from twice as many after every few attempts.
_ATTEMPTS, _BEFORE_WIDENING = 40, 3
_ASIDE = 0.15
_DECIMALS = 10  # Means are rounded, so that rows that are alike tie whatever the order of the sums.


@dataclass(frozen=True)
class Matching(ColumnModel):
    """`donors` has the real values in the order of their `means`, which are the fitted ones.

    A row's own mean comes from drawn coefficients. Those alone would leave out the uncertainty
    where donors are few or tied, so donors are also weighted by a Bayesian bootstrap.
    """

    regression: Normal
    means: np.ndarray
    donors: np.ndarray
    shifted: bool

    @classmethod
    def fit(cls, spec: ModelSpec, sample: Sample, wider: Self | None) -> Self:
        if wider and len(sample.y) < sample.x.shape[1] + SPARE_ROWS:
            return wider
        regression = replace(Normal.fit(spec, sample, None), bounded=None)
        means = np.round(regression.design @ regression.posterior.mean, _DECIMALS)
        order = np.argsort(means, kind="stable")
        method = "local_residual" if spec.shifted else "pmm"
        report = replace(regression.report, methods=frozenset([method]))
        return cls(regression, means[order], sample.y[order], spec.shifted, report=report)

    def residuals(self) -> list[Residuals]:
        return self.regression.residuals()

    def draw(self, rng: np.random.Generator, proper: bool = True) -> Predictive:
        regression, means = self.regression, self.means
        count = donor_count(len(means))
        coef, weights = regression.posterior.mean, np.ones(len(means))
        if proper:
            coef = regression.parameters(regression.posterior, rng)[0]
            # With this shape, the weighted mean of `count` donors varies as their own mean does.
            weights = rng.standard_gamma(max(1 - 2 / count, 0.5), len(means)) + 1e-6
        scale, sd = regression.scale, regression.residual_sd
        normal = functools.cache(lambda: regression.draw(rng, proper))
        totals, reach = np.r_[0, np.cumsum(weights)], regression.slack

        def values(x: np.ndarray, limits: Limits) -> np.ndarray:
            design = with_intercept(x, regression.used)
            own, wanted = np.round([design @ regression.posterior.mean, design @ coef], _DECIMALS)
            y, rows = np.empty(len(x)), np.arange(len(x))
            for attempt in range(_ATTEMPTS):
                widening = attempt // _BEFORE_WIDENING
                spread = np.inf if widening or self.shifted else sd
                first, last = nearest(means, wanted[rows], count * 2**widening, spread)
                places = totals[first] + rng.random(len(rows)) * (totals[last] - totals[first])
                chosen = (np.searchsorted(totals, places, "right") - 1).clip(first, last - 1)
                y[rows] = self.donors[chosen]
                if self.shifted:
                    shift = (wanted[rows] - means[chosen]).clip(-reach, reach)
                    y[rows] = scale.backward(scale.forward(y[rows]) + shift)
                outside = (y[rows] < limits.lower[rows]) | (y[rows] > limits.upper[rows])
                if not len(rows := rows[outside | _is_only_match(means, chosen, own[rows])]):
                    return y
            y[rows] = normal().values(x[rows], limits.of(rows))
            return y

        return Predictive(values, lambda x, y, limits: normal().log_probability(x, y, limits))


def donor_count(rows: int) -> int:
    return min(max(round(rows**0.5 / 2), _FEWEST_DONORS), _MOST_DONORS, rows)


def nearest(
    means: np.ndarray, wanted: np.ndarray, count: int, sd: float
) -> tuple[np.ndarray, np.ndarray]:
    """Slices of the sorted `means`: the `count` nearest to each, and all that tie with those.

    Where those lie to one side by much of the residual `sd`, as in a tail, fewer are taken.
    """

    def window(size: int) -> np.ndarray:
        first = np.searchsorted((means[:-size] + means[size:]) / 2, wanted)
        return means[np.array([first, first + size - 1])]

    ends = window(count := min(count, len(means)))
    if (aside := np.abs(ends.mean(axis=0) - wanted) > _ASIDE * sd).any():
        ends = np.where(aside, window(min(count, _FEWEST_DONORS)), ends)
    first, last = np.searchsorted(means, ends[0]), np.searchsorted(means, ends[1], "right")
    # Where enough rows are exactly alike, no others are needed.
    alike = np.searchsorted(means, wanted), np.searchsorted(means, wanted, "right")
    enough = alike[1] - alike[0] >= count
    return np.where(enough, alike[0], first), np.where(enough, alike[1], last)


def _is_only_match(means: np.ndarray, chosen: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Whether the donor alone has the row's mean. In a synthesis it is then the row itself."""
    if not (same := means[chosen] == own).any():
        return same
    return same & (np.searchsorted(means, own, "right") - np.searchsorted(means, own) == 1)
