"""The set-up and tuning of the sampler of tables."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from bayesglm._core.sampling.chains import ChainState, Sampler
from bayesglm._core.sampling.walks import WalkSampler
from bayesglm._core.space.layout import Layout
from bayesglm._methods.disclosure.bounds import with_c_indices
from bayesglm._methods.disclosure.figures import Figures
from bayesglm._methods.disclosure.kernel import RoundingReplica
from bayesglm._methods.disclosure.parent import ParentPrior

_STEPS_PER_EXCURSION = 40
_MOST_STEPS = 20_000
_CORRELATION = 0.3
# The chains' machinery walks over models, and here there is one.
_ONE_MODEL = WalkSampler(
    Layout(np.ones(1, np.intc), [], np.zeros(1), np.zeros(0), 1, None), np.eye(2)
)


@dataclass(frozen=True)
class RoundingSampler(Sampler):
    """`sums` gives the quantities from a table: its cells, its total, and then the figures.

    Each lies from `lower` to `upper`, and loses `slope` of its weight for each unit from `centre`.
    `moves` has a row of changes to the quantities for each move, and `touching` is its transpose.
    `type_starts` has the first row of each type of move. `entry_cost` is minus the log weight of a
    table with one violation. A state's values are the cells, and with a `parent` also their means
    λ. Its tuning is the number of steps between draws.
    """

    sums: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray
    centre: np.ndarray
    slope: np.ndarray
    moves: sparse.csr_array
    touching: sparse.csr_array
    type_starts: np.ndarray
    entry_cost: float
    parent: ParentPrior | None
    starts: np.ndarray

    @classmethod
    def build(
        cls,
        figures: Figures,
        move_types: list[sparse.csr_array],
        parent: ParentPrior | None,
        starts: np.ndarray,
    ) -> Self:
        cells = figures.matrix.shape[1]
        total = sparse.csr_array(np.full((1, cells), float(parent is not None)))
        sums = sparse.vstack([sparse.eye_array(cells), total, figures.matrix], "csr")
        moves = sparse.vstack([sparse.csr_array((0, cells)), *move_types], "csr") @ sums.T
        moves.eliminate_zeros()
        moves.sort_indices()
        moves, touching = with_c_indices(moves), with_c_indices(moves.T.tocsr())
        # With this weight, leaving the feasible tables and returning are about equally easy.
        degrees = np.diff(touching.indptr[: cells + 1])
        cost = math.log(2 * moves.shape[0] / np.median(degrees[degrees > 0])) if move_types else 0
        return cls(
            sums=sums,
            lower=np.pad(figures.lower, (cells + 1, 0)),
            upper=np.pad(figures.upper, (cells + 1, 0), constant_values=np.inf),
            centre=np.pad(figures.count, (cells + 1, 0)),
            slope=np.pad(figures.slope, (cells + 1, 0)),
            moves=moves,
            touching=touching,
            type_starts=np.cumsum([0, *(own.shape[0] for own in move_types)], dtype=np.intc),
            entry_cost=cost,
            parent=parent,
            starts=starts,
        )

    @property
    def cells(self) -> int:
        return int(self.sums.shape[1])

    def start(
        self, chain: int, bit_generator: np.random.BitGenerator, heats: list[float]
    ) -> ChainState:
        table = self.starts[chain]
        values = np.r_[table, table + 1] if self.parent else table.copy()
        steps = max(80, 3 * self.cells)
        state = ChainState(bit_generator, heats, np.zeros((1, 0), bool), values[None], steps)
        # The means are needed only to go on from a state, so one draw of them is enough to keep.
        state.bulky, state.stride = len(values) - self.cells, 2**30
        return state

    def replicas(self, state: ChainState) -> list[RoundingReplica]:
        walk = _ONE_MODEL.walk(state, 0, _ONE_MODEL.sweep(_ONE_MODEL.products))
        excursions = state.tuning // _STEPS_PER_EXCURSION
        return [RoundingReplica(walk, self, state.tuning, excursions, state.values[0])]

    def adapt(self, state: ChainState, values: np.ndarray, final: bool) -> None:
        """Space the draws further apart while the slower cells' are still alike."""
        settled = values[len(values) // 4 :]
        spread = settled.var(axis=0)
        if len(settled) < 10 or not self.moves.shape[0]:
            return
        # For an autoregression, half the mean square step over the variance is 1 − ρ.
        steps = (np.diff(settled, axis=0) ** 2).mean(axis=0)[spread > 0] / spread[spread > 0] / 2
        correlation = 1 - np.quantile(steps, 0.05) if len(steps) else 1
        factor = math.log(_CORRELATION) / math.log(np.clip(correlation, _CORRELATION, 0.8))
        state.tuning = max(state.tuning, min(int(state.tuning * factor), _MOST_STEPS))

    def seconds_per_draw(self, state: ChainState) -> float:
        # Many moves do not fit in the cache.
        step = 1.5e-7 + 3e-7 * min(self.moves.nnz / 200_000, 1)
        return step * state.tuning * (2 if self.parent else 1)

    def bytes_per_draw(self) -> int:
        return 24 * self.cells

    def watched(self, values: np.ndarray) -> np.ndarray:
        return values
