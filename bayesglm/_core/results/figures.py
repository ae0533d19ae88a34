"""The look that all plots share."""

import functools
import math
import re
from collections.abc import Callable, Iterable
from typing import Any, ParamSpec

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from bayesglm._errors import DataError

# The palette of Okabe and Ito, which colour-blind readers can tell apart.
PALETTE = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = PALETTE
GREY, DARK = "#A6A6A6", "#333333"
# In inches.
_LETTER, _LINE = 0.08, 0.17
Arguments = ParamSpec("Arguments")


def text(label: str, most: int = 48) -> str:
    """A label that fits, and in which `$` starts no mathematics.

    A long interaction has each variable shortened.
    """
    parts = label.split(":") if len(label) > most else [label]
    room = max(most // len(parts), 16)
    parts = [p if len(p) <= room else f"{p[: room // 2]}…{p[1 - room // 2 :]}" for p in parts]
    return ":".join(parts).replace("$", r"\$")


def texts(labels: Iterable[str], most: int = 48) -> list[str]:
    """Shorten labels as `text` does, but only so far that they can still be told apart."""
    labels = list(labels)
    letters = enumerate(zip(*labels, strict=False))
    shared = next((at for at, column in letters if len(set(column)) > 1), 0)
    # If that makes two alike, show the part of each where they begin to differ.
    windows = [
        f"{own[:4]}…{own[shared - 5 : shared + most - 11]}…" if shared > 10 else own
        for own in labels
    ]
    tries = [(labels, most), (windows, most), *((labels, room) for room in range(most, 200, 4))]
    for given, room in tries:
        if len(set(short := [text(own, room) for own in given])) == len(set(labels)):
            break
    return short


def heading(label: str, width: int = 28) -> str:
    """A title, on as many lines as it needs. They break between the words of a name."""
    lines = [""]
    for word in re.findall(rf"[^ _:.]{{1,{width - 1}}}[ _:.]*|.", text(label, 8 * width)):
        if lines[-1] and len((lines[-1] + word).rstrip()) > width and lines[-1][-1] != "\\":
            lines.append("")
        lines[-1] += word
    return "\n".join(line.rstrip() for line in lines)


def roomy(plot: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Enlarge a figure of our own by the room that long labels take from its panels."""

    @functools.wraps(plot)
    def enlarged(*arguments: Arguments.args, **options: Arguments.kwargs) -> Figure:
        figure = plot(*arguments, **options)
        if any(isinstance(own, Axes) for own in (*arguments, *options.values())):
            return figure
        rows, columns = getattr(figure.axes[0].get_gridspec(), "get_geometry", lambda: (1, 1))()
        beside = max(_longest(own.get_yticklabels()) for own in figure.axes)
        slanted = (t for own in figure.axes for t in own.get_xticklabels() if t.get_rotation())
        lines = max(own.get_title().count("\n") for own in figure.axes)
        wider = _LETTER * max(beside - 12, 0)
        taller = _LINE * lines + _LETTER / 2 * max(_longest(slanted) - 12, 0)
        width, height = figure.get_size_inches()
        figure.set_size_inches(width + wider * columns, height + taller * rows)
        return figure

    return enlarged


def _longest(labels: Iterable[Text]) -> int:
    return max((len(label.get_text()) for label in labels), default=0)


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


def title_and_legend(ax: Axes, title: str, **legend: Any) -> None:
    """Put a title above the axes, and between the two a legend in one row."""
    ax.set_title(title, loc="left", pad=22)
    above: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.3}
    ax.legend(ncols=4, frameon=False, borderpad=0, **above, **legend)
