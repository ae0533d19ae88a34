"""The reversible jump sampler's set-up and tuning, for priors with no closed-form evidence."""

import math
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from bayesglm._core.kernels.criteria import Criterion, ScalePrior
from bayesglm._core.kernels.cubic import Cubic
from bayesglm._core.kernels.jump import JumpReplica
from bayesglm._core.kernels.likelihood import Likelihood
from bayesglm._core.kernels.sweep import DiagonalSweep
from bayesglm._core.posterior.expansion import Expansion
from bayesglm._core.posterior.surrogate import LikelihoodRows, RegressionData, with_unscaled
from bayesglm._core.sampling.bridge import log_normalising_constant
from bayesglm._core.sampling.chains import ChainState, Run
from bayesglm._core.sampling.options import EVIDENCE, Options
from bayesglm._core.sampling.walks import WalkSampler
from bayesglm._core.sampling.workers import interruptibly
from bayesglm._prior_forms import GPrior, PriorForm

# A draw's values are these three, then the coefficients, then any of a subclass.
LOG_LIKELIHOOD, LOG_DISPERSION, LOG_G, COEFFICIENTS = range(4)
_GOOD_ACCEPTANCE = 0.75


@dataclass(frozen=True)
class JumpTuning:
    """What the warm-up adapts. `JumpReplica` explains `effort` and `boldness`.

    `best` is the surrogate with the best acceptance so far, and that acceptance. `stride` and
    `refits` are for samplers that add Hamiltonian moves and refits.
    """

    surrogate: np.ndarray
    effort: float
    dispersion_width: float
    best: tuple[np.ndarray, float] | None = None
    boldness: float = 1
    stride: float = 0
    refits: int = 0


@dataclass(frozen=True)
class CoefficientSampler(WalkSampler):
    """Draws coefficients along with models."""

    rows: LikelihoodRows

    @property
    def coefficients(self) -> slice:
        return slice(COEFFICIENTS, COEFFICIENTS + self.layout.columns)

    def watched(self, values: np.ndarray) -> np.ndarray:
        """A coefficient that is seldom in the model says little, and its inclusion is watched."""
        common = (values[..., COEFFICIENTS:] != 0).mean(axis=(0, 1)) > 0.1
        return values[..., np.r_[[True] * COEFFICIENTS, common]]


