"""How many models a space holds, and how to cut it into slices of like size."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from bayesglm._core.space.layout import Layout

# With more unrelated terms than this, a space is past every limit and is not counted exactly.
_WIDEST = 33


def _members(terms: int) -> Iterator[int]:
    while terms:
        lowest = terms & -terms
        yield lowest.bit_length() - 1
        terms ^= lowest


class ModelCounter:
    """Counts the subsets of terms that respect marginality. Sets of terms are bit masks.

    `down[t]` is term t with the terms that it contains, and `up[t]` t with those that contain it.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.down = [sum(1 << p for p in [t, *parents]) for t, parents in enumerate(layout.parents)]
        self.up = [1 << term for term in range(layout.terms)]
        depth: list[int] = []
        for term, parents in enumerate(layout.parents):
            depth.append(1 + max((depth[parent] for parent in parents), default=-1))
            for parent in parents:
                self.up[parent] |= 1 << term
        self.countable = not depth or np.bincount(depth).max() <= _WIDEST
        self.widths = np.diff(layout.start).tolist()
        self.narrowest = min(self.widths, default=1)
        self.counts = {0: 1}

    def total(self) -> int:
        """The number of models, or an upper bound if they are vast in number or limited in size."""
        if self.layout.listed is not None:
            return len(self.layout.listed)
        if self.layout.graphs:
            return self.layout.graphs.count
        return self._bound((1 << self.layout.terms) - 1, int(self.layout.start[0]))

    def slices(self, most: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Slices of about `most` models: rows of flags, and how many of each row are fixed."""
        terms, listed, graphs = self.layout.terms, self.layout.listed, self.layout.graphs
        whole: Iterable[np.ndarray] = map(graphs.models, graphs.listing()) if graphs else []
        if listed is not None or graphs:
            for models in filter(len, whole if listed is None else [listed]):
                for part in np.array_split(models, math.ceil(len(models) / most)):
                    yield part, np.full(len(part), terms, np.intc)
            return
        group: list[tuple[int, int]] = []
        room = most
        open_nodes = [(0, (1 << terms) - 1, int(self.layout.start[0]))]
        while open_nodes:
            chosen, undecided, columns = open_nodes.pop()
            size = self._bound(undecided, columns)
            term = next(_members(undecided), terms)
            if size <= most:
                if size > room:
                    yield self._as_arrays(group)
                    group, room = [], most
                group.append((chosen, term))
                room -= size
                continue
            open_nodes.append((chosen, undecided & ~self.up[term], columns))
            if columns + self.widths[term] <= self.layout.max_columns:
                wider = columns + self.widths[term]
                open_nodes.append((chosen | 1 << term, undecided ^ 1 << term, wider))
        yield self._as_arrays(group)

    def _as_arrays(self, group: list[tuple[int, int]]) -> tuple[np.ndarray, np.ndarray]:
        flags = np.zeros((len(group), self.layout.terms), bool)
        for row, (chosen, _) in zip(flags, group, strict=True):
            row[list(_members(chosen))] = True
        return flags, np.array([length for _, length in group], np.intc)

    def _bound(self, terms: int, columns: int) -> int:
        count, room = terms.bit_count(), self.layout.max_columns - columns
        fit = room // self.narrowest if self.narrowest else count
        unlimited = self._count(terms) if self.countable else 2**count
        if fit >= min(count, 2 * _WIDEST):
            return unlimited
        return min(unlimited, sum(math.comb(count, size) for size in range(fit + 1)))

    def _count(self, terms: int) -> int:
        """Unrelated groups of terms multiply. Within a group, one term is either out or in."""
        if terms not in self.counts:
            linked = frontier = terms & -terms
            while frontier:
                reached = 0
                for term in _members(frontier):
                    reached |= self.up[term] | self.down[term]
                frontier = reached & terms & ~linked
                linked |= frontier
            if linked != terms:
                self.counts[terms] = self._count(linked) * self._count(terms ^ linked)
            else:
                pivot = max(_members(terms), key=lambda t: (self.up[t] & terms).bit_count())
                without, within = terms & ~self.up[pivot], terms & ~self.down[pivot]
                self.counts[terms] = self._count(without) + self._count(within)
        return self.counts[terms]
