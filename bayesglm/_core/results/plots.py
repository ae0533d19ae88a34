"""The plots of a model average."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter1d

from bayesglm._core.posterior.model_probabilities import Enumerated, Sampled
from bayesglm._core.results import figures
from bayesglm._core.results.figures import BLUE, DARK, GREEN, GREY, ORANGE, PALETTE
from bayesglm._core.results.summary import figure_text
from bayesglm._core.space.space import ModelSpace
from bayesglm._errors import DataError

_MOST_TERMS = 50
_MOST_MODELS = 20


@dataclass(frozen=True)
class ParameterDraws:
    """`models` and `values` are shaped (chain, draw, ...), and `inclusion` is by term.

    `owners` has each parameter's term, or −1 for an intercept, or −2 if it is no coefficient.
    """

    space: ModelSpace
    models: np.ndarray
    values: np.ndarray
    names: list[str]
    owners: np.ndarray
    inclusion: np.ndarray

    def chosen(self, names: Any, most: int, scales: bool) -> list[int]:
        """Columns of the draws: those named, or the likeliest slopes and then the rest."""
        owners = self.owners
        if names is not None:
            chosen = []
            for name in names:
                if name in self.names:
                    chosen.append(self.names.index(name))
                else:
                    terms = _named_terms(self.space, name)
                    chosen += np.flatnonzero(np.isin(owners, terms)).tolist()
            if not chosen:
                raise DataError("`terms` names nothing to plot.")
            return chosen
        order = np.argsort(-np.r_[self.inclusion, -1, -1][owners], kind="stable").tolist()
        slopes = [c for c in order if owners[c] >= 0] or [c for c in order if owners[c] == -1]
        others = np.flatnonzero(owners == -2).tolist()[: most - 3] if scales and most > 1 else []
        if not slopes + others:
            raise DataError("The result has no coefficient to plot.")
        return slopes[: most - len(others)] + others


def _named_terms(space: ModelSpace, names: Any) -> list[int]:
    found = space.selection.lookup.find(names, "terms")
    return [position for position, term in enumerate(space.live) if term in found]


def _chosen_terms(space: ModelSpace, inclusion: np.ndarray, names: Any) -> tuple[np.ndarray, str]:
    """The terms to show, likeliest first, and a remark for the title if some are left out."""
    order = np.argsort(-inclusion, kind="stable")
    if names is not None:
        return order[np.isin(order, _named_terms(space, names))], ""
    cut = f" (the likeliest {_MOST_TERMS} of {len(order):,} terms)" * (len(order) > _MOST_TERMS)
    return order[:_MOST_TERMS], cut


def _label_terms(ax: Axes, space: ModelSpace, chosen: np.ndarray) -> None:
    ax.set_yticks(range(len(chosen)), figures.texts(space.labels[term] for term in chosen))
    ax.set_ylim(max(len(chosen), 1) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)


@figures.roomy
def plot_inclusion(
    space: ModelSpace, over_models: Enumerated | Sampled, names: Any, ax: Axes | None, akaike: bool
) -> Figure:
    inclusion = space.with_kept(over_models.inclusion, 1)
    chosen, cut = _chosen_terms(space, inclusion, names)
    figure, [ax] = figures.panels(ax, (7, 1.2 + 0.27 * len(chosen)))
    inclusion, free = inclusion[chosen], space.is_free[chosen]
    errors = 2 * space.with_kept(over_models.mcse, 0)[chosen] if over_models.run else None
    colours = np.where(free, np.where(inclusion > 0.5, BLUE, GREY), DARK)
    ax.barh(range(len(chosen)), inclusion, 0.7, color=colours, xerr=errors, ecolor=DARK)
    for row, value in enumerate(inclusion):
        ax.text(1.11, row, f"{value:.2f}" if free[row] else "kept", ha="right", va="center")
    ax.axvline(0.5, color=DARK, linestyle=":", linewidth=1)
    _label_terms(ax, space, chosen)
    title = "Sums of weights" if akaike else "Inclusion probabilities"
    ax.set(xlim=(0, 1.12), xticks=np.linspace(0, 1, 5), title=title + cut)
    ax.set_xlabel(
        ("Akaike weight" if akaike else "Posterior probability")
        + " (± 2 Monte Carlo errors)" * (errors is not None)
    )
    return figure


def _colour(coefficients: np.ndarray) -> str:
    if len(coefficients) == 1:
        return BLUE if coefficients[0] > 0 else ORANGE
    return GREY if len(coefficients) else GREEN


@figures.roomy
def plot_models(
    space: ModelSpace,
    over_models: Enumerated | Sampled,
    owners: np.ndarray,
    means_within: Callable[[np.ndarray], np.ndarray],
    names: Any,
    ax: Axes | None,
    akaike: bool,
) -> Figure:
    """`owners` has each coefficient's term, and `means_within` gives their means in a model."""
    chosen, cut = _chosen_terms(space, space.with_kept(over_models.inclusion, 1), names)
    ranking = over_models.ranking
    if names is None and len(chosen) > _MOST_MODELS:
        occurs = space.with_kept(ranking.models[:_MOST_MODELS].max(axis=0), True)
        chosen, cut = chosen[occurs[chosen]], cut or " (other terms are in none of them)"
    figure, [ax] = figures.panels(ax, (8, 1.6 + 0.27 * len(chosen)))
    shares = ranking.probability[:_MOST_MODELS]
    edges = np.r_[0, np.cumsum(shares)]
    legend = {BLUE: "positive", ORANGE: "negative", GREY: "several coefficients", GREEN: "random"}
    used = set()
    for rank, model in enumerate(ranking.models[:_MOST_MODELS]):
        rows = np.flatnonzero(space.with_kept(model, True)[chosen])
        means = means_within(model)
        colours = [_colour(means[np.flatnonzero(owners == term)]) for term in chosen[rows]]
        used.update(colours)
        ax.barh(rows, shares[rank], 1, edges[rank], color=colours, edgecolor="white", linewidth=0.8)
    _label_terms(ax, space, chosen)
    best = f"The best {len(shares)} models" if len(shares) > 1 else "The model"
    weight = "Akaike weight" if akaike else "posterior probability"
    ax.set(xlim=(0, edges[-1]), xlabel=f"Cumulative {weight}, best model first")
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.xaxis.set_major_formatter("{x:.3g}")
    handles = [Patch(color=colour, label=name) for colour, name in legend.items() if colour in used]
    figures.title_and_legend(ax, f"{best}{cut}", handles=handles)
    return figure


