"""The result of a posterior predictive check."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class PredictiveCheck:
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
        from bayesglm._results.plots import plot_check

        return plot_check(self._name, self.observed, self.replicated, self.pvalue, ax)

    def __repr__(self) -> str:
        return f"<Posterior predictive check: {self._name}, p = {self.pvalue:.3f}>"
