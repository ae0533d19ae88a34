"""The sampler of Gaussian graphs that draws the blanks too, and the information that they cost."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from bayesglm._core.sampling.chains import ChainState, Run, evenly
from bayesglm._methods.graphs.distributions import Distributions
from bayesglm._methods.graphs.gaussian import GaussianSampler
from bayesglm._methods.graphs.kernels.blanks import Blanks
from bayesglm._methods.graphs.observations import scatter_of
from bayesglm._methods.graphs.patterns import Patterns

_PILOT_STEPS = 20
# `fmi` rests on this many completed sets, at the fewest and the most. Each gets a short chain, of
# which two stretches are kept, with a gap before each.
_SETS, _STRETCH, _GAP = (100, 600), 8, 4
_STAGES, _STAGE = 3, 100  # Those of the tuning of these chains, and the draws in each.
_FMI_SECONDS = 10


@dataclass(frozen=True, kw_only=True)
class ImputingSampler(GaussianSampler):
    """Its values end with the mean. `scatter` is a rough one, which only shapes the moves."""

    patterns: Patterns

    @classmethod
    def like(cls, plain: GaussianSampler, patterns: Patterns) -> Self:
        """The rough scatter is by stochastic EM. It is only tuning, so its seed is fixed."""
        products, stream = patterns.seen, np.random.PCG64(0)
        for _ in range(_PILOT_STEPS):
            precision = plain.df * np.linalg.inv(scatter_of(products) + np.eye(plain.q))
            kernel = Blanks(patterns, products[0, 1:] / products[0, 0])
            products = kernel.completed(np.ascontiguousarray(precision), stream)
        return cls(**_shared(plain, scatter_of(products)), patterns=patterns)

    def _given(self, scatter: np.ndarray) -> GaussianSampler:
        """The sampler of complete data."""
        return GaussianSampler(**_shared(self, scatter))

    def without_data(self) -> GaussianSampler:
        return self._given(self.scatter).without_data()

    def means(self, values: np.ndarray) -> np.ndarray:
        return values[..., -self.q :]

    def start(
        self, chain: int, bit_generator: np.random.BitGenerator, heats: list[float]
    ) -> ChainState:
        state = super().start(chain, bit_generator, heats)
        return replace(state, values=np.column_stack([state.values, np.zeros((1, self.q))]))

    def _inputs_at(self, state: ChainState) -> dict[str, Any]:
        blanks = Blanks(self.patterns, self.means(state.values[0]))
        return super()._inputs_at(state) | {"blanks": blanks, "ridge": self.prior.ridge}

    def seconds_per_draw(self, state: ChainState) -> float:
        return super().seconds_per_draw(state) + state.tuning.sweeps * self.patterns.seconds

    def bytes_per_draw(self) -> int:
        return super().bytes_per_draw() + 32 * self.q

    def watched(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([super().watched(values), self.means(values)], axis=-1)

    def distributions(self, values: np.ndarray, rng: np.random.Generator) -> Distributions:
        mean, precision = self.means(values), self.precisions(values)
        return Distributions(np.zeros((len(values), 1)), mean[:, None], precision[:, None])

    def _log_kernel(self, precision: np.ndarray, log_det: float, mean: np.ndarray) -> float:
        """With the blanks integrated out, and the mean not."""
        centring = np.vstack([-mean, np.eye(self.q)])
        scale = centring.T @ self.patterns.seen @ centring + self.prior.ridge * np.eye(self.q)
        filled = ((self.power + 1) * log_det - np.vdot(precision, scale)) / 2
        return float(filled + Blanks(self.patterns, mean).log_integral(precision))

    def _completing(self, draw: np.ndarray, stream: np.random.BitGenerator) -> GaussianSampler:
        kernel = Blanks(self.patterns, self.means(draw))
        return self._given(scatter_of(kernel.completed(self.precisions(draw[None])[0], stream)))

    def _tuned_without_blanks(
        self, model: np.ndarray, draw: np.ndarray, stream: np.random.BitGenerator
    ) -> ChainState:
        """A chain on a completed set may need far fewer sweeps than one that draws the blanks."""
        given = self._completing(draw, stream)
        given = given if self.layout.listed is None else given.only(model)
        state = replace(given.start(0, stream, [1.0]), models=model[None].copy(), values=draw[None])
        for _ in range(_STAGES):
            given.adapt(state, given.advance(state, _STAGE)[1], final=False)
        return state

    def missing_information(self, run: Run, stream: np.random.BitGenerator) -> np.ndarray:
        """The share of each partial correlation's variance that lies between completed sets.

        The product of two separate stretches' means is free of their Monte Carlo variance. No chain
        crosses between listed models, so for those the variances are within each.
        """
        models, values = (
            own.reshape(math.prod(own.shape[:2]), -1) for own in (run.models, run.values)
        )
        length = 2 * (_STRETCH + _GAP)
        first = self._tuned_without_blanks(models[0], values[0], stream)
        seconds = length * super().seconds_per_draw(first) + 5e-8 * self.q**3
        chosen = evenly(len(values), int(np.clip(_FMI_SECONDS / seconds, *_SETS)))
        listed = self.layout.listed is not None
        moments = np.zeros((3, len(chosen), len(self.pairs)))
        for at, (model, draw) in enumerate(zip(models[chosen], values[chosen], strict=True)):
            given = self._completing(draw, stream)
            tuning = replace(first.tuning, shadow=np.eye(self.q))
            state = ChainState(stream, [1.0], model[None].copy(), draw[None], tuning)
            drawn = (given.only(model) if listed else given).advance(state, length)[1]
            early, late = self.correlations(drawn).reshape(2, length // 2, -1)[:, _GAP:]
            moments[:, at] = early.mean(0), late.mean(0), (early**2 + late**2).mean(0) / 2
        groups = np.unique(models[chosen] * listed, axis=0, return_inverse=True)[1].ravel()
        centres = np.array(
            [moments[:2, groups == own].mean(axis=(0, 1)) for own in np.unique(groups)]
        )
        common = (centres[groups] ** 2).mean(axis=0)
        between, total = (moments[0] * moments[1]).mean(axis=0), moments[2].mean(axis=0)
        return ((between - common) / np.maximum(total - common, 1e-300)).clip(0, 1)


def _shared(sampler: GaussianSampler, scatter: np.ndarray) -> dict[str, Any]:
    shared = {own.name: getattr(sampler, own.name) for own in fields(GaussianSampler)}
    return shared | {"scatter": scatter}
