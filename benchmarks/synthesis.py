"""Times synthesis as rows grow, and imputation beside R's mice, on one thread.

`python benchmarks/synthesis.py [NAME ...]`. Without mice, only our side is shown.
"""

import sys
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from harness import Workload, run_peer  # isort: skip  (It must load before numpy.)

import numpy as np
import pandas as pd

from bayesglm import mi

MICE = (
    "nrow(complete(mice(d, m = 5, maxit = 20, printFlag = FALSE, "
    "defaultMethod = c('norm', 'logreg', 'polyreg', 'polr'))))"
)


def firms(rows: int) -> pd.DataFrame:
    """Six columns of different kinds, in 100 sectors."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"sector": rng.integers(100, size=rows), "score": rng.normal(size=rows)})
    data["region"] = pd.Categorical(rng.choice(list("NSEW"), rows))
    data["age"] = rng.integers(1, 60, rows)
    data["chain"] = pd.Categorical(np.where(rng.logistic(data.score) > 1, "yes", "no"))
    data["staff"] = np.ceil(rng.lognormal(2 + data.score / 2)) * (rng.random(rows) > 0.15)
    return data.assign(pay=(1 + data.staff) * rng.lognormal(10, 0.4, rows))


def seconds(function: Callable[..., Any]) -> float:
    with ThreadPoolExecutor(1) as thread:
        start = time.perf_counter()
        function(seed=0, executor=thread)
        return time.perf_counter() - start


def growth() -> None:
    for rows in (100_000, 300_000, 1_000_000, 3_000_000):
        data = firms(rows)
        run = partial(mi.synthesize, data, data.columns[1:], by="sector", rules="1 <= age < 60")
        taken = seconds(run)
        tracemalloc.start()
        seconds(run)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{rows:,} rows: {taken:.1f} s, {peak / 1e6:,.0f} MB", flush=True)


def against_mice() -> None:
    for rows in (200, 10_000):
        data = firms(rows).drop(columns="sector")
        data = data.mask(np.random.default_rng(1).random(data.shape) < 0.1)
        ours = partial(mi.impute, data)
        line = f"impute, {rows:,} rows: {(taken := seconds(ours)):.1f} s"
        text = data.astype(object).fillna("NA")
        if (peer := run_peer(Workload(text, ours, "mice", MICE, False), 2)) is not None:
            line += f", mice {peer[:, 0].mean():.1f} s, ratio {peer[:, 0].mean() / taken:.1f}"
        print(line, flush=True)


if __name__ == "__main__":
    jobs = {"growth": growth, "mice": against_mice}
    for name in sys.argv[1:] or jobs:
        jobs[name]()
