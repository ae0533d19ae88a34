"""An observation's log predictive density, from the draws of a fit that lacks it."""

import numpy as np

from bayesglm._core.results.comparing.observations import DrawGrid, Refitted, log_mean_exp
from bayesglm._core.sampling.diagnostics import diagnose

# A log density with this error rests on a few of the draws.
ROUGH = 0.3


def from_refit(without: np.ndarray, grid: DrawGrid, within: np.ndarray) -> Refitted:
    """From its log-likelihood under the `grid` of draws `without` it, and under those with it."""
    without = without.clip(-1e100)
    estimate = float(log_mean_exp(without))
    relative = np.exp(without - estimate).reshape(grid.chains, grid.draws, 1)
    error = float(diagnose(relative).mcse[0])
    if error > ROUGH:  # The mean of the draws is then too low.
        estimate = max(estimate, _along_path(without, within))
    return Refitted(estimate, error)


def _along_path(without: np.ndarray, within: np.ndarray) -> float:
    """The integral of the mean log-likelihood, as the observation's weight t goes from 0 to 1.

    That mean's slope is the variance. It is taken to be a + b/(1 + ct), as it is for an outlier
    that inflates a scale, with c from the slopes at the two ends.
    """
    c = max(without.std() / max(within.std(), 1e-100) - 1, 1e-3)
    short = ((1 + c) * np.log1p(c) / c - 1) / c
    return float(within.mean() - short * (within.mean() - without.mean()))
