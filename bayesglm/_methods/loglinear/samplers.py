"""A table's posterior, by whichever sampler or enumeration its prior calls for."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from bayesglm import priors
from bayesglm._core.kernels.likelihood import Likelihood
from bayesglm._core.kernels.newton import Newton
from bayesglm._core.kernels.walk import move_names
from bayesglm._core.posterior.coefficients import (
    CoefficientPosterior,
    DrawnPosterior,
    ScoredPosterior,
)
from bayesglm._core.posterior.jump import (
    COEFFICIENTS,
    LOG_G,
    CoefficientSampler,
    JumpSampler,
    JumpTuning,
)
from bayesglm._core.posterior.scored import BicProblem
from bayesglm._core.sampling.chains import ChainState
from bayesglm._core.sampling.options import Options
from bayesglm._core.sampling.walks import WalkSampler
from bayesglm._core.sampling.workers import interruptibly
from bayesglm._methods.loglinear.design.counts import Counts
from bayesglm._methods.loglinear.design.dependence import Ties
from bayesglm._methods.loglinear.design.preparation import Setup
from bayesglm._methods.loglinear.kernels.dependent import TableReplica
from bayesglm._methods.loglinear.kernels.dirichlet import DirichletReplica
from bayesglm._methods.loglinear.kernels.scorer import STARTS, TableScorer
from bayesglm._methods.loglinear.landmarks import Landmarks, Search
from bayesglm._methods.loglinear.mechanisms import mixed_terms
from bayesglm._prior_forms import form_of

_STRIDE = 0.4
_DEAR_SECONDS = 0.002
_WIDEST_SEARCH = 1_000


def build_problem(setup: Setup, options: Options) -> WalkSampler:
    if isinstance(setup.prior, priors.dirichlet):
        layout, alpha = setup.space.layout, float(setup.prior.alpha)
        return DirichletProblem(layout, np.eye(2), setup.counts, alpha)
    if setup.prior is None:
        ground = setup.regression_data(setup.counts.columns)
        build = partial(TableBicProblem.build, ground, np.log(setup.table.observed))
        return interruptibly(options, [build])[0]
    return interruptibly(options, [partial(jump_problem, setup)])[0]


def find_posterior(problem: WalkSampler, options: Options) -> CoefficientPosterior:
    if isinstance(problem, TableBicProblem):
        return ScoredPosterior.find(problem, "auto", options)
    assert isinstance(problem, CoefficientSampler)
    return DrawnPosterior.find(problem, options)


@dataclass(frozen=True)
class TableBicProblem(BicProblem):
    rows: Counts
    scorer_class = TableScorer

    def seconds_per_fit(self, width: float) -> float:
        return super().seconds_per_fit(width) * (20 * STARTS if self.rows.pooled else 1.5)


@dataclass(frozen=True)
class TableProblem(JumpSampler):
    """`refitting` has the origin, reference and lateness of a `RefitReplica`.

    It is `aliased` if derived terms together repeat a column, and the prior goes by rank.
    """

    rows: Counts
    landmarks: Landmarks = field(default=Landmarks.none(), kw_only=True)
    least_refits: int = 0
    aliased: bool = False
    ties: Ties = field(kw_only=True)
    refitting: tuple[np.ndarray, np.ndarray, np.ndarray] = field(kw_only=True)

    def state_at(
        self, models: np.ndarray, bit_generator: np.random.BitGenerator, heats: list[float]
    ) -> ChainState:
        state = super().state_at(models, bit_generator, heats)
        rng = np.random.Generator(bit_generator)
        taus = [rng.uniform(s.lower, s.upper, len(heats)) for s in self.ties.structures]
        state.values = np.column_stack([state.values, *taus])
        state.moves = move_names("landmark", "refit", "ridge", "tau")
        return state

    def start(
        self, chain: int, bit_generator: np.random.BitGenerator, heats: list[float]
    ) -> ChainState:
        """A start that is a landmark takes its centre, and one of no probability moves to one."""
        state, marks = super().start(chain, bit_generator, heats), self.landmarks
        if len(marks.models):
            search, rng = self.search(), np.random.Generator(bit_generator)
            for model, values in zip(state.models, state.values, strict=True):
                if not search.score(model) > marks.floor:
                    model[:] = marks.models[rng.choice(len(marks.models), p=marks.weights)]
                for at in np.flatnonzero((marks.models == model).all(axis=1)):
                    values[self.coefficients], values[LOG_G] = marks.centres[at], marks.log_gs[at]
        state.tuning = self._rationed(state.tuning, self.width(state))
        return state

    def search(self) -> Search:
        return Search(self, self.rows, self.aliased)

    def with_landmarks(self) -> Self:
        """Laplace's method needs a likelihood without ridges, and to know of aliased columns."""
        slopes, marks = self.precision[self.flat : -1, self.flat : -1], Landmarks.none()
        if not self.least_refits and len(slopes) < _WIDEST_SEARCH:
            values = np.linalg.eigvalsh(slopes)
            if self.aliased or values.min(initial=1) > 1e-10 * values.max(initial=0):
                marks = self.search().landmarks()
        tuning = replace(self.first_tuning, stride=_STRIDE, refits=self.least_refits)
        return replace(self, landmarks=marks, first_tuning=tuning)

    @cached_property
    def diagonal_prior(self) -> bool:
        return super().diagonal_prior and not self.ties.structures

    def only(self, model: np.ndarray) -> Self:
        return super().only(model).with_landmarks()

    @property
    def steps(self) -> int:
        """A wide term is costly to try, and is seldom in doubt."""
        wide = self.layout.columns - self.layout.start[0] > 3 * self.layout.terms
        return super().steps // 2 if wide and self.layout.listed is None else super().steps

    def replica(self, state: ChainState, level: int, likelihood: Likelihood) -> TableReplica:
        precision = self.precision.copy() if self.ties.structures else self.precision
        arguments = self.arguments(state, level, likelihood, precision)
        moves = (state.tuning.refits, *self.refitting), self.landmarks, state.tuning.stride
        return TableReplica(arguments, moves, self.ties, precision)

    def adapt(self, state: ChainState, values: np.ndarray, final: bool) -> None:
        """Where the surrogate is poor, spend on the moves that are working."""
        stride = state.tuning.stride * 2 ** (2.5 * (state.acceptance("hamiltonian") - 0.7))
        super().adapt(state, values, final)
        effort = state.tuning.effort
        tuning = replace(
            state.tuning,
            effort=min(effort, 0.2 + 8 * state.acceptance("projection"), 2),
            boldness=min(0.05 + 5 * state.acceptance("excursion"), 1),
            stride=min(stride, 0.9),
            refits=max(int(effort) * self.rows.pooled, self.least_refits),
        )
        state.tuning = self._rationed(tuning, self.width(state))

    def _seconds(self, width: float) -> tuple[float, float, float]:
        """Rough costs of a pass over the cells, of factoring a model, and of an excursion."""
        widths = np.diff(self.layout.start).astype(float)
        trial = 1.2e-7 + 2e-10 * (widths**2 * (widths + width)).sum() / max(len(widths), 1)
        sweep = 6e-10 * width**2 * self.layout.columns
        excursion = self.steps * trial + 3 * sweep if len(widths) else 0
        one_pass = self.rows.seconds_per_pass(width) + 1e-9 * width**2
        return one_pass, 1e-6 + 1e-10 * width**2 * (width + 30), excursion

    def _rationed(self, tuning: JumpTuning, width: float) -> JumpTuning:
        """Where landmarks cover the posterior, walks over the models need not take most time."""
        one_pass, factoring, excursion = self._seconds(width)
        if not (self.landmarks.complete and excursion > _DEAR_SECONDS):
            return tuning
        share = max(max(one_pass + factoring / 2, _DEAR_SECONDS) / excursion, 0.002)
        return replace(
            tuning, boldness=min(tuning.boldness, share), effort=min(tuning.effort, share / 2)
        )

    def seconds_per_draw(self, state: ChainState) -> float:
        width, tuning, marks = self.width(state), state.tuning, self.landmarks
        one_pass, factoring, excursion = self._seconds(width)
        glide = 4 * one_pass / tuning.stride
        hops = 0.5 * marks.weights @ ((1 - marks.weights) * (marks.rungs * glide + 6 * factoring))
        cautious = tuning.effort * (excursion / 2 + 8 * (one_pass + factoring))
        refit = 18 * (one_pass * (2 + width / 6) + 1e-10 * width**3)
        taus = len(self.ties.structures) * 3e-9 * width**2 * self.layout.columns
        walks = tuning.boldness * (excursion + one_pass + factoring) + cautious
        return float(walks + glide + factoring + hops + tuning.refits * refit + taus)


