"""A posterior's draws of averaged responses, and what is reported of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from bayesglm._core.response.effects.averaging import Scenarios, averages
from bayesglm._core.response.effects.design import EffectDesign
from bayesglm._core.response.effects.linear import SPARE, CoefficientDraws
from bayesglm._core.response.effects.observations import Observations
from bayesglm._core.response.effects.shortcut import shortcut
from bayesglm._core.response.prediction import PredictorDraws

# So few rows, or so few points, are always computed in full.
_FEW_ROWS, _FEW_POINTS = 500, 8
# Otherwise that takes a call with no more evaluations than this, or with many rows a quarter.
_WORK, _MANY_ROWS = 4 * 10**8, 20_000
# On a log or logit scale, a change has an sd above this only under separation.
_WILD = 30


def work_of(levels: int, slopes: int) -> float:
    """In evaluations of the link, for a row and a draw. Slopes share the link's derivative."""
    return levels + 2 * bool(slopes) + 0.3 * slopes


def coefficient_draws(
    design: EffectDesign, drawn: PredictorDraws, *random: np.ndarray
) -> CoefficientDraws:
    """From the kernels' coefficients to those of the design's columns."""
    fixed = np.insert(design.offset_coefs, SPARE, 0, axis=1)[..., None]
    fixed, transform = fixed.repeat(drawn.coefs.shape[2], axis=2), design.setup.basis.transform
    coefs = [np.vstack([fixed[at], transform @ own, *random]) for at, own in enumerate(drawn.coefs)]
    return CoefficientDraws(np.array(coefs), drawn.parameters)


class Averaged(NamedTuple):
    """By category, at the draws and at the points over which `predict` averages.

    `signature` has a weighted mean of each column of its shift, so that it shows which differ.
    """

    draws: np.ndarray
    points: np.ndarray
    signature: np.ndarray


class ResponseEstimate(NamedTuple):
    """By category, the posterior `mean` and the `draws`, which may come from `wild` predictors."""

    mean: np.ndarray
    draws: np.ndarray
    wild: bool = False


@dataclass(frozen=True, kw_only=True)
class Averager:
    """Means are over the `points`, which have these `weights`. All else is from the `draws`."""

    design: EffectDesign
    draws: CoefficientDraws
    points: CoefficientDraws
    weights: np.ndarray

    @classmethod
    def of(
        cls,
        design: EffectDesign,
        draws: PredictorDraws,
        points: PredictorDraws,
        random: Sequence[np.ndarray] = (),
    ) -> Self:
        """`random` has the groups' effects in the draws and in the points, by place and draw."""
        both = [
            coefficient_draws(design, own, *random[at : at + 1])
            for at, own in enumerate((draws, points))
        ]
        same = np.array_equal(both[0].coefs, both[1].coefs)
        equal = np.full(len(both[1]), 1 / len(both[1]))
        weights = equal if points.weights is None else points.weights
        return cls(design=design, draws=both[0], points=both[not same], weights=weights)

    @cached_property
    def _both(self) -> CoefficientDraws:
        pair = self.draws, self.points
        return CoefficientDraws(
            np.concatenate([own.coefs for own in pair], axis=2),
            np.hstack([own.parameters for own in pair]),
        )

    @cached_property
    def _centre(self) -> CoefficientDraws:
        """From the points, since under separation the mean of the draws may be anywhere."""
        parameters = self.draws.parameters.mean(axis=1, keepdims=True)
        return CoefficientDraws(self.points.coefs @ self.weights[:, None], parameters)

    def _affords(self, draws: CoefficientDraws, rows: Observations, work: float) -> bool:
        family = self.design.setup.family
        if (
            family.link.is_identity
            or len(rows) * family.mean_cost <= _FEW_ROWS
            or len(draws) <= _FEW_POINTS
        ):
            return True
        budget = _WORK if len(rows) <= _MANY_ROWS else _WORK / 4
        cost = family.mean_cost * max(len(family.categories), 1)
        return work * len(rows) * len(draws) * cost <= budget

    def __call__(self, scenarios: Scenarios, rows: Observations, work: float) -> list[Averaged]:
        """`work` is how many evaluations a row and a draw cost in the whole call."""
        family, count = self.design.setup.family, len(self.draws)

        def in_full(draws: CoefficientDraws) -> Iterator[np.ndarray]:
            return averages(family, scenarios, rows, rows.count[None] / rows.count.sum(), draws)

        # The points are often far fewer, and then the mean is exact although the draws are not.
        exact = self._affords(self.draws, rows, work)
        apart = not exact and self._affords(self.points, rows, work)
        together = self.draws if apart or self.points is self.draws else self._both
        with np.errstate(over="ignore", invalid="ignore"):
            found = None
            if not exact:
                found = shortcut(family, scenarios, rows, self._centre, self.draws, together)
            found = found or list(in_full(together))
            last = (own[..., -len(self.points) :] for own in found)
            points = list(in_full(self.points) if apart else last)
        mixing = 1 + np.random.default_rng(0).random(len(rows))
        mixing, places = mixing / mixing.sum(), self.draws.coefs.shape[1]
        return [
            Averaged(own[:, 0, :count], at_points[:, 0], make(rows).summed(mixing, places))
            for own, at_points, make in zip(found, points, scenarios.shifts, strict=True)
        ]

    def level(self, found: Averaged) -> ResponseEstimate:
        return ResponseEstimate(found.points @ self.weights, found.draws)

    def change(
        self, after: Averaged, before: Averaged | None, ratio: bool = False
    ) -> ResponseEstimate:
        """A difference or a ratio, or with nothing `before` a slope.

        A draw whose model lacks all the columns that differ has exactly no change.
        """
        curved = before is not None and not self.design.setup.family.link.is_identity
        before = before or Averaged(*(0 * own for own in after))
        differing = np.flatnonzero(gap := after.signature - before.signature)
        wild = (
            curved and (gap[differing] @ self.draws.coefs[:, differing]).std(axis=1).max() > _WILD
        )

        def compared(at: CoefficientDraws, new: np.ndarray, old: np.ndarray) -> np.ndarray:
            inside = at.coefs[:, differing].any(axis=(0, 1))
            return np.where(inside, new / old, 1) if ratio else np.where(inside, new - old, 0)

        with np.errstate(all="ignore"):
            draws = compared(self.draws, after.draws, before.draws)
            points = compared(self.points, after.points, before.points)
            mean = draws.mean(axis=1) if ratio else points @ self.weights
        return ResponseEstimate(mean, draws, wild)
