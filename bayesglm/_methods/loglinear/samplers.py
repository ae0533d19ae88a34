"""A table's posterior, by whichever sampler or enumeration its prior calls for."""

from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Self, assert_never

import numpy as np

from bayesglm import priors
from bayesglm._core.contingency.alphas import read_alphas
from bayesglm._core.kernels.likelihood import Likelihood
from bayesglm._core.kernels.newton import BorderedNewton
from bayesglm._core.kernels.walk import move_names
from bayesglm._core.posterior.coefficients import DrawnPosterior, ScoredPosterior
from bayesglm._core.posterior.jump import LOG_G, CoefficientSampler, JumpSampler, JumpTuning
from bayesglm._core.posterior.prior_mean import bordered
from bayesglm._core.posterior.scored import BicProblem
from bayesglm._core.sampling.chains import ChainState
from bayesglm._core.sampling.options import Options
from bayesglm._core.sampling.walks import WalkSampler
from bayesglm._core.sampling.workers import interruptibly
from bayesglm._methods.loglinear.design.counts import CellCounts
from bayesglm._methods.loglinear.design.dependence import DependentEntries
from bayesglm._methods.loglinear.design.preparation import TableModels
from bayesglm._methods.loglinear.kernels.dependent import DependentReplica
from bayesglm._methods.loglinear.kernels.dirichlet import DirichletReplica
from bayesglm._methods.loglinear.kernels.scorer import STARTS, TableScorer
from bayesglm._methods.loglinear.landmarks import NO_LANDMARKS, Landmarks, LandmarkSearch
from bayesglm._methods.loglinear.mechanisms import term_mechanisms
from bayesglm._prior_forms import CoefficientPrior, form_of

_STRIDE = 0.4
_DEAR_SECONDS = 0.002
_WIDEST_SEARCH = 1_000


@dataclass(frozen=True)
class TableBicProblem(BicProblem):
    rows: CellCounts
    scorer_class = TableScorer

    def find_posterior(self, options: Options) -> ScoredPosterior:
        return ScoredPosterior.find(self, "auto", options)

    def seconds_per_fit(self, width: float) -> float:
        return super().seconds_per_fit(width) * (20 * STARTS if self.rows.pooled else 1.5)


@dataclass(frozen=True, kw_only=True)
class RefitStart:
    """What a `RefitReplica` needs.

    Every fit starts from the coefficients `origin`, and `reference` is the information there.
    The higher a column's `lateness`, the likelier it is to be held fixed while others are fitted.
    """

    origin: np.ndarray
    reference: np.ndarray
    lateness: np.ndarray


