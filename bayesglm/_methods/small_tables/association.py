"""The association of two factors, over all and within the levels of a third."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesglm._methods.small_tables.contrasts import by_interaction, log_gammas, normal_moments
from bayesglm._methods.small_tables.reading import LabelledTable
from bayesglm._methods.small_tables.twoway import ODDS_RATIO, TwoWay

_DRAWN_VALUES = 2 * 10**6


@dataclass(frozen=True)
class Association:
    """A log contrast with these `weights`, in the `marginal` table and in each of the `strata`.

    Each of those is a mean and an sd. `shares` are the strata's weights in the pooled estimate.
    """

    counts: LabelledTable
    weights: np.ndarray
    marginal: tuple[float, float]
    strata: np.ndarray
    shares: np.ndarray

    @classmethod
    def of(cls, counts: LabelledTable, alpha: float | np.ndarray) -> "Association":
        """The strata are the first axis."""
        summed = alpha.sum(axis=0) if isinstance(alpha, np.ndarray) else alpha
        strata, overall = counts.values + alpha, counts.values.sum(axis=0) + summed
        weights = ODDS_RATIO
        if overall.shape != (2, 2):
            # The pattern of the marginal interactions, on the scale of a log odds ratio.
            pattern = normal_moments(by_interaction(overall))[0].reshape(overall.shape)
            weights = 4 * pattern / np.abs(pattern).sum() if np.ptp(pattern) > 1e-9 else 0 * pattern

        def moments(shapes: np.ndarray) -> tuple[float, float]:
            return (weights * np.log(shapes)).sum(), np.sqrt((weights**2 / shapes).sum() + 1e-300)

        within = np.array([moments(own) for own in strata])
        # A stratum in which a factor takes one level says nothing of association.
        varied = [(counts.values.sum(axis=other) > 0).sum(axis=1) > 1 for other in (1, 2)]
        shares = (varied[0] & varied[1]) * (within[:, 1].min() / within[:, 1]) ** 2
        shares /= shares.sum() or np.nan
        return cls(counts, weights, marginal=moments(overall), strata=within, shares=shares)

    @property
    def pooled(self) -> tuple[float, float]:
        return self.shares @ self.strata[:, 0], np.sqrt(self.shares**2 @ self.strata[:, 1] ** 2)

    @property
    def reverses(self) -> bool:
        means = self.marginal[0], self.pooled[0]
        return bool(means[0] * means[1] < 0 and min(map(abs, means)) > 1e-9)

    @property
    def ratio_name(self) -> str:
        _, rows, columns = self.counts.levels
        return TwoWay(self.weights, rows, columns, alpha=0).odds_ratio()[1]

    def chance_of_reversal(self, alpha: float | np.ndarray, rng: np.random.Generator) -> float:
        """The posterior probability that the two contrasts have opposite signs."""
        shapes = self.counts.values + alpha
        logs = log_gammas(shapes, int(np.clip(_DRAWN_VALUES // shapes.size, 200, 100_000)), rng)
        pooled = (logs * self.weights).sum(axis=(2, 3)) @ self.shares
        marginal = (special.logsumexp(logs, axis=1) * self.weights).sum(axis=(1, 2))
        return float(np.mean(pooled * marginal < 0))
