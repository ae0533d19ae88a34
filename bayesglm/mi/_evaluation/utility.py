"""How much of the real data's information synthetic or imputed sets keep."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.formula.sources import caller_variables
from bayesglm._core.results.annotations import Axes, Figure
from bayesglm._core.results.summary import Summarised, Summary, Table, number
from bayesglm._errors import DataError, check_choice, check_number
from bayesglm.mi._evaluation.comparison import SetsAndData
from bayesglm.mi._evaluation.propensity import propensity
from bayesglm.mi._pooling.api import pool_in_scope
from bayesglm.mi._sets import Imputations, read_sets

_MOST_LEVELS = 12
_WORST_SHOWN = 5


class Utility(Summarised):
    """Differences between sets and the real data, as returned by `utility`."""

    _pmse = _pmse_ratio = math.nan  # For saved results that lack them.

    def __init__(
        self, comparison: SetsAndData, intervals: pd.DataFrame | None, alpha: float
    ) -> None:
        self._facts, self._intervals, self._alpha = comparison.facts, intervals, alpha
        self._columns = [(comparison.column(n), comparison.values(n)) for n in comparison.drawn]
        rows = [_marginal(comparison, name) for name in comparison.drawn]
        names = ["real_mean", "mean", "real_sd", "sd", "distance"]
        self._marginals = pd.DataFrame(rows, pd.Index(comparison.drawn, name="column"), names)
        self._real, self._changed = _correlations(comparison)
        self._pmse, self._pmse_ratio = propensity(comparison)

    def __repr__(self) -> str:
        overlap = "" if self._intervals is None else f"; mean overlap {self.overlap.mean():.2f}"
        return f"<Utility: largest marginal distance {self._marginals.distance.max():.3f}{overlap}>"

    @property
    def intervals(self) -> pd.DataFrame:
        """`real`, `real_lower`, `real_upper`, `pooled`, `lower`, `upper` and `overlap`."""
        if self._intervals is None:
            raise DataError("Intervals need a model, as in utility(sets, data, 'y ~ x').")
        return self._intervals.copy()

    @property
    def overlap(self) -> pd.Series:
        """The intervals' common part, as a share of each, averaged: 1 if they are the same."""
        return self.intervals["overlap"]

    @property
    def marginals(self) -> pd.DataFrame:
        """By drawn column: `real_mean`, `mean`, `real_sd`, `sd` and `distance`.

        The distance is the Kolmogorov–Smirnov one for numbers and total variation for categories,
        averaged over the sets.
        """
        return self._marginals.copy()

    @property
    def correlations(self) -> pd.DataFrame:
        """The sets' mean correlations less the real ones. A category counts as its indicator."""
        return self._changed - self._real

    @property
    def pmse(self) -> float:
        """The propensity-score mean squared error, averaged over the sets: 0 if rows look alike.

        A logistic regression on the columns, their squares and their products gives each row a
        probability of being synthetic. This is its mean squared distance from the synthetic share.
        """
        return self._pmse

    @property
    def pmse_ratio(self) -> float:
        """`pmse` over its expectation under a correct synthesis: near 1 is good, over 3 is poor."""
        return self._pmse_ratio

    def summary(self) -> Summary:
        """It prints as text, renders in a notebook, and has `as_latex()`."""
        tables = []
        if self._intervals is not None:
            rows = _rows(self._intervals, number, 2)
            header = ["", "real", "from", "to", "pooled", "from", "to", "overlap"]
            tables.append(Table(f"{100 * (1 - self._alpha):g}% intervals", header, rows))
        rows = _rows(self._marginals, lambda v: "" if np.isnan(v) else number(v), 3)
        header = ["", "real mean", "mean", "real sd", "sd", "distance"]
        footnote = "The distance is the largest difference in a cumulative or a categories' share."
        tables.append(Table("Marginal distributions", header, rows, footnote))
        gaps, labels = self.correlations.abs().to_numpy(), self._real.index
        pairs = [pair for pair in itertools.combinations(range(len(gaps)), 2) if gaps[pair] > 1e-9]
        worst = sorted(pairs, key=lambda pair: -gaps[pair])[:_WORST_SHOWN]
        real, drawn = self._real.to_numpy(), self._changed.to_numpy()
        rows = [[", ".join(labels[[*p]]), f"{real[p]:.3f}", f"{drawn[p]:.3f}"] for p in worst]
        tables += [Table("Correlations that differ most", ["", "real", "sets"], rows)] * bool(rows)
        facts = dict(self._facts)
        if not math.isnan(self._pmse_ratio):
            facts["pMSE"] = f"{self._pmse:.2g}, or {self._pmse_ratio:.2f} of a correct synthesis's"
        return Summary("Utility", facts, tables, [])

    def plot(self, kind: str | None = None, ax: "Axes | None" = None) -> "Figure":
        """Draw ``"intervals"``, ``"marginals"`` or ``"correlations"``, and return the figure.

        The default is the first if there is a model, and otherwise the second.
        """
        from bayesglm.mi._evaluation import plots
        from bayesglm.mi._plots import plot_distributions

        kind = kind or ("marginals" if self._intervals is None else "intervals")
        check_choice("kind", kind, ("intervals", "marginals", "correlations"))
        if kind == "intervals":
            return plots.plot_overlaps(self.intervals, self._alpha, ax)
        if kind == "correlations":
            return plots.plot_correlations(self.correlations, ax)
        return plot_distributions(self._columns, "Real data", "Marginal distributions", ax)