def jump_problem(setup: Setup) -> TableProblem:
    prior, layout, cells = setup.prior, setup.space.layout, int(setup.possible.sum())
    ground = setup.regression_data(setup.design[:, setup.possible])
    form = form_of(prior, cells)
    if form.sd is not None:
        sd = np.array([*setup.space.selection.lookup.by_term(form.sd, "normal", None), np.inf])
        precision = np.diag(np.r_[sd[setup.owner] ** -2.0, 0])
    elif setup.structures or (setup.possible.all() and not setup.table.factors.derived):
        precision = np.diag(np.r_[0, np.full(layout.columns - 1, float(cells)), 0])
    else:
        ground.products[0, 1:] = ground.products[1:, 0] = 0
        precision = ground.products.copy()
        precision[0, 0] = 0
    if isinstance(prior, priors.separate_scales):
        wide = tuple(main_precisions(setup, prior)[1].tolist())
        ground = replace(ground, flat=1 + len(wide), unscaled_precision=wide)
        precision[: ground.flat] = precision[:, : ground.flat] = 0
    terms = ((setup.crossed[t], int((setup.owner == t).argmax())) for t in setup.space.live)
    ties = Ties.build(setup.structures, setup.table.factors, terms, layout.columns + 1)
    problem = TableProblem.build(ground, form, cells, precision, ties=ties, refitting=None)
    refitting = _refitting(setup, problem)
    least = 3 if setup.counts.pooled and len(mixed_terms(setup)) else 0
    by_rank = bool(setup.table.factors.derived) and not problem.diagonal_prior
    aliased = by_rank and not setup.structures and setup.is_aliased
    problem = replace(problem, refitting=refitting, least_refits=least, aliased=aliased)
    return problem.with_landmarks()


