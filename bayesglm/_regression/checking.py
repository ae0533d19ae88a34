"""Posterior predictive checks (Gill 2007, equation 3.26)."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesglm import _limits
from bayesglm._errors import DataError, check_choice
from bayesglm._regression.posteriors import JumpPosterior, ScoredPosterior
from bayesglm._regression.prediction import Cases
from bayesglm._regression.preparation import Setup
from bayesglm._regression.response import is_fractional
from bayesglm._results.check import PredictiveCheck
from bayesglm._sampling import options

_REPLICATES = 2_000


def predictive_check(
    setup: Setup, posterior: ScoredPosterior | JumpPosterior, cases: Cases, discrepancy: Any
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
    chosen = np.linspace(0, len(coefs) - 1, min(_REPLICATES, len(coefs))).astype(int)
    observed, replicated = np.empty((2, len(chosen)))
    for number, draw in enumerate(chosen):
        mean = family.mean(cases.columns @ coefs[draw] + cases.offset)[rows]
        if family.name != "gaussian":  # A fit at the boundary must not divide by zero.
            mean = mean.clip(1e-100, 1 - 1e-15 if family.name == "binomial" else 1e100)
        replica = family.simulate(rng, mean, weight, dispersions[draw])
        observed[number] = measure(y, mean, dispersions[draw])
        replicated[number] = measure(replica, mean, dispersions[draw])
    name = discrepancy if isinstance(discrepancy, str) else "discrepancy"
    if np.isnan(observed).any() or np.isnan(replicated).any():
        raise DataError(f"The {name} is not a number for some draws.")
    return PredictiveCheck(name, observed, replicated)


def _measure(discrepancy: Any, setup: Setup, weight: np.ndarray) -> Callable[..., float]:
    family = setup.family
    if callable(discrepancy):
        # The user's function sees a binomial's counts, not its proportions.
        size = weight if family.name == "binomial" else 1
        if _takes_two(discrepancy):
            return lambda y, mean, _: _one_number(discrepancy(y * size, mean * size))
        return lambda y, mean, _: _one_number(discrepancy(y * size))
    check_choice("discrepancy", discrepancy, ("chisq", "deviance", "freeman_tukey"))
    if discrepancy == "chisq":
        return lambda y, mean, scale: weight @ ((y - mean) ** 2 / family.variance(mean, scale))
    if discrepancy == "deviance":
        return lambda y, mean, scale: weight @ family.deviance(y, mean, scale)
    if family.name == "gaussian":
        raise DataError("freeman_tukey takes square roots, so it is not for a gaussian response.")
    return lambda y, mean, _: weight @ (np.sqrt(y) - np.sqrt(mean)) ** 2


def _takes_two(function: Callable[..., Any]) -> bool:
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return False
    needed = [p for p in parameters if p.default is p.empty and p.kind <= p.VAR_POSITIONAL]
    return len(needed) > 1 or any(p.kind is p.VAR_POSITIONAL for p in needed)


def _one_number(value: Any) -> float:
    if np.size(value) != 1:
        raise DataError(f"A discrepancy must return one number, not {np.size(value):,}.")
    return float(np.ravel(value)[0])
