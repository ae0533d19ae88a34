"""Two ways in which the median model misleads when terms are collinear."""

import numpy as np

from bayesglm._core.response.specification import Specification
from bayesglm._errors import listing

_CORRELATED = 0.6
_INFLATED = 10
_LEAST_INCLUSION = 0.03


def median_faults(
    setup: Specification,
    inclusion: np.ndarray,
    models: np.ndarray,
    weights: np.ndarray,
    akaike: bool,
) -> list[str]:
    """Given the selectable terms' probabilities, and the `models` with their `weights`."""
    space, start = setup.space, setup.space.layout.start
    fixed = np.array([term < len(setup.design.encoder.formula.terms) for term in space.free])
    terms = np.flatnonzero(fixed & (inclusion > _LEAST_INCLUSION))
    if len(terms) < 2:
        return []
    columns = np.concatenate([np.arange(start[term], start[term + 1]) for term in terms])
    products = setup.products[columns][:, columns]
    correlation = products / np.sqrt(np.outer(products.diagonal(), products.diagonal()))
    owners = np.repeat(np.arange(len(terms)), np.diff(start)[terms])
    labels = np.array([space.formula.terms[space.free[term]].label for term in terms])
    inside, models = space.median(inclusion)[terms], models[:, terms]
    faults, share = [], "an Akaike weight" if akaike else "a probability"
    crowded = _crowded(correlation, owners, inside)
    if len(crowded) > 1 and (together := weights @ models[:, crowded].all(axis=1)) < 0.5:
        faults.append(
            f"The median model is nearly singular: {listing(labels[crowded])} are collinear, and "
            f"are in together with {share} of only {together:.2f}."
        )
    firsts = np.searchsorted(owners, range(len(terms)))
    close = np.add.reduceat(np.add.reduceat(correlation**2, firsts), firsts, 1) > _CORRELATED**2
    open_ = close @ inside == 0
    for lead in np.argsort(-inclusion[terms], kind="stable"):
        group = np.flatnonzero(close[lead] & open_)
        if not open_[lead] or len(group) < 2:
            continue
        none = weights @ ~models[:, group].any(axis=1)
        # Idle terms also add up to a high probability, but they do not stand in for one another.
        if none < min(0.4, 0.75 * np.prod(1 - inclusion[terms[group]])):
            open_[group] = False
            faults.append(
                f"The median model omits a signal that the collinear terms {listing(labels[group])}"
                f" share: at least one of them is in with {share} of {1 - none:.2f}."
            )
    return [*faults[:3], "Use the average, or the best model."] if faults else []


def _crowded(correlation: np.ndarray, owners: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """The terms in the model whose variance the other terms in it greatly inflate."""
    used = inside[owners]
    block, own = correlation[used][:, used], owners[used]
    ridge = 1e-10 * np.eye(len(block))
    alone = np.linalg.inv(block * (own[:, None] == own) + ridge).diagonal()
    return np.unique(own[np.linalg.inv(block + ridge).diagonal() > _INFLATED * alone])
