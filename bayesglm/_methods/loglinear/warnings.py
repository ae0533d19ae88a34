"""Warnings that a total, a mechanism or an estimate is not determined by the data."""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np

from bayesglm._core.posterior.coefficients import CoefficientPosterior
from bayesglm._core.sampling.workers import interruptibly
from bayesglm._errors import ConvergenceWarning, DataWarning, Notes, PriorWarning, warn
from bayesglm._methods.loglinear.design.preparation import TableModels
from bayesglm._methods.loglinear.design.table import CENSORED, UNSEEN, ObservedTable
from bayesglm._methods.loglinear.identification import Recession
from bayesglm._methods.loglinear.landmarks import Landmarks
from bayesglm._methods.loglinear.means import blocks, cell_means, systematic_sample
from bayesglm._methods.loglinear.mechanisms import is_identified, uninformed_terms
from bayesglm._methods.loglinear.samplers import LoglinearSampler

_EXAMINED = 100
_VANISHING = 1e-5
_ModelTest = Callable[[np.ndarray], bool]


def check(setup: TableModels, posterior: CoefficientPosterior, notes: Notes) -> str:
    """Raise the warnings, and return any caveat that must go with the total."""
    unbounded = setup.table.has(UNSEEN) and _check_total(setup, posterior, notes)
    if setup.counts.pooled:
        _check_mechanism(setup, posterior, notes)
    if setup.prior is None:
        if setup.table.has(CENSORED):
            _check_censored(setup, posterior, notes)
        _check_boundary(setup, posterior, notes)
    elif isinstance(posterior.sampler, LoglinearSampler):
        _check_landmarks(setup, posterior.sampler.landmarks, posterior, notes)
    return "not identified by the seen cells" * unbounded


def check_latent(table: ObservedTable) -> None:
    if not len(table.latent):
        warn(
            DataWarning,
            "No cell is unseen or censored, so the total is just the people counted. Name the "
            "cells that no list could see with `unseen`, or leave their counts blank.",
        )


def share_text(share: float) -> str:
    return "under 1%" if share < 0.01 else "all" if share > 0.9999 else f"about {share:.0%}"


def on_boundary(setup: TableModels, coefs: np.ndarray) -> np.ndarray:
    """Which fits send some cell's mean to zero."""
    cells = np.flatnonzero(setup.table.possible)
    least = [cell_means(setup, b, cells).min(axis=1) for b in blocks(coefs, len(cells))]
    return np.concatenate(least) < _VANISHING


def _each(test: _ModelTest, models: np.ndarray, posterior: CoefficientPosterior) -> np.ndarray:
    return np.array(interruptibly(posterior.options, [partial(test, model) for model in models]))


def _largest_with(fault: _ModelTest, posterior: CoefficientPosterior) -> np.ndarray:
    """Those of the largest models that have a fault. If none has it, no model does."""
    layout = posterior.sampler.layout
    largest = np.ones((1, layout.terms), bool) if layout.listed is None else layout.listed
    return largest[_each(fault, largest, posterior)]


def _share_with(fault: _ModelTest, posterior: CoefficientPosterior) -> str:
    """The probability of the models with a fault, from a systematic sample if they are many."""
    models, weights = systematic_sample(*posterior.over_models.mixture, _EXAMINED)
    return share_text(weights @ _each(fault, models, posterior))


def _check_total(setup: TableModels, posterior: CoefficientPosterior, notes: Notes) -> bool:
    """Whether some model leaves it unbounded."""
    factors, lists = setup.table.factors, setup.table.lists
    recession, apart = Recession(setup), _lists_apart(setup.table)
    failing = _largest_with(recession.is_unbounded, posterior)
    if not len(failing):
        for first, second in apart:
            if any({*places} == {first, second} for places in setup.crossed):
                notes.warn(
                    DataWarning,
                    f"The lists {factors.labels[first]} and {factors.labels[second]} never "
                    "overlap, so the seen cells do not identify their interaction. The total "
                    "rests on the other lists, and is less sure than its interval suggests.",
                )
        return False
    [least] = interruptibly(posterior.options, [partial(recession.least_unbounded, failing[0])])
    share, cells = _share_with(recession.is_unbounded, posterior), recession.unbounded(failing[0])
    where = "the unseen cells"
    if len(cells) < len(recession.unseen):
        others = [place for place in range(len(factors.labels)) if place not in lists]
        where = f"the unseen people of {factors.cell_text(cells, others)}"
    culprits = setup.generators(least)
    which = f"models such as those with {culprits}" if least.any() else "every model"
    causes = [f"{factors.labels[a]} and {factors.labels[b]} never overlap" for a, b in apart]
    if any(set(lists) <= set(places) for places in setup.crossed) and len(lists) > 1:
        causes.append("the interaction of all the lists can never be estimated")
    held = f"Such models hold {share} of the probability. " * bool(least.any())
    decider = "the fit is arbitrary" if setup.prior is None else "only the prior limits the total"
    notes.warn(
        DataWarning,
        f"The total is not identified. Under {which}, the seen cells put no upper bound on "
        f"{where}{': ' * bool(causes)}{'; '.join(causes[:3])}. {held}There {decider}, and its "
        "mean may be infinite. Leave out such terms, or merge sparse lists or subgroups.",
    )
    return True