@dataclass(frozen=True, kw_only=True)
class LoglinearSampler(JumpSampler):
    """Reversible jump, with moves between landmarks, along ridges, and of each τ.

    Each draw makes at least `least_refits` moves along ridges. It is `aliased` if derived terms
    together repeat a column, in which case a model's prior depends on its rank.
    """

    rows: CellCounts
    landmarks: Landmarks
    refit_start: RefitStart
    least_refits: int
    aliased: bool
    dependence: DependentEntries

    def find_posterior(self, options: Options) -> DrawnPosterior:
        return DrawnPosterior.find(self, options)

    def state_at(
        self, models: np.ndarray, bit_generator: np.random.BitGenerator, heats: list[float]
    ) -> ChainState:
        state = super().state_at(models, bit_generator, heats)
        rng = np.random.Generator(bit_generator)
        taus = [rng.uniform(s.lower, s.upper, len(heats)) for s in self.dependence.structures]
        state.values = np.column_stack([state.values, *taus])
        state.moves = move_names("landmark", "refit", "ridge", "tau")
        return state

    def start(
        self, chain: int, bit_generator: np.random.BitGenerator, heats: list[float]
    ) -> ChainState:
        """A start of negligible probability moves to a landmark, where it takes that one's fit."""
        state, marks = super().start(chain, bit_generator, heats), self.landmarks
        if len(marks.models):
            search, rng = self.search(), np.random.Generator(bit_generator)
            for model, values in zip(state.models, state.values, strict=True):
                if not search.fit(model).score > marks.floor:
                    model[:] = marks.models[rng.choice(len(marks.models), p=marks.weights)]
                for at in np.flatnonzero((marks.models == model).all(axis=1)):
                    values[self.coefficients], values[LOG_G] = marks.centres[at], marks.log_gs[at]
        state.tuning = self._rationed(state.tuning, self.width(state))
        return state

    def search(self) -> LandmarkSearch:
        return LandmarkSearch(self, self.rows, self.aliased)

    @cached_property
    def diagonal_prior(self) -> bool:
        return super().diagonal_prior and not self.dependence.structures

    def only(self, model: np.ndarray) -> Self:
        held = super().only(model)
        return replace(held, landmarks=_landmarks(held, self.rows, self.least_refits, self.aliased))

    @property
    def steps(self) -> int:
        """Fewer if the terms are wide, since those are costly to try and are seldom in doubt."""
        wide = self.layout.columns - self.layout.start[0] > 3 * self.layout.terms
        return super().steps // 2 if wide and self.layout.listed is None else super().steps

    def replica(self, state: ChainState, level: int, likelihood: Likelihood) -> DependentReplica:
        precision = self.precision.copy() if self.dependence.structures else self.precision
        return DependentReplica(
            self.arguments(state, level, likelihood, precision),
            tuning=state.tuning,
            refit_start=self.refit_start,
            landmarks=self.landmarks,
            entries=self.dependence,
            precision=precision,
        )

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
        """Cut the time spent on costly walks over models, if landmarks cover the posterior."""
        one_pass, factoring, excursion = self._seconds(width)
        if not (self.landmarks.complete and excursion > _DEAR_SECONDS):
            return tuning
        share = max(max(one_pass + factoring / 2, _DEAR_SECONDS) / excursion, 0.002)
        boldness, effort = min(tuning.boldness, share), min(tuning.effort, share / 2)
        return replace(tuning, boldness=boldness, effort=effort)

    def seconds_per_draw(self, state: ChainState) -> float:
        width, tuning, marks = self.width(state), state.tuning, self.landmarks
        one_pass, factoring, excursion = self._seconds(width)
        glide = 4 * one_pass / tuning.stride
        hops = 0.5 * marks.weights @ ((1 - marks.weights) * (marks.rungs * glide + 6 * factoring))
        cautious = tuning.effort * (excursion / 2 + 8 * (one_pass + factoring))
        refit = 18 * (one_pass * (2 + width / 6) + 1e-10 * width**3)
        taus = len(self.dependence.structures) * 3e-9 * width**2 * self.layout.columns
        walks = tuning.boldness * (excursion + one_pass + factoring) + cautious
        return float(walks + glide + factoring + hops + tuning.refits * refit + taus)


def _jump_sampler(setup: TableModels, prior: CoefficientPrior) -> LoglinearSampler:
    table, layout, cells = setup.table, setup.space.layout, int(setup.table.possible.sum())
    wide = main_precisions(setup, prior)[1] if isinstance(prior, priors.separate_scales) else ()
    ground = setup.regression_data(setup.design[:, table.possible], tuple(map(float, wide)))
    if setup.prior_sds is not None:
        precision = bordered(
            np.array([*setup.prior_sds, np.inf])[setup.owner] ** -2.0, setup.prior_means
        )
    elif setup.structures or (table.possible.all() and not table.factors.derived):
        precision = np.diag(np.r_[0, np.full(layout.columns - 1, float(cells)), 0])
    else:
        ground.products[0, 1:] = ground.products[1:, 0] = 0
        precision = ground.products.copy()
    precision[: ground.flat] = precision[:, : ground.flat] = 0
    # The moves that tables add are shaped by the fits of a sampler that lacks them.
    plain = JumpSampler.build(ground, form_of(prior, cells), cells, precision)
    refits = 3 if setup.counts.pooled and term_mechanisms(setup).any() else 0
    by_rank = bool(table.factors.derived) and not (plain.diagonal_prior or setup.structures)
    aliased = by_rank and setup.is_aliased
    shared = {field.name: getattr(plain, field.name) for field in fields(plain)}
    shared["first_tuning"] = replace(plain.first_tuning, stride=_STRIDE, refits=refits)
    terms = ((setup.crossed[t], int((setup.owner == t).argmax())) for t in setup.space.live)
    dependence = DependentEntries.build(setup.structures, table.factors, terms, layout.columns + 1)
    return LoglinearSampler(
        **shared,
        landmarks=_landmarks(plain, setup.counts, refits, aliased),
        refit_start=_refit_start(setup, plain),
        least_refits=refits,
        aliased=aliased,
        dependence=dependence,
    )


def _landmarks(sampler: JumpSampler, counts: CellCounts, refits: int, aliased: bool) -> Landmarks:
    """There are none if the likelihood has ridges, or columns repeat without being `aliased`."""
    slopes = sampler.precision[sampler.flat : -1, sampler.flat : -1]
    if refits or len(slopes) >= _WIDEST_SEARCH:
        return NO_LANDMARKS
    values = np.linalg.eigvalsh(slopes)
    regular = aliased or values.min(initial=1) > 1e-10 * values.max(initial=0)
    return LandmarkSearch(sampler, counts, aliased).landmarks() if regular else NO_LANDMARKS


