"""Densities, draws by row and leave-one-out in mixed models."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from bayesglm import glmer

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BRIEF = {"draws": 50, "warmup": 100, "chains": 2, "seed": 0}
SPREAD = "sd(1 | g)"


def log_mean(values):
    return special.logsumexp(values, axis=0) - np.log(len(values))


def test_a_gaussian_row_is_conditioned_on_its_group(grouped):
    """The random slope is out of some draws, whose covariance is then singular.

    The line of integration is chosen at the mean σ, so a trace of the drawn effect remains.
    """
    data = grouped.assign(w=1 + grouped.row % 3, times=1 + (grouped.row < 2))
    fit = glmer("y ~ x + (u | g)", data, weights="w", freq_weights="times", select=True, **BRIEF)
    rows, expected = data.loc[[0, 0, 1, *range(1, 8)]], []
    z, errors = np.c_[np.ones(10), rows.u], rows.y - fit.predict_draws(rows, random=False)
    for (_, own), error in zip(fit.draws.iterrows(), errors.to_numpy(), strict=True):
        sd, r = own[[SPREAD, "sd(u | g)"]].to_numpy(), own["cor(1, u | g)"]
        cov = z @ (np.outer(sd, sd) * [[1, r], [r, 1]]) @ z.T + np.diag(own.sigma**2 / rows.w)
        precision = np.linalg.inv(cov)[0]
        expected.append(
            stats.norm.logpdf(precision @ error / precision[0], 0, precision[0] ** -0.5)
        )
    assert 0 < (fit.draws["sd(u | g)"] == 0).mean() < 1
    observations = fit._log_likelihood()
    np.testing.assert_allclose(observations.integrated(observations.case[0]), expected, atol=1e-3)


@pytest.mark.parametrize("family", ["poisson", "binomial", "ordinal"])
def test_other_rows_are_conditioned_by_quadrature(grouped, family):
    y = np.rint(np.exp(grouped.y + 2)) if family == "poisson" else 1 * grouped.event
    data, effect = grouped.assign(y=y), np.linspace(-8, 8, 4001)[:, None, None]
    fit = glmer("y ~ x + (1 | g)", data, family=family, **BRIEF)
    eta = fit.predict_draws(data[:8], which="linear", random=False).to_numpy()
    eta = eta - (fit.draws[["0/1"]].to_numpy() if family == "ordinal" else 0)
    eta = eta + effect * fit.draws[[SPREAD]].to_numpy()
    if family == "poisson":
        values = stats.poisson.logpmf(y[:8], np.exp(eta))
    else:
        values = special.log_expit(eta * (2 * y[:8].to_numpy() - 1))
    prior = stats.norm.logpdf(effect[..., 0]) + np.log(16 / 4000)
    whole, rest = (special.logsumexp(prior + values[..., at:].sum(2), axis=0) for at in (0, 1))
    observations = fit._log_likelihood()
    np.testing.assert_allclose(
        observations.integrated(observations.case[0]), whole - rest, atol=2e-3
    )
    alone = log_mean(special.logsumexp(prior[..., None] + values, axis=0))
    np.testing.assert_allclose(fit.logpdf(data[:8].assign(g="new")), alone, atol=2e-3)


def test_logpdf_for_known_groups_new_groups_and_none(grouped):
    fit = glmer("y ~ x + (1 | g)", grouped, **BRIEF)
    new = pd.DataFrame({"x": 1.0, "y": [0.3, 12], "g": ["g3", "other"]})
    sigma, known = fit.draws[["sigma"]].to_numpy(), fit.predict_draws(new)[0]
    fixed = fit.predict_draws(new, random=False).to_numpy()
    expected = [
        log_mean(stats.norm.logpdf(0.3, known, sigma[:, 0])),
        log_mean(stats.norm.logpdf(12, fixed[:, 1], np.hypot(sigma[:, 0], fit.draws[SPREAD]))),
    ]
    np.testing.assert_allclose(fit.logpdf(new), expected)
    without = log_mean(stats.norm.logpdf(new.y, fixed, sigma))
    np.testing.assert_allclose(fit.logpdf(new.drop(columns="g"), random=False), without)


def test_a_new_groups_rows_share_an_effect_and_two_groups_do_not(grouped):
    fit = glmer("y ~ x + (1 | g)", grouped, seed=0)
    new = pd.DataFrame({"x": [0.0, 1, 2, 3], "g": ["p", "q", "p", "g1"]})
    effects = (fit.predict_draws(new) - fit.predict_draws(new, random=False)).to_numpy()
    np.testing.assert_allclose(effects[:, 0], effects[:, 2], atol=1e-12)
    scaled = effects[:, :2] / fit.draws[[SPREAD]].to_numpy()
    np.testing.assert_allclose(np.cov(scaled.T), np.eye(2), atol=4 * np.sqrt(2 / len(scaled)))
    assert effects[:, 3].mean() == pytest.approx(fit.random_effects["g"].loc["g1", "Intercept"])


def test_effects_that_are_kept_for_some_draws_keep_those_draws_labels():
    rng, g = np.random.default_rng(0), np.arange(1800) // 2
    data = pd.DataFrame({"g": g, "y": rng.normal(size=900)[g] + rng.normal(size=1800)})
    fit = glmer("y ~ (1 | g)", data, **BRIEF | {"draws": 51})
    means, exported = fit.predict_draws(), fit.to_arviz(log_likelihood=True)
    assert means.index.tolist() == [(chain, draw) for chain in (0, 1) for draw in range(0, 51, 2)]
    sigma = fit.draws.loc[means.index, ["sigma"]].to_numpy()
    found = exported.log_likelihood["y"].values.reshape(means.shape)
    np.testing.assert_allclose(found, stats.norm.logpdf(data.y, means, sigma))
    np.testing.assert_array_equal(exported.posterior["sigma"].values.ravel(), sigma[:, 0])


def test_loo_of_pairs_agrees_with_quadrature_over_the_posterior():
    """Plain importance sampling fails here, since each row holds half of its group's effect."""
    rng = np.random.default_rng(0)
    y = 3 * rng.normal(size=(25, 1)) + rng.normal(size=(25, 2))
    data = pd.DataFrame({"y": y.ravel(), "g": np.arange(50) // 2})
    fit = glmer("y ~ (1 | g)", data, seed=0)
    grid = np.mgrid[-3:3:40j, np.log(0.4) : np.log(2.5) : 40j, 0:2.5:40j]
    mean, log_sigma, log_ratio = (own.reshape(-1, 1, 1) for own in grid)
    within, between = np.exp(2 * log_sigma), np.exp(2 * (log_sigma + log_ratio))
    share = between / (between + within)
    given = stats.norm.logpdf(y, mean + share * (y[:, ::-1] - mean), np.sqrt(within * (1 + share)))
    first = stats.norm.logpdf(y[:, :1], mean, np.sqrt(within + between))
    ratio = np.exp(log_ratio.ravel())
    prior = np.log(ratio * stats.halfcauchy.pdf(ratio, scale=fit._setup.re_prior.scale))
    posterior = special.softmax(prior + (first + given[..., 1:]).sum(axis=(1, 2)))
    exact = -np.log(posterior @ np.exp(-given).reshape(len(posterior), -1))
    loo = fit.loo()
    assert abs(loo.elpd - exact.sum()) < 3 * loo.mcse < 0.3
    assert not loo.refitted.any()
