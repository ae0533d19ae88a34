"""Leave-one-out, against fits that lack each row in turn."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from bayesglm import ConvergenceWarning, bic, datasets, glm, glmer, priors
from bayesglm._core.response import densities
from bayesglm._core.results.comparing import cross_validation
from bayesglm._core.results.comparing.importance import reweigh
from bayesglm._core.results.comparing.observations import DrawGrid

pytestmark = pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")


@pytest.fixture
def no_refits(monkeypatch):
    for name in ("_NEEDED_SECONDS", "_PREFERRED_SECONDS"):
        monkeypatch.setattr(cross_validation, name, 0)


def by_least_squares(formula, data):
    """Each row's density under the t that the other rows give."""
    ols = smf.ols(formula, data).fit()
    influence = ols.get_influence()
    scale = np.sqrt(influence.sigma2_not_obsi / (1 - influence.hat_matrix_diag))
    return stats.t.logpdf(influence.resid_press, ols.df_resid - 1, scale=scale)


def test_importance_sampling_gives_the_closed_form_of_a_gaussian_model(frame, no_refits):
    loo = bic("y ~ x1 + f", frame, select=False).loo()
    exact = by_least_squares("y ~ x1 + f", frame)
    assert abs(loo.elpd - exact.sum()) < 3 * loo.mcse < 0.1
    np.testing.assert_allclose(loo.pointwise, exact, atol=0.02)
    assert loo.se == pytest.approx(np.sqrt(60) * exact.std(), rel=0.01)
    assert 4 < loo.p_loo < 6
    assert f"{loo.elpd:.1f} (standard error" in repr(loo)


def test_a_logistic_model_agrees_with_quadrature(frame):
    """A normal prior is the same without a row, and the intercept's is flat."""
    fit = glm("event ~ x1", frame, family="binomial", prior=priors.normal(2), select=False, seed=0)
    a, b = (own.reshape(-1, 1) for own in np.mgrid[-3:3:80j, -3:5:80j])
    chances = stats.logistic.cdf((a + b * frame.x1.to_numpy()) * (2 * frame.event.to_numpy() - 1))
    posterior = chances.prod(axis=1) * stats.norm.pdf(b[:, 0], 0, 2)
    loo, exact = fit.loo(), -np.log(posterior @ (1 / chances) / posterior.sum())
    assert abs(loo.elpd - exact.sum()) < 3 * loo.mcse < 0.15


def test_an_outlier_is_named_and_refitted(frame):
    data = frame[:25].set_axis([f"r{at}" for at in range(25)])
    data = data.assign(y=data.y.mask(data.index == "r7", 40), x1=data.x1.mask(data.index == "r2"))
    with pytest.warns(UserWarning, match="Dropped"):
        fit = bic("y ~ x1", data, select=False, draws=1000)
    with pytest.warns(ConvergenceWarning, match=r"row 'r7'.*fitted again"):
        loo = fit.loo()
    assert loo.pareto_k["r7"] > 0.7
    assert loo.pointwise["r7"] == pytest.approx(by_least_squares("y ~ x1", data.dropna())[6])
    assert loo.refitted["r7"]
    assert "fitted again" in " ".join(str(loo.summary()).split())


def test_an_outlier_beyond_all_draws_is_near_its_exact_value(frame, monkeypatch):
    """The mean of the refit's draws is too low by hundreds."""
    monkeypatch.setattr(densities, "_in_closed_form", lambda *_: None)
    monkeypatch.setattr(cross_validation, "_PREFERRED_SECONDS", 0)
    data = frame.assign(y=frame.y.mask(frame.index == 7, 40))
    with pytest.warns(ConvergenceWarning, match=r"row 7.*rough"):
        loo = bic("y ~ x1", data, select=False, draws=1000).loo()
    assert abs(loo.elpd - by_least_squares("y ~ x1", data).sum()) < 3 * loo.mcse < 3.5


def test_without_a_refit_the_warning_says_that_the_value_is_wrong(frame, no_refits):
    fit = bic("y ~ x1", frame.assign(y=frame.y.mask(frame.index == 7, 40)), draws=500)
    with pytest.warns(ConvergenceWarning, match=r"row 7.*may be wrong"):
        assert not fit.loo().refitted.any()


