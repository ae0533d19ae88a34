"""Bayesian model selection and averaging, with R-style formulas."""

import importlib
from typing import TYPE_CHECKING, Any

from bayesglm._errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    FitWarning,
    FormulaError,
    PriorWarning,
)
from bayesglm._version import __version__

if TYPE_CHECKING:
    from bayesglm import datasets, mi, priors
    from bayesglm._disclosure.api import disclosure, random_round
    from bayesglm._graphs.api import cgm, ggm
    from bayesglm._mixed.api import glmer
    from bayesglm._regression.api import bic, glm
    from bayesglm._results.quantity import Posterior
    from bayesglm._small.api import crosstab, smooth
    from bayesglm._tables.api import loglin

__all__ = [
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "FitWarning",
    "FormulaError",
    "Posterior",
    "PriorWarning",
    "__version__",
    "bic",
    "cgm",
    "crosstab",
    "datasets",
    "disclosure",
    "ggm",
    "glm",
    "glmer",
    "loglin",
    "mi",
    "priors",
    "random_round",
    "smooth",
]

# Each family loads on first use, so that nobody waits for those that they do not need.
_SUBMODULES = ("datasets", "mi", "priors")
_HOMES = {
    "Posterior": "_results.quantity",
    "bic": "_regression.api",
    "cgm": "_graphs.api",
    "crosstab": "_small.api",
    "disclosure": "_disclosure.api",
    "ggm": "_graphs.api",
    "glm": "_regression.api",
    "glmer": "_mixed.api",
    "loglin": "_tables.api",
    "random_round": "_disclosure.api",
    "smooth": "_small.api",
}


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"bayesglm.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'bayesglm' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"bayesglm.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
