"""The quadratic that stands in for a log-likelihood, and the priors that go with it."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bayesglm import priors
from bayesglm._core.kernels.criteria import ScalePrior
from bayesglm._core.kernels.likelihood import Likelihood
from bayesglm._core.kernels.newton import Newton
from bayesglm._core.space.layout import Layout

G_PRIORS = (priors.unit_information, priors.zellner_siow, priors.hyper_g, priors.inverse_gamma_g)
# Fitting more columns than this, only to start from, costs more than adapting in the warm-up.
_MOST_FITTED = 500


@dataclass(frozen=True)
class GPrior:
    """g is "fixed" at `rate`, "inverse_gamma" (shape, rate), or "hyper" with a = shape."""

    kind: str
    shape: float
    rate: float

    @property
    def random(self) -> bool:
        return self.kind != "fixed"

    def kernel(self) -> ScalePrior:
        return ScalePrior(self.kind, self.shape, self.rate)

    def log_mode(self, squares: float, columns: float) -> float:
        """About where a random log g peaks, given β'Pβ and the number of columns behind it."""
        shape = self.shape / 2 - 1 if self.kind == "hyper" else self.shape
        return math.log((squares + 2 * self.rate + 1e-300) / (columns + 2 * shape))

    def typical_log(self, observations: float) -> float:
        return math.log(observations if self.kind == "hyper" else self.rate / (self.shape or 1))


def g_prior_of(prior: object, n: float) -> GPrior:
    if isinstance(prior, priors.unit_information):
        return GPrior("fixed", 0, prior.k * n)
    if isinstance(prior, priors.zellner_siow):
        return GPrior("inverse_gamma", 0.5, n / 2)
    if isinstance(prior, priors.inverse_gamma_g):
        return GPrior("inverse_gamma", prior.a / 2, prior.b * n / 2)
    if isinstance(prior, priors.separate_scales):
        return GPrior("inverse_gamma", 0.5, prior.interaction_scale**2 * n / 2)
    if isinstance(prior, priors.hyper_g):
        return GPrior("hyper", prior.a, 0)
    return GPrior("fixed", 0, 1)


def with_unscaled(precision: np.ndarray, unscaled: tuple[float, ...]) -> np.ndarray:
    """Writes these on the diagonal, after the intercept."""
    after = np.arange(1, len(unscaled) + 1)
    precision[after, after] = unscaled
    return precision


class LikelihoodRows(Protocol):
    """Data in the kernels' coordinates. `y` has an entry for each row that a pass reads."""

    @property
    def y(self) -> np.ndarray: ...

    @property
    def free_dispersion(self) -> bool: ...

    def likelihood(self) -> Likelihood: ...

    def seconds_per_pass(self, width: float) -> float: ...


@dataclass(frozen=True)
class RegressionData:
    """What a family prepares for any prior.

    `products` is X'W₀X for the kernels' columns, with an empty last row and column. The first
    `flat` columns are outside the g-prior: any intercept, then one for each `unscaled_precision`.
    `log_dispersion` is the null fit's, and with `has_scale` it divides the information. A
    `quadratic` log-likelihood is its own surrogate.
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
        """Expand about the largest model's mode under N(0, φ·precision⁻¹), or the smallest's.

        Returns the surrogate, the mode and its log dispersion.
        """
        layout, likelihood = self.layout, self.rows.likelihood()
        mode, log_dispersion = np.zeros(layout.columns), self.log_dispersion
        tractable = layout.columns <= min(_MOST_FITTED, self.observations / 2)
        count = layout.columns if tractable else int(layout.start[0])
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
        newton = Newton(likelihood, count, 1e-3, ridged)
        mode, log_dispersion = newton.mode(count, layout.columns, log_dispersion)
        return likelihood.expand(mode[None], log_dispersion), mode, log_dispersion
