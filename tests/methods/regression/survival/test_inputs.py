"""Surv() and strata() in formulas, and data that are awkward or have no finite fit."""

import numpy as np
import pandas as pd
import pytest

from bayesglm import DataError, DataWarning, FitWarning, FormulaError, bic, glm, glmer, mi

FORMULA = "Surv(time, status) ~ x + f"


def cox(formula, data, **arguments):
    return bic(formula, data, family="cox", **arguments)


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.models, second.models)
    np.testing.assert_allclose(first.params, second.params, 1e-6, 1e-9)


@pytest.mark.parametrize(
    "response",
    [
        "Surv(time, status + 1)",
        "survival::Surv(event=status == 1, time=time / 7, type='right')",
        "Surv(0 * time, time2=time, event=status)",
        "Surv(start=0 * time - 9, stop=time - 9, event=status)",
        "Surv(time * 0.1 + z - z, status)",
    ],
)
def test_spellings_of_one_response(cohort, response):
    assert_same(cox(f"{response} ~ x + f - 1", cohort), cox(FORMULA, cohort))


@pytest.mark.parametrize("family", ["cox", "lognormal"])
def test_frequencies_are_repeated_rows(cohort, family):
    counted = cohort.assign(k=cohort.k % 3)
    first = bic(FORMULA, counted, family=family, freq_weights="k", weights="w")
    repeated = counted.loc[counted.index.repeat(counted.k)].sample(frac=1, random_state=0)
    assert_same(first, second := bic(FORMULA, repeated, family=family, weights="w"))
    assert first.rsquared == pytest.approx(second.rsquared)
    pd.testing.assert_series_equal(first.predict(cohort), second.predict(cohort))


def test_splitting_rows_in_time_changes_nothing(cohort):
    early = cohort.assign(start=0, time=cohort.time.clip(upper=50), later=0)
    early["status"] *= cohort.time <= 50
    split = pd.concat([early, cohort[cohort.time > 50].assign(start=50, later=1)])
    with pytest.warns(DataWarning, match="Dropped 'later'"):
        fit = cox("Surv(start, time, status) ~ x + f + later", split)
    assert_same(fit, whole := cox(FORMULA, cohort))
    fit = fit.update(". ~ . - later")
    curves = (own.predict(split[:3], which="survival", times=[20, 80]) for own in (fit, whole))
    pd.testing.assert_frame_equal(*curves)


def test_strata_are_in_every_model_and_not_in_the_dot(cohort):
    fit = cox(
        "Surv(time, status) ~ . + strata(g, h)", cohort[["time", "status", "x", "z", "g", "h"]]
    )
    assert fit.inclusion.index.tolist() == fit.params.index.tolist() == ["x", "z"]
    assert fit.best_model == "Surv(time, status) ~ x + strata(g, h)"
    assert fit.update(". ~ . - z").formula == fit.best_model
    assert_same(fit, cox("Surv(time, status) ~ x + z + strata(g) + strata(h)", cohort))
    assert "Strata:             4, by strata(g, h)" in str(fit.summary())
    with pytest.warns(DataWarning, match="Dropped 'h'"):
        assert_same(fit.update(". ~ . + h"), fit)
    with pytest.raises(FormulaError, match="'g' makes the strata"):
        fit.effects("g")


def test_an_unseen_stratum_is_refused(cohort):
    fit = cox(f"{FORMULA} + strata(g) + strata(h)", cohort.query("g == 'p' or h == 1"))
    with pytest.raises(DataError, match="no stratum with the combination"):
        fit.predict(cohort, which="survival", times=10)


def test_a_function_of_the_callers_keeps_its_name(cohort):
    def strata(values):
        return values > 0

    assert len(bic("x ~ strata(z)", cohort).params) == 2


