"""Spaces in which a model is a graph, and has a term for each of its cliques (O'Donnell 1.3.3)."""

import heapq
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

SPACES = ("hierarchical", "graphical", "decomposable")
# The most graphs that are examined at once, or listed only to count them.
BATCH = 2**15
_MOST_TRIED = 20_000


def cliques(adjacent: np.ndarray) -> Iterator[list[tuple[int, ...]]]:
    """The sets of vertices that are all joined: those of one vertex, then of two, and so on."""
    found: list[tuple[int, ...]] = [(vertex,) for vertex in range(len(adjacent))]
    while found:
        yield found
        common = (np.flatnonzero(adjacent[list(own)].all(axis=0)).tolist() for own in found)
        found = [
            (*own, v) for own, more in zip(found, common, strict=True) for v in more if v > own[-1]
        ]


def is_chordal(adjacent: np.ndarray) -> np.ndarray:
    """For a stack of graphs, in which each vertex is joined to itself.

    A chordal graph can be emptied by taking away vertices whose neighbours are all joined.
    """
    left = adjacent.astype(np.float32)
    for _ in range(adjacent.shape[-1] - 3):
        stays = (left @ left * left).sum(axis=-1) < left.sum(axis=-1) ** 2
        left *= stays[..., None] & stays[..., None, :]
    return np.asarray(left.any(axis=-1).sum(axis=-1) < 4)


@dataclass(frozen=True)
class Graphs:
    """The selectable terms begin with the edges, whose ends are `pairs`. The rest follow from them.

    `members` flags each term's vertices. The edges in `fixed` are in every graph, and join each
    vertex to itself. No graph has a clique that is `excluded`, and all may have to be `chordal`.
    `edge_prior` is the log prior by number of selectable edges.
    """

    pairs: np.ndarray
    members: np.ndarray
    fixed: np.ndarray
    excluded: np.ndarray
    chordal: bool
    edge_prior: np.ndarray

    @property
    def edges(self) -> int:
        return len(self.pairs)

    def _has(self, edges: np.ndarray, members: np.ndarray) -> np.ndarray:
        needs = members[:, self.pairs].all(axis=2)
        return (~edges).astype(np.float32) @ needs.T.astype(np.float32) == 0

    def models(self, edges: np.ndarray) -> np.ndarray:
        """The flags of all terms, from those of the edges."""
        return self._has(edges, self.members)

    def adjacency(self, edges: np.ndarray) -> np.ndarray:
        adjacent = np.tile(self.fixed, (*edges.shape[:-1], 1, 1))
        first, second = self.pairs.T
        adjacent[..., first, second] = adjacent[..., second, first] = edges
        return adjacent

    def allows(self, edges: np.ndarray) -> np.ndarray:
        small = np.asarray(~self._has(edges, self.excluded).any(axis=-1))
        return small & is_chordal(self.adjacency(edges)) if self.chordal else small

    def listing(self) -> Iterator[np.ndarray]:
        """Every allowed graph's edges, in batches."""
        for first in range(0, 2**self.edges, BATCH):
            codes = np.arange(first, min(first + BATCH, 2**self.edges))
            edges = (codes[:, None] >> np.arange(self.edges) & 1).astype(bool)
            yield edges[self.allows(edges)]

    @cached_property
    def count(self) -> int:
        """The number of graphs, or an upper bound if they are many."""
        return sum(map(len, self.listing())) if 2**self.edges <= BATCH else 2**self.edges

    @cached_property
    def smallest(self) -> np.ndarray | None:
        """The edges of an allowed graph that adds few to the fixed ones. None if there is none.

        A chordal one comes from taking the vertices away in some order, and joining the neighbours
        of each as it goes. What has been joined by then does not depend on the order.
        """
        none = np.zeros(self.edges, bool)
        if self.allows(none):
            return none
        largest, hopeless = self.adjacency(~none), set()
        too_many = self.excluded.sum(axis=1).min(initial=len(largest) + 1)

        def fill(adjacent: np.ndarray, left: np.ndarray) -> np.ndarray | None:
            if not left.any():
                return adjacent[tuple(self.pairs.T)]
            options = []
            for vertex in np.flatnonzero(left) if left.tobytes() not in hopeless else []:
                near = adjacent[vertex] & left
                filled = adjacent | np.outer(near, near)
                if near.sum() < too_many and (filled <= largest).all():
                    options.append((filled, left & (np.arange(len(left)) != vertex)))
            hopeless.add(left.tobytes())
            ends = (fill(*own) for own in sorted(options, key=lambda own: own[0].sum()))
            return next((edges for edges in ends if edges is not None), None)

        return fill(self.fixed, np.ones(len(largest), bool)) if self.chordal else None

    def grown(self, order: Sequence[int] | np.ndarray) -> np.ndarray:
        """The smallest graph, with each of these edges in turn if the space allows it."""
        assert self.smallest is not None
        edges = self.smallest.copy()
        for edge in order:
            if not edges[edge]:
                edges[edge] = True
                edges[edge] = self.allows(edges)
        return edges

    def median(self, inclusion: np.ndarray) -> np.ndarray:
        """The allowed graph with the fewest wrong edges, on average over the posterior.

        That has the edges above a half, if it is allowed. If not, sets of edges are switched in
        order of their cost, and should that take too long, edges are added from the likeliest down.
        """
        likely, costs = inclusion > 0.5, np.abs(inclusion - 0.5)
        if self.allows(likely):
            return likely
        order = np.argsort(costs, kind="stable")
        queue: list[tuple[float, tuple[int, ...]]] = [(costs[order[0]], (0,))]
        for _ in range(_MOST_TRIED):
            cost, switched = heapq.heappop(queue)
            edges = likely.copy()
            edges[order[list(switched)]] ^= True
            if self.allows(edges):
                return edges
            if (later := switched[-1] + 1) < self.edges:
                cost += costs[order[later]]
                heapq.heappush(queue, (cost, (*switched, later)))
                heapq.heappush(queue, (cost - costs[order[later - 1]], (*switched[:-1], later)))
        return self.grown(np.tile(order[::-1][likely[order[::-1]]], 2))


def graphs_of(
    terms: Sequence[frozenset[object]], free: list[int], live: list[int], chordal: bool
) -> Graphs:
    """With a flat prior. `terms` are sets of variables, in order of size.

    A pair with no columns of its own is joined if a larger term with some holds it.
    """
    variables = [variable for term in terms if len(term) == 1 for variable in term]
    members = np.array([[variable in term for variable in variables] for term in terms])
    pairs = np.array([np.flatnonzero(members[t]) for t in free if len(terms[t]) == 2], int)
    pairs = pairs.reshape(-1, 2)
    largest = members[live].T @ members[live] | np.eye(len(variables), dtype=bool)
    fixed = largest.copy()
    fixed[pairs[:, 0], pairs[:, 1]] = fixed[pairs[:, 1], pairs[:, 0]] = False
    beyond = next(itertools.islice(cliques(largest), len(terms[-1]), None), [])
    excluded = np.array([np.isin(range(len(variables)), own) for own in beyond], bool)
    excluded = excluded.reshape(-1, len(variables))
    return Graphs(pairs, members[free], fixed, excluded, chordal, np.zeros(len(pairs) + 1))
