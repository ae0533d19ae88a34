"""The posterior of a single quantity."""

import math
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.results import export
from bayesglm._core.results.annotations import Axes, Figure
from bayesglm._core.results.summary import figure_text
from bayesglm._core.sampling.diagnostics import diagnose
from bayesglm._core.storage.saving import Storable
from bayesglm._errors import check_choice, check_number


class Posterior(Storable):
    """The posterior of one quantity, such as a population's size, averaged over models.

    Results make these; do not construct one.

    Examples
    --------
    >>> from bayesglm import datasets, loglin
    >>> fit = loglin("count ~ alc*obe*hyp", datasets.load("hypertension"), seed=1)
    >>> share = fit.proportion(hyp="yes")
    >>> round(share.median, 2), [round(limit, 2) for limit in share.interval()]
    (0.27, [0.23, 0.31])
    """

    def __init__(
        self,
        name: str,
        values: np.ndarray,
        mean: float | None = None,
        caveat: str = "",
        sd: float | None = None,
    ) -> None:
        self._name, self._values, self._caveat = name, values, caveat
        self._mean = float(values.mean() if mean is None else mean)
        self._sd = float(values.std() if sd is None else sd)

    @property
    def mean(self) -> float:
        """After ``method="bic"``, the average of the maximum-likelihood estimates."""
        return self._mean

    @property
    def sd(self) -> float:
        """The posterior standard deviation."""
        return self._sd

    @property
    def median(self) -> float:
        """The posterior median."""
        return float(np.median(self._values))

    @property
    def draws(self) -> pd.Series:
        """By chain and draw."""
        index = pd.MultiIndex.from_product(map(range, self._values.shape), names=["chain", "draw"])
        return pd.Series(self._values.ravel(), index, name=self._name, copy=True)

    @property
    def ess(self) -> float:
        """The effective number of draws."""
        return float(diagnose(self._values[..., None]).ess[0])

    def interval(self, alpha: float = 0.05, kind: str = "equal") -> tuple[float, float]:
        """The limits with probability `alpha` outside: equal-tailed, or with "hpd" the shortest."""
        lower, upper = intervals(self._values.reshape(-1, 1), alpha, kind)[0]
        return float(lower), float(upper)

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """The distribution, with its median and 95% interval."""
        from bayesglm._core.results.plots import plot_quantity

        return plot_quantity(self._name, self._values.ravel(), self.interval(), self._caveat, ax)

    def to_arviz(self) -> Any:
        """The draws for ArviZ, as one variable of the `posterior`."""
        return export.to_arviz(self._values[..., None], [self._name])

    def __repr__(self) -> str:
        lower, upper = map(figure_text, self.interval())
        median = figure_text(self.median)
        caveat = f"; {self._caveat}" * bool(self._caveat)
        return f"<{self._name}: median {median}, 95% from {lower} to {upper}{caveat}>"


def intervals(draws: np.ndarray, alpha: float, kind: str = "equal") -> np.ndarray:
    """A row of two limits for each column of draws."""
    check_number("alpha", alpha, below=1)
    check_choice("kind", kind, ("equal", "hpd"))
    if kind == "equal":
        whole = (draws[:100] % 1 == 0).all()
        levels = [alpha / 2, 1 - alpha / 2]
        return np.quantile(draws, levels, axis=0, method="inverted_cdf" if whole else "linear").T
    ordered, inside = np.sort(draws, axis=0), math.ceil((1 - alpha) * len(draws))
    widths = ordered[inside - 1 :] - ordered[: len(draws) - inside + 1]
    # Counts tie, and the first of the ties would lean to the left.
    ties = np.cumsum(widths == widths.min(axis=0), axis=0)
    first, columns = (2 * ties >= ties[-1]).argmax(axis=0), np.arange(draws.shape[1])
    return np.column_stack([ordered[first, columns], ordered[first + inside - 1, columns]])
