"""Ordered categories in `bic` and `glm`, against R's polr, statsmodels, quadrature and `glmer`."""

import json
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

from bayesglm import (
    DataError,
    DataWarning,
    FitWarning,
    FormulaError,
    bic,
    datasets,
    glm,
    glmer,
    mi,
    priors,
)
from bayesglm._core.posterior.jump import COEFFICIENTS
from common.calibration import assert_means, assert_uniform, exact_prior, sample, slow, slow_except
from common.paths import DATA
from oracles import regression as oracles

FORMULA, COUNTS = "Sat ~ Infl + Type + Cont", {"family": "ordinal", "freq_weights": "Freq"}
UNIT, ZELLNER_SIOW, NORMAL = priors.unit_information(0.5), priors.zellner_siow(), priors.normal(0.8)


@pytest.fixture
def housing():
    """Madsen (1976), as in R's MASS."""
    data = datasets.load("housing")
    return data.assign(Sat=pd.Categorical(data.Sat, ["Low", "Medium", "High"], ordered=True))


def graded(eta, thresholds, link, rng):
    noise = {"logit": rng.logistic, "probit": rng.normal}[link](size=len(eta))
    return np.searchsorted(thresholds, eta + noise)


def simulated(rows, thresholds, link="logit", slope=0.7, columns=3):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, columns)) + 2).add_prefix("x")
    return data.assign(y=graded(slope * (data.x0 - 2), thresholds, link, rng))


def test_bic_matches_polr(housing):
    reference = json.loads((DATA / "responses.json").read_text())["housing ordinal"]
    fit, theirs = bic(reference["call"], housing, **COUNTS), reference["largest"]
    assert fit.inclusion.to_dict() == pytest.approx(reference["inclusion"], abs=1e-6)
    criterion = 8 * np.log(1681) - 2 * theirs["log_likelihood"]
    assert fit.models.bic[0] == pytest.approx(criterion, abs=1e-4)
    largest = fit.update(select=False)
    estimates = theirs["coefficients"] | reference["largest_thresholds"]
    np.testing.assert_allclose(largest.params, list(estimates.values()), atol=1e-5)
    assert largest.params.index[-2:].tolist() == ["Low/Medium", "Medium/High"]
    first = largest.predict().iloc[0].to_dict()
    assert first == pytest.approx(reference["largest_probabilities_first_row"], abs=1e-5)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_bic_matches_statsmodels_on_several_blocks_of_rows(link):
    data = simulated(4000, [-2, -1, 0.8, 1], link)
    fit = bic("y ~ .", data, family="ordinal", link=link, select=False)
    model = OrderedModel(data.y, data.drop(columns="y"), distr=link)
    other = model.fit(method="newton", disp=False)
    thresholds = model.transform_threshold_params(other.params)[1:-1]
    np.testing.assert_allclose(fit.params, np.r_[other.params[:3], thresholds], atol=1e-5)
    np.testing.assert_allclose(fit.bse[:4], other.bse[:4], rtol=1e-3)
    assert fit.models.bic[0] == pytest.approx(other.bic, abs=1e-5)
    assert fit.rsquared == pytest.approx(other.prsquared, abs=1e-6)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_two_categories_are_a_binomial(frame, link):
    ordinal, binary = (
        bic("event ~ x1*f", frame, family=own, link=link, offset="x2")
        for own in ("ordinal", "binomial")
    )
    pd.testing.assert_frame_equal(ordinal.models, binary.models)
    np.testing.assert_allclose(ordinal.predict()[1], binary.predict(), rtol=1e-6)
    assert ordinal.params["0/1"] == pytest.approx(-binary.params["Intercept"])


