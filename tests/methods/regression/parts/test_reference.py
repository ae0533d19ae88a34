"""`bic` for formulas in two parts, against R's pscl and glmmTMB."""

import json

import numpy as np
import pandas as pd
import pytest

from bayesglm import bic, datasets
from common.paths import DATA
from methods.regression.parts.simulated import FAMILIES, WITH_ZEROS, fitted

pytestmark = pytest.mark.filterwarnings("ignore::bayesglm.FitWarning", "ignore:The data show sep")


def log_likelihood(fit):
    charged = len(fit.params) + ("alpha" in fit.draws)
    return (charged * np.log(fit.nobs) - fit.models.bic[0]) / 2


@pytest.mark.parametrize("family", WITH_ZEROS)
def test_the_articles_match_pscl(family):
    """R's optimiser stops short of the zero-inflated maxima, by up to 0.002 in a coefficient."""
    reference = json.loads((DATA / "responses.json").read_text())[f"articles {family}"]
    data, largest = datasets.load("articles"), reference["largest"]
    fit = bic(reference["call"], data, family=family)
    assert fit.inclusion.to_dict() == pytest.approx(reference["inclusion"], abs=5e-5)
    fit = fit.update(select=False, draws=4)
    assert -1e-6 < log_likelihood(fit) - largest["log_likelihood"] < 1e-4
    assert (abs(fit.params - list(largest["coefficients"].values())) < 0.01 * fit.bse).all()
    np.testing.assert_allclose(
        fit.predict(data.head(3)), reference["largest_mean_first_rows"], 1e-4
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_weights_offsets_and_factors_match_r(family):
    data = pd.read_csv(DATA / "parts_in_r" / "data.csv")
    figures = pd.read_csv(DATA / "parts_in_r" / "figures.csv").query("family == @family")
    theirs = {name: own.value.to_numpy() for name, own in figures.groupby("figure")}
    options = {"freq_weights" if family == "gaussian" else "weights": "w"}
    first, second = "x + f + offset(log(t))", "z + f + offset(t / 2)"
    fit = fitted(bic, family, data, first, second, select=False, draws=4, **options)
    assert log_likelihood(fit) == pytest.approx(theirs["log likelihood"][0], abs=1e-6)
    np.testing.assert_allclose(fit.params, theirs["coefficient"], atol=1e-4)
    freedom = 1 - 4 / fit.nobs * (family == "gaussian")
    np.testing.assert_allclose(fit.bse, theirs["error"] / np.sqrt(freedom), rtol=1e-3)
    np.testing.assert_allclose(fit.predict(data.head(3)), theirs["mean"], atol=1e-4)
    part = "dispersion" if family == "gaussian" else "count"
    np.testing.assert_allclose(fit.predict(data.head(3), which=part), theirs["part"], rtol=1e-4)
