"""A trial regression of a column, and what it shows: plain bounds, and whether donors are safer."""

import enum
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from bayesglm.mi._coding import Values, rounded, take
from bayesglm.mi._column_models.matching import donor_count, nearest
from bayesglm.mi._column_models.model import Sample
from bayesglm.mi._column_models.normal import Normal
from bayesglm.mi._column_models.predictive import Limits
from bayesglm.mi._column_models.scales import IDENTITY, logarithmic
from bayesglm.mi._column_models.steps import Step

# With fewer rows, neither a model's shape can be checked nor its tails trusted.
FEW_ROWS = 50
_SCALE_ENDS = (10, 20, 100)
_IRREGULAR = 0.1
# The bias, in standard errors, that copied values may bring; with few rows or heaps, more.
_BIAS, _BIAS_WITH_CAUSE = 0.25, 0.75


class Donors(enum.Enum):
    """Their values are copied, or shifted by the difference in predicted means."""

    COPIED, SHIFTED = enum.auto(), enum.auto()


class TrialFit:
    """A regression of the `real` amounts. The rows `wanted` are those to fill."""

    def __init__(self, step: Step, real: Values, wanted: Values, weighted: bool = False) -> None:
        real = take(real, ~np.isin(real[step.name], step.spec.spikes))
        self.x, self.wanted, self.weighted = step.matrix(real), step.matrix(wanted), weighted
        limits = Limits.between(step.spec.ends, len(self.x))
        sample = Sample(step.predictors, self.x, real[step.name], limits)
        self.fit = Normal.fit(step.spec, sample, None)
        self._means = self.fit.fitted(self.x)
        # The residual sd, on a scale that gives the column an sd of about 1.
        self.sd = float((self.fit.scale.forward(self.fit.y) - self._means).std() + 1e-300)
        # Whether there are rows enough for predicted means to be believed past the real ones.
        self._is_reliable = len(self.x) >= max(FEW_ROWS / 2, 5 * len(self.fit.used))

    @cached_property
    def _replicates(self) -> np.ndarray:
        """A few sets of values for the real rows, with no bounds."""
        unbounded, rng = Limits.between((-np.inf, np.inf), len(self.x)), np.random.default_rng(0)
        models = (replace(self.fit, bounded=None).draw(rng) for _ in range(4))
        return rounded(np.array([own.values(self.x, unbounded) for own in models]), self.fit.unit)

    @cached_property
    def is_irregular(self) -> bool:
        """Whether real values fall on a few favourites far more than drawn ones do.

        It compares the share of the rows that would have to change to match a replicate's values.
        """
        every = np.vstack([self.fit.y, self._replicates.clip(self.fit.y.min(), self.fit.y.max())])
        support, codes = np.unique(every, return_inverse=True)
        counts = np.array([np.bincount(c, None, len(support)) for c in codes.reshape(every.shape)])
        real, model = counts[0], counts[2:].mean(axis=0)
        apart, by_chance = np.abs(counts[:2] - model).sum(axis=1) / (2 * real.sum())
        recurs = (real == 1).sum() < real.sum() / 4
        return bool(recurs and apart > by_chance + _IRREGULAR + real.sum() ** -0.5)

    def _beyond(self, limit: float, side: int) -> np.ndarray:
        """The shares of the real rows, and of those to fill, that normal errors would take past a
        limit: the less of the two on the column's own scale and on its logarithm."""
        fit, shares = self.fit, []
        for transform in (IDENTITY, logarithmic(fit.y, bool(fit.y.min() > 0))):
            t = transform.forward(fit.y)
            coef = fit.root @ (fit.root.T @ (t @ fit.design))
            sd = (t - fit.design @ coef).std() + 1e-300
            edge = transform.forward(np.array(limit + side * fit.unit / 2))
            means = (coef[0] + x[:, fit.used] @ coef[1:] for x in (self.x, self.wanted))
            shares.append([special.ndtr(side * (own - edge) / sd).mean() for own in means])
        return np.min(shares, axis=0)

    def ends(self, ends: tuple[float, float], real: np.ndarray) -> tuple[float, float]:
        """Narrowed to the limits that the real values plainly obey."""
        unit, found = self.fit.unit, list(ends)
        if real.min() > 0:
            found[0] = max(found[0], unit)
        for at, side in enumerate((-1, 1)):
            outer = np.sort(side * real)[-6:]
            limit = side * (outer[-1] + (0 if unit else np.ptp(outer) / 5))
            tops = [top for top in _SCALE_ENDS if real.min() >= 0 and 0.85 <= real.max() / top <= 1]
            may_be_sharp = not self.weighted or outer[-3] == outer[-1]
            for edge in [*tops * (side > 0), limit]:
                observed, wanted = self._beyond(edge, side)
                # Blanks that lie past the limit, unlike the real rows, show it to be no limit.
                if edge in tops:
                    # Weights in kilograms may stop short of 100 too, but they do not near 0.
                    tolerated = 0.05 if real.min() <= edge / 3 else 0.005
                    is_plain = wanted <= tolerated or observed * len(self.x) >= 2
                else:
                    is_sharp = observed * len(self.x) >= 4 and may_be_sharp
                    is_plain = is_sharp and wanted <= 0.1 + 3 * observed
                if is_plain:
                    found[at] = side * min(side * found[at], side * float(edge))
                    break
        return found[0], found[1]

    def donors(self, ends: tuple[float, float], has_heaps: bool) -> Donors | None:
        """How to use donors, if at all. They need no model of errors, but cannot extrapolate."""
        if len(self.x) < 5:
            return None
        if self.is_irregular:
            return Donors.COPIED
        if self.weighted:
            return None
        is_small = len(self.x) < FEW_ROWS
        if not (is_small or has_heaps or self._is_doubtful(ends)):
            return None
        tolerated = _BIAS_WITH_CAUSE if is_small or has_heaps else _BIAS
        if (is_small and not self._is_reliable) or abs(self._bias(ends)) < tolerated:
            return Donors.COPIED
        return None if has_heaps else Donors.SHIFTED

    def _is_doubtful(self, ends: tuple[float, float]) -> bool:
        y, drawn = self.fit.y, self._replicates
        is_cut = ((drawn < ends[0]) | (drawn > ends[1])).mean() > 0.02
        # Under the right model, about one value falls past each extreme of the real ones.
        overshoots = max((drawn < y.min()).sum(), (drawn > y.max()).sum()) >= 4 * len(drawn)
        # Undoing a transform magnifies faults too small to detect, and they bias linear analyses.
        return is_cut or overshoots or self.fit.scale.curved or self.has_unequal_errors()

    def _bias(self, ends: tuple[float, float]) -> float:
        """The bias in a slope, in standard errors, from the donors' distance to their rows."""
        wanted, matched = self._matches(ends)
        missed = ((wanted - matched) / self.sd).clip(-2, 2)
        places = (wanted - self._means.mean()) / (self._means.std() + 1e-300)
        weights = np.sign(places) * np.abs(places).clip(1, 3)
        return float(missed @ weights / (len(self.x) + len(wanted)) ** 0.5)

    def has_unequal_errors(self) -> bool:
        fit, means = self.fit, self._means
        sizes = np.abs(fit.scale.forward(fit.y) - means)[np.argsort(means, kind="stable")]
        groups = np.array_split(sizes, min(5, len(sizes) // 15))
        typical = np.array([group.mean() for group in groups])
        statistic = len(groups[0]) * np.sum((typical - sizes.mean()) ** 2) / (sizes.var() + 1e-300)
        pvalue = special.chdtrc(len(groups) - 1, statistic)
        return bool(typical.max() > 1.5 * typical.min() and pvalue < 1e-3)

    def lacks_donors(self, ends: tuple[float, float]) -> bool:
        """Whether matching would give values far from what the rows' predictors call for."""
        wanted, matched = map(self.fit.scale.backward, self._matches(ends))
        far = np.abs(wanted - matched) > self.fit.y.std()
        return bool(self._is_reliable and len(far) >= 5 and far.mean() > 0.15)

    def _matches(self, ends: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
        """The predicted means of the rows to fill, and the average of their donors'."""
        donors = np.sort(self._means)
        wanted = self.fit.fitted(self.wanted).clip(*self.fit.scale.forward(np.array(ends)))
        first, last = nearest(donors, wanted, donor_count(len(donors)), self.sd)
        totals = np.r_[0, np.cumsum(donors)]
        return wanted, (totals[last] - totals[first]) / (last - first)
