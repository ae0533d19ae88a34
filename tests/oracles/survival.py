"""Likelihoods of censored times from their definitions, and posteriors on a grid."""

import itertools

import numpy as np
from scipy import special, stats

STANDARD = {"weibull": stats.gumbel_l, "lognormal": stats.norm, "loglogistic": stats.logistic}


def partial_likelihood(eta, stop, event, start=-np.inf, stratum=0, weight=1):
    """Efron's, for each row of `eta`."""
    stop, event, start, stratum, weight = np.broadcast_arrays(stop, event, start, stratum, weight)
    total = eta @ (weight * event)
    for own, time in {*zip(stratum[event > 0], stop[event > 0], strict=True)}:
        at_risk = (stratum == own) & (start < time) & (stop >= time)
        dying = at_risk & (stop == time) & (event > 0)
        for gone in np.arange(dying.sum()) / dying.sum():
            shares = (weight * (1 - gone * dying))[at_risk]
            total -= weight[dying].mean() * special.logsumexp(eta[..., at_risk], -1, shares)
    return total


def log_densities(family, eta, log_scale, time, event):
    z, standard = (np.log(time) - eta) / np.exp(log_scale), STANDARD[family]
    with np.errstate(all="ignore"):
        return np.where(event, standard.logpdf(z) - log_scale - np.log(time), standard.logsf(z))


def hessian(function, point, step=1e-3):
    steps = step * np.eye(len(point))
    corners = ((1, 1), (-1, -1), (1, -1), (-1, 1))
    return np.array(
        [
            [sum(i * j * function(point + i * a + j * b) for i, j in corners) for a in steps]
            for b in steps
        ]
    ) / (4 * step**2)


def on_a_grid(log_likelihood, axes, flat, precision):
    """Inclusion probabilities and means, where all but the `flat` coefficients are selectable."""
    evidence, means, models = [], [], list(itertools.product([0, 1], repeat=len(axes) - flat))
    for model in models:
        used = np.flatnonzero(model)
        own = [
            axis if inside else [0.0]
            for axis, inside in zip(axes, [1] * flat + [*model], strict=True)
        ]
        points = np.stack(np.meshgrid(*own), -1).reshape(-1, len(axes))
        values = log_likelihood(points) + sum(np.log(a[1] - a[0]) for a in own if len(a) > 1)
        if len(used):
            cov = np.linalg.inv(precision[np.ix_(used, used)])
            values += stats.multivariate_normal(cov=cov).logpdf(points[:, flat + used])
        evidence.append(special.logsumexp(values))
        means.append(special.softmax(values) @ points)
    weights = special.softmax(evidence)
    return weights @ models, weights @ means
