"""Posterior predictive checks (Gill 2007, equation 3.26)."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from bayesglm import _limits
from bayesglm._core.response.families.family import Family
from bayesglm._core.response.new_rows import PredictionRows
from bayesglm._core.response.reading import Response, is_fractional
from bayesglm._core.response.specification import Specification
from bayesglm._core.results.predictive_check import (
    DISCREPANCIES,
    PredictiveCheck,
    finish_check,
    users_discrepancy,
)
from bayesglm._core.sampling import options
from bayesglm._errors import DataError, check_choice

# From a generator, the rows' linear predictor and the dispersion: the discrepancies of the data and
# of a replica.
Comparison = Callable[[np.random.Generator, np.ndarray, Any], tuple[float, float]]


def observed_rows(response: Response) -> np.ndarray:
    """Each row, as often as it was observed."""
    repeats = np.where(response.count > 0, response.frequency, 0)
    if repeats.sum() > _limits.REPLICATED_ROWS:
        raise DataError(f"ppc() simulates every row, and the limit is {_limits.REPLICATED_ROWS:,}.")
    return np.repeat(np.arange(len(repeats)), repeats.astype(int))


def predictive_check(
    compare: Comparison,
    draws: Iterable[tuple[np.ndarray, Any]],
    discrepancy: Any,
    settings: options.Options,
) -> PredictiveCheck:
    rng = np.random.Generator(settings.stream(options.CHECK))
    observed, replicated = np.array([compare(rng, *draw) for draw in draws]).T
    return finish_check(discrepancy, observed, replicated)


def comparison(setup: Specification, cases: PredictionRows, discrepancy: Any) -> Comparison:
    family, rows = setup.family, observed_rows(setup.response)
    y, weight = setup.response.y[rows], cases.weight[rows]
    if family.name == "binomial" and is_fractional(weight).any():
        raise DataError("ppc() cannot simulate a binomial whose trials are not whole numbers.")
    measure = _measure(discrepancy, family, weight)

    def compare(rng: np.random.Generator, eta: np.ndarray, dispersion: Any) -> tuple[float, float]:
        mean = family.inside(family.mean(eta)[rows])
        replica = family.simulate(rng, mean, weight, dispersion)
        return measure(y, mean, dispersion), measure(replica, mean, dispersion)

    return compare


def _measure(discrepancy: Any, family: Family, weight: np.ndarray) -> Callable[..., float]:
    if callable(discrepancy):
        # The user's function sees a binomial's counts, not its proportions.
        size = weight if family.name == "binomial" else 1
        own = users_discrepancy(discrepancy)
        return lambda y, mean, _: own(y * size, mean * size)
    check_choice("discrepancy", discrepancy, DISCREPANCIES)
    if discrepancy == "chisq":
        return lambda y, mean, scale: weight @ ((y - mean) ** 2 / family.variance(mean, scale))
    if discrepancy == "deviance":
        return lambda y, mean, scale: weight @ family.deviance(y, mean, scale)
    if family.name == "gaussian":
        raise DataError("freeman_tukey takes square roots, so it is not for a gaussian response.")
    return lambda y, mean, _: weight @ (np.sqrt(y) - np.sqrt(mean)) ** 2
