"""The largest model, fitted to one completed set of data after another."""

import math
from typing import Any, NamedTuple

import numpy as np

from bayesglm._core.kernels.newton import Newton
from bayesglm._core.response.merging import FURTHER
from bayesglm._core.response.reading import Response
from bayesglm._methods.regression.preparation import RegressionSetup

_STEP = 0.01


class CompletedFit(NamedTuple):
    """In the kernels' estimable columns. `spread` is the variance of the log dispersion."""

    coef: np.ndarray
    cov: np.ndarray
    log_dispersion: float
    spread: float


class LargestModel:
    """A weak g-prior keeps each fit finite. Its g grows with the effects, so it shrinks none."""

    def __init__(self, setup: RegressionSetup, used: np.ndarray) -> None:
        self.setup, self.used = setup, used
        self.precision = setup.products[used][:, used].copy()
        self.precision[: setup.flat] = self.precision[:, : setup.flat] = 0
        self.g = 2 * setup.observations
        self.last = CompletedFit(np.zeros(len(used)), np.zeros(0), setup.start_log_dispersion, 0)

    def fit(self, columns: np.ndarray, response: Response) -> CompletedFit:
        """`columns` are all the kernels', with a row for each of the response's."""
        family = self.setup.family
        self.last = (self._least_squares if family.quadratic else self._newton)(columns, response)
        scale = math.exp(self.last.log_dispersion) if family.has_scale else 1
        squares = self.last.coef @ self.precision @ self.last.coef / scale
        self.g = 2 * max(self.setup.observations, squares)
        return self.last

    def settled(self, columns: np.ndarray, response: Response) -> CompletedFit:
        """With the g that suits it."""
        return [self.fit(columns, response) for _ in range(3)][-1]

    def _least_squares(self, columns: np.ndarray, response: Response) -> CompletedFit:
        root = np.sqrt(response.weight * response.frequency)
        y = root * (response.y - response.offset - columns @ self.setup.origin)
        x = (columns if len(self.used) == columns.shape[1] else columns[:, self.used]) * root[
            :, None
        ]
        inverse = np.linalg.inv(x.T @ x + self.precision / self.g)
        coef, df = inverse @ (y @ x), response.count.sum() - len(self.used)
        variance = max(np.sum((y - x @ coef) ** 2) / df, 1e-24 * (y @ y) / df)
        return CompletedFit(coef, variance * inverse, math.log(variance), 2 / df)

    def _newton(self, columns: np.ndarray, response: Response) -> CompletedFit:
        setup, count, last = self.setup, len(self.used), self.last
        rows = setup.family.with_prior(setup.rows_of(columns, response)).keeping(self.used)
        likelihood, precision = rows.likelihood(), self.precision / self.g
        start = max(last.log_dispersion, setup.family.least_start(rows))
        newton = Newton(likelihood, count, 1e-3, precision)
        coef, log_dispersion = newton.mode(count, count, start, last.coef)
        scale, spread = math.exp(log_dispersion) if setup.family.has_scale else 1, 0.0
        information = likelihood.information_at(coef, log_dispersion) + precision / scale
        if rows.free_dispersion:
            near = (likelihood.value_at(coef, log_dispersion + step * _STEP) for step in (-1, 0, 1))
            # Where the dispersion is at zero the likelihood is flat, and any small value will do.
            spread = 1 / max(float(np.dot([-1, 2, -1], [*near])) / _STEP**2, 1)
            log_dispersion = max(log_dispersion, setup.family.least_start(rows))
        return CompletedFit(coef, np.linalg.inv(information), log_dispersion, spread)

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, Any]:
        """All the kernels' coefficients and the family's parameters, about the last fit."""
        setup, (centre, cov, log_dispersion, spread) = self.setup, self.last
        stretch = 1.0
        if spread:
            df = 2 / spread
            stretch = df / rng.chisquare(df)
        coef, scaled = np.zeros(len(setup.origin)), stretch**0.5 if setup.family.has_scale else 1
        noise = scaled * np.linalg.cholesky(cov) @ rng.standard_normal(len(centre))
        further = setup.predictor == FURTHER
        for share in (1, 0.5, 0):  # Thresholds that cross are drawn in.
            coef[self.used] = centre + share * noise
            if setup.family.allows(coef[further] + setup.origin[further]):
                break
        return coef, setup.parameters(coef, stretch * math.exp(log_dispersion))
