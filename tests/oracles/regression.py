"""Posteriors computed by other means than the package's: closed forms, quadrature and importance
sampling, one model at a time, from the definitions in the manual."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, special, stats

from bayesglm import priors

MEAN = {
    "gaussian": lambda eta: eta,
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda eta: -np.expm1(-np.exp(eta)),
}


def subsets(count):
    sizes = range(count + 1)
    return [list(c) for size in sizes for c in itertools.combinations(range(count), size)]


def log_g_density(prior, n):
    """Of log g, or None if g is fixed."""
    if isinstance(prior, priors.zellner_siow):
        return lambda x: stats.invgamma.logpdf(np.exp(x), 0.5, scale=n / 2) + x
    if isinstance(prior, priors.inverse_gamma_g):
        return lambda x: stats.invgamma.logpdf(np.exp(x), prior.a / 2, scale=prior.b * n / 2) + x
    if isinstance(prior, priors.separate_scales):
        return log_g_density(priors.zellner_siow(), prior.interaction_scale**2 * n)
    if isinstance(prior, priors.hyper_g):
        return lambda x: np.log(prior.a / 2 - 1) - prior.a / 2 * np.logaddexp(0, x) + x
    return None


@functools.cache
def integrated_over_g(prior, n, k):
    """The log of the mean of g^(-k/2) exp(-q/2g), as a table over log q."""
    log_g, knots = np.arange(-20, 60, 0.2), np.arange(-25, 25, 0.05)
    terms = log_g_density(prior, n)(log_g) - (k * log_g + np.exp(knots[:, None] - log_g)) / 2
    return knots, special.logsumexp(terms, axis=1) + np.log(0.2)


@dataclass
class Average:
    probability: np.ndarray
    inclusion: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    log_evidence: np.ndarray


def average(models, fits, terms):
    """`fits` are (log evidence, means, mean squares) with a place for every coefficient."""
    log_evidence, means, squares = map(np.array, zip(*fits, strict=True))
    weights = special.softmax(log_evidence)
    inclusion = np.array([weights @ [term in model for model in models] for term in range(terms)])
    mean = weights @ means
    return Average(weights, inclusion, mean, np.sqrt(weights @ squares - mean**2), log_evidence)


def linear(x, y, prior, most=None):
    """All subsets of a Gaussian model's columns, under a g-prior. Aliased columns are allowed."""
    n, p = x.shape
    density = log_g_density(prior, n)
    log_g = np.arange(-25, 80, 0.02) if density else np.log([prior.k * n])
    log_mass = density(log_g) + np.log(0.02) if density else 0
    shrink, centred, total = special.expit(log_g), y - y.mean(), n * y.var()
    models, fits = [m for m in subsets(p) if most is None or len(m) <= most], []
    for model in models:
        z = x[:, model] - x[:, model].mean(axis=0)
        inverse = np.linalg.pinv(z.T @ z, 1e-11)
        slopes, rank = inverse @ z.T @ centred, np.linalg.matrix_rank(z, 1e-7) if model else 0
        left = total - shrink * (centred @ z @ slopes)
        log_joint = (
            log_mass - rank / 2 * np.logaddexp(0, log_g) - (n - 1) / 2 * np.log(left / total)
        )
        weights, variance = special.softmax(log_joint), left / (n - 3)
        to_data = np.zeros((p + 1, len(model)))
        to_data[0], to_data[1 + np.array(model, int), range(len(model))] = -x[:, model].mean(0), 1
        mean = weights @ shrink * to_data @ slopes
        cov = weights @ (shrink * variance) * inverse
        cov = cov + (weights @ shrink**2 - (weights @ shrink) ** 2) * np.outer(slopes, slopes)
        spread = np.diag(to_data @ cov @ to_data.T).copy()
        mean[0] += y.mean()
        spread[0] += weights @ variance / n
        fits.append((special.logsumexp(log_joint) if model else 0, mean, spread + mean**2))
    return average(models, fits, p)


def linear_with_normal_prior(x, y, sd, most):
    """Inclusion probabilities, with the coefficients integrated exactly and σ by quadrature."""
    n, p = x.shape
    contrasts = linalg.null_space(np.ones((1, n)))
    x, y, variances = contrasts.T @ x, contrasts.T @ y, np.exp(np.arange(-50, 20, 0.05))
    models, fits = [m for m in subsets(p) if len(m) <= most], []
    for model in models:
        values, vectors = np.linalg.eigh(sd**2 * x[:, model] @ x[:, model].T)
        total = np.where(values > 1e-10, values, 0) + variances[:, None]
        log_density = -(np.log(total) + (y @ vectors) ** 2 / total).sum(axis=1) / 2
        fits.append((special.logsumexp(log_density), 0, 0))
    return average(models, fits, p).inclusion