def test_frequencies_count_as_repeated_rows(frame):
    data = frame.loc[:19, ["y", "x1"]].assign(times=np.arange(20) % 4)
    weighted = bic("y ~ .", data, freq_weights="times", draws=1000).loo()
    repeated = bic("y ~ x1", data.loc[data.index.repeat(data.times)], draws=1000).loo()
    for name in ("elpd", "se", "p_loo", "nobs", "mcse"):
        assert getattr(weighted, name) == pytest.approx(getattr(repeated, name))
    pd.testing.assert_series_equal(weighted.pointwise, repeated.pointwise.groupby(level=0).sum())
    assert weighted.pointwise.sum() == pytest.approx(weighted.elpd)
    assert weighted.refitted.any()


def test_the_monte_carlo_error_allows_for_autocorrelation():
    """Each of 30 normal observations has the same mean, whose draws are autoregressive."""
    rng, grid, found = np.random.default_rng(0), DrawGrid(4, 500), []
    y = rng.normal(size=30)
    exact = stats.norm.logpdf((y - y.mean()) * 30 / 29, scale=np.sqrt(30 / 29)).sum()
    for _ in range(30):
        z = rng.normal(size=(4, 500))
        for at in range(1, 500):
            z[:, at] = 0.9 * z[:, at - 1] + np.sqrt(1 - 0.81) * z[:, at]
        own = reweigh(stats.norm.logpdf(y[:, None], y.mean() + z.ravel() / 30**0.5), grid, False)
        error = cross_validation.diagnose(own.influence.sum(axis=0).reshape(4, 500, 1)).mcse[0]
        found.append((own.elpd.sum() - exact) / error)
    assert 0.7 < np.sqrt(np.mean(np.square(found))) < 1.5


@pytest.mark.parametrize("k", [0.3, 0.9])
def test_pareto_k_is_that_of_the_ratios(k):
    ratios = stats.genpareto.rvs(k, size=(1, 20_000), random_state=0) + 1
    assert reweigh(-np.log(ratios), DrawGrid(4, 5000)).pareto_k == pytest.approx(k, abs=0.2)


def test_a_likelihood_that_does_not_vary_needs_no_smoothing():
    found = reweigh(np.full((1, 400), -2.0), DrawGrid(4, 100))
    assert (found.elpd, found.pareto_k) == (-2, 0)


def test_an_estimated_dispersion_is_paid_for(no_refits):
    """By BIC it is one number in each model. The figure is from 54 refits."""
    fit = bic("breaks ~ wool*tension", datasets.load("warpbreaks"), family="negative_binomial")
    assert fit.loo().elpd == pytest.approx(-205.66, abs=0.3)


CATTLE = "cbind(incidence, size - incidence) ~ factor(period) + (1 | herd)"


@pytest.mark.calibration
@pytest.mark.parametrize(
    ("function", "formula", "name", "family"),
    [
        (bic, "y ~ .", "crime", "gaussian"),
        (glm, "y ~ .", "crime", "gaussian"),
        (bic, "y ~ Ed + Po1 + Ineq + M + Prob", "crime", "gamma"),
        (bic, "breaks ~ wool*tension", "warpbreaks", "negative_binomial"),
        (bic, "low ~ .", "birthweight", "binomial"),
        (glm, "low ~ .", "birthweight", "binomial"),
        (glmer, "Reaction ~ Days + (Days | Subject)", "sleep", "gaussian"),
        (glmer, CATTLE, "cattle", "binomial"),
        (glmer, "breaks ~ wool*tension + (1 | row)", "warpbreaks", "poisson"),
    ],
)
def test_the_defaults_agree_with_refitting(function, formula, name, family):
    data = datasets.load(name)
    data = data.assign(row=data.index) if "row" in formula else data
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        fit = function(formula, data, family=family, seed=0)
        same = {"prior": fit.prior} if fit.prior else {}
        fits = (fit.update(data=data.drop(at), seed=at, **same) for at in data.index)
        refitted = sum(own.logpdf(data[at : at + 1]).iloc[0] for at, own in enumerate(fits))
        loo = fit.loo()
    # The refits have an error of their own, which is about as large.
    assert abs(loo.elpd - refitted) < 3 * np.sqrt(2) * loo.mcse
