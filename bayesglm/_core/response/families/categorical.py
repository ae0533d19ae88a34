"""What the families of categories share. The response `y` numbers them from 0."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from bayesglm import _limits
from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.semantics.levels import levels_of
from bayesglm._core.formula.semantics.values import Factor
from bayesglm._core.response.families.family import Discrepancy, Family
from bayesglm._core.response.reading import Response, ResponseColumn
from bayesglm._errors import DataError, DataWarning, listing


@dataclass(frozen=True, kw_only=True)
class CategoricalFamily(Family):
    """Its `expected` values are the probabilities of the `labels`. A mean is of their `scores`."""

    labels: tuple[Any, ...] = ()
    scores: tuple[float, ...] = ()
    # Without an order, the scores only number the categories, and their mean says nothing.
    ordered: ClassVar[bool] = True

    def _blank_response(self, column: ResponseColumn) -> Response:
        """Which categories occur depends on the rows' frequencies, so those are read first."""
        if "weights" in column.rows.extras:
            remedy = "For counts, use `freq_weights`."
            raise DataError(f"The {self.name} family takes no `weights`. {remedy}")
        return column.response(np.zeros(len(column.weight)))

    @property
    def categories(self) -> list[Any]:
        return list(self.labels)

    def mean(self, expected: np.ndarray) -> np.ndarray:
        return np.tensordot(self.scores, expected, 1)

    def scored(self, y: np.ndarray) -> np.ndarray:
        return np.array(self.scores)[y.astype(int)]

    def variance(self, expected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return (np.subtract.outer(self.scores, self.mean(expected)) ** 2 * expected).sum(axis=0)

    def log_density(
        self, y: np.ndarray, expected: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        return weight * np.log(_chance(y, expected))

    def deviance(self, y: np.ndarray, expected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return -2 * np.log(_chance(y, expected))

    def simulate(
        self, rng: np.random.Generator, expected: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        return 1.0 * (rng.random(expected.shape[1:]) > expected[:-1].cumsum(axis=0)).sum(axis=0)

    def discrepancy(self, name: str) -> Discrepancy:
        """Each is summed over the categories, of which one was seen."""
        known: dict[str, Discrepancy] = {
            "chisq": lambda y, expected, _: 1 / _chance(y, expected) - 1,
            "deviance": self.deviance,
            "freeman_tukey": lambda y, expected, _: 2 - 2 * np.sqrt(_chance(y, expected)),
        }
        return known[name]


class Categories(NamedTuple):
    """The `labels` that occur, their `ranks` among those declared, and each row's number."""

    labels: list[Any]
    ranks: list[int]
    codes: np.ndarray


def read_categories(
    column: ResponseColumn,
    used: np.ndarray,
    family: str,
    declared_levels: Callable[[Factor, str], list[Any]],
) -> Categories:
    values, name = column.values, column.name
    if isinstance(values, pd.DataFrame):
        raise DataError(
            f"{name} must be one column for the {family} family. For a table of counts, give "
            "one row for each category, with the counts as `freq_weights`."
        )
    factor = values if isinstance(values, Factor) else Factor(values)
    declared, named = declared_levels(factor, name), levels_of(factor, name)
    seen = set(factor.values[used].unique().tolist())
    kept = [value for value in named if value in seen]
    labels = [named[value] for value in kept]
    if not 2 <= len(kept) <= _limits.CATEGORIES:
        raise DataError(
            f"{name} must have from 2 to {_limits.CATEGORIES} categories for the {family} "
            f"family, but has {len(kept):,}: {listing(labels)}."
        )
    if unused := [value for value in declared or named if value not in seen]:
        column.notes.warn(
            DataWarning,
            f"{name} never takes the level {listing(unused)}, which is dropped: it has no "
            "coefficient, and no probability in predictions.",
        )
    columns.check_spelling(labels, "the response", column.notes)
    positions = {value: position for position, value in enumerate(kept)}
    codes = np.array([positions.get(value, 0) for value in factor.values.tolist()], float)
    return Categories(labels, [(declared or kept).index(value) for value in kept], codes)


def _chance(y: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Of the category that was seen."""
    return np.maximum(np.take_along_axis(expected, y.astype(int)[None], axis=0)[0], 1e-100)
