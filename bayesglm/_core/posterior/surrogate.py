"""The quadratic that stands in for a log-likelihood, and the priors that go with it."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bayesglm import priors
from bayesglm._core.kernels.likelihood import Likelihood
from bayesglm._core.kernels.newton import BorderedNewton
from bayesglm._core.space.layout import Layout

G_PRIORS = (priors.unit_information, priors.zellner_siow, priors.hyper_g, priors.inverse_gamma_g)
# Fitting more columns than this, only to start from, costs more than adapting in the warm-up.
_MOST_FITTED = 500


def with_unscaled(precision: np.ndarray, unscaled: tuple[float, ...]) -> np.ndarray:
    """Writes these on the diagonal, after the intercept."""
    after = np.arange(1, len(unscaled) + 1)
    precision[after, after] = unscaled
    return precision


class LikelihoodRows(Protocol):
    """Data in the kernels' coordinates."""

    @property
    def y(self) -> np.ndarray:
        """An entry for each row that a pass over the data reads."""

    @property
    def free_dispersion(self) -> bool:
        """Whether the likelihood has a dispersion to estimate."""

    def likelihood(self) -> Likelihood:
        """A new kernel, for one thread."""

    def seconds_per_pass(self, width: float) -> float:
        """A rough cost of one evaluation, in a model with this many columns."""


@dataclass(frozen=True, kw_only=True)
class RegressionData:
    """What a method prepares for BIC or for reversible jump, whatever the prior.

    `products` is X'W₀X for the kernels' columns, with an empty last row and column. The first
    `flat` columns are outside the g-prior: any intercept, then one for each `unscaled_precision`.
    `log_dispersion` is the null fit's, and with `has_scale` it divides the information. A
    `quadratic` log-likelihood is its own surrogate. No fit starts below `least_start_dispersion`.
    """

    layout: Layout
    products: np.ndarray
    rows: LikelihoodRows
    flat: int
    observations: float
    log_dispersion: float = 0
    has_scale: bool = False
    quadratic: bool = False
    least_start_dispersion: float = -math.inf
    unscaled_precision: tuple[float, ...] = ()

    def surrogate(self, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Expand about the largest model's mode under N(m, φ·precision⁻¹), or the smallest's.

        Returns the surrogate, the mode and its log dispersion.
        """
        layout, likelihood = self.layout, self.rows.likelihood()
        mode, log_dispersion = np.zeros(layout.columns), self.log_dispersion
        most = min(_MOST_FITTED, self.observations / 2)
        # Among graphs, the model with every edge and no larger term comes in between.
        tractable, paired = layout.columns <= most, int(layout.start[layout.choices])
        count = layout.columns if tractable else paired if paired <= most else int(layout.start[0])
        if self.quadratic:
            # It is exact about any point, so only σ needs a start.
            surrogate = likelihood.expand(mode[None], log_dispersion)
            score = surrogate[:count, -1]
            explained = score @ np.linalg.lstsq(surrogate[:count, :count], score)[0]
            left = 1 - explained / self.observations / math.exp(log_dispersion)
            return surrogate, mode, log_dispersion + math.log(max(left, 1e-9) if tractable else 1)
        ridged = precision + np.diag(1e-9 * self.products.diagonal())
        ridged[: self.flat, : self.flat] = 0
        ridged = with_unscaled(ridged, self.unscaled_precision)
        newton = BorderedNewton(likelihood, count, 1e-3, ridged)
        mode, log_dispersion = newton.mode(count, layout.columns, log_dispersion)
        return likelihood.expand(mode[None], log_dispersion), mode, log_dispersion
