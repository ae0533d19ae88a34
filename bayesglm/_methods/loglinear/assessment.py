"""A table's prior and largest model, compared with its counts."""

from typing import Any

import numpy as np
from scipy import special

from bayesglm._core.kernels.newton import Newton
from bayesglm._core.response.checks.conflict import Conflict, resolve
from bayesglm._core.response.checks.counts import dispersion
from bayesglm._core.response.checks.estimate import largest_model
from bayesglm._core.response.checks.fitted import LEVEL
from bayesglm._core.results.assessment import Assessment, Check
from bayesglm._core.sampling.options import Options
from bayesglm._core.sampling.walks import WalkSampler
from bayesglm._core.sampling.workers import interruptibly
from bayesglm._errors import Notes
from bayesglm._methods.loglinear.conflict import REMEDY, prior_harm
from bayesglm._methods.loglinear.design.preparation import TableModels
from bayesglm._methods.loglinear.means import cell_means
from bayesglm._methods.loglinear.samplers import LoglinearSampler

# Cohen's w, of which 0.1 is a small departure.
_LEAST_DEPARTURE = 0.05
# Cells times squared columns. Past this, each Hessian takes over a second.
_MOST_WORK = 10**10


def assess(
    setup: TableModels, sampler: WalkSampler, named: bool, options: Options, notes: Notes
) -> tuple[Any, Assessment]:
    """The prior to use, and the checks. Only a prior that the user has not `named` may give way."""

    def findings() -> tuple[str, list[Check]]:
        harm = prior_harm(setup, sampler) if isinstance(sampler, LoglinearSampler) else ""
        return harm, _check_fit(setup)

    [(harm, checks)] = interruptibly(options, [findings])
    prior, reason = resolve(setup.prior, named, Conflict(harm, REMEDY), notes)
    return prior, Assessment.announced(reason, checks, notes)


def _check_fit(setup: TableModels) -> list[Check]:
    """Whether the largest model fits the counts that are known, unless it is saturated.

    The statistic is the ratio of the counts' variance to the Poisson's.
    """
    table, counts, layout = setup.table, setup.counts, setup.space.layout
    columns = layout.columns_of(largest_model(layout))
    whole = max(map(len, setup.crossed), default=0) == len(table.factors.labels)
    if (whole and len(columns) == layout.columns) or len(counts.y) * len(columns) ** 2 > _MOST_WORK:
        return []
    mean, slopes = _fitted_units(setup, columns)
    seen = table.known_counts
    if table.missing == "mar":
        # Missing at random says nothing of how those with blanks are spread among the pools.
        design = setup.design[columns]
        width = np.linalg.matrix_rank(design) if table.factors.derived else len(columns)
        return _against_saturated(setup, seen, mean, int(width))
    information = slopes @ slopes.T
    ridge = 1e-10 * information.diagonal().max() * np.eye(len(columns))
    leverage = np.einsum("jn,jn->n", np.linalg.inv(information + ridge) @ slopes, slopes).clip(0, 1)
    if (1 - leverage) @ (mean > 1e-3) < 0.5:
        return []
    pearson, ones = (seen - mean) / np.sqrt(mean), np.ones(len(mean))
    ratio, pvalue = dispersion(pearson, mean**-0.5, 2 * ones, leverage, ones)
    excess = (ratio - 1) * ((1 - leverage) @ (mean / (1 + mean)))
    return [_verdict(setup, ratio, pvalue, excess / table.observed)]


def _fitted_units(setup: TableModels, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means of the counts that are known, and the columns that give their information."""
    start = np.zeros(len(setup.design))
    coef = Newton(setup.counts.likelihood(), len(columns), 1e-2).laplace(columns, start)[0]
    units = setup.table.units[setup.table.counted]
    cells = cell_means(setup, coef[None], np.arange(len(setup.table.possible)))[0]
    mean = np.maximum(units @ cells, 1e-100)
    return mean, (units @ (setup.design[columns] * cells).T).T / np.sqrt(mean)


def _against_saturated(
    setup: TableModels, seen: np.ndarray, mean: np.ndarray, width: int
) -> list[Check]:
    """A likelihood-ratio test, in which the saturated model is fitted by EM."""
    table = setup.table
    units = table.units[table.counted]
    exposure = units.sum(axis=0)
    cells = (exposure > 0) * table.observed / len(exposure)
    for _ in range(200):
        cells *= units.T @ (seen / np.maximum(units @ cells, 1e-100)) / np.maximum(exposure, 1e-100)
    df = np.count_nonzero(exposure) - width
    if df < 1:
        return []
    deviance = 2 * (special.kl_div(seen, mean) - special.kl_div(seen, units @ cells)).sum()
    # With few people to a cell, the deviance runs up to a sixth above its degrees of freedom.
    pvalue = special.chdtrc(df, max(deviance, 0) / 1.2)
    return [_verdict(setup, max(deviance, 0) / df, pvalue, (deviance - df) / table.observed)]


def _verdict(setup: TableModels, ratio: float, pvalue: float, departure: float) -> Check:
    """`departure` is the square of Cohen's w."""
    advice, remedy = "", "Add interactions to the formula, as by raising the power in '(A + B)^2'."
    if setup.table.factors.indicator_of:
        remedy = (
            "If the fault is in why answers are missing, add terms that tie them to the "
            "indicators, such as Y1:R2, or use missing='mar'."
        )
    if pvalue < 2 * LEVEL and departure > _LEAST_DEPARTURE**2:
        advice = (
            f"Even the largest model does not fit the table: the counts vary {ratio:,.1f} times as "
            f"much as it allows, so estimates and probabilities may mislead. {remedy}"
        )
    return Check("lack of fit", ratio, advice)
