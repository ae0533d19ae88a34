"""`logpdf` and `predict_draws`, against scipy's distributions and against least squares."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats
from statsmodels.genmod.families import NegativeBinomial

from bayesglm import DataError, _limits, bic, datasets, glm, mi
from bayesglm._core.response.families import catalogue
from core.response.test_families import RESPONSES, WITH_ZEROS

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayesglm.FitWarning", "ignore:The sampler has not converged"
)
BRIEF = {"draws": 200, "warmup": 100, "seed": 0}
EVERY_LINK = [
    (family.name, link.name)
    for family in catalogue.FAMILIES
    for link in family.links
    if not family.is_timed
]


def by_scipy(family, data, mean, draws):
    own = draws.to_numpy()[:, -1:]
    return {
        "gaussian": lambda: stats.norm.logpdf(data.y, mean, own / np.sqrt(data.w.to_numpy())),
        "binomial": lambda: stats.binom.logpmf(data.hits, data.k, mean),
        "poisson": lambda: stats.poisson.logpmf(data.n, mean),
        "negative_binomial": lambda: stats.nbinom.logpmf(data.wide, 1 / own, 1 / (1 + own * mean)),
        "gamma": lambda: stats.gamma.logpdf(
            data["size"], data.w.to_numpy() / own, scale=mean * own / data.w.to_numpy()
        ),
        "ordinal": lambda: np.log(mean.reshape(len(own), -1, 5)[:, range(len(data)), data.k - 1]),
        "beta_binomial": lambda: stats.betabinom.logpmf(
            data.hits, data.k, mean * (1 / own - 1), (1 - mean) * (1 / own - 1)
        ),
        "student_t": lambda: stats.t.logpdf(
            np.rint(2 * data.y), own, mean, draws[["sigma"]].to_numpy() / np.sqrt(data.w.to_numpy())
        ),
    }[family]()


@pytest.mark.parametrize(
    ("family", "link"), [own for own in EVERY_LINK if own[0] not in ("multinomial", *WITH_ZEROS)]
)
def test_logpdf_is_the_log_of_the_averaged_density(frame, family, link):
    """A mean does not fix the other families' densities, so they have tests of their own."""
    weights = {"weights": "w"} if family in ("gaussian", "gamma", "student_t") else {}
    formula = f"{RESPONSES[family]} ~ x1 + f + offset(x3 / 9)"
    fit = glm(formula, frame[:50], family=family, link=link, **weights, **BRIEF)
    new = frame[50:]
    values = by_scipy(family, new, fit.predict_draws(new).to_numpy(), fit.draws)
    expected = special.logsumexp(values, axis=0) - np.log(len(values))
    # The Gaussian's is exact, so it differs by the error of the draws.
    relative = np.exp(values - expected).std(axis=0) / np.sqrt(len(values))
    assert (abs(fit.logpdf(new) - expected) < 4 * relative * (family == "gaussian") + 1e-9).all()
    pd.testing.assert_series_equal(fit.logpdf(), fit.logpdf(frame[:50]))
    pd.testing.assert_series_equal(fit.logpdf(new[3:4]), fit.logpdf(new)[3:4])
    simulated = fit.predict_draws(new, kind="prediction")
    gaps = simulated.mean() - fit.predict_interval(new)["mean"]
    assert (abs(gaps) < 4 * simulated.sem()).all()


def test_a_fixed_alpha_is_the_one_in_the_density(frame):
    fit = bic("wide ~ x1", frame, family=NegativeBinomial(alpha=0.25), draws=50)
    values = stats.nbinom.pmf(frame.wide, 4, 1 / (1 + fit.predict_draws() / 4))
    np.testing.assert_allclose(fit.logpdf(), np.log(values.mean(axis=0)))


def test_an_outlier_at_forty_sigma_has_the_density_of_least_squares(frame):
    new, ols = pd.DataFrame({"x1": [1.0, 1.0], "y": [0.5, 40]}), smf.ols("y ~ x1", frame).fit()
    predicted = ols.get_prediction(new)
    expected = stats.t.logpdf(new.y, ols.df_resid, predicted.predicted_mean, predicted.se_obs)
    np.testing.assert_allclose(bic("y ~ x1", frame, select=False).logpdf(new), expected)
    np.testing.assert_allclose(
        bic("y ~ x1 + x3", frame).logpdf(new.assign(x3=0), model="best"), expected
    )


@pytest.mark.parametrize(
    ("family", "link", "log_tail"),
    [
        ("binomial", "logit", lambda eta: -eta),
        ("binomial", "probit", lambda eta: stats.norm.logsf(eta)),
        ("binomial", "cloglog", lambda eta: -np.exp(eta)),
        ("ordinal", "logit", lambda eta: -eta),
        ("ordinal", "probit", lambda eta: stats.norm.logsf(eta)),
    ],
)
def test_a_failure_at_an_eta_of_fifty_keeps_its_accuracy(frame, family, link, log_tail):
    fit = bic("event ~ x1", frame, family=family, link=link, offset=np.zeros(60), draws=10)
    new = pd.DataFrame({"x1": 0.0, "event": [0, 1]})
    eta = 50 + (-fit.draws["0/1"] if family == "ordinal" else fit.draws["Intercept"])
    expected = special.logsumexp(log_tail(eta)) - np.log(len(eta))
    np.testing.assert_allclose(fit.logpdf(new, offset=50), [expected, 0], rtol=1e-9, atol=1e-12)


