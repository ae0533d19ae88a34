"""Gaussian models, whose evidence has a closed form."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayesglm import _limits
from bayesglm._core.kernels import criteria
from bayesglm._core.kernels.enumeration import Enumeration
from bayesglm._core.kernels.scorers import LinearScorer, Scorer
from bayesglm._core.kernels.space import Space
from bayesglm._core.posterior.scored import ScoredProblem
from bayesglm._core.response.families.family import Family
from bayesglm._core.response.merging import MergedRows
from bayesglm._errors import DataError
from bayesglm._methods.regression.linear_tree import LinearEnumeration
from bayesglm._methods.regression.preparation import RegressionSetup
from bayesglm._prior_forms import PriorForm, form_of


@dataclass(frozen=True, kw_only=True)
class LinearProblem(ScoredProblem):
    """A Gaussian model under a conjugate `prior`, whose posterior has `df` degrees of freedom.

    BIC has no prior. It charges `penalty` for each coefficient, and log L has this `constant`.
    `ridge_sd` is the sd of independent slopes, per σ and per unit of the kernels' columns.
    """

    flat: int
    observations: float
    prior: PriorForm | None
    df: float = 0
    ridge_sd: float = 0
    penalty: float = 0
    constant: float = 0
    most_enumerated = _limits.LINEAR_MODELS

    @property
    def _random_g(self) -> bool:
        return self.prior is not None and self.prior.g.random

    def criterion(self) -> criteria.LinearCriterion:
        flat, total, df = self.flat, self.products[-1, -1], self.df
        if self.prior is None:
            shared = flat, total, self.observations, self.penalty, self.constant
            if self.akaike:
                return criteria.LinearAkaike(*shared, self.akaike.correction(self.layout.columns))
            return criteria.LinearBic(*shared)
        if self.prior.independent:
            return criteria.Ridge(flat, total, df, self.ridge_sd)
        if self.prior.g.random:
            return criteria.MixtureG(
                flat, total, df, criteria.ScalePrior(*self.prior.g), self.layout.max_columns
            )
        return criteria.FixedG(flat, total, df, self.prior.g.rate)

    def scorer(self) -> Scorer:
        return LinearScorer(Space(self.layout), self.criterion(), self.products)

    @cached_property
    def _as_tree(self) -> bool:
        """The tree cannot judge aliasing, and its triangles for each level suit few columns."""
        selectable = self.layout.columns - self.layout.start[0]
        if self.layout.listed is not None or not 0 < selectable <= 128 or self.layout.columns > 600:
            return False
        products = self.products[:-1, :-1]
        scale = np.sqrt(products.diagonal())
        return bool(np.linalg.eigvalsh(products / scale / scale[:, None])[0] > 1e-11)

    def enumeration(self, best: int, sample: int) -> Enumeration:
        if not self._as_tree:
            return super().enumeration(best, sample)
        space, criterion = Space(self.layout), self.criterion()
        return LinearEnumeration(space, criterion, self.products, self.ridge_sd > 0, best, sample)

    def seconds_per_fit(self, width: float) -> float:
        return 1e-6 + 1e-9 * (width**3 / 4 + min(self.layout.columns, 300) ** 2)

    def seconds_per_model(self) -> float:
        if not self._as_tree:
            return self.seconds_per_fit(self.typical_width())
        # The last terms' columns are eliminated most often, unless models are cut short.
        widths = np.diff(self.layout.start)[::-1].astype(float)
        often = 0.5 ** np.arange(1, len(widths) + 1)
        if self.layout.max_columns < self.layout.columns / 2 or any(self.layout.parents):
            often = np.maximum(often, 0.1 / len(widths))
        work = often @ (widths * np.cumsum(widths) ** 2)
        return 5e-8 * (1 + self._random_g) + 1e-9 * work

    def tails(self, ranks: np.ndarray) -> tuple[np.ndarray, float] | None:
        if self.prior is None:
            return self.observations - ranks, 1
        return None if self._random_g else (np.full(len(ranks), self.df), 1 - 2 / self.df)


def is_conjugate(family: Family, prior: Any) -> bool:
    return family.quadratic and form_of(prior).conjugate


def linear_problem(setup: RegressionSetup, prior: Any, penalty: float = 0) -> LinearProblem:
    """`prior` is None for BIC, which charges `penalty` for each coefficient."""
    rows, flat, n, layout = setup.rows, setup.flat, setup.rows.observations, setup.space.layout
    assert isinstance(rows, MergedRows)
    y = rows.y - rows.offset
    products = setup.products.copy()
    products[-1, flat:-1] = products[flat:-1, -1] = rows.columns[flat:] @ (rows.weight * y)
    products[-1, -1] = total = rows.squares(0)
    make = partial(LinearProblem, layout=layout, products=products, flat=flat, observations=n)
    if prior is None:
        return make(prior=None, penalty=penalty, constant=rows.constant + n / 2 * (math.log(n) - 1))
    form = form_of(prior, setup.observations)
    df = form.df + n if form.df else n - flat
    if df <= 2:
        raise DataError(f"With only {n:g} rows, a Gaussian model has no posterior variance.")
    if not form.independent:
        return make(prior=form, df=df)
    if not flat:
        raise DataError("priors.raftery() centres the data, so the formula needs an intercept.")
    products += setup.precision(form) / form.g.rate
    products[-1, -1] += form.squares * (total / (n - 1) if form.relative else 1)
    return make(prior=form, df=df, ridge_sd=math.sqrt(form.g.rate / products[0, 0]))
