"""Graphs whose edges have probabilities."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from bayesglm._core.results.annotations import Axes, Figure
from bayesglm._errors import check_number

Edges = Mapping[tuple[str, str], float]
_FAINTEST = 0.05
_MOST_LABELLED = 12
_ROOMY_NODES = 20
_ALONG = 0.5 + np.outer(np.arange(0, 0.36, 0.04), [-1, 1]).ravel()


def build_graph(nodes: list[str], edges: Edges, threshold: float) -> Any:
    import networkx as nx

    if isinstance(threshold, bool) or threshold not in (0, 1):
        check_number("threshold", threshold, below=1)
    graph = nx.empty_graph(nodes)
    likely = {pair: p for pair, p in edges.items() if p >= threshold}
    graph.add_edges_from((*pair, {"probability": p, "weight": p}) for pair, p in likely.items())
    return graph


def plot_graph(
    nodes: list[str], edges: Edges, title: str, ax: "Axes | None", hollow: Collection[str] = ()
) -> "Figure":
    """By convention, discrete variables are dots and continuous ones are `hollow` circles."""
    from matplotlib.lines import Line2D

    from bayesglm._core.results.figures import BLUE, DARK, GREY, panels, texts

    short = texts(nodes, 24)
    longest = max(map(len, short))
    crowded = len(nodes) > (_ROOMY_NODES if longest < 14 else 10)
    if crowded:
        short = texts(nodes, 14 if len(nodes) > _ROOMY_NODES else 24)
    shrink = min(1, (_ROOMY_NODES / len(nodes)) ** 0.5)
    # Faint edges would hide the rest of a large graph.
    ranked = sorted(edges.values(), reverse=True)[3 * len(nodes) :]
    faintest = min(0.5, max(_FAINTEST, np.ceil(20 * ranked[0]) / 20 if ranked and crowded else 0))

    def style(probability: float) -> dict[str, Any]:
        colour, dashes = (BLUE, "-") if probability >= 0.5 else (GREY, "--")
        return {"color": colour, "linestyle": dashes, "linewidth": shrink * (0.5 + 4 * probability)}

    longest = max(map(len, short))
    inches = 5.8 + 0.15 * max(longest, 20)
    size = (inches, inches) if crowded else (6.5 + 0.16 * max(longest - 10, 0), 5.6)
    figure, [ax] = panels(ax, size)
    angles = np.pi / 2 - 2 * np.pi * np.arange(len(nodes)) / len(nodes)
    place = dict(zip(nodes, np.column_stack([np.cos(angles), np.sin(angles)]), strict=True))
    shown = sorted((p, a, b) for (a, b), p in edges.items() if p >= faintest)
    uncertain = [edge for edge in shown if edge[0] < 0.995]
    for probability, a, b in shown:
        ax.plot(*np.column_stack([place[a], place[b]]), zorder=1, **style(probability))
    taken = np.full((1, 2), 9.0)
    for probability, a, b in uncertain if len(uncertain) <= _MOST_LABELLED else []:
        # Of some points along the edge, the most central that is clear of labels and other edges.
        spots = place[a] + np.outer(_ALONG, place[b] - place[a])
        others = [np.linspace(place[c], place[d], 60) for _, c, d in shown if (c, d) != (a, b)]
        room = np.linalg.norm(spots[:, None] - np.vstack([taken, *others]), axis=2)
        room[:, : len(taken)] /= 2
        taken = np.vstack([taken, spots[np.minimum(room.min(axis=1), 0.11).argmax()]])
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        x, y = taken[-1]
        ax.text(x, y, f"{probability:.2f}", ha="center", va="center", size="small", bbox=box)
    for (name, (x, y)), label in zip(place.items(), short, strict=True):
        face = "white" if name in hollow else DARK
        ax.plot(x, y, "o", color=DARK, mfc=face, mew=1.5 * shrink, ms=11 * shrink, zorder=2)
        side = "left" if x > 0 else "right"
        if crowded:
            turn = np.degrees(np.arctan2(y, x)) + 180 * (x <= 0)
            radial = {"rotation": turn, "rotation_mode": "anchor", "size": 3 + 7 * shrink}
            ax.text(1.04 * x, 1.04 * y, label, ha=side, va="center", **radial)
        else:
            side = "center" if abs(x) < 0.01 else side
            ax.text(1.09 * x, 1.11 * y, label, ha=side, va="center")
    handles = [Line2D([], [], label=f"{p:g}", **style(p)) for p in (1, 0.5, 0.1)]
    below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0.02)}
    about = f"Probability (under {faintest:g}: not drawn)"
    ax.legend(handles=handles, title=about, ncols=3, frameon=False, **below)
    reach = 1.1 + 0.034 * longest if crowded else 1.25
    across = max(reach, 1.45, 0 if crowded else 1.15 + 0.047 * longest)
    ax.set(xlim=(-across, across), ylim=(-reach, reach), aspect="equal", title=title)
    ax.axis("off")
    return figure
