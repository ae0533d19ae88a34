"""Model search by data augmentation (Kinney 2007, section 5.2).

A chain draws real data, runs the sampler of `glm` on them for a while, and starts again.
"""

import copy
import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from bayesglm._core.kernels.chain import run_chain
from bayesglm._core.kernels.criteria import LinearCriterion
from bayesglm._core.posterior.coefficients import DrawnPosterior
from bayesglm._core.posterior.jump import COEFFICIENTS, CoefficientSampler, JumpSampler
from bayesglm._core.response.merging import MergedRows
from bayesglm._core.sampling.chains import ChainState, Run
from bayesglm._core.sampling.diagnostics import diagnose
from bayesglm._core.sampling.options import CHAIN, Options, check_memory
from bayesglm._core.sampling.workers import TASK_SECONDS, Task, Workers
from bayesglm._errors import DataError
from bayesglm._methods.regression.linear import is_conjugate, linear_problem
from bayesglm._methods.regression.preparation import RegressionSetup
from bayesglm._prior_forms import form_of
from bayesglm.mi._selection.redrawing import Redrawing

DRAWS_PER_SET = 10
WARMUP = 10
# Models, values, and conditional inclusion probabilities where they are known.
Block = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Augmentation(CoefficientSampler):
    redrawing: Redrawing
    prior: Any
    warmup: int

    @property
    def conjugate(self) -> bool:
        return is_conjugate(self.redrawing.setup.family, self.prior)

    def seconds_per_set(self) -> float:
        passes = 0 if self.conjugate else 8 * (self.warmup + DRAWS_PER_SET)
        walking = 2e-9 * self.steps * self.layout.columns**2
        return 1e-3 + walking + passes * self.rows.seconds_per_pass(self.layout.columns)

    def advance(self, state: ChainState, draws: int) -> tuple[ChainState, list[Block]]:
        state.models, state.counts, blocks = state.models.copy(), state.counts.copy(), []
        setup, rng = self.redrawing.setup, np.random.Generator(state.bit_generator)
        known: list[LinearCriterion] = []
        for first in range(0, draws, DRAWS_PER_SET):
            real = replace(setup, rows=self.redrawing.rows(rng))
            count = min(DRAWS_PER_SET, draws - first)
            own = (
                self._linear(real, state, count, known)
                if self.conjugate
                else self._jump(real, state, count)
            )
            blocks.append(own)
        return state, blocks

    def _linear(
        self, real: RegressionSetup, state: ChainState, count: int, known: list[LinearCriterion]
    ) -> Block:
        # The evidence takes y as centred; and in fixed units, one table of it serves every draw.
        rows, flat = real.rows, real.flat
        assert isinstance(rows, MergedRows)
        level, y = rows.y[:flat] / rows.columns[0, 0], rows.y * (np.arange(len(rows.y)) >= flat)
        shared = not form_of(self.prior).df
        unit = math.sqrt(y @ y - 2 * rows.within) if shared else 1
        rows = replace(rows, y=y / unit, within=rows.within / unit**2)
        problem = linear_problem(replace(real, rows=rows), self.prior)
        known[:] = known if known and shared else [problem.criterion()]
        problem = replace(problem, layout=self.layout)
        vars(problem).update(neighbours=self.neighbours, criterion=lambda: known[0])
        models, _, conditional, state.models, _ = run_chain(
            problem.replicas(state), self.warmup + count, state.bit_generator
        )
        models, values = (
            models[-count:].copy(),
            np.zeros((count, COEFFICIENTS + self.layout.columns)),
        )
        coefs, extras = problem.scorer().sample(
            models, np.ones(count, np.intc), state.bit_generator
        )
        values[:, 1:COEFFICIENTS] = np.log(np.minimum(extras * [unit**2, 1], 1e300))
        values[:, COEFFICIENTS:] = unit * coefs
        values[:, COEFFICIENTS : COEFFICIENTS + flat] += level
        assert conditional is not None
        return models, values, conditional[-count:]

    def _jump(self, real: RegressionSetup, state: ChainState, count: int) -> Block:
        form = form_of(self.prior, real.observations)
        ground = replace(real.regression_data, layout=self.layout)
        problem = JumpSampler.build(ground, form, real.observations, real.precision(form))
        vars(problem)["neighbours"] = self.neighbours
        inner = problem.state_at(state.models, state.bit_generator, [1.0])
        inner.counts = state.counts
        [replica] = problem.replicas(inner)
        replica.start(state.bit_generator)
        models, values, _, state.models, _ = run_chain(
            [replica], self.warmup + count, state.bit_generator
        )
        return models[-count:], values[-count:], models[-count:]

    def watched(self, values: np.ndarray) -> np.ndarray:
        """The likelihood is another in each data set, so it is no guide."""
        return super().watched(values)[..., 1:]


class AugmentedPosterior(DrawnPosterior):
    sampler: Augmentation

    @classmethod
    def find(cls, sampler: Any, options: Options) -> Self:
        streams = (options.stream(CHAIN, chain) for chain in range(options.chains))
        states = [sampler.start(chain, stream, [1.0]) for chain, stream in enumerate(streams)]
        run = _lengthen(sampler, states, options.draws or options.first_draws, None, options)
        return cls(sampler=sampler, options=options, run=run)

    def extended(self, draws: int) -> Self:
        states = copy.deepcopy(self.run.states)
        return replace(self, run=_lengthen(self.sampler, states, draws, self.run, self.options))

    def _fit_alone(self, model: np.ndarray) -> Self:
        return self.find(self.sampler.only(model), replace(self.options, executor=None))

    def log_evidence(self, model: np.ndarray) -> tuple[float, float]:
        """From the model's share of the draws."""
        found = diagnose((self.run.models == model).all(axis=2)[..., None])
        if not found.mean[0]:
            raise DataError(
                "The search never visited that model, so it has no Bayes factor for it. Compare "
                "the two alone with `models`, or use method='bic'."
            )
        log_prior = float(self.sampler.layout.log_prior(model))
        return math.log(found.mean[0]) - log_prior, found.mcse[0] / found.mean[0]


def _lengthen(
    problem: Augmentation, states: list[ChainState], draws: int, run: Run | None, options: Options
) -> Run:
    lengths = (*(run.lengths if run else ()), draws)
    check_memory(options.chains, sum(lengths), problem.bytes_per_draw())
    step = DRAWS_PER_SET * max(1, int(TASK_SECONDS / problem.seconds_per_set()))
    blocks: list[list[Block]] = [[] for _ in states]
    left = [draws] * len(states)
    parallel = problem.seconds_per_set() > 3e-3

    def task(chain: int) -> Task[tuple[ChainState, list[Block]]]:
        return partial(type(problem).advance, problem, states[chain], min(step, left[chain]))

    with Workers(options, "draws", len(states) * draws, parallel, problem) as workers:

        def receive(chain: int, result: tuple[ChainState, list[Block]]) -> Any:
            states[chain], made = result[0], min(step, left[chain])
            blocks[chain] += result[1]
            left[chain] -= made
            workers.done += made
            return task(chain) if left[chain] else None

        workers.run(map(task, range(len(states))), receive)
    parts = [np.array([np.concatenate([b[at] for b in own]) for own in blocks]) for at in range(3)]
    if run:
        earlier: list[Any] = [run.models, run.values, run.conditional]
        parts = [np.concatenate(pair, axis=1) for pair in zip(earlier, parts, strict=True)]
    models, values, conditional = parts
    return Run(problem, states, models, values, conditional, values[..., :0], lengths)
