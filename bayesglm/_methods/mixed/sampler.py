"""The sampler of mixed models: its start, its kernels and their tuning."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayesglm._core.kernels.chain import Replica, run_chain
from bayesglm._core.kernels.criteria import Criterion
from bayesglm._core.kernels.space import Space
from bayesglm._core.kernels.sweep import Sweep
from bayesglm._core.kernels.walk import UnscoredWalk, Walk, move_names
from bayesglm._core.sampling.chains import ChainState, Run, Sampler
from bayesglm._core.sampling.diagnostics import diagnose
from bayesglm._core.sampling.options import EVIDENCE, Options
from bayesglm._core.sampling.walks import WalkSampler
from bayesglm._core.space.layout import Layout
from bayesglm._methods.mixed import evidence
from bayesglm._methods.mixed.dispersion import DispersedProblem, sites_about
from bayesglm._methods.mixed.kernels.corrected import (
    COEFFICIENTS_PACE,
    NEST_PACES,
    TERMS_PACE,
    CorrectedReplica,
)
from bayesglm._methods.mixed.kernels.dispersed import DispersedReplica
from bayesglm._methods.mixed.kernels.fixed import FixedEffects
from bayesglm._methods.mixed.kernels.gibbs import GibbsReplica
from bayesglm._methods.mixed.kernels.grouping import Grouping
from bayesglm._methods.mixed.kernels.nest import Nest
from bayesglm._methods.mixed.problem import DISPERSION, LOG_G, MixedProblem
from bayesglm._methods.mixed.sites import Sites, first_points

_SETTLING_ROUNDS = 15
_LONGEST_DRAW = 1e-3
_EFFECTS_PER_DRAW = 400
_LONGEST_STRIDE = 10
_FEWEST_VISITS = 20
_MOST_TRIALS = 10
_NANOSECONDS_PER_ROW = {
    "gaussian": 0,
    "logit": 6,
    "probit": 50,
    "cloglog": 40,
    "poisson": 4,
    "negative_binomial": 7,
    "gamma": 4,
}


@dataclass(frozen=True)
class MixedTuning:
    """`widths` and `births` are by place in the values. The kernels' docstrings explain them."""

    sites: Sites
    widths: np.ndarray
    births: np.ndarray
    paces: np.ndarray
    sums: np.ndarray | None
    rate: float
    sweeps: int = 1
    stage: int = 0
    settling: bool = False
    augmented: bool = False


