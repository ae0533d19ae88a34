"""The multinomial, the beta-binomial and Student's t, from scipy's densities alone.

A point has the intercepts, then the slopes of the centred columns, predictor within column, and
then the other parameters, each free on the whole line. Arrays have a row for each point.
"""

import itertools

import numpy as np
from scipy import optimize, special, stats


class Multinomial:
    others = 0

    def __init__(self, y):
        self.y, self.predictors = y, y.max()

    def log_likelihood(self, eta, others):
        logs = special.log_softmax(np.insert(eta, 0, 0, axis=2), axis=2)
        return logs[:, np.arange(len(self.y)), self.y].sum(axis=1)

    def log_prior(self, others):
        return 0

    def information(self):
        """Each row's weight, and the matrix between predictors, in the fit with no terms."""
        shares = np.bincount(self.y)[1:] / len(self.y)
        return np.ones(len(self.y)), np.diag(shares) - np.outer(shares, shares)

    def scale(self, others):
        return np.ones(len(others))

    def named(self, others):
        return {}


class BetaBinomial(Multinomial):
    others = predictors = 1

    def __init__(self, y, trials):
        self.y, self.trials = y, trials

    def log_likelihood(self, eta, others):
        size = np.exp(-others.clip(-16, 16))
        a, b = (size * special.expit(sign * eta[..., 0]) for sign in (1, -1))
        return stats.betabinom.logpmf(self.y, self.trials, a, b).sum(axis=1)

    def log_prior(self, others):
        return others[:, 0] / 2 - np.exp(others[:, 0] / 2)

    def information(self):
        level, log_theta = maximum_likelihood(self, np.zeros((len(self.y), 0))).x
        mean, rho = special.expit([level, log_theta])
        return self.trials * mean * (1 - mean) / (1 + (self.trials - 1) * rho), np.eye(1)

    def named(self, others):
        return {"rho": special.expit(others[:, 0])}


class Student(Multinomial):
    """The other parameters are log σ and log(ν − 1)."""

    others, predictors = 2, 1

    def __init__(self, y, precision):
        self.y, self.precision = y, precision

    def log_likelihood(self, eta, others):
        sigma, extra = np.exp(others.clip(-30, 30).T[..., None])
        spread = sigma / np.sqrt(self.precision)
        return stats.t.logpdf(self.y, 1 + extra, eta[..., 0], spread).sum(axis=1)

    def log_prior(self, others):
        return np.where(
            others[:, 1] < np.log(9999), others[:, 1] - 2 * np.logaddexp(0, others[:, 1]), -np.inf
        )

    def information(self):
        return self.precision, np.eye(1)

    def scale(self, others):
        return np.exp(2 * others[:, 0])

    def named(self, others):
        """ν has almost no mean, so its reciprocal is given."""
        return {"sigma": np.exp(others[:, 0]), "df": special.expit(-others[:, 1])}


def split(family, x, points):
    count = (x.shape[1] + 1) * family.predictors
    coefs = points[:, :count].reshape(len(points), -1, family.predictors)
    return (
        np.c_[np.ones(len(x)), x] @ coefs,
        points[:, family.predictors : count],
        points[:, count:],
    )


def _peak(function, size):
    def loss(point):
        return -function(point[None])[0]

    return optimize.minimize(loss, np.zeros(size), jac="3-point", options={"gtol": 1e-7})


def maximum_likelihood(family, x):
    def value(points):
        eta, _, others = split(family, x, points)
        return family.log_likelihood(eta, others)

    return _peak(value, (x.shape[1] + 1) * family.predictors + family.others)


def _within(family, x, count, rng):
    """One model's log evidence under the unit-information prior, and its weighted draws."""
    weight, coupling = family.information()
    x = x - weight @ x / weight.sum()
    precision = np.kron(x.T * weight @ x, coupling) / len(x)

    def log_joint(points):
        eta, slopes, others = split(family, x, points)
        scale, squares = family.scale(others), ((slopes @ precision) * slopes).sum(axis=1)
        prior = np.linalg.slogdet(precision)[1] - len(precision) * np.log(2 * np.pi * scale)
        prior = (prior - squares / scale) / 2 + family.log_prior(others)
        return family.log_likelihood(eta, others) + prior

    peak = _peak(log_joint, (x.shape[1] + 1) * family.predictors + family.others)
    proposal = stats.multivariate_t(peak.x, 1.5 * peak.hess_inv, df=4)
    points = proposal.rvs(count, rng)
    with np.errstate(all="ignore"):
        logs = np.nan_to_num(log_joint(points), nan=-np.inf) - proposal.logpdf(points)
    weights = special.softmax(logs)
    assert 1 / (weights @ weights) > count / 10
    return special.logsumexp(logs), weights, *split(family, x, points)[1:]


def posterior(family, x, count=20_000):
    """By importance sampling: each column's inclusion, its mean slopes, and the others' means."""
    rng, found = np.random.default_rng(0), []
    models = np.array(list(itertools.product([False, True], repeat=x.shape[1])))
    for model in models:
        evidence, weights, slopes, others = _within(family, x[:, model], count, rng)
        means, seen = np.zeros((len(model), family.predictors)), weights > 0
        means[model] = (weights @ slopes).reshape(-1, family.predictors)
        named = [weights[seen] @ own for own in family.named(others[seen]).values()]
        found.append([evidence, *model, *means.ravel(), *named])
    evidence, *columns = np.transpose(found)
    return np.array(columns) @ special.softmax(evidence)
