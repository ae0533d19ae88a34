"""From a chain's values to named parameters on the data's scale."""

import itertools
from typing import NamedTuple

import numpy as np

from bayesglm._methods.mixed.preparation import MixedSetup
from bayesglm._methods.mixed.problem import LOG_G, VARIANCE, MixedProblem

NO_TERM = -2


class Parameter(NamedTuple):
    """`owner` is a position among the live terms."""

    name: str
    draws: np.ndarray
    owner: int = NO_TERM


def coefficient_names(setup: MixedSetup) -> tuple[list[str], list[int]]:
    """With their owners. An ordinal model has thresholds at the end, in place of an intercept."""
    _, names, owners = setup.reported()
    if not setup.categories:
        return names, owners
    thresholds = setup.categories.threshold_names
    return names[1:] + thresholds, owners[1:] + [-1] * len(thresholds)


def coefficients(setup: MixedSetup, problem: MixedProblem, values: np.ndarray) -> np.ndarray:
    transform = setup.basis.transform[setup.reported()[0]]
    beta = np.concatenate(values[..., problem.places.beta])
    coefs = (transform @ beta.T).T.reshape(*values.shape[:2], transform.shape[0])
    coefs[..., : setup.flat] += setup.level
    if not setup.categories:
        return coefs
    thresholds = values[..., problem.places.thresholds] - coefs[..., :1]
    return np.concatenate([coefs[..., 1:], thresholds], axis=2)


def others(setup: MixedSetup, problem: MixedProblem, values: np.ndarray) -> list[Parameter]:
    """The sds and correlations of each grouping, then σ and g. Those that are out are 0."""
    found, sigma = [], np.sqrt(values[..., VARIANCE])
    for at, own in enumerate(setup.groups):
        label, sd = own.term.label, values[..., problem.places.sd[at]] / own.units
        for number, column in enumerate(own.columns):
            name, owner = f"sd({column.short_name} | {label})", setup.space.live.index(column.term)
            found.append(Parameter(name, sigma * sd[..., number], owner))
        roots = problem.correlation_roots(values, at)
        for (i, first), (j, second) in itertools.combinations(enumerate(own.columns), 2):
            if first.block == second.block:
                name = f"cor({first.short_name}, {second.short_name} | {label})"
                found.append(Parameter(name, (roots[..., i, :] * roots[..., j, :]).sum(axis=-1)))
    if problem.gaussian:
        found.append(Parameter("sigma", sigma))
    if problem.g_prior.random:
        found.append(Parameter("g", np.exp(np.minimum(values[..., LOG_G], 700))))
    return found
