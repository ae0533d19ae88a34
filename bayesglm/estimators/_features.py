"""What a model average, which speaks of terms, says of each feature."""

from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from bayesglm._methods.regression.result import RegressionAverage


class FeatureView:
    """`always` are the features that every model reads, such as an offset's."""

    def __init__(
        self, result: RegressionAverage, features: Sequence[str], always: Collection[str]
    ) -> None:
        self._result, self._space, self._features = result, result._space, features
        self._always = np.array([name in always for name in features])
        terms = (self._space.formula.terms[term] for term in self._space.live)
        self._reads = [{name for v in term.variables for name in v.names()} for term in terms]
        holders = defaultdict(list)
        for term, names in enumerate(self._reads):
            for name in names:
                holders[name].append(term)
        # For each feature, the positions among the live terms of those that read it.
        self._holders = [holders[name] for name in features]

    def support(self) -> np.ndarray:
        """Whether the median model reads it."""
        median = self._space.with_kept(self._result._median, True)
        return self._always | [median[terms].any() for terms in self._holders]

    def inclusion(self) -> np.ndarray:
        """The probability that the model reads it."""
        by_term = self._result.inclusion.to_numpy()
        return np.maximum(self._always, [self._any_of(own, by_term) for own in self._holders])

    def _any_of(self, terms: list[int], by_term: np.ndarray) -> float:
        space = self._space
        # An interaction comes only with the terms that it contains, so it adds nothing to them.
        live, contained = {space.live[term] for term in terms}, space.selection.contained
        terms = [term for term in terms if live.isdisjoint(contained[space.live[term]])]
        if len(terms) < 2:
            return by_term[terms].sum()
        models, weights = self._result._over_models.mixture
        share = weights @ space.with_kept(models, True)[:, terms].any(axis=1)
        return np.clip(share, by_term[terms].max(), min(by_term[terms].sum(), 1))

    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        """Slopes and an intercept for each predictor of the formula's first part.

        Slopes are by feature if that can be.
        """
        params, owners = self._result.params.to_numpy(), self._result._owners
        family = self._result._setup.family
        count = 1 if family.second else len(family.predictors)
        first = sum(not self._space.formula.terms[term].predictor for term in self._space.live)
        slopes = params[(owners >= 0) & (owners < first)].reshape(count, -1)
        intercepts, holders = (
            np.zeros(count),
            [[t for t in own if t < first] for own in self._holders],
        )
        if self._space.formula.intercept and not family.absorbs_intercept:
            intercepts = params[owners < 0][:count]
        one_each = all(len(own) <= 1 for own in (*self._reads[:first], *holders))
        if not (one_each and slopes.shape[1] == first):
            return slopes, intercepts
        by_feature = np.zeros((count, len(self._features)))
        for feature, terms in enumerate(holders):
            by_feature[:, feature] = slopes[:, terms].sum(axis=1)
        return by_feature, intercepts
