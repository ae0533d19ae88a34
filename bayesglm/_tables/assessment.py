"""A table's prior and largest model, compared with its counts."""

import math
from typing import Any

import numpy as np
from scipy import special

from bayesglm import priors
from bayesglm._checks.conflict import VISIBLE, resolve, shift_text
from bayesglm._checks.counts import dispersion
from bayesglm._checks.estimate import largest_model
from bayesglm._checks.fitted import LEVEL
from bayesglm._errors import Notes
from bayesglm._kernels.newton import Newton
from bayesglm._results.assessment import Assessment, Check
from bayesglm._sampling.options import Options
from bayesglm._sampling.walks import WalkSampler
from bayesglm._sampling.workers import interruptibly
from bayesglm._tables.landmarks import Search
from bayesglm._tables.means import cell_means
from bayesglm._tables.preparation import Setup
from bayesglm._tables.problems import TableProblem, main_precisions
from bayesglm._tables.table import UNSEEN

# Cohen's w, of which 0.1 is a small departure.
_LEAST_DEPARTURE = 0.05
_JUDGED_SHARE = 0.7
_MOST_JUDGED = 3
# Each Hessian of a wider model takes over a second.
_MOST_WORK = 10**10


def assess(
    setup: Setup, problem: WalkSampler, named: bool, options: Options, notes: Notes
) -> tuple[Any, Assessment]:
    """The prior to use, and what was found. Unless `named`, the setup has the first choice."""

    def findings() -> tuple[str, list[Check]]:
        harm = _prior_harm(setup, problem) if isinstance(problem, TableProblem) else ""
        return harm, _check_fit(setup)

    [(harm, checks)] = interruptibly(options, [findings])
    remedy = priors.separate_scales()
    prior, reason = resolve(setup.prior if named else None, setup.prior, harm, remedy, notes)
    return prior, Assessment.announced(reason, checks, notes)


def _prior_harm(setup: Setup, problem: TableProblem) -> str:
    """What the prior would do to a main effect or the total, beside a wide prior on main effects.

    The comparison is of modes, in the likeliest models, and averaged by their probabilities.
    """
    mains, wide = main_precisions(setup, priors.separate_scales())
    if problem.unscaled_precision or not len(wide) or setup.table.missing is True:
        return ""
    marks, search = problem.landmarks, Search(problem, problem.rows)
    models, weights = [np.zeros(problem.layout.terms, bool)], np.ones(1)
    if problem.layout.listed is not None:
        models = [problem.layout.listed[0]]
    if len(marks.models):
        order = np.argsort(-marks.probability, kind="stable")[:_MOST_JUDGED]
        order = order[: np.searchsorted(marks.probability[order].cumsum(), _JUDGED_SHARE) + 1]
        models, weights = list(marks.models[order]), marks.probability[order]
    shifts = [_shifts(setup, search, model, mains, wide) for model in models]
    *levels, total = np.abs(np.average(shifts, axis=0, weights=weights))
    if total > VISIBLE:
        return shift_text("the total", total)
    return shift_text("a main effect", max(levels)) if max(levels) > VISIBLE else ""


