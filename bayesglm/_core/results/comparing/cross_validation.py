"""Leave-one-out: importance sampling for every observation, and refits where it fails."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesglm._core.results.comparing.importance import Reweighted, highest_k, reweigh
from bayesglm._core.results.comparing.leave_one_out import LeaveOneOut
from bayesglm._core.results.comparing.observations import (
    PointwiseLikelihood,
    Refitted,
    log_mean_exp,
)
from bayesglm._core.results.comparing.refits import ROUGH
from bayesglm._core.sampling.blas import ONE_THREAD
from bayesglm._core.sampling.diagnostics import diagnose
from bayesglm._errors import ConvergenceWarning, Notes, rows_text

_MOST_DRAWS, _WORK = 20_000, 10**7
_MOST_SMOOTHED = 500
# An observation is influential if it has this much of an effective parameter to itself. That is
# about the variance of its log-likelihood over the draws.
_INFLUENTIAL = 0.1
# For refits. It is estimated processor time, and never the clock, so that a result can be repeated.
_NEEDED_SECONDS, _PREFERRED_SECONDS = 20, 5


class _LeftOut(NamedTuple):
    """By case: the estimate, and the log predictive density under the fit that has seen it."""

    left_out: Reweighted
    seen: np.ndarray


def leave_one_out(observations: PointwiseLikelihood, formula: str) -> LeaveOneOut:
    count, case, index = observations.cases, observations.case, observations.index
    affordable = min(_MOST_DRAWS, _WORK / count / observations.cost)
    observations = observations.thinned(observations.grid.step_for(affordable))
    grid, frequency = observations.grid, np.bincount(case, observations.frequency)
    (elpd, pareto_k, seen), influence = np.zeros((3, count)), np.zeros(grid.size)
    with ONE_THREAD:
        for cases in observations.blocks():
            found, seen[cases] = _sample(observations, cases)
            elpd[cases], pareto_k[cases] = found.elpd, found.pareto_k
            influence += frequency[cases] @ found.influence
    elpd -= observations.optimism()
    limit, errors = highest_k(grid.size), np.full(count, np.nan)
    for own, refit in _refits(observations, pareto_k > limit, seen - elpd, frequency).items():
        influence -= frequency[own] * _sample(observations, np.array([own])).left_out.influence[0]
        elpd[own], errors[own] = refit
    sampled = diagnose(influence.reshape(grid.chains, grid.draws, 1)).mcse[0]
    total, nobs = float(frequency @ elpd), frequency.sum()
    return LeaveOneOut(
        elpd=total,
        se=float(np.sqrt(frequency @ (elpd - total / nobs) ** 2)),
        mcse=float(np.sqrt(sampled**2 + np.nansum((frequency * errors) ** 2))),
        p_loo=float(frequency @ (seen - elpd)),
        nobs=int(nobs),
        pointwise=pd.Series(observations.frequency * elpd[case], index, name="elpd"),
        pareto_k=pd.Series(pareto_k[case], index, name="pareto_k"),
        refitted=pd.Series(~np.isnan(errors[case]), index, name="refitted"),
        _formula=formula,
        _warnings=tuple(_warn(index, pareto_k[case], errors[case], limit)),
    )


def _sample(observations: PointwiseLikelihood, cases: np.ndarray) -> _LeftOut:
    values = observations.log_likelihood(cases)
    seen = log_mean_exp(values)
    for at in np.flatnonzero(values.clip(-1e100).var(axis=1) > _INFLUENTIAL):
        if (integrated := observations.integrated(cases[at])) is not None:
            values[at] = integrated
    return _LeftOut(reweigh(values, observations.grid, observations.cases <= _MOST_SMOOTHED), seen)


def _refits(
    observations: PointwiseLikelihood, failed: np.ndarray, sway: np.ndarray, frequency: np.ndarray
) -> dict[int, Refitted]:
    """As many as can be afforded: of the cases that `failed`, and then of those with `sway`."""
    order, seconds = np.argsort(-sway * frequency, kind="stable"), observations.refit_seconds
    chosen = order[failed[order]][: int(_NEEDED_SECONDS / seconds)].tolist()
    if observations.prefers_refits:
        others = order[(~failed & (sway > _INFLUENTIAL))[order]]
        chosen += others[: max(int(_PREFERRED_SECONDS / seconds) - len(chosen), 0)].tolist()
    return {case: refit for case in chosen if (refit := observations.refit(case))}


def _warn(index: pd.Index, pareto_k: np.ndarray, errors: np.ndarray, limit: float) -> Notes:
    notes, order = Notes(), np.argsort(-pareto_k, kind="stable")
    outcomes = {
        "Importance sampling fails there, so the model was fitted again without each.": (
            errors <= ROUGH
        ),
        "A fit without such a row finds it so unlikely that its value in `pointwise` is rough. "
        "Check the data there.": errors > ROUGH,
        "Importance sampling fails there, so `elpd` may be wrong. For "
        "a surer value, fit without such a row and take its `logpdf`.": np.isnan(errors),
    }
    for outcome, rows in outcomes.items():
        if len(named := index[order[(rows & (pareto_k > limit))[order]]]):
            lead = f"Pareto k is above {limit:.2g} in {rows_text(named)}"
            notes.warn(ConvergenceWarning, f"{lead}, on which the fit depends heavily. {outcome}")
    return notes