def test_counts_order_and_direction_change_nothing(housing):
    fit = bic(FORMULA, housing, **COUNTS)
    people = housing.loc[housing.index.repeat(housing.Freq)].sample(frac=1, random_state=0)
    pd.testing.assert_series_equal(bic(FORMULA, people, family="ordinal").params, fit.params)
    reverse = bic(FORMULA, housing.assign(Sat=-housing.Sat.cat.codes), **COUNTS)
    np.testing.assert_allclose(reverse.params.iloc[[0, 1, 2, 3, 4, 5, 7, 6]], -fit.params)
    np.testing.assert_allclose(fit.predict(housing), fit.predict())


def assert_matches_quadrature(x, y, link, prior, offset=0):
    data = pd.DataFrame(x).add_prefix("x").assign(y=y)
    fit = glm("y ~ .", data, family="ordinal", link=link, prior=prior, offset=offset, seed=1)
    exact = oracles.Ordinal(x, y, link, prior, offset).solve()
    assert (fit.inclusion_mcse < 0.007).all()
    assert (abs(fit.inclusion - exact.inclusion) <= 4 * fit.inclusion_mcse + 0.002).all()
    assert (abs(fit.params - exact.mean) <= 0.06 * exact.sd).all()
    np.testing.assert_allclose(fit.bse, exact.sd, rtol=0.06)
    return fit, exact


@pytest.mark.filterwarnings("ignore:The prior conflicts")
@pytest.mark.parametrize(
    ("link", "prior"),
    slow_except(
        [("logit", UNIT), ("probit", ZELLNER_SIOW)],
        product(["logit", "probit"], [UNIT, ZELLNER_SIOW, priors.hyper_g(4), NORMAL]),
    ),
    ids=str,
)
def test_glm_matches_quadrature(link, prior):
    rng = np.random.default_rng(0)
    x, offset = rng.normal(size=(16, 2)) @ [[1, 0.5], [0, 1]] + [1, -2], rng.normal(0, 0.3, 16)
    y = graded(0.6 * (x[:, 0] - 1) + offset, [-0.5, 0.6], link, rng)
    fit, exact = assert_matches_quadrature(x, y, link, prior, offset)
    expected = exact.log_evidence[3] - exact.log_evidence[0]
    assert np.log(fit.bayes_factor("x0 + x1", "1")) == pytest.approx(expected, abs=0.03)


@pytest.mark.filterwarnings("ignore:The prior conflicts", "ignore:The data show separation")
@pytest.mark.parametrize("case", ["one in a category", slow("separation")])
def test_poor_surrogates(case):
    x = np.random.default_rng(1).normal(size=(20, 2))
    y = np.searchsorted([-0.5, 0.5], x[:, 0])
    y = y if case == "separation" else np.r_[1, 2 * (x[1:, 0] + np.cos(range(19)) > 0)]
    assert_matches_quadrature(x, y, "logit", priors.unit_information())


@pytest.mark.filterwarnings("ignore:The prior conflicts")
def test_many_categories_match_importance_sampling():
    data = simulated(32, np.linspace(-2, 2, 7), slope=1.5, columns=1)
    assert data.y.nunique() == 8
    assert_matches_quadrature(data[["x0"]].to_numpy(), data.y.to_numpy(), "logit", UNIT)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("link", "replicates"), [("logit", 100), slow("logit", 1500), slow("probit", 1500)]
)
def test_ranks_are_uniform(link, replicates):
    """Data come from a proper prior. Those with an empty category are drawn again."""
    data = simulated(40, [-1, 0, 1], link, columns=2)
    fit = glm(
        "y ~ .",
        data,
        family="ordinal",
        link=link,
        prior=priors.unit_information(0.1),
        draws=4,
        warmup=0,
        seed=0,
    )
    setup, rng, ranks = fit._setup, np.random.default_rng(0), []
    sampler = replace(fit._posterior.sampler, intercept_precision=4, unscaled_precision=(4, 4))
    (models, weights), columns = exact_prior(sampler.layout), setup.fitted_columns()
    while len(ranks) < replicates:
        model = models[rng.choice(len(models), p=weights)]
        coefs, used = np.r_[rng.normal(0, 0.5, 3), 0, 0], 3 + np.flatnonzero(model)
        root = np.linalg.cholesky(sampler.precision[np.ix_(used, used)] / (0.1 * 40))
        coefs[used] = np.linalg.solve(root.T, rng.normal(size=len(used)))
        thresholds = setup.parameters(coefs, 1)
        y = graded(columns @ (coefs + setup.origin), thresholds, link, rng)
        if (np.diff(thresholds) <= 0).any() or len(set(y)) < 4:
            continue
        rows = setup.rows_of(columns, replace(setup.response, y=1.0 * y))
        run = sample(replace(sampler, rows=rows), 190, len(ranks), 1, warmup=150)
        drawn = run.values[0, ::10, COEFFICIENTS:]
        ranks.append((drawn < coefs).sum(axis=0) + rng.integers((drawn == coefs).sum(axis=0) + 1))
    assert_uniform(np.array(ranks))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("link", ["logit", slow("probit")])
