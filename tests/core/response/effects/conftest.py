import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="module")
def counts():
    """Columns of many kinds, and a count that depends on some of them."""
    rng, n = np.random.default_rng(0), 120
    data = pd.DataFrame({"x": rng.gamma(2, 2, n), "z": rng.normal(size=n)})
    data["k"], data["age"] = rng.integers(0, 4, n), rng.integers(18, 70, n)
    data["f"], data["flag"] = rng.choice(list("abc"), n), rng.random(n) < 0.4
    data["time"], data["site"] = rng.uniform(1, 3, n), rng.choice(["north", "south"], n)
    data["y"] = rng.poisson(data.time * np.exp(0.1 * data.x + 0.3 * data.z + 0.4 * (data.f == "b")))
    return data
