"""The loops give the same results with wide vector instructions as without."""

import numpy as np
import pandas as pd
import pytest

from bayesglm import bic, glm
from bayesglm._core.kernels import vector


@pytest.mark.parametrize("family", ["binomial", "poisson", "negative_binomial"])
@pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
def test_instruction_sets_agree(frame, family):
    formula = "event ~ x1 + f" if family == "binomial" else "wide ~ x1 + f"
    wide = bic(formula, frame, family=family)
    vector.allow_wide(False)
    try:
        baseline = bic(formula, frame, family=family)
    finally:
        vector.allow_wide(True)
    pd.testing.assert_frame_equal(baseline.models, wide.models, rtol=1e-8)
    assert np.float64(1e-320) * 2 > 0


def test_every_loop_agrees_across_instruction_sets():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(1503, 7))).add_prefix("x")
    data["y"] = rng.logistic(data.x0 / 2) > 0

    def results():
        fits = [glm("y ~ .", data), bic("y ~ .", data, family="binomial")]
        fits.append(glm("y ~ .", data, family="binomial", draws=600, seed=0))
        return np.concatenate([np.r_[fit.inclusion, fit.params, fit.bse] for fit in fits])

    wide = results()
    assert not vector.allow_wide(False)
    try:
        baseline = results()
    finally:
        vector.allow_wide(True)
    np.testing.assert_allclose(baseline, wide, rtol=1e-7, atol=1e-12)
