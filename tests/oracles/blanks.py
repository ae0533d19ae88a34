"""The exact posterior of y ~ x + z where x has blanks, by summing or integrating over them.

Slopes are N(0, 1). Given z, x is normal with flat priors if y is, and is otherwise logistic.
A point has y's coefficients, then x's, and then any log sds.
"""

import itertools

import numpy as np
from scipy import optimize, special, stats


def _gaussian(b, c, log_sds, y, x, z):
    sigma, tau = np.exp(log_sds.T[..., None])
    rest, mean, blank = y - b[:, [0]] - b[:, [2]] * z, c[:, [0]] + c[:, [1]] * z, np.isnan(x)
    seen = stats.norm.logpdf(rest, b[:, [1]] * x, sigma) + stats.norm.logpdf(x, mean, tau)
    summed = stats.norm.logpdf(rest, b[:, [1]] * mean, np.hypot(sigma, b[:, [1]] * tau))
    return np.where(blank, summed, seen).sum(axis=1)


def _binary(b, c, log_sds, y, x, z):
    both = [
        special.log_expit((2 * y - 1) * (b[:, [0]] + b[:, [1]] * value + b[:, [2]] * z))
        + special.log_expit((2 * value - 1) * (c[:, [0]] + c[:, [1]] * z))
        for value in (0, 1)
    ]
    return np.where(np.isnan(x), np.logaddexp(*both), np.where(x == 1, *both[::-1])).sum(axis=1)


def posterior(family, y, x, z, count=10_000):
    """The slopes' inclusion probabilities, means and sds."""
    likelihood, sds = (_gaussian, 2) if family == "gaussian" else (_binary, 0)
    rng, found = np.random.default_rng(0), []
    for model in map(np.array, itertools.product([False, True], repeat=2)):
        width = 1 + model.sum()

        def slopes(points, model=model, width=width):
            b = np.zeros((len(points), 3))
            b[:, np.r_[True, model]] = points[:, :width]
            return b

        def log_joint(points, width=width):
            c, log_sds = points[:, width : width + 2], points[:, width + 2 :]
            prior = stats.norm.logpdf(points[:, 1:width]).sum(axis=1)
            return likelihood(slopes(points), c, log_sds, y, x, z) + prior

        peak = optimize.minimize(lambda own: -log_joint(own[None])[0], np.zeros(width + 2 + sds))
        proposal = stats.multivariate_t(peak.x, 1.3 * peak.hess_inv, df=5)
        points = proposal.rvs(count, rng)
        logs = log_joint(points) - proposal.logpdf(points)
        shares, b = special.softmax(logs), slopes(points)[:, 1:]
        assert 1 / (shares @ shares) > count / 10
        found.append([special.logsumexp(logs), *model, *shares @ b, *shares @ b**2])
    evidence, *columns = np.transpose(found)
    inclusion, mean, square = (np.array(columns) @ special.softmax(evidence)).reshape(3, 2)
    return inclusion, mean, np.sqrt(square - mean**2)
