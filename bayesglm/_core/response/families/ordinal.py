"""Ordered categories, with P(y ≤ c) = F(τ_c − η) (Kinney 2007, equation 4.11)."""

import itertools
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.semantics.values import Factor
from bayesglm._core.kernels.ordinal import OrdinalLikelihood
from bayesglm._core.response.families.categorical import (
    CategoricalFamily,
    Categories,
    read_categories,
)
from bayesglm._core.response.families.family import CheckedFamily, Coefficients, FittedRows, NullFit
from bayesglm._core.response.links import Logit, ProbabilityLink, Probit
from bayesglm._core.response.merging import FURTHER, ResponseRows, identical_rows
from bayesglm._core.response.reading import Response, ResponseColumn
from bayesglm._errors import DataError, FormulaError, listing

_STEP = 1e-4
_MOST_WITH_FLAT_PRIOR = 5


@dataclass(frozen=True, kw_only=True)
class OrdinalRows(ResponseRows):
    """In order of category. The further coefficients add to all `thresholds` but the first.

    The likelihood is divided by the thresholds' range to the power `range_penalty`.
    """

    link: ProbabilityLink
    thresholds: np.ndarray
    range_penalty: int = 0

    def placed(self, columns: np.ndarray, predictor: np.ndarray, origin: np.ndarray) -> Self:
        thresholds, offset = np.r_[0, origin[predictor == FURTHER]], self.offset + origin[0]
        return replace(
            self, columns=np.ascontiguousarray(columns), offset=offset, thresholds=thresholds
        )

    def likelihood(self) -> OrdinalLikelihood:
        return OrdinalLikelihood(self)

    def seconds_per_pass(self, width: float) -> float:
        per_row = 60 if self.link.slow else 4
        return 2e-7 * len(self.thresholds) + 1e-9 * len(self.y) * (per_row + 0.25 * width)

    def by_row(self, coef: np.ndarray, log_dispersion: float) -> tuple[np.ndarray, np.ndarray]:
        return self.likelihood().by_row(coef)


