"""Survival models against R's survival package."""

import numpy as np
import pandas as pd
import pytest

from bayesglm import bic
from bayesglm._core.response.checks.hazards import drift_tests
from bayesglm._core.response.checks.terms import EstimatedTerms
from bayesglm._methods.regression.maximum_likelihood import LikelihoodFits
from common.paths import DATA

FIGURES = pd.read_csv(DATA / "survival_in_r" / "figures.csv").groupby(["case", "what"]).value
COX = {
    "plain": ("Surv(time, status) ~ x + z + f", {}),
    "ties": ("Surv(month, status) ~ x + f", {"weights": "w"}),
    "strata": ("Surv(time, status) ~ x + f + strata(g) + strata(h) + offset(o)", {}),
    "late entry": ("Surv(start, time, status) ~ x + z + f + strata(g)", {"weights": "w"}),
    "by stratum": ("Surv(time, status) ~ z + x*strata(g)", {}),
    "repeated": ("Surv(month, status) ~ x + f", {"freq_weights": "k"}),
}
pytestmark = pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")


def assert_as_in_r(case, what, ours, rtol=1e-6):
    np.testing.assert_allclose(np.ravel(ours), FIGURES.get_group((case, what)), rtol)


def assert_same_fit(case, fit, further=0):
    assert_as_in_r(case, "coef", fit.params)
    assert_as_in_r(case, "se", fit.bse)
    penalty = (len(fit.params) + further) * np.log(fit.nobs)
    assert_as_in_r(case, "loglik", (penalty - fit.models.bic[0]) / 2, 1e-9)


def cox(case, data):
    return bic(COX[case][0], data, family="cox", select=False, **COX[case][1])


@pytest.mark.parametrize("case", COX)
def test_coxph_and_cox_zph(cohort, case):
    assert_same_fit(case, fit := cox(case, cohort))
    setup, estimate = fit._setup, LikelihoodFits(fit._setup).largest
    tests = drift_tests(EstimatedTerms(setup, estimate.columns), setup.rows, estimate)
    assert_as_in_r(case, "zph", [own for own, _ in tests.values()], 1e-3)
    assert_as_in_r(case, "resid", fit.resid.repeat(cohort.k if case == "repeated" else 1)[:8])


@pytest.mark.parametrize("case", list(COX)[:4])
def test_survfit(cohort, case):
    """Its standard errors are by the delta method, and have the baseline hazard's part."""
    fit, times = cox(case, cohort), [1, 2] if case == "ties" else [30, 90]
    assert_as_in_r(case, "survival", fit.predict(cohort[:2], which="survival", times=times))
    drawn = fit.predict_draws(cohort[:2], which="survival", times=times)
    assert_as_in_r(case, "survival se", drawn.std(), 0.1)


@pytest.mark.parametrize("family", ["weibull", "lognormal", "loglogistic"])
def test_survreg(cohort, family):
    formula = "Surv(time, status) ~ x + f + offset(o)"
    fit = bic(formula, cohort, family=family, weights="w", select=False)
    assert_same_fit(family, fit, further=1)
    assert_as_in_r(family, "scale", fit.draws["scale"].median(), 0.003)
    assert_as_in_r(family, "median", fit.predict(cohort[:3]))


@pytest.mark.parametrize(
    ("family", "expected"),
    [
        ("cox", [0.156044, 0.956065, 0.943762, 0.222069, 0.26223, 0.210976]),
        ("weibull", [0.143508, 0.954326, 0.949059, 0.270393, 0.260598, 0.201831]),
        ("lognormal", [0.39921, 0.942761, 0.876397, 0.115038, 0.304238, 0.12855]),
        ("loglogistic", [0.124714, 0.980591, 0.902258, 0.12161, 0.386474, 0.149034]),
    ],
)
def test_every_model_of_the_lung_data(lung, family, expected):
    fit = bic("Surv(time, status) ~ .", lung, family=family)
    np.testing.assert_allclose(fit.inclusion, expected, atol=1e-6)
    assert fit.nobs == 148
