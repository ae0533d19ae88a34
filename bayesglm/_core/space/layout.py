"""A model space in the plain arrays that the kernels read."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesglm._core.space.graphs import Graphs

_WIDEST_START = 500


@dataclass(frozen=True)
class Layout:
    """A model is a flag for each selectable term, and a term follows all its `parents`.

    Columns below `start[0]` are in every model, and term t has `start[t]` to `start[t + 1]`.
    A model may have at most `max_columns`. If `listed` is given, its rows are the only models.
    With `graphs`, the first terms are edges, which decide the rest.
    """

    start: np.ndarray
    parents: list[list[int]]
    size_prior: np.ndarray
    term_prior: np.ndarray
    max_columns: int
    listed: np.ndarray | None
    graphs: Graphs | None = None

    @property
    def terms(self) -> int:
        return len(self.parents)

    @property
    def choices(self) -> int:
        """How many of the terms, from the first, are chosen and do not just follow from others."""
        return self.graphs.edges if self.graphs else self.terms

    @property
    def edge_prior(self) -> np.ndarray:
        return self.graphs.edge_prior if self.graphs else np.zeros(1)

    @property
    def columns(self) -> int:
        return int(self.start[-1])

    def widths(self, models: np.ndarray) -> np.ndarray:
        return self.start[0] + models @ np.diff(self.start)

    def columns_of(self, model: np.ndarray) -> np.ndarray:
        used = np.concatenate([np.ones(self.start[0], bool), model.repeat(np.diff(self.start))])
        return np.flatnonzero(used).astype(np.intc)

    def log_prior(self, models: np.ndarray) -> np.ndarray:
        """Up to a constant: an entry of `size_prior`, plus `term_prior` for each term present."""
        by_edges = self.edge_prior[models[..., : len(self.edge_prior) - 1].sum(axis=-1)]
        return self.size_prior[models.sum(axis=-1)] + models @ self.term_prior + by_edges

    @cached_property
    def _children(self) -> list[list[int]]:
        children: list[list[int]] = [[] for _ in self.parents]
        for term, parents in enumerate(self.parents):
            for parent in parents:
                children[parent].append(term)
        return children

    def flipped(self, model: np.ndarray, term: int) -> np.ndarray:
        """A term comes in with its parents, and goes with its children.

        Among graphs it also brings the cliques that it completes, or if that is not allowed the
        model stays as it is.
        """
        other, linked = model.copy(), self._children if model[term] else self.parents
        other[[term, *linked[term]]] = not model[term]
        if not self.graphs:
            return other
        edges = other[: self.choices]
        return self.graphs.models(edges) if self.graphs.allows(edges) else model.copy()

    def smallest_model(self) -> np.ndarray:
        return (
            self.graphs.models(self.graphs.grown([])) if self.graphs else np.zeros(self.terms, bool)
        )

    def only(self, model: np.ndarray) -> "Layout":
        return replace(self, listed=np.array([model], bool))

    def starting_model(self, chain: int, rng: np.random.Generator) -> np.ndarray:
        """The largest model, the smallest, then random ones: chains can only disagree, and so
        reveal a second mode, if they start far apart."""
        if self.listed is not None:
            return self.listed[rng.integers(len(self.listed))].copy()
        model = self.smallest_model()
        if chain == 1:
            return model
        if self.graphs:
            whole = chain == 0 and self.columns <= _WIDEST_START
            count = self.choices if whole else rng.integers(self.choices // 2 + 1)
            return self.graphs.models(
                self.graphs.grown(np.tile(rng.permutation(self.choices)[:count], 3))
            )
        if chain == 0 and self.columns <= min(self.max_columns, _WIDEST_START):
            return ~model
        room = self.max_columns - self.start[0]
        wanted = rng.random(self.terms) < rng.random() * min(1, min(60, room) / max(self.terms, 1))
        for term in np.flatnonzero(wanted):
            width = self.start[term + 1] - self.start[term]
            if width <= room and model[self.parents[term]].all():
                model[term] = True
                room -= width
        return model
