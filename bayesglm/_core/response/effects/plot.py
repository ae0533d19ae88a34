"""The plot of the mean response against a variable."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesglm._core.formula.semantics import columns
from bayesglm._core.response.effects.arguments import HeldValues
from bayesglm._core.response.effects.estimates import Averager
from bayesglm._core.response.effects.observations import Observations
from bayesglm._core.response.effects.tables import means_at
from bayesglm._core.response.effects.variables import (
    Continuous,
    Levels,
    default_names,
    describe,
    read_names,
)
from bayesglm._core.response.links import ProbabilityLink
from bayesglm._core.results.figures import PALETTE, heading, panels, roomy, texts
from bayesglm._errors import DataError, DataWarning, FormulaError, listing, warn

_GRID = 41
_MOST_PANELS, _MOST_LINES, _MOST_LEVELS = 9, 40, 200
# More bands than this hide one another.
_MOST_BANDS = len(PALETTE)
_LEGEND_ROWS = 20


class _Panel(NamedTuple):
    """`values` are shaped (value of x, line, mean or limit)."""

    x: Levels
    continuous: bool
    values: np.ndarray
    title: str = ""

    @property
    def sideways(self) -> bool:
        """Whether the levels' names need a line each."""
        longest = max(len(str(own)) for own in self.x.labels)
        return not self.continuous and (longest + 2) * len(self.x.labels) > 40


@roomy
def plot_effect(averager: Averager, inclusion: np.ndarray, ax: Axes | None, terms: Any) -> Figure:
    """With no `terms`, a panel for each of the likeliest variables."""
    fitted, categories = (
        Observations.fitted(averager.design),
        averager.design.setup.family.categories,
    )
    title, legend, lines = (
        "Averaged over rows and models, with 95% intervals",
        "Category",
        categories,
    )
    if terms is None:
        found = _likeliest(averager, fitted, inclusion, 1 if ax else _MOST_PANELS)
        names, count = [own.x.name for own in found], len(default_names(averager.design))
        title += f"\nThe likeliest {len(found)} of {count} variables" * (1 < len(found) < count)
    else:
        names = read_names(averager.design, terms, "terms")
        if len(names) > 2:
            raise DataError(f"The effect plot takes one variable or two, not {listing(names)}.")
        first, *others = (describe(fitted, name) for name in names)
        second = lines_of(others[0]) if others else None
        found = [_panel(averager, fitted, first, second)]
        if second:
            legend, lines = second.title, [*map(level_label, second.labels)]
        if second and categories and (ax or len(categories) > _MOST_PANELS):
            legend, lines = f"{legend}, category", [f"{a}, {b}" for a in lines for b in categories]
        elif second and categories:
            values = found[0].values
            found = [
                found[0]._replace(values=values[:, at :: len(categories)], title=f"Category {own}")
                for at, own in enumerate(categories)
            ]
    if len(lines) > _MOST_BANDS and all(own.continuous for own in found):
        title = title.replace(", with 95% intervals", "")
    if note := averager.design.groups_note(names):
        title += f"\n{heading(note, 64)}"
    return _draw(found, _response_label(averager), title, legend, lines, ax)


def _likeliest(
    averager: Averager, fitted: Observations, inclusion: np.ndarray, most: int
) -> list[_Panel]:
    design, space = fitted.design, fitted.design.setup.space
    shares = dict.fromkeys(default_names(design), 0.0)
    for term, share in zip(space.live, inclusion.round(2), strict=True):
        for name in (n for v in space.formula.terms[term].variables for n in design.inputs[v]):
            shares[name] = max(shares[name], share)
    found = {}
    for name in sorted(shares, key=lambda name: -shares[name]):
        try:
            found[name] = _panel(averager, fitted, describe(fitted, name), None)
        except (DataError, FormulaError) as error:
            warn(DataWarning, f"{name!r} is left out of the plot. {error}")
        if len(found) == most:
            break
    if not found:
        raise DataError("The formula has no variable to draw the response against.")
    return [found[name] for name in shares if name in found]


def lines_of(variable: Levels | Continuous) -> Levels:
    levels = variable if isinstance(variable, Levels) else variable.quantiles([0.1, 0.5, 0.9], 5)
    if len(levels.labels) > _MOST_LINES:
        raise DataError(
            f"{levels.name!r} has {len(levels.labels):,} levels, and the plot takes {_MOST_LINES} "
            "lines. Name it first, or use means()."
        )
    return levels


def _panel(
    averager: Averager, fitted: Observations, variable: Levels | Continuous, second: Levels | None
) -> _Panel:
    x = variable if isinstance(variable, Levels) else _grid(variable, fitted)
    if len(x.labels) > _MOST_LEVELS:
        limit = f"the plot takes {_MOST_LEVELS}. Use means()"
        raise DataError(f"{x.name!r} has {len(x.labels):,} levels, and {limit}.")
    frame = means_at(averager, fitted, [x, second] if second else [x], HeldValues({}, []))
    values = frame[["mean", "lower", "upper"]].to_numpy().reshape(len(x.labels), -1, 3)
    return _Panel(x, isinstance(variable, Continuous), values)


