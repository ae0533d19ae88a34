"""Runs a workload here and in an R peer, both on one thread, and prints the ratio.

Exact methods compare seconds. Samplers compare cost: seconds a run, times the variance of the
inclusion probabilities over seeds, summed over terms.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import subprocess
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

warnings.simplefilter("ignore", bayesglm.PriorWarning)


@dataclass(frozen=True)
class Workload:
    """`peer` is R code that gives the answers from the data `d`, in our order."""

    data: pd.DataFrame
    ours: Callable[..., Any]
    package: str
    peer: str
    sampled: bool


def timed(function: Callable[..., Any], seed: int) -> tuple[float, Any]:
    with ThreadPoolExecutor(1) as thread:
        start = time.perf_counter()
        fit = function(seed=seed, executor=thread)
        _ = fit.inclusion
        return time.perf_counter() - start, fit


def run_ours(work: Workload, runs: int) -> np.ndarray:
    """A row for each run: its seconds, then its inclusion probabilities. A first run is spare."""
    results = [timed(work.ours, seed) for seed in range(runs + 1)]
    return np.array([[seconds, *fit.inclusion] for seconds, fit in results[1:]])


def run_peer(work: Workload, runs: int) -> np.ndarray | None:
    script = (
        f"library({work.package}); d <- read.csv('data.csv', stringsAsFactors = TRUE); "
        f"for (seed in 1:{runs}) {{ set.seed(seed); "
        f"seconds <- system.time(p <- {work.peer})[['elapsed']]; cat(seconds, p, '\\n') }}"
    )
    with tempfile.TemporaryDirectory() as folder:
        work.data.to_csv(Path(folder, "data.csv"), index=False)
        try:
            done = subprocess.run(
                ["Rscript", "-e", script], cwd=folder, capture_output=True, text=True, check=True
            )
        except (FileNotFoundError, subprocess.CalledProcessError):
            return None
    return np.loadtxt(done.stdout.splitlines(), ndmin=2)


def figure(work: Workload, runs: np.ndarray) -> float:
    return runs[:, 0].mean() * (runs[:, 1:].var(axis=0, ddof=1).sum() if work.sampled else 1)


def compare(name: str, work: Workload) -> None:
    ours, peer = run_ours(work, 10), run_peer(work, 8 if work.sampled else 2)
    line = f"{name}: {'cost' if work.sampled else 'seconds'} {figure(work, ours):.3g}"
    line += f" ({ours[:, 0].mean():.2g} s a run)" * work.sampled
    if peer is not None:
        gap = np.abs(ours.mean(axis=0) - peer.mean(axis=0))[1:].max()
        line += f", {work.package} {figure(work, peer):.3g}"
        line += f", ratio {figure(work, peer) / figure(work, ours):,.0f}"
        line += f", largest difference in inclusion {gap:.2g}"
    print(line, flush=True)
