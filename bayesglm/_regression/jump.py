"""The reversible jump sampler's set-up and tuning, for priors with no closed-form evidence."""

import math
from dataclasses import dataclass

import numpy as np

from bayesglm import priors
from bayesglm._kernels.criteria import Criterion
from bayesglm._kernels.jump import JumpReplica
from bayesglm._kernels.likelihood import GlmLikelihood
from bayesglm._kernels.walk import MOVES
from bayesglm._regression.preparation import Setup
from bayesglm._regression.rows import MergedRows
from bayesglm._regression.surrogate import GPrior, g_prior_of, initial_surrogate
from bayesglm._sampling.chains import ChainState
from bayesglm._sampling.walks import WalkSampler

# A draw's values are these three, then the coefficients.
LOG_LIKELIHOOD, LOG_DISPERSION, LOG_G, COEFFICIENTS = range(4)
_EXCURSION = MOVES.index("excursion")
_GOOD_ACCEPTANCE = 0.75


@dataclass(frozen=True)
class Tuning:
    """`effort` is the rounds of cautious moves to a draw. `best` is the surrogate with the best
    acceptance so far, and that acceptance."""

    surrogate: np.ndarray
    effort: float
    dispersion_width: float
    best: tuple[np.ndarray, float] | None = None


@dataclass(frozen=True)
class JumpProblem(WalkSampler):
    """The coefficients are N(0, g·φ·precision⁻¹), without φ unless `scaled_prior`.

    `flat` is 1 if there is an intercept, whose prior precision is zero but in tests.
    """

    rows: MergedRows
    precision: np.ndarray
    g_prior: GPrior
    scaled_prior: bool
    flat: int
    typical_log_g: float
    information_ratio: float
    first_values: np.ndarray
    first_tuning: Tuning
    intercept_precision: float = 0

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
        likelihood, tuning, replicas = GlmLikelihood(self.rows), state.tuning, []
        prior = self.g_prior.kernel(), self.scaled_prior, self.typical_log_g, self.information_ratio
        for level, heat in enumerate(state.heats):
            main = self.sweep(tuning.surrogate, self.precision)
            main.corner = self.intercept_precision
            walk = self.walk(state, level, main, self.sweep(self.precision))
            settings = tuning.dispersion_width, tuning.effort, state.values[level]
            replicas.append(JumpReplica(walk, heat, self.steps, likelihood, *prior, *settings))
        return replicas

    def adapt(self, state: ChainState, values: np.ndarray, final: bool) -> None:
        """Where excursions often fail, expand about the draws so far and move more cautiously."""
        tuning: Tuning = state.tuning
        tried, accepted = state.counts[_EXCURSION]
        best = tuning.surrogate, accepted / max(tried, 1)
        if tuning.best and tuning.best[1] > best[1]:
            best = tuning.best
        surrogate, acceptance = best
        settled = values[len(values) // 4 :]
        if acceptance < _GOOD_ACCEPTANCE and not final:
            points = settled[:: max(1, len(settled) // self._points(state))]
            log_dispersion = float(np.median(settled[:, LOG_DISPERSION]))
            surrogate = GlmLikelihood(self.rows).expand(points[:, COEFFICIENTS:], log_dispersion)
        effort = 0.1 if acceptance > _GOOD_ACCEPTANCE else min(0.5 / (acceptance + 0.05) ** 1.5, 8)
        width = 3 * float(settled[:, LOG_DISPERSION].std()) or tuning.dispersion_width
        state.tuning = Tuning(surrogate, effort, width, None if final else best)

    def _points(self, state: ChainState) -> int:
        return int(np.clip(0.02 / self.rows.seconds_per_pass(self.width(state)), 3, 150))

    def seconds_per_draw(self, state: ChainState) -> float:
        width, effort = self.width(state), state.tuning.effort
        passes = 1 + 9 * effort + 6 * self.rows.free_dispersion
        one_pass = self.rows.seconds_per_pass(width) + 2e-10 * width**2 * (width + 20)
        return (2 + effort / 2) * super().seconds_per_draw(state) + passes * one_pass

    def watched(self, values: np.ndarray) -> np.ndarray:
        """A coefficient that is seldom in the model says little, and its inclusion is watched."""
        common = (values[..., COEFFICIENTS:] != 0).mean(axis=(0, 1)) > 0.1
        return values[..., np.r_[[True] * COEFFICIENTS, common]]


def jump_problem(setup: Setup, prior: object) -> JumpProblem:
    n, flat, layout = setup.observations, setup.flat, setup.space.layout
    g_prior, scaled = g_prior_of(prior, n), not isinstance(prior, priors.normal)
    if isinstance(prior, priors.normal):
        precision = _normal_precision(setup, prior)
    else:
        precision = setup.products.copy()
        precision[:flat, :flat] = 0
    log_g = typical = g_prior.typical_log(n)
    log_dispersion = setup.null_log_dispersion
    # The mode's prior depends on g, or on φ, so there a second fit uses what the first found.
    for _ in range(2 if g_prior.random or (not scaled and setup.family.has_scale) else 1):
        log_scale = log_dispersion * setup.family.has_scale
        factor = math.exp(-log_g if scaled else log_scale)
        surrogate, mode, log_dispersion = initial_surrogate(setup, precision * factor)
        if g_prior.random and mode[flat:].any():
            squares = mode @ precision[:-1, :-1] @ mode / (layout.columns - flat)
            guess = math.log(squares + 1e-300) - log_dispersion * setup.family.has_scale
            log_g = float(np.clip(guess, typical - 1, typical + 30))
    values = np.r_[0, log_dispersion, log_g, np.zeros(layout.columns)]
    tuning = Tuning(surrogate, 0.5, min(1, 6 / math.sqrt(n)))
    ratios = surrogate.diagonal()[flat:-1] / precision.diagonal()[flat:-1] * math.exp(log_g)
    if setup.family.has_scale and not scaled:
        ratios *= math.exp(-log_dispersion)
    ratio = math.exp(np.log(ratios).mean()) if len(ratios) else 1
    prior_parts = precision, g_prior, scaled, flat, typical, ratio
    return JumpProblem(layout, setup.products, setup.rows, *prior_parts, values, tuning)


def _normal_precision(setup: Setup, prior: priors.normal) -> np.ndarray:
    """The kernels' columns are the user's, centred and scaled, so the prior stays diagonal."""
    space, matrix, source = setup.space, setup.design.rows.matrix, setup.basis.source
    sd = np.full(len(matrix.names), math.inf)
    by_term = space.selection.lookup.by_term(prior.sd, "normal", None)
    for block, value in zip(matrix.blocks, by_term, strict=True):
        sd[block] = value
    unit = setup.basis.transform[source, np.arange(len(source))]
    return np.diag(np.r_[(unit / sd[source]) ** 2, 0])
