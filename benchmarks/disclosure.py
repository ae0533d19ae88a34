"""`disclosure` on tables with all two-way margins. It has no peer."""

import itertools
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesglm import disclosure, random_round

# The shape, the mean count of a cell, and the base.
CASES = {
    "rounded": ((10, 10, 5), 3, 5),
    "sparse": ((10, 10, 5), 0.4, 5),
    "large_counts": ((10, 10, 5), 1000, 5),
    "exact": ((10, 10, 5), 3, 1),
}


def published(shape: tuple[int, ...], mean: float, base: int) -> pd.DataFrame:
    index = pd.MultiIndex.from_product(map(range, shape), names=["a", "b", "c"])
    table = pd.Series(np.random.default_rng(0).poisson(mean, len(index)), index, name="count")
    pairs = itertools.combinations(index.names, 2)
    figures = pd.concat(table.groupby(list(pair)).sum().reset_index() for pair in pairs)
    return figures.assign(count=random_round(figures["count"].to_numpy(), base, seed=0))


def time_alone(name: str) -> str:
    figures, start = published(*CASES[name]), time.perf_counter()
    with ThreadPoolExecutor(1) as thread:
        options = {"base": CASES[name][2], "seed": 0, "executor": thread}
        found = disclosure("count ~ a + b + c", figures, **options).diagnostics
    seconds = time.perf_counter() - start
    return f"{seconds:.0f} s, ESS {found.ess.min():,.0f}, R-hat {found.r_hat.max():.3f}"


TARGETS: dict[str, Any] = {}
OTHERS = {f"margins_{name}": partial(time_alone, name) for name in CASES}
