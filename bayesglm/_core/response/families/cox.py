"""Proportional hazards, with the baseline hazard left free (Cox 1972; Efron 1977 for ties)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NoReturn, Self

import numpy as np

from bayesglm._core.formula.design import Encoder, Rows
from bayesglm._core.response.checks.hazards import check_hazards
from bayesglm._core.response.families.family import NullFit
from bayesglm._core.response.families.kernels.cox import CoxLikelihood, aligned
from bayesglm._core.response.families.survival import OUTSET, SurvivalFamily, SurvivalResponse
from bayesglm._core.response.merging import ResponseRows
from bayesglm._core.response.reading import ResponseColumn
from bayesglm._core.response.risk_sets import RiskSets
from bayesglm._core.results.assessment import Check
from bayesglm._errors import DataError, DataWarning, rows_text

# Times that agree to this share of their size are tied, as 0.1 + 0.2 is with 0.3.
_ROUNDING = 1e-11


@dataclass(frozen=True, kw_only=True)
class CoxRows(ResponseRows):
    """The rows that are at risk at some event, by their `source` in the response. `y` is 1 or 0."""

    sets: RiskSets
    source: np.ndarray

    def placed(self, columns: np.ndarray, predictor: np.ndarray, origin: np.ndarray) -> Self:
        own = aligned(columns.size).reshape(columns.shape)
        own[:] = columns
        return replace(self, columns=own)

    def likelihood(self) -> CoxLikelihood:
        return CoxLikelihood(self)

    def seconds_per_pass(self, width: float) -> float:
        sums = len(self.sets.entry_row) + len(self.sets.tap_time) + len(self.sets.mass)
        return 3e-7 + 1e-9 * (len(self.y) * (3 + 0.25 * width) + 2 * sums)

    def by_row(self, coef: np.ndarray, log_dispersion: float) -> tuple[np.ndarray, np.ndarray]:
        """The curvature is that at a fixed baseline hazard."""
        return self.likelihood().by_row(coef)

    def gradient(self, coef: np.ndarray, log_dispersion: float) -> np.ndarray:
        return self.columns @ self.by_row(coef, log_dispersion)[0]


@dataclass(frozen=True, kw_only=True)
class Cox(SurvivalFamily):
    """It expects the hazard relative to the average row, whose offset is `average_offset`.

    `strata` has the combinations of the strata's levels that occur, each as one number.
    """

    average_offset: float = 0
    strata: tuple[int, ...] = (0,)
    name, has_intercept, mean_name = "cox", False, "Relative hazard"
    separation = (
        "some predictors rank each event first among those at risk, as when a group has no event, "
        "so the partial likelihood is monotone"
    )

    def __str__(self) -> str:
        return "cox, with Efron's ties"

    def _completed(
        self, column: ResponseColumn, response: SurvivalResponse
    ) -> tuple[Self, SurvivalResponse]:
        start, stop = _without_rounding(np.array([response.start, response.y]))
        if "start" in column.values:
            remedy = "Correct those rows, or leave out any that have no length."
            column.refuse(
                stop <= start, f"{column.name} has a stop that must be later than its start", remedy
            )
        else:
            remedy = "Correct those rows, or measure time from an earlier origin."
            column.refuse(stop < 0, f"{column.name} has a time that must be positive", remedy)
            if (stop == 0).any():
                where = rows_text(column.rows.index[column.rows.complete][stop == 0])
                message = (
                    f"{column.name} has a time of zero in {where}, which counts as the earliest."
                )
                column.notes.warn(DataWarning, message)
            start = np.full(len(stop), OUTSET)
        family = self
        if not column.new:
            offset = np.average(response.offset, weights=response.weight * response.frequency)
            strata = np.unique(_combinations(column.encoder, column.rows)).tolist()
            family = replace(self, average_offset=float(offset), strata=tuple(strata))
        stratum = family.stratum_of(column.encoder, column.rows)
        return family, replace(response, y=stop, start=start, stratum=stratum)

    def stratum_of(self, encoder: Encoder, rows: Rows) -> np.ndarray:
        """Each complete row's place among the `strata`."""
        found = _combinations(encoder, rows)
        if (unseen := ~np.isin(found, self.strata)).any():
            where = rows_text(rows.index[rows.complete][unseen])
            raise DataError(f"The fit had no stratum with the combination of levels in {where}.")
        return np.searchsorted(self.strata, found)

    def rows(self, matrix: np.ndarray, response: Any) -> CoxRows:
        """Columns are moved to have the average row's value as their mean in every stratum.

        That changes no likelihood, and a column that only tells strata apart becomes constant.
        """
        used = np.flatnonzero(response.count > 0)
        own, weight = response.subset(used), response.weight * response.frequency
        sets, spans = RiskSets.of(own.start, own.y, own.stratum, own.event * own.count, own.weight)
        source, average = used[spans.rows], weight @ matrix / weight.sum()
        columns, offset, weight = matrix.T.take(source, 1), response.offset[source], weight[source]
        _, firsts, sizes = np.unique(spans.block, return_index=True, return_counts=True)
        totals = np.add.reduceat(weight, firsts)
        for column, centre in zip(columns, average, strict=True):
            column -= column[firsts].repeat(sizes)
            column += centre - (np.add.reduceat(column * weight, firsts) / totals).repeat(sizes)
        return CoxRows(
            columns=columns,
            y=response.event[source],
            weight=weight,
            offset=offset - self.average_offset,
            observations=float(own.count.sum()),
            sets=sets,
            source=source,
        )

    def null_fit(self, rows: ResponseRows, intercept: bool) -> NullFit:
        return NullFit(np.zeros(1))

    def null_products(self, rows: ResponseRows, products: np.ndarray) -> np.ndarray:
        """It is the columns' covariance within the risk sets, which is no sum over rows."""
        return np.pad(self.information(rows, np.zeros(len(rows.columns)), 0), (0, 1))

    def expected(self, eta: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return self.link.mean(eta - self.average_offset)

    def check_imputable(self, response: Any) -> None:
        if (response.start != OUTSET).any():
            raise DataError(
                "With start times, a person may have several rows, and missing='impute' would give "
                "each its own values. Impute a frame with a row for each person, by mi.impute."
            )

    def row_likelihood(
        self, rows: Any, response: Any, coef: np.ndarray, eta: np.ndarray, parameters: np.ndarray
    ) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """The baseline hazard is held at its estimate, given the coefficients."""
        own, (now,) = rows(), eta
        hazard = np.bincount(own.source, own.by_row(coef, 0)[1], len(now))
        hazard, events = (
            hazard / np.maximum(response.frequency, 1),
            response.weight * response.event,
        )

        def log_likelihood(some: np.ndarray, other: np.ndarray) -> np.ndarray:
            change = other[0] - now[some, None]
            return events[some, None] * change - hazard[some, None] * np.exp(change)

        return log_likelihood

    def own_checks(self, terms: Any, estimate: Any) -> list[Check]:
        return check_hazards(terms, terms.setup.rows, estimate)

    def _needs_baseline(self, *arguments: Any, **named: Any) -> NoReturn:
        raise DataError(
            "A Cox model says nothing of times beyond the last event, so it cannot draw a new "
            "time. Use which='survival', or a family such as 'weibull'."
        )

    variance = log_density = simulate = _needs_baseline


def _combinations(encoder: Encoder, rows: Rows) -> np.ndarray:
    found, index = np.zeros(rows.complete.sum(), np.int64), rows.index[rows.complete]
    for variable in encoder.formula.strata if len(index) else ():
        coding = encoder.codings[variable]
        assert coding
        codes = coding.codes(rows.groups[variable], variable.label, index)
        found = found * len(coding.levels) + codes
    return found


def _without_rounding(times: np.ndarray) -> np.ndarray:
    distinct, which = np.unique(times.ravel(), return_inverse=True)
    apart = np.r_[True, np.diff(distinct) > _ROUNDING * np.abs(distinct[1:])]
    return distinct[apart][np.cumsum(apart) - 1][which].reshape(times.shape)
