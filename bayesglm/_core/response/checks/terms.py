"""The terms behind an estimate's columns, and the rows on which they are examined."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesglm._core.response.merging import FURTHER
from bayesglm._core.response.specification import Specification
from bayesglm._core.space.basis import row_blocks

# A Gaussian row holds more information than most, and its fit leaves less time for checks.
_FEWEST_GAUSSIAN, _FEWEST_OTHER = 2_000, 8_000
_SAMPLED_SHARE = 0.02
_REMOTE_ROWS = 100


class TermBlock(NamedTuple):
    """A term's positions among the columns. It is a `main` effect if it has one variable.

    A kept term that others contain is not `testable`, since its coefficients depend on the coding.
    """

    label: str
    positions: list[int]
    main: bool
    categorical: bool
    testable: bool


@dataclass(frozen=True)
class EstimatedTerms:
    """Those of some of the kernels' `columns`."""

    setup: Specification
    columns: np.ndarray

    @cached_property
    def blocks(self) -> list[TermBlock]:
        setup, space = self.setup, self.setup.space
        owner = {c: t for t, block in enumerate(setup.design.rows.matrix.blocks) for c in block}
        positions: dict[int, list[int]] = {}
        for position, column in enumerate(setup.basis.source[self.columns].tolist()):
            if self.columns[position] >= setup.flat:
                positions.setdefault(owner[column], []).append(position)
        kept, codings, blocks = set(space.selection.kept), setup.design.encoder.codings, []
        held = kept & {inner for term in positions for inner in space.selection.contained[term]}
        for number, own in positions.items():
            term = space.formula.terms[number]
            categorical = all(codings.get(variable) for variable in term.variables)
            main = len(term.variables) == 1
            blocks.append(TermBlock(term.label, own, main, categorical, number not in held))
        return blocks

    @cached_property
    def recipes(self) -> np.ndarray:
        """The user's coefficients are this times the kernels'."""
        transform, source = self.setup.basis.transform, self.setup.basis.source[self.columns]
        # Sparse indexing has a high fixed cost.
        rows = (
            transform.toarray()[source] if transform.shape[0] < 200 else transform[source].toarray()
        )
        predictor = self.setup.predictor[self.columns]
        return rows[:, self.columns] * (predictor == predictor[:, None]) + np.diag(
            predictor == FURTHER
        )

    @cached_property
    def contrasts(self) -> np.ndarray:
        """A block's rows of this, times the coefficients, test its term whatever the terms' order.

        The kernels make each kept column orthogonal to those before it, which this undoes.
        """
        selectable = self.columns >= self.setup.space.layout.start[0]
        contrasts = np.where(selectable[:, None], np.eye(len(self.columns)), self.recipes)
        contrasts[np.ix_(~selectable, selectable)] = 0
        return contrasts / np.abs(contrasts).max(axis=1, keepdims=True, initial=1e-300)

    def users_columns(self, columns: np.ndarray) -> np.ndarray:
        """From the kernels' columns at some rows, up to each one's origin and unit."""
        flat = int(np.sum(self.columns < self.setup.flat))
        recipes = self.recipes[flat:, flat:]
        if np.count_nonzero(recipes) == len(recipes):
            return columns
        recipes = recipes / np.abs(recipes).max(axis=1, keepdims=True)
        return np.vstack([columns[:flat], np.linalg.inv(recipes).T @ columns[flat:]])


def examined_rows(design: np.ndarray, used: np.ndarray, quadratic: bool) -> np.ndarray:
    """All of the `used` rows of a design, or of many a fixed sample and the most remote."""
    least = _FEWEST_GAUSSIAN if quadratic else max(_FEWEST_OTHER, int(_SAMPLED_SHARE * len(used)))
    count = max(least, 4 * design.shape[1])
    if len(used) <= count + _REMOTE_ROWS:
        return used
    sample = used[np.random.default_rng(0).choice(len(used), count, replace=False, shuffle=False)]
    squares = (design[sample] ** 2).mean(axis=0)
    units = 1 / np.where(squares > 0, squares, 1e-12)
    distance = np.concatenate([np.square(design[part]) @ units for part in row_blocks(design.T)])
    distance = distance if len(used) == len(design) else distance[used]
    chosen = np.zeros(len(design), bool)
    chosen[sample] = chosen[used[np.argpartition(distance, -_REMOTE_ROWS)[-_REMOTE_ROWS:]]] = True
    return np.flatnonzero(chosen)
