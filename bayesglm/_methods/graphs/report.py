"""The tables of a graphical model's summary."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesglm._core.results.report import MOST_TERMS, best_model_tables, limit_labels
from bayesglm._core.results.summary import Table, number

if TYPE_CHECKING:
    from bayesglm._methods.graphs.average import GraphAverage
    from bayesglm._methods.graphs.results import ConditionalGaussianAverage, GaussianAverage

_MOST_CELLS = 16
_MOST_MEANS = 4
_LONGEST_MODEL = 30


def _likeliest(probability: pd.Series, member: str) -> tuple[np.ndarray, str]:
    order = np.argsort(-probability.to_numpy().round(3), kind="stable")
    hidden = len(order) - MOST_TERMS
    return order[:MOST_TERMS], f" The {hidden:,} least likely are not shown; see {member}." * (
        hidden > 0
    )


def _probabilities(title: str, probability: pd.Series, member: str, note: str) -> list[Table]:
    shown, rest = _likeliest(probability, member)
    rows = [[name, f"{value:.3f}"] for name, value in probability.iloc[shown].items()]
    return [Table(title, ["", "P(in)"], rows, note + rest)] if rows else []


def _best_models(fit: "GraphAverage") -> list[Table]:
    """None if they are too long to read, as they are where no one graph stands out."""
    if fit._space.free and fit._over_models.ranking.models[0].sum() > _LONGEST_MODEL:
        return []
    return best_model_tables(fit._over_models, fit._space.label, is_bic=False)


def gaussian_tables(fit: "GaussianAverage", alpha: float) -> list[Table]:
    inclusion = fit.inclusion
    if inclusion.empty:
        return []
    shown, rest = _likeliest(inclusion, "inclusion and partial_corr")
    draws = fit._drawn[1][..., shown]
    limits = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=(0, 1))
    figures = inclusion.iloc[shown], draws.mean(axis=(0, 1)), draws.std(axis=(0, 1)), *limits
    rows = [
        [name, *(f"{value:z.3f}" for value in values)]
        for name, *values in zip(inclusion.index[shown], *figures, strict=True)
    ]
    note = (
        "P(in) is the probability that the two variables depend on each other, given the rest. "
        "Where they do not, their partial correlation counts as 0."
    )
    header = ["", "P(in)", "mean", "sd", *limit_labels(alpha)]
    edges = [Table("Edges and their partial correlations", header, rows, note + rest)]
    return [*edges, *_best_models(fit)]


def mixed_tables(fit: "ConditionalGaussianAverage") -> list[Table]:
    note = "P(in) is the probability that the two variables depend on each other, given the rest."
    tables = _probabilities("Edges", fit.inclusion, "inclusion", note)
    if fit._structure.hierarchical:
        higher = fit.interactions.drop(fit.inclusion.index)
        note = "A:I(x^2) lets the partial variance of x differ by A, and A:x:y its slope on y."
        tables += _probabilities("Higher interactions", higher, "interactions", note)
    return [*tables, *_cells(fit), *_best_models(fit)]


def _cells(fit: "ConditionalGaussianAverage") -> list[Table]:
    if not fit._data.codings:
        return []
    probability, means = fit.cell_probabilities, fit.mean.iloc[:, :_MOST_MEANS]
    shown = np.sort(np.argsort(-probability.to_numpy(), kind="stable")[:_MOST_CELLS])
    rows = [
        [
            ", ".join(map(str, cell)) if isinstance(cell, tuple) else str(cell),
            f"{fit._data.products[at, 0, 0]:,.0f}",
            f"{probability.iloc[at]:.3f}",
            *map(number, means.iloc[at]),
        ]
        for at, cell in zip(shown, probability.index[shown], strict=True)
    ]
    cut = len(shown) < len(probability) or len(fit._data.continuous) > _MOST_MEANS
    header = [", ".join(probability.index.names), "rows", "P(cell)", *means.columns]
    note = "See cell_probabilities and mean for the rest." * cut
    return [Table("Cells" + " and their means" * bool(means.size), header, rows, note)]
