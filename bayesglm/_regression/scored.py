"""Problems in which each model's evidence can be computed: Gaussian ones, and BIC."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from bayesglm import priors
from bayesglm._errors import DataError
from bayesglm._kernels import criteria
from bayesglm._kernels.chain import Replica, ScoredReplica
from bayesglm._kernels.enumeration import Enumeration, ScoredEnumeration
from bayesglm._kernels.likelihood import GlmLikelihood
from bayesglm._kernels.linear_tree import LinearEnumeration
from bayesglm._kernels.scorers import BicScorer, LinearScorer, Scorer
from bayesglm._kernels.space import Space
from bayesglm._regression.preparation import Setup
from bayesglm._regression.rows import MergedRows
from bayesglm._regression.surrogate import GPrior, g_prior_of, initial_surrogate
from bayesglm._sampling.chains import ChainState
from bayesglm._sampling.walks import WalkSampler

_REMEMBERED_FITS = 2**16
# Newton's method stops when a further step would gain less log-likelihood than this.
_QUICK, _EXACT = 1e-5, 1e-12


@dataclass(frozen=True)
class ScoredProblem(WalkSampler):
    def scorer(self) -> Scorer:
        raise NotImplementedError

    def seconds_per_fit(self, width: float) -> float:
        raise NotImplementedError

    def enumeration(self, best: int, sample: int) -> Enumeration:
        return ScoredEnumeration(self.scorer(), best, sample)

    def seconds_per_model(self) -> float:
        """In an enumeration."""
        return self.seconds_per_fit(self.typical_width())

    def tails(self, ranks: np.ndarray) -> tuple[np.ndarray, float] | None:
        """The degrees of freedom of each model's t, and its squared scale over its variance.

        None if the coefficients have no such form.
        """
        return np.full(len(ranks), math.inf), 1

    def typical_width(self) -> float:
        if self.layout.listed is not None:
            return float(self.layout.widths(self.layout.listed).max())
        return float(self.layout.start[0] + self.layout.max_columns) / 2


@dataclass(frozen=True)
class LinearProblem(ScoredProblem):
    """A Gaussian model under BIC or a conjugate prior. `df` is None for BIC."""

    make_criterion: Callable[[], criteria.LinearCriterion]
    observations: float
    df: float | None
    random_g: bool = False
    needs_determinant: bool = False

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


def linear_problem(setup: Setup, prior: object, penalty: float) -> LinearProblem:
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


@dataclass(frozen=True)
class BicProblem(ScoredProblem):
    """Maximum likelihood in each model. The `surrogate` starts each fit, and guides a search."""

    rows: MergedRows
    surrogate: np.ndarray
    log_dispersion: float
    scale: float
    penalty: float

    def criterion(self) -> criteria.Criterion:
        return criteria.Criterion(0, -self.penalty / 2, False)

    def scorer(self) -> Scorer:
        return self._scorer(_EXACT)

    def _scorer(self, tolerance: float) -> Scorer:
        space, likelihood = Space(self.layout), GlmLikelihood(self.rows)
        matrices = self.products, self.surrogate
        return BicScorer(space, likelihood, *matrices, self.log_dispersion, self.penalty, tolerance)

    def enumeration(self, best: int, sample: int) -> Enumeration:
        few = self.layout.terms <= 8 or self.layout.listed is not None
        return ScoredEnumeration(self._scorer(_EXACT if few else _QUICK), best, sample)

    def seconds_per_fit(self, width: float) -> float:
        passes = 3.5 * (3 if self.rows.free_dispersion else 1)
        hessian = 1e-10 * width**2 * (len(self.rows.y) + width)
        return (
            passes * (self.rows.seconds_per_pass(width) + hessian)
            + 1e-9 * min(self.layout.columns, 300) ** 2
        )

    def seconds_per_draw(self, state: ChainState) -> float:
        return super().seconds_per_draw(state) + 2 * self.seconds_per_fit(self.width(state))

    def start(
        self, chain: int, bit_generator: np.random.BitGenerator, heats: list[float]
    ) -> ChainState:
        state = super().start(chain, bit_generator, heats)
        state.tuning = np.zeros(_REMEMBERED_FITS, np.uint64), np.zeros(_REMEMBERED_FITS)
        return state

    def replicas(self, state: ChainState) -> list[Replica]:
        state.tuning = tuple(np.require(table, requirements=["A", "W"]) for table in state.tuning)
        scorer, surrogate = self._scorer(_QUICK), self.surrogate / self.scale
        walks = [
            self.walk(state, level, self.sweep(surrogate)) for level in range(len(state.heats))
        ]
        return [
            ScoredReplica(walk, heat, self.steps, scorer, state.tuning)
            for walk, heat in zip(walks, state.heats, strict=True)
        ]


def bic_problem(setup: Setup, penalty: float) -> BicProblem:
    precision = setup.products / setup.observations
    surrogate, _, log_dispersion = initial_surrogate(setup, precision)
    if setup.family.name == "negative_binomial" and setup.rows.free_dispersion:
        # Near α = 0 the likelihood is flat in log α, and a fit that started there would stay.
        log_dispersion = max(log_dispersion, math.log(0.1 / max(setup.rows.y.mean(), 1)))
    scale = math.exp(log_dispersion) if setup.family.has_scale else 1
    layout = setup.space.layout
    return BicProblem(layout, setup.products, setup.rows, surrogate, log_dispersion, scale, penalty)