def _rows(table: pd.DataFrame, text: Callable[[float], str], decimals: int) -> list[list[str]]:
    rows = table.itertuples()
    return [[str(name), *map(text, own), f"{last:.{decimals}f}"] for name, *own, last in rows]


def utility(
    sets: Imputations,
    data: Any,
    formula: str | Callable[[Any], Any] | None = None,
    *,
    alpha: float = 0.05,
    **options: Any,
) -> Utility:
    """Compare the sets with the real data: marginals, correlations, pMSE and a model's intervals.

    Parameters
    ----------
    sets : Imputations
    data : DataFrame
        The real data. Their rows need not be in the sets' order.
    formula : str or callable, optional
        A model, as for `pool`, whose intervals are compared.
    alpha : float
        The probability outside an interval.
    **options
        For `pool`, such as `family`.

    Returns
    -------
    result
        With `overlap`, `intervals`, `marginals`, `correlations`, `pmse`, `pmse_ratio`, `summary()`
        and `plot()`. Only the first two need a formula. It holds real values,
        so it is not for release.

    Examples
    --------
    >>> from bayesglm import datasets, mi
    >>> marks = datasets.load("marks")
    >>> sets = mi.synthesize(marks, "algebra", m=20, seed=1)
    >>> bool(mi.utility(sets, marks, "algebra ~ analysis").overlap.min() > 0.7)
    True
    >>> mi.utility(sets, marks).pmse_ratio < 3
    True
    """
    scope, alpha = caller_variables(), check_number("alpha", alpha, below=1)
    comparison = SetsAndData(read_sets(sets), data)
    if formula is None:
        if options:
            raise DataError(f"`{next(iter(options))}` goes with a model: give a formula too.")
        return Utility(comparison, None, alpha)
    if sets.population:
        raise DataError(
            "A population's real estimates have no interval to overlap. Leave out the model, or "
            "compare as a sample: mi.Imputations(list(sets), sets.design)."
        )
    pooled = pool_in_scope(sets, formula, scope, **options)
    # Sets that agree pool to the estimates and intervals of complete data.
    twice = Imputations([comparison.frame] * 2)
    real = pool_in_scope(twice, formula, scope, **options)
    if odd := real.params.index.symmetric_difference(pooled.params.index).tolist():
        raise DataError(f"The real data and the sets differ in their coefficients: {odd}.")
    parts = [real.params, real.conf_int(alpha), pooled.params, pooled.conf_int(alpha)]
    table = pd.concat(parts, axis=1)
    table.columns = ["real", "real_lower", "real_upper", "pooled", "lower", "upper"]
    common = np.minimum(table.real_upper, table.upper) - np.maximum(table.real_lower, table.lower)
    shares = 1 / (table.real_upper - table.real_lower) + 1 / (table.upper - table.lower)
    return Utility(comparison, table.assign(overlap=common.clip(lower=0) * shares / 2), alpha)


def _marginal(comparison: SetsAndData, name: str) -> list[float]:
    real, *copies = (own[~np.isnan(own)] for own in comparison.values(name))
    copies = [own for own in copies if len(own)]
    if not (len(real) and copies):
        return [np.nan] * 5
    if (levels := comparison.column(name).levels) is not None:
        shares = [np.bincount(v.astype(int), None, len(levels)) / len(v) for v in (real, *copies)]
        return [*[np.nan] * 4, np.abs(shares[1:] - shares[0]).sum(axis=1).mean() / 2]
    distance = np.mean([_largest_gap(real, own) for own in copies])
    mean, sd = (np.mean([measure(own) for own in copies]) for measure in (np.mean, np.std))
    return [real.mean(), float(mean), real.std(), float(sd), float(distance)]


def _largest_gap(first: np.ndarray, second: np.ndarray) -> float:
    """Kolmogorov and Smirnov's statistic. SciPy's would also compute a p-value."""
    at = np.sort(np.r_[first, second])
    shares = [np.searchsorted(np.sort(own), at, "right") / len(own) for own in (first, second)]
    return float(np.abs(shares[0] - shares[1]).max())


def _correlations(comparison: SetsAndData) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The real data's correlations, and the mean of the sets'."""
    frames: list[dict[str, np.ndarray]] = [{} for _ in range(len(comparison.sets) + 1)]
    for name in comparison.names:
        levels = comparison.column(name).levels
        for frame, values in zip(frames, comparison.values(name), strict=True):
            if levels is None:
                frame[name] = values
            elif len(levels) <= _MOST_LEVELS:
                for code in range(len(levels) == 2, len(levels)):
                    marks = np.where(np.isnan(values), np.nan, values == code)
                    frame[f"{name}[{levels[code]}]"] = marks
    real, *others = (pd.DataFrame(frame).corr() for frame in frames)
    return real, pd.concat(others).groupby(level=0, sort=False).mean()
