"""Quantiles of a mixture of multivariate t distributions."""

from dataclasses import dataclass

import numpy as np
from scipy import special


@dataclass(frozen=True)
class StudentMixture:
    """Each component has a weight, a centre, a scale matrix, degrees of freedom (perhaps
    infinite), and the squared scale of a new observation's noise."""

    weights: np.ndarray
    centres: np.ndarray
    scales: np.ndarray
    df: np.ndarray
    noise: np.ndarray

    def quantiles(
        self, contrasts: np.ndarray, levels: np.ndarray, noise: np.ndarray | None = None
    ) -> np.ndarray:
        """For each row of contrasts, with `noise` times the components' own added."""
        result = np.empty((len(contrasts), len(levels)))
        step = max(1, 2**20 // max(self.centres.size, 1))
        for first in range(0, len(contrasts), step):
            part = slice(first, first + step)
            squares = ((contrasts[part] @ self.scales) * contrasts[part]).sum(axis=2).T
            if noise is not None:
                squares += noise[part, None] * self.noise
            centre, scale = contrasts[part] @ self.centres.T, np.sqrt(np.maximum(squares, 0))
            for column, level in enumerate(levels):
                result[part, column] = self._solve(centre, scale, level)
        return result

    def _solve(self, centre: np.ndarray, scale: np.ndarray, level: float) -> np.ndarray:
        """Bisection between the components' own quantiles. A scale of zero is a point mass."""
        normal = np.isinf(self.df).all()
        own = centre + scale * (special.ndtri(level) if normal else special.stdtrit(self.df, level))
        low, high = own.min(axis=1), own.max(axis=1)
        scale = np.maximum(scale, 1e-150)

        def reaches(x: np.ndarray) -> np.ndarray:
            z = np.where(scale > 1e-150, x[:, None] - centre, (x[:, None] >= centre) - 0.5) / scale
            return (
                special.ndtr(z) if normal else special.stdtr(self.df, z)
            ) @ self.weights >= level

        zero = np.zeros(len(low))
        on_spike = reaches(zero) & ~reaches(zero - 1e-300)
        for _ in range(40 if len(self.weights) > 1 else 0):
            middle = (low + high) / 2
            above = reaches(middle)
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return np.where(on_spike, 0, (low + high) / 2)
