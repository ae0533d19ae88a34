"""The default priors of `ggm` and `cgm` give way where they would fight the data."""

import numpy as np
import pandas as pd
import pytest

from bayesglm import (
    PriorWarning,
    cgm,
    ggm,
    priors,
)
from common.defaults import SPARSE, short
from oracles.loglinear import table


def test_a_long_chain_of_variables_has_few_false_edges():
    values = np.random.default_rng(1).normal(size=(100, 18))
    for at in range(1, 18):
        values[:, at] = 0.6 * values[:, at - 1] + 0.8 * values[:, at]
    fit = ggm("~ .^2", pd.DataFrame(values).add_prefix("v"), seed=0)
    gaps = [abs(int(a[1:]) - int(b[1:])) for a, b in fit.graph().edges]
    assert fit.model_prior == SPARSE
    assert gaps.count(1) == 17
    assert len(gaps) <= 20


@short
def test_small_cells_in_a_mixed_graph_warn():
    cells = table(0, A=["f", "m"], B=["a", "b", "c"], row=4)[["A", "B"]]
    data = cells.assign(x=np.random.default_rng(1).normal(size=24))
    with pytest.warns(PriorWarning, match="24 rows in 6 cells"):
        cgm("~ .^2", data, seed=0, draws=10)
    cautious = cgm("~ .^2", data, model_prior=priors.bernoulli(0.2), seed=0)
    assert not cautious.graph().edges
