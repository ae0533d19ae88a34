"""A likelihood that is another's, at a linear function of the coefficients."""

from dataclasses import dataclass

import numpy as np

from bayesglm._core.response.merging import ResponseRows
from bayesglm._methods.regression.warped_likelihood import WarpedLikelihood


@dataclass(frozen=True, kw_only=True)
class Warp:
    """The other likelihood has the `used` columns, with the coefficients `shift` + `matrix`·β."""

    used: np.ndarray
    matrix: np.ndarray
    shift: np.ndarray
    dispersion_slope: float
    dispersion_shift: float


@dataclass(frozen=True)
class WarpedRows:
    """`inner` has only the used columns."""

    inner: ResponseRows
    warp: Warp

    @property
    def y(self) -> np.ndarray:
        return self.inner.y

    @property
    def free_dispersion(self) -> bool:
        return self.inner.free_dispersion

    def likelihood(self) -> WarpedLikelihood:
        return WarpedLikelihood(self.inner.likelihood(), self.warp)

    def seconds_per_pass(self, width: float) -> float:
        """Every model reads every column."""
        count = len(self.warp.used)
        return self.inner.seconds_per_pass(count) + 1e-9 * count * width