class Glm:
    """All subsets of a GLM's columns. `kind` is a family, or a binomial link."""

    def __init__(self, x, y, kind, prior, trials=1, offset=0, alpha=None):
        self.x, self.y, self.kind, self.prior, self.alpha = x, y, kind, prior, alpha
        self.trials, self.offset = trials + 0 * y, offset + 0 * y
        self.n = self.trials.sum()
        self.free = kind in ("gaussian", "gamma", "negative_binomial") and alpha is None
        null = optimize.minimize(
            lambda v: -self.log_likelihood(v[0] + self.offset, v[1:])[0],
            [0.0, 0.0],
            method="Nelder-Mead",
            options={"xatol": 1e-9, "fatol": 1e-13},
        ).x
        self.null = null
        eta = null[0] + self.offset
        mean = MEAN.get(kind, np.exp)
        mu, slope = mean(eta), (mean(eta + 1e-5) - mean(eta - 1e-5)) / 2e-5
        variance = {
            "gaussian": 1,
            "poisson": mu,
            "gamma": mu**2,
            "negative_binomial": mu + (alpha or np.exp(null[1])) * mu**2,
        }.get(kind, mu * (1 - mu) / self.trials)
        self.weight = slope**2 / variance
        self.centre = self.weight @ x / self.weight.sum()

    def log_likelihood(self, eta, log_dispersion):
        """For each row of `eta`, up to a constant."""
        eta, y = np.atleast_2d(eta), self.y
        size = 1 / (self.alpha or np.exp(log_dispersion)[:, None])
        with np.errstate(all="ignore"):
            if self.kind == "gaussian":
                rows = (np.log(size) - size * (y - eta) ** 2) / 2
            elif self.kind == "poisson":
                rows = y * eta - np.exp(eta)
            elif self.kind == "gamma":
                rows = size * (np.log(size * y) - eta - y * np.exp(-eta)) - special.gammaln(size)
            elif self.kind == "negative_binomial":
                rows = special.gammaln(y + size) - special.gammaln(size) + y * (eta - np.log(size))
                rows -= (y + size) * np.log1p(np.exp(eta) / size)
            else:
                p = MEAN[self.kind](eta).clip(1e-300, 1 - 1e-16)
                rows = y * np.log(p) + (self.trials - y) * np.log(1 - p)
        return np.nan_to_num(rows.sum(axis=1), nan=-np.inf, neginf=-np.inf)

    def log_joint(self, model, points):
        """Points are the centred intercept, the slopes and, if free, the log dispersion."""
        k, z = len(model), self.x[:, model] - self.centre[model]
        slopes = points[:, 1 : k + 1]
        log_dispersion = points[:, -1].clip(-25, 25) * self.free
        value = self.log_likelihood(points[:, :1] + slopes @ z.T + self.offset, log_dispersion)
        if self.free and self.kind != "gaussian":
            value += stats.expon.logpdf(np.exp(log_dispersion / 2)) + points[:, -1] / 2 - np.log(2)
        return value + self.log_prior(
            z, slopes, log_dispersion * (self.kind in ("gaussian", "gamma"))
        )

    def log_prior(self, z, slopes, log_scale):
        if not (k := z.shape[1]):
            return 0
        if isinstance(self.prior, priors.normal):
            return stats.norm.logpdf(slopes, 0, self.prior.sd).sum(axis=1)
        information = z.T @ (self.weight[:, None] * z)
        squares = ((slopes @ information) * slopes).sum(axis=1) * np.exp(-log_scale)
        value = (np.linalg.slogdet(information)[1] - k * (np.log(2 * np.pi) + log_scale)) / 2
        density = log_g_density(self.prior, self.n)
        if density is None:
            g = self.prior.k * self.n
            return value - (k * np.log(g) + squares / g) / 2
        knots, mixed = integrated_over_g(self.prior, self.n, k)
        return value + np.interp(np.log(squares + 1e-300), knots, mixed, right=-np.inf)

    def start(self, model):
        return np.r_[self.null[0], np.full(len(model), 0.01), [max(self.null[1], -2)] * self.free]

    def reported(self, points, coefs):
        return coefs

    def shape(self, model, rng):
        """A centre and a covariance factor, refined by rounds of importance sampling."""
        start = self.start(model)
        scales = np.r_[1, 1 / self.x[:, model].std(axis=0), [1] * (len(start) - len(model) - 1)]
        centre, factor = start, np.diag(scales)
        for _ in range(10):
            points, log_weights = self.importance(model, centre, factor, 1500, rng)
            power = 1
            while special.softmax(power * log_weights).max() > 0.02:
                power /= 2
            weights = special.softmax(power * log_weights)
            centre = weights @ points
            factor = np.linalg.cholesky(np.atleast_2d(np.cov(points.T, aweights=weights)))
        return centre, factor

    def importance(self, model, centre, factor, count, rng):
        proposal = stats.multivariate_t(np.zeros(len(centre)), df=4, seed=rng)
        z = proposal.rvs(count).reshape(count, -1)
        points = centre + z @ factor.T
        log_proposal = proposal.logpdf(z) - np.log(factor.diagonal()).sum()
        return points, self.log_joint(model, points) - log_proposal - np.log(count)

    def quadrature(self, model, centre, factor):
        """The midpoint rule on a grid that is stretched, by sinh, to reach far into the tails."""
        nodes = {1: 200, 2: 100, 3: 32, 4: 18}[len(centre)]
        step = 6.4 / nodes
        axis = (np.arange(nodes) - (nodes - 1) / 2) * step
        grid = np.array(list(itertools.product(axis, repeat=len(centre))))
        points = centre + 1.5 * np.sinh(grid) @ factor.T
        volume = np.log(1.5 * step * np.cosh(grid)).sum(axis=1) + np.log(factor.diagonal()).sum()
        return points, self.log_joint(model, points) + volume

    def solve(self, most=None, draws=20_000):
        """By quadrature in up to four dimensions, and by importance sampling beyond."""
        p, rng = self.x.shape[1], np.random.default_rng(0)
        models, fits = [m for m in subsets(p) if most is None or len(m) <= most], []
        for model in models:
            shape = self.shape(model, rng)
            if len(shape[0]) <= 4:
                points, log_weights = self.quadrature(model, *shape)
            else:
                points, log_weights = self.importance(model, *shape, draws, rng)
            coefs = np.zeros((len(points), p + 1))
            coefs[:, 1 + np.array(model, int)] = points[:, 1 : len(model) + 1]
            coefs[:, 0] = points[:, 0] - coefs[:, 1:] @ self.centre
            weights, coefs = special.softmax(log_weights), self.reported(points, coefs)
            fits.append((special.logsumexp(log_weights), weights @ coefs, weights @ coefs**2))
        return average(models, fits, p)