def test_labels_are_read_as_in_the_fit(frame):
    data = frame.assign(said=np.where(frame.event, "yes", "no"))
    by_number = bic("event ~ x1", data, family="binomial", draws=50).logpdf()
    for response in ("said", "factor(said)", "I(said == 'yes')", "factor(event)"):
        fit = bic(f"{response} ~ x1", data, family="binomial", draws=50)
        for label in ("yes", "no"):
            rows = data.said == label
            pd.testing.assert_series_equal(fit.logpdf(data[rows]), by_number[rows])
    with pytest.raises(DataError, match=r"'maybe'.*never saw.*'no', 'yes'"):
        bic("said ~ x1", data, family="binomial").logpdf(data.assign(said="maybe"))


def test_ordered_labels_keep_their_places(grouped):
    fit = bic("grade ~ x", grouped, family="ordinal", draws=500)
    new = pd.DataFrame({"x": 0.5, "grade": ["high", "low", None]}, index=list("abc"))
    chances = fit.predict_draws(new).mean()
    expected = np.log([chances["a", "high"], chances["b", "low"], np.nan])
    np.testing.assert_allclose(fit.logpdf(new), expected)
    labels = fit.predict_draws(new.assign(x=[0.5, 0.5, np.nan]), kind="prediction")
    assert (labels.a >= "middle").mean() == pytest.approx(1 - chances["a", "low"], abs=0.04)
    assert labels.c.isna().all()


def test_blanks_and_faults_in_the_response(frame):
    fit = bic("n ~ x1", frame, family="poisson", exposure="w", draws=50)
    new = frame[:4].set_axis([7, 7, 2, 1]).assign(n=[1, None, 0, 2], x1=[0, 0, 0, np.nan])
    assert fit.logpdf(new).isna().tolist() == [False, True, False, True]
    assert fit.logpdf(new[2:3]).iloc[0] == pytest.approx(fit.logpdf(new).iloc[2])
    assert fit.logpdf(new[1:2]).isna().all()
    for bad, words in [(new.drop(columns="n"), "needs the response"), (new.assign(n=0.5), "count")]:
        with pytest.raises(DataError, match=words):
            fit.logpdf(bad)


def test_a_transformed_response_keeps_what_it_learnt(frame):
    fit = bic("scale(y) ~ x1", frame)
    pd.testing.assert_series_equal(fit.logpdf(frame[:3]), fit.logpdf()[:3])


def test_trials_may_be_given_either_way(frame):
    paired = bic("cbind(hits, k - hits) ~ x1", frame, family="binomial", draws=50)
    shares = bic("I(hits / k) ~ x1", frame, family="binomial", weights="k", draws=50)
    pd.testing.assert_series_equal(paired.logpdf(frame[:9]), shares.logpdf(frame[:9]))


@pytest.mark.filterwarnings("ignore::bayesglm.DataWarning")
@pytest.mark.parametrize("response", ["y", "h", "cbind(hits, k - hits)"])
def test_synthetic_copies_are_scored_by_the_first(frame, response):
    sets = mi.Imputations([frame, frame.assign(x1=frame.x1 + frame.x3 / 9)], "synthetic")
    family = "gaussian" if response == "y" else "binomial"
    fit = mi.select(f"{response} ~ x1", sets, family=family, method="bic", draws=50)
    assert np.isfinite(fit.logpdf()).all()
    pd.testing.assert_series_equal(fit.logpdf(frame[5:6]), fit.logpdf()[5:6])
    first, again = (fit.predict_draws(own, kind="prediction") for own in (None, frame))
    pd.testing.assert_frame_equal(first, again)


def test_a_family_with_several_predictors():
    data = datasets.load("housing")
    fit, new = (
        bic("Sat ~ Infl", data, family="multinomial", freq_weights="Freq", draws=50),
        data[:3],
    )
    chances = fit.predict_draws(new).mean()
    np.testing.assert_allclose(np.exp(fit.logpdf(new)), [chances[own] for own in new.Sat.items()])
    assert fit.predict_draws(new, which="linear").shape == (200, 6)


def test_draws_by_row_line_up_with_the_draws(frame):
    fit = glm("n ~ x1 + x2", frame, family="poisson", exposure="w", **BRIEF).extend(7)
    eta = fit.draws @ frame.assign(Intercept=1)[fit.draws.columns].T + np.log(frame.w)
    pd.testing.assert_frame_equal(fit.predict_draws(which="linear"), eta)
    pd.testing.assert_frame_equal(fit.predict_draws(frame), np.exp(eta))
    limits = fit.predict_interval()[["lower", "upper"]].T
    np.testing.assert_allclose(fit.predict_draws().quantile([0.025, 0.975]), limits, rtol=1e-4)


def test_new_observations_are_independent_given_the_draw(frame):
    fit, new = bic("y ~ x1", frame, weights="w"), frame.iloc[[0] * 4].assign(w=[1, 1, 4, 4])
    errors = fit.predict_draws(new, kind="prediction") - fit.predict_draws(new)
    scaled = errors.to_numpy() / fit.draws[["sigma"]].to_numpy() * np.sqrt(new.w.to_numpy())
    np.testing.assert_allclose(np.cov(scaled.T), np.eye(4), atol=4 * np.sqrt(2 / len(scaled)))


def test_too_many_draws_by_row_are_refused(frame, monkeypatch):
    fit = bic("y ~ x1", frame)
    monkeypatch.setattr(_limits, "DRAW_BYTES", 10**6)
    with pytest.raises(DataError, match=r"20,000 draws of 60 predictions.*fewer rows"):
        fit.predict_draws()
