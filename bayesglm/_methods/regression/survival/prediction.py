"""Survival curves and cumulative hazards, draw by draw."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from bayesglm._core.response.families.accelerated import Accelerated
from bayesglm._core.response.families.survival import SurvivalResponse
from bayesglm._core.response.prediction import PredictorDraws
from bayesglm._core.results.comparing.observations import blocks_of
from bayesglm._methods.regression.prediction import RegressionPredictions

# From η, shaped (row, draw), and the rows' strata, to survival by row, time and draw.
Curves = Callable[[np.ndarray, np.ndarray], np.ndarray]
_MOST_POINTS, _FEWEST_POINTS, _POINT_WORK = 4_000, 500, 2 * 10**7


@dataclass(frozen=True, kw_only=True)
class SurvivalPredictions(RegressionPredictions):
    @property
    def response(self) -> SurvivalResponse:
        """That of the fit."""
        return cast(SurvivalResponse, self.setup.response)

    @cached_property
    def stratum(self) -> np.ndarray:
        return np.zeros(len(self.rows.offset), int)

    @abstractmethod
    def curves(
        self, drawn: PredictorDraws, times: np.ndarray, strata: np.ndarray, uncertain: bool
    ) -> Curves:
        """For rows in these `strata`. If `uncertain`, what `drawn` lacks is drawn too."""

    @abstractmethod
    def complete_draws(self, most: int) -> PredictorDraws:
        """As `draws`, with `parameters` that fix a distribution for every time."""

    @abstractmethod
    def cumulative(
        self, eta: np.ndarray, parameters: np.ndarray, stratum: np.ndarray, time: np.ndarray
    ) -> np.ndarray:
        """Each row's hazard so far under one of the `complete_draws`, up to a constant."""

    @abstractmethod
    def time_at(
        self, eta: np.ndarray, parameters: np.ndarray, stratum: np.ndarray, hazard: np.ndarray
    ) -> np.ndarray:
        """The inverse of `cumulative`."""

    @abstractmethod
    def expected_events(self) -> np.ndarray:
        """Of each fitted row while it was at risk, averaged over models."""

    @abstractmethod
    def deviances(self) -> tuple[float, float]:
        """At the averaged coefficients, and in the model with no terms."""

    def check_times(self, times: np.ndarray) -> None:
        """Warn if the fit says nothing of some."""
        return

    def some_points(self) -> PredictorDraws:
        """The `points` with their weights, or of many an evenly spaced sample."""
        points = self.points()
        assert points.weights is not None
        most = int(np.clip(_POINT_WORK // len(self.response.y), _FEWEST_POINTS, _MOST_POINTS))
        if len(points.weights) <= most:
            return points
        places = np.cumsum(points.weights)[:-1].searchsorted((np.arange(most) + 0.5) / most)
        taken, counts = np.unique(places, return_counts=True)
        coefs, parameters = points.coefs[..., taken], points.parameters[:, taken]
        return replace(points, coefs=coefs, parameters=parameters, weights=counts / most)

    def survival(
        self, drawn: PredictorDraws, times: np.ndarray, uncertain: bool
    ) -> Iterator[np.ndarray]:
        """A few rows at a time, shaped (row, time, draw)."""
        if len(self.stratum):
            curves = self.curves(drawn, times, np.unique(self.stratum), uncertain)
            for part in blocks_of(len(self.stratum), len(times) * drawn.coefs.shape[2]):
                yield curves(drawn.at(part)[0], self.stratum[part])
        yield np.zeros((0, len(times), drawn.coefs.shape[2]))

    def mean_survival(self, times: np.ndarray) -> np.ndarray:
        points: Any = self.some_points()
        found = np.vstack([own @ points.weights for own in self.survival(points, times, False)])
        return np.minimum(found, 1)


class AcceleratedPredictions(SurvivalPredictions):
    @property
    def family(self) -> Accelerated:
        return cast(Accelerated, self.setup.family)

    def curves(
        self, drawn: PredictorDraws, times: np.ndarray, strata: np.ndarray, uncertain: bool
    ) -> Curves:
        return lambda eta, stratum: np.exp(
            -self.cumulative(eta[:, None], drawn.parameters, stratum, times[:, None])
        )

    def complete_draws(self, most: int) -> PredictorDraws:
        return self.draws(most)

    def cumulative(
        self, eta: np.ndarray, parameters: np.ndarray, stratum: np.ndarray, time: np.ndarray
    ) -> np.ndarray:
        with np.errstate(divide="ignore"):
            z = (np.log(np.maximum(time, 0)) - eta) / parameters[0]
        return self.family.cumulative_hazard(z)

    def time_at(
        self, eta: np.ndarray, parameters: np.ndarray, stratum: np.ndarray, hazard: np.ndarray
    ) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return self.family.link.mean(eta + parameters[0] * self.family.standard_at(hazard))

    def expected_events(self) -> np.ndarray:
        points, time = self.some_points(), self.response.y[:, None]
        parts = (
            self.cumulative(eta, points.parameters, self.stratum, time[part])
            for part, eta in points.blocks()
        )
        return self._average(parts, points.weights)[0]

    def deviances(self) -> tuple[float, float]:
        centre, used = self.centre(), self.response.count > 0
        response, eta = self.response.subset(used), centre.at(used)[0, :, 0]
        return self.family.deviances(response, eta, centre.parameters[0, 0], self.setup.intercept)