class Ordinal(Glm):
    """Points are minus the first threshold, the slopes, and the logs of the thresholds' gaps."""

    def __init__(self, x, y, link, prior, offset=0):
        self.x, self.y, self.kind, self.prior, self.offset = x, y, link, prior, offset + 0.0 * y
        self.n, self.gaps, self.centre = len(y), y.max() - 1, np.zeros(x.shape[1])
        self.null = optimize.minimize(
            lambda v: -self.log_likelihood([], v[None])[0], np.zeros(1 + self.gaps), tol=1e-10
        ).x
        lower, middle, upper = (self.table([], self.null[None], s)[0] for s in (-1e-5, 0, 1e-5))
        self.weight = (((upper - lower) / 2e-5) ** 2 / middle).sum(axis=1)
        self.centre = self.weight @ x / self.weight.sum()

    def steps(self, points):
        """Each threshold less the first."""
        gaps = np.exp(points[:, points.shape[1] - self.gaps :].clip(-40, 40))
        return np.c_[np.zeros(len(points)), gaps.cumsum(axis=1)]

    def table(self, model, points, shift=0):
        """By point, row and category."""
        z = self.x[:, model] - self.centre[model]
        eta = points[:, :1] + points[:, 1 : len(model) + 1] @ z.T + self.offset + shift
        up_to = MEAN[self.kind](self.steps(points)[:, None] - eta[..., None])
        return np.diff(up_to, prepend=0, append=1)

    def log_likelihood(self, model, points):
        seen = self.table(model, points)[:, np.arange(self.n), self.y]
        return np.log(np.maximum(seen, 1e-300)).sum(axis=1)

    def log_joint(self, model, points):
        z, slopes = self.x[:, model] - self.centre[model], points[:, 1 : len(model) + 1]
        jacobian = points[:, len(model) + 1 :].sum(axis=1)
        jacobian -= special.xlogy(max(self.y.max() + 1 - 5, 0), self.steps(points)[:, -1])
        return self.log_likelihood(model, points) + jacobian + self.log_prior(z, slopes, 0)

    def start(self, model):
        return np.r_[self.null[0], np.full(len(model), 0.01), self.null[1:]]

    def reported(self, points, coefs):
        return np.c_[coefs[:, 1:], self.steps(points) - coefs[:, :1]]
