"""What a survival fit predicts, scores and draws."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from bayesglm import DataError, DataWarning, bic, glm, load
from bayesglm._methods.regression.survival.steps import HazardSteps
from common.calibration import slow
from oracles import survival as oracles

FORMULA = "Surv(time, status) ~ x + z + f"
pytestmark = pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")


def test_the_hazard_is_relative_to_the_average_row(cohort):
    fit = bic("Surv(time, status) ~ x + strata(g)", cohort, family="cox", offset="o", select=False)
    eta = fit.params["x"] * cohort.x + cohort.o
    np.testing.assert_allclose(fit.predict(cohort), np.exp(eta - eta.mean()))
    limits = fit.predict_interval()
    np.testing.assert_allclose(np.sqrt(limits.lower * limits.upper), limits["mean"])
    ratio = fit.table(exponentiate=True).loc["x", "median"]
    assert fit.effects(scale="ratio")["mean"].item() == pytest.approx(ratio, rel=1e-3)


@pytest.mark.parametrize("family", ["cox", "loglogistic"])
def test_curves_are_the_average_of_the_models_curves(cohort, family):
    fit, asked = (
        bic(FORMULA, cohort, family=family, keep="x"),
        {"which": "survival", "times": [90, 0]},
    )
    new = cohort[:3].assign(x=[40, np.nan, 60])
    expected = sum(
        share * fit.update(f". ~ {model}", select=False).predict(new, **asked)
        for model, share in zip(fit.models.model, fit.models.probability, strict=True)
    )
    pd.testing.assert_frame_equal(fit.predict(new, **asked), expected)
    limits = fit.predict_interval(new, **asked)
    np.testing.assert_allclose(limits["mean"], expected.to_numpy().ravel())
    drawn = fit.predict_draws(new, **asked)
    np.testing.assert_allclose(
        drawn.quantile([0.025, 0.975]).T, limits[["lower", "upper"]], 0, 0.01
    )


@pytest.mark.parametrize("family", oracles.STANDARD)
def test_medians_new_times_and_densities_agree_with_the_curve(cohort, family):
    fit, row = bic(FORMULA, cohort, family=family, select=False, draws=1000), cohort[:1]
    limits = fit.predict_interval(row, kind="prediction", alpha=0.2).iloc[0]
    curve = fit.predict(row, which="survival", times=limits.to_numpy()).iloc[0]
    np.testing.assert_allclose(curve, [0.5, 0.9, 0.1], atol=0.02)
    drawn, new = fit.draws, cohort.query("f == 'a'")[:6]
    eta = (
        drawn[["Intercept"]].to_numpy()
        + drawn[["x", "z"]].to_numpy() @ new[["x", "z"]].T.to_numpy()
    )
    log_scale = np.log(drawn[["scale"]].to_numpy())
    each = oracles.log_densities(family, eta, log_scale, new.time.to_numpy(), new.status.to_numpy())
    np.testing.assert_allclose(fit.logpdf(new), np.log(np.exp(each).mean(axis=0)))


def test_a_cox_density_and_its_survival_sum_to_one(cohort):
    fit = bic("Surv(time, status + 1) ~ x + strata(g)", cohort, family="cox", draws=100)
    times = np.linspace(0.01, 100, 1000)
    density = np.exp(fit.logpdf(cohort.loc[[0] * len(times)].assign(time=times, status=1)))
    left = np.exp(fit.logpdf(cohort[:1].assign(time=100, status=0))).item()
    assert integrate.trapezoid(density, times) + left == pytest.approx(1, abs=0.002)
    assert left == pytest.approx(fit.predict(which="survival", times=100).iloc[0, 0], abs=0.04)


@pytest.mark.filterwarnings("ignore:Pareto k")
@pytest.mark.calibration
@pytest.mark.parametrize("family", ["cox", "weibull"])
def test_loo_is_close_to_fitting_without_each_row(cohort, monkeypatch, family):
    """It holds the cuts between a Cox model's steps, which a new fit would choose afresh."""
    formula = "Surv(time, status) ~ x + z" + " + strata(g)" * (family == "cox")
    fit = glm(formula, cohort, family=family, draws=1000, seed=1)
    steps = HazardSteps.of(fit._setup.response)
    monkeypatch.setattr(HazardSteps, "of", lambda _: steps)
    exact = [
        fit.update(data=cohort.drop(at)).logpdf(cohort.loc[[at]]).item() for at in cohort.index
    ]
    errors = (fit.loo().pointwise - exact).to_numpy()
    assert np.median(np.abs(errors)) < 0.02
    assert abs(errors.sum()) < 2


def test_rsquared_of_uncensored_log_normal_times_is_that_of_their_logs(cohort):
    timed = bic("Surv(time) ~ x + f", cohort, family="lognormal", select=False)
    assert timed.rsquared == pytest.approx(bic("log(time) ~ x + f", cohort, select=False).rsquared)


