"""Families with two linear predictors, one for each part of the formula."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from bayesglm._core.formula.design import SECOND_OFFSET
from bayesglm._core.formula.parts import Part
from bayesglm._core.response.families.family import Family, NullFit
from bayesglm._core.response.links import Link
from bayesglm._core.response.merging import FURTHER, ResponseRows
from bayesglm._core.response.reading import Response, ResponseColumn
from bayesglm._core.response.rowwise import RowwiseFamily, RowwiseRows, merged


@dataclass(frozen=True, kw_only=True)
class PartedResponse(Response):
    """Its `offset` is the first predictor's alone."""

    second_offset: np.ndarray

    @classmethod
    def of(cls, response: Response, column: ResponseColumn) -> Self:
        second = column.rows.extras[SECOND_OFFSET]
        column.refuse(np.abs(second) > 100, "The second part's offset must be within ±100")
        return cls(**vars(response), second_offset=second)

    @property
    def offsets(self) -> np.ndarray:
        return np.array([self.offset, self.second_offset])


@dataclass(frozen=True, kw_only=True)
class PartedRows(RowwiseRows):
    second_offset: np.ndarray

    @property
    def predictors(self) -> int:
        return 2

    @property
    def offsets(self) -> np.ndarray:
        return np.array([self.offset, self.second_offset])

    @property
    def levels(self) -> np.ndarray:
        """An intercept's column is constant, but has the unit of its predictor."""
        return self.origin * np.where(self.predictor == FURTHER, 1, self.columns[:, 0])


@dataclass(frozen=True, kw_only=True)
class PartedFamily(RowwiseFamily):
    """What it expects is the mean of the response, and then what else fixes its distribution.

    If one predictor is `shown`, it expects only that, through its own link.
    """

    shown: str = ""
    second: ClassVar[Part]
    second_link: ClassVar[Link]

    def showing(self, predictor: str, link: Link | None = None) -> Self:
        own = (self.link, self.second_link)[self.predictors.index(predictor)]
        return replace(self, shown=predictor, link=link or own)

    def expected(self, eta: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        if self.shown:
            return self.link.mean(eta[self.predictors.index(self.shown)])[None]
        return np.array(np.broadcast_arrays(*self._expected(eta, parameters)))

    @abstractmethod
    def _expected(self, eta: np.ndarray, parameters: np.ndarray) -> list[np.ndarray]: ...

    @abstractmethod
    def held_at(self, parameters: np.ndarray) -> Family:
        """The plain family whose deviance measures how well the means fit."""

    @property
    def part_facts(self) -> dict[str, str]:
        """For the summary: what the second part's coefficients mean."""
        return {}

    @staticmethod
    def _merged(matrix: np.ndarray, response: Any) -> tuple[dict[str, Any], Response]:
        shared, own = merged(matrix, response)
        return shared | {"second_offset": own.offsets[1]}, own

    def null_fit(self, rows: ResponseRows, intercept: Any) -> NullFit:
        """With the prior, which keeps it off the plateaus from which no other fit could start."""
        return super().null_fit(self.with_prior(rows), intercept)

    def information(
        self, rows: ResponseRows, coef: np.ndarray, log_dispersion: float
    ) -> np.ndarray:
        """Unlike the kernel's, it stays near zero along a direction that runs away."""
        return rows.likelihood().expand(coef[None], log_dispersion)[:-1, :-1]
