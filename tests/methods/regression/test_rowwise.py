"""The multinomial, the beta-binomial and Student's t, against answers obtained in other ways."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from bayesglm import DataError, DataWarning, FitWarning, bic, datasets, glm, mi, priors
from bayesglm._core.posterior.jump import COEFFICIENTS, LOG_DISPERSION
from bayesglm._core.response.families.student_t import StudentRows
from bayesglm._core.sampling.diagnostics import diagnose
from common.calibration import assert_means, assert_uniform, exact_prior, sample, slow
from common.paths import DATA
from oracles import responses

pytestmark = pytest.mark.filterwarnings("ignore::bayesglm.FitWarning", "ignore:The prior conflicts")
FAMILIES = ["multinomial", "beta_binomial", "student_t"]
LEFT = {"multinomial": "c", "beta_binomial": "cbind(k, m - k)", "student_t": "t"}
INTERCEPT_SD = 0.5


def simulated(rows, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["x", "z"])
    data["z"] += data.x / 2
    eta = 0.6 * data.x
    data["c"] = (np.c_[0 * eta, eta, -eta] + rng.gumbel(size=(rows, 3))).argmax(axis=1)
    data["m"], data["w"] = rng.integers(2, 15, rows), rng.uniform(0.5, 2, rows)
    data["k"] = rng.binomial(data.m, rng.beta(*(4 * special.expit([eta, -eta]))))
    return data.assign(t=eta + rng.standard_t(3, rows) / np.sqrt(data.w))


def fitted(function, family, data, right="x + z", **options):
    options |= {"weights": "w"} if family == "student_t" else {}
    return function(f"{LEFT[family]} ~ {right}", data, family=family, **options)


def oracle(family, data):
    return {
        "multinomial": responses.Multinomial(data.c.to_numpy()),
        "beta_binomial": responses.BetaBinomial(data.k.to_numpy(), data.m.to_numpy()),
        "student_t": responses.Student(data.t.to_numpy(), data.w.to_numpy()),
    }[family]


def slope_names(fit):
    return [name for term in "xz" for name in fit.params.index if name.endswith(term)]


@pytest.mark.parametrize("family", FAMILIES)
def test_bic_has_the_maximum_and_the_observed_information(family):
    data = simulated(150)
    fit, theirs = fitted(bic, family, data, select=False), oracle(family, data)
    x = data[["x", "z"]].to_numpy()
    peak = responses.maximum_likelihood(theirs, x)
    charged = 3 * theirs.predictors + (family == "student_t")
    assert fit.models.bic[0] == pytest.approx(2 * peak.fun + charged * np.log(150), abs=1e-6)
    slopes = slice(theirs.predictors, 3 * theirs.predictors)
    np.testing.assert_allclose(fit.params[slope_names(fit)], peak.x[slopes], atol=1e-5)
    steps = 1e-3 * np.eye(len(peak.x))
    corners = [peak.x + a * steps[:, None] + b * steps for a in (1, -1) for b in (1, -1)]
    eta, _, others = responses.split(theirs, x, np.reshape(corners, (-1, len(steps))))
    values = theirs.log_likelihood(eta, others).reshape(4, *steps.shape)
    cov = np.linalg.inv(np.tensordot([-1, 1, 1, -1], values, 1) / 4e-6)
    cov *= 1 if family == "multinomial" else 150 / (150 - 3)
    np.testing.assert_allclose(fit.bse[slope_names(fit)], np.sqrt(cov.diagonal()[slopes]), 1e-3)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("draws", "points"), [(10_000, 80_000), slow(25_000, 200_000)])
def test_glm_has_the_posterior_that_importance_sampling_finds(family, draws, points):
    data = simulated(24)
    fit = fitted(glm, family, data, prior=priors.unit_information(), draws=draws, seed=0)
    theirs = oracle(family, data)
    expected = responses.posterior(theirs, data[["x", "z"]].to_numpy(), points)
    names = [*slope_names(fit), *theirs.named(np.zeros((1, 2)))]
    values = fit.draws.assign(df=1 / fit.draws.get("df", 1))[names].to_numpy().reshape(4, draws, -1)
    series = np.concatenate([fit._posterior.run.models, values], axis=2)
    found = diagnose(series)
    errors = np.hypot(found.mcse, series.std(axis=(0, 1)) / np.sqrt(points / 10))
    assert (abs(found.mean - expected) < 4 * errors).all()


def proper_problem(family, prior):
    """A sampler with normal intercepts, whose W₀ and surrogate stay fixed if its data change."""
    with pytest.warns(match="not converged"):
        fit = fitted(glm, family, simulated(25), "x*z", prior=prior, draws=4, warmup=0, seed=0)
    more = (INTERCEPT_SD**-2,) * (len(fit._setup.family.predictors) - 1)
    sampler = fit._posterior.sampler
    return fit._setup, replace(
        sampler, intercept_precision=INTERCEPT_SD**-2, unscaled_precision=more
    )


INVERSE_DF = stats.uniform(1e-4, 1 - 1e-4)


@pytest.mark.calibration
@pytest.mark.parametrize("family", FAMILIES)
def test_without_a_likelihood_the_prior_returns(family):
    setup, problem = proper_problem(family, priors.unit_information(0.05))
    rows, free = problem.rows, family == "beta_binomial"  # σ has no proper prior.
    silent = replace(rows, weight=0 * rows.weight, observations=0, free_dispersion=free)
    tuning = replace(problem.first_tuning, effort=2, surrogate=problem.first_tuning.surrogate / 20)
    run = sample(replace(problem, rows=silent, first_tuning=tuning), 8000)
    models, weights = exact_prior(problem.layout)
    assert_means(run.models, weights @ models)
    coefs, dispersion = run.values[..., COEFFICIENTS:], np.exp(run.values[..., LOG_DISPERSION])
    rank = (coefs[..., setup.flat :] != 0).sum(axis=2)
    squares = np.einsum("cdi,ij,cdj->cd", coefs, problem.precision[:-1, :-1], coefs) / 1.25
    squares /= dispersion if setup.family.has_scale else 1
    uniform = [
        stats.norm.cdf(coefs[..., 0], 0, INTERCEPT_SD),
        stats.chi2.cdf(squares, rank.clip(1)),
    ]
    uniform += [stats.expon.cdf(np.sqrt(dispersion))] * free
    if family == "student_t":
        df = setup.parameters(np.concatenate(coefs), 1)[1].reshape(rank.shape)
        uniform.append(INVERSE_DF.cdf(1 / df))
    for level in (0.1, 0.5, 0.9):
        assert_means(((np.stack(uniform, axis=2) < level) - level) * (rank > 0)[..., None], 0)


@pytest.mark.calibration
@pytest.mark.parametrize("family", FAMILIES)
def test_ranks_are_uniform(family):
    """For the t, the priors on the intercept and σ are invariant, so any true values will do."""
    setup, problem = proper_problem(family, priors.unit_information(0.3))
    problem = replace(problem, intercept_precision=0) if setup.family.has_scale else problem
    (models, weights), rng, ranks = exact_prior(problem.layout), np.random.default_rng(0), []
    columns, flat, own = setup.fitted_columns(), setup.flat, setup.family
    while len(ranks) < 1500:
        model = models[rng.choice(len(models), p=weights)]
        used = flat + np.flatnonzero(np.repeat(model, np.diff(problem.layout.start)))
        dispersion = 1 if own.has_scale else rng.exponential() ** 2
        coefs = np.zeros(len(setup.origin))
        coefs[:flat] = rng.normal(0, INTERCEPT_SD, flat)
        factor = np.linalg.cholesky(problem.precision[np.ix_(used, used)])
        coefs[used] = np.linalg.solve(factor.T, rng.normal(0, np.sqrt(7.5), len(used)))
        if family == "student_t":
            inverse = INVERSE_DF.ppf(rng.random())
            angle = np.arcsin(np.sqrt((inverse - StudentRows.least) / StudentRows.span))
            coefs[1] = angle - setup.origin[1]
        parameters = setup.parameters(coefs, dispersion)
        expected = own.expected((columns @ setup.by_predictor(coefs[None]))[..., 0], parameters)
        y = own.simulate(rng, expected, parameters, setup.response.weight)
        if (
            family == "multinomial" and y.max() < 2
        ):  # Choosing by the data alone keeps ranks uniform.
            continue
        rows = own.with_prior(setup.rows_of(columns, replace(setup.response, y=y)))
        run = sample(replace(problem, rows=rows), 190, len(ranks), 1, warmup=150)
        values, sizes = run.values[0, ::10], run.models[0, ::10].sum(axis=1)
        drawn = np.c_[values[:, COEFFICIENTS:], sizes, values[:, LOG_DISPERSION]]
        truth = np.r_[coefs, model.sum(), np.log(dispersion)]
        ties = rng.integers((drawn == truth).sum(axis=0) + 1)
        ranks.append(((drawn < truth).sum(axis=0) + ties)[: None if rows.free_dispersion else -1])
    assert_uniform(np.array(ranks))


def test_the_multinomial_matches_nnet():
    reference = json.loads((DATA / "responses.json").read_text())["housing multinomial"]
    data = datasets.load("housing")
    data["Sat"] = pd.Categorical(data.Sat, ["Low", "Medium", "High"])
    fit = bic(reference["call"], data, family="multinomial", freq_weights="Freq")
    np.testing.assert_allclose(fit.inclusion, list(reference["inclusion"].values()), atol=1e-5)
    largest, theirs = fit.update(select=False), reference["largest"]["coefficients"]
    np.testing.assert_allclose(
        largest.params, [v for c in theirs.values() for v in c.values()], atol=1e-5
    )
    assert largest.params.index[8] == "High: Infl[T.Low]"
    first = largest.predict(data.head(1)).iloc[0].to_dict()
    assert first == pytest.approx(reference["largest_probabilities_first_row"], abs=1e-5)


@pytest.mark.parametrize(
    ("family", "formula", "name"),
    [
        ("beta_binomial", "cbind(incidence, size - incidence) ~ factor(period)", "cattle"),
        ("student_t", "Reaction ~ Days", "sleep"),
        ("multinomial", "race ~ age + lwt + smoke", "birthweight"),
    ],
)
def test_real_data_give_the_fits_of_r(family, formula, name):
    theirs = pd.read_csv(DATA / "rowwise_in_r" / "figures.csv", index_col=0).loc[family]
    fit = bic(formula, datasets.load(name), family=family, select=False)
    rows, count = fit.nobs, len(theirs)
    np.testing.assert_allclose((fit.params - theirs.estimate.values) / fit.bse, 0, atol=1e-3)
    allowance = 1 if family == "multinomial" else np.sqrt(rows / (rows - count))
    np.testing.assert_allclose(fit.bse, allowance * theirs.se, rtol=2e-3)
    penalty = (count + (family == "student_t")) * np.log(rows)
    assert fit.models.bic[0] == pytest.approx(penalty - 2 * theirs.log_likelihood.iloc[0], abs=1e-4)


@pytest.mark.parametrize("family", [*FAMILIES, "ordinal"])
def test_pooling_follows_rubins_rules_from_each_sets_fit(family):
    formula = f"{LEFT.get(family, 'c')} ~ x + z"
    frames = [pd.concat([simulated(75, 9), simulated(5, seed)]) for seed in range(3)]
    fits = [bic(formula, frame, family=family, select=False) for frame in frames]
    sets = mi.Imputations(frames)
    theirs = mi.combine([own.params for own in fits], [own.cov_params() for own in fits])
    pooled = mi.pool(sets, formula, family=family)
    pd.testing.assert_series_equal(pooled.params, theirs.params, atol=1e-5)
    pd.testing.assert_series_equal(pooled.bse, theirs.bse, rtol=1e-4)
    tests = pooled.wald("z"), mi.lr_test(sets, formula, formula.removesuffix(" + z"), family=family)
    assert {own.df_num for own in tests} == {2 if family == "multinomial" else 1}
    assert tests[0].statistic == pytest.approx(tests[1].statistic, abs=0.2)


def test_a_set_that_lacks_a_category_is_named():
    sets = mi.Imputations([simulated(40), simulated(40).query("c < 2")])
    with pytest.raises(DataError, match="set 1 never is 2"):
        mi.pool(sets, "c ~ x", family="multinomial")


def test_unordered_categories_have_probabilities_in_place_of_a_mean():
    data = simulated(80).assign(c=lambda own: np.array(list("abc"))[own.c])
    fit = fitted(bic, "multinomial", data)
    pd.testing.assert_frame_equal(fit.fittedvalues, fit.predict())
    np.testing.assert_allclose(fit.resid + fit.fittedvalues, pd.get_dummies(data.c), atol=1e-12)
    limits = fit.predict_interval(data.head(2))
    drawn = fit.predict_draws(data.head(2)).quantile(0.975).unstack()
    np.testing.assert_allclose(limits["upper"], drawn)
    assert list(fit.predict_interval(which="linear")["mean"]) == ["b", "c"]
    with pytest.raises(DataError, match="no order have no interval"):
        fit.predict_interval(kind="prediction")
    other = bic("relevel(c, 'c') ~ x + z", data, family="multinomial")
    pd.testing.assert_frame_equal(other.predict()[list("abc")], fit.predict(), atol=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_without_an_intercept_a_model_may_have_no_coefficient(family):
    fit = fitted(bic, family, simulated(60), "0 + x")
    by_model = fit.models.set_index("model").bic
    assert by_model["x"] == pytest.approx(fit.update(select=False).models.bic[0])
    assert np.isfinite(by_model["0"])


@pytest.mark.parametrize("family", FAMILIES)
def test_frequencies_are_repeated_rows_for_every_member(family):
    data = simulated(40).assign(n=np.arange(40) % 3)
    once = fitted(bic, family, data, freq_weights="n")
    repeated = fitted(bic, family, data.loc[data.index.repeat(data.n)])
    assert once.nobs == repeated.nobs == 39
    assert once.rsquared == pytest.approx(repeated.rsquared, abs=1e-3)
    np.testing.assert_allclose(once.params, repeated.params, atol=1e-5)
    np.testing.assert_allclose(once.effects()["mean"], repeated.effects()["mean"], atol=1e-5)
    np.testing.assert_allclose(once.logpdf(data), repeated.logpdf(data), atol=0.01)


def test_a_large_effect_does_not_leave_the_t_at_its_normal_limit():
    """From the null fit's σ the errors look light-tailed, and at the limit ν has no slope."""
    for seed in range(8):
        data = simulated(100, seed).assign(t=lambda own: own.t + 3 * own.x)
        fit = fitted(bic, "student_t", data, "x", select=False, draws=4)
        peak = responses.maximum_likelihood(oracle("student_t", data), data[["x"]].to_numpy())
        assert fit.models.bic[0] == pytest.approx(2 * peak.fun + 3 * np.log(100), abs=1e-4)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_units_of_a_t_response_change_nothing(unit):
    data = simulated(60)
    first, second = (
        fitted(bic, "student_t", data.assign(t=by * (data.t + 1000))) for by in (1, unit)
    )
    np.testing.assert_allclose(second.inclusion, first.inclusion, atol=1e-6)
    np.testing.assert_allclose(second.bse / unit, first.bse, rtol=1e-4)


