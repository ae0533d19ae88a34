"""The look that all plots share."""

import math
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesglm._errors import DataError

# The palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = PALETTE = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
GREY, DARK = "#A6A6A6", "#333333"


def text(label: str, most: int = 48, stacked: bool = False) -> str:
    """A label that fits, and in which `$` starts no mathematics.

    A long interaction has each variable shortened, or with `stacked` put on a line of its own.
    """
    parts = label.split(":") if len(label) > most else [label]
    room = most if stacked else max(most // len(parts), 16)
    parts = [p if len(p) <= room else f"{p[: room // 2]}…{p[1 - room // 2 :]}" for p in parts]
    return (":\n" if stacked else ":").join(parts).replace("$", r"\$")


def panels(
    ax: Axes | None, size: tuple[float, float], count: int = 1, columns: int = 1, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """The caller's axes, or a new figure with `count` panels of this size in inches."""
    if ax is not None:
        if not isinstance(ax, Axes):
            raise DataError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")
        figure: Any = ax.figure
        return getattr(figure, "figure", figure), [ax]
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    inches = max(size[0] * columns, 5), size[1] * rows + 0.6
    figure, grid = plt.subplots(
        rows, columns, figsize=inches, layout="constrained", squeeze=False, **shared
    )
    for spare in grid.flat[count:]:
        spare.remove()
    for axes in grid.flat[:count]:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, list(grid.flat[:count])


def caption(figure: Figure, axes: list[Axes], own: bool, title: str, x: str, y: str) -> None:
    """Label a grid of panels once, or the caller's axes alone."""
    if own:
        figure.suptitle(title)
        figure.supxlabel(x, fontsize="medium")
        figure.supylabel(y, fontsize="medium")
    else:
        axes[0].set(xlabel=x, ylabel=y)
