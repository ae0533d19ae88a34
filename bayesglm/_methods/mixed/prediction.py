"""Draws of a mixed model's linear predictor: for known groups, new groups and the population."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesglm._core.formula.sources import Sources
from bayesglm._core.response.prediction import MOST_DRAWS, Predictions, PredictorDraws
from bayesglm._core.sampling.chains import Run, evenly
from bayesglm._core.sampling.options import IMPUTATION
from bayesglm._errors import ConvergenceWarning, DataError, rows_text, warn
from bayesglm._methods.mixed.preparation import MixedSetup
from bayesglm._methods.mixed.problem import MixedProblem

_FEWEST_DRAWS = 1_000
_WORK = 2 * 10**7
_MOST_AVERAGED_ROWS = 50_000
_LARGEST_SHARE = 0.05


def check_group_columns(setup: MixedSetup, newdata: Any) -> None:
    encoder, sources = setup.design.encoder, Sources(newdata, {}, "newdata")
    for name in encoder.inputs(encoder.formula.groupers):
        try:
            sources.column(name)
        except DataError as error:
            raise DataError(f"{error} To predict without groups, pass random=False.") from None


@dataclass(frozen=True, kw_only=True)
class _GroupedDraws(PredictorDraws):
    """By grouping: the rows' columns and their `groups`, with −1 for a new one; the `effects`,
    shaped (column, group, draw), with zeros for a new group; and if any is new, the `loadings`.

    New groups' effects come from the population, by way of one standard normal `noise` to a draw.
    """

    groups: list[tuple[np.ndarray, np.ndarray]]
    effects: list[np.ndarray]
    loadings: dict[int, np.ndarray]
    noise: np.ndarray

    def at(self, rows: slice, draws: slice = slice(None)) -> np.ndarray:
        eta, variance = super().at(rows, draws), 0
        for (design, codes), own in zip(self.groups, self.effects, strict=True):
            for column, effect in zip(design, own, strict=True):
                eta += column[rows, None] * effect[codes[rows], draws]
        for grouping, loading in self.loadings.items():
            design, codes = self.groups[grouping]
            new = design[:, rows].T * (codes[rows, None] < 0)
            variance += sum((new @ direction) ** 2 for direction in loading[draws].T)
        return eta + np.sqrt(variance) * self.noise[draws] if self.loadings else eta


@dataclass(frozen=True, kw_only=True)
class MixedPredictions(Predictions):
    """Without `random`, every random effect is zero."""

    setup: MixedSetup
    problem: MixedProblem
    run: Run
    random: bool

    @cached_property
    def _groups(self) -> list[tuple[np.ndarray, np.ndarray]]:
        rows, fitted = self.rows.rows, self.rows.rows is self.setup.design.rows
        if not (self.random and rows.complete.any()):
            return []
        return [(g.design(rows), g.codes if fitted else g.find(rows)) for g in self.setup.groups]

    @cached_property
    def _kept(self) -> tuple[np.ndarray, np.ndarray]:
        """The draws that have what the rows need, and their effects."""
        values = np.concatenate(self.run.values[:, :: self.run.stride if self._groups else 1])
        return values, self.run.bulk.reshape(len(values), -1) if self._groups else values[:, :0]

    def _drawn(self, values: np.ndarray, bulk: np.ndarray, noise: np.ndarray) -> _GroupedDraws:
        problem, places, effects = self.problem, self.problem.places.effects, []
        for own, place in zip(problem.effects, places[: len(self._groups)], strict=False):
            by_group = bulk[:, place].T.reshape(own.q, own.groups, len(bulk))
            effects.append(np.pad(by_group, ((0, 0), (0, 1), (0, 0))))
        new = [at for at, (_, codes) in enumerate(self._groups) if (codes < 0).any()]
        return _GroupedDraws(
            rows=self.rows,
            coefs=self.setup.by_predictor(values[:, problem.places.beta]),
            parameters=problem.parameters(values),
            groups=self._groups,
            effects=effects,
            loadings={at: problem.loadings(values, at) for at in new},
            noise=noise,
        )

    def draws(self, most: int) -> PredictorDraws:
        """No more than the fit's own rows can afford, so that no row depends on the others."""
        values, bulk = self._kept
        chosen = evenly(len(values), min(most, max(_WORK // len(self.problem.y), _FEWEST_DRAWS)))
        order = np.random.Generator(self.options.stream(IMPUTATION)).permutation(len(chosen))
        return self._drawn(values[chosen], bulk[chosen], special.ndtri((order + 0.5) / len(chosen)))

    def points(self) -> PredictorDraws:
        return self.draws(MOST_DRAWS)

    def centre(self) -> PredictorDraws:
        values, bulk = (own.mean(axis=0, keepdims=True) for own in self._kept)
        return self._drawn(values, bulk, np.zeros(1))

    @property
    def is_costly(self) -> bool:
        return len(self.rows.offset) > _MOST_AVERAGED_ROWS and not self.setup.family.categories

    def _average(self, blocks: Iterator[np.ndarray], weights: np.ndarray | None) -> np.ndarray:
        if not self.setup.family.link.of_rate:
            return super()._average(blocks, weights)
        shares = [
            (own.mean(axis=1), own.max(axis=1) / max(_LARGEST_SHARE * own.shape[1], 50))
            for [own] in blocks
        ]
        mean, from_largest = np.hstack(shares)
        if (unstable := (from_largest > mean) & (mean > 0.1)).any():
            warn(
                ConvergenceWarning,
                f"The mean of {rows_text(self.rows.index[self.rows.complete][unstable])} rests "
                "on a few extreme draws, as a new group's may. Use intervals, or random=False.",
            )
        return mean[None]
