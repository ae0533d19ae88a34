"""The sampler with derived terms, against importance sampling from the manual's definitions."""

import itertools

import numpy as np
import pytest
from scipy import optimize, special, stats

from bayesglm import loglin, priors
from oracles.loglinear import poisson_likelihood, table
from oracles.regression import log_g_density

pytestmark = pytest.mark.filterwarnings("ignore:The prior conflicts", "ignore::bayesglm.FitWarning")
LONG = pytest.mark.calibration


def beyond(columns, others):
    """Columns of mean square one that span what these add to the others."""
    left = columns - others @ np.linalg.lstsq(others, columns)[0]
    vectors, sizes, _ = np.linalg.svd(left, full_matrices=False)
    return vectors[:, sizes > 1e-8] * np.sqrt(len(left))


def importance(mains, added, log_likelihood, prior, rng, draws=30_000):
    """One model's log weights and cell means. `mains` has a block for each factor."""
    cells, main = len(added), np.hstack(mains)
    x = np.column_stack([np.ones(cells), main, added])
    wide = np.zeros(x.shape[1] - 1)
    if isinstance(prior, priors.separate_scales):
        levels = [own.shape[1] + 1 for own in mains]
        wide[: main.shape[1]] = np.repeat(levels, np.subtract(levels, 1)) / prior.main_sd**2
    if isinstance(prior, priors.normal):
        wide[:] = prior.sd**-2
    density, scaled = log_g_density(prior, cells), wide == 0
    fixed = np.log([getattr(prior, "k", 1) * cells])
    log_g = np.arange(-8, 18, 0.25) if density else fixed
    log_mass = density(log_g) + np.log(0.25) if density else np.zeros(1)

    def log_joint(coefs):
        slopes = coefs[:, 1:]
        squares = cells * (slopes[:, scaled] ** 2).sum(axis=1, keepdims=True)
        spread = scaled.sum() * (log_g + np.log(2 * np.pi / cells)) + squares * np.exp(-log_g)
        value = special.logsumexp(log_mass - spread / 2, axis=1) if scaled.any() else 0
        value += stats.norm.logpdf(slopes[:, ~scaled], 0, wide[~scaled] ** -0.5).sum(axis=1)
        return value + log_likelihood(np.exp((coefs @ x.T).clip(-300, 300)))

    found = optimize.minimize(lambda coef: -log_joint(coef[None])[0], np.full(x.shape[1], 0.1))
    centre, cov = found.x, 1.5 * found.hess_inv
    for size in (draws // 6, draws // 6, draws):
        proposal = stats.multivariate_t(centre, cov, df=7, seed=rng)
        coefs = proposal.rvs(size)
        log_weights = log_joint(coefs) - proposal.logpdf(coefs)
        weights = special.softmax(0.8 * log_weights)
        centre, cov = weights @ coefs, np.cov(coefs.T, aweights=weights)
    return log_weights, np.exp((coefs @ x.T).clip(-300, 300))


def assert_agrees(formula, data, factors, terms, prior, nested=()):
    """`terms` has each selectable term's raw columns. A `nested` term holds all the others."""
    ones, rng = np.ones((len(data), 1)), np.random.default_rng(0)
    mains = [beyond(np.eye(data[name].max() + 1)[data[name]], ones) for name in factors]
    base = np.hstack([ones, *mains])
    own = {}
    for name, columns in terms.items():
        inner = np.hstack([base, *own.values()]) if name in nested else base
        own[name] = beyond(np.array(columns, float).reshape(len(data), -1), inner)
    flags = itertools.product([False, True], repeat=len(terms))
    models = np.array(
        [m for m in flags if all(m) or not set(itertools.compress(terms, m)) & {*nested}]
    )
    parts = []
    for model in models:
        added = np.hstack([ones[:, :0], *itertools.compress(own.values(), model)])
        if model.any() and not isinstance(prior, priors.normal):
            added = beyond(added, base)
        parts.append(importance(mains, added, poisson_likelihood(data["count"]), prior, rng))
    log_weights, means = map(np.concatenate, zip(*parts, strict=True))
    weights = special.softmax(log_weights)
    assert 1 / (weights @ weights) > 2_000
    inclusion = weights.reshape(len(models), -1).sum(axis=1) @ models
    fit, names = loglin(formula, data, prior=prior, seed=0), list(terms)
    assert 0.1 < inclusion.max() < 0.95
    # The oracle's own error is allowed for by 0.008, and by 4% of an sd.
    assert (abs(fit.inclusion[names] - inclusion) < 4 * fit.inclusion_mcse[names] + 0.008).all()
    mean = weights @ np.log(means)
    sd = np.sqrt(weights @ np.log(means) ** 2 - mean**2)
    assert (abs(fit.predict(which="linear") - mean) < 0.08 * sd).all()


def each_prior(quick):
    every = [priors.inverse_gamma_g(), priors.separate_scales(), priors.normal(0.4)]
    every += [priors.unit_information(), priors.zellner_siow(), priors.hyper_g()]
    cases = [pytest.param(own, marks=[LONG] * (own != quick), id=str(own)) for own in every]
    return pytest.mark.parametrize("prior", cases)


@each_prior(quick=None)
def test_agreement_and_association(prior):
    data = table([45, 14, 4, 17, 12, 2, 5, 3, 2], a=3, b=3)
    terms = {"I(a == b)": data.a == data.b, "I(a * b)": data.a * data.b, "a:b": np.eye(9)}
    assert_agrees("count ~ a*b + I(a == b) + I(a*b)", data, "ab", terms, prior, nested=["a:b"])


@each_prior(quick=priors.inverse_gamma_g())
def test_catchability_among_the_pairs_that_can_make_it(prior):
    data = table([np.nan, 22, 40, 11, 28, 7, 14, 15], A=2, B=2, D=2)
    terms = {"I((A + B + D)^2)": (data.A + data.B + data.D) ** 2}
    terms |= {f"{a}:{b}": data[a] * data[b] for a, b in itertools.combinations("ABD", 2)}
    assert_agrees("count ~ (A + B + D)^2 + I((A + B + D)^2)", data, "ABD", terms, prior)
