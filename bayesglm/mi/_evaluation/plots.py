"""Plots of utility and risk."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayesglm._core.results import figures
from bayesglm._core.results.figures import BLUE, DARK, GREY, ORANGE, SKY
from bayesglm.mi._evaluation.comparison import GuessErrors
from bayesglm.mi._plots import MOST_PANELS, draw_interval, finish, mark_zero, strips

_MOST_CORRELATED = 40
_GUESSERS = {"single": "One copy", "combined": "Copies combined", "baseline": "No copy (baseline)"}
_COLOURS = SKY, BLUE, GREY
_UNITS = {"share": "a share of the real value", "sd": "standard deviations", "own": "own units"}


@figures.roomy
def plot_overlaps(table: pd.DataFrame, alpha: float, ax: Axes | None) -> Figure:
    figure, axes = strips(ax, table.index.tolist())
    for strip, row in zip(axes, table.to_numpy(), strict=False):
        draw_interval(strip, 0.4, row[:3], ORANGE, "Real data")
        draw_interval(strip, -0.4, row[3:6], BLUE, "Sets, pooled")
        strip.text(1.02, 0.5, f"{row[6]:.2f}", transform=strip.transAxes, va="center")
        mark_zero(strip)
    title = f"{100 * (1 - alpha):g}% intervals, and their overlap"
    return finish(figure, axes, ax is None, title, len(table))


@figures.roomy
def plot_correlations(gaps: pd.DataFrame, ax: Axes | None) -> Figure:
    shown = np.sort(np.argsort(-gaps.abs().max().fillna(0).to_numpy())[:_MOST_CORRELATED])
    gaps, side = gaps.iloc[shown, shown], 2.8 + 0.22 * len(shown)
    figure, [panel] = figures.panels(ax, (side + 1.2, side))
    reach = max(np.nan_to_num(np.abs(gaps.to_numpy())).max(initial=0), 0.1)
    image = panel.imshow(gaps.to_numpy(), cmap="RdBu_r", vmin=-reach, vmax=reach)
    labels = figures.texts(gaps.index, 24)
    panel.set_xticks(range(len(labels)), labels, rotation=45, ha="right")
    panel.set_yticks(range(len(labels)), labels)
    figure.colorbar(image, ax=panel, shrink=0.8, label="Sets less real data")
    panel.set_title("Differences in correlation")
    return figure


@figures.roomy
def plot_shares(table: pd.DataFrame, ax: Axes | None) -> Figure:
    figure, [panel] = figures.panels(ax, (6.5, 1 + 0.55 * len(table)))
    at = np.arange(len(table))
    for place, (name, label) in enumerate(_GUESSERS.items()):
        panel.barh(at + 0.27 * (place - 1), table[name], 0.25, color=_COLOURS[place], label=label)
    panel.set_yticks(at, figures.texts(table.index, 28))
    panel.invert_yaxis()
    panel.xaxis.set_major_formatter(PercentFormatter(1))
    panel.set_xlabel("Real values guessed, exactly or closely")
    return finish(figure, [panel], ax is None, "What the copies give away", 1)


@figures.roomy
def plot_distances(numeric: dict[str, GuessErrors], ax: Axes | None) -> Figure:
    figure, axes = figures.panels(ax, (3.4, 2.8), min(len(numeric), MOST_PANELS), 3)
    for panel, (name, own) in zip(axes, numeric.items(), strict=False):
        grid = np.linspace(0, 10 * own.close, 200)
        for errors, label, colour in zip(own.by_guess, _GUESSERS.values(), _COLOURS, strict=True):
            shares = np.searchsorted(np.sort(errors, axis=None), grid, "right") / errors.size
            panel.plot(grid, shares, color=colour, label=label)
        panel.axvline(own.close, color=DARK, linestyle=":", linewidth=1)
        panel.yaxis.set_major_formatter(PercentFormatter(1))
        label = f"Distance, {'as' if own.units == 'share' else 'in'} {_UNITS[own.units]}"
        panel.set(xlabel=label, ylim=(0, 1))
        panel.set_title(figures.heading(name, 30), fontsize="medium")
    return finish(figure, axes, ax is None, "Guesses within each distance", len(numeric))
