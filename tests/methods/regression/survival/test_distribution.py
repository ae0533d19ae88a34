"""The check that times have a parametric family's distribution."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesglm import FitWarning, bic
from bayesglm._core.response.checks.distribution import shape_test
from oracles.survival import STANDARD

FORMULA = "Surv(time, event) ~ ."


def lifetimes(rng, noise, terms=2, censored=0.3):
    data = pd.DataFrame(rng.normal(size=(len(noise), terms))).add_prefix("x")
    time, end = (data.x0 + noise) / 2, rng.normal(size=len(noise))
    end += np.quantile(time - end, 1 - censored)
    return data.assign(time=np.exp(np.minimum(time, end)), event=time <= end)


@pytest.mark.parametrize(("truth", "wrong"), [("weibull", "lognormal"), ("loglogistic", "weibull")])
def test_a_wrong_family_warns_and_the_remedy_works(truth, wrong):
    rng = np.random.default_rng(0)
    data = lifetimes(rng, STANDARD[truth].rvs(size=1000, random_state=rng))
    with pytest.warns(FitWarning, match=f"not have a {wrong} distribution.*Use family='{truth}'"):
        fit = bic(FORMULA, data, family=wrong)
    assert fit.update(family=truth, weights=np.full(1000, 50)).checks.passed.tolist() == [True]


def test_two_kinds_of_failure_need_a_cox_model():
    rng = np.random.default_rng(0)
    data = lifetimes(rng, rng.normal(size=300) + 6 * (np.arange(300) % 2))
    with pytest.warns(FitWarning, match="No other distribution on offer fits.*'cox'"):
        bic(FORMULA, data, family="weibull")


@pytest.mark.calibration
@pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
@pytest.mark.parametrize("family", STANDARD)
def test_the_shape_statistic_is_chi_squared(family):
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(150):
        data = lifetimes(rng, STANDARD[family].rvs(size=400, random_state=rng))
        fit = bic(FORMULA, data, family=family, select=False)
        rows, coef = fit._setup.rows, fit._posterior.moments.mean
        eta = coef @ rows.columns + fit._setup.origin[0]
        z = (rows.y - eta) / fit._setup.parameters(coef, 1)[0]
        pvalues.append(stats.chi2.sf(*shape_test(fit._setup.family, rows, z, fit.nobs)))
    assert stats.kstest(pvalues, "uniform").pvalue > 0.001


@pytest.mark.calibration
@pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
@pytest.mark.parametrize(
    ("rows", "terms", "censored"), [(40, 2, 0.3), (100, 10, 0.3), (300, 3, 0), (1000, 3, 0.95)]
)
def test_false_alarms_are_rare(rows, terms, censored):
    rng, alarms = np.random.default_rng(0), 0
    for family in list(STANDARD) * 150:
        data = lifetimes(rng, STANDARD[family].rvs(size=rows, random_state=rng), terms, censored)
        alarms += not bic(FORMULA, data, family=family, select=False).checks.passed.item()
    print(f"{alarms} false alarms in 450 fits")
    assert alarms <= stats.binom.ppf(0.999, 450, 0.004)
