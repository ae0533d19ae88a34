"""The three-directional analysis of a three-way table (Leonard and Hsu 1994, section 18.6)."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.results.annotations import Axes, Figure
from bayesglm._core.results.summary import Summarised, Summary, Table, number
from bayesglm._errors import Notes
from bayesglm._methods.small_tables.association import Association
from bayesglm._methods.small_tables.reading import LabelledTable
from bayesglm._methods.small_tables.twoway import CrosstabOptions

_COLUMNS = ["first", "second", "given", "marginal", "marginal_z", "pooled", "pooled_z"]


def _arranged(
    counts: LabelledTable, options: CrosstabOptions, *axes: list[int]
) -> tuple[LabelledTable, CrosstabOptions]:
    def arrange(alpha: np.ndarray) -> np.ndarray:
        return LabelledTable(alpha, counts.levels).arranged(*axes).values

    return counts.arranged(*axes), options.for_part(arrange)


class Directions(Summarised):
    """A three-way table split by each factor in turn, as returned by `directions()`."""

    def __init__(
        self,
        counts: LabelledTable,
        options: CrosstabOptions,
        analyse: Callable[[LabelledTable, CrosstabOptions], Any],
        facts: dict[str, str],
        notes: Notes,
    ) -> None:
        self._facts, self._notes, self._names = facts, notes, counts.names
        others = [[place for place in range(3) if place != split] for split in range(3)]
        splits = [_arranged(counts, options, [at], [a], [b]) for at, (a, b) in enumerate(others)]
        self._within = [analyse(*own) for own in splits]
        self._overall = [analyse(*_arranged(*own, [1], [2])) for own in splits]
        self._between = [analyse(*_arranged(*own, [0], [1, 2])) for own in splits]
        self._associations = [Association.of(own, settings.alpha) for own, settings in splits]
        self._chances = [
            own.chance_of_reversal(splits[at][1].alpha, options.generator(at))
            if own.reverses
            else None
            for at, own in enumerate(self._associations)
        ]

    def __repr__(self) -> str:
        return f"<Three directions; Simpson's paradox: {self._reversals()}>"

    def _reversals(self) -> str:
        found = [f"{r.first} and {r.second}, given {r.given}" for r in self.simpson.itertuples()]
        return "; ".join(found) or "none"

    @property
    def tests(self) -> pd.DataFrame:
        """By the factor that splits the table: `b2`, `df` and `pvalue` of its parts' likeness."""
        rows = [(own.b2, own.df, own.pvalue) for own in self._between]
        return pd.DataFrame(rows, pd.Index(self._names, name="split"), ["b2", "df", "pvalue"])

    @property
    def between(self) -> dict[str, Any]:
        """By factor, its cross-table against the cells of the other two: where its parts differ."""
        return dict(zip(self._names, self._between, strict=True))

    @property
    def within(self) -> dict[str, Any]:
        """By factor, the cross-tables of the other two in each of its levels."""
        return dict(zip(self._names, self._within, strict=True))

    @property
    def overall(self) -> dict[str, Any]:
        """By factor, the cross-table of the other two, summed over it."""
        return dict(zip(self._names, self._overall, strict=True))

    @property
    def associations(self) -> pd.DataFrame:
        """For each pair of factors, `first` and `second`, with the third `given`.

        `marginal` is their association over all, and `pooled` its inverse-variance mean within the
        levels of the third. Each has its z. For a 2 × 2 table they are log odds ratios. A larger
        one's cells are weighted by their marginal interactions, so `marginal` is never negative.
        """
        rows = []
        for own in self._associations:
            given, first, second = own.counts.names
            figures = (v for mean, sd in (own.marginal, own.pooled) for v in (mean, mean / sd))
            rows.append([first, second, given, *figures])
        return pd.DataFrame(rows, columns=_COLUMNS)

    @property
    def simpson(self) -> pd.DataFrame:
        """The rows of `associations` in which the two have opposite signs.

        `probability` is the posterior probability of that. A reversal by noise has about a half.
        """
        table = self.associations.assign(probability=np.array(self._chances, float))
        return table[table.probability.notna()].reset_index(drop=True)

    def summary(self) -> Summary:
        """It prints as text, renders in a notebook, and has `as_latex()`."""
        tests = self.between.items()
        rows = [[name, number(own.b2), str(own.df), f"{own.pvalue:.3g}"] for name, own in tests]
        footnote = "Where the parts differ, the table summed over that factor may mislead."
        tables = [Table("Are the parts alike?", ["split by", "B²", "df", "p"], rows, footnote)]
        rows = []
        for own, chance in zip(self.associations.itertuples(), self._chances, strict=True):
            figures = [f"{value:.2f}" for value in own[4:]]
            verdict = "no" if chance is None else f"yes, P = {chance:.2f}"
            rows.append([f"{own.first}, {own.second} | {own.given}", *figures, verdict])
        footnote = "".join(
            f"For {' and '.join(own.counts.names[1:])}, the log {own.ratio_name}. "
            for own in self._associations
            if own.weights.shape == (2, 2)
        )
        if any(own.weights.shape != (2, 2) for own in self._associations):
            footnote += "For more levels, the strength of the marginal pattern of interactions."
        header = ["", "marginal", "z", "pooled", "z", "reversed"]
        tables.append(Table("Association over all, and within levels", header, rows, footnote))
        facts = self._facts | {"Simpson's paradox": self._reversals()}
        return Summary("Three-directional analysis", facts, tables, list(self._notes))

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw each pair's association within levels, pooled and over all; return the figure.

        On your own axes, only a pair that reverses, or else the first.
        """
        from bayesglm._methods.small_tables.plots import plot_directions

        return plot_directions(self._associations, ax)
