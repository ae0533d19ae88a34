"""A conditional Gaussian model's interactions, as the plain arrays that the kernels read."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import linalg, sparse, special

from bayesglm import _limits, priors
from bayesglm._core.space.space import ModelSpace
from bayesglm._methods.graphs.distributions import Distributions
from bayesglm._methods.graphs.observations import GraphData
from bayesglm._methods.graphs.terms import GraphTerms, Interaction

# Lists of unequal length, as where each starts and all their entries.
Lists = tuple[np.ndarray, np.ndarray]


def slot_products(q: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each slot's statistic is a multiplier times two entries of (1, y)."""
    first, second = np.tril_indices(q)
    multiplier = np.r_[np.ones(q + 1), np.where(first == second, -0.5, -1)]
    return np.r_[np.arange(q + 1), first + 1], np.r_[np.zeros(q + 1, int), second + 1], multiplier


@dataclass(frozen=True, kw_only=True)
class InteractionProblem:
    """`Density` explains slots, blocks and columns. `statistics` is by slot and cell.

    `spread` is a block's squared scale times `df`. `needs` lists, by block, those of the
    selectable `terms` without which it is zero.
    """

    continuous: int
    count: float
    statistics: np.ndarray
    design: np.ndarray
    slot_of: np.ndarray
    row_of: np.ndarray
    block_start: np.ndarray
    terms: int
    needs: Lists
    df: float
    spread: np.ndarray

    @property
    def centred(self) -> int:
        return 0 if self.continuous else -1

    @property
    def room(self) -> int:
        return min(len(self.slot_of), _limits.MIXED_MODEL_COLUMNS)

    @cached_property
    def widths(self) -> np.ndarray:
        return np.diff(self.block_start)

    @cached_property
    def log_constant(self) -> np.ndarray:
        k = self.widths - (np.arange(len(self.widths)) == self.centred)
        gammas = special.gammaln((self.df + k) / 2) - special.gammaln(self.df / 2)
        return gammas - k / 2 * np.log(math.pi * self.spread)

    @cached_property
    def incidence(self) -> sparse.csr_array:
        start, terms = self.needs
        shape = len(start) - 1, self.terms
        return sparse.csr_array((np.ones(len(terms), np.int32), terms, start), shape)

    @cached_property
    def uses(self) -> Lists:
        by_term = self.incidence.tocsc()
        return by_term.indptr.astype(np.intc), by_term.indices.astype(np.intc)

    def blocks_in(self, models: np.ndarray) -> np.ndarray:
        return (self.incidence @ (~models).T.astype(np.int32)).T == 0

    def columns_in(self, model: np.ndarray) -> np.ndarray:
        return self.blocks_in(model).repeat(self.widths)

    def by_cell(self, coefs: np.ndarray) -> np.ndarray:
        """The canonical parameters, by row of coefficients, slot and cell."""
        spread_out = np.zeros((len(coefs), len(self.statistics), len(self.design)))
        spread_out[:, self.slot_of, self.row_of] = coefs
        canonical = spread_out.reshape(-1, len(self.design)) @ self.design
        return canonical.reshape(len(coefs), *self.statistics.shape)

    def by_column(self, by_cell: np.ndarray) -> np.ndarray:
        """The transpose of `by_cell`."""
        return (by_cell @ self.design.T)[self.slot_of, self.row_of]

    def distributions(self, coefs: np.ndarray) -> Distributions:
        q, canonical = self.continuous, self.by_cell(coefs).swapaxes(1, 2)
        precision, (first, second) = np.zeros((*canonical.shape[:2], q, q)), np.tril_indices(q)
        precision[..., first, second] = precision[..., second, first] = canonical[..., 1 + q :]
        linear = canonical[..., 1 : 1 + q]
        mean = np.linalg.solve(precision, linear[..., None])[..., 0]
        exponent = (linear * mean).sum(axis=2) - np.linalg.slogdet(precision)[1]
        log_probability = special.log_softmax(canonical[..., 0] + exponent / 2, axis=1)
        return Distributions(log_probability, mean, precision)


def _kronecker(matrices: list[np.ndarray]) -> np.ndarray:
    return reduce(np.kron, [np.eye(1), *matrices])


def _contrasts(levels: int) -> np.ndarray:
    """By contrast and level, orthogonal and of mean square 1."""
    return math.sqrt(levels) * linalg.helmert(levels)


