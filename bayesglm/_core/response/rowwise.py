"""The rows and the families whose kernel is a `RowwiseLikelihood`."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from bayesglm._core.kernels.newton import Newton
from bayesglm._core.kernels.rowwise import RowwiseLikelihood
from bayesglm._core.response.families.family import Family, NullFit
from bayesglm._core.response.merging import FURTHER, ResponseRows, identical_rows
from bayesglm._core.response.reading import Response


@dataclass(frozen=True, kw_only=True)
class RowwiseRows(ResponseRows):
    """`weight` counts the identical rows that each stands for.

    `Specification` explains `predictor` and `origin`. If it is `with_prior`, the likelihood is
    multiplied by the prior of the further parameters.
    """

    predictor: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    origin: np.ndarray = field(default_factory=lambda: np.zeros(0))
    with_prior: bool = False
    nanoseconds_per_row: ClassVar[float] = 4

    @property
    def predictors(self) -> int:
        return 1

    @property
    def offsets(self) -> np.ndarray:
        return np.tile(self.offset, (self.predictors, 1))

    @property
    def levels(self) -> np.ndarray:
        """What each coefficient's `origin` adds to its predictor or parameter."""
        return self.origin

    @abstractmethod
    def likelihood(self) -> RowwiseLikelihood:
        """A new kernel, for one thread."""

    def placed(self, columns: np.ndarray, predictor: np.ndarray, origin: np.ndarray) -> Self:
        columns = np.ascontiguousarray(columns, float)
        return replace(self, columns=columns, predictor=predictor.astype(int), origin=origin)

    def keeping(self, used: np.ndarray) -> Self:
        return self.placed(self.columns[used], self.predictor[used], self.origin[used])

    def seconds_per_pass(self, width: float) -> float:
        per_row = self.nanoseconds_per_row * self.predictors + 0.25 * width
        return 3e-7 + 1e-9 * len(self.y) * per_row

    def by_row(self, coef: np.ndarray, log_dispersion: float) -> tuple[np.ndarray, np.ndarray]:
        slopes, bends = self.likelihood().by_row(coef, log_dispersion)
        return slopes, np.maximum(bends, 1e-3 * np.abs(bends).mean())


def merged(matrix: np.ndarray, response: Response) -> tuple[dict[str, Any], Response]:
    """The fields that all `RowwiseRows` have, and the response in each of their rows."""
    used = np.flatnonzero(response.count > 0)
    own = response.subset(used)
    design = matrix.T if len(used) == len(matrix) else matrix.T[:, used]
    first, group = identical_rows(own.offset, [own.y, own.weight, *own.offsets[1:], *design])
    shared = {
        "columns": design.take(first, axis=1),
        "y": own.y[first],
        "weight": np.bincount(group, own.frequency),
        "offset": own.offset[first],
        "observations": float(own.frequency.sum()),
    }
    return shared, own.subset(first)


class RowwiseFamily(Family):
    def with_prior(self, rows: Any) -> RowwiseRows:
        return replace(rows, with_prior=True)

    def null_fit(self, rows: ResponseRows, intercept: Any) -> NullFit:
        return self._fit_from(self.null_start(rows), rows, intercept)

    def _fit_from(self, start: NullFit, rows: ResponseRows, intercept: Any) -> NullFit:
        count = len(self.predictors)
        predictor = np.r_[np.arange(count), np.full(len(start.further), FURTHER)]
        origin = np.r_[intercept * start.levels, start.further]
        whole = rows.placed(np.outer(predictor >= 0, np.ones(len(rows.y))), predictor, origin)
        free = np.flatnonzero(np.r_[np.broadcast_to(intercept, count), np.ones(len(start.further))])
        step = 0 * origin
        newton = Newton(whole.keeping(free).likelihood(), len(free), 1e-12)
        step[free], log_dispersion = newton.mode(len(free), len(free), start.log_dispersion)
        levels, further = np.split(origin + step, [count])
        return NullFit(levels, further, log_dispersion, np.eye(count))
