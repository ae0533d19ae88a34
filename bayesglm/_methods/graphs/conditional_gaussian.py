"""The sampler of conditional Gaussian models, and its tuning."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesglm._core.kernels.space import Space
from bayesglm._core.kernels.walk import UnscoredWalk
from bayesglm._core.sampling.chains import ChainState, evenly
from bayesglm._core.sampling.walks import most_alike
from bayesglm._errors import ConvergenceWarning, DataError, Notes
from bayesglm._methods.graphs.distributions import Distributions
from bayesglm._methods.graphs.kernels.density import Density
from bayesglm._methods.graphs.kernels.jumps import InteractionReplica
from bayesglm._methods.graphs.observations import GraphData, scatter_of
from bayesglm._methods.graphs.problem import InteractionProblem, slot_products
from bayesglm._methods.graphs.sampler import GraphSampler
from bayesglm._methods.graphs.terms import Interaction

_WIDEST_START = 300
_REFERENCES = 16
_CLIMBS = 60
_QUIET_TERM = 0.25


@dataclass(frozen=True, kw_only=True)
class InteractionTuning:
    """`products`, `expected` and `ridge` make up the `Metric`. `score` is the gradient at zero of
    the quadratic log likelihood, and `attention` the share of a term's proposals to try."""

    products: np.ndarray
    expected: np.ndarray
    ridge: np.ndarray
    score: np.ndarray
    attention: np.ndarray
    step: float


def _relatedness(data: GraphData) -> np.ndarray:
    """The largest correlation between two variables' values or indicators of levels."""
    sizes, total = [size for size in data.levels if size], data.products.sum(axis=0)
    parts = [np.eye(size)[codes] for size, codes in zip(sizes, data.grid.T, strict=True)]
    indicators, counts = np.hstack([np.zeros((len(data.grid), 0)), *parts]), data.products[:, 0, 0]
    indicators -= counts @ indicators / data.count
    cross = indicators.T @ data.products[:, 0, 1:]
    scatter = np.block([[indicators.T * counts @ indicators, cross], [cross.T, scatter_of(total)]])
    root = np.sqrt(scatter.diagonal())
    related = np.abs(scatter / root / root[:, None])
    starts = np.cumsum([0, *sizes, *[1] * len(data.continuous)])[:-1]
    for axis in (0, 1):
        related = np.maximum.reduceat(related, starts, axis=axis)
    order = [[*data.codings, *data.continuous].index(variable) for variable in data.variables]
    return related[np.ix_(order, order)]


def look_alikes(data: GraphData, terms: list[Interaction]) -> np.ndarray:
    """The terms to swap each for: those that replace one variable by a closely related one."""
    if len(terms) < 2:
        return np.zeros((len(terms), 1), np.intc)
    related = _relatedness(data)
    has = np.array([np.isin(np.arange(len(related)), term.variables) for term in terms], np.float32)
    likeness = np.zeros((len(terms), len(terms)), np.float32)
    for at, own in enumerate(has):
        gained, lost = has * (1 - own), own * (1 - has)
        swapped = (gained.sum(axis=1) == 1) & (lost.sum(axis=1) == 1)
        likeness[at] = swapped * (1 + ((gained @ related) * lost).sum(axis=1))
    return most_alike(likeness)


