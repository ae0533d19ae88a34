"""The check that times to an event have the family's distribution."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesglm._core.kernels.newton import Newton
from bayesglm._core.response.checks.estimate import Estimate
from bayesglm._core.response.checks.fitted import LEVEL
from bayesglm._core.response.checks.hazards import stress_of
from bayesglm._core.response.checks.terms import EstimatedTerms
from bayesglm._core.response.merging import FURTHER
from bayesglm._core.results.assessment import Check

# The root mean square over the events of the error in the log hazard.
_LEAST_ERROR = 0.1
_FEWEST_EVENTS, _FEWEST_EVENTS_EACH = 20, 5
# Residuals are cut at these shares of the expected events. A wrong distribution shows most at the
# ends, but χ² is too often large unless each end expects a few.
_SHARES, _FEWEST_AT_AN_END = np.array([0.1, 0.35, 0.65, 0.9]), 10
_CELLS, _STEP = 100, 1e-4


class _Fit(NamedTuple):
    """An `Accelerated` family's maximum, with its rows' standardised residuals."""

    family: Any
    log_likelihood: float
    z: np.ndarray


def check_distribution(terms: EstimatedTerms, estimate: Estimate, rivals: list[Any]) -> list[Check]:
    """The statistic is the larger z, of a test of the hazard's shape and of the best rival's lead.

    The `rivals` have as many parameters, so a lead of z²/2 in log-likelihood has about the chance
    of a normal z at most, however near they are to the truth.
    """
    setup: Any = terms.setup
    least = max(_FEWEST_EVENTS, _FEWEST_EVENTS_EACH * len(estimate.coef))
    if estimate.separated or setup.observations < least:
        return []
    rows = setup.rows.keeping(estimate.columns)
    # Many coefficients distort the residuals. This allowance for that was found by simulation.
    stress = stress_of(setup.response) * (1 + 2 * len(estimate.coef) / setup.observations)
    own, *others = (_fit(family, rows, estimate.coef) for family in (setup.family, *rivals))
    best = max(others, key=lambda fit: fit.log_likelihood)
    slight, limit = _LEAST_ERROR**2 * (rows.weight @ rows.event), -special.ndtri(LEVEL / 2)

    def misfit(fit: _Fit) -> tuple[float, bool]:
        statistic, df = shape_test(fit.family, rows, fit.z, setup.observations)
        pvalue = special.chdtrc(df, statistic / stress) if df else 1
        z = -special.ndtri(np.clip(pvalue, 1e-300, 0.5))
        return z, z > limit and statistic > slight

    lead = best.log_likelihood - own.log_likelihood
    (shape, misshapen), behind, advice = misfit(own), np.sqrt(2 * max(lead, 0) / stress), ""
    if misshapen or (behind > limit and 2 * lead > slight):
        remedy = (
            f"Use family={best.family.name!r}, whose log-likelihood is higher by {lead:.1f}, or "
            "family='cox', which assumes no distribution."
            if lead > 0 and not misfit(best)[1]
            else "No other distribution on offer fits either. Use family='cox', which assumes none."
        )
        advice = (
            f"The times do not have a {setup.family.name} distribution, so curves, medians and "
            f"probabilities may mislead. {remedy}"
        )
    return [Check("distribution", float(max(shape, behind)), advice)]


def _fit(family: Any, rows: Any, start: np.ndarray) -> _Fit:
    likelihood, count = replace(rows, forms=family.forms).likelihood(), len(start)
    coef = Newton(likelihood, count, 1e-4).mode(count, count, 0, start)[0]
    linear = rows.predictor != FURTHER
    eta = coef @ rows.columns + rows.offset + rows.origin[linear].sum()
    scale = family.parameters((coef + rows.origin)[~linear], 1)[0]
    return _Fit(family, likelihood.value_at(coef, 0), (rows.y - eta) / scale)


def shape_test(family: Any, rows: Any, z: np.ndarray, count: float) -> tuple[float, int]:
    """χ² and its degrees of freedom, for steps in the log hazard of the residuals (Hjort 1990).

    It is a score test on this `count` of events, which allows for the estimates. Its integrals are
    sums over narrow cells.
    """
    hazard, events = family.cumulative_hazard(z), rows.weight * rows.event
    shares = np.arange(1, _CELLS) / _CELLS
    points = np.quantile(hazard, shares, weights=events, method="inverted_cdf")
    edges = np.unique(np.r_[0, points, np.linspace(0, hazard.max(), _CELLS), hazard.max()])
    cell, middle = edges.searchsorted(hazard).clip(1) - 1, (edges[1:] + edges[:-1]) / 2
    widths, within = np.diff(edges), hazard - edges[cell]
    ending = np.bincount(cell, rows.weight, len(middle))
    exposure = widths * (ending.sum() - ending.cumsum())
    exposure += np.bincount(cell, rows.weight * within, len(middle))
    end = min(_FEWEST_AT_AN_END / count, 0.35)
    passed = exposure.cumsum().searchsorted(_SHARES.clip(end, 1 - end) * exposure.sum())
    cuts, at = edges[np.unique(passed) + 1], family.standard_at(middle)
    above, below = (
        family.standard_density(own) + family.cumulative_hazard(own)
        for own in (at + _STEP, at - _STEP)
    )
    # By cell, the log hazard's slopes in η, in log σ and in each step.
    in_eta = (above - below) / (2 * _STEP)
    slopes = np.column_stack([in_eta, 1 + at * in_eta, middle[:, None] > cuts])

    def integral(values: np.ndarray) -> np.ndarray:
        """Over each row's cumulative hazard, with its weight."""
        before = np.r_[0, np.cumsum(values * widths)]
        return rows.weight * (before[cell] + within * values[cell])

    columns, (own, *shared) = rows.columns[rows.predictor != FURTHER], slopes.T
    residuals = [events * values[cell] - integral(values) for values in slopes.T]
    score = np.r_[columns @ residuals[0], np.sum(residuals[1:], axis=1)]
    across = np.column_stack([columns @ integral(own * values) for values in shared])
    information = np.block(
        [
            [columns * integral(own**2) @ columns.T, across],
            [across.T, slopes[:, 1:].T * exposure @ slopes[:, 1:]],
        ]
    )
    held, tested = slice(len(columns) + 1), slice(len(columns) + 1, None)
    fitted = np.linalg.lstsq(information[held, held], information[held, tested])[0].T
    values, vectors = np.linalg.eigh(
        information[tested, tested] - fitted @ information[held, tested]
    )
    free = values > 1e-4 * events.sum()
    parts = ((score[tested] - fitted @ score[held]) @ vectors)[free]
    return float(parts**2 @ (1 / values[free])), int(free.sum())
