"""From a chain's values to named parameters on the data's scale."""

import itertools
from typing import NamedTuple

import numpy as np

from bayesglm._core.response.families.family import Coefficients
from bayesglm._methods.mixed.preparation import MixedSetup
from bayesglm._methods.mixed.problem import LOG_G, MixedProblem

NO_TERM = -2


class Parameter(NamedTuple):
    """`owner` is a position among the live terms."""

    name: str
    draws: np.ndarray
    owner: int = NO_TERM


def coefficients(setup: MixedSetup, problem: MixedProblem, values: np.ndarray) -> Coefficients:
    """As they are reported, with a value for each of these rows of a chain's values."""
    names, owners, transform = setup.coefficients()
    drawn = transform @ setup.by_predictor(values[:, problem.places.beta])[0]
    return setup.family.report(Coefficients(names, owners, drawn), problem.parameters(values))


def others(setup: MixedSetup, problem: MixedProblem, values: np.ndarray) -> list[Parameter]:
    """The sds and correlations of each grouping, the dispersion and g. Those that are out are 0."""
    found, sigma = [], np.sqrt(problem.variance(values))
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
    if problem.family.dispersion_name:
        named = problem.family.named(problem.parameters(values))
        found += [Parameter(name, draws) for name, draws in named.items()]
    if problem.g_prior.random:
        found.append(Parameter("g", np.exp(np.minimum(values[..., LOG_G], 700))))
    return found