def _shifts(
    setup: Setup, search: Search, model: np.ndarray, mains: np.ndarray, wide: np.ndarray
) -> np.ndarray:
    """In standard errors: of each level's main effect, and last of the log of the unseen people."""
    problem, fit = search.problem, search.fit(model)
    columns, precision = problem.layout.columns_of(model), problem.precision_at(fit.log_g)
    precision[mains] = precision[:, mains] = 0
    precision[mains, mains] = wide
    newton = Newton(search.likelihood, len(columns), 1e-4, precision)
    free, block = newton.laplace(columns, fit.coef)[0], np.ix_(columns, columns)
    information = search.likelihood.expand(free[None], 0)[block] + precision[block]
    contrasts, moves = [], []
    for term in np.unique(setup.owner[mains]):
        own = np.flatnonzero(setup.owner == term)
        codes = setup.table.factors.grid[setup.possible, setup.places[term][0]]
        cells = np.flatnonzero(setup.possible)[np.unique(codes, return_index=True)[1]]
        by_level = np.zeros((len(cells), len(free)))
        by_level[:, own] = setup.design[own][:, cells].T
        contrasts.append(by_level)
        moves.append(by_level @ (free - fit.coef))
    unseen = np.flatnonzero(setup.table.status == UNSEEN)
    shrunk, freed = cell_means(setup, np.array([fit.coef, free]), unseen) + 1e-300
    contrasts.append((setup.design[:, unseen] @ freed / (freed.sum() + 1e-300))[None])
    moves.append([math.log(freed.sum() / shrunk.sum()) if len(unseen) else 0])
    rows = np.vstack(contrasts)[:, columns]
    ridge = np.diag(1e-12 * information.diagonal())
    variances = np.einsum("nj,jn->n", rows, np.linalg.solve(information + ridge, rows.T))
    return np.concatenate(moves) / np.sqrt(np.maximum(variances, 1e-300))


def _check_fit(setup: Setup) -> list[Check]:
    """Whether the largest model fits the counts that are known, unless it is saturated.

    The statistic is the ratio of the counts' variance to the Poisson's.
    """
    table, counts, layout = setup.table, setup.counts, setup.space.layout
    columns = layout.columns_of(largest_model(layout))
    whole = max(map(len, setup.places), default=0) == len(table.factors.labels)
    if (whole and len(columns) == layout.columns) or len(counts.y) * len(columns) ** 2 > _MOST_WORK:
        return []
    mean, slopes = _fitted_units(setup, columns)
    seen = table.unit_counts[table.counted]
    if table.missing == "mar":
        # Missing at random says nothing of how those with blanks are spread among the pools.
        return _against_saturated(setup, seen, mean, len(columns))
    information = slopes @ slopes.T
    ridge = 1e-10 * information.diagonal().max() * np.eye(len(columns))
    leverage = np.einsum("jn,jn->n", np.linalg.inv(information + ridge) @ slopes, slopes).clip(0, 1)
    if (1 - leverage) @ (mean > 1e-3) < 0.5:
        return []
    pearson, ones = (seen - mean) / np.sqrt(mean), np.ones(len(mean))
    ratio, pvalue = dispersion(pearson, mean**-0.5, 2 * ones, leverage, ones)
    excess = (ratio - 1) * ((1 - leverage) @ (mean / (1 + mean)))
    return [_verdict(ratio, pvalue, excess / table.observed)]


def _fitted_units(setup: Setup, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means of the counts that are known, and the columns that give their information."""
    start = np.zeros(len(setup.design))
    coef = Newton(setup.counts.likelihood(), len(columns), 1e-2).laplace(columns, start)[0]
    units = setup.table.units[setup.table.counted]
    cells = cell_means(setup, coef[None], np.arange(len(setup.possible)))[0]
    mean = np.maximum(units @ cells, 1e-100)
    return mean, (units @ (setup.design[columns] * cells).T).T / np.sqrt(mean)


def _against_saturated(setup: Setup, seen: np.ndarray, mean: np.ndarray, width: int) -> list[Check]:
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
    return [_verdict(max(deviance, 0) / df, pvalue, (deviance - df) / table.observed)]


def _verdict(ratio: float, pvalue: float, departure: float) -> Check:
    """`departure` is the square of Cohen's w."""
    advice = ""
    if pvalue < 2 * LEVEL and departure > _LEAST_DEPARTURE**2:
        advice = (
            f"Even the largest model does not fit the table: the counts vary {ratio:,.1f} times as "
            "much as it allows, so its terms may stand in for others, and intervals are too "
            "narrow. Add interactions to the formula, as by raising its power in '(A + B + C)^2'."
        )
    return Check("lack of fit", ratio, advice)
