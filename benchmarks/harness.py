"""Runs a workload here and in an R peer, both on one thread, and prints the ratio.

Exact methods compare seconds. Samplers compare cost: seconds a run, times the variance of the
inclusion probabilities over seeds, summed over terms.
"""

import shutil
import subprocess
import tempfile
import time
import tracemalloc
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
warnings.simplefilter("ignore", bayesglm.FitWarning)
warnings.filterwarnings("ignore", "The formula has .* more than these data can support")


@dataclass(frozen=True)
class Workload:
    """`peer` is R code that gives the answers from the data `d`, in our order.

    `target` is the ratio that we aim for. `bias` is how far the peer's own approximations may take
    its answers from exact ones.
    """

    data: pd.DataFrame
    ours: Callable[..., Any]
    package: str
    peer: str
    sampled: bool
    target: float = 1
    bias: float = 1e-6


def timed(function: Callable[..., Any], seed: int) -> tuple[float, Any]:
    with ThreadPoolExecutor(1) as thread:
        start = time.perf_counter()
        fit = function(seed=seed, executor=thread)
        _ = fit.inclusion
        return time.perf_counter() - start, fit


def seconds(function: Callable[..., Any], threads: int = 1) -> float:
    with ThreadPoolExecutor(threads) as executor:
        start = time.perf_counter()
        function(seed=0, executor=executor)
        return time.perf_counter() - start


def peak_bytes(function: Callable[[], Any]) -> int:
    """What the call allocates, beyond what was there before it."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def run_ours(work: Workload, seeds: range) -> np.ndarray:
    """A row for each run: its seconds, then its inclusion probabilities. A first run is spare."""
    results = [timed(work.ours, seed) for seed in [100, *seeds]]
    return np.array([[seconds, *fit.inclusion] for seconds, fit in results[1:]])


def installed(package: str) -> bool:
    command = ["Rscript", "-e", f"library({package})"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def run_peer(work: Workload, runs: int) -> np.ndarray | None:
    if not installed(work.package):
        return None
    script = (
        f"suppressMessages(library({work.package})); "
        "d <- read.csv('data.csv', stringsAsFactors = TRUE); "
        f"for (seed in 1:{runs}) {{ set.seed(seed); "
        f"seconds <- system.time(p <- {work.peer})[['elapsed']]; cat(seconds, p, '\\n') }}"
    )
    with tempfile.TemporaryDirectory() as folder:
        work.data.to_csv(Path(folder, "data.csv"), index=False)
        done = subprocess.run(
            ["Rscript", "-e", script], cwd=folder, stdout=subprocess.PIPE, text=True, check=True
        )
    return np.loadtxt(done.stdout.splitlines(), ndmin=2)


def figure(work: Workload, runs: np.ndarray) -> float:
    spread = runs[:, 1:].var(axis=0, ddof=1).sum() if work.sampled else 1
    return float(np.median(runs[:, 0]) * spread)


def verdict(ratio: float, target: float, agrees: bool) -> str:
    if not agrees:
        return "THE ANSWERS DISAGREE"
    shown = f"{ratio:,.0f}" if ratio >= 10 else f"{ratio:.1f}"
    return f"ratio {shown} (target {target:,}{'' if ratio >= target else ', MISSED'})"


def compare(work: Workload) -> str:
    """Our runs stand on both sides of the peer's, since a shared machine's speed drifts."""
    ours, peer = run_ours(work, range(5)), run_peer(work, 8 if work.sampled else 3)
    ours = np.vstack([ours, run_ours(work, range(5, 10))])
    line = f"{'cost' if work.sampled else 'seconds'} {figure(work, ours):.2g}"
    line += f" ({np.median(ours[:, 0]):.2g} s a run)" * work.sampled
    if peer is None:
        return f"{line}; {work.package} is not installed"
    gaps = np.abs(ours.mean(axis=0) - peer.mean(axis=0))[1:]
    errors = np.sqrt(sum(runs[:, 1:].var(axis=0, ddof=1) / len(runs) for runs in (ours, peer)))
    agrees = bool((gaps <= work.bias + 5 * errors).all())
    line += f", {work.package} {figure(work, peer):.3g}, largest difference {gaps.max():.2g}"
    return f"{line}, {verdict(figure(work, peer) / figure(work, ours), work.target, agrees)}"
