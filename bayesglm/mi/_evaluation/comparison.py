"""Sets beside the real data, with each column coded alike in all."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesglm._errors import DataError
from bayesglm.mi._coding import CodedColumn, CodedFrame
from bayesglm.mi._combining import FULL
from bayesglm.mi._sets import Imputations, provenance


class SetsAndData:
    """`names` are the columns that the sets and the real data share."""

    def __init__(self, sets: Imputations, data: Any) -> None:
        real, first = CodedFrame(data, {}), CodedFrame(sets[0], {}, "sets")
        self.sets, self.frame, self.provenance = sets, real.frame, provenance(sets)
        self.facts = {"Sets": repr(sets)[1:-1]}
        self.names = [name for name in first.names if name in real.names]
        real.known(dict.fromkeys(record.column for record in self.provenance.records), "data")
        if not self.names:
            raise DataError("The sets and `data` have no column in common.")
        frames = [frame.rename(columns=str)[self.names] for frame in (real.frame, *sets)]
        self._table = CodedFrame(pd.concat(frames, ignore_index=True), {})
        self._edges = np.cumsum([len(frame) for frame in frames])[:-1]

    def column(self, name: str) -> CodedColumn:
        return self._table.column(name)

    def values(self, name: str) -> list[np.ndarray]:
        """The real data's, and then each set's."""
        return np.split(self._table[name], self._edges)

    @cached_property
    def drawn(self) -> list[str]:
        """The columns recorded as drawn; or else those in which some set differs from the data."""
        names = list(dict.fromkeys(r.column for r in self.provenance.records if r.values))
        names = names or [name for name in self.names if self._differs(name)]
        if not (names := names or self._rearranged()):
            raise DataError("No column differs between the sets and `data`.")
        return names

    def _differs(self, name: str) -> bool:
        real, *copies = self.values(name)
        if not self.aligned:
            real, *copies = (np.sort(own) for own in (real, *copies))
        return not all(np.array_equal(real, own, equal_nan=True) for own in copies)

    def _rearranged(self) -> list[str]:
        """Columns that have the real values in other places, unless whole rows have moved."""
        real, *copies = map(np.array, zip(*map(self.values, self.names), strict=True))
        ordered = (own[:, np.lexsort(own)] for own in copies)
        if all(np.array_equal(real[:, np.lexsort(real)], own, equal_nan=True) for own in ordered):
            return []
        same = np.all([(own == real) | (np.isnan(own) & np.isnan(real)) for own in copies], (0, 2))
        return [name for name, kept in zip(self.names, same, strict=True) if not kept]

    @cached_property
    def aligned(self) -> bool:
        """Whether each set's rows are the real ones, in their order, as far as can be told."""
        same_index = all(own.index.equals(self.frame.index) for own in self.sets)
        if self.provenance.released or self.sets.design == FULL or not same_index:
            return False
        # A column that has the real values in another order was shuffled, and not synthesised.
        drawn = {record.column for record in self.provenance.records}
        for name in (name for name in self.names if name not in drawn):
            real, first = self.values(name)[:2]
            if not np.array_equal(real, first, equal_nan=True):
                shuffled = np.array_equal(np.sort(real), np.sort(first), equal_nan=True)
                if drawn or (shuffled and len(np.unique(real)) > 5):
                    return False
        return True


class GuessErrors(NamedTuple):
    """The errors of an intruder's guesses at a column. For categories, the chances of a miss."""

    rows: np.ndarray  # Those that were replaced.
    single: np.ndarray  # By copy and row, when that copy is the guess.
    combined: np.ndarray  # When the guess is the copies' mean or mode.
    baseline: np.ndarray  # When it is the column's median or mode, which needs no copy.
    units: str
    close: float  # The largest error that counts as a hit.

    @property
    def by_guess(self) -> tuple[np.ndarray, ...]:
        return self.single, self.combined, self.baseline

    def hits(self, errors: np.ndarray) -> np.ndarray:
        return 1 - errors if self.units == "category" else errors <= self.close * (1 + 1e-12)
