"""The result of `smooth`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesglm._core.results.annotations import Axes, Figure
from bayesglm._core.results.summary import Summarised, Summary, Table, label, number
from bayesglm._core.storage.saving import Storable
from bayesglm._errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    Notes,
    check_number,
    listing,
)
from bayesglm._methods.small_tables.dirichlet import DirichletMultinomial
from bayesglm._methods.small_tables.given_prior import GivenLogitNormal
from bayesglm._methods.small_tables.logit_normal import LogitNormal
from bayesglm._methods.small_tables.reading import LabelledTable, product, title
from bayesglm._methods.small_tables.twoway import position

_MOST_GROUPS, _MOST_CATEGORIES = 20, 10
_FEWEST_GROUPS = 5


@dataclass(frozen=True)
class CorrectedTest(Storable):
    """The `statistic` is `pearson`'s chi-squared over the `overdispersion`."""

    pearson: float
    overdispersion: float
    statistic: float
    df: int
    pvalue: float


class Smoothed(Summarised):
    """Multinomials shrunk towards a common one, as returned by `smooth`."""

    _dirichlet: DirichletMultinomial | None
    _fit: DirichletMultinomial | LogitNormal

    def __init__(
        self,
        counts: LabelledTable,
        method: str,
        notes: Notes,
        prior: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        """`prior` is the logits' mean and covariance, if they are not to be estimated."""
        self._counts, self._method, self._notes = counts.values, method, notes
        self._groups, self._categories = counts.levels
        self._filled, self._seen = (self._counts.sum(axis=at) > 0 for at in (1, 0))
        table = self._counts[np.ix_(self._filled, self._seen)]
        obstacle = _against_estimation(table)
        self._dirichlet = None if obstacle else DirichletMultinomial.fit(table)
        if prior is not None:
            self._seen[:] = True  # The prior gives a share to categories that have no one.
            self._fit = GivenLogitNormal.under(self._counts[self._filled], *prior)
            if message := self._fit.sparsity_warning():
                notes.warn(DataWarning, message)
            if not self._fit.converged:
                notes.warn(ConvergenceWarning, "The modes have not settled. Try a smaller `cov`.")
            return
        if obstacle:
            raise DataError(f"{obstacle} To do without, give the prior as `mean` and `cov`.")
        try:
            self._fit = self._between if method == "dirichlet" else LogitNormal.fit(table)
        except np.linalg.LinAlgError:
            raise DataError(
                "The groups differ so much that their logits have no finite covariance. "
                "Use method='dirichlet'."
            ) from None
        self._check(table)

    @property
    def _between(self) -> DirichletMultinomial:
        if self._dirichlet is None:
            raise DataError(
                "That measures how much groups differ, so it needs two or more groups and "
                "categories with people in, and a group of two or more people."
            )
        return self._dirichlet

    def _check(self, table: np.ndarray) -> None:
        if not self._seen.all():
            empty = listing(self._categories[~self._seen])
            self._notes.warn(DataWarning, f"No one is in {empty}, which gets probability 0.")
        if len(table) < _FEWEST_GROUPS:
            self._notes.warn(
                DataWarning,
                f"With {len(table)} groups, how much they differ is poorly known, and so is how "
                "far to shrink them. Consider crosstab.",
            )
        if message := self._fit.sparsity_warning():
            self._notes.warn(DataWarning, message)
        if not self._fit.converged:
            message = "The estimates of the common distribution and its spread have not settled."
            self._notes.warn(ConvergenceWarning, message)

    def _spread(self, values: np.ndarray) -> np.ndarray:
        """From the fitted groups, and a last row for the empty ones, to the whole table."""
        full = np.zeros((*self._counts.shape, *values.shape[2:]))
        full[:, self._seen] = values[np.where(self._filled, np.cumsum(self._filled) - 1, -1)]
        return full

    def _frame(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, self._groups, self._categories, copy=True)

    def __repr__(self) -> str:
        groups = f"{len(self._groups):,} groups by {title(self._groups)}"
        groups = "one group" if len(self._groups) == 1 else groups
        return f"<{title(self._categories)} in {groups}, smoothed by {self._method!r}>"

    @property
    def counts(self) -> pd.DataFrame:
        """By group and category."""
        return self._frame(self._counts.astype(np.int64))

    @property
    def raw(self) -> pd.DataFrame:
        """Each group's observed proportions."""
        return self.counts.div(self._counts.sum(axis=1), axis=0)

    @property
    def common(self) -> pd.Series:
        """The probabilities that groups are shrunk towards."""
        values = np.zeros(len(self._seen))
        values[self._seen] = self._fit.common
        return pd.Series(values, self._categories, name="common")

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance, over groups, of the log probabilities less their mean."""
        values = np.zeros((len(self._seen), len(self._seen)))
        values[np.ix_(self._seen, self._seen)] = self._fit.logit_cov
        return pd.DataFrame((values + values.T) / 2, self._categories, self._categories)

    @property
    def alpha(self) -> float:
        """The Dirichlet-multinomial's weight, in people. It is infinite if groups are alike."""
        return self._between.weight

    @property
    def overdispersion(self) -> float:
        """(n + `alpha`)/(1 + `alpha`) for a group of the mean size: how many times more its counts
        vary than a multinomial's. It is the Dirichlet-multinomial's, whatever the method."""
        return float(self._between.factors.mean())

    @property
    def groups(self) -> pd.DataFrame:
        """By group: `n`, its `overdispersion`, `pearson`'s chi-squared against the common
        probabilities, and the corrected `statistic` with its `pvalue`, which picks out outliers."""
        fit = self._between
        pearson = _pearson(fit.counts, fit.common)
        corrected = pearson / fit.factors
        pvalue = special.chdtrc(len(fit.common) - 1, corrected)
        table = np.full((len(self._groups), 4), np.nan)
        table[self._filled] = np.column_stack([fit.factors, pearson, corrected, pvalue])
        names = ["overdispersion", "pearson", "statistic", "pvalue"]
        frame = pd.DataFrame(table, self._groups, names)
        frame.insert(0, "n", self._counts.sum(axis=1).astype(np.int64))
        return frame

    def test(self, expected: Any = None) -> CorrectedTest:
        """Test all groups together against given probabilities, allowing for overdispersion.

        `expected` has one for each category, in order or by label. By default they are equal.
        """
        size, fit = len(self._categories), self._between
        if isinstance(expected, Mapping | pd.Series):
            given, expected = expected, np.zeros(size)
            for level, share in given.items():
                expected[position(self._categories, level)] = share
        shares = np.full(size, 1 / size) if expected is None else np.asarray(expected, float)
        if shares.shape != (size,) or not (shares > 0).all() or not abs(shares.sum() - 1) < 0.01:
            raise DataError(f"`expected` must be {size} positive probabilities that add up to 1.")
        pearson = _pearson(self._counts.sum(axis=0, keepdims=True), shares / shares.sum()).item()
        factor = float(np.average(fit.factors, weights=fit.counts.sum(axis=1)))
        # The factor is a variance estimated from the groups, so the reference is an F.
        df, groups = size - 1, len(fit.counts)
        ratio = pearson / factor / df * (groups - 1) / groups
        pvalue = float(special.fdtrc(df, df * (groups - 1), ratio))
        return CorrectedTest(pearson, factor, statistic=pearson / factor, df=df, pvalue=pvalue)

    def predict(self) -> pd.DataFrame:
        """The smoothed probabilities, by group and category. An empty group gets `common`."""
        return self._frame(self._spread(np.vstack([self._fit.probabilities, self._fit.common])))

    def predict_interval(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """By group and category: the smoothed probability `mean`, with `lower` and `upper`."""
        limits = self._spread(self._fit.interval(check_number("alpha", alpha, below=1)))
        mean, (lower, upper) = self.predict().to_numpy().ravel(), limits.reshape(-1, 2).T
        table = {"mean": mean, "lower": np.minimum(lower, mean), "upper": np.maximum(upper, mean)}
        return pd.DataFrame(table, product([self._groups, self._categories]))

    def _differences(self) -> dict[str, str]:
        counts = self._between.counts
        pearson = _pearson(counts, counts.sum(axis=0) / counts.sum()).sum()
        df = (counts.shape[0] - 1) * (counts.shape[1] - 1)
        alike = special.chdtrc(df, pearson)
        weight = "infinite" if self.alpha == np.inf else number(self.alpha)
        return {
            "Groups alike": f"X² = {number(pearson)} on {df:,} df, p = {alike:.3g}",
            "Overdispersion": f"{self.overdispersion:.2f} at the mean size (alpha = {weight})",
        }

    def summary(self) -> Summary:
        """The spread between groups, and the smoothed percentages.

        It prints as text, renders in a notebook, and has `as_latex()`.
        """
        sizes = self._counts.sum(axis=1)
        source = (
            "with a given prior"
            if isinstance(self._fit, GivenLogitNormal)
            else "by empirical Bayes"
        )
        facts = {
            "Table": f"{title(self._categories)} ({len(self._categories)}) in each "
            f"{title(self._groups)} ({len(self._groups):,})",
            "Observations": f"{sizes.sum():,.0f}, {sizes.min():,.0f} to {sizes.max():,.0f} a group",
            "Method": f"{self._method}, {source}",
        }
        if len(sizes) == 1:
            shape = f"{title(self._categories)} ({len(self._categories)})"
            facts |= {"Table": shape, "Observations": f"{sizes[0]:,.0f}"}
        facts |= self._differences() if self._dirichlet else {}
        shown = np.sort(np.argsort(-self.common.to_numpy(), kind="stable")[:_MOST_CATEGORIES])
        rows = [["Common", "", *(f"{100 * share:.1f}" for share in self.common.iloc[shown])]]
        shares = self.predict().to_numpy()[:_MOST_GROUPS, shown]
        for group, size, own in zip(self._groups, sizes, shares, strict=False):
            rows.append([label(group), f"{size:,.0f}", *(f"{100 * share:.1f}" for share in own)])
        header = [title(self._groups), "n", *map(label, self._categories[shown])]
        cut = len(sizes) > _MOST_GROUPS or len(shown) < len(self._categories)
        table = Table("Smoothed percentages", header, rows, "For the rest, see predict()." * cut)
        return Summary("Smoothed multinomials", facts, [table], list(self._notes))

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw raw proportions against smoothed ones, by category, and return the figure.

        One group is drawn as a histogram.
        """
        from bayesglm._methods.small_tables.plots import plot_histogram, plot_smoothed

        raw, smoothed = self.raw.to_numpy(), self.predict().to_numpy()
        if len(raw) == 1:
            return plot_histogram(raw[0], self.predict_interval(), self.common, ax)
        return plot_smoothed(raw, smoothed, self.common, self._counts.sum(axis=1), ax)


def _against_estimation(table: np.ndarray) -> str:
    """Why these groups cannot show how much groups differ, if they cannot."""
    if min(table.shape) < 2:
        return "Smoothing needs at least two groups and two categories with people in."
    lone = table.sum(axis=1).max() < 2
    return "No group has two people, so nothing shows how much groups differ." if lone else ""


def _pearson(counts: np.ndarray, shares: np.ndarray) -> np.ndarray:
    expected = counts.sum(axis=1, keepdims=True) * shares
    return ((counts - expected) ** 2 / expected).sum(axis=1)