@dataclass(frozen=True)
class Interactions:
    """The largest model's interactions. The precisions' diagonal that all cells share comes
    first, and is one block."""

    terms: GraphTerms
    data: GraphData
    space: ModelSpace

    @cached_property
    def all(self) -> list[Interaction]:
        return sorted(self.terms.interactions, key=lambda i: bool(i.discrete or not i.is_square))

    @cached_property
    def block_of(self) -> np.ndarray:
        return np.maximum(np.arange(len(self.all)) - max(len(self.data.continuous) - 1, 0), 0)

    @cached_property
    def _continuous_place(self) -> np.ndarray:
        return np.cumsum(np.array(self.terms.levels) == 0) - 1

    def _slot(self, interaction: Interaction) -> int:
        places = self._continuous_place[list(interaction.continuous)].tolist()
        if len(places) < 2:
            return 1 + places[0] if places else 0
        return 1 + len(self.data.continuous) + places[1] * (places[1] + 1) // 2 + places[0]

    def _needs(self) -> Lists:
        terms = [self.terms.named[term] for term in self.space.free]
        place = {term: at for at, term in enumerate(terms)}
        edge = {tuple(term.variables): at for at, term in enumerate(terms)}
        by_block: list[set[int]] = [set() for _ in range(self.block_of[-1] + 1)]
        for block, interaction in zip(self.block_of, self.all, strict=True):
            needed = [edge.get(pair) for pair in itertools.combinations(interaction.variables, 2)]
            needed = [place.get(interaction)] if self.terms.hierarchical else needed
            by_block[block] |= {term for term in needed if term is not None}
        start = np.cumsum([0, *map(len, by_block)], dtype=np.intc)
        return start, np.array([term for own in by_block for term in sorted(own)], np.intc)

    def problem(self, prior: priors.student_t) -> InteractionProblem:
        levels, q = self.terms.levels, len(self.data.continuous)
        factors = [(at, size) for at, size in enumerate(levels) if size]
        designs: dict[tuple[int, ...], np.ndarray] = {}
        for discrete in dict.fromkeys(interaction.discrete for interaction in self.all):
            parts = [_contrasts(n) if at in discrete else np.ones((1, n)) for at, n in factors]
            designs[discrete] = _kronecker(parts)
        first_row = dict(zip(designs, np.cumsum([0, *map(len, designs.values())]), strict=False))
        widths = [len(designs[interaction.discrete]) for interaction in self.all]
        rows = [first_row[i.discrete] + np.arange(w) for i, w in zip(self.all, widths, strict=True)]
        spread = np.zeros(self.block_of[-1] + 1)
        for block, (discrete, continuous) in zip(self.block_of, self.all, strict=True):
            # The difference between two levels has the same prior, however many others there are.
            variance = prior.scale**2 * math.prod(2 / levels[at] for at in discrete)
            spread[block] = prior.df * variance / (4 if len(continuous) == 2 else 1)
        first, second, multiplier = slot_products(q)
        return InteractionProblem(
            continuous=q,
            count=self.data.count,
            statistics=np.ascontiguousarray((self.data.products[:, first, second] * multiplier).T),
            design=np.ascontiguousarray(np.vstack(list(designs.values()))),
            slot_of=np.repeat(list(map(self._slot, self.all)), widths).astype(np.intc),
            row_of=np.concatenate(rows).astype(np.intc),
            block_start=np.r_[0, np.bincount(self.block_of, widths).cumsum()].astype(np.intc),
            terms=len(self.space.free),
            needs=self._needs(),
            df=prior.df,
            spread=spread,
        )

    def reported(self) -> tuple[sparse.csr_array, list[str], list[int]]:
        """The map to sum-coded coefficients of the log density, their names and their terms."""
        blocks, owners = [], []
        names: list[str] = []
        live = {self.terms.named[term]: at for at, term in enumerate(self.space.live)}
        multiplier = slot_products(len(self.data.continuous))[2]
        for interaction in self.all:
            units = self.data.scale[self._continuous_place[list(interaction.continuous)]].prod()
            effects = [_contrasts(self.terms.levels[at]).T[:-1] for at in interaction.discrete]
            blocks.append(_kronecker(effects) * multiplier[self._slot(interaction)])
            blocks[-1] /= units
            parts = [
                [f"{v.label}[S.{level}]" for level in self.data.codings[v].levels[:-1]]
                if v in self.data.codings
                else [v.label]
                for v in self.terms.term(interaction).variables
            ]
            names += map(":".join, itertools.product(*parts))
            owners += [live.get(interaction, -1)] * len(blocks[-1])
        transform = sparse.block_diag([sparse.coo_array(own) for own in blocks])
        return sparse.csr_array(transform), names, owners
