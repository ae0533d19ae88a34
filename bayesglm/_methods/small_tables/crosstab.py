"""The result of `crosstab`."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesglm._core.results.summary import Summarised, Summary, Table, number
from bayesglm._errors import DataError, Notes
from bayesglm._methods.small_tables.contrasts import Contrast
from bayesglm._methods.small_tables.directions import Directions
from bayesglm._methods.small_tables.reading import Counts, label, product, title
from bayesglm._methods.small_tables.twoway import Settings, TwoWay, position

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_CELLS, _MOST_GROUPS = 40, 40
_SMALL_COUNT = 5


class Crosstab(Summarised):
    """A table's interactions and contrasts under a Dirichlet prior, as returned by `crosstab`.

    With `by`, each member is given for each group, and ``result[group]`` is that group's alone.
    """

    def __init__(self, counts: Counts, grouped: bool, settings: Settings, notes: Notes) -> None:
        """With `grouped`, the first of three axes has the groups."""
        self._counts, self._grouped, self._settings, self._notes = counts, grouped, settings, notes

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
        return [TwoWay(own, rows, columns, self._settings.alpha) for own in tables]

    def _numbers(self, name: str) -> Any:
        values = [getattr(table, name) for table in self._tables]
        return pd.Series(values, self._counts.levels[0], name=name) if self._grouped else values[0]

    def _each(self, make: Callable[[TwoWay, int], Contrast]) -> Any:
        found = [make(table, at) for at, table in enumerate(self._tables)]
        return dict(zip(self._counts.levels[0], found, strict=True)) if self._grouped else found[0]

    def _frame(self, values: np.ndarray) -> pd.DataFrame:
        *rows, columns = self._counts.levels
        return pd.DataFrame(values.reshape(-1, len(columns)), product(rows), columns, copy=True)

    def __getitem__(self, group: Any) -> "Crosstab":
        if not self._grouped:
            raise DataError("This table has no groups. Name them in `by`.")
        groups, *levels = self._counts.levels
        counts = Counts(self._counts.values[position(groups, group)], levels)
        return Crosstab(counts, False, self._settings, self._notes)

    __iter__ = None

    def __repr__(self) -> str:
        return f"<Cross-table of {self._facts()['Table']}>"

    @property
    def counts(self) -> pd.DataFrame:
        """The table, in the order that `contrast` takes an array in."""
        return self._frame(self._counts.values.astype(np.int64))

    @property
    def alpha(self) -> float:
        """The prior's count in each cell."""
        return self._settings.alpha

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

    def predict(self) -> pd.DataFrame:
        """The cells' posterior mean probabilities, which add up to 1 in each table."""
        shapes = self._counts.values + self._settings.alpha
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
        matrix = self._tables[0].read_weights(weights)
        return self._each(lambda own, at: self._settings.contrast("log contrast", matrix, own, at))

    def odds_ratio(self, rows: Any = None, columns: Any = None) -> Any:
        """The odds of the first column against the second, in the first row over the second.

        `rows` and `columns` each name two levels; a 2 × 2 table needs neither. The result is as
        from `contrast`, with `prob_negative` the probability of a ratio below 1.
        """
        weights, name = self._tables[0].odds_ratio(rows, columns)
        return self._each(lambda own, at: self._settings.contrast(name, weights, own, at, True))

    def directions(self) -> Directions:
        """The three-directional analysis: split a three-way table by each factor in turn."""
        if len(self._counts.levels) != 3 or self._counts.levels[0].nlevels > 1:
            raise DataError("directions() needs three factors, as in 'count ~ a + b + c'.")
        return self._directions

    @cached_property
    def _directions(self) -> Directions:
        def analyse(counts: Counts) -> Crosstab:
            return Crosstab(counts, len(counts.levels) == 3, self._settings, Notes())

        return Directions(self._counts, self._settings, analyse, self._facts(), self._notes)

    def _facts(self) -> dict[str, str]:
        sizes = [f"{title(own)} ({len(own)})" for own in self._counts.levels]
        table = " x ".join(sizes[self._grouped :]) + f", by {sizes[0]}" * self._grouped
        people = f"{self._counts.values.sum():,.0f}"
        return {"Table": table, "Observations": people, "Prior": self._settings.prior}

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
            facts["Independence"] = (
                f"B² = {number(first.b2)} on {first.df} df, p = {first.pvalue:.3g}"
            )
        if first.df == 1 and not self._grouped:
            ratio = self.odds_ratio()
            lower, upper = map(number, ratio.interval())
            facts["Odds ratio"] = f"median {number(ratio.median)}, 95% from {lower} to {upper}"
            facts["P(below 1)"] = f"{ratio.prob_negative:.4f}, exactly (Altham)"
        if first.df > 1 or not self._grouped:
            tables.append(self._cell_table())
        return Summary("Cross-table", facts, tables, list(self._notes))

    def _group_table(self) -> Table:
        rows, binary = [], self._tables[0].df == 1
        for group, own in zip(self._counts.levels[0][:_MOST_GROUPS], self._tables, strict=False):
            rows.append(
                [label(group), f"{own.counts.sum():,.0f}", number(own.b2), f"{own.pvalue:.3g}"]
            )
            if binary:
                mean, _, z, negative, _ = own.interactions.iloc[0]
                rows[-1] += [number(4 * mean), f"{z:.2f}", f"{negative:.3f}"]
        header = [
            title(self._counts.levels[0]),
            "n",
            "B²",
            "p",
            *["log OR", "z", "P(< 0)"] * binary,
        ]
        footnote = f"B² has {self._tables[0].df} df."
        footnote += f" OR is the {self._tables[0].odds_ratio(None, None)[1]}." if binary else ""
        footnote += f" Only the first {_MOST_GROUPS} are shown." * (
            len(self._tables) > _MOST_GROUPS
        )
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
