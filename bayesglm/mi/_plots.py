"""Plots of the sets' distributions, and the parts that all plots of `mi` share."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayesglm._core.results.figures import BLUE, DARK, ORANGE, heading, panels, roomy, texts
from bayesglm.mi._coding import CodedColumn

MOST_PANELS = 12
_MOST_LEVELS = 12


def strips(ax: Axes | None, names: list[str]) -> tuple[Figure, list[Axes]]:
    """An axis for each coefficient, since their units differ."""
    figure, axes = panels(ax, (6.5, 0.72), min(len(names), MOST_PANELS))
    for strip, name in zip(axes, texts(names[: len(axes)], 28), strict=True):
        strip.set_yticks([0], [name])
        strip.set_ylim(-1, 1)
        strip.tick_params(axis="y", length=0)
        strip.tick_params(axis="x", labelsize="small")
        strip.spines["left"].set_visible(False)
    return figure, axes


def draw_interval(ax: Axes, height: float, figures: np.ndarray, colour: str, label: str) -> None:
    """Draw an estimate and its lower and upper limits, which are the `figures`."""
    ax.plot(figures[1:], [height] * 2, color=colour, linewidth=2)
    ax.plot(figures[0], height, "o", color=colour, label=label)


def finish(figure: Figure, axes: list[Axes], own: bool, title: str, count: int) -> Figure:
    """Add the title and one legend for all panels. `count` is how many there might have been."""
    found = (zip(*panel.get_legend_handles_labels(), strict=True) for panel in axes[::-1])
    by_label = {label: handle for pairs in found for handle, label in pairs}
    handles = list(by_label.values()), list(by_label)
    title += f" (the first {len(axes)} of {count})" * (len(axes) < count)
    if own:
        figure.suptitle(title)
        figure.legend(*handles, loc="outside lower center", ncols=3, frameon=False)
        figure.set_figheight(figure.get_figheight() + 0.35)
    else:
        axes[0].legend(frameon=False, fontsize="small")
    return figure


def mark_zero(ax: Axes) -> None:
    if ax.get_xlim()[0] < 0 < ax.get_xlim()[1]:
        ax.axvline(0, color=DARK, linestyle=":", linewidth=1)


@roomy
def plot_distributions(
    columns: list[tuple[CodedColumn, list[np.ndarray]]], reference: str, title: str, ax: Axes | None
) -> Figure:
    """A panel for each column, which comes with its `reference` values and then each set's."""
    count = min(len(columns), MOST_PANELS)
    figure, axes = panels(ax, (3.4, 2.6), count, 2 if count == 4 else 3)
    for panel, (column, given) in zip(axes, columns, strict=False):
        values = [own[~np.isnan(own)] for own in given[:21]]
        levels, support = column.levels, np.unique(np.concatenate(values))
        if levels is None and len(support) > _MOST_LEVELS:
            _cumulative(panel, values, reference)
        else:
            labels = [f"{v:g}" if levels is None else str(levels[int(v)]) for v in support]
            _shares(panel, values, support, labels, reference)
        panel.set_title(heading(column.name, 30), fontsize="medium")
    return finish(figure, axes, ax is None, title, len(columns))


def _cumulative(ax: Axes, values: list[np.ndarray], reference: str) -> None:
    shares = np.linspace(0.001, 0.999, 400)
    label: str | None = "Each set"
    if len(values[0]):
        ax.plot(np.quantile(values[0], shares), shares, color=ORANGE, lw=2.5, label=reference)
    for own in filter(len, values[1:]):
        ax.plot(np.quantile(own, shares), shares, color=BLUE, alpha=0.6, lw=0.8, label=label)
        label = None
    real = values[0][values[0] != 0]
    if not (len(real) and real.min() > 0 and np.quantile(real, 0.999) > 15 * np.median(real)):
        ax.xaxis.set_major_locator(MaxNLocator(5))
    elif len(real) < len(values[0]):
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(real.min())))
        ax.set_xlim(left=0)
    else:
        ax.set_xscale("log")
    ax.set_ylabel("Share at or below")


def _shares(
    ax: Axes, values: list[np.ndarray], support: np.ndarray, labels: list[str], reference: str
) -> None:
    counts = [np.bincount(np.searchsorted(support, v), None, len(support)) for v in values]
    shares = np.array([own / max(own.sum(), 1) for own in counts])
    shown = np.sort(np.argsort(-shares[0 if len(values[0]) else 1], kind="stable")[:_MOST_LEVELS])
    at = np.arange(len(shown))
    if len(values[0]):
        ax.bar(at, shares[0, shown], color=ORANGE, width=0.7, label=reference)
    each = shares[1:, shown]
    ax.plot(np.tile(at, len(each)), each.ravel(), "_", color=BLUE, markersize=12, label="Each set")
    ax.set(xlim=(-0.6, len(at) - 0.4), ylim=(0, None))
    slant = {"rotation": 45, "ha": "right"} if sum(len(labels[i]) + 2 for i in shown) > 36 else {}
    ax.set_xticks(at, texts((labels[i] for i in shown), 16), **slant)  # type: ignore[arg-type]
    cut = f" (the top {len(shown)} of {len(support)})" if len(shown) < len(support) else ""
    ax.set_ylabel("Share" + cut)
