"""A table's prior and largest model, compared with its counts."""

import math
from typing import Any

import numpy as np
from scipy import special

from bayesglm import priors
from bayesglm._core.kernels.newton import Newton
from bayesglm._core.response.checks.conflict import SURPRISE, VISIBLE, Conflict, resolve, shift_text
from bayesglm._core.response.checks.counts import dispersion
from bayesglm._core.response.checks.estimate import largest_model
from bayesglm._core.response.checks.fitted import LEVEL
from bayesglm._core.results.assessment import Assessment, Check
from bayesglm._core.sampling.options import Options
from bayesglm._core.sampling.walks import WalkSampler
from bayesglm._core.sampling.workers import interruptibly
from bayesglm._errors import Notes
from bayesglm._methods.loglinear.design.preparation import TableModels
from bayesglm._methods.loglinear.landmarks import LandmarkSearch
from bayesglm._methods.loglinear.means import cell_means
from bayesglm._methods.loglinear.samplers import LoglinearSampler, main_precisions
from bayesglm._prior_forms import form_of

_REMEDY = priors.separate_scales()
# A learnt scale rightly shrinks faint effects, so only those with |z| above 3 are judged. They may
# shrink by 0.6 standard errors, at which a 95% interval still covers 91% of the time.
_CLEAR, _MOST_SHRINKAGE = 3, 0.6
_JUDGED_SHARE, _MOST_JUDGED = 0.7, 3
# Cohen's w, of which 0.1 is a small departure.
_LEAST_DEPARTURE = 0.05
# Cells times squared columns. Past this, each Hessian takes over a second.
_MOST_WORK = 10**10


def assess(
    setup: TableModels, sampler: WalkSampler, named: bool, options: Options, notes: Notes
) -> tuple[Any, Assessment]:
    """The prior to use, and the checks. Only a prior that the user has not `named` may give way."""

    def findings() -> tuple[str, list[Check]]:
        harm = _prior_harm(setup, sampler) if isinstance(sampler, LoglinearSampler) else ""
        return harm, _check_fit(setup)

    [(harm, checks)] = interruptibly(options, [findings])
    prior, reason = resolve(setup.prior, named, Conflict(harm, _REMEDY), notes)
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


def _prior_harm(setup: TableModels, sampler: LoglinearSampler) -> str:
    """Compare modes with those under separate scales, on average over the likeliest models.

    With non-response the data leave some effects to the prior, which has a warning of its own.
    """
    if sampler.unscaled_precision or setup.table.missing is True or sampler.layout.columns < 2:
        return ""
    marks, listed = sampler.landmarks, sampler.layout.listed
    models = sampler.layout.smallest_model()[None] if listed is None else listed[:1]
    weights = np.ones(1)
    if len(marks.models):
        order = np.argsort(-marks.probability, kind="stable")[:_MOST_JUDGED]
        order = order[: np.searchsorted(marks.probability[order].cumsum(), _JUDGED_SHARE) + 1]
        models, weights = marks.models[order], marks.probability[order]
    search = sampler.search()
    if listed is None and search.mean.any():
        models = np.array([_with_clear_terms(search, model) for model in models])
    shifts = [_shifts(setup, search, model) for model in models]
    main, interaction, total = np.average(shifts, axis=0, weights=weights)
    if abs(total) > VISIBLE:
        return shift_text("the total", abs(total))
    if main > _MOST_SHRINKAGE:
        return shift_text("a main effect", main)
    return shift_text("an interaction", interaction) if interaction > _MOST_SHRINKAGE else ""


