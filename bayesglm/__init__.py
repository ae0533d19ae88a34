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
    from bayesglm._core.results.quantity import Posterior
    from bayesglm._core.storage.saving import load
    from bayesglm._methods.disclosure.api import disclosure, random_round
    from bayesglm._methods.graphs.api import cgm, ggm
    from bayesglm._methods.loglinear.api import loglin
    from bayesglm._methods.mixed.api import glmer
    from bayesglm._methods.regression.api import bic, glm
    from bayesglm._methods.small_tables.api import crosstab, smooth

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
    "load",
    "loglin",
    "mi",
    "priors",
    "random_round",
    "smooth",
]

# Each method loads on first use, so that nobody waits for those that they do not need.
# `estimators` is not in __all__, since it loads scikit-learn.
_SUBMODULES = ("datasets", "estimators", "mi", "priors")
_HOMES = {
    "Posterior": "_core.results.quantity",
    "bic": "_methods.regression.api",
    "cgm": "_methods.graphs.api",
    "crosstab": "_methods.small_tables.api",
    "disclosure": "_methods.disclosure.api",
    "ggm": "_methods.graphs.api",
    "glm": "_methods.regression.api",
    "glmer": "_methods.mixed.api",
    "load": "_core.storage.saving",
    "loglin": "_methods.loglinear.api",
    "random_round": "_methods.disclosure.api",
    "smooth": "_methods.small_tables.api",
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