@dataclass(frozen=True, kw_only=True)
class ConditionalGaussianSampler(GraphSampler):
    """The warm-up of each chain finds its own metric, so the user makes no pilot run."""

    problem: InteractionProblem
    neighbours: np.ndarray

    def check_room(self, visited: np.ndarray, notes: Notes) -> None:
        """Warn if the limit on one model's coefficients may have turned the chains back."""
        problem = self.problem
        if problem.room == len(problem.slot_of) or self.layout.listed is not None:
            return
        if max(problem.columns_in(model).sum() for model in visited) > problem.room / 2:
            notes.warn(
                ConvergenceWarning,
                f"Models with more than {problem.room:,} coefficients are excluded, and these data "
                "may favour some. Forbid edges, merge levels, or pass homogeneous=True.",
            )

    def _tune(self, coefs: np.ndarray, earlier: InteractionTuning | None) -> InteractionTuning:
        """The information, and the prior's curvature, averaged over rows of coefficients."""
        problem = self.problem
        chosen = coefs[evenly(len(coefs), _REFERENCES)]
        draws = problem.distributions(chosen)
        a, b, multiplier = slot_products(problem.continuous)
        products = np.zeros((len(a), *problem.statistics.shape))
        by_draw = zip(np.exp(draws.log_probability), draws.mean, draws.covariance, strict=True)
        for probability, means, covariances in by_draw:
            # Isserlis's theorem, for the fourth moments of (1, y).
            mean = np.vstack([np.ones(len(means)), means.T])
            second = mean[:, None] * mean
            outer = second[a, b]
            second[1:, 1:] += covariances.transpose(1, 2, 0)
            fourth = second[a, b][:, None] * second[a, b] - 2 * outer[:, None] * outer
            fourth += second[a][:, a] * second[b][:, b] + second[a][:, b] * second[b][:, a]
            products += fourth * probability
        products *= np.outer(multiplier, multiplier)[..., None] / len(chosen)
        expected, centre = problem.by_column(products[0]), chosen.mean(axis=0)
        curved = np.einsum("stc,tc->sc", products, problem.by_cell(centre[None])[0])
        score = problem.by_column(problem.statistics + problem.count * curved)
        score -= problem.count * expected * (1 + expected @ centre)

        squares = np.add.reduceat(coefs**2, problem.block_start[:-1], axis=1)
        curvature = (problem.df + problem.widths) / (problem.spread + squares) * (squares > 0)
        visits = np.count_nonzero(squares, axis=0)
        ridge = (curvature.sum(axis=0) / np.maximum(visits, 1)).repeat(problem.widths)
        unseen = earlier.ridge if earlier else (problem.df / problem.spread).repeat(problem.widths)
        ridge = np.where(ridge > 0, ridge, unseen)
        return InteractionTuning(
            products=products,
            expected=expected,
            ridge=ridge,
            score=score,
            attention=np.ones(self.layout.terms),
            step=earlier.step if earlier else 0.7,
        )

    def start(
        self, chain: int, bit_generator: np.random.BitGenerator, heats: list[float]
    ) -> ChainState:
        """From independence, climb to the starting model's mode, and then on to better models."""
        problem = self.problem
        model = self.layout.starting_model(chain, np.random.Generator(bit_generator))
        if self.layout.listed is None and problem.columns_in(model).sum() > _WIDEST_START:
            model[:] = False
        if (width := problem.columns_in(model).sum()) > problem.room:
            raise DataError(
                f"A required model has {width:,} coefficients, and the limit is {problem.room:,}."
            )
        values, q = np.zeros(2 + len(problem.slot_of)), problem.continuous
        squares = -2 * problem.statistics[problem.slot_of[:q]].sum(axis=1)
        values[2 : 2 + q] = (problem.count + 1) / (squares + 1)
        state = ChainState(bit_generator, heats, model[None], values[None], None)
        for jump in (False, True, False):
            for _ in range(_CLIMBS // 5 if jump else _CLIMBS):
                before = state.values[0, :2].sum()
                state.tuning = self._tune(state.values[:, 2:], state.tuning)
                state.values = self._replica(state, 0).climb(jump, bit_generator)[None]
                if not jump and abs(state.values[0, :2].sum() - before) < 0.01:
                    break
        state.models, state.values = (x.repeat(len(heats), 0) for x in (state.models, state.values))
        return state

    @property
    def steps(self) -> int:
        return max(16, 3 * self.layout.terms) if self.layout.listed is None else 0

    def _replica(self, state: ChainState, level: int) -> InteractionReplica:
        walk = UnscoredWalk(Space(self.layout), self.neighbours, state.models[level], state.counts)
        return InteractionReplica(
            walk, state.heats[level], self.steps, self.problem, state.tuning, state.values[level]
        )

    def replicas(self, state: ChainState) -> Sequence[InteractionReplica]:
        return [self._replica(state, level) for level in range(len(state.heats))]

    def adapt(self, state: ChainState, values: np.ndarray, final: bool) -> None:
        coefs = values[len(values) // 4 :, 2:]
        tuning = self._tune(coefs, state.tuning)
        start, blocks = self.problem.uses
        # A term's first block needs no other term.
        share = (coefs[:, self.problem.block_start[blocks[start[:-1]]]] != 0).mean(axis=0)
        attention = np.where(np.abs(share - 0.5) < 0.49, 1, _QUIET_TERM)
        step = min(1.2, tuning.step * 2 ** (2 * (state.acceptance("hamiltonian") - 0.75)))
        state.tuning = replace(tuning, attention=attention, step=step)

    def seconds_per_draw(self, state: ChainState) -> float:
        (slots, cells), q = self.problem.statistics.shape, self.problem.continuous
        width = self.problem.columns_in(state.models[0]).sum()
        evaluation = cells * (5e-8 + 2e-9 * q**3 + 4e-9 * slots + 2e-9 * width) + 3e-9 * width**2
        return float((16 + self.steps) * (1e-6 + evaluation))

    def bytes_per_draw(self) -> int:
        return 24 * len(self.problem.slot_of) + self.layout.terms

    def watched(self, values: np.ndarray) -> np.ndarray:
        always = self.problem.columns_in(np.zeros(self.layout.terms, bool))
        return values[..., np.r_[True, True, always]]

    def distributions(self, values: np.ndarray, rng: np.random.Generator) -> Distributions:
        return self.problem.distributions(values[:, 2:])

    def integrand(
        self, model: np.ndarray, values: np.ndarray
    ) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray], float]:
        blocks = np.flatnonzero(self.problem.blocks_in(model)).tolist()
        points = values[..., 2:][..., self.problem.columns_in(model)]
        return points, lambda rows: Density(self.problem).log_densities(blocks, rows), 0
