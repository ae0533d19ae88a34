"""Predictions and their intervals, averaged over models."""

import numpy as np

from bayesglm._core.posterior.coefficients import CoefficientPosterior
from bayesglm._core.response.new_rows import PredictionRows, quantiles, simulated_quantiles
from bayesglm._methods.regression.preparation import RegressionSetup

_MOST_DRAWS = 20_000
_MOST_EXACT = 32


def predict(
    setup: RegressionSetup, posterior: CoefficientPosterior, cases: PredictionRows, which: str
) -> np.ndarray:
    if which == "linear" or setup.family.link == "identity":
        return cases.columns @ posterior.moments.mean + cases.offset
    coefs, weights = posterior.points
    result = np.empty(len(cases.offset))
    for part, eta in cases.linear(coefs):
        result[part] = setup.family.mean(eta) @ weights
    return result


def interval(
    setup: RegressionSetup,
    posterior: CoefficientPosterior,
    cases: PredictionRows,
    which: str,
    new_observation: bool,
    alpha: float,
) -> np.ndarray:
    """Lower and upper limits, as two columns."""
    family, levels = setup.family, np.array([alpha / 2, 1 - alpha / 2])
    transform = family.mean if which == "mean" else np.asarray
    closed_form = not new_observation or family.name == "gaussian"
    if closed_form and (mixture := posterior.exact_mixture(_MOST_EXACT)):
        noise = 1 / cases.weight if new_observation else None
        return transform(mixture.quantiles(cases.columns, levels, noise) + cases.offset[:, None])
    samples = posterior.samples
    step = -(-samples.g.size // _MOST_DRAWS)
    coefs = samples.coefs.reshape(samples.g.size, -1)[::step]
    dispersion = samples.dispersion.ravel()[::step]
    if not new_observation:
        return transform(quantiles(cases, cases.linear(coefs), levels))

    def simulate(rng: np.random.Generator, eta: np.ndarray, weight: float) -> np.ndarray:
        return family.simulate(rng, family.mean(eta), weight, dispersion)

    return simulated_quantiles(cases, cases.linear(coefs), levels, simulate, posterior.options)
