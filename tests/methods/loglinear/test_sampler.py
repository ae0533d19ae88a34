"""The sampler of tables, against answers that are obtained in other ways."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

from bayesglm import ConvergenceWarning, datasets, loglin, priors
from bayesglm._core.posterior.jump import COEFFICIENTS, LOG_G
from bayesglm._methods.loglinear import landmarks
from bayesglm._methods.loglinear.means import capped_poisson
from bayesglm._methods.loglinear.samplers import LoglinearSampler
from common.calibration import assert_means, assert_uniform, exact_prior, sample
from oracles import loglinear as oracle
from oracles.loglinear import poisson_likelihood, table
from oracles.regression import log_g_density

# On so few people the priors matter, which is what makes these tests sharp.
pytestmark = pytest.mark.filterwarnings("ignore:The prior conflicts")
LONG = pytest.mark.calibration
PAIRS = [(0, 1), (0, 2), (1, 2)]
PLACES = np.array([0, 1, 1.6, 4])
DISTANCES = abs(PLACES[:, None] - PLACES)
PATH = np.eye(3, k=1) + np.eye(3, k=-1)


def assert_matches(fit, exact, skip=()):
    """The oracle's own error is allowed for by 0.008, and by 4% of an sd."""
    free = fit._space.is_free
    assert (abs(fit.inclusion[free] - exact.inclusion) < 4 * fit.inclusion_mcse[free] + 0.008).all()
    mean = exact.weights @ exact.means
    sd = np.sqrt(exact.weights @ exact.means**2 - mean**2)
    found = fit.predict(fit.cells.index.to_frame())
    assert np.delete(abs(found - mean) <= 0.08 * sd, skip).all()


