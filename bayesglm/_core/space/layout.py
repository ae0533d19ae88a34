"""A model space in the plain arrays that the kernels read."""

from dataclasses import dataclass, replace

import numpy as np

_WIDEST_START = 500


@dataclass(frozen=True)
class Layout:
    """A model is a flag for each selectable term, and a term follows all its `parents`.

    Columns below `start[0]` are in every model, and term t has `start[t]` to `start[t + 1]`.
    A model may have at most `max_columns`. If `listed` is given, its rows are the only models.
    """

    start: np.ndarray
    parents: list[list[int]]
    size_prior: np.ndarray
    term_prior: np.ndarray
    max_columns: int
    listed: np.ndarray | None

    @property
    def terms(self) -> int:
        return len(self.parents)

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
        return self.size_prior[models.sum(axis=-1)] + models @ self.term_prior

    def only(self, model: np.ndarray) -> "Layout":
        return replace(self, listed=np.array([model], bool))

    def starting_model(self, chain: int, rng: np.random.Generator) -> np.ndarray:
        """The largest model, the smallest, then random ones: chains can only disagree, and so
        reveal a second mode, if they start far apart."""
        if self.listed is not None:
            return self.listed[rng.integers(len(self.listed))].copy()
        model = np.zeros(self.terms, bool)
        if chain == 1:
            return model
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
