"""A normal prior's mean, from the user's names to the border of its precision."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesglm._core.formula.lookup import TermLookup
from bayesglm._errors import DataError, FormulaError, listing

# In standard deviations. The kernels subtract squares of that size, which must keep some digits.
_FARTHEST = 1e6


def by_coefficient(
    setting: Any,
    lookup: TermLookup,
    names: Sequence[str],
    terms: Sequence[int],
    default: float | None,
) -> np.ndarray:
    """A number for each coefficient, given its name and its term, which is −1 for an intercept.

    A mapping may name terms, coefficients and "default", and the narrower prevails.
    """
    entries = dict(setting) if isinstance(setting, Mapping) else {"default": setting}
    own = {
        k: entries.pop(k)
        for k in [*entries]
        if k in names and k not in {*lookup.by_label, "default"}
    }
    try:
        by_term = lookup.by_term(entries, "normal", np.nan if default is None else default)
    except FormulaError as error:
        slopes = [name for name, term in zip(names, terms, strict=True) if term >= 0]
        raise FormulaError(
            f"{error} Its coefficients are {listing(slopes, 12) or 'none'}."
        ) from None
    values = np.r_[by_term, 0.0][list(terms)]
    for at, name in enumerate(names):
        if name in own and terms[at] < 0:
            raise FormulaError(f"normal: {name!r} has a flat prior, so leave it out.")
        values[at] = own.get(name, values[at])
    if unset := dict.fromkeys(terms[at] for at in np.flatnonzero(np.isnan(values)).tolist()):
        labels = (lookup.formula.terms[term].label for term in unset)
        raise FormulaError(f"normal has no value for {listing(labels)}. Add a 'default'.")
    return values


def bordered(precisions: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """The diagonal P, with Pm as a last row and column. That is how the kernels take a mean m."""
    if (np.abs(mean) * np.sqrt(precisions) > _FARTHEST).any():
        raise DataError(
            f"normal: a mean is over {_FARTHEST:,.0f} times its sd. Widen the sd, or if the "
            "coefficient is known, move its term into an offset."
        )
    matrix = np.diag(np.r_[precisions, 0])
    matrix[-1, :-1] = matrix[:-1, -1] = precisions * mean
    return matrix


def mean_of(precision: np.ndarray) -> np.ndarray:
    """The mean in a matrix that `bordered` made, and zeros for any with an empty border."""
    border = precision[-1, :-1]
    return border / np.where(border, precision.diagonal()[:-1], 1)
