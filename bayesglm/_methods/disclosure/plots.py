"""Each cell's distribution against its bounds."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayesglm._core.results.figures import BLUE, GREY, PALETTE, RED, caption, heading, panels, roomy
from bayesglm._errors import check_choice

_MOST_BARS = 60


@roomy
def plot_cells(
    kind: str,
    ax: Axes | None,
    *,
    labels: list[str],
    draws: list[np.ndarray],
    bounds: np.ndarray,
    matching: int,
    row_length: int,
) -> Figure:
    """A panel for each label, out of `matching` cells in a table with rows of `row_length`."""
    check_choice("kind", kind, ("cells", "trace"))
    count, whole = len(labels), len(labels) == matching
    columns = next((n for n in (6, 5, 4, 3, 2) if whole and n % row_length == 0 == count % n), 4)
    figure, axes = panels(ax, (2.1, 1.6), count, max(columns, min(count // 4, 4)))
    for panel, label, chains, (least, most) in zip(axes, labels, draws, bounds, strict=True):
        if kind == "cells":
            _distribution(panel, chains.ravel(), least, most)
        else:
            _traces(panel, chains)
        panel.set_title(heading(label, 26), fontsize="small")
        panel.tick_params(labelsize="small")
    title = "True counts: bounds in grey, one person in orange" if kind == "cells" else "Traces"
    title += f"\nThe riskiest {count} of {matching:,} cells" * (not whole)
    x, y = ("True count", "Probability") if kind == "cells" else ("Draw", "True count")
    caption(figure, axes, ax is None, title, x, y)
    return figure


def _distribution(ax: Axes, draws: np.ndarray, least: float, most: float) -> None:
    width = np.ceil((most - least + 1) / _MOST_BARS)
    shares = np.bincount(((draws - least) // width).astype(int)) / len(draws)
    counts = least + width * np.arange(len(shares)) + (width - 1) / 2
    colours = np.where((counts == 1) & (width == 1), RED, BLUE)
    ax.axvspan(least - 0.5, most + 0.5, color=GREY, alpha=0.3, linewidth=0)
    ax.bar(counts, shares, 0.85 * width, color=colours)
    room = max(1, 0.08 * (most - least))
    ax.set_xlim(max(least - 0.5 - room, -0.9), most + 0.5 + room)
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))


def _traces(ax: Axes, draws: np.ndarray) -> None:
    at = np.arange(0, draws.shape[1], -(-draws.shape[1] // 200))
    for chain, colour in zip(draws, PALETTE, strict=False):
        ax.plot(at, chain[at], color=colour, linewidth=0.5, alpha=0.7)
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))
