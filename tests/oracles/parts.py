"""Zero-inflated, hurdle and heteroscedastic models, from scipy's densities alone.

A point has both intercepts, the slopes of the first part's columns and then of the second's, and
last any log α. Arrays have a row for each point.
"""

import itertools

import numpy as np
from scipy import optimize, special, stats


def log_densities(family, y, first, second, alpha=None):
    if family == "gaussian":
        return stats.norm.logpdf(y, first, np.exp(second))
    mean, chance = np.exp(first), special.expit(second)
    if family.endswith("poisson"):
        own, none = stats.poisson.logpmf(y, mean), np.exp(-mean)
    else:
        own = stats.nbinom.logpmf(y, 1 / alpha, 1 / (1 + alpha * mean))
        none = (1 + alpha * mean) ** (-1 / alpha)
    if family.startswith("hurdle"):
        return np.where(y > 0, np.log(chance / (1 - none)) + own, np.log1p(-chance))
    return np.log(chance * (y == 0) + (1 - chance) * np.exp(own))


def _within(family, y, designs, weights, count, rng):
    """One model's log evidence under the unit-information prior, and its weighted draws."""
    designs = [x - w @ x / w.sum() for x, w in zip(designs, weights, strict=True)]
    edges = np.cumsum([2, *(x.shape[1] for x in designs)])
    dispersed = family.endswith("binomial")

    def log_joint(points):
        levels, *slopes, rest = np.split(points, edges, axis=1)
        eta = [levels[:, [at]] + slopes[at] @ designs[at].T for at in range(2)]
        total = log_densities(family, y, *eta, np.exp(rest.clip(-16, 9))).sum(axis=1)
        for x, w, own in zip(designs, weights, slopes, strict=True):
            if x.shape[1]:
                total += stats.multivariate_normal(cov=len(y) * np.linalg.inv(x.T * w @ x)).logpdf(
                    own
                )
        if family != "gaussian":
            total += (special.log_expit(levels[:, 1]) + special.log_expit(-levels[:, 1])) / 2
        return np.nan_to_num(total + (rest / 2 - np.exp(rest / 2)).sum(axis=1), nan=-np.inf)

    with np.errstate(all="ignore"):
        peak = optimize.minimize(
            lambda own: -log_joint(own[None])[0], np.zeros(edges[-1] + dispersed)
        )
        centre, shape = peak.x, 2 * peak.hess_inv
        for size in (count // 8, count // 8, count):
            proposal = stats.multivariate_t(centre, shape, df=3)
            points = proposal.rvs(size, rng)
            logs = log_joint(points) - proposal.logpdf(points)
            shares = special.softmax(logs)
            centre, shape = shares @ points, np.cov(points.T, aweights=shares)
    assert 1 / (shares @ shares) > count / 20
    return special.logsumexp(logs), shares, points[:, 2:]


def posterior(family, y, first, second, weights, count):
    """By importance sampling: each column's inclusion, the slopes' means, and that of any √α."""
    rng, found, split = np.random.default_rng(0), [], first.shape[1]
    for model in map(np.array, itertools.product([False, True], repeat=split + second.shape[1])):
        designs = first[:, model[:split]], second[:, model[split:]]
        evidence, shares, points = _within(family, y, designs, weights, count, rng)
        shares, points, slopes = shares[shares > 0], points[shares > 0], np.zeros(len(model))
        slopes[model] = shares @ points[:, : model.sum()]
        found.append([evidence, *model, *slopes, *shares @ np.exp(points[:, model.sum() :] / 2)])
    evidence, *columns = np.transpose(found)
    return np.array(columns) @ special.softmax(evidence)
