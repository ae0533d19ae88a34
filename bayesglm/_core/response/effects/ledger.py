"""Estimates collected into a frame, with the warnings that they call for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesglm import _limits
from bayesglm._core.response.effects.estimates import ResponseEstimate
from bayesglm._core.results.export import distinct
from bayesglm._errors import DataError, DataWarning, listing, warn

_COLUMNS = ["mean", "sd", "lower", "upper", "prob_positive", "prob_negative"]
# An sd this many times the estimate's usual size comes from draws that have run away.
_RUNAWAY = 1e4

INESTIMABLE = (
    "The estimates for {} rest on coefficients that the data could not estimate, such as an empty "
    "cell's. Those are taken as 0."
)
EXTREME = (
    "The intervals for {} rest on extreme draws, as when a level has no events, or values lie far "
    "from the data. Merge rare levels, or in place of bic use glm, whose prior limits such "
    "coefficients."
)
UNSIGNED = (
    "The ratios for {} divide by a mean that may be zero or negative, so they are hard to read. "
    "Use scale='difference'."
)
Labels = tuple[Any, ...]


class Ledger:
    """`null` is the value that means no change. Without one, there are no probabilities."""

    def __init__(self, categories: list[Any], alpha: float, null: float | None) -> None:
        self.categories, self.alpha, self.null = categories, alpha, null
        self._rows: dict[tuple[int, ...], tuple[Labels, np.ndarray]] = {}
        self._warnings: dict[str, list[str]] = {}

    def check_size(self, count: int, remedy: str) -> None:
        if (count := count * max(len(self.categories), 1)) > _limits.EFFECTS:
            limit = f"the limit is {_limits.EFFECTS:,}"
            raise DataError(f"That makes {count:,} estimates, and {limit}. {remedy}")

    def add(self, place: tuple[int, ...], labels: Labels, found: ResponseEstimate) -> None:
        """The rows are sorted by their `place`."""
        mean, draws, wild = found
        with np.errstate(over="ignore", invalid="ignore"):
            limits = np.quantile(draws, [self.alpha / 2, 1 - self.alpha / 2], axis=1)
            figures = [mean, (draws - draws[:, :1]).std(axis=1), *limits]
            sizes, sd = np.abs(draws[draws != 0]), figures[1].max()
            usual = sd <= _RUNAWAY or sd <= _RUNAWAY * np.quantile(sizes, 0.25)
        self.warn_if(wild or not usual, EXTREME, labels)
        if self.null is not None:
            figures += [(draws > self.null).mean(axis=1), (draws < self.null).mean(axis=1)]
        self._rows[place] = labels, np.transpose(figures)

    def warn_if(self, condition: Any, message: str, labels: Labels) -> None:
        """Each message is given once, when the frame is made."""
        if condition:
            self._warnings.setdefault(message, []).append(", ".join(map(str, labels)))

    def frame(self, names: Sequence[str], groups_note: str) -> pd.DataFrame:
        for message, rows in self._warnings.items():
            warn(DataWarning, message.format(listing(rows, 4)))
        labels, figures = zip(*(self._rows[place] for place in sorted(self._rows)), strict=True)
        if self.categories:
            labels = tuple((*row, own) for row in labels for own in self.categories)
            names = [*names, "category"]
        values = np.vstack(figures)
        frame = pd.DataFrame(values, _index(labels, distinct(names)), _COLUMNS[: values.shape[1]])
        if groups_note:  # A frame prints the name of its columns, and not its attrs.
            frame.attrs["groups"], frame.columns.name = groups_note, groups_note.partition(":")[0]
        return frame


def _index(labels: Sequence[Labels], names: list[str]) -> pd.Index:
    """Its levels are in order of appearance, which `unstack` keeps, and `loc` finds sorted."""
    parts = [pd.Index(list(own), tupleize_cols=False) for own in zip(*labels, strict=True)]
    if len(parts) == 1:
        return parts[0].rename(names[0])
    codes, levels = zip(*(own.factorize(use_na_sentinel=False) for own in parts), strict=True)
    return pd.MultiIndex(levels, codes, names=names)
