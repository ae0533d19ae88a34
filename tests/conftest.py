import matplotlib
import numpy as np
import pandas as pd
import pytest

from bayesglm import datasets

matplotlib.use("Agg")
pytest.register_assert_rewrite("common")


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


@pytest.fixture
def grouped():
    """Twenty groups of eight rows, within five sites and crossed with eight items."""
    rng, row = np.random.default_rng(0), np.arange(160)
    data = pd.DataFrame(rng.normal(size=(160, 3)), columns=["x", "u", "noise"])
    data = data.assign(row=row, g=[f"g{at}" for at in row // 8], site=row // 32, item=row % 8)
    data["f"] = np.array(list("abc"))[row % 3]
    data["y"] = rng.normal(0.7 * data.x + rng.normal(size=20)[row // 8])
    data["event"] = data.y > 0
    data["grade"] = pd.qcut(data.y, 3, ["low", "middle", "high"])
    return data
