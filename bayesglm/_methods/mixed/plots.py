"""The caterpillar plot of a mixed model."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesglm._core.results.figures import BLUE, DARK, SKY, caption, heading, panels, roomy, texts
from bayesglm._errors import DataError
from bayesglm._methods.mixed.preparation import MixedSetup

_MOST_PANELS = 9
_MOST_LABELS = 50


@roomy
def caterpillar(
    setup: MixedSetup,
    shares: np.ndarray,
    effects: Callable[[int], np.ndarray],
    ax: Axes | None,
    terms: Any,
) -> Figure:
    """Each group's effect with its 95% interval, in order of size.

    `shares` are the live terms' inclusion probabilities, and `effects` gives a grouping's draws.
    """
    space, groups = setup.space, setup.groups
    named = space.live if terms is None else space.selection.lookup.find(terms, "terms")
    inclusion = dict(zip(space.live, shares, strict=True))
    found = [
        (at, number, column)
        for at, own in enumerate(groups)
        for number, column in enumerate(own.columns)
        if column.term in named
    ]
    if not found:
        raise DataError("There is no random effect to plot. Name one as in terms='1 | group'.")
    likeliest = sorted(found, key=lambda item: -round(inclusion[item[2].term], 2))
    chosen = [item for item in found if item in likeliest[: 1 if ax else _MOST_PANELS]]
    labelled = [len(groups[at].known) for at, *_ in chosen if len(groups[at].known) <= _MOST_LABELS]
    height = max(3, 0.9 + 0.17 * max(labelled, default=0))
    figure, axes = panels(ax, (3.7, height), len(chosen), 2 if len(chosen) == 4 else 3)
    for panel, (at, number, column) in zip(axes, chosen, strict=True):
        _draw(panel, effects(at)[:, number], groups[at].labels)
        title = heading(f"{column.short_name} | {groups[at].term.label}", 30)
        share = f"\nP(in) = {inclusion[column.term]:.2f}" * (column.term in space.free)
        panel.set_title(title + share, fontsize="medium")
    title = "Random effects, with 95% intervals"
    title += f" (the likeliest {len(chosen)} of {len(found)})" * (len(chosen) < len(found))
    caption(figure, axes, ax is None, title, "Difference from the population", "Group")
    return figure


def _draw(ax: Axes, draws: np.ndarray, labels: Any) -> None:
    mean = draws.mean(axis=0)
    order, rows, few = np.argsort(mean), np.arange(len(mean)), len(mean) <= _MOST_LABELS
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)[:, order]
    ax.hlines(rows, lower, upper, SKY, linewidth=1.8 if few else 0.6, rasterized=len(mean) > 1000)
    ax.plot(mean[order], rows, "o", color=BLUE, markersize=4 if few else 1.5)
    ax.axvline(0, color=DARK, linestyle=":", linewidth=1)
    names = [":".join(map(str, g)) if isinstance(g, tuple) else str(g) for g in labels[order]]
    ax.set_yticks(rows if few else [], texts(names, 20) if few else [], fontsize="small")
    ax.tick_params(axis="y", length=0)
    ax.locator_params(axis="x", nbins=4)
    ax.margins(y=0.03)
