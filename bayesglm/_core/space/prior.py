"""Model priors as a table by size plus a sum over terms."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesglm import priors
from bayesglm._core.formula.lookup import TermLookup
from bayesglm._errors import DataError

_MOST_UNIFORM_TERMS = 100


def against_uniform(terms: int, columns: int, observations: float) -> str:
    """Why the uniform prior, which expects half of the terms, would admit many false ones."""
    if terms > _MOST_UNIFORM_TERMS:
        return f"uniform() would admit false terms among so many ({terms:,})"
    if terms > 1 and columns > observations:
        return "uniform() would admit false terms where there are more columns than rows"
    return ""


def tabulate(prior: Any, lookup: TermLookup, free: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The log prior by number of selectable terms, and each term's addition to it."""
    count = len(free)
    by_size, by_term = np.zeros(count + 1), np.zeros(count)
    if isinstance(prior, priors._SizeMoments):
        prior = _match_moments(prior, count) if count else priors.uniform()
    if isinstance(prior, priors.bernoulli):
        p = np.array(lookup.by_term(prior.p, "bernoulli", 0.5), float)[free]
        by_term = np.log(p) - np.log1p(-p)
    elif isinstance(prior, priors.beta_binomial):
        size = np.arange(count)
        by_size[1:] = np.cumsum(np.log(prior.a + size) - np.log(prior.b + (count - 1 - size)))
    elif not isinstance(prior, priors.uniform):
        raise DataError(
            "model_prior must be priors.uniform(), priors.bernoulli(p) or "
            f"priors.beta_binomial(a, b), not {prior!r}."
        )
    return by_size, by_term


def tabulate_edges(
    prior: Any, lookup: TermLookup, free: list[int], edges: int
) -> tuple[np.ndarray, np.ndarray]:
    """The same by number of edges, which are the first of the `free` terms and decide the rest."""
    given = prior.p if isinstance(prior, priors.bernoulli) else None
    for name in given if isinstance(given, Mapping) else []:
        named = [] if name == "default" else lookup.find(name, "bernoulli")
        if named and all(len(lookup.formula.terms[term].variables) > 2 for term in named):
            raise DataError(
                f"bernoulli: in this space {name!r} comes whenever all its pairs do, so it has no "
                "probability of its own. Give those of the pairs."
            )
    by_edges, by_edge = tabulate(prior, lookup, free[:edges])
    return by_edges, np.pad(by_edge, (0, len(free) - edges))


def _match_moments(moments: priors._SizeMoments, count: int) -> priors.beta_binomial:
    """Solves equation 3.25 of Gill (2007)."""
    share = moments.mean / count
    if share >= 1:
        raise DataError(f"{moments}: the mean must be below the {count} selectable terms.")
    binomial = count * share * (1 - share)
    if not binomial < moments.var < count * binomial:
        raise DataError(
            f"{moments}: with {count} selectable terms and that mean, the variance must lie "
            f"strictly between {binomial:.4g} and {count * binomial:.4g}."
        )
    weight = (count * binomial - moments.var) / (moments.var - binomial)
    return priors.beta_binomial(weight * share, weight * (1 - share))


def size_distribution(by_size: np.ndarray, by_term: np.ndarray) -> np.ndarray:
    """The prior probability of each size, where every subset of terms is allowed."""
    log_mass = np.r_[0.0, np.full(len(by_term), -math.inf)]
    for log_odds in by_term:
        log_mass[1:] = np.logaddexp(log_mass[1:], log_mass[:-1] + log_odds)
    mass = np.exp(log_mass + by_size - (log_mass + by_size).max())
    return mass / mass.sum()