@pytest.mark.filterwarnings("error::bayesglm.FitWarning")
def test_the_advice_of_a_failed_check_mends_it():
    data = simulated(200)
    with pytest.warns(FitWarning, match="family='beta_binomial'"):
        bic("cbind(k, m - k) ~ x", data, family="binomial")
    assert fitted(bic, "beta_binomial", data, "x").checks.passed.all()
    data["t"] = (data.x + np.random.default_rng(1).normal(size=200)).mask(data.index < 3, 1e4)
    with pytest.warns(FitWarning, match="family='student_t'"):
        bic("t ~ x", data)
    robust = bic("t ~ x", data, family="student_t")
    assert abs(robust.params["x"] - 1) < 3 * robust.bse["x"] < 0.3


def test_with_nothing_to_add_they_are_the_binomial_and_the_gaussian():
    data = simulated(100).assign(m=10)
    data["k"] = np.rint(10 * special.expit(data.x)).clip(1, 9)
    data["t"] = data.x + np.resize([-1, -0.5, 0.5, 1], 100)
    for family, plain in (("beta_binomial", "binomial"), ("student_t", "gaussian")):
        ours, theirs = (
            bic(f"{LEFT[family]} ~ x + z", data, family=own, nobs=100) for own in (family, plain)
        )
        np.testing.assert_allclose(ours.inclusion, theirs.inclusion, atol=1e-3)
        np.testing.assert_allclose(ours.bse, theirs.bse, rtol=0.02)


