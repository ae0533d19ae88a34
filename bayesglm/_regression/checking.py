"""Posterior predictive checks (Gill 2007, equation 3.26)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesglm import _limits
from bayesglm._errors import DataError, check_choice
from bayesglm._inference.posteriors import JointPosterior
from bayesglm._regression.prediction import Cases
from bayesglm._regression.preparation import Setup
from bayesglm._regression.response import is_fractional
from bayesglm._results.check import (
    DISCREPANCIES,
    PredictiveCheck,
    finish_check,
    replicated_draws,
    users_discrepancy,
)
from bayesglm._sampling import options


def predictive_check(
    setup: Setup, posterior: JointPosterior, cases: Cases, discrepancy: Any
) -> PredictiveCheck:
    family, response, samples = setup.family, setup.response, posterior.samples
    repeats = np.where(response.count > 0, response.frequency, 0)
    if repeats.sum() > _limits.REPLICATED_ROWS:
        raise DataError(f"ppc() simulates every row, and the limit is {_limits.REPLICATED_ROWS:,}.")
    rows = np.repeat(np.arange(len(repeats)), repeats.astype(int))
    y, weight = response.y[rows], cases.weight[rows]
    if family.name == "binomial" and is_fractional(weight).any():
        raise DataError("ppc() cannot simulate a binomial whose trials are not whole numbers.")
    measure = _measure(discrepancy, setup, weight)
    rng = np.random.Generator(posterior.options.stream(options.CHECK))
    coefs, dispersions = samples.coefs.reshape(samples.g.size, -1), samples.dispersion.ravel()
    chosen = replicated_draws(len(coefs))
    observed, replicated = np.empty((2, len(chosen)))
    for number, draw in enumerate(chosen):
        mean = family.mean(cases.columns @ coefs[draw] + cases.offset)[rows]
        if family.name != "gaussian":  # A fit at the boundary must not divide by zero.
            mean = mean.clip(1e-100, 1 - 1e-15 if family.name == "binomial" else 1e100)
        replica = family.simulate(rng, mean, weight, dispersions[draw])
        observed[number] = measure(y, mean, dispersions[draw])
        replicated[number] = measure(replica, mean, dispersions[draw])
    return finish_check(discrepancy, observed, replicated)


def _measure(discrepancy: Any, setup: Setup, weight: np.ndarray) -> Callable[..., float]:
    family = setup.family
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
