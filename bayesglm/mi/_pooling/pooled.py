"""Estimates combined over sets."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesglm._core.formula.lookup import TermLookup
from bayesglm._core.results.annotations import Axes, Figure
from bayesglm._core.results.report import limit_labels
from bayesglm._core.results.summary import Summarised, Summary, Table, number
from bayesglm._errors import DataError, DataWarning, Notes, check_number, listing, suggestion
from bayesglm.mi._combining import FULL, TWO_STAGES, Rule
from bayesglm.mi._pooling.testing import PooledTest, negative_variance, population_test, sample_test

_FEW_RESIDUAL_DF = 50
_VARIANCE_RULES = {
    "missing": "(1 + 1/m) b",
    "synthetic": "b/m",
    "missing+synthetic": "(1 + 1/m) b - w/n",
    "nested": "(1 + 1/m) b + (1 - 1/n) w",
}


@dataclass(frozen=True)
class Estimates:
    """What the fits to the sets gave, before it is combined."""

    names: list[str]
    values: np.ndarray  # A row for each set.
    cov: np.ndarray  # The mean of the sets' covariance matrices.
    covariances: bool = True  # If not, only the diagonal of `cov` is known.
    residual_df: float = math.inf
    facts: dict[str, str] = field(default_factory=dict)  # Lines for the head of the summary.
    lookup: TermLookup | None = None  # Of the formula, if there was one.
    terms: dict[int, int] = field(default_factory=dict)  # By estimate, its term there.


class Pooled(Summarised):
    """Estimates combined over imputed or synthetic sets, as returned by `pool` and `combine`."""

    def __init__(self, rule: Rule, estimates: Estimates, df_complete: Any, notes: Notes) -> None:
        self._rule, self._estimates, self._notes = rule, estimates, notes
        self._df_complete = _read_df(df_complete, rule, estimates.residual_df)
        nested = estimates.values.reshape(rule.m, rule.n, -1)
        self._mean, centres = estimates.values.mean(axis=0), nested.mean(axis=1)
        # Sets that agree to rounding error agree.
        varies = np.ptp(estimates.values, axis=0) > 1e-13 * np.abs(self._mean)
        if not rule.population:
            varies &= np.ptp(estimates.values, axis=0) > 1e-10 * np.sqrt(estimates.cov.diagonal())
        # B and W̄ are the cross-products of these rows.
        self._between = varies * (centres - self._mean) / math.sqrt(rule.m - 1)
        inside = (nested - centres[:, None]).reshape(estimates.values.shape)
        self._within = varies * inside / math.sqrt(max(rule.m * (rule.n - 1), 1))
        self._u = estimates.cov.diagonal() * (not rule.population)
        self._b, self._w = (self._between**2).sum(axis=0), (self._within**2).sum(axis=0)
        self._kept_within = np.ones(len(varies), bool)
        if rule.population:
            self._combine_population(varies)
        else:
            self._combine_sample(varies)

    def _named(self, flags: np.ndarray) -> str:
        return listing(itertools.compress(self._estimates.names, flags))

    def _combine_population(self, varies: np.ndarray) -> None:
        self._variance = self._rule.between_weight * self._b
        self._df = np.full(len(varies), self._rule.m - 1.0)
        self._riv, self._fmi = np.where(varies, np.inf, 0), (1.0 * varies, 1.0 * varies)
        if not varies.all():
            self._notes.warn(
                DataWarning,
                f"The sets agree on {self._named(~varies)}. In a population nothing else is "
                "uncertain, so the standard error is 0.",
            )

    def _combine_sample(self, varies: np.ndarray) -> None:
        if (exact := varies & (self._u == 0)).any():
            raise DataError(
                f"{self._named(exact)} has no variance in any set. If the rows are a whole "
                "population, pass population=True."
            )
        unit = np.where(self._u > 0, self._u, 1)
        ratios, negative = self._rule.ratios(self._b / unit, self._w / unit)
        self._riv, self._kept_within = ratios.total, ~negative
        self._variance = self._rule.scale * self._u * (1 + self._riv)
        self._df = self._rule.scalar_df(ratios, self._df_complete)
        self._fmi = self._rule.fractions(ratios, self._df)
        if negative.any() and (
            text := negative_variance(self._rule, f" of {self._named(negative)}")
        ):
            self._notes.warn(DataWarning, text)
        if (vague := (self._df < 1) & (ratios.within < 0)).any():
            self._notes.warn(
                DataWarning,
                f"The two-stage variance of {self._named(vague)} is a difference of nearly equal "
                "terms, with less than one degree of freedom. Use more sets in each nest.",
            )

    def _series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, self._estimates.names, name=name, copy=True)

    def __repr__(self) -> str:
        return f"<Estimates of {listing(self._estimates.names)}, pooled as {self._rule.design!r}>"

    @property
    def params(self) -> pd.Series:
        """The mean of the sets' estimates."""
        return self._series(self._mean, "params")

    @property
    def bse(self) -> pd.Series:
        """Standard errors, from the variances within and between the sets."""
        return self._series(np.sqrt(self._variance), "bse")

    @property
    def df(self) -> pd.Series:
        """The degrees of freedom of each estimate's t distribution."""
        return self._series(self._df, "df")

    @property
    def tvalues(self) -> pd.Series:
        """`params` over `bse`."""
        return (self.params / self.bse).rename("tvalues")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided, for each estimate's being zero."""
        return self._series(2 * special.stdtr(self._df, -self.tvalues.abs().to_numpy()), "pvalues")

    @property
    def riv(self) -> pd.Series:
        """The relative increase in variance over that of complete, real data."""
        return self._series(self._riv, "riv")

    @property
    def fmi(self) -> pd.Series:
        """The fraction of information that is missing or replaced."""
        return self._series(self._fmi[0], "fmi")

    @property
    def fmi_by_stage(self) -> pd.DataFrame:
        """`fmi`, split into the columns `first` and `second`."""
        total, first = self._fmi
        return pd.DataFrame({"first": first, "second": total - first}, self._estimates.names)

    @property
    def variances(self) -> pd.DataFrame:
        """The variance of `complete` data, `between` sets or nests, `within` nests, and `total`."""
        parts = {"complete": self._u, "between": self._b, "within": self._w}
        return pd.DataFrame({**parts, "total": self._variance}, self._estimates.names)

    @property
    def estimates(self) -> pd.DataFrame:
        """Each set's estimates, in a row."""
        index = pd.RangeIndex(len(self._estimates.values), name="set")
        return pd.DataFrame(self._estimates.values, index, self._estimates.names, copy=True)

    def cov_params(self) -> pd.DataFrame:
        """The total covariance matrix. With few sets it is too noisy for a test: use `wald`."""
        self._require_covariances()
        rule, within = self._rule, self._within * self._kept_within
        if rule.subtracts_complete:
            # A difference of matrices is seldom a covariance, so this sum gives the correlations.
            cov = rule.scale * self._estimates.cov + self._between.T @ self._between / rule.m
            stretch = np.sqrt(self._variance / np.where(cov.diagonal() > 0, cov.diagonal(), 1))
            cov *= np.outer(stretch, stretch)
        else:
            cov = rule.between_weight * self._between.T @ self._between
            cov += (
                rule.within_weight * within.T @ within + rule.complete_weight * self._estimates.cov
            )
        return pd.DataFrame(cov, self._estimates.names, self._estimates.names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """t intervals. As in statsmodels, column 0 has the lower limits and column 1 the upper."""
        half = -special.stdtrit(self._df, check_number("alpha", alpha, below=1) / 2) * self.bse
        return pd.DataFrame({0: self.params - half, 1: self.params + half})

    def wald(self, terms: Any, value: Any = 0) -> PooledTest:
        """Test that several coefficients are all zero, or equal `value`.

        Parameters
        ----------
        terms : str, list of str, or matrix
            Coefficients, or a formula's terms, each standing for all its coefficients. A matrix
            has a row of weights over all the coefficients for each contrast.
        value : float or array
            One number, or one for each coefficient or contrast.

        Returns
        -------
        test
            With `statistic`, `df_num`, `df_denom`, `pvalue`, `riv` and `fmi`.
        """
        contrasts, subject = self._read_contrasts(terms)
        k = len(contrasts)
        try:
            null = np.broadcast_to(np.asarray(value, float), k)
        except (TypeError, ValueError):
            null = np.full(k, np.nan)
        if not np.isfinite(null).all():
            raise DataError(f"`value` must be one number or {k}, not {value!r}.")
        stated = f"{null[0]:g}" if np.ptp(null) == 0 else ", ".join(f"{v:g}" for v in null)
        names, difference = ("Wald", f"{subject} = {stated}"), contrasts @ self._mean - null
        between, within = contrasts @ self._between.T, contrasts @ self._within.T
        if self._rule.population:
            return population_test(names, self._rule, difference, (between**2).sum(axis=1))
        if contrasts.any(axis=0).sum() > 1:
            self._require_covariances()
        cov = contrasts @ self._estimates.cov @ contrasts.T
        scale = np.sqrt(np.maximum(cov.diagonal(), 1e-300))
        roots, axes = np.linalg.eigh(cov / scale / scale[:, None])
        if roots[0] < 1e-13:
            raise DataError(f"Cannot test {subject}: one has no variance, or follows from others.")
        whiten = (axes / np.sqrt(roots)).T / scale
        distance, b, w = (((whiten @ part) ** 2).sum() for part in (difference, between, within))
        return sample_test(names, self._rule, distance, (b, w), k, self._df_complete)

    def _require_covariances(self) -> None:
        if not (self._estimates.covariances or self._rule.population or len(self._mean) == 1):
            raise DataError(
                "This needs each set's covariance matrix, and only variances were given."
            )

    def _read_contrasts(self, terms: Any) -> tuple[np.ndarray, str]:
        names = self._estimates.names
        many = isinstance(terms, Iterable) and not isinstance(terms, str)
        items = list(terms.to_numpy() if isinstance(terms, pd.DataFrame) else terms) if many else []
        if items and all(np.ndim(item) == 1 for item in items):
            if isinstance(terms, pd.DataFrame):
                weights = terms.to_numpy(float)
                return weights @ self._picks(list(terms.columns)), "the contrasts"
            if any(len(row) != len(names) for row in items):
                raise DataError(f"A contrast needs a weight for each of {listing(names)}.")
            return np.array(items, float), "the contrasts"
        picks = self._picks(items if many else [terms])
        picks = picks[np.sort(np.unique(picks, axis=0, return_index=True)[1])]
        if not len(picks):
            raise DataError("Name at least one coefficient or term to test.")
        return picks, ", ".join(names[position] for position in picks.argmax(axis=1))

    def _picks(self, wanted: list[Any]) -> np.ndarray:
        names, positions = self._estimates.names, []
        for name in map(str, wanted):
            if name in names:
                positions.append(names.index(name))
            elif lookup := self._estimates.lookup:
                named = lookup.find(name, "terms")
                positions += [at for at, term in self._estimates.terms.items() if term in named]
            elif levels := [at for at, own in enumerate(names) if _term_of(own) == name]:
                positions += levels
            else:
                raise DataError(
                    f"{name!r} is not among the estimates, which are {listing(names, 12)}."
                    f"{suggestion(name, names)}"
                )
        return np.eye(len(names))[positions]

    def summary(self, alpha: float = 0.05) -> Summary:
        """The design, its rule, the estimates and any warnings.

        It prints as text, renders in a notebook, and has `as_latex()`.
        """
        rule, staged = self._rule, self._rule.design in TWO_STAGES
        facts = self._estimates.facts | {
            "Design": rule.design + ", population data" * rule.population,
            "Sets": f"m = {rule.m}" + f" nests of n = {rule.n}" * staged,
            "Variance": _variance_rule(rule),
        }
        if self._df_complete < math.inf:
            facts["Complete-data df"] = f"{self._df_complete:,g}"
        limits, names, rows = self.conf_int(alpha).to_numpy(), self._estimates.names, []
        columns = names, self.params, self.bse, limits, self.df, self.pvalues, self.fmi
        for name, mean, error, interval, df, pvalue, fmi in zip(*columns, strict=True):
            figures = [number(value, error) for value in (mean, error, *interval)]
            freedom = f"{df:.1f}" if df < 1e4 else f"{df:.0e}"
            rows.append([name, *figures, freedom, f"{pvalue:.3f}", f"{fmi:.2f}"])
        footnote = "fmi is the fraction of information that is missing or replaced."
        residual = self._estimates.residual_df
        if self._df_complete == math.inf and residual < _FEW_RESIDUAL_DF and not rule.population:
            footnote += (
                f" These are large-sample degrees of freedom, and each fit has only {residual:g}. "
                "Pass that as df_complete to allow for it."
            )
        header = ["", "estimate", "se", *limit_labels(alpha), "df", "p", "fmi"]
        tables = [Table("Estimates", header, rows, footnote)]
        return Summary("Pooled estimates", facts, tables, list(self._notes))

    def plot(self, ax: "Axes | None" = None, *, terms: Any = None, alpha: float = 0.05) -> "Figure":
        """Draw each set's estimates beside the pooled intervals, and return the figure.

        `terms` names the coefficients or terms to show. By default, the first twelve.
        """
        from bayesglm.mi._pooling.plots import plot_pooled

        shown = slice(None) if terms is None else self._read_contrasts(terms)[0].argmax(axis=1)
        pooled = np.column_stack([self.params, self.conf_int(alpha)])
        return plot_pooled(self.estimates.iloc[:, shown], pooled[shown], alpha, ax)


def _variance_rule(rule: Rule) -> str:
    real = "u + " if rule.scale == 1 else f"{rule.scale:.3g} u + "
    if rule.design == FULL:
        return "(1 + 1/m) b - u, and at least " * rule.proper + real + "b/m"
    return real * (not rule.population) + _VARIANCE_RULES[rule.design]


def _term_of(coefficient: str) -> str:
    """A term's label, from statsmodels' name for one of its coefficients."""
    return ":".join(part.partition("[")[0] for part in coefficient.split(":"))


def _read_df(df_complete: Any, rule: Rule, residual: float) -> float:
    if df_complete is None:
        return residual if rule.design == "missing" and not rule.population else math.inf
    if isinstance(df_complete, float) and df_complete == math.inf:
        return math.inf
    if rule.population:
        raise DataError("Population data have no sampling error, so df_complete does not apply.")
    return check_number("df_complete", df_complete)
