"""The largest model's estimates and their total covariance, from a few sets of any design."""

import numpy as np

from bayesglm._core.response.checks.terms import EstimatedTerms
from bayesglm._errors import DataWarning, Notes, listing
from bayesglm._methods.regression.blanks.outcome import LargestModel
from bayesglm._methods.regression.pooling import PooledFit
from bayesglm._methods.regression.preparation import RegressionSetup
from bayesglm.mi._combining import Rule
from bayesglm.mi._pooling.fits import Stack
from bayesglm.mi._pooling.pooled import Estimates, Pooled

_FEWEST_DF = 10


def pool_fits(stack: Stack, setup: RegressionSetup, rule: Rule, notes: Notes) -> PooledFit:
    """Each variance is that of the design's own rule. Their correlations need more care."""
    used, largest = setup.estimable, LargestModel(setup, setup.estimable)
    fits = [largest.settled(own, stack.response(at)) for at, own in enumerate(stack.columns)]
    kernels, kernels_within = PooledFit.moments(fits)
    # The user's slopes, so that they have the variances of `pool`; but a centred intercept.
    recipes = np.eye(len(used) + 1)
    recipes[setup.flat : -1, :-1] = EstimatedTerms(setup, used).recipes[setup.flat :]
    points, within = kernels @ recipes.T, recipes @ kernels_within @ recipes.T
    names = [setup.design.rows.matrix.names[column] for column in setup.basis.source[used]]
    names.append(setup.family.dispersion_name)
    count = len(used) + bool(fits[0].spread)
    estimates = Estimates(names[:count], points[:, :count], within[:count, :count])
    pooled = Pooled(rule, estimates, np.inf, notes)
    doubtful = np.flatnonzero(
        (pooled.df.to_numpy()[: len(used)] < _FEWEST_DF) & (used >= setup.flat)
    )
    if len(doubtful):
        named = listing(np.unique(np.array(names)[doubtful]))
        notes.warn(
            DataWarning,
            f"So few sets say little of the variance of {named}, and the evidence may be "
            "overstated. Make 20 sets or more.",
        )
    errors = np.full(len(within), rule.scale**0.5)  # Any will do for a known dispersion.
    errors[:count] = pooled.bse
    real = rule.scale * within
    total = _correlation(points, real, errors**2, rule) * np.outer(errors, errors)
    total = np.linalg.solve(recipes, np.linalg.solve(recipes, total).T)
    return PooledFit(centre=kernels.mean(axis=0), within=rule.scale * kernels_within, total=total)


def _correlation(
    points: np.ndarray, within: np.ndarray, total: np.ndarray, rule: Rule
) -> np.ndarray:
    """Those of the estimates from set to set are shrunk to the fits' own, since sets are few.

    With fewer sets than coefficients they would say that some contrasts have lost nothing.
    """
    own = _unit_diagonal(within)
    centred, df = points - points.mean(axis=0), rule.m - 1
    trust = df / (df + len(own))
    between = trust * _unit_diagonal(centred.T @ centred) + (1 - trust) * own
    added = np.sqrt(np.maximum(total - within.diagonal(), 0))
    return _unit_diagonal(within + between * np.outer(added, added))


def _unit_diagonal(matrix: np.ndarray) -> np.ndarray:
    sizes = np.sqrt(matrix.diagonal()) + 1e-150
    found = matrix / np.outer(sizes, sizes)
    np.fill_diagonal(found, 1)
    return found
