"""Model search by data augmentation (Kinney 2007, section 5.2).

A chain draws real data, runs the sampler of `glm` on them for a while, and starts again.
"""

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
from bayesglm._core.sampling.chains import ChainState
from bayesglm._core.sampling.diagnostics import diagnose
from bayesglm._errors import DataError
from bayesglm._methods.regression.linear import is_conjugate, linear_problem
from bayesglm._methods.regression.preparation import RegressionSetup
from bayesglm._prior_forms import form_of
from bayesglm.mi._selection.redrawing import Redrawing

WARMUP = 10
# Models, values, and conditional inclusion probabilities where they are known.
Block = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Augmentation(CoefficientSampler):
    """Each redrawn data set has a `warmup` of its own, and then gives a `batch` of draws."""

    redrawing: Redrawing
    prior: Any
    warmup: int
    batch = 10

    @property
    def conjugate(self) -> bool:
        return is_conjugate(self.redrawing.setup.family, self.prior)

    @property
    def parallel(self) -> bool:
        return self.batch * self.seconds_per_draw(None) > 3e-3

    def seconds_per_draw(self, state: ChainState | None) -> float:
        passes = 0 if self.conjugate else 8 * (self.warmup + self.batch)
        walking = 1e-3 + 2e-9 * self.steps * self.layout.columns**2
        return (walking + passes * self.rows.seconds_per_pass(self.layout.columns)) / self.batch

    def advance(self, state: ChainState, count: int) -> Block:
        setup, rng, blocks = self.redrawing.setup, np.random.Generator(state.bit_generator), []
        draw = partial(self._linear, known=[]) if self.conjugate else self._jump
        for first in range(0, count, self.batch):
            real = replace(setup, rows=self.redrawing.rows(rng))
            blocks.append(draw(real, state, min(self.batch, count - first)))
        models, values, conditional = map(np.concatenate, zip(*blocks, strict=True))
        return models, values, conditional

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
        models = models[-count:].copy()
        values = np.zeros((count, COEFFICIENTS + self.layout.columns))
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