def main_precisions(setup: Setup, prior: priors.separate_scales) -> tuple[np.ndarray, np.ndarray]:
    """The columns of the main effects whose levels are not tied, and their prior precisions."""
    tied, sizes = {s.place for s in setup.structures}, setup.table.factors.sizes
    levels = [sizes[own[0]] if len(own) == 1 and own[0] not in tied else 0 for own in setup.crossed]
    by_column = np.r_[levels, 0][setup.owner]
    return np.flatnonzero(by_column), by_column[by_column > 0] / prior.main_sd**2


def _refitting(setup: Setup, problem: TableProblem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Refits start from the mode of the kept terms, less any that tie answers to non-response."""
    loose = np.isin(setup.owner, mixed_terms(setup))
    loose[setup.space.layout.start[0] :] = True
    firm = np.flatnonzero(~loose)
    precision = problem.precision_at(problem.first_values[LOG_G])[np.ix_(firm, firm)]
    counts = replace(setup.counts, columns=setup.counts.columns[firm])
    origin = np.zeros(len(loose))
    origin[firm] = Newton(counts.likelihood(), len(firm), 1e-3, precision).mode(
        len(firm), len(firm), 0
    )[0]
    return origin, setup.counts.likelihood().expand(origin[None], 0), loose.astype(float)


@dataclass(frozen=True)
class DirichletProblem(CoefficientSampler):
    rows: Counts
    alpha: float

    def start(
        self, chain: int, bit_generator: np.random.BitGenerator, heats: list[float]
    ) -> ChainState:
        state = super().start(chain, bit_generator, heats)
        state.values = np.zeros((len(heats), COEFFICIENTS + self.layout.columns))
        spread = 2 / np.sqrt(self.layout.columns)
        state.values[0, self.coefficients] = np.random.Generator(bit_generator).normal(
            0, spread, self.layout.columns
        )
        return state

    def replicas(self, state: ChainState) -> list[DirichletReplica]:
        # There is one model, so the walk needs none of its columns.
        idle = WalkSampler(replace(self.layout, start=np.ones(1, np.intc)), self.products)
        known = (self.rows.y * self.rows.share).round()
        data = self.rows.likelihood(), self.alpha, known, known.sum() + self.rows.pool_count.sum()
        return [
            DirichletReplica(idle.walk(state, level, idle.sweep(self.products)), *data, values)
            for level, values in enumerate(state.values)
        ]

    def seconds_per_draw(self, state: ChainState) -> float:
        cells = self.layout.columns
        return 5 * self.rows.seconds_per_pass(cells) + 1e-7 * (cells + len(self.rows.members))
