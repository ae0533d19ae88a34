"""Times bayesglm beside R's BAS, both on one thread: `python benchmarks/regression.py [NAME ...]`.

Exact methods compare seconds. Samplers compare cost: seconds a run, times the variance of the
inclusion probabilities over seeds, summed over terms. Without BAS, only our side is shown.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesglm


@dataclass(frozen=True)
class Workload:
    function: Callable[..., Any]
    family: str
    rows: int
    terms: int
    peer: str
    sampled: bool = False


WORKLOADS = {
    "linear_20": Workload(
        bayesglm.glm,
        "gaussian",
        1000,
        20,
        'bas.lm(y ~ ., d, prior = "g-prior", alpha = nrow(d), modelprior = uniform(), '
        'method = "deterministic", n.models = 2^20)',
    ),
    "logistic_13": Workload(
        bayesglm.bic,
        "binomial",
        2000,
        13,
        "bas.glm(y ~ ., data = d, family = binomial(), betaprior = bic.prior(nrow(d)), "
        'modelprior = uniform(), method = "deterministic", n.models = 2^13)',
    ),
    "logistic_40": Workload(
        bayesglm.glm,
        "binomial",
        5000,
        40,
        "bas.glm(y ~ ., data = d, family = binomial(), betaprior = g.prior(nrow(d)), "
        'modelprior = uniform(), method = "MCMC", MCMC.iterations = 1e4, n.models = 1e4)',
        sampled=True,
    ),
}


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


def run_ours(work: Workload, data: pd.DataFrame, runs: int) -> np.ndarray:
    """A row for each run: its seconds, then its inclusion probabilities."""
    results = []
    with ThreadPoolExecutor(1) as thread:
        for seed in range(runs + 1):
            start = time.perf_counter()
            fit = work.function("y ~ .", data, family=work.family, seed=seed, executor=thread)
            inclusion = fit.inclusion
            results.append([time.perf_counter() - start, *inclusion])
    return np.array(results[1:])


def run_peer(work: Workload, data: pd.DataFrame, runs: int) -> np.ndarray | None:
    script = (
        f"library(BAS); d <- read.csv('data.csv'); for (seed in 1:{runs}) {{ set.seed(seed); "
        f"seconds <- system.time(fit <- {work.peer})[['elapsed']]; "
        "cat(seconds, fit$probne0[-1], '\\n') }"
    )
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "data.csv"), index=False)
        try:
            done = subprocess.run(
                ["Rscript", "-e", script], cwd=folder, capture_output=True, text=True, check=True
            )
        except (FileNotFoundError, subprocess.CalledProcessError):
            return None
    return np.loadtxt(done.stdout.splitlines(), ndmin=2)


def figure(work: Workload, runs: np.ndarray) -> float:
    return runs[:, 0].mean() * (runs[:, 1:].var(axis=0, ddof=1).sum() if work.sampled else 1)


def main(names: list[str]) -> None:
    warnings.simplefilter("ignore", bayesglm.PriorWarning)
    for name in names or WORKLOADS:
        work = WORKLOADS[name]
        data = simulate(work.family, work.rows, work.terms)
        ours, peer = run_ours(work, data, 10), run_peer(work, data, 8 if work.sampled else 2)
        line = f"{name}: {'cost' if work.sampled else 'seconds'} {figure(work, ours):.3g}"
        if peer is not None:
            gap = np.abs(ours.mean(axis=0) - peer.mean(axis=0))[1:].max()
            line += f", BAS {figure(work, peer):.3g}"
            line += f", ratio {figure(work, peer) / figure(work, ours):,.0f}"
            line += f", largest difference in inclusion {gap:.2g}"
        print(line, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