def _grid(variable: Continuous, fitted: Observations) -> Levels:
    """Even steps across the range. Where they would miss most rows or a jump, quantiles too."""
    observed = variable.quantiles(np.linspace(0, 1, _GRID) * (1 - 1e-12), _GRID)
    design, values = fitted.design, observed.values
    if not columns.is_numeric(values) or {*design.readers[variable.name]} & {
        *design.formula.groupers
    }:
        return observed
    even = np.linspace(values.min(), values.max(), _GRID)
    if variable.slopes and np.histogram(values, even)[0].max() <= _GRID // 8:
        return variable.among(even)
    return (
        variable.among(np.union1d(even, values))
        if variable.slopes or (values % 1).any()
        else observed
    )


def _response_label(averager: Averager) -> str:
    setup = averager.design.setup
    assert setup.space.formula.response
    if setup.family.mean_name:
        return setup.family.mean_name
    is_chance = isinstance(setup.family.link, ProbabilityLink)
    coding = "" if setup.family.categories else setup.response.coding
    return (
        f"{'Probability' if is_chance else 'Mean'} of {setup.space.formula.response.label}{coding}"
    )


def level_label(value: Any) -> str:
    if isinstance(value, float):
        # Four digits, or as many as tell a year or a large count from the next.
        return f"{value:.0f}" if 1e3 <= abs(value) < 1e15 else f"{value:.4g}"
    return str(value)


def _draw(
    found: list[_Panel], response: str, title: str, legend: str, lines: list[Any], ax: Axes | None
) -> Figure:
    count, several = max(len(lines), 1), len(found) > 1
    rows = max((len(own.x.labels) for own in found if own.sideways), default=0)
    height = max(2.8 if several else 3.6, 1 + rows * min(0.14 + 0.05 * count, 0.6))
    height = max(height, 0.21 * min(count, _LEGEND_ROWS) + 0.9)
    figure, axes = panels(
        ax, (3.4 if several else 5.4, height), len(found), 2 if len(found) == 4 else 3
    )
    colours: Any = (
        PALETTE if count <= len(PALETTE) else colormaps["viridis"](np.linspace(0, 0.92, count))
    )
    names = texts(map(str, lines), 24) or [""]
    for panel, own in zip(axes, found, strict=True):
        handles = [_draw_line(panel, own, at, colours[at], name) for at, name in enumerate(names)]
        _label_axes(panel, own, response, 28 if several else 40)
    if several:
        _share_scale(axes, [own.sideways for own in found])
        figure.suptitle(title, fontsize="medium")
    else:
        axes[0].set_title(title, fontsize="small" if ax else "medium", loc="left")
    if lines:
        style: dict[str, Any] = {
            "title": heading(legend, 24),
            "frameon": False,
            "ncols": math.ceil(count / _LEGEND_ROWS),
        }
        if ax is None or count > _MOST_BANDS:
            style |= {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "borderaxespad": 0}
        if ax is None:
            longest = max(len(str(own)) for own in [*names, *style["title"].split("\n")])
            figure.set_figwidth(figure.get_figwidth() + style["ncols"] * (0.6 + 0.08 * longest))
        last = axes[0] if ax else axes[min(len(axes), 2 if len(axes) == 4 else 3) - 1]
        last.legend(handles, names, **style)
    return figure


def _draw_line(ax: Axes, panel: _Panel, at: int, colour: Any, name: str) -> Any:
    (mean, lower, upper), count = panel.values[:, at].T, panel.values.shape[1]
    if panel.continuous:
        x = panel.x.values.to_numpy()
        if count <= _MOST_BANDS:
            ax.fill_between(
                x, lower, upper, color=colour, alpha=0.2 if count < 3 else 0.12, linewidth=0
            )
        return ax.plot(x, mean, color=colour, label=name)[0]
    x = np.arange(len(mean)) + (at - (count - 1) / 2) * min(0.15, 0.7 / count)
    (ax.hlines if panel.sideways else ax.vlines)(x, lower, upper, [colour], linewidth=1.5)
    points = (mean, x) if panel.sideways else (x, mean)
    return ax.plot(*points, "o", color=colour, markersize=5 if count < 4 else 3.5, label=name)[0]


def _label_axes(ax: Axes, panel: _Panel, response: str, width: int) -> None:
    along, across = (ax.yaxis, ax.xaxis) if panel.sideways else (ax.xaxis, ax.yaxis)
    along.set_label_text(heading(panel.x.title, width))
    across.set_label_text(heading(response, width))
    ax.set_title(heading(panel.title), fontsize="medium")
    if panel.continuous:
        if columns.is_numeric(panel.x.values):
            ax.locator_params(axis="x", nbins=5)
        else:
            ax.tick_params(axis="x", labelrotation=30)
        return
    last = len(panel.x.labels) - 0.5
    along.set_ticks(range(len(panel.x.labels)), texts(map(level_label, panel.x.labels), 32))
    if panel.sideways:
        ax.set_ylim(last, -0.5)
        ax.locator_params(axis="x", nbins=5)
    else:
        ax.set_xlim(-0.5, last)


def _share_scale(axes: list[Axes], sideways: list[bool]) -> None:
    """So that effects can be compared between panels."""
    pairs = list(zip(axes, sideways, strict=True))
    limits = [own.get_xlim() if turned else own.get_ylim() for own, turned in pairs]
    for own, turned in pairs:
        (own.set_xlim if turned else own.set_ylim)(np.min(limits), np.max(limits))
