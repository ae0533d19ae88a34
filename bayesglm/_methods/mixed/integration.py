"""Integrating a group's effect out of a row's likelihood, draw by draw.

Each integral is along one line, in units that give the prior a standard deviation of one there.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from bayesglm._core.response.families.family import CheckedFamily, FittedRows
from bayesglm._core.response.outcomes import ScoredResponses

Integrand = Callable[[np.ndarray], np.ndarray]
_NODES = 11
_MOST_STEPS = 60


def over_new_effect(
    family: CheckedFamily,
    outcomes: ScoredResponses,
    eta: np.ndarray,
    sd: np.ndarray,
    parameters: np.ndarray,
) -> np.ndarray:
    """The log density by row and draw, when a normal effect with this `sd` is added to `eta`."""

    def integrand(t: np.ndarray) -> np.ndarray:
        return outcomes.log_likelihood(family, eta + sd * t, parameters) - t**2 / 2

    return _log_integral(integrand, sd.shape, family.quadratic)


def given_its_group(
    family: CheckedFamily,
    group: ScoredResponses,
    frequency: np.ndarray,
    own: int,
    *,
    eta: np.ndarray,
    parameters: np.ndarray,
    design: np.ndarray,
    effect: np.ndarray,
    loadings: np.ndarray,
) -> np.ndarray:
    """The log density of the group's row `own`, given its other observations.

    `design` is shaped (row, column), `effect` (draw, column) and `loadings` (draw, column, column).
    Any line through the effect gives valid importance ratios. That on which the posterior moves the
    row's predictor leaves the least to be sampled.
    """
    centre = FittedRows(group.y, group.weight, eta[0].mean(axis=1), parameters.mean(axis=1))
    information = (design.T * frequency * group.power * family.residuals(centre)[1]) @ design
    cov = loadings @ loadings.swapaxes(1, 2)
    pull = np.linalg.solve(np.eye(len(information)) + information @ cov, design[own][None, :, None])
    line, pull = (cov @ pull)[..., 0], pull[..., 0]
    unit = np.sqrt(np.maximum((line * pull).sum(axis=1), 1e-300))
    slope, start = design @ line.T / unit, (effect * pull).sum(axis=1) / unit

    def log_evidence(counts: np.ndarray) -> np.ndarray:
        kept = np.flatnonzero(counts)
        rows, origin, change = group.subset(kept), eta[:, kept], slope[kept]

        def integrand(t: np.ndarray) -> np.ndarray:
            values = rows.log_likelihood(family, origin + change * t, parameters)
            return counts[kept] @ values - (t + start) ** 2 / 2

        return _log_integral(integrand, start.shape, family.quadratic) if len(kept) else 0 * start

    return log_evidence(frequency) - log_evidence(frequency - (np.arange(len(frequency)) == own))


@cache
def _rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights * np.exp(nodes**2 / 2) / np.sqrt(2 * np.pi)


def _log_integral(integrand: Integrand, shape: tuple[int, ...], quadratic: bool) -> np.ndarray:
    """Of exp(integrand)/√(2π), by adaptive Gauss-Hermite quadrature. The integrand is concave."""
    with np.errstate(over="ignore", invalid="ignore"):
        peak, height, sd = _peak(integrand, shape, quadratic)
        if quadratic:
            return height + np.log(sd)
        pairs = zip(*_rule(_NODES), strict=True)
        total = sum(weight * np.exp(integrand(peak + sd * node) - height) for node, weight in pairs)
    return height + np.log(sd * total)


def _peak(integrand: Integrand, shape: tuple[int, ...], quadratic: bool) -> tuple[np.ndarray, ...]:
    """Its place, height and width, by Newton's method on differences."""
    t, sd = np.zeros(shape), np.ones(shape)
    height = integrand(t)
    for _ in range(_MOST_STEPS):
        h = sd if quadratic else sd / 10
        below, above = integrand(t - h), integrand(t + h)
        curvature = np.fmax((2 * height - below - above) / h**2, 1)
        sd, step = (
            np.fmax(curvature**-0.5, 1e-9),
            np.nan_to_num((above - below) / 2 / h / curvature),
        )
        if quadratic:
            return t + step, integrand(t + step), sd
        if (np.abs(step) < sd / 4).all() and (h < sd).all():
            break
        for _ in range(_MOST_STEPS):
            trial = integrand(t + step)
            if not (worse := ~(trial >= height - 0.01)).any():
                break
            step[worse] /= 4
        t, height = t + step, trial
    return t, height, sd
