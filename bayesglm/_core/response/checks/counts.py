"""Checks that counts vary no more, and are zero no more often, than their distribution allows."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesglm._core.response.checks.fitted import LEVEL, Fitted
from bayesglm._core.response.families.exponential import CountFamily
from bayesglm._core.results.assessment import Check

# Standard errors are then a tenth too small.
LEAST_RATIO = 1.2
_LEAST_EXCESS_ZEROS = 0.02
_ZEROS_APART = "model the zeros apart: a binomial fit of I(y > 0), and a fit of the other rows"


class Dispersion(NamedTuple):
    """The counts' variance over their distribution's, and the chance of so large a ratio."""

    ratio: float
    pvalue: float


def upper_tail(value: float, variance: float, third_cumulant: float) -> float:
    """Of a sum with mean zero, by the gamma distribution that has its first three moments."""
    if not variance > 1e-100:
        return 1
    skewness = max(third_cumulant / variance**1.5, 1e-3)
    shape = 4 / skewness**2
    return float(special.gammaincc(shape, max(shape + value * math.sqrt(shape / variance), 0)))


def dispersion(
    pearson: np.ndarray,
    skewness: np.ndarray,
    variance: np.ndarray,
    leverage: np.ndarray,
    frequency: np.ndarray,
) -> Dispersion:
    """A score test, in which r² − γr has the given `variance`.

    Rows whose residuals are skewed, as those of tiny means are, count for little.
    """
    weight, freedom = (variance > 0) / (1 + skewness**2), 1 - leverage
    counted = frequency * weight * freedom
    excess = float((frequency * weight) @ (pearson * (pearson - skewness) - freedom))
    third = (counted * weight**2) @ ((8 + 4 * skewness**2) * (variance / 2) ** 2)
    pvalue = upper_tail(excess, float(counted @ (weight * variance)), float(third))
    return Dispersion(max(1 + excess / max(counted.sum(), 1e-3), 0), pvalue)


def count_dispersion(fit: Fitted) -> Dispersion | None:
    """None unless the responses are counts whose variance the mean fixes, and could exceed that."""
    counts = fit.family
    if not (isinstance(counts, CountFamily) and counts.for_overdispersion(fit.grouped)):
        return None
    skewness, variance = counts.shape(fit.rows, fit.trials)
    if not variance.any():
        return None
    return dispersion(fit.pearson, skewness, variance, fit.leverage, fit.frequency)


def variance_inflation(fit: Fitted, found: Dispersion | None) -> float:
    """How much more the other checks' statistics vary than the model says, for other causes.

    One is overdispersion, which an estimated dispersion also leaves when there are many columns.
    And many columns inflate likelihood ratios where each row holds little information.
    """
    if (family := fit.family).has_scale:
        return 1
    crowding = np.average(fit.leverage / (1 + fit.information), weights=fit.frequency)
    ratio = found.ratio if found else 1
    if family.dispersion_name:
        ratio = 1 + len(fit.estimate.coef) / fit.df
    return max(ratio, 1) / max(1 - 1.5 * crowding, 0.1)


def overdispersion_advice(ratio: float, remedy: str) -> str:
    return (
        f"The data are overdispersed: their variance is {ratio:,.1f} times what the family allows, "
        f"so intervals are too narrow and idle terms enter. As a remedy, {remedy}."
    )


def check_overdispersion(fit: Fitted, found: Dispersion | None) -> Check | None:
    if found is None or not isinstance(fit.family, CountFamily):
        return None
    advice = ""
    if found.pvalue < LEVEL and found.ratio > LEAST_RATIO:
        advice = overdispersion_advice(found.ratio, fit.family.for_overdispersion(fit.grouped))
    return Check("overdispersion", found.ratio, advice)


def check_zeros(fit: Fitted) -> Check | None:
    """A score test, corrected for skewness. The statistic is the zeros seen over those expected."""
    counts, rows, frequency = fit.family, fit.rows, fit.frequency
    if not (isinstance(counts, CountFamily) and counts.shape(rows, fit.trials)[1].any()):
        return None
    chance = counts.zero_probability(rows, fit.trials)
    seen, expected = float(frequency @ (rows.y == 0)), float(frequency @ chance)
    ratio, advice = (seen + 0.5) / (expected + 0.5), ""
    if seen - expected > max(_LEAST_EXCESS_ZEROS * frequency.sum(), 0.5):
        spread = frequency * chance * (1 - chance)
        at_zero = counts.residuals(rows._replace(y=np.zeros(len(chance))))[0]
        covariance = fit.columns @ (frequency * chance * at_zero * np.sqrt(fit.information))
        absorbed = covariance @ fit.inverse_information @ covariance
        absorbed += counts.zeros_absorbed(rows, frequency)
        whole = float(spread.sum()) + 1e-12
        variance = max(whole - absorbed, 0.05 * whole)
        third = (spread @ (1 - 2 * chance)) * (variance / whole) ** 1.5
        if upper_tail(seen - expected - 0.5, variance, third) < LEVEL:
            apart = counts.for_zeros if counts.for_zeros and not fit.grouped else _ZEROS_APART
            remedies = filter(None, [counts.for_overdispersion(fit.grouped), apart])
            advice = (
                f"There are too many zeros: {seen / frequency.sum():.0%} of the responses, "
                f"where the model expects {expected / frequency.sum():.0%}. As a remedy, "
                f"{', or '.join(remedies)}."
            )
    return Check("zeros", ratio, advice)
