"""`bic` against maximum-likelihood fits by statsmodels."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special

from bayesglm import bic

# Most of these formulas are not the ones that made the data.
pytestmark = pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
links = sm.families.links
CASES = {
    "gaussian": ("y", sm.families.Gaussian()),
    "logit": ("event", sm.families.Binomial()),
    "probit": ("event", sm.families.Binomial(links.Probit())),
    "cloglog": ("event", sm.families.Binomial(links.CLogLog())),
    "poisson": ("n", sm.families.Poisson()),
    "fixed alpha": ("wide", sm.families.NegativeBinomial(alpha=0.6)),
    "gamma": ("size", sm.families.Gamma(links.Log())),
}


def converged(model):
    return model.fit(tol=1e-13, maxiter=500)


@pytest.mark.parametrize("right", ["x1*f + x2", "f*h", "0 + f + x1"])
@pytest.mark.parametrize("extra", [None, "weights", "freq_weights", "offset"])
@pytest.mark.parametrize("case", CASES)
def test_one_model(frame, case, extra, right):
    response, family = CASES[case]
    formula, column = f"{response} ~ {right}", "w" if extra == "offset" else "k"
    ours = {extra: column} if extra else {}
    theirs = (
        {extra.replace("weights", "var_weights", extra == "weights"): frame[column]}
        if extra
        else {}
    )
    fit = bic(formula, frame, family=family, select=False, **ours)
    peer = converged(smf.glm(formula, frame, family=family, **theirs))
    assert set(fit.params.index) == set(peer.params.index)
    names = fit.params.index
    np.testing.assert_allclose(fit.params, peer.params[names], rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(fit.cov_params(), peer.cov_params().loc[names, names], 1e-4, 1e-7)
    np.testing.assert_allclose(fit.bse, peer.bse[names], rtol=1e-5)
    np.testing.assert_allclose(fit.fittedvalues, peer.fittedvalues, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(fit.resid, peer.resid_response, atol=1e-5)
    if case not in ("gaussian", "gamma"):
        expected = -2 * peer.llf + len(names) * np.log(fit.nobs)
        assert fit.models.bic[0] == pytest.approx(expected, abs=1e-6)
    if case != "gaussian" and extra is None:
        np.testing.assert_allclose(fit.conf_int(0.1), peer.conf_int(0.1).loc[names], atol=1e-5)
        limits = peer.get_prediction(frame.head()).conf_int()
        np.testing.assert_allclose(fit.predict_interval(frame.head()).iloc[:, 1:], limits, 1e-4)


def test_least_squares_intervals(frame):
    fit = bic("y ~ x1 + f", frame, weights="w", select=False)
    peer = smf.wls("y ~ x1 + f", frame, weights=frame.w).fit()
    assert fit.models.bic[0] == pytest.approx(peer.bic)
    np.testing.assert_allclose(fit.conf_int(), peer.conf_int().loc[fit.params.index])
    table = peer.get_prediction(frame, weights=frame.w).summary_frame()
    for kind, prefix in (("credible", "mean_ci"), ("prediction", "obs_ci")):
        found = fit.predict_interval(frame, kind=kind)
        np.testing.assert_allclose(found.iloc[:, 1:], table[[f"{prefix}_lower", f"{prefix}_upper"]])


@pytest.mark.parametrize("right", ["x1 + f", "f*h"])
def test_estimated_alpha(frame, right):
    fit = bic(f"wide ~ {right}", frame, family="negative_binomial", exposure="w", select=False)
    model = smf.negativebinomial(f"wide ~ {right}", frame, exposure=frame.w)
    peer = model.fit(model.fit(disp=0, maxiter=500).params, method="newton", disp=0)
    names = fit.params.index
    np.testing.assert_allclose(fit.params, peer.params[names], atol=1e-5)
    np.testing.assert_allclose(fit.bse, peer.bse[names], rtol=1e-4)
    assert fit.draws["alpha"].iloc[0] == pytest.approx(peer.params["alpha"], rel=1e-4)
    assert fit.models.bic[0] == pytest.approx(-2 * peer.llf + len(names) * np.log(60))


def test_underdispersed_counts_give_the_poisson_fit(frame):
    fits = [bic("hits ~ x1 + k", frame, family=f) for f in ("negative_binomial", "poisson")]
    pd.testing.assert_frame_equal(fits[0].models, fits[1].models, atol=1e-4)
    np.testing.assert_allclose(fits[0].bse, fits[1].bse, rtol=1e-3)


def test_gamma_bic_uses_the_maximum_likelihood_dispersion(frame):
    family = CASES["gamma"][1]
    peer = converged(smf.glm("size ~ f", frame, family=family, var_weights=frame.w))
    scales = peer.scale * np.exp(np.linspace(-0.5, 0.5, 2001))
    y, w = frame["size"].to_numpy(), frame.w.to_numpy()
    best = max(family.loglike(y, np.asarray(peer.mu), w, scale=scale) for scale in scales)
    fit = bic("size ~ f", frame, family="gamma", weights="w", select=False)
    assert fit.models.bic[0] == pytest.approx(-2 * best + 3 * np.log(60), abs=1e-5)


def test_binomial_counts(frame):
    frame["misses"] = frame.k - frame.hits
    peer = converged(smf.glm("hits + misses ~ x1", frame, family=sm.families.Binomial()))
    for formula, weights in (("cbind(hits, misses) ~ x1", None), ("hits/k ~ x1", "k")):
        fit = bic(formula, frame, family="binomial", weights=weights, select=False)
        np.testing.assert_allclose(fit.bse, peer.bse, rtol=1e-6)
        assert fit.nobs == frame.k.sum()
        assert fit.models.bic[0] == pytest.approx(-2 * peer.llf + 2 * np.log(frame.k.sum()))


@pytest.mark.parametrize("case", ["gaussian", "probit", "poisson"])
def test_the_average(frame, case):
    response, family = CASES[case]
    terms = ["x1", "x2", "x3", "f", "h"]
    rights = [" + ".join(c) or "1" for k in range(6) for c in itertools.combinations(terms, k)]
    peers = [converged(smf.glm(f"{response} ~ {r}", frame, family=family)) for r in rights]
    weights = special.softmax([peer.llf - len(peer.params) * np.log(25) / 2 for peer in peers])
    fit = bic(f"{response} ~ {rights[-1]}", frame, family=family, nobs=25)
    names = fit.params.index
    means = np.array([peer.params.reindex(names, fill_value=0) for peer in peers])
    within = [p.cov_params().reindex(index=names, columns=names, fill_value=0) for p in peers]
    cov = np.tensordot(weights, within, 1) + np.cov(means.T, aweights=weights, ddof=0)
    np.testing.assert_allclose(fit.models.set_index("model").probability[rights], weights, 1e-6)
    np.testing.assert_allclose(fit.params, weights @ means, atol=1e-6)
    np.testing.assert_allclose(fit.cov_params(), cov, atol=1e-6)
    np.testing.assert_allclose(fit.predict(), weights @ [p.fittedvalues for p in peers], atol=1e-6)
    best = peers[weights.argmax()]
    np.testing.assert_allclose(fit.predict(model="best"), best.fittedvalues, atol=1e-6)
    assert fit.bayes_factor("x1 + f", "x2") == pytest.approx(
        weights[rights.index("x1 + f")] / weights[rights.index("x2")]
    )
