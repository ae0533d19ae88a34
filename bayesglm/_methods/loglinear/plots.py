"""The plots that only tables have."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesglm._core.results import figures
from bayesglm._core.results.figures import BLUE, DARK, GREY, ORANGE
from bayesglm._core.results.summary import label
from bayesglm._methods.loglinear.design.table import CENSORED, ObservedTable

_MOST_LISTED = 48


@figures.roomy
def plot_cells(table: ObservedTable, cells: pd.DataFrame, ax: Axes | None) -> Figure:
    """A line for each cell if they are few, or for each unknown one; else fitted against seen."""
    shown, title = np.flatnonzero(table.possible), "Cell counts"
    if len(shown) > _MOST_LISTED and len(table.latent):
        largest = np.argsort(-cells["median"].to_numpy()[table.latent], kind="stable")
        shown, title = np.sort(table.latent[largest[:_MOST_LISTED]]), "Counts that are not known"
        title += f" (the largest {len(shown)} of {len(largest):,})" * (len(largest) > len(shown))
    part = cells.iloc[shown]
    if len(shown) > _MOST_LISTED:
        return _against_observed(part, ax)
    figure, [ax] = figures.panels(ax, (8, 1.4 + 0.2 * len(shown)))
    rows, latent = np.arange(len(shown)), np.isin(shown, table.latent)
    for chosen, colour, name in ((~latent, BLUE, "expected"), (latent, ORANGE, "estimated")):
        if chosen.any():
            ax.hlines(rows[chosen], part.lower[chosen], part.upper[chosen], color=colour)
            ax.plot(part["median"][chosen], rows[chosen], "o", ms=4, color=colour, label=name)
    censored = table.status[shown] == CENSORED
    for chosen, marker, name in ((~censored, "x", "observed"), (censored, "|", "upper bound")):
        if part.observed[chosen].notna().any():
            ax.plot(part.observed[chosen], rows[chosen], marker, ms=6, color=DARK, label=name)
    ax.set_yticks(rows, figures.texts(map(label, part.index), 56), size="small")
    ax.set(ylim=(len(shown) - 0.5, -0.5), xlabel="Count: median and 95% interval")
    ax.set_ylabel(figures.text(", ".join(table.factors.labels), 18 + 2 * len(shown)))
    _count_scale(ax, "x", part)
    ax.grid(axis="y", color=GREY, linewidth=0.3)
    figures.title_and_legend(ax, title, columnspacing=1, handletextpad=0.2)
    return figure


def _count_scale(ax: Axes, axis: str, cells: pd.DataFrame) -> None:
    if cells.upper.max() > 30 * max(cells["median"].quantile(0.25), 1):
        getattr(ax, f"set_{axis}scale")("symlog", linthresh=1, linscale=0.4)
        top = max(cells.upper.max(), cells.observed.fillna(0).max())
        getattr(ax, f"set_{axis}lim")(-0.3, 1.5 * top)


def _against_observed(cells: pd.DataFrame, ax: Axes | None) -> Figure:
    figure, [ax] = figures.panels(ax, (5.8, 5))
    many = len(cells) > 1000
    ax.vlines(cells.observed, cells.lower, cells.upper, color=BLUE, alpha=0.3, rasterized=many)
    ax.plot(cells.observed, cells["median"], "o", ms=3, mew=0, color=BLUE, rasterized=many)
    ends = [cells.observed.min(), cells.observed.max()]
    ax.plot(ends, ends, color=DARK, linewidth=1, linestyle=":")
    for axis in "xy":
        _count_scale(ax, axis, cells)
    ax.set(xlabel="Observed count", ylabel="Expected count: median and 95% interval")
    ax.set_title("Cell counts")
    return figure


def plot_sensitivity(
    name: str, table: pd.DataFrame, bounds: tuple[float, float], ax: Axes | None
) -> Figure:
    figure, [ax] = figures.panels(ax, (6.5, 4.2))
    table = table.sort_values("sd")
    ax.fill_between(table.sd, table.lower, table.upper, color=BLUE, alpha=0.2, lw=0)
    ax.vlines(table.sd, table.lower, table.upper, color=BLUE, alpha=0.5, label="95% interval")
    ax.plot(table.sd, table["mean"], "o-", color=BLUE, label="mean")
    for bound, about in zip(bounds, ("pessimistic and optimistic", None), strict=True):
        ax.axhline(bound, color=ORANGE, linestyle="--", label=about)
    if (scale := table.log_odds_ratio_sd.max() / (table.sd.max() or 1)) > 0:
        top = ax.secondary_xaxis("top", functions=(lambda sd: sd * scale, lambda sd: sd / scale))
        top.set_xlabel("Prior sd of the log odds ratio between an answer and giving it")
    ax.set(xlabel="Prior sd of each added coefficient", ylabel=figures.text(name, 56))
    ax.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 0.07))
    return figure
