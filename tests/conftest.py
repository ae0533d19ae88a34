import matplotlib
import numpy as np
import pandas as pd
import pytest

from bayesglm import datasets

matplotlib.use("Agg")


@pytest.fixture
def births():
    return datasets.load("birthweight")


@pytest.fixture
def frame():
    """Sixty rows with a response for every family."""
    rng = np.random.default_rng(0)
    n = 60
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x1", "x2", "x3"])
    data["f"] = rng.choice(["a", "b", "c"], n)
    data["h"] = rng.choice(["u", "v"], n)
    data["k"] = rng.integers(1, 6, n)
    data["w"] = rng.uniform(0.5, 2, n)
    eta = 0.5 * data.x1 + 0.25 * data.x2 + 0.5 * (data.f == "b")
    data["y"] = eta + rng.normal(size=n)
    data["event"] = rng.binomial(1, 1 / (1 + np.exp(-1.5 * eta)))
    data["hits"] = rng.binomial(data.k, 1 / (1 + np.exp(-eta)))
    data["n"] = rng.poisson(np.exp(0.5 + eta))
    data["wide"] = rng.poisson(rng.gamma(2, np.exp(1 + eta) / 2))
    data["size"] = rng.gamma(3, np.exp(eta) / 3)
    return data
