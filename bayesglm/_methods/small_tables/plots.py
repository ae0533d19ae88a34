"""Plots of cross-tables, directions and smoothed multinomials."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure

from bayesglm._core.results import figures
from bayesglm._core.results.figures import BLUE, DARK, GREY, ORANGE, PALETTE, RED
from bayesglm._core.results.summary import label
from bayesglm._methods.small_tables.association import Association
from bayesglm._methods.small_tables.reading import title
from bayesglm._methods.small_tables.twoway import TwoWay

_MOST_PANELS, _MOST_LABELS, _MOST_WRITTEN = 12, 30, 300
_EVIDENCE = [0, 0.005, 0.025, 0.1, 0.25, 0.75, 0.9, 0.975, 0.995, 1]
_SHADES = ["#8C3B00", RED, "#EBA56E", "#F9E3D1", "#F7F7F7", "#D6E9F5", "#7FB9DC", BLUE, "#004570"]


def _ticks(levels: pd.Index) -> tuple[range, list[str]]:
    at = range(0, len(levels), -(-len(levels) // _MOST_LABELS))
    return at, figures.texts((label(levels[own]) for own in at), 20)


@figures.roomy
def plot_tables(tables: list[TwoWay], groups: pd.Index | None, ax: Axes | None) -> Figure:
    rows, columns = (min(size, _MOST_LABELS) for size in tables[0].counts.shape)
    count = min(len(tables), _MOST_PANELS)
    size = 1.5 + 0.62 * columns + 1.6 / min(count, 3), 1.5 + 0.42 * rows
    figure, axes = figures.panels(ax, size, count, 2 if count == 4 or columns > 5 else 3)
    shades, norm = ListedColormap(_SHADES), BoundaryNorm(_EVIDENCE, len(_SHADES), clip=True)
    for at, (panel, table) in enumerate(zip(axes, tables, strict=False)):
        positive = 1 - table.interactions.prob_negative.to_numpy().reshape(table.counts.shape)
        image = panel.imshow(positive, cmap=shades, norm=norm, aspect="auto")
        for (row, column), people in np.ndenumerate(table.counts):
            if table.counts.size <= _MOST_WRITTEN:
                ink = "white" if abs(positive[row, column] - 0.5) > 0.475 else DARK
                panel.text(column, row, f"{people:,.0f}", color=ink, ha="center", va="center")
        places, names = _ticks(table.columns)
        slanted = max(map(len, names)) > 8
        panel.set_xticks(places, names, rotation=40 * slanted, ha="right" if slanted else "center")
        panel.set_yticks(*_ticks(table.rows))
        panel.tick_params(length=0)
        panel.spines[:].set(visible=True, color=GREY)
        if groups is None:
            panel.set_xlabel(figures.text(title(table.columns)))
            panel.set_ylabel(figures.text(title(table.rows)))
        else:
            group = f"{title(groups)} = {label(groups[at])}"
            panel.set_title(figures.heading(group), fontsize="medium")
    bar = figure.colorbar(image, ax=axes, ticks=_EVIDENCE[1:-1], format="%g", aspect=25)
    bar.set_label("P(interaction > 0)")
    if ax is None:
        hidden = f" (the first {count} of {len(tables)} groups)" * (count < len(tables))
        figure.suptitle(f"Counts, shaded by evidence against independence{hidden}")
    return figure


@figures.roomy
def plot_directions(associations: list[Association], ax: Axes | None) -> Figure:
    shown = sorted(associations, key=lambda own: not own.reverses)[:1] if ax else associations
    lines = min(max(len(own.strata) for own in shown), _MOST_LABELS) + 2
    figure, axes = figures.panels(ax, (3.8, 1.5 + 0.28 * lines), len(shown), 3)
    for panel, own in zip(axes, shown, strict=True):
        given, first, second = own.counts.names
        used = np.flatnonzero(own.shares > 0)[:_MOST_LABELS]
        names = [*figures.texts(map(label, own.counts.levels[0][used]), 18), "Pooled", "Marginal"]
        estimates = [*own.strata[used], own.pooled, own.marginal]
        colours = [GREY] * len(used) + [BLUE, ORANGE]
        for at, ((mean, sd), colour) in enumerate(zip(estimates, colours, strict=True)):
            panel.errorbar(mean, at, xerr=1.96 * sd, color=colour, marker="o", linewidth=2)
        panel.axvline(0, color=DARK, linestyle=":", linewidth=1)
        panel.set_yticks(range(len(names)), names)
        panel.set_ylim(len(names) - 0.4, -0.6)
        pair = figures.heading(f"{first} and {second}, by {given}", 30)
        panel.set_title(pair + "\nSimpson's paradox" * own.reverses, fontsize="medium")
        panel.set_xlabel("Log odds ratio" if own.weights.shape == (2, 2) else "Marginal pattern")
    if ax is None:
        figure.suptitle("Association within levels and over all, with 95% intervals")
    return figure


@figures.roomy
def plot_smoothed(
    raw: np.ndarray, smoothed: np.ndarray, common: pd.Series, sizes: np.ndarray, ax: Axes | None
) -> Figure:
    areas = 3 + 60 * sizes / sizes.max() / max(1, len(sizes) / 200) ** 0.5
    count = min(len(common), _MOST_PANELS)
    figure, axes = figures.panels(ax, (2.9, 2.7), count, 2 if count == 4 else 3)
    for at in range(count):
        panel, name = axes[0 if ax else at], f"{title(common.index)} = {label(common.index[at])}"
        colour = PALETTE[at % len(PALETTE)] if ax else BLUE
        look = {"s": areas, "color": colour, "alpha": 0.6, "linewidths": 0}
        panel.scatter(raw[:, at], smoothed[:, at], label=figures.text(name, 30), **look)
        if not ax:
            panel.axhline(common.iloc[at], color=ORANGE, linewidth=1)
            panel.set_title(figures.heading(name), fontsize="medium")
    for panel in axes:
        limits = *panel.get_xlim(), *panel.get_ylim()
        ends = min(limits[::2]), max(limits[1::2])
        panel.plot(ends, ends, color=GREY, linestyle=":")
        panel.set(xlim=ends, ylim=ends)
    if ax:
        ax.legend(frameon=False, fontsize="small")
    about = "Shrinkage towards the common probability (orange); larger groups have larger dots"
    about += f"\nThe first {count} of {len(common)} categories" * (count < len(common))
    about = about.replace("; l", ";\nl") if count < 3 else about
    figures.caption(figure, axes, ax is None, about, "Raw proportion", "Smoothed")
    return figure


@figures.roomy
def plot_histogram(
    raw: np.ndarray, smoothed: pd.DataFrame, common: pd.Series, ax: Axes | None
) -> Figure:
    figure, [panel] = figures.panels(ax, (6.5, 4), 1, 1)
    at, (mean, lower, upper) = np.arange(len(raw)), smoothed.to_numpy().T
    panel.bar(at, raw, color=GREY, alpha=0.5, label="Raw")
    panel.plot(at, common.to_numpy(), color=ORANGE, marker="_", linewidth=1, label="Prior")
    look: dict[str, Any] = {"color": BLUE, "fmt": "o", "markersize": 6 if len(at) < 40 else 2}
    panel.errorbar(at, mean, [mean - lower, upper - mean], label="Smoothed", **look)
    ticks, names = _ticks(common.index)
    panel.set_xticks(ticks, names, rotation=90 * (len(names) * max(map(len, names)) > 60))
    panel.legend(frameon=False, fontsize="small")
    about = "Smoothed probabilities, with 95% intervals"
    figures.caption(figure, [panel], ax is None, about, title(common.index), "Proportion")
    return figure