def _lists_apart(table: ObservedTable) -> list[tuple[int, int]]:
    """The pairs of lists that have no one in common."""
    on = table.factors.grid[table.count > 0] != table.factors.grid[table.unseen[0]]
    pairs = itertools.combinations(table.lists, 2)
    return [(a, b) for a, b in pairs if not (on[:, a] & on[:, b]).any()]


def _check_mechanism(setup: TableModels, posterior: CoefficientPosterior, notes: Notes) -> None:
    uninformed = uninformed_terms(setup)

    def fails(model: np.ndarray) -> bool:
        return not is_identified(setup, uninformed, model)

    if not len(_largest_with(fails, posterior)):
        return
    lead = "The model is not identified"
    if setup.space.free:
        share = _share_with(fails, posterior)
        lead = f"Models that are not identified hold {share} of the probability"
    if uninformed:
        label = setup.space.formula.terms[uninformed[0]].label
        lead += f" (for {label}, no one like some of the people with blanks answered in full)"
    lead += ": different values of the missing answers fit the observed counts equally well"
    if setup.prior is None:
        notes.warn(DataWarning, f"{lead}. Their estimates and intervals are arbitrary.")
    else:
        notes.warn(PriorWarning, f"{lead}, so the prior decides. More data would not change that.")


def _check_censored(setup: TableModels, posterior: CoefficientPosterior, notes: Notes) -> None:
    def is_loose(model: np.ndarray) -> bool:
        seen = setup.counts.columns[setup.space.layout.columns_of(model)]
        exact = seen[:, : setup.counts.exact]
        return bool(np.linalg.matrix_rank(exact @ exact.T) < np.linalg.matrix_rank(seen @ seen.T))

    if len(_largest_with(is_loose, posterior)):
        notes.warn(
            DataWarning,
            "Some censored cells are not identified by the other cells, in models that hold "
            f"{_share_with(is_loose, posterior)} of the probability. Their "
            "estimates are arbitrary. Leave out terms, or use method='mcmc'.",
        )


def _check_boundary(setup: TableModels, posterior: CoefficientPosterior, notes: Notes) -> None:
    if not posterior.moments.doubtful > 1e-9:
        return
    coefs, weights = posterior.points
    if (share := weights @ on_boundary(setup, coefs)) > 1e-9:
        cause = "empty cells" if not setup.counts.pooled else "empty cells or imputed counts"
        held = f"Fits that hold {share_text(share)} of the probability are"
        fits = held if setup.space.free else "The fit is"
        notes.warn(
            DataWarning,
            f"{fits} on the boundary: {cause} are fitted as zero, so some coefficients have no "
            "finite maximum-likelihood estimate, and their standard errors mean little. Intervals "
            "for counts hold those cells at zero. method='mcmc' has none of these faults.",
        )


def _check_landmarks(
    setup: TableModels, landmarks: Landmarks, posterior: CoefficientPosterior, notes: Notes
) -> None:
    """Chains that are all stuck in one model agree, but the search may know of another."""
    visited = {model.tobytes() for model in posterior.over_models.mixture[0]}
    for model, probability in zip(landmarks.models, landmarks.probability, strict=True):
        if probability > 0.1 and model.tobytes() not in visited and len(visited) < _EXAMINED:
            notes.warn(
                ConvergenceWarning,
                f"The chains never reached the model with {setup.generators(model)}, to which a "
                f"normal approximation gives {share_text(probability)} of the probability. They "
                "may be stuck: try temperatures=(1, 2, 4, 8), or a tighter prior.",
            )
            return
