"""`glm` and `bic` beside R's BAS."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from harness import Workload, compare

from bayesglm import bic, glm, priors


def simulate(family: str, rows: int, terms: int) -> pd.DataFrame:
    """Predictors that are AR(1) with correlation 0.7, and eight effects from faint to plain."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, terms))
    for column in range(1, terms):
        x[:, column] = 0.7 * x[:, column - 1] + np.sqrt(0.51) * x[:, column]
    effects = np.array([3, -3.5, 4, -4.5, 5, -6, 8, -12]) / np.sqrt(rows)
    eta = x[:, np.linspace(0, terms - 1, 8).astype(int)] @ effects
    if family == "gaussian":
        y = eta + rng.normal(size=rows)
    else:
        y = rng.binomial(1, 1 / (1 + np.exp(-2.2 * eta)))
    return pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(terms)]).assign(y=y)


def workload(
    function: Callable[..., Any], family: str, rows: int, terms: int, peer: str, *aims: float
) -> Workload:
    data = simulate(family, rows, terms)
    ours = partial(function, "y ~ .", data, family=family)
    return Workload(data, ours, "BAS", f"{peer}$probne0[-1]", "MCMC" in peer, *aims)


WORKLOADS = {
    "linear_20": workload(
        glm,
        "gaussian",
        1000,
        20,
        'bas.lm(y ~ ., d, prior = "g-prior", alpha = nrow(d), modelprior = uniform(), '
        'method = "deterministic", n.models = 2^20)',
        300,
    ),
    "logistic_13": workload(
        bic,
        "binomial",
        2000,
        13,
        "bas.glm(y ~ ., data = d, family = binomial(), betaprior = bic.prior(nrow(d)), "
        'modelprior = uniform(), method = "deterministic", n.models = 2^13)',
        30,
    ),
    "logistic_40": workload(
        glm,
        "binomial",
        5000,
        40,
        "bas.glm(y ~ ., data = d, family = binomial(), betaprior = g.prior(nrow(d)), "
        'modelprior = uniform(), method = "MCMC", MCMC.iterations = 1e4, n.models = 1e4)',
        1000,
        0.02,
    ),
    "linear_200": workload(
        partial(glm, model_prior=priors.beta_binomial(1, 1)),
        "gaussian",
        1000,
        200,
        'bas.lm(y ~ ., d, prior = "g-prior", alpha = nrow(d), modelprior = beta.binomial(1, 1), '
        'method = "MCMC", MCMC.iterations = 5e5, n.models = 2e5)',
        100,
        0.005,
    ),
}
TARGETS = {name: partial(compare, work) for name, work in WORKLOADS.items()}
OTHERS: dict[str, Any] = {}
