"""What the studies by simulation share."""

import multiprocessing
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

Random = np.random.Generator


def respond(
    rng: Random,
    data: pd.DataFrame,
    family: str,
    eta: np.ndarray,
    *,
    sigma: float = 1,
    trials: int = 1,
    shape: float = 2,
    df: float = 3,
    thresholds: Sequence[float] = (-1, 0.3, 1.5),
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The data with a response `y`, and any arguments that its fit needs."""
    draws = {
        "gaussian": lambda: rng.normal(eta, sigma),
        "binomial": lambda: rng.binomial(trials, special.expit(eta)) / trials,
        "cloglog": lambda: 1 * (rng.gumbel(eta) > 0),
        "poisson": lambda: rng.poisson(np.exp(eta)),
        "gamma": lambda: rng.gamma(shape, np.exp(eta) / shape),
        "negative_binomial": lambda: rng.poisson(rng.gamma(shape, np.exp(eta) / shape)),
        "ordinal": lambda: np.digitize(rng.logistic(eta), thresholds),
        "multinomial": lambda: rng.gumbel(np.c_[0 * eta, eta, -eta / 2]).argmax(axis=1),
        "student_t": lambda: eta + sigma * rng.standard_t(df, len(eta)),
        "beta_binomial": lambda: (
            rng.binomial(trials, rng.beta(*(4 * special.expit([eta, -eta])))) / trials
        ),
    }
    extras = {"weights": np.full(len(eta), trials)} if trials > 1 else {}
    return data.assign(y=draws[family]()), extras


def respond_in_parts(rng: Random, family: str, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """From the predictors of a family with two. A negative binomial's α is a half."""
    if family == "gaussian":
        return rng.normal(first, np.exp(second))
    mean, chosen = np.exp(first), rng.random(len(first)) < special.expit(second)
    counts = stats.poisson(mean) if family.endswith("poisson") else stats.nbinom(2, 2 / (2 + mean))
    if family.startswith("hurdle"):
        return chosen * counts.isf(rng.random(len(first)) * counts.sf(0))
    return ~chosen * counts.rvs(random_state=rng)


@cache
def _pool() -> ProcessPoolExecutor:
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    return ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))


def in_parallel(function: Callable[..., Any], jobs: Iterable[tuple[Any, ...]]) -> list[Any]:
    return [future.result() for future in [_pool().submit(function, *job) for job in jobs]]


def markdown(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |" for row in [header, *rows]]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:], ""])
