"""The result of `disclosure`."""

import numbers
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.contingency.factors import Factors, Levels, as_levels
from bayesglm._core.posterior.model_probabilities import R_HAT_LIMIT
from bayesglm._core.results import export
from bayesglm._core.results.annotations import Axes, Figure
from bayesglm._core.results.quantity import intervals
from bayesglm._core.results.summary import Summarised, Summary, Table
from bayesglm._core.sampling import chains
from bayesglm._core.sampling.options import Options
from bayesglm._errors import ConvergenceWarning, DataError, Notes, check_count, listing
from bayesglm._methods.disclosure.bounds import Bounds, IntegerProgram
from bayesglm._methods.disclosure.figures import Figures

# A probability's standard error is then at most 0.003, and at the limit 0.02.
TARGET_ESS, _ESS_LIMIT = 28_000, 625
_SHOWN, _LONELY_SHOWN, _MOST_PANELS = 30, 5, 24
_MOST_COUNTS = 10**6


@dataclass(frozen=True)
class Audit:
    """What is settled before any table is drawn, with the names of the rounding and the prior."""

    figures: Figures
    program: IntegerProgram
    bounds: Bounds
    rounding: str
    prior: str


class Disclosure(Summarised):
    """What published figures give away about a table's cells, as returned by `disclosure`."""

    def __init__(self, audit: Audit, run: chains.Run, options: Options, notes: Notes) -> None:
        self._audit, self._run, self._options = audit, run, options
        self._data_notes, self._notes = tuple(notes), notes
        self._check_chains()

    @property
    def _factors(self) -> Factors:
        return self._audit.figures.layout.factors

    @property
    def _live(self) -> np.ndarray:
        return self._audit.figures.live

    def _check_chains(self) -> None:
        mixing, bounds = self._run.mixing, self._audit.bounds
        name, faults = self._audit.figures.cell_text, []
        if not mixing.r_hat.max() <= R_HAT_LIMIT:
            worst = name([mixing.r_hat.argmax()])
            faults.append(f"the chains disagree on {worst} (R-hat {mixing.r_hat.max():.2f})")
        elif (bounds.minimum < bounds.maximum).any() and not np.ptp(self._tables, axis=0).any():
            faults.append("it found one table, though others fit the figures")
        if mixing.ess.min() < _ESS_LIMIT and np.ptp(self._tables, axis=0).any():
            faults.append(f"the effective sample size is only {mixing.ess.min():.0f}")
        if faults:
            self._notes.warn(
                ConvergenceWarning,
                f"The sampler has not converged: {'; '.join(faults)}. The bounds hold, but the "
                "probabilities are doubtful. Run longer with `draws` or extend().",
            )

    @property
    def _tables(self) -> np.ndarray:
        """A row of live cells for each draw."""
        return self._run.values.reshape(-1, self._run.values.shape[2])

    def _by_cell(self, values: np.ndarray, structural: float = 0) -> np.ndarray:
        full = np.full(len(self._live), structural, np.result_type(values))
        full[self._live] = values
        return full

    def _label(self, cell: int) -> str:
        levels = zip(self._factors.dimensions, self._factors.grid[cell], strict=True)
        return ", ".join(str(dimension.coding.levels[level]) for dimension, level in levels)

    @cached_property
    def _guesses(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's likeliest count, and its probability."""
        tallies = (np.unique(column, return_counts=True) for column in self._tables.T)
        counts, shares = np.array([(v[n.argmax()], n.max() / n.sum()) for v, n in tallies]).T
        return self._by_cell(counts), self._by_cell(shares, 1)

    @property
    def _riskiest(self) -> np.ndarray:
        """The live cells, easiest to guess first. Among equals, those of few people come first."""
        counts, shares = self._guesses
        order = np.lexsort((-shares, np.where(counts, counts, 2.5), -shares.round(2)))
        return order[self._live[order]]

    def __repr__(self) -> str:
        cell = self._riskiest[0]
        count, share = (own[cell] for own in self._guesses)
        riskiest = f"({self._label(cell)}) is {count:.0f} with probability {share:.2f}"
        return f"<Disclosure risk of {len(self._live):,} cells; {riskiest}>"

    @cached_property
    def _cells(self) -> pd.DataFrame:
        tables, bounds = self._tables, self._audit.bounds
        lower, upper = intervals(tables, 0.05).T
        found = {
            "minimum": bounds.minimum.astype(np.int64),
            "maximum": bounds.maximum.astype(np.int64),
            "mean": tables.mean(axis=0),
            "sd": tables.std(axis=0),
            "lower": lower.astype(np.int64),
            "upper": upper.astype(np.int64),
        }
        table = {name: self._by_cell(own) for name, own in found.items()}
        table |= {"p0": self.probability(0).to_numpy(), "p1": self.probability(1).to_numpy()}
        return pd.DataFrame(table, self._factors.index())

    @property
    def cells(self) -> pd.DataFrame:
        """By cell: the sharp `minimum` and `maximum`, the `mean` and `sd`, the 95% limits `lower`
        and `upper`, and the probabilities `p0` and `p1` of no one and of one person."""
        return self._cells.copy()

    def probability(self, low: float, high: float | None = None) -> pd.Series:
        """For each cell, P(`low` ≤ true count ≤ `high`). Without `high`, that it equals `low`."""
        high = low if high is None else high
        if not (all(isinstance(end, numbers.Real) for end in (low, high)) and low <= high):
            raise DataError(f"`low` and `high` must be numbers in order, not {low!r} and {high!r}.")
        shares = ((self._tables >= low) & (self._tables <= high)).mean(axis=0)
        shares = self._by_cell(shares, low <= 0 <= high)
        return pd.Series(shares, self._factors.index(), name="probability")

    def _matching(self, levels: Levels, argument: str) -> np.ndarray:
        """Which cells have these levels, where a grouped label stands for all its members."""
        groups, expanded = self._audit.figures.layout.groups, {}
        for name, wanted in levels.items():
            members = groups.get(name, {})
            expanded[name] = [v for own in as_levels(wanted) for v in members.get(own, [own])]
        return self._factors.matching(expanded, argument)

    def distribution(self, levels: Levels | None = None, /, **named: Any) -> pd.Series:
        """The probability of each count between a cell's bounds.

        Name the cell by its levels, as keywords or in a dict. Leave a factor out, or give it a list
        or a grouped label, for the sum of several cells.
        """
        chosen = self._matching({**(levels or {}), **named}, "distribution")[self._live]
        sums = self._tables[:, chosen].sum(axis=1)
        program, bounds = self._audit.program, self._audit.bounds
        if chosen.sum() > 1:
            least, most = (sign * program.minimum(sign * 1.0 * chosen).bound for sign in (1, -1))
        else:
            least, most = bounds.minimum[chosen].sum(), bounds.maximum[chosen].sum()
        if not most - least < _MOST_COUNTS:
            raise DataError(f"That count has over {_MOST_COUNTS:,} possible values. Use `draws`.")
        index = pd.RangeIndex(int(least), int(most) + 1, name="count")
        shares = np.bincount((sums - least).astype(int), minlength=len(index)) / len(sums)
        return pd.Series(shares, index, name="probability")

    @property
    def draws(self) -> pd.DataFrame:
        """Tables by chain and draw, with a column for each cell."""
        tables = np.zeros((len(self._tables), len(self._live)), np.int64)
        tables[:, self._live] = self._tables
        rows = map(range, self._run.values.shape[:2])
        index = pd.MultiIndex.from_product(rows, names=["chain", "draw"])
        return pd.DataFrame(tables, index, self._factors.index())

    @property
    def diagnostics(self) -> pd.DataFrame:
        """Each cell's effective sample size `ess` and split `r_hat`."""
        mixing = self._run.mixing
        found = self._by_cell(mixing.ess, len(self._tables)), self._by_cell(mixing.r_hat, 1)
        return pd.DataFrame(np.column_stack(found), self._factors.index(), ["ess", "r_hat"])

    def to_arviz(self) -> Any:
        """The draws for ArviZ, with a variable for each cell that is not a structural zero."""
        names = [self._label(cell) for cell in np.flatnonzero(self._live).tolist()]
        return export.to_arviz(self._run.values.astype(np.int64), names)

    def extend(self, draws: int) -> "Disclosure":
        """A new result, in which each chain has this many more draws."""
        run = chains.extend(self._run, check_count("draws", draws, 1), self._options)
        return Disclosure(self._audit, run, self._options, Notes(self._data_notes))

    def summary(self) -> Summary:
        """The riskiest cells first: those whose true count an intruder is likeliest to guess.

        It prints as text, renders in a notebook, and has `as_latex()`.
        """
        figures, cells, mixing = self._audit.figures, self._cells, self._run.mixing
        bases, exact = np.unique(figures.base[figures.base > 1]), int((figures.base == 1).sum())
        how = "at random" if self._audit.rounding == "random" else "to the nearest"
        rounded = f"{len(figures.base) - exact:,} rounded {how}, base {listing(bases.astype(int))}"
        shape = zip(self._factors.labels, self._factors.sizes, strict=True)
        zeros, (runs, draws, _) = int((~self._live).sum()), self._run.values.shape
        known = int((cells.minimum == cells.maximum).sum()) - zeros
        facts = {
            "Table": " x ".join(f"{name} ({size})" for name, size in shape)
            + f", with {zeros:,} structural zeros" * bool(zeros),
            "Figures": "; ".join([rounded] * bool(len(bases)) + [f"{exact:,} exact"] * bool(exact)),
            "Prior": self._audit.prior,
            "Method": f"integer programming, and MCMC with {runs} x {draws:,} draws",
            "Monte Carlo": f"least ESS {mixing.ess.min():,.0f}, "
            f"largest R-hat {mixing.r_hat.max():.3f}",
            "Known exactly": f"{known:,} of {len(cells) - zeros:,} cells",
        }
        order = self._riskiest
        footnote = "The guess is the likeliest count, and P(guess) the chance that it is right."
        if len(order) > _SHOWN:
            footnote += f" Safer cells ({len(order) - _SHOWN:,}) are not shown; see cells."
        tables = [self._table("Cells, riskiest first", order[:_SHOWN], footnote)]
        if len(order) > _SHOWN and cells.p1.any():
            lonely = np.argsort(-cells.p1.to_numpy(), kind="stable")[:_LONELY_SHOWN]
            tables.append(self._table("Likeliest to hold one person", lonely, ""))
        return Summary("Disclosure risk", facts, tables, list(self._notes))

    def _table(self, title: str, shown: np.ndarray, footnote: str) -> Table:
        rows, (counts, shares) = [], self._guesses
        for cell, own in zip(shown, self._cells.iloc[shown].itertuples(), strict=True):
            ranges = f"{own.minimum}-{own.maximum}", f"{own.lower}-{own.upper}"
            chances = (f"{share:.3f}" for share in (shares[cell], own.p0, own.p1))
            estimates = f"{own.mean:.2f}", f"{counts[cell]:.0f}"
            rows.append([self._label(cell), *ranges, *estimates, *chances])
        header = [", ".join(self._factors.labels), "bounds", "95%", "mean", "guess", "P(guess)"]
        return Table(title, [*header, "P(0)", "P(1)"], rows, footnote)

    def plot(
        self, kind: str = "cells", ax: "Axes | None" = None, *, cells: Levels | None = None
    ) -> "Figure":
        """Draw the result, and return the matplotlib figure.

        Parameters
        ----------
        kind : {"cells", "trace"}
            Each cell's distribution against its bounds, or its chains.
        ax : matplotlib Axes, optional
            Only the riskiest cell is drawn there.
        cells : dict, optional
            Levels, such as ``{"sex": "male"}``. Of the cells that match, the riskiest 24 are shown.
        """
        from bayesglm._methods.disclosure.plots import plot_cells

        order = self._riskiest
        order = order[self._matching(cells or {}, "cells")[order]]
        if not len(order):
            raise DataError("`cells` names only structural zeros.")
        shown = order[: 1 if ax else _MOST_PANELS]
        # When all fit, they are laid out as the table is.
        shown = np.sort(shown) if len(shown) == len(order) else shown
        places, bounds = np.cumsum(self._live)[shown] - 1, self._audit.bounds
        return plot_cells(
            kind,
            ax,
            labels=[self._label(cell) for cell in shown],
            draws=[self._run.values[..., place] for place in places],
            bounds=np.column_stack([bounds.minimum, bounds.maximum])[places],
            matching=len(order),
            row_length=int(self._factors.sizes[-1]),
        )
