"""Akaike weights."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.text import Text
from scipy import special

from bayesglm import DataError, DataWarning, bic, datasets
from common.paths import DATA

pytestmark = pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")


@pytest.mark.parametrize("method", ["enumeration", "mcmc"])
def test_aicc_is_that_of_r(method):
    reference = json.loads((DATA / "responses.json").read_text())["crime aicc"]
    fit = bic(reference["call"], datasets.load("crime"), criterion="aicc", method=method, seed=0)
    errors = abs(fit.inclusion - list(reference["inclusion"].values()))
    assert (errors < 4 * fit.inclusion_mcse + 1e-5).all()
    largest = fit.update(select=False).models.aicc[0]
    assert largest == pytest.approx(20 + 220 / 36 - 2 * reference["largest"]["log_likelihood"])


@pytest.mark.parametrize("criterion", ["aic", "aicc"])
@pytest.mark.parametrize(
    ("left", "family", "peer"),
    [("n", "poisson", smf.poisson), ("wide", "negative_binomial", smf.negativebinomial)],
)
def test_weights_follow_from_statsmodels_fits(frame, left, family, peer, criterion):
    fit, values = bic(f"{left} ~ x1 + f", frame, family=family, criterion=criterion), {}
    for model in itertools.product(["", "x1"], ["", "f"]):
        right = " + ".join(filter(None, model)) or "1"
        found = peer(f"{left} ~ {right}", frame).fit(method="bfgs", disp=0, gtol=1e-7, maxiter=200)
        k = len(found.params)
        values[right] = 2 * (k - found.llf) + (criterion == "aicc") * 2 * k * (k + 1) / (59 - k)
    expected = np.array([values[model] for model in fit.models.model])
    np.testing.assert_allclose(fit.models[criterion], expected, atol=1e-5)
    np.testing.assert_allclose(fit.models.probability, special.softmax(-expected / 2), atol=1e-5)


def test_the_summary_and_the_plots_do_not_call_them_probabilities(frame):
    fit = bic("y ~ x1 + x2", frame, criterion="aic")
    text = str(fit.summary())
    assert "Akaike weight" in text and "by AIC\n" in text
    assert not [word for word in ("probabilit", "P(in)", "BIC") if word in text]
    assert fit.plot().axes[0].get_xlabel() == "Akaike weight"
    for kind in ("size", "coef"):
        words = " ".join(own.get_text() for own in fit.plot(kind).findobj(Text)).lower()
        assert "akaike weight" in words
        assert "probab" not in words and "posterior" not in words


def test_nor_do_the_warnings(frame):
    with pytest.warns(DataWarning, match="of the Akaike weight have no finite"):
        bic("I(x1 > 0) ~ x1", frame, family="binomial", criterion="aic")
    noise = np.random.default_rng(0).normal(0, 1e-3, (len(frame), 6))
    twins = (
        pd.DataFrame(frame[["x1"]].to_numpy() + noise).add_prefix("x").assign(y=frame.x1 + frame.x2)
    )
    text = " ".join(str(bic("y ~ .", twins, criterion="aicc").summary()).split())
    assert "is in with an Akaike weight of" in text


def test_a_model_with_no_aicc_has_no_weight(frame):
    fit = bic("y ~ x1 + x2 + x3", frame[:5], criterion="aicc")
    assert fit.models.query("size > 1").probability.max() == 0
    with pytest.raises(DataError, match="k = 4 parameters for 5"):
        fit.update(keep="x1 + x2")
    with pytest.raises(DataError, match="criterion must be one of"):
        fit.update(criterion="dic")