@figures.roomy
def plot_coefficients(draws: ParameterDraws, names: Any, ax: Axes | None, akaike: bool) -> Figure:
    chosen = draws.chosen(names, 1 if ax else 16, scales=False)
    figure, axes = figures.panels(ax, (2.7, 2), len(chosen), 4 if len(chosen) > 9 else 3)
    for panel, column in zip(axes, chosen, strict=False):
        values = draws.values[..., column]
        slab = values[values != 0]
        share = slab.size / values.size
        if len(slab) > 10 and np.ptp(slab) > 0:
            grid, density = _density(slab)
            panel.fill_between(grid, share * density / density.max(), color=BLUE, alpha=0.3, lw=0)
            panel.plot(grid, share * density / density.max(), color=BLUE)
        if share < 1:
            panel.plot([0, 0], [0, 1 - share], color=ORANGE, linewidth=4, solid_capstyle="butt")
        panel.set(ylim=(0, 1.05), yticks=[0, 0.5, 1])
        panel.set_title(figures.heading(draws.names[column], 26), fontsize="medium")
        panel.xaxis.set_major_locator(MaxNLocator(3))
    title = "Coefficients: out of the model (spike) and in it (slab)"
    if names is None and len(chosen) < (slopes := (draws.owners >= 0).sum()):
        title += f", the likeliest {len(chosen)} of {slopes:,}"
    height = "Akaike weight" if akaike else "Probability"
    figures.caption(figure, axes, ax is None, title, "Coefficient", f"{height}, as height")
    return figure


