"""The sampler of Gaussian graphs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special
from scipy.linalg import lapack

from bayesglm import _limits
from bayesglm._core.kernels.chain import Replica
from bayesglm._core.kernels.space import Space
from bayesglm._core.kernels.walk import UnscoredWalk
from bayesglm._core.sampling.chains import ChainState
from bayesglm._core.sampling.diagnostics import diagnose
from bayesglm._methods.graphs import constants
from bayesglm._methods.graphs.distributions import Distributions
from bayesglm._methods.graphs.kernels.adjacency import Graph
from bayesglm._methods.graphs.kernels.columns import ColumnReplica, WeightedReplica
from bayesglm._methods.graphs.kernels.ratios import EstimatedRatios, Ratios, TabulatedRatios
from bayesglm._methods.graphs.kernels.wishart import Wishart
from bayesglm._methods.graphs.sampler import GraphSampler

_LONGEST_DRAW = 2e-3  # In seconds.
# A variable whose variance the others cut by this factor is also redrawn together with them.
_DETERMINED = 3


class ConstantsMethod(Enum):
    """How the ratios of the prior's normalising constants are found, in the summary's words."""

    CLOSED_FORM = ""
    TABULATED = "tabulated for every graph"
    ESTIMATED = "estimated from draws of the prior"


@dataclass(frozen=True, kw_only=True)
class PrecisionPrior:
    """A G-Wishart with `df`, unless `gamma` gives the partial precisions a shape and a rate.

    Then the partial correlations have the density ∏(1 − ρ²)^(a − 1), which goes with df = 2.
    """

    df: float = 2
    a: float = 1
    gamma: tuple[float, float] | None = None

    @property
    def ridge(self) -> float:
        """What it adds to the diagonal of the scatter."""
        return 2 * self.gamma[1] if self.gamma else 1


@dataclass(frozen=True)
class _SweepTuning:
    """`shadow` is the draw of the prior from which its constants are estimated."""

    sweeps: int
    shadow: np.ndarray


@dataclass(frozen=True, kw_only=True)
class GaussianSampler(GraphSampler):
    """`scatter` has `df` degrees of freedom. `pairs` are the edges, of which some are `free`."""

    scatter: np.ndarray
    df: int
    pairs: np.ndarray
    free: np.ndarray
    prior: PrecisionPrior
    chordal: bool

    def without_data(self) -> "GaussianSampler":
        """A sampler of the model prior. Edges change most freely if the precision's is tight."""
        return replace(self, scatter=0 * self.scatter, df=0, prior=PrecisionPrior(df=100))

    @property
    def q(self) -> int:
        return len(self.scatter)

    @property
    def power(self) -> float:
        return self.df + self.prior.df - 2

    @cached_property
    def scale(self) -> np.ndarray:
        return self.scatter + np.eye(self.q) * self.prior.ridge

    @property
    def constants_by(self) -> ConstantsMethod:
        fixed = self.layout.listed is not None or not self.layout.terms
        if fixed or (self.chordal and self.prior.a == 1):
            return ConstantsMethod.CLOSED_FORM
        small = self.q <= _limits.TABULATED_VARIABLES
        return ConstantsMethod.TABULATED if small else ConstantsMethod.ESTIMATED

    @cached_property
    def table(self) -> tuple[np.ndarray, float]:
        return constants.tabulate(self.q, self.prior.df, self.prior.a)

    def present(self, model: np.ndarray) -> np.ndarray:
        present = ~self.free
        present[self.free] = model
        return present

    def joined(self, model: np.ndarray) -> np.ndarray:
        joined = np.zeros((self.q, self.q), bool)
        joined[tuple(self.pairs[self.present(model)].T)] = True
        return joined | joined.T

    @cached_property
    def _kernel_inputs(self) -> dict[str, Any]:
        """Those that are the same in every state. `ColumnReplica` explains them."""
        term_of = np.full((self.q, self.q), -1, np.intc)
        first, second = self.pairs[self.free].T
        term_of[first, second] = term_of[second, first] = np.arange(self.layout.terms)
        exponent, by_degree = 0.0, np.zeros(self.q)
        if self.prior.gamma:
            exponent, degrees = 1 - self.prior.gamma[0], np.arange(self.q + 1)
            gammas = special.gammaln(exponent + degrees / 2)
            by_degree = np.diff(constants.log_vertex_factor(degrees) - gammas)
        inverse = np.linalg.inv(self.scatter + np.eye(self.q))
        root = np.sqrt(inverse.diagonal())
        dependence = np.abs(inverse / root / root[:, None]).round(6)
        closest = np.argsort(-dependence, axis=1, kind="stable")
        cliques = np.column_stack([np.arange(self.q), closest]).astype(np.intc)
        cliques = cliques[self.df * root**2 > _DETERMINED]
        inputs = {"pairs": self.pairs, "chordal": self.chordal, "term_of": term_of}
        return inputs | {"exponent": exponent, "by_degree": by_degree, "cliques": cliques}

    def _inputs_at(self, state: ChainState) -> dict[str, Any]:
        return self._kernel_inputs

    def correlations(self, values: np.ndarray) -> np.ndarray:
        """The partial correlations of the `pairs`."""
        return values[..., 1 + self.q : 1 + self.q + len(self.pairs)]

    def means(self, values: np.ndarray) -> np.ndarray:
        """Empty, since complete data let the mean be integrated out."""
        return values[..., :0]

    def precisions(self, values: np.ndarray) -> np.ndarray:
        root, (first, second) = np.sqrt(values[:, 1 : 1 + self.q]), self.pairs.T
        matrices = np.tile(np.eye(self.q), (len(values), 1, 1))
        matrices[:, first, second] = matrices[:, second, first] = 0 - self.correlations(values)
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
        model, df, a = state.models[0], self.prior.df, self.prior.a
        graph = Graph(self.joined(model))
        state.tuning = replace(state.tuning, shadow=state.tuning.shadow.copy())
        match self.constants_by:
            case ConstantsMethod.CLOSED_FORM:
                ratios = Ratios(graph, df)
            case ConstantsMethod.TABULATED:
                ratios = TabulatedRatios(graph, self.table[0])
            case ConstantsMethod.ESTIMATED:
                ratios = EstimatedRatios(graph, df, state.tuning.shadow)
        walk = UnscoredWalk(Space(self.layout), np.zeros((1, 1), np.intc), model, state.counts)
        posterior = Wishart(graph, self.precisions(state.values)[0], self.scale, self.power)
        replica: Any = ColumnReplica if a == 1 else partial(WeightedReplica, a)
        return [replica(walk, state.tuning.sweeps, posterior, ratios, **self._inputs_at(state))]

    def adapt(self, state: ChainState, values: np.ndarray, final: bool) -> None:
        """Sweep more often for each draw if the draws are much alike."""
        if len(values) < 50:
            return
        edges = self.correlations(values) != 0
        uncertain = edges[:, np.abs(edges.mean(axis=0) - 0.5) < 0.45]
        series = np.column_stack([self.watched(values), uncertain])[None, len(values) // 4 :]
        lag = series.shape[1] / np.quantile(diagnose(series).ess, 0.1)
        most = _LONGEST_DRAW / self.seconds_per_draw(state) * state.tuning.sweeps
        sweeps = max(1, round(min(state.tuning.sweeps * max(lag / 3, 0.7), most)))
        state.tuning = replace(state.tuning, sweeps=sweeps)

    def seconds_per_draw(self, state: ChainState) -> float:
        degree = 2 * self.present(state.models[0]).sum() / self.q
        estimated = self.constants_by is ConstantsMethod.ESTIMATED
        by_pair = 3e-7 + 3e-9 * self.q + 1.2e-7 * degree * estimated + 2e-9 * degree**2
        return state.tuning.sweeps * self.q**2 * by_pair * (1 if self.prior.a == 1 else 3)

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

    def _log_kernel(self, precision: np.ndarray, log_det: float, mean: np.ndarray) -> float:
        """The log likelihood, and the part of the log prior that has the same form."""
        return float(self.power * log_det - np.vdot(precision, self.scale)) / 2

    def integrand(
        self, model: np.ndarray, values: np.ndarray
    ) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray], float]:
        q, a, present, joined = self.q, self.prior.a, self.present(model), self.joined(model)
        constant, error = constants.log_constant(joined, self.prior.df, a)
        shapes = 1 + joined.sum(axis=0) / 2
        if self.prior.gamma:
            shapes = np.full(q, self.prior.gamma[0])
            constant -= constants.log_vertex_factor(joined.sum(axis=0)).sum()

        end = q + present.sum()

        def log_density(points: np.ndarray) -> np.ndarray:
            found, row = np.full(len(points), -np.inf), np.zeros((1, values.shape[-1]))
            for at, point in enumerate(points):
                logs, rho, mean = point[:q], point[q:end], point[end:]
                row[0, 1 : 1 + q], self.correlations(row)[0, present] = np.exp(logs), rho
                precision = self.precisions(row)[0]
                root, failed = lapack.dpotrf(precision)
                if not failed:
                    found[at] = self._log_kernel(precision, 2 * np.log(root.diagonal()).sum(), mean)
                    found[at] += shapes @ logs + (a - 1) * np.log1p(-(rho**2)).sum() - constant
            return found

        parts = np.log(values[..., 1 : 1 + q]), self.correlations(values)[..., present]
        return np.concatenate([*parts, self.means(values)], axis=-1), log_density, error
