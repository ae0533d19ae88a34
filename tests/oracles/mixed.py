"""Posteriors of tiny mixed models, by importance sampling from the prior as the manual states it.

Nothing here uses the package. A random effect is (label, groups, columns, bracket).
"""

import itertools

import numpy as np
from scipy import optimize, special, stats


def dummies(values):
    return (np.asarray(values)[:, None] == np.unique(values)).astype(float)


def draw_loadings(rng, size, effects, scale, correlation_sd):
    """By bracket: its groups, its scaled columns, and draws of its Cholesky factor."""
    found = []
    for bracket in dict.fromkeys(effect[3] for effect in effects):
        members = [effect for effect in effects if effect[3] == bracket]
        z = np.column_stack([effect[2] for effect in members]).astype(float)
        z = z / np.where(np.ptp(z, axis=0) > 0, z.std(axis=0, ddof=1), 1)
        q = z.shape[1]
        gamma = np.tril(rng.normal(0, correlation_sd, (size, q, q)), -1) + np.eye(q)
        sd = scale * np.abs(rng.standard_cauchy((size, q, 1)))
        loading = sd * gamma / np.linalg.norm(gamma, axis=2, keepdims=True)
        found.append((dummies(members[0][1]), z, loading))
    return found


def draw_g(rng, size, prior, n):
    if prior == "zellner_siow":
        return n / rng.chisquare(1, size)
    return rng.random(size) ** -2 - 1 if prior == "hyper_g" else np.full(size, float(n))


def gaussian_weights(rng, size, y, weights, x, effects, prior="unit", re_prior=(1, 0.7)):
    """The coefficients, the effects and σ are integrated out by n × n algebra."""
    n, root = len(y), np.sqrt(weights)
    centred = (x - weights @ x / weights.sum()) * root[:, None]
    hat = centred @ np.linalg.pinv(centred)
    cov = np.eye(n) + draw_g(rng, size, prior, n).clip(max=1e10)[:, None, None] * hat
    for member, z, loading in draw_loadings(rng, size, effects, *re_prior):
        spread = root[:, None] * z @ loading.clip(-1e5, 1e5)
        cov = cov + spread @ spread.swapaxes(1, 2) * (member @ member.T)
    factor = np.linalg.cholesky(cov)
    both = np.broadcast_to(np.column_stack([root, root * y]), (size, n, 2))
    ones, response = np.linalg.solve(factor, both).transpose(2, 0, 1)
    information = (ones**2).sum(axis=1)
    left = (response**2).sum(axis=1) - (ones * response).sum(axis=1) ** 2 / information
    log_det = np.log(np.einsum("dii->di", factor)).sum(axis=1)
    log_weights = -log_det - np.log(information) / 2 - (n - 1) / 2 * np.log(left)
    return log_weights, np.sqrt(left / rng.chisquare(n - 1, size))


def category_probabilities(link, thresholds, eta):
    cdf = special.expit if link == "logit" else special.ndtr
    below = cdf(thresholds[..., None, :] - eta[..., None])
    return np.diff(below, prepend=0, append=1)


def log_likelihood(kind, y, trials, locations, eta):
    """`locations` are the intercept or the thresholds."""
    family, link = kind
    if family == "ordinal":
        table = category_probabilities(link, locations, eta)
        return np.log(table[..., np.arange(len(y)), y] + 1e-300).sum(axis=-1)
    eta = (eta + locations).clip(-300, 300)
    if family == "poisson":
        return (y * eta - np.exp(eta)).sum(axis=-1)
    if link == "cloglog":
        return (y * np.log(-np.expm1(-np.exp(eta))) - (trials - y) * np.exp(eta)).sum(axis=-1)
    log_cdf = special.log_expit if link == "logit" else special.log_ndtr
    return (y * log_cdf(eta) + (trials - y) * log_cdf(-eta)).sum(axis=-1)


def null_model(kind, y, trials, offset):
    """Its locations, and each row's Fisher information."""
    start = np.arange(y.max(), dtype=float) if kind[0] == "ordinal" else np.zeros(1)

    def loss(locations):
        return -log_likelihood(kind, y, trials, np.sort(locations), offset)

    found = np.sort(optimize.minimize(loss, start).x)
    if kind[0] == "poisson":
        return found, np.exp(found + offset)
    if kind[1] == "cloglog":
        hazard = np.exp(found + offset)
        return found, trials * hazard**2 / np.expm1(hazard)
    cuts = found if kind[0] == "ordinal" else -found
    density = (stats.logistic if kind[1] == "logit" else stats.norm).pdf(cuts - offset[:, None])
    slopes = np.diff(density, prepend=0, append=0)
    return found, trials * (slopes**2 / category_probabilities(kind[1], cuts, offset)).sum(axis=1)


