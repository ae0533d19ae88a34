import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def firms():
    rng, n = np.random.default_rng(0), 400
    data = pd.DataFrame(
        {"sector": rng.choice(list("abc"), n), "first": rng.integers(1950, 2002, n)}
    )
    data["last"] = np.minimum(data["first"] + rng.geometric(0.1, n) - 1, 2001)
    data["staff"] = np.ceil(np.exp(rng.normal(2, 1, n))).astype(int) * (rng.random(n) > 0.2)
    data["pay"] = (data.staff * np.exp(rng.normal(3, 0.4, n))).where(data.staff > 0)
    data["kind"] = np.where(data.staff > 15, "large", rng.choice(["small", "sole"], n))
    data["x"] = rng.normal(size=n)
    return data.set_axis([f"r{at // 2}" for at in range(n)])