def test_without_a_likelihood_the_prior_returns(link):
    """With normal priors on the intercept and the thresholds, cut to keep those in order."""
    data, prior = simulated(40, [-1, 0, 1], link, columns=2), priors.unit_information(0.05)
    fit = glm("y ~ x0*x1", data, family="ordinal", link=link, prior=prior, draws=4, warmup=0)
    sampler = replace(fit._posterior.sampler, intercept_precision=4, unscaled_precision=(4, 4))
    silent = replace(sampler.rows, weight=1e-200 * sampler.rows.weight)
    tuning = replace(sampler.first_tuning, effort=2, surrogate=sampler.first_tuning.surrogate / 10)
    run = sample(replace(sampler, rows=silent, first_tuning=tuning), 8000)
    models, weights = exact_prior(sampler.layout)
    assert_means(run.models, weights @ models)
    coefs = run.values[..., COEFFICIENTS:]
    rank = (coefs[..., 3:] != 0).sum(axis=2)
    squares = np.einsum("cdi,ij,cdj->cd", coefs, sampler.precision[:-1, :-1], coefs) / 2
    steps = np.random.default_rng(0).normal(0, 0.5, (10**6, 2))
    steps = steps[(np.diff(steps + fit._setup.origin[1:3], prepend=0) > 0).all(axis=1)]
    for level in (0.1, 0.5, 0.9):
        below = coefs[..., :3] < np.r_[stats.norm.ppf(level, 0, 0.5), np.quantile(steps, level, 0)]
        assert_means(1.0 * below, level)
        assert_means((((stats.chi2.cdf(squares, rank) < level) - level) * (rank > 0))[..., None], 0)


def test_glm_is_glmer_without_groups(housing):
    fits = [function(FORMULA, housing, seed=1, **COUNTS) for function in (glm, glmer)]
    errors = np.hypot(*(fit.inclusion_mcse for fit in fits))
    assert (abs(fits[0].inclusion - fits[1].inclusion) <= 4 * errors + 1e-9).all()
    assert (abs(fits[0].params - fits[1].params) < 0.1 * fits[0].bse).all()


@pytest.mark.parametrize("function", [bic, glm, glmer])
def test_the_linear_predictor_goes_with_the_thresholds(housing, function):
    fit = function(FORMULA, housing, select=False, seed=1, **COUNTS)
    lowest = special.expit(fit.params["Low/Medium"] - fit.predict(which="linear"))
    np.testing.assert_allclose(fit.predict()["Low"], lowest, atol=0.003)
    limits = fit.predict_interval(housing[:1], which="linear").iloc[0]
    slopes = fit.draws[["Infl[T.Low]", "Type[T.Tower]", "Cont[T.Low]"]].sum(axis=1)
    np.testing.assert_allclose(limits[1:], slopes.quantile([0.025, 0.975]), atol=0.02)