def test_the_scales_upper_limit_allows_for_the_coefficients(cohort):
    """Uncensored log-normal times have an exact interval, whose top the ML one misses by 11%."""
    fit = bic("Surv(time) ~ x + z + f", cohort[:40], family="lognormal", select=False)
    squares = ((np.log(cohort.time[:40]) - fit.predict(which="linear")) ** 2).sum()
    median, upper = fit.draws["scale"].quantile([0.5, 0.975])
    assert median == pytest.approx(np.sqrt(squares / 40), rel=0.003)
    assert upper == pytest.approx(np.sqrt(squares / stats.chi2.ppf(0.025, 35)), rel=0.04)


@pytest.mark.parametrize(("function", "terms"), [(bic, "1"), (glm, "strata(g)*strata(h)")])
def test_a_cox_model_with_no_terms_has_nelson_and_aalens_curve(cohort, tmp_path, function, terms):
    data = cohort.assign(time=cohort.time + cohort.index / 1000)
    function(f"Surv(time, status) ~ {terms}", data, family="cox", draws=100).save(tmp_path / "fit")
    fit = load(tmp_path / "fit")
    own = data if terms == "1" else data[(data.g == data.g[0]) & (data.h == data.h[0])]
    hazard = sum(1 / (own.time >= time).sum() for time in own.query("status & time <= 60").time)
    mean, lower, upper = fit.predict_interval(data[:1], which="survival", times=60).iloc[0]
    assert lower < mean == pytest.approx(np.exp(-hazard))
    assert mean < upper
    assert fit.table().empty
    assert fit.draws.empty
    assert "Events:" in str(fit.summary())


def test_rsquared_of_untied_cox_times_is_mcfaddens(cohort):
    fit = bic("Surv(time + z / 9, status) ~ x", cohort.drop_duplicates(["time", "z"]), family="cox")
    fitted, empty = fit.models.set_index("model").bic[["x", "1"]] - [np.log(fit.nobs), 0]
    assert fit.update(keep="x").rsquared == pytest.approx(1 - fitted / empty)


def test_ppc_tells_a_wrong_distribution():
    rng = np.random.default_rng(0)
    x, end = rng.normal(size=600), rng.exponential(8, 600)
    time = np.exp(x / 4 + rng.normal(size=600))
    data = {"x": x, "time": np.minimum(time, end), "event": time < end}
    right, wrong = (
        bic("Surv(time, event) ~ x", data, family=own, draws=75) for own in ("lognormal", "weibull")
    )
    assert wrong.ppc("deviance").pvalue < 0.01 < 0.05 < right.ppc("deviance").pvalue
    assert 0.05 < right.update(family="cox").ppc(np.mean).pvalue < 0.95


@pytest.mark.parametrize("family", ["cox", slow("weibull")])
def test_the_plot_averages_the_rows_curves(cohort, family):
    fit = bic(
        FORMULA + " + strata(g)" * (family == "cox"), cohort, family=family, keep="f", draws=250
    )
    axes = fit.plot("survival", terms="f").axes[0]
    assert [line.get_label() for line in axes.lines] == ["a", "b", "c"]
    assert len(axes.collections) == 3
    times, values = axes.lines[1].get_xydata()[:60:6].T
    expected = fit.predict(cohort.assign(f="b"), which="survival", times=times).mean()
    np.testing.assert_allclose(values, expected, atol=0.01)
    assert len(fit.plot("survival").axes[0].lines) == 1 + (family == "cox")
    fit.plot("residuals")
    plt.close("all")


def test_summary_and_saving(lung, tmp_path):
    fit = bic("Surv(time, status) ~ age + ph.ecog + strata(sex)", lung, family="cox", draws=50)
    assert "Observations:       210\nEvents:             148\n" in str(fit.summary())
    fit.save(tmp_path / "fit")
    curves = (
        own.predict_interval(lung[:2], which="survival") for own in (fit, load(tmp_path / "fit"))
    )
    pd.testing.assert_frame_equal(*curves)


def test_what_a_cox_model_cannot_say(cohort):
    fit = bic(FORMULA, cohort, family="cox")
    with pytest.warns(DataWarning, match="Follow-up ends at"):
        fit.predict(which="survival", times=1e4)
    with pytest.raises(DataError, match="cannot draw a new time"):
        fit.predict_interval(kind="prediction")
    with pytest.raises(DataError, match="goes with which='survival'"):
        fit.predict(times=1)
    for times in (-1, [], "1", [1, np.nan], [[1], [2, 3]]):
        with pytest.raises(DataError, match="must be a number or a list"):
            fit.predict(which="survival", times=times)
