"""Draws of a regression's linear predictors, and the intervals that need none."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesglm._core.posterior.coefficients import CoefficientPosterior
from bayesglm._core.response.prediction import Predictions, PredictorDraws
from bayesglm._core.sampling.chains import evenly

_MOST_EXACT = 32
_MOST_MEANS = 5 * 10**7


@dataclass(frozen=True, kw_only=True)
class RegressionPredictions(Predictions):
    posterior: CoefficientPosterior[Any]

    def _drawn(
        self, coefs: np.ndarray, dispersion: Any = None, weights: Any = None
    ) -> PredictorDraws:
        """No family's mean depends on its dispersion, so the points for a mean need none."""
        dispersion = np.full(len(coefs), np.nan) if dispersion is None else dispersion
        return PredictorDraws(
            rows=self.rows,
            coefs=self.setup.by_predictor(coefs),
            parameters=self.setup.parameters(coefs, dispersion),
            weights=weights,
        )

    def draws(self, most: int) -> PredictorDraws:
        samples = self.posterior.samples
        chosen = np.unravel_index(evenly(samples.g.size, most), samples.g.shape)
        return self._drawn(samples.coefs[chosen], samples.dispersion[chosen])

    def points(self) -> PredictorDraws:
        coefs, weights = self.posterior.points
        return self._drawn(coefs, weights=weights).over_completions()

    def centre(self) -> PredictorDraws:
        return self._drawn(self.posterior.moments.mean[None])

    @property
    def is_costly(self) -> bool:
        values = len(self.rows.offset) * max(len(self.setup.family.categories), 1)
        return len(self.posterior.points[1]) * values > _MOST_MEANS

    def limits(self, levels: np.ndarray, *, linear: bool, new: bool) -> np.ndarray:
        """Where the mean rises with one predictor, its limits follow from that predictor's.

        Those are exact if a few t's make up the posterior, as are a Gaussian observation's.
        """
        family, rows = self.setup.family, self.rows
        if family.categories or self.setup.predictor.any() or (new and not family.quadratic):
            return super().limits(levels, linear=linear, new=new)
        if rows.completions is not None:
            return super().limits(levels, linear=linear, new=new)
        if mixture := self.posterior.exact_mixture(_MOST_EXACT):
            eta = mixture.quantiles(rows.columns, levels, 1 / rows.weight if new else None)
            eta += (rows.columns @ self.setup.origin + rows.offset)[:, None]
        else:
            eta = super().limits(levels, linear=True, new=new)
        return eta if linear else family.link.mean(eta)
