"""`mi.select`, against the real data's answer, the equations written out, and simulation."""

import itertools
import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats

from bayesglm import DataError, DataWarning, bic, glm, mi, priors
from mi.simulations import true_model_first

FORMULA = "y ~ x1 + x2 + x3"
NAMES = ["x1", "x2", "x3"]
MODELS = [list(c) for size in range(4) for c in itertools.combinations(NAMES, size)]


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(300, 3)), columns=NAMES)
    data["x3"] += data.x2
    return data.assign(y=rng.normal(3 + 0.5 * data.x1 + 0.12 * data.x2))


def design(frame, terms):
    return np.column_stack([np.ones(len(frame)), frame[terms]])


@pytest.mark.parametrize(
    ("response", "family", "prior"),
    [
        ("y", "gaussian", None),
        ("y", "gaussian", priors.zellner_siow()),
        ("y", "gaussian", priors.raftery()),
        ("y", "gaussian", priors.normal(1)),
        ("event", "binomial", None),
        ("n", "poisson", None),
        ("size", "gamma", None),
    ],
)
def test_copies_of_the_real_data_give_its_posterior(frame, response, family, prior):
    formula, options = f"{response} ~ x1 + x2 + f", {"family": family}
    sets = mi.Imputations([frame] * 2, "synthetic")
    # With no spread between copies, the binomial and the Poisson see only sufficient statistics.
    ours = mi.select(formula, sets, imputer=formula, prior=prior, draws=1000, seed=0, **options)
    real = glm(formula, frame, prior=prior, seed=0, **options)
    error = np.hypot(ours.inclusion_mcse, real.inclusion_mcse)
    assert ((ours.inclusion - real.inclusion).abs() <= 4 * error + 1e-3).all()
    assert ((ours.params - real.params).abs() < 0.1 * real.bse).all()
    np.testing.assert_allclose(ours.bse, real.bse, 0.12)
    by_bic = mi.select(formula, sets, method="bic", imputer=formula, **options)
    np.testing.assert_allclose(by_bic.models.bic, bic(formula, frame, **options).models.bic, 1e-7)


def test_augmentation_averages_exact_posteriors_over_the_real_estimates(data):
    sets, rng, n = mi.synthesize(data, "y", seed=0), np.random.default_rng(1), len(data)
    x = (data[NAMES] - data[NAMES].mean()).to_numpy()
    fits = [sm.OLS(own.y, design(own, NAMES)).fit() for own in sets]
    points = np.array([[*fit.params[1:], np.log(fit.ssr)] for fit in fits])
    draws = rng.multivariate_normal(points.mean(axis=0), np.cov(points.T) / 5, 20_000)
    crossed = draws[:, :3] @ x.T @ x
    total, evidence = np.exp(draws[:, 3]) + (crossed * draws[:, :3]).sum(axis=1), []
    flags = np.array([[name in model for name in NAMES] for model in MODELS])
    for own in flags:
        fitted = (crossed[:, own] @ np.linalg.inv(x[:, own].T @ x[:, own]) * crossed[:, own]).sum(1)
        evidence.append(
            -own.sum() * np.log1p(n) - (n - 1) * np.log1p(-n / (n + 1) * fitted / total)
        )
    shares = special.softmax(np.array(evidence) / 2, axis=0).mean(axis=1)
    fit = mi.select(FORMULA, sets, seed=0)
    assert ((fit.inclusion - shares @ flags).abs() <= 4 * fit.inclusion_mcse + 0.003).all()
    assert fit.bayes_factor("x1 + x2", "x1") == pytest.approx(shares[4] / shares[1], rel=0.2)


def test_one_model_has_the_pooled_standard_errors(data):
    sets = mi.synthesize(data, ["x1", "y"], m=3, seed=0)
    pooled = mi.pool(sets, FORMULA)
    for method, error in (("augment", 0.05), ("bic", 1e-9)):
        fit = mi.select(FORMULA, sets, method=method, select=False, seed=0)
        np.testing.assert_allclose(fit.bse, pooled.bse, error)
        assert ((fit.params - pooled.params).abs() < 2 * error * pooled.bse).all()


