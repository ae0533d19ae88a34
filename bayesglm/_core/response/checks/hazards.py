"""The check that hazards are proportional (Grambsch and Therneau 1994)."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from bayesglm._core.response.checks.estimate import Estimate
from bayesglm._core.response.checks.fitted import LEVEL
from bayesglm._core.response.checks.terms import EstimatedTerms
from bayesglm._core.response.families.survival import SurvivalResponse, product_limit
from bayesglm._core.results.assessment import Check

# The sd over the events of a term's log hazard ratio, for one sd of the term.
_LEAST_DRIFT = 0.05
_FEWEST_EVENTS_EACH = 3


def stress_of(response: SurvivalResponse) -> float:
    """What divides a χ². A weight above one stresses a row, but leaves its time as variable."""
    events = response.count * response.weight * response.event
    return max(float(np.average(response.weight, weights=events)), 1)


def check_hazards(terms: EstimatedTerms, rows: Any, estimate: Estimate) -> list[Check]:
    """Score tests for a drift in each term's coefficients. The statistic is the largest z.

    The `rows` are `CoxRows`.
    """
    response, events = terms.setup.response, terms.setup.observations
    assert isinstance(response, SurvivalResponse)
    if estimate.separated or events < _FEWEST_EVENTS_EACH * len(estimate.coef):
        return []
    if not (tests := drift_tests(terms, rows, estimate)):
        return []
    stress = stress_of(response)
    pvalues = {name: special.chdtrc(df, own / stress) for name, (own, df) in tests.items()}
    label, advice = min(tests, key=lambda name: (pvalues[name], -tests[name][0])), ""
    drift = np.sqrt(tests[label][0] / (rows.weight @ rows.y))
    if pvalues[label] < LEVEL / len(tests) and drift > _LEAST_DRIFT:
        advice = (
            f"The hazards are not proportional: the effect of {label!r} changes with time, so its "
            "hazard ratio is only an average. Put it in strata(), by way of cut() if it is a "
            "number; or split the rows in time with Surv(start, stop, event) and let it interact "
            "with the period; or compare family='lognormal'."
        )
    z = -special.ndtri(max(pvalues[label], 1e-300) / 2)
    return [Check("proportional hazards", float(z), advice)]


def drift_tests(
    terms: EstimatedTerms, rows: Any, estimate: Estimate
) -> dict[str, tuple[float, int]]:
    """By term, χ² and its degrees of freedom. Time is measured by Kaplan and Meier's curve."""
    response, rows = terms.setup.response, rows.keeping(estimate.columns)
    assert isinstance(response, SurvivalResponse)
    times, survival = product_limit(response, response.event)
    clock = 2 - np.r_[1, survival][times.searchsorted(rows.sets.time)]
    # The partial likelihood is a sum over times, so weighing those gives the derivatives.
    plain, mixed, drifting = (
        replace(rows, y=rows.y * own[rows.sets.last], sets=rows.sets.stressed(own))
        for own in (clock**0, clock, clock**2)
    )
    held, across, whole = (
        own.likelihood().information_at(estimate.coef, 0) for own in (plain, mixed, drifting)
    )
    slopes = np.linalg.lstsq(held, across)[0].T
    score = mixed.gradient(estimate.coef, 0) - slopes @ plain.gradient(estimate.coef, 0)
    information = whole - slopes @ across
    found: dict[str, tuple[float, int]] = {}
    if not len(score):
        return found
    to_users = np.linalg.inv(terms.recipes)
    for block in terms.blocks:
        own = np.linalg.qr(to_users[:, block.positions])[0]
        values, vectors = np.linalg.eigh(own.T @ information @ own)
        if (free := values > 1e-9 * np.trace(own.T @ whole @ own)).any():
            parts = (score @ own @ vectors)[free]
            found[block.label] = float(parts**2 @ (1 / values[free])), int(free.sum())
    return found
