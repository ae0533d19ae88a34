"""Gaussian models, whose evidence has a closed form."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from bayesglm import _limits, priors
from bayesglm._core.kernels import criteria
from bayesglm._core.kernels.enumeration import Enumeration
from bayesglm._core.kernels.scorers import LinearScorer, Scorer
from bayesglm._core.kernels.space import Space
from bayesglm._core.posterior.scored import ScoredProblem
from bayesglm._core.posterior.surrogate import GPrior, g_prior_of
from bayesglm._core.response.families.family import Family
from bayesglm._errors import DataError
from bayesglm._methods.regression.linear_tree import LinearEnumeration
from bayesglm._methods.regression.preparation import RegressionSetup


@dataclass(frozen=True)
class LinearProblem(ScoredProblem):
    """A Gaussian model under BIC or a conjugate prior. `df` is None for BIC."""

    make_criterion: Callable[[], criteria.LinearCriterion]
    observations: float
    df: float | None
    random_g: bool = False
    needs_determinant: bool = False
    most_enumerated = _limits.LINEAR_MODELS

    def criterion(self) -> criteria.LinearCriterion:
        return self.make_criterion()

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
        return LinearEnumeration(
            space, criterion, self.products, self.needs_determinant, best, sample
        )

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
        return 5e-8 * (1 + self.random_g) + 1e-9 * work

    def tails(self, ranks: np.ndarray) -> tuple[np.ndarray, float] | None:
        if self.df is None:
            return self.observations - ranks, 1
        return None if self.random_g else (np.full(len(ranks), self.df), 1 - 2 / self.df)


def is_conjugate(family: Family, prior: object) -> bool:
    return family.name == "gaussian" and not isinstance(prior, priors.normal)


def linear_problem(setup: RegressionSetup, prior: object, penalty: float) -> LinearProblem:
    """`prior` is None for BIC, which charges `penalty` for each coefficient."""
    rows, flat, n, layout = setup.rows, setup.flat, setup.observations, setup.space.layout
    y = rows.y - rows.offset
    products = setup.products.copy()
    products[-1, flat:-1] = products[flat:-1, -1] = rows.columns[flat:] @ (rows.weight * y)
    products[-1, -1] = total = rows.weight @ y**2 - 2 * rows.within
    if prior is None:
        constant = rows.constant + n / 2 * (math.log(n) - 1)
        make = partial(criteria.LinearBic, flat, total, n, penalty, constant)
        return LinearProblem(layout, products, make, n, None)
    df = prior.nu + n if isinstance(prior, priors.raftery) else n - flat
    if df <= 2:
        raise DataError(f"With only {n:g} rows, a Gaussian model has no posterior variance.")
    if isinstance(prior, priors.raftery):
        if not flat:
            raise DataError("priors.raftery() centres the data, so the formula needs an intercept.")
        slopes = np.arange(1, layout.columns)
        products[slopes, slopes] *= 1 + 1 / ((n - 1) * prior.phi**2)
        products[-1, -1] += prior.nu * prior.lam * (total / (n - 1) if prior.scale_response else 1)
        # The prior's sd, per unit of the kernels' columns.
        phi = prior.phi * math.sqrt((n - 1) / products[0, 0])
        ridge = partial(criteria.Ridge, flat, products[-1, -1], df, phi)
        return LinearProblem(layout, products, ridge, n, df, needs_determinant=True)
    g_prior = g_prior_of(prior, n)
    zellner = partial(_g_criterion, flat, total, df, g_prior, layout.max_columns)
    return LinearProblem(layout, products, zellner, n, df, random_g=g_prior.random)


def _g_criterion(
    flat: int, total: float, df: float, prior: GPrior, most: int
) -> criteria.LinearCriterion:
    if prior.random:
        return criteria.MixtureG(flat, total, df, prior.kernel(), most)
    return criteria.FixedG(flat, total, df, prior.rate)