class Ordinal(CategoricalFamily, CheckedFamily):
    """Its parameters are the thresholds. The kernels hold the first at 0, and fit an intercept."""

    name, absorbs_intercept = "ordinal", True
    link: ProbabilityLink
    links = mixed_links = (Logit(), Probit())
    separation = "some predictors tell higher categories from lower ones exactly"

    def read(self, column: ResponseColumn) -> tuple[Self, Response]:
        if not column.intercept:
            raise FormulaError(
                "An ordinal model's thresholds are its intercepts, so they must stay."
            )
        response = self._blank_response(column)
        found = read_categories(column, response.count > 0, self.name, _declared_order)
        labels, scores, codes = tuple(found.labels), _scores(found), found.codes
        coding = f" ({' < '.join(map(str, labels))})"
        return replace(self, labels=labels, scores=scores), replace(
            response, y=codes, coding=coding
        )

    def check_groups(self, label: str, codes: np.ndarray, y: np.ndarray) -> None:
        """A category that no group straddles can widen with the sd, which a flat prior rewards.

        Only the groups whose responses vary hold the sd back.
        """
        ranges = pd.Series(y.astype(int)).groupby(codes).agg(["min", "max"]).query("min < max")
        straddled = {
            c for low, high in ranges.drop_duplicates().values for c in range(low + 1, high)
        }
        if len(ranges) <= y.max() - 1 - len(straddled):
            raise DataError(
                f"The response varies within only {len(ranges)} of the groups of {label!r}, too "
                "few for their variance to have a proper posterior. Merge some categories."
            )

    @property
    def kernel(self) -> str:
        return self.link.name

    def parameters(self, further: np.ndarray, dispersion: Any) -> np.ndarray:
        return np.insert(further, 0, 0, axis=0)

    def allows(self, further: np.ndarray) -> bool:
        return bool((np.diff(further, prepend=0) > 0).all())

    def report(self, coefficients: Coefficients, parameters: np.ndarray) -> Coefficients:
        names, owners, values = coefficients
        values = values.toarray() if sparse.issparse(values) else values
        cuts = [f"{low}/{high}" for low, high in itertools.pairwise(self.labels)]
        values = np.vstack([values[1:], parameters - values[0]])
        return Coefficients(names[1:] + cuts, owners[1:] + [-1] * len(cuts), values)

    def rows(self, matrix: np.ndarray, response: Response) -> OrdinalRows:
        used = np.flatnonzero(response.count > 0)
        own, design = (
            response.subset(used),
            matrix.T if len(used) == len(matrix) else matrix.T[:, used],
        )
        first, group = identical_rows(own.offset, [own.y, *design])
        order = np.argsort(own.y[first], kind="stable")
        first, weight = first[order], np.bincount(group, own.count)[order]
        return OrdinalRows(
            columns=design.take(first, axis=1),
            y=own.y[first],
            weight=weight,
            offset=own.offset[first],
            observations=float(weight.sum()),
            link=self.link,
            thresholds=np.zeros(0),
        )

    def with_prior(self, rows: Any) -> OrdinalRows:
        """A flat prior rewards a stretch of all coefficients, the more so with more thresholds.

        So past a few categories, their range keeps the prior that it has with those few.
        """
        return replace(rows, range_penalty=max(len(self.labels) - _MOST_WITH_FLAT_PRIOR, 0))

    def null_start(self, rows: ResponseRows) -> NullFit:
        shares = np.bincount(rows.y.astype(int), rows.weight).cumsum()[:-1] / rows.weight.sum()
        thresholds = self.link.linear(shares) + np.average(rows.offset, weights=rows.weight)
        return NullFit(-thresholds[:1], thresholds[1:] - thresholds[0])

    def null_fit(self, rows: ResponseRows, intercept: bool) -> NullFit:
        """The working weights are the whole of the information on η."""
        return super().null_fit(rows, intercept)._replace(coupling=np.ones((1, 1)))

    def expected(self, eta: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        # Draws from a normal approximation may put close thresholds out of order.
        up_to = [self.link.mean(threshold - eta[0]) for threshold in np.sort(parameters, axis=0)]
        last = self.link.mean(eta[0] - parameters.max(axis=0))
        return np.array([up_to[0], *(high - low for low, high in itertools.pairwise(up_to)), last])

    def log_likelihood(
        self, y: np.ndarray, eta: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        """For `y` in a column, and draws along the rows."""
        ends = np.full((1, parameters.shape[1]), np.inf)
        cuts, codes = np.vstack([-ends, np.sort(parameters, axis=0), ends]), y[:, 0].astype(int)
        return weight * self.link.log_between(cuts[codes] - eta[0], cuts[codes + 1] - eta[0])

    def _scores(self, eta: np.ndarray, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slope in η of each category's log probability, and the variance of that slope."""
        lower, middle, upper = (
            self.expected(eta[None] + step, parameters) for step in (-_STEP, 0, _STEP)
        )
        change = (upper - lower) / (2 * _STEP)
        scores = change / np.maximum(middle, 1e-10)
        return scores, np.maximum((change * scores).sum(axis=0), 1e-100)

    def working_weights(self, eta: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        distinct, which = np.unique(eta, return_inverse=True)
        return self._scores(distinct, parameters)[1][which]

    def residuals(self, rows: FittedRows) -> tuple[np.ndarray, np.ndarray]:
        scores, information = self._scores(rows.eta, rows.parameters)
        return scores[rows.y.astype(int), np.arange(len(rows.y))] / np.sqrt(
            information
        ), information

    def first_guess(self, y: np.ndarray, weight: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """The kernels of `glmer` measure it from the middle of the row's category."""
        return np.zeros(len(y))


def _scores(found: Categories) -> tuple[float, ...]:
    """The labels themselves if they are rising numbers, and otherwise 1, 2, and so on."""
    scores = np.array(found.labels)
    if scores.dtype.kind not in "iuf" or not (np.diff(scores.astype(float)) > 0).all():
        scores = 1 + np.array(found.ranks)
    return tuple(scores.astype(float).tolist())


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
