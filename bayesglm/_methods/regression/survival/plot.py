"""The plot of survival curves, averaged over rows and models."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesglm._core.formula.sources import Sources
from bayesglm._core.response.effects.comparisons import crossed
from bayesglm._core.response.effects.design import EffectDesign
from bayesglm._core.response.effects.estimates import coefficient_draws
from bayesglm._core.response.effects.observations import Observations
from bayesglm._core.response.effects.plot import level_label, lines_of
from bayesglm._core.response.effects.variables import describe, read_names
from bayesglm._core.response.families.cox import Cox
from bayesglm._core.results.comparing.observations import blocks_of
from bayesglm._core.results.figures import PALETTE, heading, panels, texts
from bayesglm._errors import DataError
from bayesglm._methods.regression.survival.prediction import SurvivalPredictions

_TIMES, _ROWS, _DRAWS, _MOST_LINES = 150, 250, 1_000, 40


class _Line(NamedTuple):
    """The rows that a curve averages over, with their strata. It stops at the time `end`."""

    label: str
    rows: Observations
    stratum: np.ndarray
    end: float


def plot_survival(at: SurvivalPredictions, sources: Sources, ax: Axes | None, terms: Any) -> Figure:
    """A curve for each level of the `terms`, which every row is given; or for each stratum."""
    design, response = EffectDesign(at.setup, sources), at.response
    legend, lines = _lines(at, design, terms)
    used, steps = response.subset(response.count > 0), isinstance(at.setup.family, Cox)
    times = np.linspace(min(used.start.min(), 0), used.y.max(), _TIMES)
    if steps:
        events = np.unique(used.y[used.event > 0])
        events = (
            events if len(events) <= 2 * _TIMES else np.r_[events[:: len(events) // _TIMES], times]
        )
        times = np.unique([times[0], *events, *(own.end for own in lines)])
    drawn = at.draws(_DRAWS)
    curves = at.curves(drawn, times, np.unique(np.hstack([own.stratum for own in lines])), True)
    coefs, many = coefficient_draws(design, drawn).coefs, len(lines) > len(PALETTE)
    colours: Any = colormaps["viridis"](np.linspace(0, 0.92, len(lines))) if many else PALETTE
    figure, [axes] = panels(ax, (6.2, 3.8))
    names, handles = texts((own.label for own in lines), 32), []
    for line, name, colour in zip(lines, names, colours, strict=False):
        centre = _predictor(line.rows, coefs.mean(axis=2, keepdims=True))[:, 0]
        taken, weight = _representatives(centre, line.stratum, line.rows.count)
        eta, stratum = _predictor(line.rows.take(taken), coefs), line.stratum[taken]
        total = sum(
            np.tensordot(weight[part], curves(eta[part], stratum[part]), 1)
            for part in blocks_of(len(taken), len(times) * eta.shape[1])
        )
        x, values = times[times <= line.end], np.asarray(total)[times <= line.end]
        style: dict[str, Any] = {"drawstyle": "steps-post" if steps else "default", "label": name}
        handles += axes.plot(x, values.mean(axis=1), color=colour, **style)
        if not many:
            lower, upper = np.quantile(values, [0.025, 0.975], axis=1)
            axes.fill_between(
                x, lower, upper, step="post" if steps else None, color=colour, alpha=0.18, lw=0
            )
    title = "Averaged over rows and models" + ", with 95% intervals" * (not many)
    axes.set_title(title, fontsize="small" if ax else "medium", loc="left")
    axes.set(xlabel="Time", ylabel="Probability of survival", ylim=(0, 1.02))
    if legend:
        axes.legend(
            handles, names, title=heading(legend), frameon=False, ncols=1 + len(lines) // 12
        )
    return figure


def _lines(at: SurvivalPredictions, design: EffectDesign, terms: Any) -> tuple[str, list[_Line]]:
    """Rows are never moved between strata, so a column that makes the strata picks out its own."""
    fitted, used = Observations.fitted(design), at.response.subset(at.response.count > 0)
    strata = design.formula.strata
    stratifying = list(dict.fromkeys(name for own in strata for name in design.inputs[own]))
    names = stratifying if used.stratum.max() < len(PALETTE) else []
    names = names if terms is None else read_names(design, terms, "terms")
    splitting = [own for own in strata if not set(design.inputs[own]).isdisjoint(names)]
    levels = [lines_of(describe(fitted, name)) for name in names if name not in stratifying]
    keys = np.column_stack(
        [np.zeros(len(fitted), int), *(fitted.encoded[own] for own in splitting)]
    )
    groups, which = np.unique(keys, axis=0, return_inverse=True)
    if (count := len(groups) * np.prod([len(own.labels) for own in levels])) > _MOST_LINES:
        raise DataError(
            f"That would be {count:,.0f} curves, and the plot takes {_MOST_LINES}. Name fewer "
            "variables, or use predict(which='survival')."
        )
    codings: list[Any] = [design.codings[own] for own in splitting]
    lines = []
    for number, key in enumerate(groups):
        rows = np.flatnonzero(which == number)
        group = [coding.levels[code] for coding, code in zip(codings, key[1:], strict=True)]
        for labels, values in crossed(levels):
            label = ", ".join(map(level_label, [*group, *labels]))
            own = fitted.take(rows).setting(values)
            lines.append(_Line(label, own, used.stratum[rows], used.y[rows].max()))
    return ", ".join([*(own.label for own in splitting), *(own.title for own in levels)]), lines


def _predictor(rows: Observations, coefs: np.ndarray) -> np.ndarray:
    return rows.linear(rows.design.columns).times(coefs)[0] + np.zeros((len(rows), 1))


def _representatives(
    eta: np.ndarray, stratum: np.ndarray, count: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """All rows with their shares, or of many some at even steps of stratum and risk."""
    if len(eta) <= _ROWS:
        return np.arange(len(eta)), count / count.sum()
    order = np.lexsort((eta, stratum))
    places = np.cumsum(count[order]).searchsorted((np.arange(_ROWS) + 0.5) / _ROWS * count.sum())
    return order[places], np.full(_ROWS, 1 / _ROWS)
