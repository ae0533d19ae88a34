"""The observations of a fit, with the log-likelihood of each under its draws."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bayesglm import _limits
from bayesglm._errors import DataError

_BLOCK = 2**17
_FEWEST_DRAWS = 1_000


class DrawGrid(NamedTuple):
    """In each of the `chains`, this many `draws`, which are every `stride`-th of the fit's."""

    chains: int
    draws: int
    stride: int = 1

    @property
    def size(self) -> int:
        return self.chains * self.draws

    @property
    def labels(self) -> pd.MultiIndex:
        """As in the index of a result's `draws`."""
        kept = range(0, self.draws * self.stride, self.stride)
        return pd.MultiIndex.from_product([range(self.chains), kept], names=["chain", "draw"])

    def step_for(self, affordable: float) -> int:
        """The thinning that leaves about so many draws, but no fewer than an estimate needs."""
        step = self.size // max(int(affordable), _FEWEST_DRAWS)
        return max(1, min(step, self.draws // 4))

    def positions(self, step: int) -> np.ndarray:
        """Of every `step`-th draw of each chain, when one chain follows another."""
        return np.arange(self.size).reshape(self.chains, self.draws)[:, ::step].ravel()

    def thinned(self, step: int) -> Self:
        return self._replace(draws=-(-self.draws // step), stride=self.stride * step)

    def check_memory(self, columns: float, what: str, remedy: str) -> None:
        """Refuse a table with this many columns for each draw."""
        if (needed := 8 * self.size * columns) > _limits.DRAW_BYTES:
            raise DataError(
                f"{self.size:,} draws of {columns:,.0f} {what} would take {needed / 1e9:,.1f} GB "
                f"of memory, and the limit is {_limits.DRAW_BYTES / 1e9:g} GB. {remedy}"
            )


class Refitted(NamedTuple):
    """A log predictive density from a fit without the observation, with its Monte Carlo error."""

    log_density: float
    mcse: float


@dataclass(frozen=True, kw_only=True)
class PointwiseLikelihood(ABC):
    """The rows in `index` each stand for `frequency` observations.

    Rows that are alike in every way have the same `case`. Cases are numbered from 0.
    """

    index: pd.Index
    frequency: np.ndarray
    case: np.ndarray
    grid: DrawGrid

    @abstractmethod
    def log_likelihood(self, cases: np.ndarray) -> np.ndarray:
        """Of one observation of each case, shaped (case, draw), with one chain after another."""

    @abstractmethod
    def thinned(self, step: int) -> Self:
        """With every `step`-th draw of each chain."""

    def integrated(self, case: int) -> np.ndarray | None:
        """If parameters that few other rows share can be integrated out, the log-likelihood then.

        It is the log density of the case, by draw, given all other observations.
        """
        return None

    @property
    def cost(self) -> float:
        """Of a case under one draw, where a plain density costs 1."""
        return 1

    def optimism(self) -> np.ndarray | float:
        """By case, what it gains from having helped to estimate parameters that are not drawn."""
        return 0

    @property
    def refit_seconds(self) -> float:
        """A rough cost of `refit`, which is infinite if there is none."""
        return np.inf

    @property
    def prefers_refits(self) -> bool:
        """Whether an influential case should be refitted even if its Pareto k is low."""
        return False

    def refit(self, case: int) -> Refitted | None:
        """From a fit without one observation of the case, if one can be made."""
        return None

    @property
    def cases(self) -> int:
        return int(self.case.max()) + 1

    def blocks(self) -> Iterator[np.ndarray]:
        """A few cases at a time, so that no array has every case and every draw."""
        return blocks_of(self.cases, self.grid.size)


def blocks_of(count: int, draws: int) -> Iterator[np.ndarray]:
    step = max(1, _BLOCK // draws)
    return (np.arange(first, min(first + step, count)) for first in range(0, count, step))


def log_mean_exp(values: np.ndarray) -> np.ndarray:
    """Over the last axis. It is several times as fast as scipy's logsumexp."""
    top = np.nan_to_num(values.max(axis=-1, keepdims=True))
    with np.errstate(divide="ignore"):
        return np.log(np.exp(values - top).mean(axis=-1)) + top[..., 0]