@pytest.mark.parametrize("function", [bic, glm])
def test_members(housing, function):
    fit = function(FORMULA, housing, seed=1, **COUNTS)
    table = fit.predict(housing.assign(Infl=housing.Infl.mask(housing.index == 3)))
    assert table.columns.tolist() == ["Low", "Medium", "High"]
    assert table.isna().any(axis=1).tolist() == (housing.index == 3).tolist()
    np.testing.assert_allclose(table.dropna().sum(axis=1), 1)
    np.testing.assert_allclose(fit.fittedvalues, fit.predict() @ [1, 2, 3])
    np.testing.assert_allclose(fit.resid + fit.fittedvalues, housing.Sat.cat.codes + 1)
    assert set(fit.predict_interval(kind="prediction")[["lower", "upper"]].stack()) == {1, 3}
    assert 0.05 < fit.ppc().pvalue < 0.95
    assert fit.draws.columns.equals(fit.params.index)
    assert "Sat (Low < Medium < High)" in str(fit.extend(10).summary())


@pytest.mark.parametrize("slope", [0.5, 8])
def test_the_default_prior_finds_effects_of_any_size(slope):
    data = simulated(600, np.array([-1, 0, 1]) * max(slope, 1), slope=slope)
    fit, best = glm("y ~ .", data, family="ordinal", seed=1), bic("y ~ x0", data, family="ordinal")
    assert fit.prior == (ZELLNER_SIOW if slope > 1 else priors.unit_information())
    assert abs(fit.params["x0"] - best.params["x0"]) < best.bse["x0"] / 3
    assert fit.median_model == "y ~ x0"


def test_a_signal_is_found_among_more_columns_than_rows():
    data = simulated(80, [-1.5, 0, 1.5], slope=2, columns=100)
    with pytest.warns(DataWarning, match="more than these data can support"):
        assert glm("y ~ .", data, family="ordinal", seed=1).median_model == "y ~ x0"


def test_faults_warn():
    data = simulated(500, [0.3, 1, 2])
    with pytest.warns(DataWarning, match="separation: some predictors tell higher categories"):
        assert np.isfinite(bic("I(round(x0)) ~ x0 + x1", data, family="ordinal").params).all()
    bent = graded(stats.zscore(data.x1) ** 2, [0.3, 1, 2], "logit", np.random.default_rng(0))
    with pytest.warns(FitWarning, match="curvature in 'x1'"):
        bic("y ~ .", data.assign(y=bent), family="ordinal")


@pytest.mark.parametrize("categories", [3, 6])
def test_separation_warns_whatever_the_prior_of_the_thresholds(categories):
    y = np.arange(120) % categories
    with pytest.warns(DataWarning, match="separation"):
        glm("y ~ s", {"y": y, "s": y > 1}, family="ordinal", seed=1)


def test_large_labels_keep_their_variance():
    data = simulated(100, [-1, 1])
    small, large = (
        bic("y ~ x0", data.assign(y=data.y + by), family="ordinal") for by in (0, 10**9)
    )
    np.testing.assert_allclose(large._residual_view()[1], small._residual_view()[1], atol=1e-5)


def test_refusals(housing):
    with pytest.raises(DataError, match="no stated order"):
        bic(FORMULA, housing.astype({"Sat": str}), **COUNTS)
    with pytest.raises(DataError, match="use `freq_weights`"):
        glm(FORMULA, housing, family="ordinal", weights="Freq")
    with pytest.raises(FormulaError, match="thresholds are its intercepts"):
        glm(FORMULA + " - 1", housing, **COUNTS)
    with pytest.raises(DataError, match="Enumeration needs exact evidence"):
        glm(FORMULA, housing, method="enumeration", **COUNTS)


def test_selection_on_sets_that_agree_is_the_plain_one(housing):
    ours = mi.select(FORMULA, mi.Imputations([housing, housing]), method="bic", **COUNTS)
    np.testing.assert_allclose(ours.inclusion, bic(FORMULA, housing, **COUNTS).inclusion, atol=0.01)
