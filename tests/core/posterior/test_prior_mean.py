"""priors.normal(sd, mean), in every method that takes it."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from bayesglm import DataError, FormulaError, PriorWarning, datasets, glm, glmer, loglin, mi, priors
from oracles import loglinear as oracle
from oracles.loglinear import poisson_likelihood, table

pytestmark = pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
UNCHECKED = pytest.mark.filterwarnings("ignore::bayesglm.PriorWarning")
LONG = pytest.mark.calibration
SD, MEAN = np.array([0.3, 0.1]), np.array([0.8, -0.15])
PRIOR = priors.normal(dict(zip("xz", SD, strict=True)), dict(zip("xz", MEAN, strict=True)))


def rows(n=30):
    rng = np.random.default_rng(3)
    x, z, g = rng.normal(size=n), 3 * rng.normal(size=n) + 2, np.arange(n) % 5
    eta = 0.35 * x - 0.05 * z
    data = {
        "x": x,
        "z": z,
        "g": g,
        "y": eta + rng.normal(size=n),
        "t": rng.exponential(np.exp(eta)),
    }
    data |= {"b": 1 * (rng.logistic(size=n) < eta), "k": rng.poisson(np.exp(eta + 0.5))}
    return pd.DataFrame(data).assign(f=rng.choice(list("pqr"), n))


def by_quadrature(data, log_likelihood):
    """Inclusion and means. `log_likelihood` takes rows of slopes' parts of the predictor."""
    nodes, weights = special.roots_hermitenorm(24)
    slab = [(m + s * nodes, weights / weights.sum()) for m, s in zip(MEAN, SD, strict=True)]
    axes = [zip(np.r_[0, at], np.r_[1, mass], strict=True) for at, mass in slab]
    points = np.array(list(itertools.product(*axes)))
    slopes, prior = points[..., 0], points[..., 1].prod(axis=1)
    chances = special.softmax(
        log_likelihood(slopes @ data[["x", "z"]].T.to_numpy()) + np.log(prior)
    )
    return chances @ (slopes != 0), chances @ slopes


def assert_matches(fit, inclusion, means):
    assert (
        abs(fit.inclusion[["x", "z"]] - inclusion) < 4 * fit.inclusion_mcse[["x", "z"]] + 0.002
    ).all()
    error = fit.bse / np.sqrt(fit.diagnostics.ess)
    assert (abs(fit.params[["x", "z"]] - means) < 4 * error[["x", "z"]]).all()
    assert (fit.draws.x == 0).mean() == pytest.approx(1 - inclusion[0], abs=0.04)


def gaussian(data):
    return lambda eta: -(len(data) - 1) / 2 * np.log((data.y.to_numpy() - eta).var(axis=1))


@UNCHECKED
@pytest.mark.parametrize("temperatures", [None, pytest.param((1, 2, 4), marks=LONG)])
def test_gaussian_and_logistic_by_quadrature(temperatures):
    data, options = rows(), {"prior": PRIOR, "seed": 0, "temperatures": temperatures}
    fit = glm("y ~ x + z", data, **options)
    assert_matches(fit, *by_quadrature(data, gaussian(data)))

    def logistic(eta):
        signed = (eta + np.linspace(-4, 4, 61)[:, None, None]) * (2 * data.b.to_numpy() - 1)
        return special.logsumexp(special.log_expit(signed).sum(axis=2), axis=0)

    fit, exact = glm("b ~ x + z", data, family="binomial", **options), by_quadrature(data, logistic)
    assert_matches(fit, *exact)
    listed = fit.update(models=["1", "x", "z", "x + z"], temperatures=None)
    assert listed.inclusion.to_numpy() == pytest.approx(exact[0], abs=0.01)


@LONG
@UNCHECKED
def test_mixed_model_by_quadrature():
    """The sd of the groups, over that of the rows, is half-Cauchy."""
    data = rows()

    def log_likelihood(eta):
        resid = (data.y.to_numpy() - eta).reshape(len(eta), 6, 5)
        between = 30 * resid.mean(axis=1).var(axis=1)
        within = 30 * resid.var(axis=(1, 2)) - between
        ratio = 1 + 6 * np.tan(np.pi / 2 * (np.arange(300)[:, None] + 0.5) / 300) ** 2
        return special.logsumexp(
            -2 * np.log(ratio) - 14.5 * np.log(within + between / ratio), axis=0
        )

    options = {"prior": PRIOR, "keep": "(1 | g)", "seed": 0}
    fit, exact = glmer("y ~ x + z + (1 | g)", data, **options), by_quadrature(data, log_likelihood)
    assert_matches(fit, *exact)
    listed = fit.update(models=["1", "x", "z", "x + z"])
    assert listed.inclusion[["x", "z"]].to_numpy() == pytest.approx(exact[0], abs=0.02)


