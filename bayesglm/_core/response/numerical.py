"""A likelihood from a log density written in Python, for a family that has no kernel."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from bayesglm._core.kernels.callback import CallbackLikelihood
from bayesglm._core.response.merging import FURTHER, ResponseRows

_STEP = 1e-4


def row_differences(
    after: Callable[[np.ndarray], np.ndarray], count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's slopes, and minus its second derivatives, from its value `after` a step."""
    steps = _STEP * np.eye(count)
    up, down = (np.array([after(sign * step) for step in steps]) for sign in (1, -1))
    twice = 2 * after(np.zeros(count))
    alone, bends = twice - up - down, np.zeros((count, *up.shape))
    bends[range(count), range(count)] = alone
    for (i, a), (j, b) in itertools.combinations(enumerate(steps), 2):
        bends[i, j] = bends[j, i] = (twice - after(a + b) - after(-a - b) - alone[i] - alone[j]) / 2
    return (up - down) / (2 * _STEP), bends / _STEP**2


@dataclass(frozen=True, kw_only=True)
class NumericalRows(ResponseRows):
    """`log_densities` gives each row's, from the linear predictors and the further parameters.

    Derivatives are central differences, so those should all vary on a scale of about one.
    """

    log_densities: Callable[[np.ndarray, np.ndarray], np.ndarray]
    predictor: np.ndarray
    origin: np.ndarray

    def placed(self, columns: np.ndarray, predictor: np.ndarray, origin: np.ndarray) -> Self:
        return replace(self, columns=columns, predictor=predictor, origin=origin)

    def keeping(self, used: np.ndarray) -> Self:
        return self.placed(self.columns[used], self.predictor[used], self.origin[used])

    def likelihood(self) -> CallbackLikelihood:
        return CallbackLikelihood(self)

    def seconds_per_pass(self, width: float) -> float:
        return 5e-5 + 1e-7 * len(self.y)

    def _rows(self, coef: np.ndarray, step: np.ndarray | float = 0) -> np.ndarray:
        """The log densities, after a `step` in each predictor and then each further parameter."""
        whole, count = coef + self.origin, self.predictor.max() + 1
        further = whole[self.predictor == FURTHER]
        step = np.broadcast_to(step, count + len(further))
        eta = (whole * (self.predictor == np.arange(count)[:, None])) @ self.columns + self.offset
        with np.errstate(all="ignore"):
            return self.log_densities(eta + step[:count, None], further + step[count:])

    def value(self, coef: np.ndarray) -> float:
        return float(self._rows(coef).sum())

    def _differences(self, coef: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count = self.predictor.max() + 1 + np.sum(self.predictor == FURTHER)
        return row_differences(partial(self._rows, coef), count)

    def by_row(self, coef: np.ndarray, log_dispersion: float) -> tuple[np.ndarray, np.ndarray]:
        (slopes, bends), own = self._differences(coef), np.arange(self.predictor.max() + 1)
        return slopes[own].ravel(), bends[own, own].ravel()

    def derivatives(self, coef: np.ndarray, used: np.ndarray) -> np.ndarray:
        """In the `used` coefficients: minus the Hessian, and below it the gradient."""
        (slopes, bends), further = self._differences(coef), self.predictor == FURTHER
        on = np.where(further, self.predictor.max() + np.cumsum(further), self.predictor)[used]
        x = (self.columns + further[:, None])[used]
        hessian = [(x * bends[own, on]) @ column for own, column in zip(on, x, strict=True)]
        return np.array([*hessian, (x * slopes[on]).sum(axis=1)])
