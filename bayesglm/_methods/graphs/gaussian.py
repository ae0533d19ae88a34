"""The sampler of Gaussian graphs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special
from scipy.linalg import lapack

from bayesglm import _limits, priors
from bayesglm._core.kernels.chain import Replica
from bayesglm._core.kernels.space import Space
from bayesglm._core.kernels.walk import UnscoredWalk
from bayesglm._core.sampling.chains import ChainState
from bayesglm._core.sampling.diagnostics import diagnose
from bayesglm._core.space.layout import Layout
from bayesglm._methods.graphs import constants
from bayesglm._methods.graphs.distributions import Distributions
from bayesglm._methods.graphs.kernels.adjacency import Graph
from bayesglm._methods.graphs.kernels.columns import ColumnReplica, WeightedReplica
from bayesglm._methods.graphs.kernels.ratios import EstimatedRatios, Ratios, TabulatedRatios
from bayesglm._methods.graphs.kernels.wishart import Wishart
from bayesglm._methods.graphs.sampler import GraphSampler

_LONGEST_DRAW = 2e-3
_DETERMINED = 3


@dataclass(frozen=True)
class _SweepTuning:
    sweeps: int
    shadow: np.ndarray


@dataclass(frozen=True)
class GaussianSampler(GraphSampler):
    """`scatter` has `df` degrees of freedom. `pairs` are the edges, of which some are `free`.

    `gamma` is the shape and rate of the partial-correlation prior's partial precisions.
    """

    layout: Layout
    scatter: np.ndarray
    df: int
    pairs: np.ndarray
    free: np.ndarray
    prior: Any
    chordal: bool
    gamma: tuple[float, float] = (0.001, 0.001)

    def only(self, model: np.ndarray) -> Self:
        return replace(self, layout=self.layout.only(model))

    def without_data(self) -> Self:
        """It returns the model prior. A tight prior on K lets edges come and go most freely."""
        return replace(self, scatter=0 * self.scatter, df=0, prior=priors.g_wishart(100))

    @property
    def q(self) -> int:
        return len(self.scatter)

    @property
    def conjugate(self) -> bool:
        return isinstance(self.prior, priors.g_wishart)

    @property
    def shape(self) -> tuple[float, float]:
        """The degrees of freedom and the `a` that the prior's constants depend on."""
        return (self.prior.df, 1) if self.conjugate else (2, self.prior.a)

    @property
    def power(self) -> float:
        return self.df + self.shape[0] - 2

    @cached_property
    def scale(self) -> np.ndarray:
        return self.scatter + np.eye(self.q) * (1 if self.conjugate else 2 * self.gamma[1])

    @property
    def constants_by(self) -> str:
        """How the ratios of the prior's constants are found."""
        if self.layout.listed is not None or not self.layout.terms:
            return "formula"
        if self.chordal and self.shape[1] == 1:
            return "formula"
        return "table" if self.q <= _limits.TABULATED_VARIABLES else "shadow"

    @cached_property
    def table(self) -> tuple[np.ndarray, float]:
        return constants.tabulate(self.q, *self.shape)

    def present(self, model: np.ndarray) -> np.ndarray:
        present = ~self.free
        present[self.free] = model
        return present

    def joined(self, model: np.ndarray) -> np.ndarray:
        joined = np.zeros((self.q, self.q), bool)
        joined[tuple(self.pairs[self.present(model)].T)] = True
        return joined | joined.T

    @cached_property
    def _arguments(self) -> tuple[Any, ...]:
        """Those of the kernel that follow its ratios."""
        term_of = np.full((self.q, self.q), -1, np.intc)
        first, second = self.pairs[self.free].T
        term_of[first, second] = term_of[second, first] = np.arange(self.layout.terms)
        exponent, by_degree = 0.0, np.zeros(self.q)
        if not self.conjugate:
            exponent, degrees = 1 - self.gamma[0], np.arange(self.q + 1)
            gammas = special.gammaln(exponent + degrees / 2)
            by_degree = np.diff(constants.log_vertex_factor(degrees) - gammas)
        inverse = np.linalg.inv(self.scatter + np.eye(self.q))
        root = np.sqrt(inverse.diagonal())
        closest = np.argsort(
            -np.abs(inverse / root / root[:, None]).round(6), axis=1, kind="stable"
        )
        cliques = np.column_stack([np.arange(self.q), closest]).astype(np.intc)
        determined = self.df * root**2 > _DETERMINED
        return term_of, self.pairs, self.chordal, exponent, by_degree, cliques[determined]

    def precisions(self, values: np.ndarray) -> np.ndarray:
        root, (first, second) = np.sqrt(values[:, 1 : 1 + self.q]), self.pairs.T
        matrices = np.tile(np.eye(self.q), (len(values), 1, 1))
        matrices[:, first, second] = matrices[:, second, first] = 0 - values[:, 1 + self.q :]
        return matrices * root[:, None] * root[..., None]

    def start(
        self, chain: int, bit_generator: np.random.BitGenerator, heats: list[float]
    ) -> ChainState:
        model = self.layout.starting_model(chain, np.random.Generator(bit_generator))
        if self.chordal and self.layout.listed is None:
            choices = model, np.zeros_like(model), np.ones_like(model)
            model = next(m for m in choices if constants.is_chordal(self.joined(m)))
        values = np.r_[0, np.ones(self.q), np.zeros(len(self.pairs))]
        tuning = _SweepTuning(1, np.eye(self.q))
        return ChainState(bit_generator, heats, model[None], values[None], tuning)

    def replicas(self, state: ChainState) -> Sequence[Replica]:
        model, (df, a) = state.models[0], self.shape
        graph = Graph(self.joined(model))
        state.tuning = replace(state.tuning, shadow=state.tuning.shadow.copy())
        ratios = Ratios(graph, df)
        if self.constants_by == "table":
            ratios = TabulatedRatios(graph, self.table[0])
        elif self.constants_by == "shadow":
            ratios = EstimatedRatios(graph, df, state.tuning.shadow)
        walk = UnscoredWalk(Space(self.layout), np.zeros((1, 1), np.intc), model, state.counts)
        posterior = Wishart(graph, self.precisions(state.values)[0], self.scale, self.power)
        arguments: Any = walk, state.tuning.sweeps, posterior, ratios, *self._arguments
        return [ColumnReplica(*arguments) if a == 1 else WeightedReplica(a, *arguments)]

    def adapt(self, state: ChainState, values: np.ndarray, final: bool) -> None:
        """Sweep more often for each draw if the draws are much alike."""
        if len(values) < 50:
            return
        edges = values[:, 1 + self.q :] != 0
        doubtful = edges[:, np.abs(edges.mean(axis=0) - 0.5) < 0.45]
        series = np.column_stack([self.watched(values), doubtful])[None, len(values) // 4 :]
        lag = series.shape[1] / np.quantile(diagnose(series).ess, 0.1)
        most = _LONGEST_DRAW / self.seconds_per_draw(state) * state.tuning.sweeps
        sweeps = max(1, round(min(state.tuning.sweeps * max(lag / 3, 0.7), most)))
        state.tuning = replace(state.tuning, sweeps=sweeps)

    def seconds_per_draw(self, state: ChainState) -> float:
        degree = 2 * self.present(state.models[0]).sum() / self.q
        by_pair = 3e-7 + 3e-9 * self.q + 1.2e-7 * degree * (self.constants_by == "shadow")
        by_pair += 2e-9 * degree**2
        return state.tuning.sweeps * self.q**2 * by_pair * (1 if self.shape[1] == 1 else 3)

    def bytes_per_draw(self) -> int:
        return 32 * (len(self.pairs) + self.q)  # With the copies that summaries make.

    def watched(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([values[..., :1], np.log(values[..., 1 : 1 + self.q])], axis=-1)

    def distributions(self, values: np.ndarray, rng: np.random.Generator) -> Distributions:
        """The mean has a flat prior, so it is normal about the data's."""
        precision = self.precisions(values)
        noise = rng.standard_normal((len(values), self.q, 1)) / math.sqrt(self.df + 1)
        mean = np.linalg.solve(np.linalg.cholesky(precision).swapaxes(1, 2), noise)[..., 0]
        mean -= mean.mean(axis=0)
        return Distributions(np.zeros((len(values), 1)), mean[:, None], precision[:, None])

    def integrand(
        self, model: np.ndarray, values: np.ndarray
    ) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray], float]:
        q, (df, a), present = self.q, self.shape, self.present(model)
        joined = self.joined(model)
        constant, error = constants.log_constant(joined, df, a)
        shapes = 1 + joined.sum(axis=0) / 2
        if not self.conjugate:
            shapes = np.full(q, self.gamma[0])
            constant -= constants.log_vertex_factor(joined.sum(axis=0)).sum()

        def log_density(points: np.ndarray) -> np.ndarray:
            found, row = np.full(len(points), -np.inf), np.zeros((1, values.shape[-1]))
            for at, point in enumerate(points):
                row[0, 1 : 1 + q], row[0, 1 + q :][present] = np.exp(point[:q]), point[q:]
                precision = self.precisions(row)[0]
                root, failed = lapack.dpotrf(precision)
                if not failed:
                    found[at] = self.power * np.log(root.diagonal()).sum() + shapes @ point[:q]
                    found[at] += (a - 1) * np.log1p(-(point[q:] ** 2)).sum()
                    found[at] -= np.vdot(precision, self.scale) / 2 + constant
            return found

        edges = values[..., 1 + q :][..., present]
        return np.concatenate([self.watched(values)[..., 1:], edges], axis=-1), log_density, error