def _with_clear_terms(search: LandmarkSearch, model: np.ndarray) -> np.ndarray:
    """A wrong mean keeps a real term out of the likeliest models, so those that BIC wants join."""
    layout, newton = search.layout, Newton(search.likelihood, search.layout.columns, 1e-2)
    price, start = (
        math.log(search.counts.y.sum() + search.counts.pool_count.sum()) / 2,
        0 * search.mean,
    )

    def score(flags: np.ndarray) -> float:
        columns = search.columns_of(flags)
        return newton.laplace(columns, start)[1] - price * len(columns)

    centred = [
        t for t in range(layout.choices) if search.mean[slice(*layout.start[t : t + 2])].any()
    ]
    for term in centred[: search.budget // 2]:
        if not model[term] and score(wider := layout.flipped(model, term)) > score(model):
            model = wider
    return model


def _shifts(
    setup: TableModels, search: LandmarkSearch, model: np.ndarray
) -> tuple[float, float, float]:
    """In standard errors, the worst shrinkage of a main effect, an interaction, and the total."""
    columns, shrunk = search.columns_of(model), search.fit(model).coef
    free, precision = _separate_mode(setup, search, model)
    information = (search.likelihood.expand(free[None], 0) + precision)[np.ix_(columns, columns)]
    cov = np.zeros((len(free), len(free)))
    ridge = np.diag(1e-12 * information.diagonal())
    cov[np.ix_(columns, columns)] = np.linalg.inv(information + ridge)
    factors, tied = setup.table.factors, {structure.place for structure in setup.structures}
    possible, most = np.flatnonzero(setup.table.possible), [0.0, 0.0]
    for term in np.unique(setup.owner[columns[1:]]):
        if tied.intersection(setup.crossed[term]):
            continue
        places = setup.places[term]
        keys = factors.grid[possible][:, places] @ factors.strides[places]
        own, cells = setup.owner == term, possible[np.unique(keys, return_index=True)[1]]
        levels = setup.design[:, cells][own]
        errors = np.sqrt(np.einsum("jn,jn->n", cov[own][:, own] @ levels, levels).clip(1e-300))
        z, lost = (
            (free - search.mean)[own] @ levels / errors,
            (free - shrunk)[own] @ levels / errors,
        )
        if search.mean.any():  # Then z·lost is the square of z, given the prior's variance too.
            lost = lost * (special.chdtrc(1, np.abs(z * lost)) < SURPRISE)
        joint = int(len(setup.crossed[term]) != 1)
        most[joint] = max(most[joint], (lost * np.sign(z))[np.abs(z) > _CLEAR].max(initial=0))
    if not len(unseen := setup.table.unseen):
        return most[0], most[1], 0
    before, after = cell_means(setup, np.array([shrunk, free]), unseen)
    slope = setup.design[:, unseen] @ after / after.sum()
    error = math.sqrt(max(slope @ cov @ slope, 1e-300))
    return most[0], most[1], math.log(after.sum() / before.sum()) / error


def _separate_mode(
    setup: TableModels, search: LandmarkSearch, model: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mode under separate scales, and its prior precision.

    The interactions' scale widens to suit the strongest of them. An average would not do: a small
    scale lets null terms into the model, and they would keep it small. An interaction that
    has a prior mean loses it, and gets a wide prior.
    """
    sampler, (_, coef, log_g) = search.sampler, search.fit(model)
    columns, (mains, wide) = search.columns_of(model), main_precisions(setup, _REMEDY)
    others, scale = np.setdiff1d(columns[1:], mains), form_of(_REMEDY, setup.table.possible.sum()).g
    terms = np.unique(setup.owner[others], return_inverse=True)[1]
    centred = others[np.isin(setup.owner[others], setup.owner[search.mean != 0])]
    for _ in range(3):
        precision = sampler.precision_at(log_g)
        precision[mains] = precision[:, mains] = 0
        precision[mains, mains] = wide
        precision[-1] = precision[:, -1] = 0
        precision[centred, centred] = np.minimum(precision[centred, centred], _REMEDY.main_sd**-2)
        coef = Newton(search.likelihood, len(columns), 1e-4, precision).laplace(columns, coef)[0]
        pulls = (coef * (sampler.precision[:-1, :-1] @ coef))[others]
        squares, widths = np.bincount(terms, pulls), np.bincount(terms)
        learnt = max(map(scale.log_mode, squares.clip(0), widths), default=log_g)
        if not (sampler.g_prior.random and learnt > log_g + 0.1):
            break
        log_g = learnt
    return coef, precision
