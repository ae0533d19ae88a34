"""The binomial distribution. Its response is a proportion, whose weight is the number of trials."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.semantics.levels import levels_of
from bayesglm._core.formula.semantics.values import Factor
from bayesglm._core.response.families.exponential import CountFamily, Merging
from bayesglm._core.response.families.family import FittedRows, NullFit
from bayesglm._core.response.links import Cloglog, Logit, ProbabilityLink, Probit
from bayesglm._core.response.merging import ResponseRows
from bayesglm._core.response.reading import Response, ResponseColumn, is_fractional, is_no_count
from bayesglm._errors import DataError, DataWarning, listing


class Binomial(CountFamily):
    link: ProbabilityLink
    name, weight_name = "binomial", "number of trials"
    links = mixed_links = (Logit(), Probit(), Cloglog())
    separation = "some predictors tell successes from failures exactly"

    def read(self, column: ResponseColumn) -> tuple[Self, Response]:
        response = _paired(column) if isinstance(column.values, pd.DataFrame) else _shares(column)
        column.refuse_constant(response, 0, "all zero")
        column.refuse_constant(response, 1, "all successes")
        return self, response

    @property
    def kernel(self) -> str:
        return self.link.name

    def kernel_terms(self, merging: Merging) -> dict[str, Any]:
        y, trials = merging.rows.y, merging.rows.trials
        log_choose = -np.log1p(trials) - special.betaln(trials * y + 1, trials * (1 - y) + 1)
        return {"constant": merging.weight / trials @ log_choose}

    def null_start(self, rows: ResponseRows) -> NullFit:
        total = rows.weight.sum()
        level = self.link.linear(rows.weight @ rows.y / total) - rows.weight @ rows.offset / total
        return NullFit(np.array([level]))

    def first_guess(self, y: np.ndarray, weight: np.ndarray, offset: np.ndarray) -> np.ndarray:
        return self.link.linear((weight * y + 0.5) / (weight + 1)) - offset

    def working_weights(self, eta: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return self.link.information(eta)

    def remainder_bound(self, rows: Any, eta: np.ndarray, log_dispersion: float) -> Any:
        return rows.weight * self.link.fourth_derivative(rows.y, eta)

    def simulated_weights(self, response: Response) -> np.ndarray:
        return response.trials

    def size(self, weight: np.ndarray) -> Any:
        if is_fractional(weight).any():
            raise DataError("ppc() cannot simulate a binomial whose trials are not whole numbers.")
        return weight

    def variance(self, expected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return expected[0] * (1 - expected[0])

    def deviance(self, y: np.ndarray, expected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return 2 * (special.kl_div(y, expected[0]) + special.kl_div(1 - y, 1 - expected[0]))

    def log_density(
        self, y: np.ndarray, expected: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        hits, misses = weight * y, weight * (1 - y)
        ways = log_ways(hits, misses)
        return ways + special.xlogy(hits, expected[0]) + special.xlog1py(misses, -expected[0])

    def log_likelihood(
        self, y: np.ndarray, eta: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        hits, misses = weight * y, weight * (1 - y)
        hit, miss = self.link.log_chances(eta[0])
        return log_ways(hits, misses) + hits * hit + misses * miss

    def simulate(
        self, rng: np.random.Generator, expected: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        trials = np.maximum(np.rint(weight), 1).astype(np.int64)
        return rng.binomial(trials, expected[0]) / trials

    def for_overdispersion(self, grouped: bool) -> str:
        return super().for_overdispersion(grouped) if grouped else "use family='beta_binomial'"

    def shape(self, rows: FittedRows, trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = self.fitted(rows)[0]
        skewness = (1 - 2 * mean) / np.sqrt(trials * mean * (1 - mean))
        return skewness, np.maximum(2 - 2 / trials, 0)

    def normal_scores(self, rows: FittedRows) -> np.ndarray | None:
        return super().normal_scores(rows) if rows.weight.max() > 1 else None


def log_ways(hits: np.ndarray, misses: np.ndarray) -> np.ndarray:
    return -np.log1p(hits + misses) - special.betaln(hits + 1, misses + 1)


def _paired(column: ResponseColumn) -> Response:
    if column.values.shape[1] != 2:
        raise DataError(f"{column.name} must have two columns, as in cbind(successes, failures).")
    counts = column.values.to_numpy()
    rule = f"{column.name} must be two counts (whole numbers of at least zero)"
    column.refuse(is_no_count(counts).any(axis=1), rule)
    trials = counts.sum(axis=1)
    return column.response(
        counts[:, 0] / np.maximum(trials, 1), trials=trials, weight=column.weight * trials
    )


def _shares(column: ResponseColumn) -> Response:
    (y, coding), trials, name = _binary(column), column.weight, column.name
    remedy = "For counts write cbind(successes, failures), and for two codes factor(y)."
    column.refuse((y < 0) | (y > 1), f"{name} must be between 0 and 1", remedy)
    if "weights" not in column.rows.extras:
        remedy = "For a proportion, give the numbers of trials as `weights`."
        column.refuse((y != 0) & (y != 1), f"{name} must be 0 or 1", remedy)
    elif is_fractional(trials).any() or (np.abs(y * trials - np.rint(y * trials)) > 0.05).any():
        column.notes.warn(
            DataWarning,
            "A binomial's `weights` are its numbers of trials, but the trials or the successes "
            "are not whole numbers. They are used as they are.",
        )
    return column.response(y, trials=trials, coding=coding)


def _binary(column: ResponseColumn) -> tuple[np.ndarray, str]:
    """Numbers as they are, or of two labels the second as the event."""
    values, name = column.values, column.name
    if not isinstance(values, Factor):
        if columns.is_numeric(values) or values.dtype == bool:
            return columns.as_numbers(values, name), ""
        values = Factor(values)
    named = levels_of(values, name)
    levels = list(named)
    if len(levels) != 2:
        raise DataError(
            f"{name} must have two labels for the binomial family, but has {len(levels)}: "
            f"{listing(levels)}."
        )
    columns.check_spelling(levels, "the response", column.notes)
    return (values.values == levels[1]).to_numpy(float), f" (event: {named[levels[1]]})"
