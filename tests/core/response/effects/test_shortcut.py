"""On many rows, the shortcut is close to the answer in full, and needs no draws × rows array."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from bayesglm import bic, glm
from bayesglm._core.response.effects import estimates
from core.response.effects.by_prediction import slope

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FORMULA = "y ~ x*f + idle + heavy"


def awkward(rows, family):
    """With a rare level, a small subgroup and a heavy-tailed predictor."""
    rng, row = np.random.default_rng(0), np.arange(rows)
    data = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["x", "idle"])
    data["heavy"], data["few"] = rng.standard_t(2, rows), row % (rows // 30) == 0
    data["f"] = np.where(row < 20, "rare", rng.choice(["a", "b"], rows))
    eta = 0.5 * data.x * (1 + (data.f == "b")) + 0.01 * data.heavy
    latent = rng.logistic(eta)
    responses = {"binomial": latent > 0, "ordinal": np.digitize(latent, [-1, 1])}
    return data.assign(y=responses.get(family, rng.poisson(np.exp(eta))))


@pytest.mark.parametrize(
    ("function", "family", "rows"),
    [
        (glm, "binomial", 2000),
        pytest.param(bic, "poisson", 2000, marks=pytest.mark.calibration),
        pytest.param(glm, "ordinal", 20_000, marks=pytest.mark.calibration),
        pytest.param(bic, "binomial", 50_000, marks=pytest.mark.calibration),
    ],
)
def test_it_is_close_to_the_full_answer(monkeypatch, function, family, rows):
    data = awkward(rows, family)
    fit = function(FORMULA, data, family=family, keep="x*f + heavy", draws=100, seed=0)
    monkeypatch.setattr(estimates, "_WORK", np.inf)
    full = fit.effects(by="few")
    monkeypatch.setattr(estimates, "_WORK", 0)
    quick = fit.effects(by="few")
    assert not quick.equals(full)
    assert quick.equals(fit.effects(by="few"))
    # Five times the standard errors at which the sample stops growing.
    for column, allowed in {"mean": 0.01, "sd": 0.05, "lower": 0.05, "upper": 0.05}.items():
        assert ((quick - full)[column].abs() <= allowed * full.sd + 1e-9).all(), column
    inside = [own.prob_positive + own.prob_negative for own in (quick, full)]
    np.testing.assert_allclose(*inside)


@pytest.mark.parametrize(
    "family", [pytest.param("binomial", marks=pytest.mark.calibration), "poisson"]
)
def test_a_level_with_no_events_leaves_the_means_right(monkeypatch, family):
    data = awkward(1000, family)
    fit = bic(FORMULA, data.assign(y=data.y * (data.f != "rare")), family=family, draws=50)
    full = fit.effects()
    monkeypatch.setattr(estimates, "_WORK", 0)
    monkeypatch.setattr(estimates, "_FEW_POINTS", 0)
    np.testing.assert_allclose(fit.effects()["mean"], full["mean"], rtol=0.01, atol=1e-4)


def test_a_family_may_have_several_predictors(monkeypatch):
    data = awkward(600, "ordinal")
    fit = bic("y ~ x", data, family="multinomial", select=False, draws=50)
    full = fit.effects()
    np.testing.assert_allclose(full["mean"], slope(fit, data, "x"), atol=1e-8)
    monkeypatch.setattr(estimates, "_WORK", 0)
    np.testing.assert_allclose(fit.effects()["sd"], full["sd"], rtol=0.05)


@pytest.mark.calibration
def test_memory_does_not_grow_with_rows_times_draws():
    data = awkward(30_000, "binomial")
    fit = bic("y ~ x + f", data, family="binomial", draws=1000)
    tracemalloc.start()
    fit.effects()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(data) * 4000 / 20