@dataclass(frozen=True)
class MixedSampler(Sampler):
    """With `adapts`, the chain tunes itself until the warm-up's final stage is over.

    A logit gets Pólya-Gamma sweeps too if the pace of its fixed terms falls below `timid`.
    """

    problem: MixedProblem
    adapts: bool
    timid: float = 0.2
    longest_stride: int = _LONGEST_STRIDE

    @property
    def layout(self) -> Layout:
        return self.problem.layout

    @property
    def _rivals(self) -> int:
        return len(self.problem.rivals) if isinstance(self.problem, DispersedProblem) else 0

    def only(self, model: np.ndarray) -> Self:
        fixed = self.problem.fixed_layout
        held = {"layout": self.layout.only(model), "fixed_layout": fixed.only(model[: fixed.terms])}
        return replace(self, problem=replace(self.problem, **held))  # type: ignore[arg-type]

    def log_evidence(self, run: Run, options: Options) -> tuple[float, float]:
        return evidence.log_evidence(
            self.problem, run, run.states[0].tuning.sites, options.stream(EVIDENCE)
        )

    def start(
        self, chain: int, bit_generator: np.random.BitGenerator, heats: list[float]
    ) -> ChainState:
        problem, places = self.problem, self.problem.places
        rng = np.random.Generator(bit_generator)
        model, values = self.layout.starting_model(chain, rng), np.zeros(places.bulk + places.bulky)
        values[DISPERSION] = problem.first_dispersion
        values[LOG_G] = problem.g_prior.typical_log(problem.observations)
        values[places.beta][: problem.flat] = problem.level
        values[places.thresholds] = problem.thresholds
        typical = min(problem.re_prior.scale, 1) / 2
        for own, place in zip(problem.effects, places.sd, strict=True):
            values[place] = own.present(model) * typical * rng.lognormal(0, 0.7, own.q)
        widths = np.full(places.bulk, 4 * problem.re_prior.correlation_sd)
        widths[: places.sd[-1].stop] = 3
        births = np.tile([np.log(typical / 2), 0.6], (places.bulk, 1))
        count = sum(NEST_PACES + len(nest) for nest in problem.nests) + len(problem.thresholds) + 1
        paces = np.ones(count + self._rivals)
        tuning = MixedTuning(Sites.exact(problem), widths, births, paces, None, 0)
        stride = min(max(places.bulky // _EFFECTS_PER_DRAW, 1), self.longest_stride)
        state = ChainState(bit_generator, heats, model[None], values[None], tuning)
        state.bulky, state.stride = places.bulky, stride
        state.moves = move_names("random_term", "covariance", "coefficients", "group", "threshold")
        if not problem.gaussian:
            self._settle(state)
        return state

    def _settle(self, state: ChainState) -> None:
        """Uncorrected sweeps take turns with new expansions, much as in Fisher scoring."""
        problem, places, points = self.problem, self.problem.places, first_points(self.problem)
        for _ in range(_SETTLING_ROUNDS):
            values = state.values[0]
            sites = sites_about(problem, points, values[places.thresholds], values[DISPERSION])
            state.tuning = replace(state.tuning, sites=sites, settling=True)
            _, drawn, _, state.models, state.values = run_chain(
                self.replicas(state), 3, state.bit_generator
            )
            eta = problem.linear(*np.split(drawn.mean(axis=0), [places.bulk]))
            eta -= problem.likelihood().anchors(drawn[:, places.thresholds].mean(axis=0))
            points = points + (0.6 * (eta - points)).clip(-1.5, 1)
        sums = np.zeros((5, len(points))) if self.adapts else None
        paces, births = state.tuning.paces / 2, state.tuning.births.copy()
        if isinstance(problem, DispersedProblem):
            # Where rows are precise, the sds that are in doubt are small.
            noise = (problem.floor(points) + state.values[0, DISPERSION]) / problem.unit
            births[:, 0] = np.minimum(births[:, 0], np.log(np.median(noise) / 4) / 2)
        state.tuning = replace(
            state.tuning,
            settling=False,
            paces=paces,
            births=births,
            sums=sums,
            rate=0.3 * self.adapts,
        )

    @cached_property
    def _neighbours(self) -> np.ndarray:
        return WalkSampler(self.problem.fixed_layout, self.problem.products).neighbours

    @cached_property
    def _trials(self) -> np.ndarray | None:
        """Where Pólya-Gamma variables apply and are affordable: each trial takes one draw."""
        problem, trials = self.problem, np.rint(self.problem.weight)
        binomial = problem.family.kernel == "logit" and not len(problem.thresholds)
        usable = binomial and (trials == problem.weight).all() and trials.mean() <= _MOST_TRIALS
        return trials.astype(np.intc) if usable else None

    def replicas(self, state: ChainState) -> Sequence[Replica]:
        problem, places, model = self.problem, self.problem.places, state.models[0]
        # Kernels write to these, and an executor may have sent them in read-only buffers.
        values, tuning = state.values[0].copy(), state.tuning
        sums = None if tuning.sums is None else tuning.sums.copy()
        state.tuning = tuning = replace(tuning, paces=tuning.paces.copy(), sums=sums)
        groupings = self._groupings(values, tuning)
        nests = [
            Nest(
                problem.columns,
                [groupings[at] for at in nest],
                [other for at, other in enumerate(groupings) if at not in nest],
            )
            for nest in problem.nests
        ]
        walk = UnscoredWalk(Space(self.layout), np.zeros((1, 1), np.intc), model, state.counts)
        shared = {"walk": walk, "sweeps": tuning.sweeps, "nests": nests, "widths": tuning.widths}
        shared |= {"fixed": self._fixed_effects(values, state), "state": values}
        if problem.gaussian:
            count, squares = problem.variance_prior
            terms = problem.observations + count, squares
            return [GibbsReplica(**shared, **vars(tuning.sites), variance_terms=terms)]
        replica = CorrectedReplica
        if isinstance(problem, DispersedProblem):
            replica = DispersedReplica
            shared |= {"rest": problem.rest.likelihood(), "rivals": problem.rivals}
        kernel = replica(
            **shared,
            groupings=groupings,
            tuning=tuning,
            likelihood=problem.likelihood(values[DISPERSION]),
            thresholds=values[places.thresholds],
            threshold_precision=problem.location_precision,
            trials=self._trials if tuning.augmented else None,
        )
        return [kernel]

    def _groupings(self, values: np.ndarray, tuning: MixedTuning) -> list[Grouping]:
        problem, places, found = self.problem, self.problem.places, []
        for at, own in enumerate(problem.effects):
            own = (
                own
                if self.layout.listed is None
                else replace(own, terms=np.full(own.q, -1, np.intc))
            )
            sd, gamma = values[places.sd[at]], values[places.gamma[at]]
            effects, births = (
                values[places.bulk :][places.effects[at]],
                tuning.births[places.sd[at]],
            )
            found.append(Grouping(own, sd, gamma, effects, births, problem.re_prior))
        return found

    def _fixed_effects(self, values: np.ndarray, state: ChainState) -> FixedEffects:
        problem, layout = self.problem, self.problem.fixed_layout
        system, precision = problem.products.copy(), problem.precision
        main, prior = (
            Sweep(system, precision, layout.columns),
            Sweep(precision, None, layout.columns),
        )
        criterion, model = Criterion(problem.flat, 0, True), state.models[0, : layout.terms]
        walk = Walk(Space(layout), criterion, main, prior, self._neighbours, model, state.counts)
        beta, log_g = values[problem.places.beta], values[LOG_G : LOG_G + 1]
        return FixedEffects(walk, system, problem, beta, log_g, values[DISPERSION : DISPERSION + 1])

    def adapt(self, state: ChainState, values: np.ndarray, final: bool) -> None:
        tuning, values = state.tuning, values[len(values) // 4 :]
        sites, sums = tuning.sites, tuning.sums
        if sums is not None:
            # The first stage's draws are left behind, since they may have been far off.
            sites, sums = sites.refitted(sums), None if final else sums * (tuning.stage > 0)
        tuning = replace(tuning, sites=sites, sums=sums, rate=0.1 * (sums is not None))
        if self._trials is not None and tuning.paces[TERMS_PACE] < self.timid:
            tuning = replace(tuning, augmented=True)
        if len(values) >= 50:
            tuning = self._with_proposals(tuning, values)
            lag = len(values) / np.quantile(diagnose(self.watched(values)[None]).ess, 0.1)
            most = _LONGEST_DRAW / self.seconds_per_draw(state) * tuning.sweeps
            sweeps = max(1, round(min(tuning.sweeps * max(lag / 4, 0.7), most)))
            tuning = replace(tuning, sweeps=sweeps if tuning.stage else 1)
        state.tuning = replace(tuning, stage=tuning.stage + 1)

    def _with_proposals(self, tuning: MixedTuning, values: np.ndarray) -> MixedTuning:
        places, widths, births = self.problem.places, tuning.widths.copy(), tuning.births.copy()
        for place in range(places.sd[0].start, places.bulk):
            seen = values[values[:, place] != 0, place]
            if len(np.unique(seen)) < _FEWEST_VISITS:
                continue
            seen = np.log(seen) if place < places.sd[-1].stop else seen
            widths[place], births[place] = 6 * seen.std(), (np.median(seen), 0.6 * seen.std())
        if isinstance(self.problem, DispersedProblem):
            widths[DISPERSION] = max(3 * np.log(values[:, DISPERSION]).std(), 1e-6)
        return replace(tuning, widths=widths, births=births)

    def seconds_per_draw(self, state: ChainState) -> float:
        problem, tuning = self.problem, state.tuning
        rows, p, cuts = len(problem.y), len(problem.columns), len(problem.thresholds)
        kernel = problem.family.kernel
        per_row = _NANOSECONDS_PER_ROW[kernel] + 8 * (kernel == "logit" and cuts > 0)
        excursions = min(0.3 / tuning.paces[TERMS_PACE], problem.fixed_layout.terms, 25)
        passes = 3 + excursions + 14 * (tuning.paces[COEFFICIENTS_PACE] < 0.75)
        if problem.gaussian:
            passes = len(problem.nests) > 1
        nanoseconds = rows * per_row * max(cuts, 1) + 200 * tuning.augmented * problem.weight.sum()
        if isinstance(problem, DispersedProblem):
            trades = min(self._rivals, 2)
            nanoseconds += (7 + 2 * trades) * (rows * per_row + 60 * len(problem.rest.distinct))
            nanoseconds += (1 + 2 * trades) * rows * (10 + p * (p / 8 + 2))
        for nest in problem.nests:
            own = [problem.effects[at] for at in nest]
            width, size = sum(e.q for e in own), own[0].groups
            integral = 500 + size * width * (7 + width**2 / 3)
            integrals = 3 + passes + sum(2 * e.q + 1.5 * e.q * (e.q + 1) for e in own)
            fixed = p * (p + 10) * (size * width / 4 + 20 + p * (1 + excursions / 4) / 2)
            on_sites = integrals * integral + fixed + 40 * size * width
            nanoseconds += on_sites + passes * rows * (per_row + 4 + 1.5 * width + p / 4)
            nanoseconds += tuning.augmented * (on_sites + rows * (p + width) * (p / 4 + 4 * width))
        return 1e-9 * tuning.sweeps * nanoseconds

    def bytes_per_draw(self) -> int:
        places = self.problem.places
        kept = min(places.bulky, max(2 * _EFFECTS_PER_DRAW, places.bulky // _LONGEST_STRIDE))
        return 5 * self.layout.terms + 32 * places.bulk + 8 * kept

    def watched(self, values: np.ndarray) -> np.ndarray:
        """All but g. The sds have heavy tails and may be 0, so they are watched on a log scale."""
        places, watched = self.problem.places, values.copy()
        spreads = slice(places.sd[0].start, places.sd[-1].stop)
        watched[..., spreads] = np.log(values[..., spreads] + 0.05)
        watched[..., LOG_G] = np.log(values[..., DISPERSION])
        return watched[..., LOG_G + (not self.problem.family.dispersion_name) :]
