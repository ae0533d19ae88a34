"""Predictions, their intervals and predictive checks, all from draws of the linear predictors."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayesglm import _limits
from bayesglm._core.response.new_rows import COMPLETIONS, PredictionRows
from bayesglm._core.response.outcomes import ScoredResponses
from bayesglm._core.response.specification import Specification
from bayesglm._core.results.comparing.observations import DrawGrid
from bayesglm._core.results.predictive_check import (
    DISCREPANCIES,
    REPLICATES,
    PredictiveCheck,
    finish_check,
    users_discrepancy,
)
from bayesglm._core.sampling.options import CHECK, PREDICTION, Options
from bayesglm._errors import DataError, check_choice

MOST_DRAWS = 20_000
_HEAVY = 0.002
_BLOCK = 2**18
_DRAWING_SECONDS = 0.3


@dataclass(frozen=True, kw_only=True)
class PredictorDraws:
    """The linear predictors at some rows, and the family's `parameters`, draw by draw.

    `coefs` is shaped (predictor, column, draw). The draws have these `weights`, or equal ones.
    They take the completions of a row with blanks in turn, from the one numbered `turn`. A single
    draw is the centre, and takes their mean.
    """

    rows: PredictionRows
    coefs: np.ndarray
    parameters: np.ndarray
    weights: np.ndarray | None = None
    turn: int = 0

    def at(self, rows: slice | np.ndarray, draws: slice = slice(None)) -> np.ndarray:
        """Shaped (predictor, row, draw)."""
        coefs, many, places = self.coefs[..., draws], self.rows.completions, self.rows.completion_of
        eta = self.rows.columns[rows] @ coefs
        if many is not None and places is not None and self.coefs.shape[2] > 1:
            own, first = np.flatnonzero(places[rows] >= 0), self.turn + (draws.start or 0)
            many = many[places[rows][own]]
            for at in range(min(COMPLETIONS, coefs.shape[2]) if len(own) else 0):
                chosen = many[:, (first + at) % COMPLETIONS]
                eta[:, own, at::COMPLETIONS] = chosen @ coefs[..., at::COMPLETIONS]
        return eta + self.rows.offsets[:, rows, None]

    def over_completions(self) -> Self:
        """The same points, in which each that weighs much meets all the completions of a row."""
        if self.rows.completions is None or self.weights is None:
            return self
        copies = np.where(self.weights > _HEAVY, COMPLETIONS, 1)
        order = np.argsort(-copies, kind="stable")
        taken = order.repeat(copies[order])
        coefs, parameters = self.coefs[..., taken], self.parameters[:, taken]
        return replace(
            self, coefs=coefs, parameters=parameters, weights=(self.weights / copies)[taken]
        )

    def blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """A few rows at a time, so that no array has every row and every draw."""
        step = max(1, _BLOCK // self.coefs.shape[2] // max(len(self.parameters), 1))
        for first in range(0, max(len(self.rows.offset), 1), step):
            yield (part := slice(first, first + step)), self.at(part)


@dataclass(frozen=True, kw_only=True)
class Predictions(ABC):
    """What a posterior says of some rows. A method supplies the draws, and the rest follows."""

    setup: Specification
    rows: PredictionRows
    options: Options

    @abstractmethod
    def draws(self, most: int) -> PredictorDraws:
        """At most this many, spread over the chains."""

    @abstractmethod
    def points(self) -> PredictorDraws:
        """Those over which a mean is averaged."""

    @abstractmethod
    def centre(self) -> PredictorDraws:
        """One point, the posterior mean."""

    @property
    @abstractmethod
    def is_costly(self) -> bool:
        """Whether averaging over the `points` takes too long for a summary."""

    @cached_property
    def _every_draw(self) -> PredictorDraws:
        return self.draws(sys.maxsize)

    @property
    def grid(self) -> DrawGrid:
        """The draws that have all that the rows need."""
        chains = self.options.chains
        return DrawGrid(chains, self._every_draw.coefs.shape[2] // chains)

    def by_chain(self, step: int) -> PredictorDraws:
        """Every `step`-th draw of the `grid`, one chain after another."""
        drawn, chosen = self._every_draw, self.grid.positions(step)
        coefs, parameters = (own.take(chosen, axis=-1) for own in (drawn.coefs, drawn.parameters))
        return replace(drawn, coefs=coefs, parameters=parameters)

    def jointly(self) -> PredictorDraws:
        """The draws of the `grid`, such that sums over rows have the right distribution too."""
        return self.by_chain(1)

    def for_densities(self, step: int) -> PredictorDraws:
        """As `by_chain`, with anything more that `log_density` needs."""
        return self.by_chain(step)

    @property
    def seconds_per_draw(self) -> float:
        """A rough cost of what `for_densities` adds."""
        return 0

    @property
    def affordable_draws(self) -> float:
        return _DRAWING_SECONDS / max(self.seconds_per_draw, 1e-12)

    def row_keys(self) -> list[np.ndarray]:
        """Rows that agree in all of these have the same predictors."""
        return [*self.rows.offsets, *self.rows.columns.T]

    def log_density(self, drawn: PredictorDraws, outcomes: ScoredResponses) -> np.ndarray:
        """Shaped (outcome, draw), under draws `for_densities`."""
        return outcomes.log_likelihood(self.setup.family, drawn.at(outcomes.rows), drawn.parameters)

    @property
    def density_cost(self) -> float:
        """With any integrals, as a multiple of a plain density's."""
        return 1 if self.rows.completions is None else COMPLETIONS

    def summed_log_density(self, drawn: PredictorDraws, outcomes: ScoredResponses) -> np.ndarray:
        """The `log_density`, with any blanks summed over."""
        found, places = self.log_density(drawn, outcomes), self.rows.completion_of
        if places is not None and (own := places[outcomes.rows] >= 0).any():
            total, some = found[own], outcomes.subset(own)
            for turn in range(1, COMPLETIONS):
                total = np.logaddexp(total, self.log_density(replace(drawn, turn=turn), some))
            found[own] = total - np.log(COMPLETIONS)
        return found

    def integrated(self, drawn: PredictorDraws, row: int) -> np.ndarray | None:
        """For a fitted row, what `PointwiseLikelihood.integrated` returns."""
        return None

    def linear(self) -> np.ndarray:
        """The posterior mean of each predictor, by row."""
        return self.centre().at(slice(None))[..., 0]

    def expected(self, roughly: bool = False) -> np.ndarray:
        """The average of what the family expects, by row. `roughly` allows a shortcut."""
        family = self.setup.family
        at_centre = family.link.is_identity or (roughly and self.is_costly)
        points = self.centre() if at_centre else self.points()
        blocks = (family.expected(eta, points.parameters) for _, eta in points.blocks())
        return self._average(blocks, points.weights)

    def _average(self, blocks: Iterator[np.ndarray], weights: np.ndarray | None) -> np.ndarray:
        return np.hstack([own.mean(axis=2) if weights is None else own @ weights for own in blocks])

    def limits(self, levels: np.ndarray, *, linear: bool, new: bool) -> np.ndarray:
        """By row and level: of the first predictor, of the mean, or of a `new` observation."""
        family, drawn, found = self.setup.family, self.draws(MOST_DRAWS), []
        rng = np.random.Generator(self.options.stream(PREDICTION))
        start = rng.bit_generator.state
        method: Any = "inverted_cdf" if new else "linear"
        for part, eta in drawn.blocks():
            expected = eta if linear else family.expected(eta, drawn.parameters)
            values = eta[0] if linear else family.mean(expected)
            for row, weight in enumerate(self.rows.weight[part] if new else []):
                # Each row starts from the same random numbers, so the other rows do not affect it.
                rng.bit_generator.state = start
                simulated = family.simulate(rng, expected[:, row], drawn.parameters, weight)
                values[row] = family.scored(simulated)
            found.append(np.quantile(values, levels, 1, method=method).T)
        return np.vstack(found)

    def check(self, discrepancy: Any) -> PredictiveCheck:
        """Of the fitted rows, each as often as it was observed (Gill 2007, equation 3.26)."""
        family, response = self.setup.family, self.setup.response
        repeats = np.where(response.count > 0, response.frequency, 0)
        if repeats.sum() > (most := _limits.REPLICATED_ROWS):
            raise DataError(f"ppc() simulates every row, and the limit is {most:,}.")
        rows = np.repeat(np.arange(len(repeats)), repeats.astype(int))
        y, weight = response.y[rows], self.rows.weight[rows]
        measure, drawn, found = self._measure(discrepancy, weight), self.draws(REPLICATES), []
        rng = np.random.Generator(self.options.stream(CHECK))
        for draw, parameters in enumerate(drawn.parameters.T):
            eta = drawn.at(slice(None), slice(draw, draw + 1))[..., 0]
            expected = family.link.inside(family.expected(eta, parameters)[:, rows])
            replica = family.simulate(rng, expected, parameters, weight)
            found.append([measure(own, expected, parameters) for own in (y, replica)])
        return finish_check(discrepancy, *np.transpose(found))

    def _measure(self, discrepancy: Any, weight: np.ndarray) -> Callable[..., float]:
        family, size = self.setup.family, self.setup.family.size(weight)
        if callable(discrepancy):
            own = users_discrepancy(discrepancy)
            return lambda y, expected, _: own(family.scored(y) * size, family.mean(expected) * size)
        check_choice("discrepancy", discrepancy, DISCREPANCIES)
        by_row = family.discrepancy(discrepancy)
        return lambda *arguments: weight @ by_row(*arguments)