@LONG
@UNCHECKED
@pytest.mark.filterwarnings("ignore::bayesglm.DataWarning", "ignore::bayesglm.ConvergenceWarning")
@pytest.mark.parametrize(
    ("method", "formula", "family"),
    [
        (glm, "t ~ x + z", "gamma"),
        (glm, "k ~ x + z", "negative_binomial"),
        (glm, "y ~ x + z", "student_t"),
        (glm, "pmin(k, 2) ~ x + z", "ordinal"),
        (glm, "f ~ x + z", "multinomial"),
        (glm, "cbind(k, 9 - k) ~ x + z", "beta_binomial"),
        (glm, "Surv(t, g > 0) ~ x + z", "cox"),
        (glm, "Surv(t, g > 0) ~ x + z", "weibull"),
        (glm, "I(k*b) ~ z | x", "zero_inflated_poisson"),
        (glm, "k ~ x | x", "hurdle_poisson"),
        (glmer, "b ~ x + z + (1 | g)", "binomial"),
        (glmer, "k ~ x + z + (1 | g)", "negative_binomial"),
        (glmer, "pmin(k, 2) ~ x + z + (1 | g)", "ordinal"),
    ],
)
def test_each_family_by_reweighting_the_draws_under_a_mean_of_zero(method, formula, family):
    options = {"family": family, "seed": 0, "draws": 4000}
    plain = method(formula, rows(), prior=priors.normal(0.5), **options)
    names = [name for name in plain.params.index if name.rstrip(")")[-1] in "xz"]
    mean = dict(zip(names, [0.4, -0.3, -0.2, 0.3], strict=False))
    moved = method(formula, rows(), prior=priors.normal(0.5, mean), **options).draws[names]
    draws = plain.draws[names].to_numpy()
    ratios = stats.norm.logpdf(draws, list(mean.values()), 0.5) - stats.norm.logpdf(draws, 0, 0.5)
    weights = special.softmax((ratios * (draws != 0)).sum(axis=1))
    assert (moved != 0).mean().to_numpy() == pytest.approx(weights @ (draws != 0), abs=0.03)
    assert (abs(moved.mean() - weights @ draws) < 0.07 * moved.std()).all()
    assert (abs(moved.mean() - draws.mean(axis=0)) > 0.1 * moved.std()).any()


@LONG
@UNCHECKED
def test_selection_on_copies_of_the_data_follows_the_mean():
    sets = mi.synthesize(rows(200), "y", m=3, seed=0)
    prior = priors.normal(0.002, {"x": 0.3, "z": -0.04})
    fit = mi.select("y ~ x + z", sets, prior=prior, select=False, seed=0)
    assert fit.params[["x", "z"]].to_numpy() == pytest.approx([0.3, -0.04], abs=0.001)


@UNCHECKED
@pytest.mark.parametrize("tied", [False, pytest.param(True, marks=LONG)])
def test_table_by_importance_sampling(tied):
    counts, terms = [19, 4, 3, 7, 2, 5, 14, 9, 3, 7, 5, 2], [(0, 2), (1, 2)]
    path = np.eye(3, k=1) + np.eye(3, k=-1)
    tie = {0: (lambda tau: np.linalg.inv(np.eye(3) - tau * path), -(0.5**0.5), 0.5**0.5)}
    plain, tie = priors.normal(0.4), tie if tied else {}
    exact = oracle.average(
        (3, 2, 2), terms, poisson_likelihood(counts), plain, tied=tie, draws=12_000
    )
    design = oracle.design((3, 2, 2), [(), (0,), (1,), (2,), *terms])
    coefs = np.linalg.lstsq(design, np.log(exact.means).T)[0].T[:, -3:]
    present, mean = abs(coefs) > 1e-9, np.array([0.3, -0.1, 0.35]) * (abs(coefs) > 1e-9)
    taus, which = np.unique(
        exact.taus[:, 0].round(2) if tied else 0 * exact.weights, return_inverse=True
    )
    blocks = [
        oracle._precision((3, 2, 2), terms, plain, np.ones(12), {0: tie[0][0](t)} if tied else {})
        for t in taus.clip(-0.7, 0.7)
    ]
    ratios = np.einsum("ni,nij,nj->n", mean, np.array(blocks)[which], coefs - mean / 2)
    weights = special.softmax(np.log(exact.weights + 1e-300) + ratios)
    prior = priors.normal(0.4, {"A:C": 0.3, "A[S.1]:C[S.0]": -0.1, "C:B": 0.35})
    levels = {"A": priors.car({0: [1], 1: [2]})} if tied else None
    fit = loglin(
        "count ~ (A + B)*C", table(counts, A=3, B=2, C=2), prior=prior, levels=levels, seed=0
    )
    assert fit.inclusion.iloc[-2:].to_numpy() == pytest.approx(weights @ present[:, 1:], abs=0.025)
    assert fit.params.iloc[-3:].to_numpy() == pytest.approx(weights @ coefs, abs=0.012)


