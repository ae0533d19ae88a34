"""The members of a result whose formula has two parts."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from bayesglm import DataError, FitWarning, FormulaError, bic, glm, mi
from bayesglm.estimators import ModelAverageRegressor
from methods.regression.parts.simulated import FAMILIES, WITH_ZEROS, fitted, simulated
from oracles import parts

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayesglm.FitWarning", "ignore:The sampler has not conv", "ignore:The data show sep"
)
DATA = simulated(120)
BRIEF = {"draws": 50, "warmup": 100, "seed": 0}


def predictors(fit, rows):
    """From the draws of the user's coefficients, for the formula of `test_predictions`."""
    b, part = fit.draws, fit._setup.family.predictors[1]
    first = np.outer(b["x"], rows.x) + b[["Intercept"]].to_numpy() + np.log(rows.t.to_numpy())
    second = np.outer(b[f"{part}(z)"], rows.z) + np.outer(b[f"{part}(x)"], rows.x)
    return first, second + b[[f"{part}(Intercept)"]].to_numpy() - rows.t.to_numpy() / 4


@pytest.mark.parametrize("family", FAMILIES)
def test_predictions_densities_and_effects_follow_from_the_draws(family):
    fit = fitted(glm, family, DATA, "x + offset(log(t))", "x + z + offset(-t / 4)", **BRIEF)
    new, alpha = simulated(4, 1), fit.draws.filter(["alpha"]).to_numpy()
    eta = predictors(fit, new)
    seen = new["y" if family == "gaussian" else "n"].to_numpy()
    densities = parts.log_densities(family, seen, *eta, alpha)
    np.testing.assert_allclose(fit.logpdf(new), np.log(np.exp(densities).mean(axis=0)))
    means = eta[0]
    if family != "gaussian":
        y = np.arange(600)[:, None, None]
        with np.errstate(divide="ignore"):
            means = (y * np.exp(parts.log_densities(family, y, *eta, alpha))).sum(axis=0)
    np.testing.assert_allclose(fit.predict_draws(new), means, 1e-6)
    np.testing.assert_allclose(fit.predict(new), means.mean(axis=0), 1e-6)
    part, link = ("dispersion", np.exp) if family == "gaussian" else ("zero", special.expit)
    np.testing.assert_allclose(fit.predict(new, which=part), link(eta[1]).mean(axis=0))
    limits = fit.predict_interval(new, which="linear")
    np.testing.assert_allclose(limits["upper", part], np.quantile(eta[1], 0.975, axis=0))
    np.testing.assert_allclose(limits["mean"], fit.predict(new, which="linear"))
    simulations = fit.predict_draws(new, kind="prediction")
    assert (abs(simulations.mean() - means.mean(axis=0)) < 4 * simulations.sem()).all()
    for name in "xz":
        up, down = (fit.predict(DATA.assign(**{name: DATA[name] + by})) for by in (1e-4, -1e-4))
        effect = fit.effects(name)["mean"].item()
        assert effect == pytest.approx((up - down).mean() / 2e-4, abs=0.005 * fit.bse["x"])


@pytest.mark.parametrize("family", WITH_ZEROS)
def test_simulated_counts_have_the_familys_probabilities(family):
    own, rng = fitted(bic, family, DATA, draws=4)._setup.family, np.random.default_rng(0)
    alpha = np.array([0.8 if family.endswith("binomial") else 1e-12])
    for first in (-6, 0, 1.5):
        expected = own.expected(np.full((2, 50_000), [[first], [0.3]]), alpha)
        seen = np.bincount(own.simulate(rng, expected, alpha, 1).astype(int), minlength=6)[:6]
        due = 50_000 * np.exp(parts.log_densities(family, np.arange(6), first, 0.3, alpha))
        assert (abs(seen - due) < 4 * np.sqrt(due + 1)).all()


def test_a_dispersion_with_no_terms_is_least_squares():
    parted, plain = fitted(bic, "gaussian", DATA, "x + f", "1"), bic("y ~ x + f", DATA)
    np.testing.assert_allclose(parted.inclusion, plain.inclusion, atol=1e-6)
    np.testing.assert_allclose(parted.bse[:-1], plain.bse, rtol=1e-5)