@dataclass(frozen=True)
class JumpSampler(CoefficientSampler):
    """The coefficients are N(m, g·φ·precision⁻¹), without φ unless `scaled_prior`.

    The last row and column of `precision` are its product with the mean m.
    That prior is not for the first `flat` columns. They are any intercept, whose prior precision is
    zero but in tests, and then one for each `unscaled_precision`. The likelihood is about
    `information_ratio` times as precise as the prior.
    """

    precision: np.ndarray
    g_prior: GPrior
    scaled_prior: bool
    flat: int
    typical_log_g: float
    information_ratio: float
    first_values: np.ndarray
    first_tuning: JumpTuning
    intercept_precision: float = 0
    unscaled_precision: tuple[float, ...] = field(default=(), kw_only=True)
    expansion: Expansion | None = field(default=None, kw_only=True)

    @classmethod
    def build(
        cls, ground: RegressionData, prior: PriorForm, n: float, precision: np.ndarray, **more: Any
    ) -> Self:
        """`n` is the g-prior's, and `precision` its P. `more` are the fields of a subclass."""
        flat, layout, has_scale = ground.flat, ground.layout, ground.has_scale
        g_prior, scaled = prior.g, prior.conjugate
        log_g = typical = g_prior.typical_log(n)
        log_dispersion = ground.log_dispersion
        # The mode's prior depends on g, or on φ, so there a second fit uses what the first found.
        for _ in range(2 if g_prior.random or (not scaled and has_scale) else 1):
            factor = math.exp(-log_g if scaled else log_dispersion * has_scale)
            surrogate, mode, log_dispersion = ground.surrogate(precision * factor)
            if g_prior.random and mode[flat:].any():
                squares = mode @ precision[:-1, :-1] @ mode / (layout.columns - flat)
                guess = math.log(squares + 1e-300) - log_dispersion * has_scale
                log_g = float(np.clip(guess, typical - 1, typical + 30))
        values = np.r_[0, log_dispersion, log_g, np.zeros(layout.columns)]
        tuning = JumpTuning(surrogate, 0.5, min(1, 6 / math.sqrt(n)))
        ratios = surrogate.diagonal()[flat:-1] / precision.diagonal()[flat:-1] * math.exp(log_g)
        if has_scale and not scaled:
            ratios *= math.exp(-log_dispersion)
        ratio = math.exp(np.log(np.maximum(ratios, 1e-3)).mean()) if len(ratios) else 1
        return cls(
            layout=layout,
            products=ground.products,
            rows=ground.rows,
            precision=precision,
            g_prior=g_prior,
            scaled_prior=scaled,
            flat=flat,
            typical_log_g=typical,
            information_ratio=ratio,
            first_values=values,
            first_tuning=tuning,
            unscaled_precision=ground.unscaled_precision,
            **more,
        )

    @property
    def start_point(self) -> tuple[np.ndarray, float]:
        """The first surrogate, and its log dispersion."""
        return self.first_tuning.surrogate, float(self.first_values[LOG_DISPERSION])

    def precision_at(self, log_g: float) -> np.ndarray:
        """Of all the coefficients, at a dispersion of one."""
        return with_unscaled(self.precision * math.exp(-log_g), self.unscaled_precision)

    @cached_property
    def diagonal_prior(self) -> bool:
        slopes = self.precision.diagonal()[self.flat : -1]
        return bool(slopes.all() and np.count_nonzero(self.precision[:-1, :-1]) == len(slopes))

    def criterion(self) -> Criterion:
        return Criterion(self.flat, 0, True)

    def start(
        self, chain: int, bit_generator: np.random.BitGenerator, heats: list[float]
    ) -> ChainState:
        state = self.state_at(
            super().start(chain, bit_generator, heats).models, bit_generator, heats
        )
        state.values = np.array([replica.start(bit_generator) for replica in self.replicas(state)])
        return state

    def state_at(
        self, models: np.ndarray, bit_generator: np.random.BitGenerator, heats: list[float]
    ) -> ChainState:
        values = np.tile(self.first_values, (len(heats), 1))
        return ChainState(bit_generator, heats, models, values, self.first_tuning)

    def replicas(self, state: ChainState) -> list[JumpReplica]:
        likelihood = self.rows.likelihood()
        return [self.replica(state, level, likelihood) for level in range(len(state.heats))]

    def replica(self, state: ChainState, level: int, likelihood: Likelihood) -> JumpReplica:
        cubic = Cubic(self.expansion) if self.expansion else None
        return JumpReplica(**self.arguments(state, level, likelihood, self.precision), cubic=cubic)

    def arguments(
        self, state: ChainState, level: int, likelihood: Likelihood, precision: np.ndarray
    ) -> dict[str, Any]:
        """Those of a JumpReplica, which its subclasses take too."""
        main = self.sweep(state.tuning.surrogate, precision)
        main.set_ridge([self.intercept_precision, *self.unscaled_precision])
        plain = self.diagonal_prior and not precision[-1].any()
        own = DiagonalSweep(precision) if plain else self.sweep(precision)
        return {
            "walk": self.walk(state, level, main, own),
            "heat": state.heats[level],
            "steps": self.steps,
            "likelihood": likelihood,
            "g_prior": ScalePrior(*self.g_prior),
            "sampler": self,
            "tuning": state.tuning,
            "values": state.values[level],
        }

    def adapt(self, state: ChainState, values: np.ndarray, final: bool) -> None:
        """Where excursions often fail, expand about the draws so far and move more cautiously."""
        tuning: JumpTuning = state.tuning
        best = tuning.surrogate, state.acceptance("excursion")
        if tuning.best and tuning.best[1] > best[1]:
            best = tuning.best
        surrogate, acceptance = best
        settled = values[len(values) // 4 :]
        if acceptance < _GOOD_ACCEPTANCE and not final:
            points = settled[:: max(1, len(settled) // self._points(state))]
            log_dispersion = float(np.median(settled[:, LOG_DISPERSION]))
            surrogate = self.rows.likelihood().expand(points[:, self.coefficients], log_dispersion)
        effort = 0.1 if acceptance > _GOOD_ACCEPTANCE else min(0.5 / (acceptance + 0.05) ** 1.5, 8)
        width = 3 * float(settled[:, LOG_DISPERSION].std()) or tuning.dispersion_width
        state.tuning = JumpTuning(
            surrogate, effort, width, None if final else best, 1 if effort < 4 else 0.25
        )

    def log_evidence(self, run: Run, options: Options) -> tuple[float, float]:
        """By bridge sampling."""
        values, stream = run.values, options.stream(EVIDENCE)
        state = self.state_at(run.models[0, :1].copy(), stream, [1.0])
        varies = np.ptp(values, axis=(0, 1)) > 0
        varies[:LOG_DISPERSION] = False

        def log_joint(points: np.ndarray) -> np.ndarray:
            states = np.tile(values[0, 0], (len(points), 1))
            states[:, varies] = points
            tasks = [
                partial(self.replicas(state)[0].log_joint, b) for b in np.array_split(states, 16)
            ]
            return np.concatenate(interruptibly(options, tasks))

        return log_normalising_constant(values[..., varies], log_joint, stream)

    def _points(self, state: ChainState) -> int:
        return int(np.clip(0.02 / self.rows.seconds_per_pass(self.width(state)), 3, 150))

    def seconds_per_draw(self, state: ChainState) -> float:
        width, effort = self.width(state), state.tuning.effort
        passes = 1 + 9 * effort + 6 * self.rows.free_dispersion
        one_pass = self.rows.seconds_per_pass(width)
        if self.expansion:
            one_pass *= 1.5 * state.failures("squeeze")
            one_pass += self.expansion.seconds(width)
        one_pass += 2e-10 * width**2 * (width + 20)
        return (2 + effort / 2) * super().seconds_per_draw(state) + passes * one_pass
