"""Whether a table's prior would shrink a clear effect or the total."""

import math

import numpy as np

from bayesglm import priors
from bayesglm._core.kernels.newton import Newton
from bayesglm._core.response.checks.conflict import VISIBLE, shift_text
from bayesglm._methods.loglinear.design.preparation import TableModels
from bayesglm._methods.loglinear.landmarks import LandmarkSearch
from bayesglm._methods.loglinear.means import cell_means
from bayesglm._methods.loglinear.samplers import LoglinearSampler, main_precisions
from bayesglm._prior_forms import form_of

REMEDY = priors.separate_scales()
# A learnt scale rightly shrinks faint effects, so only those with |z| above 3 are judged. They may
# shrink by 0.6 standard errors, at which a 95% interval still covers 91% of the time.
_CLEAR, _MOST_SHRINKAGE = 3, 0.6
_JUDGED_SHARE, _MOST_JUDGED = 0.7, 3


def prior_harm(setup: TableModels, sampler: LoglinearSampler) -> str:
    """Compare modes with those under separate scales, on average over the likeliest models.

    With non-response the data leave some effects to the prior, which has a warning of its own.
    """
    if sampler.unscaled_precision or setup.table.missing is True or sampler.layout.columns < 2:
        return ""
    marks, listed = sampler.landmarks, sampler.layout.listed
    models = np.zeros((1, sampler.layout.terms), bool) if listed is None else listed[:1]
    weights = np.ones(1)
    if len(marks.models):
        order = np.argsort(-marks.probability, kind="stable")[:_MOST_JUDGED]
        order = order[: np.searchsorted(marks.probability[order].cumsum(), _JUDGED_SHARE) + 1]
        models, weights = marks.models[order], marks.probability[order]
    search = sampler.search()
    shifts = [_shifts(setup, search, model) for model in models]
    main, interaction, total = np.average(shifts, axis=0, weights=weights)
    if abs(total) > VISIBLE:
        return shift_text("the total", abs(total))
    if main > _MOST_SHRINKAGE:
        return shift_text("a main effect", main)
    return shift_text("an interaction", interaction) if interaction > _MOST_SHRINKAGE else ""


def _shifts(
    setup: TableModels, search: LandmarkSearch, model: np.ndarray
) -> tuple[float, float, float]:
    """In standard errors: the most that a main effect and an interaction shrink, and the total."""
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
        z, lost = free[own] @ levels / errors, (free - shrunk)[own] @ levels / errors
        kind = int(len(setup.crossed[term]) != 1)
        most[kind] = max(most[kind], (lost * np.sign(z))[np.abs(z) > _CLEAR].max(initial=0))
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
    scale lets null terms into the model, and they would keep it small.
    """
    sampler, (_, coef, log_g) = search.sampler, search.fit(model)
    columns, (mains, wide) = search.columns_of(model), main_precisions(setup, REMEDY)
    others, scale = np.setdiff1d(columns[1:], mains), form_of(REMEDY, setup.table.possible.sum()).g
    terms = np.unique(setup.owner[others], return_inverse=True)[1]
    for _ in range(3):
        precision = sampler.precision_at(log_g)
        precision[mains] = precision[:, mains] = 0
        precision[mains, mains] = wide
        coef = Newton(search.likelihood, len(columns), 1e-4, precision).laplace(columns, coef)[0]
        pulls = (coef * (sampler.precision[:-1, :-1] @ coef))[others]
        squares, widths = np.bincount(terms, pulls), np.bincount(terms)
        learnt = max(map(scale.log_mode, squares.clip(0), widths), default=log_g)
        if not (sampler.g_prior.random and learnt > log_g + 0.1):
            break
        log_g = learnt
    return coef, precision
