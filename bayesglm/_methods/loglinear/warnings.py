"""Warnings that a total, a mechanism or an estimate is not determined by the data."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayesglm._core.posterior.coefficients import CoefficientPosterior
from bayesglm._core.sampling.workers import interruptibly
from bayesglm._errors import ConvergenceWarning, DataWarning, Notes, PriorWarning
from bayesglm._methods.loglinear.design.preparation import Setup
from bayesglm._methods.loglinear.design.reading import list_places
from bayesglm._methods.loglinear.design.table import CENSORED, UNSEEN
from bayesglm._methods.loglinear.identification import Recession
from bayesglm._methods.loglinear.landmarks import Landmarks
from bayesglm._methods.loglinear.means import cell_means
from bayesglm._methods.loglinear.mechanisms import is_identified, uninformed_terms
from bayesglm._methods.loglinear.samplers import TableProblem

_EXAMINED = 100
_VANISHING = 1e-5


@dataclass(frozen=True)
class Doubts:
    """The probability of models that do not identify the total, or their own coefficients.

    None where no candidate fails to.
    """

    total: float | None
    mechanism: float | None


def check(setup: Setup, posterior: CoefficientPosterior, notes: Notes) -> Doubts:
    total = _check_total(setup, posterior, notes) if setup.table.has(UNSEEN) else None
    mechanism = _check_mechanism(setup, posterior, notes) if setup.counts.pooled else None
    if setup.prior is None:
        if setup.table.has(CENSORED):
            _check_censored(setup, posterior, notes)
        _check_boundary(setup, posterior, notes)
    elif isinstance(posterior.sampler, TableProblem):
        _check_landmarks(setup, posterior.sampler.landmarks, posterior, notes)
    return Doubts(total, mechanism)


def share_text(share: float) -> str:
    return "under 1%" if share < 0.01 else "all" if share > 0.9999 else f"about {share:.0%}"


def on_boundary(setup: Setup, coefs: np.ndarray) -> np.ndarray:
    """Which fits send some cell's mean to zero."""
    cells = np.flatnonzero(setup.possible)
    blocks = np.array_split(coefs, 1 + len(coefs) * len(cells) // 2**22)
    return np.concatenate([cell_means(setup, b, cells).min(axis=1) for b in blocks]) < _VANISHING


def _largest_models(setup: Setup) -> np.ndarray:
    layout = setup.space.layout
    return np.ones((1, layout.terms), bool) if layout.listed is None else layout.listed


def _each(
    test: Callable[[np.ndarray], bool], models: np.ndarray, fit: CoefficientPosterior
) -> np.ndarray:
    return np.array(interruptibly(fit.options, [partial(test, model) for model in models]))


def _probability(test: Callable[[np.ndarray], bool], posterior: CoefficientPosterior) -> float:
    """Of the models that pass a test: exactly if they are few, else from a systematic sample."""
    models, weights = posterior.over_models.mixture
    if len(models) > _EXAMINED:
        points = (np.arange(_EXAMINED) + 0.5) / _EXAMINED
        chosen, counts = np.unique(np.searchsorted(weights.cumsum(), points), return_counts=True)
        models, weights = models[chosen], counts / _EXAMINED
    return float(weights @ _each(test, models, posterior))


def _check_total(setup: Setup, posterior: CoefficientPosterior, notes: Notes) -> float | None:
    factors, lists, largest = setup.table.factors, list_places(setup.table), _largest_models(setup)
    recession = Recession(setup)
    failing = largest[_each(recession.is_unbounded, largest, posterior)]
    apart = _lists_apart(setup, lists)
    if not len(failing):
        for first, second in apart:
            if any({*places} == {first, second} for places in setup.crossed):
                notes.warn(
                    DataWarning,
                    f"The lists {factors.labels[first]} and {factors.labels[second]} never "
                    "overlap, so the seen cells do not identify their interaction. The total "
                    "rests on the other lists, and is less sure than its interval suggests.",
                )
        return None
    [least] = interruptibly(posterior.options, [partial(recession.least_unbounded, failing[0])])
    share, cells = _probability(recession.is_unbounded, posterior), recession.unbounded(failing[0])
    where = "the unseen cells"
    if len(cells) < len(recession.unseen):
        others = [place for place in range(len(factors.labels)) if place not in lists]
        where = f"the unseen people of {factors.cell_text(cells, others)}"
    culprits = setup.generators(least)
    which = f"models such as those with {culprits}" if least.any() else "every model"
    causes = [f"{factors.labels[a]} and {factors.labels[b]} never overlap" for a, b in apart]
    if any(set(lists) <= set(places) for places in setup.crossed) and len(lists) > 1:
        causes.append("the interaction of all the lists can never be estimated")
    held = f"Such models hold {share_text(share)} of the probability. " * bool(least.any())
    decider = "the fit is arbitrary" if setup.prior is None else "only the prior limits the total"
    notes.warn(
        DataWarning,
        f"The total is not identified. Under {which}, the seen cells put no upper bound on "
        f"{where}{': ' * bool(causes)}{'; '.join(causes[:3])}. {held}There {decider}, and its "
        "mean may be infinite. Leave out such terms, or merge sparse lists or subgroups.",
    )
    return share


def _lists_apart(setup: Setup, lists: list[int]) -> list[tuple[int, int]]:
    """The pairs of lists that no one is on both of."""
    table = setup.table
    grid = table.factors.grid
    on = (grid != grid[table.status == UNSEEN][0])[table.count > 0]
    return [(a, b) for a, b in itertools.combinations(lists, 2) if not (on[:, a] & on[:, b]).any()]


def _check_mechanism(setup: Setup, posterior: CoefficientPosterior, notes: Notes) -> float | None:
    uninformed = uninformed_terms(setup)

    def fails(model: np.ndarray) -> bool:
        return not is_identified(setup, uninformed, model)

    if not _each(fails, _largest_models(setup), posterior).any():
        return None
    share = _probability(fails, posterior)
    lead = "The model is not identified"
    if setup.space.free:
        lead = f"Models that are not identified hold {share_text(share)} of the probability"
    if uninformed:
        label = setup.space.formula.terms[uninformed[0]].label
        lead += f" (for {label}, no one like some of the people with blanks answered in full)"
    lead += ": different values of the missing answers fit the observed counts equally well"
    if setup.prior is None:
        notes.warn(DataWarning, f"{lead}. Their estimates and intervals are arbitrary.")
    else:
        notes.warn(PriorWarning, f"{lead}, so the prior decides. More data would not change that.")
    return share


def _check_censored(setup: Setup, posterior: CoefficientPosterior, notes: Notes) -> None:
    def is_loose(model: np.ndarray) -> bool:
        seen = setup.counts.columns[setup.space.layout.columns_of(model)]
        exact = seen[:, : setup.counts.exact]
        return bool(np.linalg.matrix_rank(exact @ exact.T) < np.linalg.matrix_rank(seen @ seen.T))

    if _each(is_loose, _largest_models(setup), posterior).any():
        notes.warn(
            DataWarning,
            "Some censored cells are not identified by the other cells, in models that hold "
            f"{share_text(_probability(is_loose, posterior))} of the probability. Their "
            "estimates are arbitrary. Leave out terms, or use method='mcmc'.",
        )


def _check_boundary(setup: Setup, posterior: CoefficientPosterior, notes: Notes) -> None:
    if not posterior.moments.doubtful > 1e-9:
        return
    coefs, weights = posterior.points
    if (share := weights @ on_boundary(setup, coefs)) > 1e-9:
        cause = "empty cells" if not setup.counts.pooled else "empty cells or imputed counts"
        fits = (
            f"Fits that hold {share_text(share)} of the probability are"
            if setup.space.free
            else "The fit is"
        )
        notes.warn(
            DataWarning,
            f"{fits} on the boundary: {cause} are fitted as zero, so some coefficients have no "
            "finite maximum-likelihood estimate, and their standard errors mean little. Intervals "
            "for counts hold those cells at zero. method='mcmc' has none of these faults.",
        )


def _check_landmarks(
    setup: Setup, landmarks: Landmarks, posterior: CoefficientPosterior, notes: Notes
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
