"""Each column given the others: a linear model of a number's score, or a logit of a label.

`features` has a row for each observation. Its first column is 1, and each scale's own follow.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesglm._methods.regression.blanks.scales import Labels, Scale

# The prior precision of a logit's slopes, which keeps them finite under separation.
_LOGIT_RIDGE = 1 / 3**2
_LONGEST_STEP = 2
_FIRST_STEPS = 8


class PredictorModel(NamedTuple):
    """`slopes` are on all the features. They give a score's mean, or each level's logit."""

    slopes: np.ndarray
    sd: float = 0


class CovariateModel:
    """With no `rng` it gives estimates, and with one it gives draws from their posterior."""

    def __init__(self, scales: Sequence[Scale], rng: np.random.Generator | None = None) -> None:
        self.scales, self.rng = scales, rng
        edges = itertools.accumulate((scale.width for scale in scales), initial=1)
        self.spans = [slice(*pair) for pair in itertools.pairwise(edges)]
        self._modes: dict[int, np.ndarray] = {}

    def features(self, values: Iterable[np.ndarray]) -> np.ndarray:
        """Those of a blank are the average row's."""
        own = [
            np.where(np.isnan(column)[:, None], 0, scale.features(column))
            for scale, column in zip(self.scales, values, strict=True)
        ]
        return np.hstack([np.ones((len(own[0]), 1)), *own])

    def fit(
        self, features: np.ndarray, weight: np.ndarray, wanted: Iterable[int]
    ) -> dict[int, PredictorModel]:
        """The numbers' models all come from one precision matrix, so that they agree."""
        count, found = weight.sum(), {}
        weighted = features * np.sqrt(weight)[:, None]
        products = weighted.T @ weighted
        centre = products[0, 1:] / count
        precision = self._precision(products[1:, 1:] - count * np.outer(centre, centre), count)
        for at in wanted:
            if isinstance(self.scales[at], Labels):
                found[at] = self._logits(at, features, weight)
                continue
            own = self.spans[at].start - 1
            slopes, sd = -precision[own] / precision[own, own], precision[own, own] ** -0.5
            level = -slopes @ centre + (self.rng.normal(0, sd / count**0.5) if self.rng else 0)
            slopes[own] = 0
            found[at] = PredictorModel(np.r_[level, slopes], sd)
        return found

    def _precision(self, squares: np.ndarray, count: float) -> np.ndarray:
        """By Bartlett's decomposition. The ridge matters only with many columns for the rows."""
        width = len(squares)
        ridge = max(0.05, 4 * width**3 / count**2)
        squares = squares + np.diag(ridge * (squares.diagonal() / count + 0.01))
        root, df = np.linalg.inv(np.linalg.cholesky(squares)).T, max(count - 1 + ridge, width + 2)
        if not self.rng:
            return df * root @ root.T
        noise = np.tril(self.rng.standard_normal((width, width)), -1)
        root = root @ (noise + np.diag(np.sqrt(self.rng.chisquare(df - np.arange(width)))))
        return root @ root.T

    def _logits(self, at: int, features: np.ndarray, weight: np.ndarray) -> PredictorModel:
        """Each level against the commonest, in the rows that have either (Begg and Gray 1984)."""
        span, scale = self.spans[at], self.scales[at]
        assert isinstance(scale, Labels)
        others = np.r_[: span.start, span.stop : features.shape[1]]
        steps = 1 if at in self._modes else _FIRST_STEPS
        modes = self._modes.setdefault(at, np.zeros((scale.width, len(others))))
        is_level, slopes = features[:, span] > 0, np.zeros((features.shape[1], scale.width + 1))
        ridge = np.diag(np.where(others > 0, _LOGIT_RIDGE, 1e-3))
        commonest = ~is_level.any(axis=1)
        for level, mode in enumerate(modes):
            rows = np.flatnonzero(commonest | is_level[:, level])
            x, y, own = features[rows][:, others], is_level[rows, level], weight[rows]
            for _ in range(steps):
                chance = special.expit(x @ mode)
                root = np.linalg.cholesky(x.T * (own * chance * (1 - chance)) @ x + ridge)
                root = np.linalg.inv(root)
                step = root.T @ (root @ (x.T @ (own * (y - chance)) - ridge @ mode))
                mode += step / max(1, np.abs(step).max() / _LONGEST_STEP)
            noise = self.rng.standard_normal(len(mode)) @ root if self.rng else 0
            slopes[others, level + 1] = mode + noise
        return PredictorModel(slopes)
