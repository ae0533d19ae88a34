"""Plots of sets, pooled estimates, tests, utility and risk."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy import stats

from bayesglm._core.results.figures import (
    BLUE,
    DARK,
    GREY,
    ORANGE,
    SKY,
    heading,
    panels,
    roomy,
    texts,
)
from bayesglm._errors import DataError, check_choice
from bayesglm.mi._coding import CodedColumn, CodedFrame

if TYPE_CHECKING:
    from bayesglm.mi._evaluation.risk import Risk
    from bayesglm.mi._evaluation.utility import Utility
    from bayesglm.mi._pooling.pooled import Pooled
    from bayesglm.mi._pooling.testing import PooledTest
    from bayesglm.mi._sets import Imputations

_MOST_PANELS = 12
_MOST_LEVELS = 12
_MOST_CORRELATED = 40
_GUESSERS = [("One copy", SKY), ("Copies combined", BLUE), ("No copy (baseline)", GREY)]


def _strips(ax: Axes | None, names: list[str]) -> tuple[Figure, list[Axes]]:
    """An axis for each coefficient, since their units differ."""
    figure, axes = panels(ax, (6.5, 0.72), min(len(names), _MOST_PANELS))
    for strip, name in zip(axes, texts(names[: len(axes)], 28), strict=True):
        strip.set_yticks([0], [name])
        strip.set_ylim(-1, 1)
        strip.tick_params(axis="y", length=0)
        strip.tick_params(axis="x", labelsize="small")
        strip.spines["left"].set_visible(False)
    return figure, axes


def _interval(ax: Axes, height: float, figures: np.ndarray, colour: str, label: str) -> None:
    ax.plot(figures[1:], [height] * 2, color=colour, linewidth=2)
    ax.plot(figures[0], height, "o", color=colour, label=label)


def _finish(figure: Figure, axes: list[Axes], own: bool, title: str, count: int) -> Figure:
    """With one legend for all panels."""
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


def _mark_zero(ax: Axes) -> None:
    if ax.get_xlim()[0] < 0 < ax.get_xlim()[1]:
        ax.axvline(0, color=DARK, linestyle=":", linewidth=1)


@roomy
def plot_pooled(
    pooled: "Pooled", ax: Axes | None, shown: np.ndarray | None, alpha: float
) -> Figure:
    table = np.column_stack([pooled.params, pooled.conf_int(alpha)])
    chosen = list(range(len(table))) if shown is None else shown.tolist()
    figure, axes = _strips(ax, pooled.params.index[chosen].tolist())
    for strip, at in zip(axes, chosen, strict=False):
        each = pooled.estimates.iloc[:, at]
        strip.plot(each, [0.45] * len(each), "|", color=DARK, markersize=7, label="Each set")
        _interval(strip, -0.3, table[at], BLUE, f"Pooled, with {100 * (1 - alpha):g}% interval")
        _mark_zero(strip)
    return _finish(figure, axes, ax is None, "Pooled estimates", len(chosen))


@roomy
def plot_utility(result: "Utility", kind: str, ax: Axes | None) -> Figure:
    kinds = {"intervals": _overlaps, "marginals": _marginals, "correlations": _correlations}
    check_choice("kind", kind, kinds)
    return kinds[kind](result, ax)


def _overlaps(result: "Utility", ax: Axes | None) -> Figure:
    table = result.intervals
    figure, axes = _strips(ax, table.index.tolist())
    for strip, row in zip(axes, table.to_numpy(), strict=False):
        _interval(strip, 0.4, row[:3], ORANGE, "Real data")
        _interval(strip, -0.4, row[3:6], BLUE, "Sets, pooled")
        strip.text(1.02, 0.5, f"{row[6]:.2f}", transform=strip.transAxes, va="center")
        _mark_zero(strip)
    title = f"{100 * (1 - result._alpha):g}% intervals, and their overlap"
    return _finish(figure, axes, ax is None, title, len(table))


def _marginals(result: "Utility", ax: Axes | None) -> Figure:
    comparison = result._comparison
    columns = [(comparison.column(name), comparison.values(name)) for name in comparison.drawn]
    return _distributions(columns, "Real data", "Marginal distributions", ax)


@roomy
def plot_sets(sets: "Imputations", ax: Axes | None) -> Figure:
    shown, columns = sets[:20], []
    stacked = CodedFrame(pd.concat(shown, ignore_index=True), {}, "sets")
    for name in list(dict.fromkeys(sets.models.index)) or stacked.names:
        values = np.split(stacked[name], np.cumsum([len(frame) for frame in shown])[:-1])
        if name in sets._cells:
            drawn = sets._cells[name]
        elif sets._released or len(set(map(len, values))) > 1:
            columns.append((stacked.column(name), [values[0][:0], *values]))
            continue
        else:
            drawn = (np.array(values) != values[0]).any(axis=0)
        if drawn.any():
            columns.append((stacked.column(name), [values[0][~drawn], *(v[drawn] for v in values)]))
    if not columns:
        raise DataError("No value differs between the sets, so there is nothing to plot.")
    return _distributions(columns, "Not drawn", "Values that were drawn", ax)


def _distributions(
    columns: list[tuple[CodedColumn, list[np.ndarray]]], reference: str, title: str, ax: Axes | None
) -> Figure:
    """Each column has the `reference` values, and then each set's."""
    count = min(len(columns), _MOST_PANELS)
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
    return _finish(figure, axes, ax is None, title, len(columns))


