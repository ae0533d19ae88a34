"""What the tests of each method's default priors share."""

import numpy as np
import pandas as pd
import pytest

from bayesglm import priors

FIRST, HEAVY = priors.unit_information(), priors.zellner_siow()
SPARSE = priors.beta_binomial(1, 1)
short = pytest.mark.filterwarnings("ignore::bayesglm.ConvergenceWarning")


def assert_near_likelihood(fit, likelihood, names):
    """Within a third of a standard error, and with about that standard error."""
    assert (abs(fit.params - likelihood.params)[names] < likelihood.bse[names] / 3).all()
    np.testing.assert_allclose(fit.bse[names], likelihood.bse[names], rtol=0.2)


def strong(family, rows=40):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": np.resize([0, 1], rows), "z": rng.normal(size=rows)})
    mean = np.exp(1 + 5 * data.x)
    responses = {
        "gaussian": lambda: rng.normal(mean),
        "poisson": lambda: rng.poisson(mean),
        "gamma": lambda: rng.gamma(20, mean / 20),
        "binomial": lambda: rng.binomial(2000, mean / 500) / 2000,
    }
    options = {"weights": np.full(rows, 2000)} if family == "binomial" else {}
    return data.assign(y=responses[family]()), {"family": family, **options}
