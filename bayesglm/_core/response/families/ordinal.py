"""Ordered categories, with P(y ≤ c) = F(τ_c − η) (Kinney 2007, equation 4.11)."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesglm import _limits
from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.semantics.levels import levels_of
from bayesglm._core.formula.semantics.values import Factor
from bayesglm._core.response.families.family import Family
from bayesglm._core.response.reading import Response
from bayesglm._core.response.replication import Comparison, observed_rows
from bayesglm._core.results.predictive_check import DISCREPANCIES, users_discrepancy
from bayesglm._errors import DataError, DataWarning, Notes, check_choice, listing
from bayesglm._methods.mixed.kernels.likelihood import RowLikelihood

# Each is a function of the probability of the category that was seen.
_DISCREPANCY: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "chisq": lambda p: 1 / p - 1,
    "deviance": lambda p: -2 * np.log(p),
    "freeman_tukey": lambda p: 2 - 2 * np.sqrt(p),
}


@dataclass(frozen=True)
class Categories:
    """`scores` stand for the labels in means: the labels if they are numbers, else 1, 2, ...

    Thresholds have their own axis first, and the rest of it matches η's last.
    """

    family: Family
    labels: list[Any]
    scores: np.ndarray

    @classmethod
    def read(
        cls, values: Any, name: str, family: Family, count: np.ndarray, notes: Notes
    ) -> tuple["Categories", np.ndarray]:
        """Also each row's category, from 0. `count` is how often each row was observed."""
        if isinstance(values, pd.DataFrame):
            raise DataError(
                f"{name} must be one column for the ordinal family. For a table of counts, give "
                "one row for each category, with the counts as `freq_weights`."
            )
        factor = values if isinstance(values, Factor) else Factor(values)
        declared = _declared_order(factor, name)
        named = levels_of(factor, name)
        seen = set(factor.values[count > 0].unique().tolist())
        kept = [value for value in named if value in seen]
        labels = [named[value] for value in kept]
        if not 2 <= len(kept) <= _limits.ORDINAL_LEVELS:
            raise DataError(
                f"{name} must have from 2 to {_limits.ORDINAL_LEVELS} categories for the ordinal "
                f"family, but has {len(kept):,}: {listing(labels)}."
            )
        if unused := [value for value in declared or named if value not in seen]:
            notes.warn(
                DataWarning,
                f"{name} never takes the level {listing(unused)}, which is dropped: it has no "
                "threshold, and no probability in predictions.",
            )
        columns.check_spelling(labels, "the response", notes)
        scores = np.array(labels)
        if scores.dtype.kind not in "iuf" or not (np.diff(scores.astype(float)) > 0).all():
            scores = np.array([1 + (declared or kept).index(value) for value in kept])
        positions = {value: position for position, value in enumerate(kept)}
        codes = np.array([positions.get(value, 0) for value in factor.values.tolist()])
        return cls(family, labels, scores.astype(float)), codes

    @property
    def threshold_names(self) -> list[str]:
        return [f"{low}/{high}" for low, high in itertools.pairwise(self.labels)]

    def null_fit(self, response: Response) -> tuple[np.ndarray, np.ndarray]:
        """The thresholds of the model with no terms, and there each row's information on η."""
        weight, offset = response.count, response.offset
        shares = np.bincount(response.y.astype(int), weight).cumsum()[:-1] / weight.sum()
        thresholds = np.array([self.family.linear(share) for share in shares])
        thresholds += weight @ offset / weight.sum()
        if np.ptp(offset) > 0:
            thresholds = self._fit_thresholds(response, thresholds)
        step, information = 1e-4, np.zeros(len(offset))
        nearby = (self.probabilities(offset + shift, thresholds) for shift in (-step, 0, step))
        for lower, middle, upper in zip(*nearby, strict=True):
            information += ((upper - lower) / (2 * step)) ** 2 / np.maximum(middle, 1e-10)
        return thresholds, information

    def _fit_thresholds(self, response: Response, start: np.ndarray) -> np.ndarray:
        from scipy.optimize import minimize

        weight = response.count / response.count.sum()
        rows = RowLikelihood(self.family.link, response.y, weight, response.offset, len(start))

        def thresholds(free: np.ndarray) -> np.ndarray:
            return np.cumsum(np.r_[free[0], np.exp(free[1:].clip(-20, 20))])

        def loss(free: np.ndarray) -> float:
            return -rows.at(np.zeros(len(weight)), thresholds(free)).sum()

        return thresholds(minimize(loss, np.r_[start[0], np.log(np.diff(start))], tol=1e-8).x)

    def probabilities(self, eta: np.ndarray, thresholds: np.ndarray) -> Iterator[np.ndarray]:
        """Of each category in turn."""
        below: Any = 0
        for threshold in thresholds:
            up_to = self.family.mean(threshold - eta)
            yield up_to - below
            below = up_to
        yield self.family.mean(eta - thresholds[-1])

    def moment(self, eta: np.ndarray, thresholds: np.ndarray, power: int = 1) -> np.ndarray:
        shares = zip(self.scores**power, self.probabilities(eta, thresholds), strict=True)
        return np.asarray(sum(score * share for score, share in shares))

    def simulate(
        self, rng: np.random.Generator, eta: np.ndarray, thresholds: np.ndarray
    ) -> np.ndarray:
        """Categories, from 0."""
        inverse = special.logit if self.family.link == "logit" else special.ndtri
        latent = eta + inverse(rng.random(eta.shape))
        return np.asarray(sum(latent > threshold for threshold in thresholds))

    def comparison(self, response: Response, discrepancy: Any) -> Comparison:
        rows = observed_rows(response)
        seen = response.y[rows].astype(int)
        own = users_discrepancy(discrepancy) if callable(discrepancy) else None
        if own is None:
            check_choice("discrepancy", discrepancy, DISCREPANCIES)

        def measure(codes: np.ndarray, table: np.ndarray) -> float:
            if own:
                return own(self.scores[codes], self.scores @ table[:, rows])
            return _DISCREPANCY[discrepancy](np.maximum(table[codes, rows], 1e-100)).sum()

        def compare(rng: np.random.Generator, eta: np.ndarray, cuts: Any) -> tuple[float, float]:
            table = np.array(list(self.probabilities(eta, cuts)))
            return measure(seen, table), measure(self.simulate(rng, eta[rows], cuts), table)

        return compare


def _declared_order(factor: Factor, name: str) -> list[Any]:
    """The levels as the user ordered them, or none for numbers. The alphabet is no order."""
    values, dtype = factor.values, factor.values.dtype
    if factor.levels is not None:
        return list(dict.fromkeys(factor.levels))
    if columns.is_numeric(values) or values.dtype == bool:
        return []
    if isinstance(dtype, pd.CategoricalDtype):
        known = dtype.categories
        if dtype.ordered or columns.is_numeric(known) or not known.is_monotonic_increasing:
            return known.tolist()
    raise DataError(
        f"{name} holds labels in no stated order: {listing(values.unique().tolist())}. Use "
        "pandas.Categorical(..., categories, ordered=True), or factor(y, levels=c(...))."
    )