def glm_weights(rng, size, kind, y, trials, offset, x, effects, prior="unit", re_prior=(1, 0.7)):
    """All is drawn from the prior but the flat locations, which come from a t distribution."""
    null, information = null_model(kind, y, trials, offset)
    centred = x - information @ x / information.sum()
    noise = rng.normal(size=(size, x.shape[1]))
    if isinstance(prior, str):
        root = np.linalg.cholesky(np.linalg.inv(centred.T @ (information[:, None] * centred)))
        beta = np.sqrt(draw_g(rng, size, prior, trials.sum()))[:, None] * noise @ root.T
    else:
        beta = prior * noise
    eta = beta @ centred.T
    for member, z, loading in draw_loadings(rng, size, effects, *re_prior):
        own = loading @ rng.normal(size=(size, z.shape[1], member.shape[1]))
        for column, effect in zip(z.T, own.swapaxes(0, 1), strict=True):
            eta += column * (effect @ member.T)
    proposal = stats.t(3, 0, 0.5 if kind[1] == "logit" else 0.25)
    steps = proposal.rvs((size, len(null)), random_state=rng)
    sign = 1 if kind[0] == "ordinal" else -1
    locations = null + sign * eta.mean(axis=1, keepdims=True) + steps
    ordered = (np.diff(locations) > 0).all(axis=1)
    log_weights = log_likelihood(kind, y, trials, np.sort(locations), eta + offset)
    log_weights = np.where(ordered, log_weights - proposal.logpdf(steps).sum(axis=1), -np.inf)
    return log_weights, np.tanh(eta[:, 0] - sign * locations[:, 0])


def average(weigh, fixed, effects, rows):
    """Each model's log evidence with its error, and the posterior means, with their errors, of
    each term's indicator and then of the quantity that `weigh` returns.
    """
    labels, evidence, parts = [*fixed, *(effect[0] for effect in effects)], {}, []
    for flags in itertools.product([False, True], repeat=len(labels)):
        chosen = list(itertools.compress(labels, flags))
        x = np.column_stack([np.zeros((rows, 0)), *(fixed[t] for t in fixed if t in chosen)])
        log_weights, quantity = weigh(x, [effect for effect in effects if effect[0] in chosen])
        relative = special.softmax(log_weights)
        evidence[" + ".join(chosen) or "1"] = (
            special.logsumexp(log_weights),
            np.linalg.norm(relative),
        )
        parts.append((log_weights, np.column_stack([np.tile(flags, (len(quantity), 1)), quantity])))
    weights = special.softmax(np.concatenate([part[0] for part in parts]))
    values = np.concatenate([part[1] for part in parts])
    mean = weights @ values
    return evidence, mean, np.sqrt(weights**2 @ (values - mean) ** 2)


def dispersed_quadrature(family, data, alpha=None, scale=1):
    """y ~ x + (1 | g) under the default priors, with weights `w`, frequencies `k` and an offset
    `shift`. By model, its log evidence and its posterior mean of the dispersion's root.
    """
    y, w, k, x, shift = (data[name].to_numpy(float) for name in ("y", "w", "k", "x", "shift"))

    def log_density(eta, dispersion):
        mean = np.exp(eta + shift)
        if family == "gamma":
            return k * stats.gamma.logpdf(y, w / dispersion, scale=mean * dispersion / w)
        return k * w * stats.nbinom.logpmf(y, 1 / dispersion, 1 / (1 + dispersion * mean))

    def loss(point):
        return -log_density(point[0], alpha or np.exp(point[1])).sum()

    level, log_alpha = optimize.minimize(loss, [np.log(y.mean()), 0], method="Nelder-Mead").x
    information, unit = k * w, k @ w / k.sum()
    if family != "gamma":
        information = information / (np.exp(-level - shift) + (alpha or np.exp(log_alpha)))
        unit = 1
    x = x - information @ x / information.sum()
    roots = np.sqrt([alpha]) if alpha else (np.arange(40) + 0.5) / 16
    dispersions = (unit * roots**2)[:, None, None]
    slope_sd = np.sqrt(k.sum() / (information @ x**2) * (dispersions if family == "gamma" else 1))
    # A group's level is on a grid, over which its normal effect is spread from each intercept.
    levels = level + np.linspace(-6, 6, 161)
    sds = scale * np.tan(np.pi / 2 * (np.arange(30) + 0.5) / 30)[:, None, None]
    offsets = 0.075 * np.arange(-5_000, 5_001)
    spread = np.exp(-(((levels[:, None] - levels) / sds) ** 2) / 2)
    spread /= np.exp(-((offsets / sds) ** 2) / 2).sum(axis=-1, keepdims=True)
    found, step = {}, 0.1
    for fixed, slopes in ([], np.zeros(1)), (["x"], np.arange(-1.5, 2, step)):
        rows = log_density(levels[:, None] + slopes[:, None, None] * x, dispersions[..., None])
        groups = np.exp(np.tensordot(dummies(data.g), rows, (0, -1)))
        prior = np.exp(-roots)[:, None, None]
        if fixed:
            prior = prior * step * stats.norm.pdf(slopes[:, None], 0, slope_sd)
        mixed = sum(np.tensordot(groups, own, 1).prod(axis=0) for own in spread) / len(spread)
        for random, joint in ([], groups.prod(axis=0)), (["1 | g"], mixed):
            mass = (prior * joint).sum(axis=(1, 2))
            root = np.sqrt(unit) * roots @ mass / mass.sum()
            found[" + ".join(fixed + random) or "1"] = np.log(mass.sum()), root
    return found
