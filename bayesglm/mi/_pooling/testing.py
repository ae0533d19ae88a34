"""Tests of several components at once."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesglm._core.results.annotations import Axes, Figure
from bayesglm._core.results.summary import Summarised, Summary, Table, number
from bayesglm._errors import DataError, DataWarning, warn
from bayesglm.mi._combining import Rule


def negative_variance(rule: Rule, subject: str = "") -> str | None:
    """The warning for a variance that came out negative, unless its replacement is exact."""
    if not rule.subtracts_complete:
        return (
            f"The two-stage variance{subject} is not positive, by chance, so the term that is "
            "subtracted for synthesis is left out. That is conservative. More sets in each nest "
            "would prevent it."
        )
    if rule.size_ratio is None:
        return (
            f"The fully synthetic variance{subject} is not positive, by chance, so u + b/m is "
            "used. That takes each set to have as many rows as the real data. Give `size_ratio` "
            "to confirm or correct it."
        )
    return None


@dataclass(frozen=True, repr=False)
class PooledTest(Summarised):
    """An F test over imputed or synthetic sets.

    `riv` is the average relative increase in variance, and `fmi` the average fraction of
    information that is missing or replaced.
    """

    name: str
    hypothesis: str
    statistic: float
    df_num: int
    df_denom: float
    riv: float
    fmi: float

    @property
    def pvalue(self) -> float:
        """The chance of a statistic this large under the hypothesis."""
        if self.df_denom > 1e10:
            return float(special.chdtrc(self.df_num, self.statistic * self.df_num))
        return float(special.fdtrc(self.df_num, self.df_denom, self.statistic))

    def summary(self) -> Summary:
        """It prints as text, renders in a notebook, and has `as_latex()`."""
        figures = [f"{self.df_denom:.1f}", number(self.pvalue), f"{self.fmi:.3f}"]
        row = [number(self.statistic), str(self.df_num), *figures]
        table = Table("", ["F", "df num", "df denom", "p", "fmi"], [row])
        return Summary(f"Pooled {self.name} test", {"Hypothesis": self.hypothesis}, [table], [])

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the statistic against its distribution under the hypothesis; return the figure."""
        from bayesglm.mi._pooling.plots import plot_test

        df = self.df_num, self.df_denom
        return plot_test(self.hypothesis, self.statistic, df, self.pvalue, ax)

    def __repr__(self) -> str:
        return (
            f"<{self.name[0].upper()}{self.name[1:]} test of {self.hypothesis}: F({self.df_num}, "
            f"{self.df_denom:.1f}) = {number(self.statistic)}, p = {self.pvalue:.3g}>"
        )


def sample_test(
    names: tuple[str, str],
    rule: Rule,
    distance: float,
    spreads: tuple[float, float],
    k: int,
    complete: float,
) -> PooledTest:
    """`distance` is Q̄'Ū⁻¹Q̄, and `spreads` are tr(BŪ⁻¹) and tr(W̄Ū⁻¹), or stand for them."""
    ratios, negative = rule.ratios(spreads[0] / k, spreads[1] / k)
    if negative and (message := negative_variance(rule)):
        warn(DataWarning, message)
    total, _ = rule.fractions(ratios, rule.scalar_df(ratios, complete))
    statistic = distance / k / rule.scale / (1 + ratios.total)
    df = rule.test_df(ratios, k, complete)
    return PooledTest(*names, float(statistic), k, df, float(ratios.total), float(total))


def population_test(
    names: tuple[str, str], rule: Rule, difference: np.ndarray, variances: np.ndarray
) -> PooledTest:
    """Kinney (2007), section 3.6.2. `variances` is the diagonal of B."""
    k, df = len(difference), rule.m - 1
    if not variances.any():
        raise DataError(
            "The sets agree, so the population's values are known and there is nothing to test."
        )
    # Bartlett's test that the variances are equal.
    excess = -df * np.log(np.maximum(variances / variances.mean(), 1e-300)).sum()
    if k > 1 and special.chdtrc(k - 1, excess / (1 + (k + 1) / (3 * k * df))) < 1e-4:
        warn(
            DataWarning,
            "The test for population data takes the components to vary equally between sets, and "
            "these do not. It may reject too often. Put them on one scale, or test them singly.",
        )
    statistic = difference @ difference / (rule.between_weight * variances.sum())
    return PooledTest(*names, float(statistic), k, float(k * df), np.inf, 1.0)