def test_a_category_that_a_predictor_rules_out_warns():
    data = simulated(60).assign(z=lambda own: own.c == 2)
    with pytest.warns(DataWarning, match="rule out a category"):
        fitted(bic, "multinomial", data)
    with pytest.warns(DataWarning, match="Only the prior limits"):
        assert fitted(glm, "multinomial", data, seed=0).bse.max() < 10


@pytest.mark.parametrize(
    ("formula", "family", "options", "message"),
    [
        ("I(x > 0) ~ z", "beta_binomial", {}, "one trial in each row"),
        ("cbind(m*(x > 0), m*(x <= 0)) ~ z", "beta_binomial", {}, "all successes or all failures"),
        ("cbind(k, m - k) ~ z", "beta_binomial", {"weights": "w"}, "takes `freq_weights`"),
        ("pmax(t, 1) ~ z", "student_t", {}, "one value in half or more"),
        ("I(t > 1e9) ~ z", "multinomial", {}, "from 2 to 100 categories"),
        ("c ~ z", "multinomial", {"offset": "x"}, "takes no offset"),
        ("c ~ z", "multinomial", {"weights": "w"}, "takes no `weights`"),
    ],
)
def test_refusals(formula, family, options, message):
    with pytest.raises(DataError, match=message):
        bic(formula, simulated(40), family=family, **options)
