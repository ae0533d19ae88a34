"""Bayesian model selection and averaging, with R-style formulas."""

from bayesglm import datasets, mi, priors
from bayesglm._disclosure.api import disclosure, random_round
from bayesglm._errors import ConvergenceWarning, DataError, DataWarning, FormulaError, PriorWarning
from bayesglm._graphs.api import cgm, ggm
from bayesglm._mixed.api import glmer
from bayesglm._regression.api import bic, glm
from bayesglm._results.quantity import Posterior
from bayesglm._small.api import crosstab, smooth
from bayesglm._tables.api import loglin
from bayesglm._version import __version__

__all__ = [
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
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