def test_a_hurdles_zero_part_is_a_logistic_regression():
    hurdle = fitted(bic, "hurdle_poisson", DATA, second="x*z + f")
    logistic = bic("I(n > 0) ~ x*z + f", DATA, family="binomial")
    np.testing.assert_allclose(hurdle.inclusion[1:], logistic.inclusion, atol=1e-6)
    np.testing.assert_allclose(hurdle.bse[2:], logistic.bse, rtol=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_frequencies_are_repeated_rows(family):
    data = DATA.assign(k=np.arange(120) % 3)
    once = fitted(bic, family, data, freq_weights="k")
    repeated = fitted(bic, family, data.loc[data.index.repeat(data.k)])
    np.testing.assert_allclose(once.params, repeated.params, atol=1e-5)
    assert once.rsquared == pytest.approx(repeated.rsquared, abs=1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_units_of_the_response_change_nothing(unit):
    first, second = (
        fitted(glm, "gaussian", DATA.assign(y=by * (DATA.y + 1000)), **BRIEF) for by in (1, unit)
    )
    np.testing.assert_allclose(second.inclusion, first.inclusion, atol=1e-6)
    np.testing.assert_allclose(second.params["x"] / unit, first.params["x"], rtol=1e-6)
    np.testing.assert_allclose(second.checks.statistic, first.checks.statistic, rtol=1e-3)


def test_the_search_finds_the_enumeration():
    exact = fitted(bic, "zero_inflated_poisson", DATA, "x*z", "x + z + f")
    searched = exact.update(method="mcmc", seed=0)
    np.testing.assert_allclose(searched.inclusion, exact.inclusion, atol=0.015)


@pytest.mark.parametrize("family", FAMILIES)
def test_pooling_follows_rubins_rules_from_each_sets_fit(family):
    frames = [pd.concat([DATA, simulated(8, seed)]) for seed in range(3)]
    fits = [fitted(bic, family, frame, select=False) for frame in frames]
    theirs = mi.combine([own.params for own in fits], [own.cov_params() for own in fits])
    sets = mi.Imputations(frames)
    pooled = fitted(lambda text, own, **given: mi.pool(own, text, **given), family, sets)
    pd.testing.assert_series_equal(pooled.params, theirs.params, atol=1e-5)
    pd.testing.assert_series_equal(pooled.bse, theirs.bse, rtol=1e-4)
    left, part = ("y", "dispersion") if family == "gaussian" else ("n", "zero")
    formulas = (f"{left} ~ x + {part}({terms})" for terms in ("x + z", "z"))
    ratio = mi.lr_test(sets, *formulas, family=family)
    assert ratio.statistic == pytest.approx(pooled.wald(f"{part}(x)").statistic, abs=0.2)
    with pytest.raises(FormulaError, match="not nested"):
        mi.lr_test(sets, f"{left} ~ x + {part}(z)", f"{left} ~ z", family=family)


@pytest.mark.filterwarnings("error::bayesglm.FitWarning")
def test_each_piece_of_advice_mends_its_check():
    data = simulated(600).assign(n=lambda own: 2 * own.n)
    with pytest.warns(FitWarning) as caught:
        bic("n ~ x + z", data, family="negative_binomial")
    assert any("family='zero_inflated_negative_binomial'" in str(own.message) for own in caught)
    with pytest.warns(FitWarning, match="overdispersed.*family='hurdle_negative_binomial'"):
        fitted(bic, "hurdle_poisson", data)
    assert fitted(bic, "zero_inflated_negative_binomial", data).checks.passed.all()
    with pytest.warns(FitWarning, match="dispersion='z'"):
        plain = bic("y ~ x + z", data)
    assert plain.update(dispersion="z").checks.passed.all()
    with pytest.warns(FitWarning, match=r"dispersion='f \+ z'"):
        plain.update(dispersion="f")


def test_a_new_observation_is_of_no_one_part():
    with pytest.raises(DataError, match="from both parts"):
        fitted(bic, "hurdle_poisson", DATA).predict_interval(kind="prediction", which="count")


def test_an_estimator_reports_the_first_part():
    model = ModelAverageRegressor(engine="bic", family="hurdle_poisson", terms="x | z")
    model.fit(DATA[["x", "z", "t"]], DATA.n)
    np.testing.assert_allclose(model.coef_, [model.result_.params["x"], 0, 0])
    assert model.get_support().tolist() == [True, True, False]
    model = ModelAverageRegressor(engine="bic", terms="x", dispersion="z", keep="dispersion(z)")
    assert model.fit(DATA[["x", "z", "t"]], DATA.y).get_support().tolist() == [True, True, False]
