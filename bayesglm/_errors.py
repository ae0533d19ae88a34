"""The package's exceptions and warnings, and the wording that they share."""

import difflib
import math
import numbers
import sys
import warnings
from collections.abc import Collection, Iterable
from types import FrameType
from typing import Any

import numpy as np


class FormulaError(ValueError):
    """A formula, or a term or model named in an argument, cannot be understood.

    Examples
    --------
    >>> from bayesglm import bic
    >>> bic("~ x", {"x": [1, 2, 3]})
    Traceback (most recent call last):
    bayesglm.FormulaError: '~ x' has no response. Write it as in 'y ~ x1 + x2'.
    """


class DataError(ValueError):
    """The data, or an option, cannot be used as given.

    Examples
    --------
    >>> from bayesglm import bic
    >>> bic("y ~ x", {"x": [1, 2, 3], "y": [5, 5, 5]})
    Traceback (most recent call last):
    bayesglm.DataError: The response 'y' is constant, so there is nothing to explain.
    """


class ConvergenceWarning(UserWarning):
    """A sampled result may be further from the exact one than is usual.

    Examples
    --------
    >>> import warnings
    >>> from bayesglm import ConvergenceWarning, datasets, glm
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     fit = glm("y ~ .", datasets.load("crime"), method="mcmc", draws=10, seed=1)
    >>> caught[0].category is ConvergenceWarning
    True
    """


class DataWarning(UserWarning):
    """The data were usable, but something in them needs a look.

    Examples
    --------
    >>> import warnings
    >>> from bayesglm import DataWarning, bic, datasets
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     fit = bic("chl ~ age", datasets.load("nhanes"))
    >>> caught[0].category is DataWarning
    True
    """


class PriorWarning(UserWarning):
    """The prior, more than the data, may decide the result.

    Examples
    --------
    >>> import warnings
    >>> from bayesglm import PriorWarning, datasets, glmer
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     fit = glmer("breaks ~ (1 | wool)", datasets.load("warpbreaks"), seed=1)
    >>> caught[0].category is PriorWarning
    True
    """


class FitWarning(UserWarning):
    """The model does not fit the data, so its probabilities and intervals may mislead.

    Examples
    --------
    >>> import warnings
    >>> from bayesglm import FitWarning, bic, datasets
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     fit = bic("breaks ~ wool*tension", datasets.load("warpbreaks"), family="poisson")
    >>> caught[0].category is FitWarning
    True
    """


for _public in (FormulaError, DataError, ConvergenceWarning, DataWarning, FitWarning, PriorWarning):
    _public.__module__ = "bayesglm"


_NOT_THE_USERS = ("bayesglm.", "functools", "sklearn.", "joblib.")


def warn(category: type[Warning], message: str) -> None:
    """Warn at the first line on the stack that is the user's."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").startswith(_NOT_THE_USERS):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


class Notes(list[str]):
    """The warnings that a fit has raised, kept for its summary."""

    def warn(self, category: type[Warning], message: str) -> None:
        if message not in self:
            self.append(message)
            warn(category, message)


class QuietNotes(Notes):
    """For work on data that an earlier fit has already warned of."""

    def warn(self, category: type[Warning], message: str) -> None:
        pass


def listing(items: Iterable[Any], most: int = 6) -> str:
    """The first few items, quoted if they are text."""
    items = list(items)
    shown = ", ".join(repr(str(i)) if isinstance(i, str) else str(i) for i in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def rows_text(labels: Collection[Any]) -> str:
    return f"row {listing(labels)}" if len(labels) == 1 else f"rows {listing(labels, 5)}"


def near_name(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    folded = {other.casefold().strip(): other for other in known}
    matches = difflib.get_close_matches(name.casefold().strip(), folded, n=1, cutoff=cutoff)
    return folded[matches[0]] if matches else None


def suggestion(name: str, known: Iterable[str]) -> str:
    near = near_name(name, known)
    return f" Did you mean {near!r}?" if near else ""


def check_choice(name: str, value: Any, choices: Iterable[str]) -> None:
    choices = list(choices)
    if not (isinstance(value, str) and value in choices):
        raise DataError(f"{name} must be one of {listing(choices, 30)}, not {value!r}.")


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise DataError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_count(name: str, value: Any, least: int) -> int:
    if not (_is_number(value) and value == int(value) and value >= least):
        raise DataError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_number(name: str, value: Any, above: float = 0, below: float = math.inf) -> float:
    if not (_is_number(value) and above < value < below):
        limits = f"above {above:g}" if below == math.inf else f"between {above:g} and {below:g}"
        raise DataError(f"{name} must be a number {limits}, not {value!r}.")
    return float(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