@LONG
@UNCHECKED
def test_non_response_by_reweighting():
    data, formula = datasets.load("plebiscite"), "count ~ Y1*Y2 + R1*R2 + Y1:R1"
    data = data.assign(count=data["count"] // 10)
    options = {"missing": True, "seed": 0, "keep": "Y1*Y2 + R1*R2", "draws": 6000}
    draws = loglin(formula, data, prior=priors.normal(1), **options).draws.iloc[:, -1]
    moved = loglin(formula, data, prior=priors.normal(1, {"Y1:R1": 0.6}), **options)
    weights = special.softmax(((0.6 * draws - 0.18) * (draws != 0)).to_numpy())
    assert moved.inclusion.iloc[-1] == pytest.approx(weights @ (draws != 0), abs=0.02)
    assert moved.params.iloc[-1] == pytest.approx(weights @ draws, abs=0.04)


@UNCHECKED
@pytest.mark.parametrize("coding", ["sum", "treatment", "helmert"])
def test_a_tables_mean_is_that_of_the_reported_coefficients(coding):
    data, prior = table([9, 4, 3, 7, 2, 5], A=3, B=2), priors.normal(0.001, {"A:B": 0.5, "A": -0.2})
    fit = loglin("count ~ A*B", data, prior=prior, select=False, coding=coding, draws=300, seed=0)
    assert fit.params.iloc[1:].to_numpy() == pytest.approx([-0.2, -0.2, 0, 0.5, 0.5], abs=0.002)


@UNCHECKED
def test_coefficients_prevail_over_terms_and_terms_over_the_default():
    prior = priors.normal({"f[T.q]": 2e-3, "default": 1e-3}, {"f[T.q]": 2, "f": 1, "default": -0.1})
    fit = glm("y ~ f + z", rows(), prior=prior, select=False, draws=500, seed=0)
    assert fit.params.iloc[1:].to_numpy() == pytest.approx([2, 1, -0.1], abs=0.001)
    assert fit.bse.iloc[1:].to_numpy() == pytest.approx([2e-3, 1e-3, 1e-3], rel=0.1)


def test_the_check_against_the_data_uses_the_mean():
    data = rows(400).assign(y=lambda own: own.y + 3 * own.x)
    counts = table([400, 100, 100, 400], A=2, B=2)
    for fit, sd, right in [
        (lambda prior: glm("y ~ x", data, prior=prior, seed=0), 0.2, 3.35),
        (lambda prior: loglin("count ~ A*B", counts, prior=prior, seed=0), 0.05, {"A:B": 0.69}),
    ]:
        fit(priors.normal(sd, right))
        with pytest.warns(PriorWarning, match="conflicts"):
            fit(priors.normal(sd, -3))


def test_a_firm_prior_that_agrees_with_the_data_is_no_conflict():
    births, prior = datasets.load("birthweight"), priors.normal(0.2, mean=1)
    fit = glm("low ~ ptd", births, family="binomial", prior=prior, select=False, seed=0)
    assert 1 < fit.params.iloc[1] < 1.15  # The maximum-likelihood estimate is 1.46 ± 0.41.


def test_bad_means_are_refused():
    for mean, error, text in [
        ({"w": 1}, FormulaError, "not a term.*coefficients are"),
        ({"f[T.s]": 1}, FormulaError, r"coefficients are .*f\[T.q\]"),
        ({"Intercept": 1}, FormulaError, "flat prior"),
        (1e8, DataError, "offset"),
    ]:
        with pytest.raises(error, match=text):
            glm("y ~ x + f", rows(), prior=priors.normal(1, mean))
    for mean in (np.nan, "1", [1, 2], {"x": None}):
        with pytest.raises(DataError, match="mean"):
            priors.normal(1, mean)
    assert repr(priors.normal(2)) == "normal(sd=2)"
