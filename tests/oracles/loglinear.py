"""Tables' posteriors by importance sampling, one model at a time, from the manual's definitions.

Coefficients are in sum-to-zero coding, and dependent levels follow equations 6 and 8 of Overstall
and King (2014) as printed. Nothing here shares code or coordinates with the package.
"""

import itertools
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd
from scipy import linalg, optimize, special, stats

from bayesglm import priors
from oracles.regression import log_g_density


def table(counts, **levels):
    """A row for each cell, with the last factor changing fastest."""
    levels = {name: range(n) if isinstance(n, int) else n for name, n in levels.items()}
    cells = pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))
    return cells.assign(count=counts)


def hierarchical_models(terms):
    """Sets of interactions, each a tuple of positions, that hold all the interactions in them."""
    chosen = (c for size in range(len(terms) + 1) for c in itertools.combinations(terms, size))
    return [
        model
        for model in chosen
        if all(s in model for t in model for s in terms if set(s) < set(t))
    ]


def sum_coding(levels):
    return np.vstack([np.eye(levels - 1), -np.ones(levels - 1)])


def design(shape, terms):
    def block(term):
        parts = [sum_coding(n) if f in term else np.ones((n, 1)) for f, n in enumerate(shape)]
        return reduce(np.kron, parts)

    return np.hstack([block(term) for term in terms])


def poisson_likelihood(counts, censored=None):
    """NaN marks a cell with no likelihood."""
    counts = np.asarray(counts, float)
    capped = np.zeros(len(counts), bool) if censored is None else np.asarray(censored)
    exact = ~np.isnan(counts) & ~capped

    def log_likelihood(means):
        total = (special.xlogy(counts[exact], means[:, exact]) - means[:, exact]).sum(axis=1)
        return total + stats.poisson.logcdf(counts[capped], means[:, capped]).sum(axis=1)

    return log_likelihood


@dataclass
class Average:
    """`means` and `taus` are draws for all models, with normalised `weights`."""

    inclusion: np.ndarray
    log_evidence: dict
    weights: np.ndarray
    means: np.ndarray
    taus: np.ndarray


def average(shape, terms, log_likelihood, prior, possible=None, tied=None, draws=30_000):
    """`tied` maps a factor to its function D(τ) and the limits of τ."""
    rng, models, tied = np.random.default_rng(0), hierarchical_models(terms), tied or {}
    possible = np.ones(np.prod(shape), bool) if possible is None else np.asarray(possible)
    mains = [(factor,) for factor in range(len(shape))]
    arguments = log_likelihood, prior, possible, tied, draws, rng
    parts = [_sample(shape, [*mains, *model], *arguments) for model in models]
    log_weights, means, taus = (np.concatenate(part) for part in zip(*parts, strict=True))
    log_evidence = special.logsumexp(log_weights.reshape(len(models), -1), axis=1)
    inclusion = special.softmax(log_evidence) @ [[t in m for t in terms] for m in models]
    weights = special.softmax(log_weights)
    assert 1 / (weights @ weights) > draws / 25
    return Average(inclusion, dict(zip(models, log_evidence, strict=True)), weights, means, taus)


def _is_wide(term, prior, tied):
    """Whether g leaves the term alone."""
    return isinstance(prior, priors.separate_scales) and len(term) == 1 and term[0] not in tied


def _precision(shape, terms, prior, possible, correlations):
    """For g = 1."""
    cells = possible.sum()
    if not (correlations or isinstance(prior, priors.normal | priors.separate_scales)):
        x = design(shape, terms)[possible]
        return (x - x.mean(axis=0)).T @ (x - x.mean(axis=0))
    blocks = []
    for term in terms:
        a = reduce(np.kron, [sum_coding(shape[f]) for f in term])
        d = reduce(np.kron, [correlations.get(f, np.eye(shape[f])) for f in term])
        weight = prior.sd**-2 if isinstance(prior, priors.normal) else cells
        if _is_wide(term, prior, correlations):
            weight = len(a) / prior.main_sd**2
        blocks.append(a.T @ np.linalg.solve(d, a) * weight / len(a))
    return linalg.block_diag(*blocks)


def _sample(shape, terms, log_likelihood, prior, possible, tied, draws, rng):
    x, n = design(shape, terms), possible.sum()
    k, density = x.shape[1], log_g_density(prior, n)
    x = np.column_stack([np.ones(len(x)), x])
    fixed = 0 if density or isinstance(prior, priors.normal) else np.log(prior.k * n)
    log_g = np.arange(-6, 16, 0.4) if density else np.array([fixed])
    log_mass = density(log_g) + np.log(0.4) if density else 0
    # τ is summed out over a grid of midpoints, and drawn afterwards.
    count = 60 if len(tied) == 1 else 14
    axes = [low + (high - low) * (np.arange(count) + 0.5) / count for _, low, high in tied.values()]
    grid = list(itertools.product(*axes))
    precisions = [
        _precision(
            shape,
            terms,
            prior,
            possible,
            {f: tied[f][0](t) for f, t in zip(tied, taus, strict=True)},
        )
        for taus in grid
    ]
    constants = np.array([np.linalg.slogdet(p / (2 * np.pi))[1] / 2 for p in precisions])

    widths = [design(shape, [term]).shape[1] for term in terms]
    wide = np.repeat([_is_wide(term, prior, tied) for term in terms], widths)

    def by_tau(coefs):
        parts = [(coefs[:, 1:] @ p) * coefs[:, 1:] for p in precisions]
        squares, unscaled = (np.array([part @ own for part in parts]) for own in (~wide, wide))
        by_g = log_mass - ((~wide).sum() * log_g + squares[..., None] * np.exp(-log_g)) / 2
        by_g -= unscaled[..., None] / 2
        return constants[:, None] + special.logsumexp(by_g, axis=2) - np.log(len(grid))

    def cell_means(coefs):
        return np.exp((coefs @ x.T).clip(-300, 300)) * possible

    def log_joint(coefs):
        return log_likelihood(cell_means(coefs)) + special.logsumexp(by_tau(coefs), axis=0)

    found = optimize.minimize(lambda c: -log_joint(c[None])[0], np.full(k + 1, 0.1))
    centre, cov = found.x, 1.5 * found.hess_inv
    for size in (draws // 6, draws // 6, draws // 6, draws):
        proposal = stats.multivariate_t(centre, cov, df=7, seed=rng)
        coefs = proposal.rvs(size)
        log_weights = log_joint(coefs) - proposal.logpdf(coefs)
        weights = special.softmax(0.8 * log_weights)
        centre, cov = weights @ coefs, np.cov(coefs.T, aweights=weights)
    taus = np.array(grid)[(by_tau(coefs) + rng.gumbel(size=(len(grid), draws))).argmax(axis=0)]
    return log_weights, cell_means(coefs), taus
