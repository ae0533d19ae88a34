"""All the checks of fit that apply to a regression."""

import numpy as np

from bayesglm._core.response.checks import counts
from bayesglm._core.response.checks.curvature import check_curvature
from bayesglm._core.response.checks.extremes import check_influence, check_outliers
from bayesglm._core.response.checks.fitted import Fitted
from bayesglm._core.response.checks.variances import check_variances
from bayesglm._core.results.assessment import Check


def run_checks(fit: Fitted) -> list[Check]:
    if fit.df < 0.5:
        return []
    # Separated fits have means at the boundary, where some of the arithmetic overflows harmlessly.
    with np.errstate(over="ignore", under="ignore"):
        dispersion = counts.count_dispersion(fit)
        inflation = counts.variance_inflation(fit, dispersion)
        made = (
            counts.check_overdispersion(fit, dispersion),
            counts.check_zeros(fit),
            check_variances(fit),
            check_outliers(fit),
            check_influence(fit, inflation),
            check_curvature(fit, inflation),
        )
    return [check for check in made if check]
