"""The members of a result."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from bayesglm import ConvergenceWarning, DataError, FormulaError, bic, datasets, glm, priors
from common.calibration import slow

# The warp breaks are overdispersed for a Poisson.
pytestmark = pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
KINDS = ["inclusion", "models", "coef", "size", "trace", "running", "autocorrelation", "residuals"]
RESPONSES = {
    "gaussian": "y",
    "binomial": "cbind(hits, k - hits)",
    "poisson": "n",
    "negative_binomial": "wide",
    "gamma": "size",
}


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("function", [bic, glm])
@pytest.mark.parametrize(
    "family", ["gaussian", "binomial", slow("poisson"), slow("negative_binomial"), slow("gamma")]
)
def test_every_family_with_every_option(frame, function, family):
    fit = function(f"{RESPONSES[family]} ~ x1 + x2 + f", frame, family=family, seed=0)
    fit = pickle.loads(pickle.dumps(fit))
    dummies = pd.get_dummies(frame.f).iloc[:, 1:]
    eta = fit.draws.iloc[:, :5].to_numpy() @ np.c_[np.ones(60), frame.x1, frame.x2, dummies].T
    mean = {"gaussian": np.asarray, "binomial": special.expit}.get(family, np.exp)(eta)
    for which, draws in (("linear", eta), ("mean", mean)):
        found = fit.predict_interval(frame, which=which, alpha=0.2)
        expected = np.c_[draws.mean(axis=0), np.quantile(draws, [0.1, 0.9], axis=0).T]
        # bic averages the models' point estimates, and its draws add their uncertainty.
        assert (abs(found - expected).max(axis=1) < 0.15 * draws.std(axis=0)).all()
    for model, formula in (("best", fit.best_model), ("median", fit.median_model)):
        alone = function(formula, frame, family=family, select=False, seed=1).fittedvalues
        assert (abs(fit.predict(model=model) - alone) < 0.1 * mean.std(axis=0)).all()
    new = fit.predict_interval(frame, kind="prediction", alpha=0.2)
    observed = fit.fittedvalues + fit.resid
    assert 0.7 < observed.between(new.lower - 1e-9, new.upper + 1e-9).mean() <= 1
    one_row = fit.predict_interval(frame[7:8], kind="prediction", alpha=0.2)
    pd.testing.assert_frame_equal(one_row, new[7:8])
    for discrepancy in ("chisq", "deviance", *["freeman_tukey"] * (family != "gaussian")):
        assert 0.02 < fit.ppc(discrepancy).pvalue < 0.98
    assert fit.diagnostics.r_hat.max() < 1.01
    assert fit.diagnostics.ess.min() > 1000
    assert fit.draws.index.names == ["chain", "draw"]


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "gamma", "binomial"])
def test_prediction_intervals_are_the_familys_own(family):
    rng = np.random.default_rng(0)
    truth = {
        "poisson": stats.poisson(40),
        "negative_binomial": stats.nbinom(4, 4 / 44),
        "gamma": stats.gamma(4, scale=10),
        "binomial": stats.binom(100, 0.4),
    }[family]
    data = pd.DataFrame({"y": truth.rvs(20_000, rng)})
    formula, size = ("cbind(y, 100 - y) ~ 1", 100) if family == "binomial" else ("y ~ 1", 1)
    found = bic(formula, data, family=family).predict_interval(data[:1], kind="prediction")
    np.testing.assert_allclose(size * found.iloc[0, 1:], truth.interval(0.95), 0.03, 1)


def test_predictions_average_the_models_not_the_coefficients(births):
    fit = bic("low ~ lwt + ht", births, family="binomial")
    new = pd.DataFrame({"lwt": [400], "ht": [0]})
    assert fit.predict(new)[0] > 3 * special.expit(fit.predict(new, which="linear")[0])


def test_intervals_are_quantiles_of_the_mixture(frame):
    fit = bic("n ~ x3", frame, family="poisson")
    slab = bic("n ~ x3", frame, family="poisson", select=False)
    share, limits = fit.inclusion["x3"], fit.conf_int(0.01).loc["x3"]
    below = share * stats.norm.cdf(limits, slab.params["x3"], slab.bse["x3"])
    np.testing.assert_allclose(below + (1 - share) * (limits >= 0), [0.005, 0.995])
    assert fit.conf_int(0.6).loc["x3"].tolist() == [0, 0]


def test_checks_find_overdispersion():
    breaks = datasets.load("warpbreaks")
    poisson = glm("breaks ~ wool*tension", breaks, family="poisson", seed=0)
    wider = glm("breaks ~ wool*tension", breaks, family="negative_binomial", seed=0)
    assert poisson.ppc().pvalue < 0.001 < 0.2 < wider.ppc().pvalue
    assert poisson.ppc(np.var).pvalue < 0.01
    assert poisson.ppc(lambda y, mean: abs(y - mean).max()).pvalue < 0.01
    for check in (poisson.ppc(), poisson.ppc(np.var)):
        assert f"{check.pvalue:.3f}" in check.plot().axes[0].get_title()


@pytest.mark.parametrize(
    ("family", "method"), [("binomial", "mcmc"), ("gaussian", "mcmc"), ("gaussian", "auto")]
)
def test_extend_continues_and_leaves_the_original(births, family, method):
    fit = glm("low ~ .", births, family=family, method=method, draws=1000, chains=2, seed=0)
    longer = fit.extend(3000)
    assert (len(fit.draws), len(longer.draws)) == (2000, 8000)
    pd.testing.assert_frame_equal(longer.draws.loc[fit.draws.index], fit.draws)
    pd.testing.assert_frame_equal(fit.extend(3000).draws, longer.draws)
    assert longer.inclusion_mcse.sum() <= 0.6 * fit.inclusion_mcse.sum()


def test_bayes_factor_of_a_term(frame):
    fit = glm("n ~ x1 + x2", frame, family="poisson", keep="x2", seed=0)
    with pytest.warns(ConvergenceWarning, match="extreme"):
        assert fit.bayes_factor("x1") > 1000
    assert 1000 < fit.bayes_factor("x1", "1") < np.inf
    for name in ("x2", "x1 + x2"):
        with pytest.raises(FormulaError, match=r"every model|one term or two"):
            fit.bayes_factor(name)


def test_changing_a_table_does_not_change_the_result(frame):
    fit = glm("y ~ x1 + x2", frame)
    for name in ("inclusion", "models", "params", "draws", "fittedvalues"):
        before, table = getattr(fit, name).copy(), getattr(fit, name)
        table.iloc[:] = table.iloc[::-1].to_numpy()
        assert getattr(fit, name).equals(before)
    before = fit.resid
    frame.loc[:, ["y", "x1"]] = 0
    assert fit.resid.equals(before)


def test_summary(frame):
    frame["f"] = frame.f.map({"a": "!", "b": "<b>&_", "c": "$1 to $\\2"})
    fit = glm("y ~ x1 + f", frame, prior=priors.hyper_g(), model_prior=priors.bernoulli(0.3))
    summary = fit.summary()
    for expected in ("hyper_g(a=3)", "bernoulli(p=0.3)", "4 models", f"{fit.inclusion['f']:.3f}"):
        assert expected in str(summary)
    assert "&lt;b&gt;&amp;_" in summary._repr_html_()
    assert r"\textless{}b\textgreater{}\&\_" in summary.as_latex()
    assert r"\$1 to \$\textbackslash{}2" in summary.as_latex()
    fit.plot("coef").canvas.draw()


@pytest.mark.parametrize("kind", KINDS)
def test_plots(frame, kind):
    fits = [glm("y ~ x1*f", frame, keep="x1"), glm("n ~ 1", frame, family="poisson", seed=0)]
    for fit in fits:
        figure = fit.plot(kind)
        figure.canvas.draw()
        assert figure.axes[0].get_title() or figure.axes[0].get_title("left")
    figure, ax = plt.subplots()
    assert fits[0].plot(kind, ax=ax, terms="f") is figure
    assert ax.has_data()


def test_the_inclusion_plot_shows_the_inclusion(births):
    fit = bic("low ~ .", births, family="binomial")
    ax = fit.plot().axes[0]
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert [bar.get_width() for bar in ax.patches] == fit.inclusion[labels].tolist()
    with pytest.raises(DataError, match="'inclusion'"):
        fit.plot("pie")


def test_datasets():
    from bayesglm.datasets._catalogue import CATALOGUE

    for name in CATALOGUE:
        description = datasets.describe(name)
        assert all(column in description for column in datasets.load(name))
        assert "Source:" in description
    del datasets.load("crime")["y"]
    assert "y" in datasets.load("crime")
    with pytest.raises(DataError, match="'warpbreaks'"):
        datasets.load("crimes")


def test_a_new_observation_of_unknown_size_warns(frame):
    fit = bic("cbind(hits, k - hits) ~ x1", frame, family="binomial")
    gappy = frame.assign(hits=frame.hits.where(frame.index != 3))
    with pytest.warns(UserWarning, match="trials is taken as 1 in row 3"):
        found = fit.predict_interval(gappy, kind="prediction")
    pd.testing.assert_frame_equal(found.drop(3), fit.predict_interval(kind="prediction").drop(3))


def test_a_summary_keeps_the_digits_that_matter(frame):
    fit = bic("y + 1e9 ~ x1", frame)
    assert f"{fit.params['Intercept']:.2f}" in str(fit.summary())
