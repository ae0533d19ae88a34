"""The result of `crosstab`."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.results.annotations import Axes, Figure
from bayesglm._core.results.summary import Summarised, Summary, Table, label, number
from bayesglm._errors import DataError, Notes
from bayesglm._methods.small_tables.contrasts import Contrast
from bayesglm._methods.small_tables.directions import Directions
from bayesglm._methods.small_tables.reading import LabelledTable, product, title
from bayesglm._methods.small_tables.twoway import CrosstabOptions, TwoWay, position

_MOST_CELLS, _MOST_GROUPS = 40, 40
_SMALL_COUNT = 5


class Crosstab(Summarised):
    """A table's interactions and contrasts under a Dirichlet prior, as returned by `crosstab`.

    With `by`, each member is given for each group, and ``result[group]`` is that group's alone.
    """

    def __init__(
        self, counts: LabelledTable, grouped: bool, options: CrosstabOptions, notes: Notes
    ) -> None:
        """With `grouped`, the first of three axes has the groups."""
        self._counts, self._grouped, self._options, self._notes = counts, grouped, options, notes

    @property
    def _three_way(self) -> bool:
        return len(self._counts.levels) == 3 and not self._grouped

    @cached_property
    def _tables(self) -> list[TwoWay]:
        if self._three_way:
            raise DataError(
                "That is for two factors, and this table has three. Use directions(), or move one "
                "factor to `by`."
            )
        rows, columns = self._counts.levels[-2:]
        tables = self._counts.values.reshape(-1, len(rows), len(columns))
        alphas = np.broadcast_to(self._options.alpha, self._counts.values.shape)
        pairs = zip(tables, alphas.reshape(tables.shape), strict=True)
        return [TwoWay(own, rows, columns, alpha) for own, alpha in pairs]

    def _numbers(self, name: str) -> Any:
        values = [getattr(table, name) for table in self._tables]
        return pd.Series(values, self._counts.levels[0], name=name) if self._grouped else values[0]

    def _contrasts(self, name: str, weights: np.ndarray, ratio: bool) -> Any:
        draws, generator = self._options.draws, self._options.generator
        found = [
            Contrast(name, weights, table.shapes, draws=draws, rng=generator(group), ratio=ratio)
            for group, table in enumerate(self._tables)
        ]
        return dict(zip(self._counts.levels[0], found, strict=True)) if self._grouped else found[0]

    def _frame(self, values: np.ndarray) -> pd.DataFrame:
        *rows, columns = self._counts.levels
        return pd.DataFrame(values.reshape(-1, len(columns)), product(rows), columns, copy=True)

    def __getitem__(self, group: Any) -> "Crosstab":
        if not self._grouped:
            raise DataError("This table has no groups. Name them in `by`.")
        groups, *levels = self._counts.levels
        at = position(groups, group)
        counts = LabelledTable(self._counts.values[at], levels)
        return Crosstab(counts, False, self._options.for_part(lambda own: own[at]), self._notes)

    __iter__ = None

    def __repr__(self) -> str:
        return f"<Cross-table of {self._facts()['Table']}>"

    @property
    def counts(self) -> pd.DataFrame:
        """The table, in the order that `contrast` takes an array in."""
        return self._frame(self._counts.values.astype(np.int64))

    @property
    def alpha(self) -> float | pd.DataFrame:
        """The prior's count in each cell: one number, or a frame if it was given by cell."""
        alpha = self._options.alpha
        return self._frame(alpha) if isinstance(alpha, np.ndarray) else alpha

    @property
    def interactions(self) -> pd.DataFrame:
        """By cell, its log probability less the means of its row and column, plus the whole mean.

        `mean`, `sd`, `z` and `prob_negative_normal` are by Lindley's normal approximation, and
        `prob_negative` is exact. For a 2 × 2 table, that is Altham's probability.
        """
        frames = [table.interactions for table in self._tables]
        return pd.concat(frames).set_axis(product(self._counts.levels))

    @property
    def b2(self) -> Any:
        """B², which tests independence: the mean of the interactions' z², times `df`."""
        return self._numbers("b2")

    @property
    def df(self) -> Any:
        """The degrees of freedom of B²."""
        return self._numbers("df")

    @property
    def pvalue(self) -> Any:
        """From the chi-squared approximation to B²."""
        return self._numbers("pvalue")

    @property
    def bayes_factor(self) -> Any:
        """The Bayes factor for association against independence, with the total fixed.

        For a prior of 1 or more in each cell, it is that of Gunel and Dickey (1974). Under a
        smaller one, such as the default, independence gives the margins the same prior.

        Examples
        --------
        >>> from bayesglm import crosstab, priors
        >>> round(crosstab([[6, 13], [16, 61]], prior=priors.dirichlet(1)).bayes_factor, 2)
        0.43
        """
        return self._numbers("bayes_factor")

    def predict(self) -> pd.DataFrame:
        """The cells' posterior mean probabilities, which add up to 1 in each table."""
        shapes = self._counts.values + self._options.alpha
        cells = tuple(range(self._grouped, shapes.ndim))
        return self._frame(shapes / shapes.sum(axis=cells, keepdims=True))

    def contrast(self, weights: Any) -> Any:
        """The posterior of a weighted sum of the cells' log probabilities.

        Parameters
        ----------
        weights : array, DataFrame or dict
            They must add up to 0. An array is laid out as `counts` is. A frame, or a dict by (row,
            column), may leave cells out.

        Returns
        -------
        Posterior
            It also has `prob_negative`, which is exact, and `prob_negative_normal` and `normal`,
            from the normal approximation. With `by`, a dict of them.
        """
        return self._contrasts("log contrast", self._tables[0].read_weights(weights), ratio=False)

    def odds_ratio(self, rows: Any = None, columns: Any = None) -> Any:
        """The odds of the first column against the second, in the first row over the second.

        `rows` and `columns` each name two levels; a 2 × 2 table needs neither. The result is as
        from `contrast`, with `prob_negative` the probability of a ratio below 1.
        """
        weights, name = self._tables[0].odds_ratio(rows, columns)
        return self._contrasts(name, weights, ratio=True)

    def directions(self) -> Directions:
        """The three-directional analysis: split a three-way table by each factor in turn."""
        if len(self._counts.levels) != 3 or self._counts.levels[0].nlevels > 1:
            raise DataError("directions() needs three factors, as in 'count ~ a + b + c'.")
        return self._directions

    @cached_property
    def _directions(self) -> Directions:
        def analyse(counts: LabelledTable, options: CrosstabOptions) -> Crosstab:
            return Crosstab(counts, len(counts.levels) == 3, options, Notes())

        return Directions(self._counts, self._options, analyse, self._facts(), self._notes)

    def _facts(self) -> dict[str, str]:
        sizes = [f"{title(own)} ({len(own)})" for own in self._counts.levels]
        table = " x ".join(sizes[self._grouped :]) + f", by {sizes[0]}" * self._grouped
        people = f"{self._counts.values.sum():,.0f}"
        return {"Table": table, "Observations": people, "Prior": self._options.prior}

    def summary(self) -> Summary:
        """The test of independence and the interactions, or for three factors `directions()`.

        It prints as text, renders in a notebook, and has `as_latex()`.
        """
        if self._three_way:
            return self.directions().summary()
        facts, first, tables = self._facts(), self._tables[0], []
        if self._grouped:
            tables.append(self._group_table())
        else:
            statistic = f"B² = {number(first.b2)} on {first.df} df"
            facts["Independence"] = f"{statistic}, p = {first.pvalue:.3g}"
            facts["Bayes factor"] = f"{_factor_text(first)} for association"
        if first.df == 1 and not self._grouped:
            ratio = self.odds_ratio()
            lower, upper = map(number, ratio.interval())
            facts["Odds ratio"] = f"median {number(ratio.median)}, 95% from {lower} to {upper}"
            facts["P(below 1)"] = f"{ratio.prob_negative:.4f}, exactly (Altham)"
        if first.df > 1 or not self._grouped:
            tables.append(self._cell_table())
        return Summary("Cross-table", facts, tables, list(self._notes))

    def _group_table(self) -> Table:
        groups, first, rows = self._counts.levels[0], self._tables[0], []
        for group, own in zip(groups[:_MOST_GROUPS], self._tables, strict=False):
            row = [label(group), f"{own.counts.sum():,.0f}", number(own.b2), f"{own.pvalue:.3g}"]
            if first.df == 1:
                mean, _, z, negative, _ = own.interactions.iloc[0]
                row += [number(4 * mean), f"{z:.2f}", f"{negative:.3f}"]
            rows.append(row)
        header, footnote = [title(groups), "n", "B²", "p"], f"B² has {first.df} df."
        if first.df == 1:
            header += ["log OR", "z", "P(< 0)"]
            footnote += f" OR is the {first.odds_ratio()[1]}."
        footnote += f" Only the first {_MOST_GROUPS} are shown." * (len(groups) > _MOST_GROUPS)
        return Table("Independence in each group", header, rows, footnote)

    def _cell_table(self) -> Table:
        table, counts = self.interactions, self._counts.values.ravel()
        shown = np.sort(np.argsort(-table.z.abs().to_numpy(), kind="stable")[:_MOST_CELLS])
        rows = []
        for at in shown:
            mean, sd, z, exact, normal = table.iloc[at]
            figures = f"{mean:.3f}", number(sd), f"{z:.2f}", f"{exact:.3f}", f"{normal:.3f}"
            rows.append([label(table.index[at]), f"{counts[at]:,.0f}", *figures])
        footnote = "P(< 0) is the exact probability that the interaction is negative."
        if counts.min() < _SMALL_COUNT:
            footnote += f" With counts under {_SMALL_COUNT}, the other figures and B² are rough."
        footnote += f" Only the {_MOST_CELLS} strongest are shown." * (len(table) > _MOST_CELLS)
        header = [title(table.index), "count", "mean", "sd", "z", "P(< 0)", "by normal"]
        return Table("Interactions", header, rows, footnote)

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the counts, shaded by the evidence of each interaction, and return the figure."""
        if self._three_way:
            return self.directions().plot(ax)
        from bayesglm._methods.small_tables.plots import plot_tables

        return plot_tables(self._tables, self._counts.levels[0] if self._grouped else None, ax)


def _factor_text(table: TwoWay) -> str:
    power = table.log_bayes_factor / np.log(10)
    return f"{table.bayes_factor:.3g}" if abs(power) < 300 else f"10^{power:,.0f}"
