"""A cubic that spares most passes over many rows, and the point to expand it about."""

from dataclasses import dataclass

import numpy as np

from bayesglm._core.kernels.chain import run_chain
from bayesglm._core.kernels.criteria import Criterion
from bayesglm._core.posterior.surrogate import LikelihoodRows
from bayesglm._core.sampling.walks import WalkSampler

_PILOT_DRAWS = 60


@dataclass(frozen=True)
class Expansion:
    """With δ = β − `centre`, the log-likelihood is that of the rows set `apart`, plus

        constant + slope'δ − δ'·second·δ/2 − third(δ, δ, δ)/6,

    to within exp(leverage·|δ|)·|δ|²·δ'·fourth·δ/24, where |δ|² is δ'·metric·δ. At a draw of
    the posterior, that is about `typical_error`.
    """

    apart: LikelihoodRows
    centre: np.ndarray
    constant: float
    slope: np.ndarray
    second: np.ndarray
    third: np.ndarray
    metric: np.ndarray
    fourth: np.ndarray
    leverage: float
    typical_error: float

    def seconds(self, width: float) -> float:
        return self.apart.seconds_per_pass(width) + 3e-10 * width**2 * (len(self.centre) + 10)


@dataclass(frozen=True)
class SurrogateWalk(WalkSampler):
    """A walk by BIC on a surrogate alone, which is given as `products`."""

    penalty: float

    def criterion(self) -> Criterion:
        return Criterion(0, -self.penalty / 2, False)

    def centre(self) -> np.ndarray:
        """About the posterior mean, less the columns that are seldom in the model."""
        stream = np.random.PCG64(0)
        models = run_chain(self.replicas(self.start(0, stream, [1.0])), _PILOT_DRAWS, stream)[0]
        models = models[_PILOT_DRAWS // 3 :]
        coefs = np.zeros((len(models), self.layout.columns))
        for coef, used in zip(coefs, map(self.layout.columns_of, models), strict=True):
            block = self.products[np.ix_(used, used)]
            ridge = 1e-9 * np.diag(block.diagonal())
            coef[used] = np.linalg.solve(block + ridge, self.products[used, -1])
        return coefs.mean(axis=0) * ((coefs != 0).mean(axis=0) > 0.2)