@pytest.mark.parametrize(
    "prior",
    [
        pytest.param(priors.unit_information(), marks=LONG),
        pytest.param(priors.zellner_siow(), marks=LONG),
        priors.hyper_g(),
        priors.inverse_gamma_g(),
        priors.normal(0.4),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
def test_each_prior_with_a_structural_zero(prior):
    counts = [19, 4, 0, 7, 2, 5, 24, 9, 3, 7, 5, 0]
    possible = np.arange(12) != 2
    likelihood = poisson_likelihood(np.where(possible, counts, np.nan))
    exact = oracle.average((3, 2, 2), PAIRS[1:], likelihood, prior, possible, draws=15_000)
    data, zeros = table(counts, A=3, B=2, C=2), {"A": 0, "B": 1, "C": 0}
    assert_matches(loglin("count ~ (A + B)*C", data, zeros=zeros, prior=prior, seed=0), exact)


@pytest.mark.parametrize("prior", [priors.separate_scales(), priors.separate_scales(0.6, 0.1)])
def test_separate_scales(prior):
    """The model with no interactions has no use for g, and must still get its due."""
    counts = [np.nan, 30, 21, 6, 16, 12, 4, 6, 9, 3, 2, 1]
    exact = oracle.average((3, 2, 2), PAIRS[1:], poisson_likelihood(counts), prior, draws=15_000)
    fit = loglin("count ~ (A + B)*C", table(counts, A=3, B=2, C=2), prior=prior, seed=0)
    assert_matches(fit, exact, skip=[0])
    below = exact.weights @ stats.poisson.cdf(fit.cells["median"].iloc[0], exact.means[:, 0])
    assert below == pytest.approx(0.5, abs=0.025)
    found = np.log(fit.bayes_factor("B:C", "1"))
    assert found == pytest.approx(exact.log_evidence[(1, 2),] - exact.log_evidence[()], abs=0.05)


def test_censored_likelihood_by_quadrature():
    """Two cells: with a flat intercept and this prior, the posterior is a double integral."""
    data = table([14, 9], A=2).assign(capped=[False, True])
    fit = loglin("count ~ A", data, censored="capped", prior=priors.normal(1), seed=0, draws=10_000)
    a, b = np.meshgrid(np.linspace(0, 4, 400), np.linspace(-9, 4, 800))
    weights = stats.poisson.pmf(14, np.exp(a)) * stats.poisson.cdf(9, np.exp(b))
    weights *= stats.norm.pdf((a - b) / 2)
    weights /= weights.sum()
    mass = stats.poisson.pmf(np.arange(10)[:, None, None], np.exp(b))
    by_count = (mass / mass.sum(axis=0) * weights).sum(axis=(1, 2))
    assert fit.params["A[S.0]"] == pytest.approx((weights * (a - b) / 2).sum(), abs=0.015)
    found = np.bincount(fit.total().draws.astype(int) - 14) / 40_000
    assert found == pytest.approx(by_count, abs=0.01)


@pytest.mark.parametrize(
    ("cap", "mean"), [(0, 3), (5, 2), (5, 5.5), (5, 40), (300, 330), (40, 1e5)]
)
def test_capped_counts(cap, mean):
    drawn = capped_poisson(np.random.default_rng(0), np.full(20_000, mean), np.full(20_000, cap))
    exact = special.softmax(stats.poisson.logpmf(np.arange(cap + 1), mean)).cumsum()
    assert np.bincount(drawn.astype(int)).cumsum() / 20_000 == pytest.approx(exact, abs=0.014)


def test_unseen_and_censored_cells_in_an_average():
    counts = [np.nan, 30, 21, 9, 16, 12, 4, 6]
    data = table(counts, A=2, B=2, C=2).assign(capped=np.arange(8) == 3)
    prior = priors.unit_information()
    exact = oracle.average((2, 2, 2), PAIRS[1:], poisson_likelihood(counts, data.capped), prior)
    fit = loglin("count ~ (A + B)*C", data, censored="capped", prior=prior, seed=0)
    assert_matches(fit, exact, skip=[0])
    below = exact.weights @ stats.poisson.cdf(fit.cells["median"].iloc[0], exact.means[:, 0])
    assert below == pytest.approx(0.5, abs=0.025)
    found = np.log(fit.bayes_factor("A:C", "B:C"))
    assert found == pytest.approx(
        exact.log_evidence[(0, 2),] - exact.log_evidence[(1, 2),], abs=0.05
    )


def gaussian(tau):
    return np.exp(-(DISTANCES**2) / (2 * tau**2))


def autoregressive(tau):
    return np.linalg.inv(np.eye(3) - tau * PATH)


def assert_taus(fit, exact, names):
    for name, taus in zip(names, exact.taus.T, strict=True):
        mean = exact.weights @ taus
        sd = np.sqrt(exact.weights @ (taus - mean) ** 2)
        assert fit.draws[name].mean() == pytest.approx(mean, abs=0.07 * sd)
        assert fit.draws[name].std() == pytest.approx(sd, rel=0.06)


@LONG
@pytest.mark.parametrize(
    "prior", [priors.unit_information(0.3), priors.normal(0.5), priors.separate_scales(1)], ids=str
)
def test_distances(prior):
    counts = [20, 9, 17, 13, 12, 14, 3, 8]
    tied = {0: (gaussian, 0, 2)}
    exact = oracle.average((4, 2), [(0, 1)], poisson_likelihood(counts), prior, tied=tied)
    levels = {"A": priors.distance(pd.DataFrame(DISTANCES).iloc[::-1], upper=2)}
    fit = loglin("count ~ A*B", table(counts, A=4, B=2), levels=levels, prior=prior, seed=0)
    assert_matches(fit, exact)
    assert_taus(fit, exact, ["tau[A]"])
    found = np.log(fit.bayes_factor("A:B", "1"))
    assert found == pytest.approx(exact.log_evidence[(0, 1),] - exact.log_evidence[()], abs=0.05)


@LONG
def test_two_dependent_factors():
    counts, prior = [30, 14, 9, 22, 15, 14, 14, 13, 15, 3, 5, 12], priors.unit_information(0.1)
    tied = {0: (gaussian, 0, 1.5), 1: (autoregressive, -(0.5**0.5), 0.5**0.5)}
    likelihood = poisson_likelihood(counts)
    exact = oracle.average((4, 3), [(0, 1)], likelihood, prior, tied=tied, draws=18_000)
    levels = {"B": priors.car({0: [1], 1: [2]}), "A": priors.distance(pd.DataFrame(DISTANCES), 1.5)}
    fit = loglin("count ~ A*B", table(counts, A=4, B=3), levels=levels, prior=prior, seed=0)
    assert_matches(fit, exact)
    assert_taus(fit, exact, ["tau[A]", "tau[B]"])
    above = exact.weights @ (exact.taus[:, 1] > 0)
    assert fit.bayes_factor("tau[B] > 0") == pytest.approx(above / (1 - above), rel=0.12)


def test_annealed_hops_between_sparse_models():
    counts, prior = [6, 0, 0, 0, 1, 2, 0, 0, 2, 0, 1, 1], priors.unit_information(3)
    exact = oracle.average((3, 2, 2), PAIRS, poisson_likelihood(counts), prior, draws=60_000)
    fit = loglin("count ~ .^2", table(counts, A=3, B=2, C=2), prior=prior, seed=0)
    assert_matches(fit, exact)
    # Again with hops as the only way between models, and with their ladders made longer.
    sampler = fit._posterior.sampler
    marks = replace(sampler.landmarks, rungs=sampler.landmarks.rungs + 2)
    tuning = replace(sampler.first_tuning, effort=0, boldness=0, stride=0.4)
    assert len(marks.models) == 8
    run = sample(replace(sampler, landmarks=marks, first_tuning=tuning), 12_000)
    assert (abs(run.inclusion.mean - exact.inclusion) < 4 * run.inclusion.mcse + 0.008).all()
    assert run.inclusion.mcse.max() < 0.01


def two_modes():
    """A four-way interaction that just pays for the ten idle terms that must come with it."""
    cells = table(0, A=[-1, 1], B=[-1, 1], C=[-1, 1], D=[-1, 1])
    total, prior_variance = 16e6, 1
    price = np.log1p(total * prior_variance) / 2
    effect = np.sqrt(2 * (11 * price + 0.6) / total)
    cells["count"] = (1e6 * np.exp(effect * cells.A * cells.B * cells.C * cells.D)).round()
    y = cells["count"].to_numpy()
    # With counts this large, Laplace's method is exact. Other models hold under 0.003.
    return cells, special.expit(y @ np.log(y / y.mean()) - 11 * price)


@pytest.mark.parametrize("search", [True, pytest.param(False, marks=LONG)])
def test_separate_modes(monkeypatch, search):
    data, exact = two_modes()
    assert 0.55 < exact < 0.75
    arguments = {"prior": priors.unit_information(), "seed": 0}
    if not search:
        monkeypatch.setattr(landmarks, "_MOST_LANDMARKS", 0)
        with pytest.warns(ConvergenceWarning, match="temperatures"):
            loglin("count ~ A*B*C*D", data, draws=500, **arguments)
        arguments |= {"temperatures": 1.5 ** np.arange(7), "draws": 8000}
    fit = loglin("count ~ A*B*C*D", data, **arguments)
    error = fit.inclusion_mcse["A:B:C:D"]
    assert fit.inclusion["A:B:C:D"] == pytest.approx(exact, abs=4 * error + 0.004)


def test_a_landmark_that_no_chain_reaches_warns(monkeypatch):
    def without_hops(self, *arguments):
        only_first = replace(self.landmarks, weights=np.eye(len(self.landmarks.models))[0])
        return replica(replace(self, landmarks=only_first), *arguments)

    replica = LoglinearSampler.replica
    monkeypatch.setattr(LoglinearSampler, "replica", without_hops)
    arguments = {"prior": priors.unit_information(), "chains": 1, "draws": 4, "warmup": 0}
    with pytest.warns(ConvergenceWarning) as caught:
        loglin("count ~ A*B*C*D", two_modes()[0], seed=0, **arguments)
    assert "never reached the model" in str(caught[0].message)


def laplace(x, y, g):
    precision, coefs = np.diag(np.r_[0, np.full(x.shape[1] - 1, 1 / g)]), np.zeros(x.shape[1])
    for _ in range(6):
        mean = y.mean() * np.exp(x @ coefs)
        hessian = x.T * mean @ x + precision
        coefs += np.linalg.solve(hessian, x.T @ (y - mean) - precision @ coefs)
    penalty = coefs @ precision @ coefs + (len(coefs) - 1) * np.log(g)
    return stats.poisson.logpmf(y, mean).sum() - (penalty + np.linalg.slogdet(hessian)[1]) / 2


@LONG
def test_models_that_want_different_g():
    """A wide term of small effects lowers the g that it shares, so at one g one model is hopeless.

    CellCounts are large, so Laplace's method is exact for each g.
    """
    rng, n = np.random.default_rng(0), 64
    rows, columns, mixed = rng.normal(size=8), rng.normal(size=8), rng.normal(size=(8, 8))
    mixed = mixed - mixed.mean(axis=0) - mixed.mean(axis=1)[:, None] + mixed.mean()
    main = 0.05 * ((rows - rows.mean())[:, None] + columns - columns.mean())
    data = table((1e4 * np.exp(main + 0.0205 * mixed)).round().ravel(), A=8, B=8)
    y, log_g = data["count"].to_numpy(), np.arange(-8, 0, 0.05)
    prior, evidence = log_g_density(priors.inverse_gamma_g(), n)(log_g), []
    for terms in ([(0,), (1,)], [(0,), (1,), (0, 1)]):
        x = np.linalg.qr(oracle.design((8, 8), terms))[0]
        by_g = [laplace(np.c_[np.ones(n), x], y, np.exp(value)) for value in log_g]
        evidence.append(special.logsumexp(by_g + prior))
    exact = special.expit(evidence[1] - evidence[0])
    assert 0.1 < exact < 0.9
    fit = loglin("count ~ A*B", data, seed=0, draws=2500)
    assert fit.inclusion["A:B"] == pytest.approx(exact, abs=4 * fit.inclusion_mcse["A:B"])


@pytest.mark.parametrize("blanks", [False, True])
def test_without_a_likelihood_the_prior_returns(blanks):
    """The proposals still remember the data, so every correction to them has work to do."""
    data = table([2, 1, 0, 2, 3, 1, 1, 0, 2, 1, 1, 2], A=3, B=2, C=2)
    formula, missing = "count ~ A*B*C", False
    if blanks:
        data["B"], formula, missing = data.B.where(data.C == 0), "count ~ A*B*R(B)", True
    arguments = {"levels": {"A": priors.car({0: [1], 1: [2]})}, "missing": missing}
    arguments |= {"prior": priors.inverse_gamma_g(8, 1), "model_prior": priors.bernoulli(0.6)}
    with pytest.warns():
        fit = loglin(formula, data, draws=4, warmup=0, seed=0, **arguments)
    sampler = fit._posterior.sampler
    rows = sampler.rows
    silent = replace(
        rows, share=0.0, pool_count=0 * rows.pool_count, pool_share=0 * rows.pool_share
    )
    tuning = replace(sampler.first_tuning, stride=0.4, effort=0.5, refits=2 * blanks)
    run = sample(replace(sampler, rows=silent, first_tuning=tuning, intercept_precision=4), 9000)

    models, weights = exact_prior(sampler.layout)
    assert_means(run.models, weights @ models)
    g, tau = np.exp(run.values[..., LOG_G]), run.values[..., -1]
    uniform = [
        stats.norm.cdf(run.values[..., COEFFICIENTS], scale=0.5),
        stats.norm.cdf(run.values[..., COEFFICIENTS + 3], scale=np.sqrt(g / 12)),
        stats.invgamma.cdf(g, 4, scale=6),
        (tau * 2**0.5 + 1) / 2,
    ]
    for level in (0.1, 0.5, 0.9):
        assert_means(np.stack(uniform, axis=2) < level, level)


@pytest.mark.parametrize("blanks", [False, True])
def test_without_a_likelihood_separate_scales_returns(blanks):
    data = table([2, 1, 0, 2, 3, 1, 1, 0, 2, 1, 1, 2], A=3, B=2, C=2)
    formula, missing = "count ~ (A + B)*C", False
    if blanks:
        data["B"], formula, missing = data.B.where(data.C == 0), "count ~ (A + B)*R(B)", True
    with pytest.warns():
        prior, brief = priors.separate_scales(0.8, 0.3), {"draws": 4, "warmup": 0, "seed": 0}
        sampler = loglin(formula, data, prior=prior, missing=missing, **brief)._posterior.sampler
    rows = sampler.rows
    silent = replace(
        rows, share=0.0, pool_count=0 * rows.pool_count, pool_share=0 * rows.pool_share
    )
    tuning = replace(sampler.first_tuning, stride=0.4, effort=0.5, refits=2 * blanks)
    run = sample(replace(sampler, rows=silent, first_tuning=tuning, intercept_precision=4), 9000)

    assert_means(run.models, 0.5)
    main, joint = run.values[..., COEFFICIENTS + 1], run.values[..., COEFFICIENTS + 5]
    for level in (0.1, 0.5, 0.9):
        assert_means((stats.norm.cdf(main, scale=0.8 / 3**0.5) < level)[..., None], level)
        below = (stats.cauchy.cdf(joint, scale=0.3) < level) & (joint != 0)
        assert_means(below[..., None], level / 2)


@pytest.mark.parametrize("prior", [priors.inverse_gamma_g(), priors.separate_scales()], ids=str)
def test_an_average_under_missing_at_random(prior):
    whole, only_a, only_b = np.array([12, 5, 3, 4, 6, 7]), np.array([9, 2]), np.array([1, 6, 8])

    def likelihood(means):
        cells = means.reshape(-1, 2, 3)
        total = np.log(means) @ whole + np.log(cells.sum(axis=2)) @ only_a
        return total + np.log(cells.sum(axis=1)) @ only_b - means.sum(axis=1)

    parts = table(whole, A=2, B=3), table(only_a, A=2), table(only_b, B=3)
    exact = oracle.average((2, 3), [(0, 1)], likelihood, prior)
    assert_matches(
        loglin("count ~ A*B", pd.concat(parts), missing="mar", prior=prior, seed=0), exact
    )


def test_dirichlet_with_monotone_blanks_is_a_product_of_betas():
    data = pd.concat([table([7, 0, 2, 5], A=2, B=2), table([11, 30], A=2)])
    prior = priors.dirichlet(0.5)
    fit = loglin("count ~ A*B", data, missing="mar", prior=prior, seed=0, draws=20_000)
    first, second = stats.beta(1 + 7 + 11, 1 + 7 + 30), stats.beta(0.5, 7.5)
    share = fit.proportion(A=0, B=1)
    assert share.mean == pytest.approx(
        first.mean() * second.mean(), abs=4 * share.sd / share.ess**0.5
    )
    below = integrate.quad(lambda p: first.pdf(p) * second.cdf(share.median / p), 0, 1)[0]
    assert below == pytest.approx(0.5, abs=0.02)
    assert fit.cells["mean"].sum() == pytest.approx(55)


@pytest.mark.filterwarnings("ignore::bayesglm.ConvergenceWarning", "ignore::bayesglm.PriorWarning")
@LONG
def test_ranks_are_uniform_with_non_response():
    """Y has three levels and blanks, and X has none. Under a flat intercept any total will do."""
    rng, ranks, sd = np.random.default_rng(0), [], 0.5
    models = oracle.hierarchical_models([*PAIRS, (0, 1, 2)])
    contrasts = [np.sqrt(n) * np.linalg.qr(oracle.sum_coding(n))[0] for n in (3, 2, 2)]
    cells = table(0, Y=3, X=2, R=2)
    for seed in range(1500):
        model, eta = models[rng.integers(len(models))], np.zeros(12)
        for term in [(0,), (1,), (2,), *model]:
            a, b, c = (k if f in term else np.ones((len(k), 1)) for f, k in enumerate(contrasts))
            block = np.kron(np.kron(a, b), c)
            eta += block @ rng.normal(0, sd, block.shape[1])
        p = special.softmax(eta)
        data = cells.assign(count=rng.multinomial(400, p), Y=cells.Y.where(cells.R == 0))
        arguments = {"chains": 1, "warmup": 90, "draws": 285, "seed": seed}
        fit = loglin("count ~ Y*X*R(Y)", data, missing=True, prior=priors.normal(sd), **arguments)
        shares = [{"Y": 0}, {"Y": 2, "X": 1}, {"Y": 1, "R(Y)": "missing"}]
        drawn = [fit.proportion(**levels).draws for levels in shares]
        drawn = np.column_stack([*drawn, fit._over_models.run.models[0].sum(axis=1)])[::15]
        truth = [p[:4].sum(), p[10:].sum(), p[[5, 7]].sum(), len(model)]
        ranks.append((drawn < truth).sum(axis=0) + rng.integers((drawn == truth).sum(axis=0) + 1))
    assert_uniform(np.array(ranks))


@LONG
@pytest.mark.filterwarnings("ignore::bayesglm.ConvergenceWarning")
def test_errors_match_the_spread_over_seeds():
    data, formula = datasets.load("spina_bifida"), "count ~ .^2"
    fits = [loglin(formula, data, draws=1000, seed=seed) for seed in range(100)]
    spread = pd.DataFrame([fit.inclusion for fit in fits]).var().sum()
    reported = np.mean([(fit.inclusion_mcse**2).sum() for fit in fits])
    assert np.sqrt(spread / reported) == pytest.approx(1, abs=0.17)
