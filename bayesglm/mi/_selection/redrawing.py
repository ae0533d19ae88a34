"""Draws of what the real data may have been, given partially synthetic copies of them.

A regression reads the real data through their estimates θ̂, and given the copies those are about
N(θ̄, B/m) (Kinney 2007, section 3.6.1). So each draw is a data set whose fit is such a θ̂.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayesglm._core.response.merging import MergedRows
from bayesglm._core.response.reading import Response
from bayesglm._methods.regression.preparation import RegressionSetup
from bayesglm.mi._pooling.fits import Stack


@dataclass(frozen=True)
class Redrawing:
    """`estimates` has a row for each copy: its coefficients, then its log dispersion.

    A Gaussian model needs no rows, so it has no `copies`.
    """

    setup: RegressionSetup
    estimates: np.ndarray
    copies: list[tuple[np.ndarray, Response]]

    @classmethod
    def of(cls, stack: Stack, setup: RegressionSetup) -> Self:
        estimates = np.array([np.r_[fit.coef, fit.log_dispersion] for fit in stack.fits])
        copies = [(x, stack.response(at)) for at, x in enumerate(stack.columns)]
        return cls(setup, estimates, [] if setup.family.quadratic else copies)

    def rows(self, rng: np.random.Generator) -> Any:
        m, centre = len(self.estimates), self.estimates.mean(axis=0)
        point = centre + rng.standard_normal(m) @ (self.estimates - centre) / math.sqrt(m * (m - 1))
        coef, setup, family = point[:-1], self.setup, self.setup.family
        if not self.copies:
            return self._gaussian_rows(coef, math.exp(point[-1]))
        number = rng.integers(m)
        x, response = self.copies[number]
        offset = x @ setup.origin + response.offset
        y = family.link.mean(x @ coef + offset)
        if family.dispersion_name:  # The copy's own relative residuals carry its dispersion.
            y = y * response.y / family.link.mean(x @ self.estimates[number, :-1] + offset)
        return setup.rows_of(x, replace(response, y=y))

    @cached_property
    def _root(self) -> np.ndarray:
        return np.linalg.cholesky(self.setup.products[:-1, :-1])

    def _gaussian_rows(self, coef: np.ndarray, variance: float) -> MergedRows:
        """One row for each column, with the cross-products that all the rows would have."""
        rows, zeros = self.setup.rows, np.zeros(len(coef))
        assert isinstance(rows, MergedRows)
        return replace(
            rows,
            columns=self._root,
            y=coef @ self._root,
            log_y=zeros,
            spread=zeros,
            weight=zeros + 1,
            offset=zeros,
            within=-variance * rows.observations / 2,
        )
