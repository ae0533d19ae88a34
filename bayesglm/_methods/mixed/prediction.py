"""Draws of a mixed model's linear predictor: for known groups, new groups and the population."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesglm._core.formula.semantics.values import values_of
from bayesglm._core.formula.sources import Sources
from bayesglm._core.response.outcomes import ScoredResponses
from bayesglm._core.response.prediction import MOST_DRAWS, Predictions, PredictorDraws
from bayesglm._core.results.comparing.observations import DrawGrid
from bayesglm._core.sampling.chains import Run, evenly
from bayesglm._core.sampling.options import IMPUTATION
from bayesglm._errors import ConvergenceWarning, DataError, rows_text, warn
from bayesglm._methods.mixed import integration
from bayesglm._methods.mixed.preparation import MixedSetup
from bayesglm._methods.mixed.problem import MixedProblem

_FEWEST_DRAWS = 1_000
_WORK = 2 * 10**7
_MOST_AVERAGED_ROWS = 50_000
_LARGEST_SHARE = 0.05
# In a larger group, one row says too little of the effect for an integral to be worth its cost.
_MOST_INTEGRATED = 200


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

    def at(self, rows: slice | np.ndarray, draws: slice = slice(None)) -> np.ndarray:
        eta = super().at(rows, draws)
        for (design, codes), own in zip(self.groups, self.effects, strict=True):
            for column, effect in zip(design, own, strict=True):
                eta += column[rows, None] * effect[codes[rows], draws]
        if self.loadings and self.noise.any():
            return eta + self.new_sd(rows, draws) * self.noise[draws]
        return eta

    def new_sd(self, rows: slice | np.ndarray, draws: slice = slice(None)) -> np.ndarray:
        """Of what new groups add to the predictor, shaped (row, draw)."""
        variance = 0
        for grouping, loading in self.loadings.items():
            design, codes = self.groups[grouping]
            new = design[:, rows].T * (codes[rows, None] < 0)
            variance += sum((new @ direction) ** 2 for direction in loading[draws].T)
        return np.sqrt(variance)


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

    @property
    def grid(self) -> DrawGrid:
        return DrawGrid(*self.run.values.shape[:2]).thinned(self.run.stride if self._groups else 1)

    def by_chain(self, step: int) -> _GroupedDraws:
        """With the `loadings` of every grouping. New groups' effects are zero."""
        chosen = self.grid.positions(step) if step > 1 else slice(None)
        values, bulk = (own[chosen] for own in self._kept)
        loadings = {at: self.problem.loadings(values, at) for at in range(len(self._groups))}
        return replace(self._drawn(values, bulk, np.zeros(len(values))), loadings=loadings)

    def jointly(self) -> PredictorDraws:
        """Each new group has effects of its own, which its rows share."""
        drawn, rng = self.by_chain(1), np.random.Generator(self.options.stream(IMPUTATION, 1))
        groups, effects = list(drawn.groups), list(drawn.effects)
        for at, loading in drawn.loadings.items():
            (design, codes), variables = groups[at], self.setup.groups[at].term.variables
            if (codes >= 0).all():
                continue
            labels = [values_of(self.rows.rows.groups[own])[codes < 0] for own in variables]
            new, distinct = pd.MultiIndex.from_arrays(labels).factorize()
            self.grid.check_memory(len(distinct) * len(design), "effects", "Pass fewer new groups.")
            own = loading @ rng.standard_normal((len(loading), len(design), len(distinct)))
            codes = codes.copy()
            codes[codes < 0] = effects[at].shape[1] + new
            groups[at], effects[at] = (
                (design, codes),
                np.hstack([effects[at], own.transpose(1, 2, 0)]),
            )
        return replace(drawn, groups=groups, effects=effects, loadings={})

    def row_keys(self) -> list[np.ndarray]:
        own = (key for design, codes in self._groups for key in (codes, *design))
        return [*super().row_keys(), *own]

    def log_density(self, drawn: Any, outcomes: ScoredResponses) -> np.ndarray:
        """A new group's effect is integrated out, since few draws of it might come near a row."""
        values = super().log_density(drawn, outcomes)
        new = np.flatnonzero(sum(self._groups[at][1][outcomes.rows] < 0 for at in drawn.loadings))
        if len(new):
            own = outcomes.subset(new)
            values[new] = integration.over_new_effect(
                self.setup.family, own, drawn.at(own.rows), drawn.new_sd(own.rows), drawn.parameters
            )
        return values

    @property
    def density_cost(self) -> float:
        return 1 if not self._groups else 4 if self.setup.family.quadratic else 12

    @cached_property
    def _members(self) -> list[dict[int, np.ndarray]]:
        """By grouping and group, the fitted rows that count."""
        used = np.flatnonzero(self.setup.response.count > 0)
        found = (pd.Series(used).groupby(codes[used]).indices for _, codes in self._groups)
        return [{group: used[places] for group, places in own.items()} for own in found]

    def integrated(self, drawn: Any, row: int) -> np.ndarray | None:
        """Over the effect of that one of the row's groups which leaves its predictor least sure."""
        response, family, spreads = self.setup.response, self.setup.family, {}
        for at, (design, codes) in enumerate(self._groups):
            if len(self._members[at][codes[row]]) <= _MOST_INTEGRATED:
                spreads[at] = np.var(design[:, row] @ drawn.effects[at][:, codes[row]])
        if not any(spreads.values()):
            return None
        at = max(spreads, key=spreads.__getitem__)
        design, codes = self._groups[at]
        rows = self._members[at][codes[row]]
        return integration.given_its_group(
            family,
            ScoredResponses.of(family, response.subset(rows), rows),
            response.frequency[rows],
            int(np.searchsorted(rows, row)),
            eta=drawn.at(rows),
            parameters=drawn.parameters,
            design=design[:, rows].T,
            effect=drawn.effects[at][:, codes[row]].T,
            loadings=drawn.loadings[at],
        )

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
