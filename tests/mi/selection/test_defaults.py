"""The default priors of `mi.select` give way where they would fight the data."""

import pytest

from bayesglm import (
    mi,
)
from common.defaults import HEAVY, strong


@pytest.mark.filterwarnings("ignore:The synthetic .y. is nearly the real one")
def test_synthetic_copies():
    data, _ = strong("gaussian")
    fit = mi.select("y ~ x + z", mi.synthesize(data, "y", seed=0), seed=0)
    assert fit.prior == HEAVY
    assert fit.draws.sigma.median() == pytest.approx(1, abs=0.35)
    assert fit.checks.passed.all()
