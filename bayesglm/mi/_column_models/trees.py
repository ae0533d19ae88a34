"""Classification and regression trees: a row takes the value of a donor in its leaf."""

import functools
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special, stats

from bayesglm.mi._column_models.model import ColumnModel, FitReport, ModelSpec, Sample
from bayesglm.mi._column_models.normal import Normal
from bayesglm.mi._column_models.partition import LEAST_LEAF, Partition, Splitters, indicators
from bayesglm.mi._column_models.predictive import Limits, Predictive, categorical
from bayesglm.mi._column_models.predictors import varying
from bayesglm.mi._column_models.smoothing import Smoothing

# After a few donors that break a rule, each further one comes from a larger branch.
_IN_THE_LEAF, _ATTEMPTS = 6, 40
_PRIOR_ROWS = 0.1
_MOST_CLASSES, _DIMENSIONS = 30, 16


@dataclass(frozen=True)
class Tree(ColumnModel):
    """Each draw weights the rows by a Bayesian bootstrap, both to grow a tree and as donors."""

    spec: ModelSpec
    sample: Sample
    used: np.ndarray  # The columns of the predictors that vary.
    smoothing: Smoothing | None
    shared: Partition | None = None  # One tree for all the small groups that borrow this model.

    @classmethod
    def fit(cls, spec: ModelSpec, sample: Sample, wider: Self | None) -> Self:
        y, used = sample.y, varying(sample.x)
        # A group with one value would get it back.
        if wider and (len(y) < 2 * LEAST_LEAF or not np.ptp(y)):
            return wider
        smoothing = Smoothing.of(y, spec.spikes, spec.unit) if spec.smoothed else None
        report = FitReport(frozenset(["cart"]), sample.predictors.terms_of(used))
        return cls(spec, sample, used, smoothing, report=report)

    def as_prior(self) -> Self:
        return replace(self, shared=self._unweighted)

    @functools.cached_property
    def _targets(self) -> tuple[Any, np.ndarray]:
        """What is to be predicted: as a matrix, and as the tree takes it."""
        y, codes = self.sample.y, self.spec.codes
        if not self.spec.ranked:
            classes = np.unique(y, return_inverse=True)[1]
            if (count := classes.max() + 1) <= _MOST_CLASSES:
                return indicators(classes, count), classes
            # Random points are about equally far apart, as indicators are, and much quicker.
            points = np.random.default_rng(0).standard_normal((count, _DIMENSIONS))[classes]
            return points, points
        # Normal scores keep a long tail from taking all the splits. Codes have no place in them.
        amounts, scores = ~np.isin(y, codes), np.zeros(len(y))
        scores[amounts] = special.ndtri(stats.rankdata(y[amounts]) / (amounts.sum() + 1))
        matrix = np.column_stack([scores, *(2.0 * (y == code) for code in codes)])
        return matrix, matrix

    def _grown(self, weights: np.ndarray) -> Partition:
        (matrix, response), (predictors, x, *_) = self._targets, self.sample
        splitters = Splitters.fit(x, self.used, predictors.factors, matrix, weights)
        return Partition.grow(splitters, x, response, weights)

    @functools.cached_property
    def _unweighted(self) -> Partition:
        return self.shared or self._grown(np.ones(len(self.sample.y)))

    def draw(self, rng: np.random.Generator, proper: bool = True) -> Predictive:
        real, support = self.sample.y, self.spec.support
        weights = rng.standard_exponential(len(real)) + 1e-6 if proper else np.ones(len(real))
        tree = self._grown(weights) if proper and not self.shared else self._unweighted
        totals = np.r_[0, np.cumsum(weights[tree.rows])]
        spare = functools.cache(lambda: self._stand_in(tree, rng, proper))

        def donated(nodes: np.ndarray) -> np.ndarray:
            first, last = tree.first[nodes], tree.last[nodes]
            places = rng.uniform(totals[first], totals[last])
            donors = tree.rows[(np.searchsorted(totals, places, "right") - 1).clip(first, last - 1)]
            return self.smoothing.values(donors, rng) if self.smoothing else real[donors]

        def values(x: np.ndarray, limits: Limits) -> np.ndarray:
            nodes, y = tree.leaves(x), np.where(limits.lower == limits.upper, limits.lower, np.nan)
            is_open = (limits.lower < limits.upper) | (support is not None)
            rows = np.flatnonzero(is_open)
            for attempt in range(limits.refusals + _ATTEMPTS):
                if attempt >= _IN_THE_LEAF:
                    nodes = tree.parents[nodes]
                if attempt >= limits.refusals:
                    y[rows] = donated(nodes[rows])
                    if not len(rows := rows[~_is_allowed(y[rows], limits.of(rows), support)]):
                        return y
            y[rows] = spare().values(x[rows], limits.of(rows))
            return y

        return Predictive(values, lambda x, y, limits: spare().log_probability(x, y, limits))

    def _stand_in(self, tree: Partition, rng: np.random.Generator, proper: bool) -> Predictive:
        """A model with a density, which also serves rows whose rules no donor meets."""
        (predictors, x, y, *_), support = self.sample, self.spec.support
        if support is None:
            plain, amounts = tree.splitters.plain, ~np.isin(y, self.spec.codes)
            kept = np.isin(range(x.shape[1]), plain)
            own = Sample(predictors, x[amounts] * kept, y[amounts], self.sample.limits.of(amounts))
            spec = replace(self.spec, positive=bool((own.y > 0).all()))
            return Normal.fit(spec, own, None).draw(rng, proper)
        classes = indicators(np.searchsorted(support, y), len(support))
        counts = indicators(tree.leaves(x), len(tree.parents)).T.tocsr() @ classes
        prior = _PRIOR_ROWS * classes.mean(axis=0)
        return categorical(support, lambda x, _: counts[tree.leaves(x)].toarray() + prior, rng)


def _is_allowed(y: np.ndarray, limits: Limits, support: np.ndarray | None) -> np.ndarray:
    if support is None or limits.allowed is None:
        return (limits.lower <= y) & (y <= limits.upper)
    return limits.allowed[np.arange(len(y)), np.searchsorted(support, y)]
