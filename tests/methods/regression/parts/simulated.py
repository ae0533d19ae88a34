"""Data and calls that suit every family with two parts."""

import numpy as np
import pandas as pd
from scipy import special

WITH_ZEROS = [
    f"{kind}_{counts}"
    for kind in ("zero_inflated", "hurdle")
    for counts in ("poisson", "negative_binomial")
]
FAMILIES = [*WITH_ZEROS, "gaussian"]


def simulated(rows, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["x", "z"])
    data["z"] += data.x / 2
    data["f"], data["t"] = np.resize(list("abc"), rows), rng.uniform(0.5, 2, rows)
    counts = rng.poisson(rng.gamma(4, np.exp(0.4 * data.x)))
    data["n"] = counts * (rng.random(rows) > special.expit(data.z - 0.7))
    return data.assign(y=rng.normal(0.5 * data.x, np.exp(0.3 * data.z)))


def fitted(function, family, data, first="x", second="x + z", **options):
    if family == "gaussian":
        return function(f"y ~ {first}", data, dispersion=second, **options)
    return function(f"n ~ {first} | {second}", data, family=family, **options)
