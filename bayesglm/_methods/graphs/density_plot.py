"""The plot of predictive densities (O'Donnell 2004, figures 3.9 and 5.13)."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesglm._core.formula.expressions import Variable
from bayesglm._core.formula.sources import has_rows
from bayesglm._core.results import figures
from bayesglm._core.results.figures import BLUE, GREY, PALETTE
from bayesglm._core.sampling.chains import evenly
from bayesglm._errors import DataError
from bayesglm._methods.graphs.distributions import Distributions
from bayesglm._methods.graphs.joint import RowCompletion, find_targets, known_in, read_given
from bayesglm._methods.graphs.observations import CodedRows, GraphData

_MOST_PANELS, _MOST_CURVES = 12, 12
_POINTS, _TAIL = 300, 0.0005
_DRAWS, _NORMALS = 200, 20_000  # The fewest draws, and the most normals in a curve if that allows.


@figures.roomy
def plot_density(
    data: GraphData, draws: Distributions, ax: Axes | None, terms: Any, given: Any
) -> Figure:
    """A panel for each continuous variable, with a curve for each cell of the discrete ones.

    If all are discrete, each has a panel of bars.
    """
    row = read_given(data, given)
    free = [variable for variable in data.variables if variable not in known_in(data, row)]
    if terms is None:
        chosen = ([v for v in free if v not in data.codings] or free)[:_MOST_PANELS]
    else:
        chosen = find_targets(data, terms if has_rows(terms) else [terms], "terms")
    if not chosen or not set(chosen) <= set(free):
        raise DataError("A variable that is in `given` has no density to plot. Choose another.")
    continuous = [variable for variable in chosen if variable not in data.codings]
    shown, factors = continuous or chosen, [v for v in chosen if continuous and v in data.codings]
    cells = list(itertools.product(*(range(len(data.codings[v].levels)) for v in factors)))
    if len(cells) > _MOST_CURVES:
        raise DataError(
            f"These factors make {len(cells):,} curves, and {_MOST_CURVES} can be told apart. "
            "Choose levels with `given`."
        )
    figure, axes = figures.panels(ax, (4.2, 3) if len(shown) > 1 else (7, 3.8), len(shown), 3)
    draws = draws[evenly(len(draws), max(_DRAWS, _NORMALS // len(data.grid)))]
    places = [list(data.codings).index(variable) for variable in factors]
    for number, cell in enumerate(cells):
        codes = row.codes.copy()
        codes[0, places] = cell
        completion = RowCompletion(data, draws, own := replace(row, codes=codes))
        names = (str(data.codings[v].levels[at]) for v, at in zip(factors, cell, strict=True))
        label, colour = ", ".join(names) or "Predictive", PALETTE[number % len(PALETTE)]
        style = "-" if number < len(PALETTE) else "--"
        for panel, variable in zip(axes, shown, strict=False):
            if variable in data.codings:
                levels = figures.texts(map(str, data.codings[variable].levels), 20)
                panel.barh(levels, completion.probabilities(variable), 0.7, color=BLUE)
                panel.set(xlabel="Probability", ylabel=figures.text(variable.label))
                panel.invert_yaxis()
                continue
            curve = completion.density(variable, _TAIL, _POINTS)
            panel.plot(*curve, style, color=colour, label=figures.text(label, 30))
            _histogram(panel, data, own, variable, colour if factors else None)
            panel.set(xlabel=figures.text(variable.label), ylabel="Density")
    for panel in axes if continuous else ():
        panel.set_ylim(bottom=0)
    if continuous and len(axes[0].get_legend_handles_labels()[0]) > 1:
        heading = figures.text(", ".join(variable.label for variable in factors))
        axes[0].legend(title=heading or None, frameon=False, fontsize="small")
    title = figures.heading("Predictive distribution" + _condition(data, row), 60)
    (figure.suptitle if ax is None else ax.set_title)(title)
    return figure


def _histogram(
    ax: Axes, data: GraphData, row: CodedRows, variable: Variable, colour: str | None
) -> None:
    """Of the rows with these levels. None match the value of a continuous variable."""
    if data.rows is None or not np.isnan(row.values).all():
        return
    at = data.continuous.index(variable)
    values = data.centre[at] + data.scale[at] * data.rows.values[:, at]
    rows = ((data.rows.codes == row.codes) | (row.codes < 0)).all(axis=1) & ~np.isnan(values)
    if rows.any() and np.ptp(values[rows]) > 0:
        ax.hist(
            values[rows],
            _bins(values[rows]),
            weights=data.rows.weights[rows],
            density=True,
            color=colour or GREY,
            alpha=0.2 if colour else 0.45,
            label=None if colour else "Observed",
        )


def _bins(values: np.ndarray) -> list[float]:
    """Each holds equally many of the values that rounded data can take, or the bars would jump."""
    step = np.diff(np.unique(values)).min()
    width = step * np.ceil(np.ptp(values) / np.clip(np.sqrt(len(values)), 4, 50) / step)
    count = int((np.ptp(values) + step / 2) / width) + 1
    return (values.min() - step / 2 + width * np.arange(count + 1)).tolist()


def _condition(data: GraphData, row: CodedRows) -> str:
    coded = zip(data.codings.items(), row.codes[0], strict=True)
    parts = [f"{v.label} = {coding.levels[at]}" for (v, coding), at in coded if at >= 0]
    numbers = zip(data.labels, row.values[0], strict=True)
    parts += [f"{label} = {value:g}" for label, value in numbers if not np.isnan(value)]
    return f", given {', '.join(parts)}" if parts else ""