@pytest.mark.parametrize(
    ("formula", "family", "error", "words"),
    [
        (FORMULA, "binomial", FormulaError, "is a time to an event"),
        ("time ~ x", "weibull", FormulaError, "needs times and events"),
        ("time ~ strata(g)", "gaussian", FormulaError, "term of a Cox model"),
        ("log(Surv(time, status)) ~ x", "cox", FormulaError, "whole of the response"),
        (f"{FORMULA} + strata(g)", "weibull", FormulaError, "one scale for all rows"),
        ("Surv(start, time, status) ~ x", "weibull", FormulaError, "has start times"),
        ("Surv(time, status, type='left') ~ x", "cox", DataError, "on the right only"),
        ("Surv(time, status + h) ~ x", "cox", DataError, "must have its event coded"),
        ("Surv(time, 2 * status) ~ x", "cox", DataError, "must have its event coded"),
        ("Surv(time, g) ~ x", "cox", DataError, "holds the labels"),
        ("Surv(time, 0 * status) ~ x", "cox", DataError, "has no event"),
        ("Surv(time - 9, status) ~ x", "cox", DataError, "must be positive"),
        ("Surv(time - min(time), status) ~ x", "lognormal", DataError, "must be positive"),
        ("Surv(time, start, status) ~ x", "cox", DataError, "later than its start"),
        ("Surv(0 * time + 1, status) ~ x", "weibull", DataError, "events at one time"),
        (f"{FORMULA} + log(time)", "weibull", DataError, "time among the predictors"),
    ],
)
def test_refusals(cohort, formula, family, error, words):
    with pytest.raises(error, match=words):
        bic(formula, cohort, family=family)


def test_glmer_refuses_times(cohort):
    with pytest.raises(FormulaError, match=r"In bic\(\) or glm\(\)"):
        glmer(f"{FORMULA} + (1 | g)", cohort, family="binomial")


def test_a_time_of_zero_is_the_earliest(cohort):
    with pytest.warns(DataWarning, match="time of zero"):
        assert_same(cox("Surv(time - min(time), status) ~ x + f", cohort), cox(FORMULA, cohort))


@pytest.mark.parametrize(
    ("function", "family", "term"),
    [
        (bic, "cox", "I(1 - status)"),
        (bic, "cox", "rank(time)"),
        (glm, "cox", "I(1 - status)"),
        (bic, "weibull", "I(1 - status)"),
    ],
)
def test_a_monotone_likelihood_warns(cohort, function, family, term):
    with pytest.warns(DataWarning, match="separation"):
        fit = function(f"Surv(time, status) ~ z + {term}", cohort, family=family, seed=1)
    assert np.isfinite([*fit.params, *fit.bse, fit.rsquared]).all()


def test_crossing_hazards_warn_and_the_remedy_works():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=300), "arm": np.arange(300) % 2})
    data["time"] = (rng.exponential(size=300) / np.exp(data.x)) ** (1 + data.arm)
    with pytest.warns(FitWarning, match=r"effect of 'arm' changes with time.* strata\(\)"):
        fit = cox("Surv(time) ~ x + arm", data)
    assert fit.update(". ~ x + strata(arm)").checks.passed.tolist() == [True]


@pytest.mark.parametrize("formula", [f"{FORMULA} + strata(g)", FORMULA])
def test_pooling_copies_gives_the_single_fit(cohort, formula):
    family = "cox" if "strata" in formula else "weibull"
    pooled = mi.pool(mi.Imputations([cohort] * 3, "missing"), formula, family=family)
    single = bic(formula, cohort, family=family, select=False)
    np.testing.assert_allclose([pooled.params, pooled.bse], [single.params, single.bse], 1e-6)
    events, further = cohort.status.sum(), family == "weibull"
    assert f"Complete-data df:  {events - len(single.params) - further}\n" in str(pooled.summary())


def test_pooling_needs_events_and_coefficients(cohort):
    sets = mi.Imputations([cohort] * 2, "missing")
    with pytest.raises(FormulaError, match="no coefficient to pool"):
        mi.pool(sets, "Surv(time, status) ~ strata(g)", family="cox")
    few = mi.Imputations([cohort.assign(status=cohort.index < 2)] * 2, "missing")
    with pytest.raises(DataError, match="2 events for 3 coefficients"):
        mi.pool(few, FORMULA, family="cox")