@pytest.mark.filterwarnings("ignore:The (imputer|copies)")
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("imputer", [NAMES, ["x1"]])
def test_equation_5_10(data, family, imputer):
    data = data.assign(y=1.0 * (data.y > 3)) if family == "binomial" else data
    sets = mi.synthesize(data, ["x3", "y"], predictors={"y": imputer}, seed=0)
    kind = sm.families.Binomial() if family == "binomial" else sm.families.Gaussian()

    def likelihoods(terms):
        fits = [sm.GLM(own.y, design(own, terms), kind).fit() for own in sets]
        coef, variance = (
            np.mean(v, axis=0)
            for v in zip(*((f.params, f.deviance / 300) for f in fits), strict=True)
        )
        means = [(own.y, kind.fitted(design(own, terms) @ coef)) for own in sets]
        if family == "binomial":
            return np.array([stats.bernoulli.logpmf(*pair).sum() for pair in means])
        return np.array([stats.norm.logpdf(*pair, np.sqrt(variance)).sum() for pair in means])

    base = likelihoods(imputer)
    scores = [
        special.logsumexp(likelihoods(own) - base) - len(own) * np.log(300) / 2 for own in MODELS
    ]
    found = mi.select(FORMULA, sets, method="bic", family=family).models.set_index("model")
    labels = [" + ".join(model) or "1" for model in MODELS]
    np.testing.assert_allclose(found.probability[labels], special.softmax(scores), atol=1e-7)


@pytest.mark.parametrize(
    ("method", "rows"),
    [
        ("augment", 1000),
        ("bic", 10_000),
        pytest.param("bic_redrawn", 10_000, marks=pytest.mark.calibration),
    ],
)
def test_the_true_model_comes_first_nearly_as_often_as_from_real_data(method, rows):
    synthetic, real = true_model_first(method, 40, rows, draws=100)
    assert real >= 22 and synthetic >= real - 6


def test_a_search_among_many_models():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(400, 28))).add_prefix("v")
    sets = mi.synthesize(data.assign(y=rng.normal(data.v3 - data.v7)), "y", seed=0)
    for method in ("augment", "bic"):
        fit = mi.select(
            "y ~ .", sets, method=method, model_prior=priors.beta_binomial(1, 9), draws=1000, seed=0
        )
        assert (fit.method, fit.best_model) == ("mcmc", "y ~ v3 + v7")


def test_bic_warns_of_a_moderate_effect_that_it_hides(data):
    rng, x = np.random.default_rng(0), design(data, NAMES)
    noise = rng.normal(size=300)
    noise -= x @ np.linalg.lstsq(x, noise)[0]
    copies = [data.assign(y=noise + data.x1 * (0.22 + shift)) for shift in (-0.15, 0, 0.15)]
    with pytest.warns(DataWarning, match="on average favour 'x1'"):
        mi.select(FORMULA, mi.Imputations(copies, "synthetic"), method="bic", imputer="y ~ .")


@pytest.mark.parametrize("method", ["augment", "bic"])
def test_the_usual_members(data, method):
    sets = mi.synthesize(data.set_axis(data.index + 5), "y", seed=0)
    fit = pickle.loads(pickle.dumps(mi.select(FORMULA, sets, method=method, keep="x1", seed=0)))
    np.testing.assert_allclose(fit.predict(data), design(data, NAMES) @ fit.params)
    np.testing.assert_allclose(fit.resid + fit.fittedvalues, sets[0].y)
    assert fit.fittedvalues.index.equals(sets[0].index) and fit.nobs == 300
    limits = fit.predict_interval(data, kind="prediction", model="best")
    assert data.y.between(limits.lower, limits.upper).mean() == pytest.approx(0.95, abs=0.04)
    assert len(fit.extend(10).draws) == len(fit.draws) + 40
    assert 0.05 < fit.ppc().pvalue < 0.95
    assert "5 copies" in str(fit.summary())
    for kind in ("inclusion", "models", "coef", "trace", "residuals"):
        assert fit.plot(kind).axes
    plt.close("all")


def test_a_seed_fixes_the_search_on_any_workers(data):
    sets = mi.synthesize(data, "y", seed=0)
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        for method in ("augment", "bic_redrawn"):
            options = {"method": method, "draws": 505, "seed": 1}
            there = mi.select(FORMULA, sets, executor=executor, **options)
            pd.testing.assert_frame_equal(mi.select(FORMULA, sets, **options).draws, there.draws)


def test_the_imputers_model(data):
    sets = mi.synthesize(data, "y", predictors=["x1", "x2"], seed=0)
    with pytest.warns(DataWarning, match="lacked 'x3', 'x1:x2'"):
        own = mi.select("y ~ x1*x2 + x3", sets.release(), method="bic")
    elsewhere = mi.Imputations(list(sets), "synthetic")
    with pytest.warns(DataWarning, match="lacked 'x3', 'x1:x2'"):
        told = mi.select("y ~ x1*x2 + x3", elsewhere, method="bic", imputer="x1 + x2")
    np.testing.assert_allclose(told.inclusion, own.inclusion)
    with pytest.warns(DataWarning, match="taken to be saturated"):
        mi.select("y ~ x1", elsewhere, method="bic")


def test_a_population_is_refused(data):
    with pytest.raises(DataError, match="Population data have no sampling error"):
        mi.select(FORMULA, mi.Imputations([data] * 2, "synthetic", True))
