"""The tables of a graphical model's summary."""

import numpy as np
import pandas as pd

from bayesglm._core.results.report import MOST_TERMS, limit_labels
from bayesglm._core.results.summary import Table, label, number

_MOST_CELLS = 16
_MOST_MEANS = 4
_EDGE_NOTE = "P(in) is the probability that the two variables depend on each other, given the rest."


def _likeliest(probability: pd.Series, member: str) -> tuple[np.ndarray, str]:
    order = np.argsort(-probability.to_numpy().round(3), kind="stable")
    hidden = len(order) - MOST_TERMS
    note = f" The {hidden:,} least likely are not shown; see {member}." * (hidden > 0)
    return order[:MOST_TERMS], note


def _probabilities(title: str, probability: pd.Series, member: str, note: str) -> list[Table]:
    shown, rest = _likeliest(probability, member)
    rows = [[name, f"{value:.3f}"] for name, value in probability.iloc[shown].items()]
    return [Table(title, ["", "P(in)"], rows, note + rest)] if rows else []


def edges(inclusion: pd.Series) -> list[Table]:
    return _probabilities("Edges", inclusion, "inclusion", _EDGE_NOTE)


def higher_interactions(probability: pd.Series) -> list[Table]:
    note = "A:I(x^2) lets the partial variance of x differ by A, and A:x:y its slope on y."
    return _probabilities("Higher interactions", probability, "interactions", note)


def partial_correlations(inclusion: pd.Series, draws: np.ndarray, alpha: float) -> Table:
    """`draws` are by chain, draw and edge."""
    shown, rest = _likeliest(inclusion, "inclusion and partial_corr")
    draws = draws[..., shown]
    limits = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=(0, 1))
    figures = inclusion.iloc[shown], draws.mean(axis=(0, 1)), draws.std(axis=(0, 1)), *limits
    by_edge = zip(inclusion.index[shown], *figures, strict=True)
    rows = [[name, *(f"{value:z.3f}" for value in values)] for name, *values in by_edge]
    note = f"{_EDGE_NOTE} Where they do not, their partial correlation counts as 0."
    header = ["", "P(in)", "mean", "sd", *limit_labels(alpha)]
    return Table("Edges and their partial correlations", header, rows, note + rest)


def cells(counts: np.ndarray, probability: pd.Series, means: pd.DataFrame) -> Table:
    cut = len(probability) > _MOST_CELLS or means.shape[1] > _MOST_MEANS
    means = means.iloc[:, :_MOST_MEANS]
    shown = np.sort(np.argsort(-probability.to_numpy(), kind="stable")[:_MOST_CELLS])
    rows = [
        [label(cell), f"{counts[at]:,.0f}", f"{share:.3f}", *map(number, means.iloc[at])]
        for at, (cell, share) in zip(shown, probability.iloc[shown].items(), strict=True)
    ]
    header = [", ".join(probability.index.names), "rows", "P(cell)", *means.columns]
    note = "See cell_probabilities and mean for the rest." * cut
    return Table("Cells" + " and their means" * bool(means.size), header, rows, note)
