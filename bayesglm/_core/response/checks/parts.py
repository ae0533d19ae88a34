"""The checks that a family with two parts shares with the plain family behind it."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from bayesglm._core.kernels.newton import Newton
from bayesglm._core.response.checks.counts import LEAST_RATIO, overdispersion_advice
from bayesglm._core.response.checks.estimate import Estimate
from bayesglm._core.response.checks.extremes import check_outliers
from bayesglm._core.response.checks.fitted import LEVEL, Fitted
from bayesglm._core.response.checks.terms import EstimatedTerms, examined_rows
from bayesglm._core.response.checks.variances import check_variances
from bayesglm._core.response.families.family import CheckedFamily
from bayesglm._core.response.merging import FURTHER
from bayesglm._core.results.assessment import Check
from bayesglm._core.space.basis import weighted_products


def check_poisson(
    terms: EstimatedTerms, estimate: Estimate, first: float, wider_name: str
) -> Check:
    """A likelihood-ratio test against the negative binomial. Its u is `first` at the start."""
    setup: Any = terms.setup
    family, rows = setup.family, setup.rows
    used, start = estimate.columns, np.r_[estimate.coef, 0]
    columns = np.vstack([rows.columns[used], np.zeros(len(rows.y))])
    origin = np.r_[setup.origin[used], first]
    wider = rows.placed(columns, np.r_[setup.predictor[used], FURTHER], origin).likelihood()
    peak = Newton(wider, len(start), 1e-4).mode(len(start), len(start), 0, start)[0]
    gain = wider.value_at(peak, 0) - rows.keeping(used).likelihood().value_at(estimate.coef, 0)
    # A weight above one stresses a row, but adds nothing to what is known of its variance.
    response = setup.response
    stress = max(np.average(response.weight, weights=response.weight * response.frequency), 1)
    ratio = 1 + family.typical * float(family.parameters(peak[-1:] + first, 1)[0])
    failed = special.chdtrc(1, 2 * max(gain, 0) / stress) / 2 < LEVEL and ratio > LEAST_RATIO
    advice = overdispersion_advice(ratio, f"use family={wider_name!r}")
    return Check("overdispersion", ratio, advice * bool(failed))


def weighted_checks(terms: EstimatedTerms, estimate: Estimate, plain: CheckedFamily) -> list[Check]:
    """Those of the `plain` family, with its weights divided by the fitted variances."""
    setup = terms.setup
    columns, response = setup.fitted_columns().T, setup.response
    mean, log_sd = setup.predictors_at(estimate.columns, estimate.coef, columns) + response.offsets
    own = setup.predictor[estimate.columns] == 0
    if estimate.separated or not own.any():
        return []
    weighted = replace(response, weight=response.weight * np.exp(-2 * log_sd))
    # Leverages need the information given the variances, and not the estimate's covariance.
    used, weight = estimate.columns[own], weighted.weight * response.frequency
    cov = np.linalg.pinv(weighted_products(columns[used], weight), hermitian=True)
    first = Estimate(used, estimate.coef[own], cov)
    examined = examined_rows(columns.T, np.flatnonzero(response.count > 0), plain.quadratic)
    columns = columns[first.columns][:, examined]
    sensitivity = first.cov @ columns
    fit = Fitted(
        family=plain,
        family_parameters=np.ones(1),
        estimate=first,
        terms=EstimatedTerms(replace(setup, response=weighted), first.columns),
        eta=mean,
        examined=examined,
        columns=columns,
        sensitivity=sensitivity,
        eta_variance=np.einsum("jn,jn->n", sensitivity, columns),
        parameters=len(estimate.coef),
    )
    return [check for check in (check_variances(fit), check_outliers(fit)) if check]