def main_precisions(
    setup: TableModels, prior: priors.separate_scales
) -> tuple[np.ndarray, np.ndarray]:
    """The columns of the main effects whose levels are not tied, and their prior precisions."""
    tied, sizes = {s.place for s in setup.structures}, setup.table.factors.sizes
    levels = [sizes[own[0]] if len(own) == 1 and own[0] not in tied else 0 for own in setup.crossed]
    by_column = np.r_[levels, 0][setup.owner]
    return np.flatnonzero(by_column), by_column[by_column > 0] / prior.main_sd**2


def _refit_start(setup: TableModels, sampler: JumpSampler) -> RefitStart:
    """Refits start from the mode of the kept terms, less any that tie answers to non-response."""
    loose = np.isin(setup.owner, np.flatnonzero(term_mechanisms(setup)))
    loose[setup.space.layout.start[0] :] = True
    firm = np.flatnonzero(~loose)
    precision = sampler.precision_at(sampler.first_values[LOG_G])[np.ix_([*firm, -1], [*firm, -1])]
    counts = replace(setup.counts, columns=setup.counts.columns[firm])
    origin, newton = (
        np.zeros(len(loose)),
        BorderedNewton(counts.likelihood(), len(firm), 1e-3, precision),
    )
    origin[firm] = newton.mode(len(firm), len(firm), 0)[0]
    reference = setup.counts.likelihood().expand(origin[None], 0)
    return RefitStart(origin=origin, reference=reference, lateness=loose.astype(float))


@dataclass(frozen=True)
class DirichletSampler(CoefficientSampler):
    rows: CellCounts
    alpha: float | np.ndarray

    def find_posterior(self, options: Options) -> DrawnPosterior:
        return DrawnPosterior.find(self, options)

    def start(
        self, chain: int, bit_generator: np.random.BitGenerator, heats: list[float]
    ) -> ChainState:
        state = super().start(chain, bit_generator, heats)
        columns, rng = self.layout.columns, np.random.Generator(bit_generator)
        state.values = np.zeros((len(heats), self.coefficients.stop))
        state.values[0, self.coefficients] = rng.normal(0, 2 / np.sqrt(columns), columns)
        return state

    def replicas(self, state: ChainState) -> list[DirichletReplica]:
        # There is one model, so the walk needs none of its columns.
        idle = WalkSampler(replace(self.layout, start=np.ones(1, np.intc)), self.products)
        known = (self.rows.y * self.rows.share).round()
        likelihood, people = self.rows.likelihood(), known.sum() + self.rows.pool_count.sum()
        alpha = np.zeros(len(known)) + self.alpha
        walks = (idle.walk(state, at, idle.sweep(self.products)) for at in range(len(state.heats)))
        return [
            DirichletReplica(walk, likelihood, alpha, known, people, values)
            for walk, values in zip(walks, state.values, strict=True)
        ]

    def seconds_per_draw(self, state: ChainState) -> float:
        cells = self.layout.columns
        return 5 * self.rows.seconds_per_pass(cells) + 1e-7 * (cells + len(self.rows.members))


def _alphas(setup: TableModels, prior: priors.dirichlet) -> float | np.ndarray:
    """One for all cells, or one for each in the order of the counts."""
    if np.isscalar(prior.alpha):
        return float(prior.alpha)  # type: ignore[arg-type]
    factors, possible = setup.table.factors, setup.table.possible
    alpha, shape = np.zeros(len(possible)), tuple(factors.sizes.tolist())
    alpha[possible] = read_alphas(prior.alpha, factors.dimensions, factors.grid[possible], shape)
    return CellCounts.read(setup.table, alpha[None]).columns[0]


def build_sampler(
    setup: TableModels, options: Options
) -> TableBicProblem | LoglinearSampler | DirichletSampler:
    match prior := setup.prior:
        case None:
            ground = setup.regression_data(setup.counts.columns, ())
            build = partial(TableBicProblem.build, ground, np.log(setup.table.observed))
            return interruptibly(options, [build])[0]
        case CoefficientPrior():
            return interruptibly(options, [partial(_jump_sampler, setup, prior)])[0]
        case priors.dirichlet():
            return DirichletSampler(
                setup.space.layout, np.eye(2), setup.counts, _alphas(setup, prior)
            )
    assert_never(prior)