def _density(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A Gaussian kernel estimate over the central draws, up to a constant."""
    low, lower, upper, high = np.quantile(draws, [0.001, 0.25, 0.75, 0.999])
    bandwidth = ((upper - lower) or draws.std()) * len(draws) ** -0.2
    counts, edges = np.histogram(draws, 256, (low - 2 * bandwidth, high + 2 * bandwidth))
    step = edges[1] - edges[0]
    return edges[:-1] + step / 2, gaussian_filter1d(counts.astype(float), bandwidth / step)


def plot_size(
    posterior: np.ndarray, prior: np.ndarray, kept: int, ax: Axes | None, akaike: bool
) -> Figure:
    """The probabilities are by number of selectable terms, to which the `kept` ones add."""
    figure, [ax] = figures.panels(ax, (6.5, 3.6))
    sizes = np.arange(len(posterior)) + kept
    after, height = ("weighted", "Akaike weight") if akaike else ("posterior", "Probability")
    ax.bar(sizes, posterior, color=BLUE, label=after)
    ax.plot(sizes, prior, "o-", color=ORANGE, markersize=4, label="prior")
    if len(sizes) > 40:
        seen = sizes[posterior > 1e-4]
        ax.set_xlim(max(seen[0] - 10, sizes[0]) - 1, min(seen[-1] + 10, sizes[-1]) + 1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    title = f"Size of the model ({after} mean {sizes @ posterior:.1f})"
    ax.set(xlabel="Number of terms", ylabel=height, title=title, ylim=(0, None))
    ax.legend(frameon=False)
    return figure


def _by_chain(title: str, x: str, y: str, line: Callable[..., Any], **style: Any) -> Any:
    @figures.roomy
    def plot(draws: ParameterDraws, names: Any, ax: Axes | None) -> Figure:
        series = []
        for column in draws.chosen(names, 1 if ax else 7, scales=True):
            name, values = draws.names[column], draws.values[..., column]
            logged = name == "g" and values.min() > 0
            series.append(("log g", np.log(values)) if logged else (name, values))
        if names is None and draws.space.free:
            sizes = draws.space.with_kept(draws.models, True).sum(axis=2)
            series.insert(0, ("Number of terms", sizes))
        figure, axes = figures.panels(ax, (4.6, 1.7), len(series), 2)
        for panel, (name, chains) in zip(axes, series, strict=False):
            for number, chain in enumerate(chains):
                colour = PALETTE[number % len(PALETTE)]
                panel.plot(*line(chain.astype(float)), color=colour, **style)
            panel.set_title(figures.heading(name, 48), fontsize="medium")
        figures.caption(figure, axes, ax is None, f"{title}, one colour for each chain", x, y)
        return figure

    return plot


def _thinned(chain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    shown = np.arange(0, len(chain), max(1, len(chain) // 1000))
    return shown, chain[shown]


def _running_mean(chain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    shown, means = _thinned(np.cumsum(chain) / np.arange(1, len(chain) + 1))
    return shown[len(shown) // 100 :], means[len(shown) // 100 :]


def _autocorrelation(chain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    centred, lags = chain - chain.mean(), np.arange(min(41, len(chain)))
    products = np.array([centred[lag:] @ centred[: len(chain) - lag] for lag in lags])
    return lags, products / (products[0] or 1)


plot_traces = _by_chain("Traces", "Draw", "Value", _thinned, linewidth=0.5, alpha=0.7)
plot_running_means = _by_chain("Running means", "Draw", "Mean so far", _running_mean)
plot_autocorrelation = _by_chain("Autocorrelation", "Lag", "Correlation", _autocorrelation)


def plot_residuals(
    fitted: np.ndarray, residuals: np.ndarray, label: str, ax: Axes | None
) -> Figure:
    figure, [ax] = figures.panels(ax, (6.5, 4))
    many = len(fitted) > 1000
    size = 2 if many else 5
    ax.plot(fitted, residuals, "o", color=BLUE, ms=size, mew=0, alpha=0.6, rasterized=many)
    ax.axhline(0, color=DARK, linewidth=1, linestyle=":")
    if len(fitted) >= 40:
        groups = np.array_split(np.argsort(fitted), min(len(fitted) // 10, 12))
        means = np.array([[fitted[group].mean(), residuals[group].mean()] for group in groups])
        ax.plot(*means.T, "s-", color=ORANGE, label="mean of neighbouring rows")
        ax.legend(frameon=False)
    ax.set(xlabel="Fitted value, averaged over models", ylabel=label, title="Residuals")
    return figure


def plot_check(
    name: str, observed: np.ndarray, replicated: np.ndarray, pvalue: float, ax: Axes | None
) -> Figure:
    figure, [ax] = figures.panels(ax, (5.5, 4.4))
    if np.ptp(observed) == 0:
        ax.hist(replicated, 30, color=BLUE, label="simulated")
        ax.axvline(observed[0], color=ORANGE, linewidth=2.5, label="observed")
        ax.set(xlabel=name.capitalize(), ylabel="Simulations")
        ax.legend(frameon=False)
    else:
        colours = np.where(replicated >= observed, BLUE, ORANGE)
        ax.scatter(observed, replicated, 8, colours, alpha=0.5, linewidths=0)
        middle = float(np.median(observed))
        ax.axline((middle, middle), slope=1, color=DARK, linewidth=1)
        ax.set(xlabel=f"Observed {name}", ylabel=f"Simulated {name}")
    ax.set_title(f"Posterior predictive check: p = {pvalue:.3f}")
    return figure


def plot_quantity(
    name: str, draws: np.ndarray, interval: tuple[float, float], caveat: str, ax: Axes | None
) -> Figure:
    figure, [ax] = figures.panels(ax, (6.5, 3.8))
    low, high = np.quantile(draws, [0.001, 0.995])
    lower, upper = interval
    median = float(np.median(draws))
    if low > 0 and high > 20 * low:
        edges = np.geomspace(low, min(high, 1e6 * median), 60)
        ax.set_xscale("log")
    elif (draws % 1 == 0).all():
        step = max(1, round((high - low) / 60))
        edges = np.arange(low - 0.5, high + step + 0.5, step)
    else:
        edges = np.histogram_bin_edges(draws, 60, (low, high))
    shares = np.histogram(draws, edges)[0] / len(draws)
    ax.stairs(shares, edges, fill=True, color=BLUE, alpha=0.35)
    inside = (edges[1:] > lower) & (edges[:-1] <= upper)
    label = f"95%: {figure_text(lower)} to {figure_text(upper)}"
    ax.stairs(shares * inside, edges, fill=True, color=BLUE, label=label)
    ax.axvline(median, color=ORANGE, linewidth=2, label=f"median: {figure_text(median)}")
    ax.set(xlabel=figures.heading(name, 70), ylabel="Probability", ylim=(0, 1.3 * shares.max()))
    ax.set_title("Posterior distribution" + f": {caveat}" * bool(caveat))
    ax.legend(frameon=False, loc="upper right")
    return figure
