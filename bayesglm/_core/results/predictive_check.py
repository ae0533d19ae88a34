"""The result of a posterior predictive check, and the parts that all methods share."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesglm._core.results.annotations import Axes, Figure
from bayesglm._core.storage.saving import Storable
from bayesglm._errors import DataError

DISCREPANCIES = ("chisq", "deviance", "freeman_tukey")
REPLICATES = 2_000


@dataclass(frozen=True, repr=False, eq=False)
class PredictiveCheck(Storable):
    """By draw, the discrepancy of the data (`observed`) and of a simulation (`replicated`)."""

    _name: str
    observed: np.ndarray
    replicated: np.ndarray

    @property
    def pvalue(self) -> float:
        """The share of simulations at least as discrepant. Near 0 or 1, the models fit badly."""
        return float((self.replicated >= self.observed).mean())

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Simulated against observed discrepancies; a histogram if the observed one is constant."""
        from bayesglm._core.results.plots import plot_check

        return plot_check(self._name, self.observed, self.replicated, self.pvalue, ax)

    def __repr__(self) -> str:
        return f"<Posterior predictive check: {self._name}, p = {self.pvalue:.3f}>"


def finish_check(discrepancy: Any, observed: np.ndarray, replicated: np.ndarray) -> PredictiveCheck:
    name = discrepancy if isinstance(discrepancy, str) else "discrepancy"
    if np.isnan(observed).any() or np.isnan(replicated).any():
        raise DataError(f"The {name} is not a number for some draws.")
    return PredictiveCheck(name, observed, replicated)


def users_discrepancy(function: Callable[..., Any]) -> Callable[[np.ndarray, np.ndarray], float]:
    """A function of the data and their expected values, whether or not it takes the latter."""
    count = 2 if _takes_two(function) else 1
    return lambda *arguments: _one_number(function(*arguments[:count]))


def _takes_two(function: Callable[..., Any]) -> bool:
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return False
    needed = [p for p in parameters if p.default is p.empty and p.kind <= p.VAR_POSITIONAL]
    return len(needed) > 1 or any(p.kind is p.VAR_POSITIONAL for p in needed)


def _one_number(value: Any) -> float:
    if np.size(value) != 1:
        raise DataError(f"A discrepancy must return one number, not {np.size(value):,}.")
    return float(np.ravel(value)[0])