def plot_test(test: "PooledTest", ax: Axes | None) -> Figure:
    figure, [ax] = panels(ax, (6, 3.2))
    null = stats.f(test.df_num, min(test.df_denom, 1e6))
    grid = np.linspace(0, max(null.ppf(0.95), 1.2 * min(test.statistic, 1e9)), 400)
    ax.plot(grid, null.sf(grid), color=BLUE, label="under the hypothesis")
    ax.axvline(test.statistic, color=ORANGE, linewidth=2, label=f"observed: p = {test.pvalue:.3g}")
    ax.set(
        xlabel="F", ylabel="Chance of a larger F", ylim=(0, 1), title=heading(test.hypothesis, 52)
    )
    ax.legend(frameon=False)
    return figure


def _cumulative(ax: Axes, values: list[np.ndarray], reference: str) -> None:
    shares = np.linspace(0.001, 0.999, 400)
    for number, own in enumerate(values):
        if len(own):
            label = [reference, "Each set", None][min(number, 2)]
            look = (
                {"color": BLUE, "alpha": 0.6, "lw": 0.8} if number else {"color": ORANGE, "lw": 2.5}
            )
            ax.plot(np.quantile(own, shares), shares, label=label, **look)  # type: ignore[arg-type]
    real = values[0][values[0] != 0]
    if len(real) and real.min() > 0 and np.quantile(real, 0.999) > 15 * np.median(real):
        if len(real) < len(values[0]):
            ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(real.min())))
            ax.set_xlim(left=0)
        else:
            ax.set_xscale("log")
    else:
        ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.set_ylabel("Share at or below")


def _shares(
    ax: Axes, values: list[np.ndarray], support: np.ndarray, labels: list[str], reference: str
) -> None:
    counts = np.array(
        [np.bincount(np.searchsorted(support, v), None, len(support)) for v in values]
    )
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    shown = np.sort(np.argsort(-shares[0 if len(values[0]) else 1], kind="stable")[:_MOST_LEVELS])
    at = np.arange(len(shown))
    if len(values[0]):
        ax.bar(at, shares[0, shown], color=ORANGE, width=0.7, label=reference)
    each = shares[1:, shown]
    ax.plot(np.tile(at, len(each)), each.ravel(), "_", color=BLUE, markersize=12, label="Each set")
    ax.set(xlim=(-0.6, len(at) - 0.4), ylim=(0, None))
    slant = {"rotation": 45, "ha": "right"} if sum(len(labels[i]) + 2 for i in shown) > 36 else {}
    ax.set_xticks(at, texts((labels[i] for i in shown), 16), **slant)  # type: ignore[arg-type]
    ax.set_ylabel(
        "Share" + f" (the top {len(shown)} of {len(support)})" * (len(shown) < len(support))
    )


def _correlations(result: "Utility", ax: Axes | None) -> Figure:
    gaps = result.correlations
    shown = np.sort(np.argsort(-gaps.abs().max().fillna(0).to_numpy())[:_MOST_CORRELATED])
    gaps, side = gaps.iloc[shown, shown], 2.8 + 0.22 * len(shown)
    figure, [panel] = panels(ax, (side + 1.2, side))
    reach = max(np.nan_to_num(np.abs(gaps.to_numpy())).max(initial=0), 0.1)
    image = panel.imshow(gaps.to_numpy(), cmap="RdBu_r", vmin=-reach, vmax=reach)
    labels = texts(gaps.index, 24)
    panel.set_xticks(range(len(labels)), labels, rotation=45, ha="right")
    panel.set_yticks(range(len(labels)), labels)
    figure.colorbar(image, ax=panel, shrink=0.8, label="Sets less real data")
    panel.set_title("Differences in correlation")
    return figure


@roomy
def plot_risk(result: "Risk", kind: str, ax: Axes | None) -> Figure:
    check_choice("kind", kind, ("shares", "distances"))
    if kind == "distances":
        return _distances(result, ax)
    table = result.table
    figure, [panel] = panels(ax, (6.5, 1 + 0.55 * len(table)))
    at = np.arange(len(table))
    for place, (column, (label, colour)) in enumerate(
        zip(table.columns[2:5], _GUESSERS, strict=True)
    ):
        panel.barh(at + 0.27 * (place - 1), table[column], 0.25, color=colour, label=label)
    panel.set_yticks(at, texts(table.index, 28))
    panel.invert_yaxis()
    panel.xaxis.set_major_formatter(PercentFormatter(1))
    panel.set_xlabel("Real values guessed, exactly or closely")
    return _finish(figure, [panel], ax is None, "What the copies give away", 1)


def _distances(result: "Risk", ax: Axes | None) -> Figure:
    numeric = {name: own for name, own in result._guesses.items() if own.units != "category"}
    if not numeric:
        raise DataError("Distances are for numbers, and only categories were synthesised.")
    figure, axes = panels(ax, (3.4, 2.8), min(len(numeric), _MOST_PANELS), 3)
    units = {"share": "a share of the real value", "sd": "standard deviations", "own": "own units"}
    for panel, (name, own) in zip(axes, numeric.items(), strict=False):
        grid = np.linspace(0, 10 * own.close, 200)
        for errors, (label, colour) in zip(own[1:4], _GUESSERS, strict=True):
            shares = np.searchsorted(np.sort(errors, axis=None), grid, "right") / errors.size
            panel.plot(grid, shares, color=colour, label=label)
        panel.axvline(own.close, color=DARK, linestyle=":", linewidth=1)
        panel.yaxis.set_major_formatter(PercentFormatter(1))
        panel.set(xlabel=f"Distance, in {units[own.units]}".replace("in a", "as a"), ylim=(0, 1))
        panel.set_title(heading(name, 30), fontsize="medium")
    return _finish(figure, axes, ax is None, "Guesses within each distance", len(numeric))
