"""What every sampler that walks over models needs, and the simplest such sampler."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from bayesglm._core.kernels.chain import Replica
from bayesglm._core.kernels.cliques import CliqueWalk
from bayesglm._core.kernels.criteria import Criterion
from bayesglm._core.kernels.space import Space
from bayesglm._core.kernels.sweep import Sweep
from bayesglm._core.kernels.walk import Walk
from bayesglm._core.sampling.chains import ChainState, Run, Sampler
from bayesglm._core.sampling.options import Options
from bayesglm._core.space.layout import Layout

_NEIGHBOURS = 8


def most_alike(likeness: np.ndarray) -> np.ndarray:
    """For each of two or more terms, those that are likeliest to stand in for it."""
    np.fill_diagonal(likeness, -1)
    ranked = np.argsort(-likeness.round(6), axis=1, kind="stable")
    return np.ascontiguousarray(ranked[:, : min(_NEIGHBOURS, len(ranked) - 1)], np.intc)


class ModelSampler(Sampler, Protocol):
    """A sampler whose state includes a model."""

    @property
    def layout(self) -> Layout:
        """The allowed models, and their prior."""

    def only(self, model: np.ndarray) -> Self:
        """The same sampler, held to one model."""

    def log_evidence(self, run: Run, options: Options) -> tuple[float, float]:
        """From a run in one model, up to a constant that all share, with its standard error."""


@dataclass(frozen=True)
class WalkSampler(Sampler):
    """Samples models whose evidence is a function of `products`, the cross-products of [X, y].

    As it stands the evidence is constant, so it samples the model prior.
    """

    layout: Layout
    products: np.ndarray

    def only(self, model: np.ndarray) -> Self:
        return replace(self, layout=self.layout.only(model))

    def log_evidence(self, run: Run, options: Options) -> tuple[float, float]:
        """The walk records it, as the first value of each draw."""
        return float(run.values[0, 0, 0]), 0

    def criterion(self) -> Criterion:
        return Criterion(0, 0, False)

    @cached_property
    def neighbours(self) -> np.ndarray:
        """For each term, the terms whose columns are most correlated with its own."""
        start, terms = self.layout.start, self.layout.terms
        if terms < 2:
            return np.zeros((terms, 1), np.intc)
        block = self.products[start[0] : -1, start[0] : -1]
        scale = np.sqrt(block.diagonal() + 1e-300)
        likeness = np.abs(block) / scale / scale[:, None]
        if start[-2] == start[-1]:  # Terms without columns come last.
            likeness = np.pad(likeness, (0, 1))
        for axis in (0, 1):
            likeness = np.maximum.reduceat(likeness, start[:-1] - start[0], axis=axis)
        return most_alike(likeness)

    @property
    def steps(self) -> int:
        """Proposals between one draw and the next."""
        if self.layout.listed is not None:
            return min(3 * len(self.layout.listed) - 2, 200)
        return max(12, 4 * self.layout.choices)

    def walk(self, state: ChainState, level: int, main: Sweep, prior: Sweep | None = None) -> Walk:
        """The walk at one temperature. It moves the state's model, and counts moves there."""
        space, model = Space(self.layout), state.models[level]
        shared = space, self.criterion(), main, prior, self.neighbours, model, state.counts
        return CliqueWalk(self.layout.graphs, *shared) if self.layout.graphs else Walk(*shared)

    def sweep(self, first: np.ndarray, second: np.ndarray | None = None) -> Sweep:
        return Sweep(first, second, self.layout.max_columns)

    def start(
        self, chain: int, bit_generator: np.random.BitGenerator, heats: list[float]
    ) -> ChainState:
        rng = np.random.Generator(bit_generator)
        models = np.array([self.layout.starting_model(chain, rng) for _ in heats])
        return ChainState(bit_generator, heats, models, np.zeros((len(heats), 1)), None)

    def replicas(self, state: ChainState) -> Sequence[Replica]:
        return [
            Replica(self.walk(state, level, self.sweep(self.products)), heat, self.steps)
            for level, heat in enumerate(state.heats)
        ]

    def adapt(self, state: ChainState, values: np.ndarray, final: bool) -> None:
        pass

    def width(self, state: ChainState) -> float:
        return float(self.layout.widths(state.models).max()) + 2

    def seconds_per_draw(self, state: ChainState) -> float:
        width = self.width(state)
        # Accepted moves cost the most, and there are few of them when the model is sparse.
        accepted = min(0.5, 2 * width / max(self.layout.columns, 1))
        return self.steps * (1.2e-7 + 1e-9 * accepted * width * self.layout.columns)

    def bytes_per_draw(self) -> int:
        return 5 * self.layout.terms + 8 * self.layout.columns + 32

    def watched(self, values: np.ndarray) -> np.ndarray:
        return values
