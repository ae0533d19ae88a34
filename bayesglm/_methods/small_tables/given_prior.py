"""Multinomials whose logits have a given normal prior (Leonard and Hsu 1994, method B)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import linalg, special

from bayesglm._errors import DataError, Notes, PriorWarning, listing
from bayesglm._methods.small_tables.logit_normal import LogitNormal, find_modes
from bayesglm._methods.small_tables.twoway import position

# Rounding a singular covariance leaves eigenvalues below zero, by up to this share of the largest.
_ROUNDING = 0.01
# The posterior variance of a logit, past which 95% intervals cover about 90% of the time.
_SKEWED = 1.5
_LARGEST_LOGIT, _LARGEST_VARIANCE = 100, 1e6


@dataclass(frozen=True)
class GivenLogitNormal(LogitNormal):
    @classmethod
    def under(cls, counts: np.ndarray, mean: np.ndarray, cov: np.ndarray) -> Self:
        """`mean` and `cov` are by category."""
        basis = linalg.helmert(len(mean)).T
        values, axes = np.linalg.eigh(basis.T @ cov @ basis)
        if values[0] < -_ROUNDING * values[-1] - 1e-12 * np.abs(cov).max():
            raise DataError(
                "`cov` is not a covariance matrix: it gives a contrast of the logits a negative "
                "variance."
            )
        mean, cov = mean @ basis, axes * values.clip(0) @ axes.T
        scores = find_modes(counts, basis, mean, cov, np.log(counts + 0.5) @ basis)
        logits = mean + scores @ cov
        moved = (find_modes(counts, basis, mean, cov, logits) - scores) @ cov
        return cls(basis, counts, mean, cov, scores, converged=bool(np.abs(moved).max() < 1e-3))

    def sparsity_warning(self) -> str:
        """An empty cell's logit has a long lower tail, if the prior leaves it room."""
        variance = (self.basis @ (self.cov - self.cov @ self.weights @ self.cov) * self.basis).sum(
            2
        )
        return (
            "Some cells are empty and the prior is wide, so their posterior is far from normal. "
            "Its mode overstates their probabilities, and their intervals stop short of zero."
        ) * bool((variance[self.counts == 0] > _SKEWED).any())

    def interval(self, alpha: float) -> np.ndarray:
        """Nothing is estimated, so the variance is that of equation 3.13."""
        weights = np.pad(self.weights, ((0, 1), (0, 0), (0, 0)))
        reach = special.ndtri([alpha / 2, 1 - alpha / 2])
        return self.limits(self.cov - self.cov @ weights @ self.cov, reach)


def read_prior(
    mean: Any, cov: Any, categories: pd.Index, notes: Notes
) -> tuple[np.ndarray, np.ndarray]:
    """The logits' mean and covariance, in the order of the categories."""
    size = len(categories)
    mean, cov = _in_order(mean, categories, "mean"), _in_order(cov, categories, "cov")
    if mean.shape not in ((), (size,)) or not (np.abs(mean) <= _LARGEST_LOGIT).all():
        raise DataError(
            f"`mean` must be one logit, or one for each of the {size} categories, and between "
            f"-{_LARGEST_LOGIT} and {_LARGEST_LOGIT}. The logs of positive probabilities will do."
        )
    if cov.shape not in ((), (size,), (size, size)) or not (np.abs(cov) <= _LARGEST_VARIANCE).all():
        raise DataError(
            f"`cov` must be one variance, one for each of the {size} categories, or a matrix with "
            f"a row and a column for each, of numbers up to {_LARGEST_VARIANCE:g}."
        )
    cov = cov if cov.ndim == 2 else np.eye(size) * cov
    if np.abs(cov - cov.T).max() > 1e-8 * np.abs(cov).max() or cov.diagonal().min() < 0:
        raise DataError("`cov` must be symmetric, with no negative variance.")
    if mean.ndim and mean.min() > 0 and np.ptp(mean) > 0 and abs(mean.sum() - 1) < 0.01:
        notes.warn(
            PriorWarning,
            "`mean` looks like probabilities, but is taken as logits. For probabilities, pass "
            "their logarithms.",
        )
    return np.zeros(size) + mean, cov


def _in_order(given: Any, categories: pd.Index, argument: str) -> np.ndarray:
    """Labelled values are matched to the categories, and others are taken as they come."""
    given = pd.Series(given) if isinstance(given, Mapping) else given
    try:
        values = np.array(given, float)
    except (TypeError, ValueError):
        raise DataError(f"`{argument}` must be numbers, by category.") from None
    labelled = isinstance(given, pd.Series | pd.DataFrame)
    for axis, labels in enumerate(given.axes if labelled else []):
        places = [position(categories, own) for own in labels]
        if sorted(places) != list(range(len(categories))):
            raise DataError(f"`{argument}` must name each of {listing(categories, 12)} once.")
        values = values.take(np.argsort(places), axis)
    return values
