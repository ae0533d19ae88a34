"""Plots of pooled estimates and tests."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from bayesglm._core.results.figures import BLUE, DARK, ORANGE, heading, panels, roomy
from bayesglm.mi._plots import draw_interval, finish, mark_zero, strips


@roomy
def plot_pooled(each: pd.DataFrame, pooled: np.ndarray, alpha: float, ax: Axes | None) -> Figure:
    """`each` has a column for each coefficient, and `pooled` a row: its estimate and limits."""
    figure, axes = strips(ax, each.columns.tolist())
    for strip, own, figures in zip(axes, each.to_numpy().T, pooled, strict=False):
        strip.plot(own, [0.45] * len(own), "|", color=DARK, markersize=7, label="Each set")
        draw_interval(strip, -0.3, figures, BLUE, f"Pooled, with {100 * (1 - alpha):g}% interval")
        mark_zero(strip)
    return finish(figure, axes, ax is None, "Pooled estimates", len(pooled))


def plot_test(
    hypothesis: str, statistic: float, df: tuple[float, float], pvalue: float, ax: Axes | None
) -> Figure:
    figure, [ax] = panels(ax, (6, 3.2))
    null = stats.f(df[0], min(df[1], 1e6))
    grid = np.linspace(0, max(null.ppf(0.95), 1.2 * min(statistic, 1e9)), 400)
    ax.plot(grid, null.sf(grid), color=BLUE, label="under the hypothesis")
    ax.axvline(statistic, color=ORANGE, linewidth=2, label=f"observed: p = {pvalue:.3g}")
    ax.set(xlabel="F", ylabel="Chance of a larger F", ylim=(0, 1), title=heading(hypothesis, 52))
    ax.legend(frameon=False)
    return figure
