"""Categories in no order. Each but the first has a linear predictor: its log odds against that."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from bayesglm._core.formula.semantics.values import Factor
from bayesglm._core.response.families.categorical import CategoricalFamily, read_categories
from bayesglm._core.response.families.family import NullFit
from bayesglm._core.response.families.kernels.multinomial import MultinomialLikelihood
from bayesglm._core.response.links import Logit
from bayesglm._core.response.merging import ResponseRows
from bayesglm._core.response.reading import Response, ResponseColumn
from bayesglm._core.response.rowwise import RowwiseFamily, RowwiseRows, merged
from bayesglm._errors import DataError


@dataclass(frozen=True, kw_only=True)
class MultinomialRows(RowwiseRows):
    @property
    def predictors(self) -> int:
        return int(self.y.max())

    def likelihood(self) -> MultinomialLikelihood:
        return MultinomialLikelihood(self)


class Multinomial(CategoricalFamily, RowwiseFamily):
    name, links, ordered = "multinomial", (Logit(),), False
    separation = "some predictors rule out a category exactly"

    def read(self, column: ResponseColumn) -> tuple[Self, Response]:
        response = self._blank_response(column)
        if response.offset.any():
            raise DataError(
                "A multinomial model takes no offset: each category would need its own."
            )
        found = read_categories(column, response.count > 0, self.name, _reference_first)
        labels = tuple(found.labels)
        family = replace(self, labels=labels, scores=tuple(map(float, range(len(labels)))))
        return family, replace(response, y=found.codes, coding=f" (reference: {labels[0]})")

    @property
    def predictors(self) -> tuple[str, ...]:
        return tuple(map(str, self.labels[1:]))

    def rows(self, matrix: np.ndarray, response: Response) -> MultinomialRows:
        return MultinomialRows(**merged(matrix, response)[0])

    def null_fit(self, rows: ResponseRows, intercept: bool) -> NullFit:
        """With this coupling, a g-prior does not depend on which category is the reference."""
        counts = np.bincount(rows.y.astype(int), rows.weight)
        levels = intercept * np.log(counts[1:] / counts[0])
        shares = special.softmax(np.r_[0, levels])[1:]
        return NullFit(levels, coupling=np.diag(shares) - np.outer(shares, shares))

    def expected(self, eta: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return special.softmax(np.insert(eta, 0, 0, axis=0), axis=0)

    def log_likelihood(
        self, y: np.ndarray, eta: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        logs = special.log_softmax(np.insert(eta, 0, 0, axis=0), axis=0)
        return weight * np.take_along_axis(logs, y.astype(int)[None], axis=0)[0]

    def row_derivatives(
        self, y: np.ndarray, eta: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """Differences would take a pass for each pair of categories."""
        chance, own = self.expected(eta, parameters)[1:], np.arange(len(eta))
        bends = -weight * chance * chance[:, None]
        bends[own, own] += weight * chance
        return weight * (np.equal.outer(own + 1, y) - chance), bends


def _reference_first(factor: Factor, name: str) -> list[Any]:
    """`levels_of` has them in order already, so this only says which were declared."""
    if factor.levels is not None:
        return list(dict.fromkeys(factor.levels))
    return list(getattr(factor.values.dtype, "categories", []))
