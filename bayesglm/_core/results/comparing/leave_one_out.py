"""The result of `loo()`."""

from dataclasses import dataclass

import pandas as pd

from bayesglm._core.results.summary import Summarised, Summary, Table, label

_ROWS_SHOWN = 5


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LeaveOneOut(Summarised):
    """How well a fit predicts each observation from the others.

    Attributes
    ----------
    elpd : float
        The sum of the observations' log predictive densities. Higher is better.
    se : float
        Its standard error, from the spread among the observations.
    mcse : float
        Its Monte Carlo error, from the finite number of draws.
    p_loo : float
        The effective number of parameters: how much better the fit predicts what it has seen.
    nobs : int
        The number of observations that were left out in turn.
    pointwise : Series
        Each row's part of `elpd`. A row that stands for several observations has their sum.
    pareto_k : Series
        How heavy a tail each row's importance weights have. Above 0.7, the row is influential.
    refitted : Series
        Whether the row's value comes from a new fit without it.
    """

    elpd: float
    se: float
    mcse: float
    p_loo: float
    nobs: int
    pointwise: pd.Series
    pareto_k: pd.Series
    refitted: pd.Series
    _formula: str
    _warnings: tuple[str, ...]

    def summary(self) -> Summary:
        """The estimate, its errors, the rows with the highest Pareto k, and any warnings."""
        counted, rows = f"{self.nobs:,}", len(self.pointwise)
        facts = {
            "Formula": self._formula,
            "Observations": counted + f", from {rows:,} rows" * (rows != self.nobs),
            "elpd": f"{self.elpd:.1f} (standard error {self.se:.1f})",
            "Monte Carlo error": f"{self.mcse:.2f}",
            "Effective parameters": f"{self.p_loo:.1f}",
        }
        if self.refitted.any():
            facts["Rows refitted"] = f"{self.refitted.sum():,}"
        k, values = self.pareto_k.to_numpy(), self.pointwise.to_numpy()
        highest = [
            [label(self.pointwise.index[at]), f"{k[at]:.2f}", f"{values[at]:.2f}"]
            for at in (-k).argsort(kind="stable")[:_ROWS_SHOWN]
        ]
        table = Table("Rows with the highest Pareto k", ["", "pareto_k", "pointwise"], highest)
        return Summary("Leave-one-out cross-validation", facts, [table], list(self._warnings))

    def __repr__(self) -> str:
        return self.summary().as_text()
