"""Predictions of a mixed model: for known groups, new groups and the population."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesglm._core.formula.sources import Sources
from bayesglm._core.posterior.from_chains import ChainPosterior
from bayesglm._core.response.new_rows import Blocks, PredictionRows, quantiles, simulated_quantiles
from bayesglm._core.sampling.chains import evenly
from bayesglm._core.sampling.options import IMPUTATION
from bayesglm._errors import ConvergenceWarning, DataError, rows_text, warn
from bayesglm._methods.mixed.preparation import MixedSetup
from bayesglm._methods.mixed.problem import VARIANCE, MixedProblem
from bayesglm._methods.mixed.sampler import MixedSampler

_MOST_DRAWS = 20_000
_FEWEST_DRAWS = 1_000
_WORK = 2 * 10**7
_LARGEST_SHARE = 0.05


def check_group_columns(setup: MixedSetup, newdata: Any) -> None:
    encoder, sources = setup.design.encoder, Sources(newdata, {}, "newdata")
    for name in encoder.inputs(encoder.formula.groupers):
        try:
            sources.column(name)
        except DataError as error:
            raise DataError(f"{error} To predict without groups, pass random=False.") from None


@dataclass(frozen=True)
class Predictor:
    """Without `random`, every random effect is zero."""

    setup: MixedSetup
    posterior: ChainPosterior[MixedSampler]
    cases: PredictionRows
    random: bool

    @property
    def problem(self) -> MixedProblem:
        return self.posterior.sampler.problem

    @cached_property
    def groups(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """By grouping, the cases' columns and their groups, with −1 for a new one."""
        rows, fitted = self.cases.rows, self.cases.rows is self.setup.design.rows
        if not (self.random and rows.complete.any()):
            return []
        return [(g.design(rows), g.codes if fitted else g.find(rows)) for g in self.setup.groups]

    @cached_property
    def everything(self) -> tuple[np.ndarray, np.ndarray]:
        """The draws that have what the cases need, and their effects."""
        run = self.posterior.run
        values = run.values[:, :: run.stride if self.groups else 1]
        return np.concatenate(values), run.bulk.reshape(-1, run.bulk.shape[2] or 1)

    @cached_property
    def chosen(self) -> np.ndarray:
        """As many draws as the fit's own rows can afford, so that no case depends on the others."""
        most = min(max(_WORK // len(self.problem.y), _FEWEST_DRAWS), _MOST_DRAWS)
        return evenly(len(self.everything[0]), most)

    @cached_property
    def values(self) -> np.ndarray:
        return self.everything[0][self.chosen]

    @property
    def thresholds(self) -> np.ndarray:
        return self.values[:, self.problem.places.thresholds].T

    def _effects(self, bulk: np.ndarray) -> list[np.ndarray]:
        """By grouping, shaped (column, group, draw), with zeros for one more group."""
        places, found = self.problem.places.effects, []
        for own, place in zip(self.problem.effects, places, strict=True):
            effects = bulk[:, place].T.reshape(own.q, own.groups, len(bulk))
            found.append(np.pad(effects, ((0, 0), (0, 1), (0, 0))))
        return found

    def _known(self, values: np.ndarray, bulk: np.ndarray | None) -> Blocks:
        effects = [] if bulk is None else self._effects(bulk)
        for part, eta in self.cases.linear(values[:, self.problem.places.beta]):
            for (design, codes), own in zip(self.groups, effects, strict=False):
                for column, effect in zip(design, own, strict=True):
                    eta += column[part, None] * effect[codes[part]]
            yield part, eta

    def linear_mean(self) -> np.ndarray:
        values, bulk = self.everything
        mean = bulk.mean(axis=0, keepdims=True) if self.groups else None
        parts = self._known(values.mean(axis=0, keepdims=True), mean)
        return np.concatenate([np.zeros(0), *(eta[:, 0] for _, eta in parts)])

    def linear(self) -> Blocks:
        """Draws of η. A new group's effects come from the population."""
        rng = np.random.Generator(self.posterior.options.stream(IMPUTATION))
        noise = special.ndtri((rng.permutation(len(self.chosen)) + 0.5) / len(self.chosen))
        loadings = {
            at: self.problem.loadings(self.values, at)
            for at, (_, codes) in enumerate(self.groups)
            if (codes < 0).any()
        }
        bulk = self.everything[1][self.chosen] if self.groups else None
        for part, eta in self._known(self.values, bulk):
            variance = np.zeros_like(eta) if loadings else 0
            for at, loading in loadings.items():
                design, codes = self.groups[at]
                new = design[:, part].T * (codes[part, None] < 0)
                for direction in loading.T:
                    variance += (new @ direction) ** 2
            yield part, eta + np.sqrt(variance) * noise if loadings else eta

    def means(self) -> Blocks:
        """Draws of the mean response, which for ordered categories is that of their scores."""
        family, categories = self.setup.family, self.setup.categories
        for part, eta in self.linear():
            yield part, categories.moment(eta, self.thresholds) if categories else family.mean(eta)

    def mean(self, which: str) -> np.ndarray:
        if which == "linear" or self.problem.gaussian:
            return self.linear_mean()
        mean, largest = np.empty((2, len(self.cases.offset)))
        for part, drawn in self.means():
            mean[part], largest[part] = drawn.mean(axis=1), drawn.max(axis=1)
        unstable = largest > max(_LARGEST_SHARE * len(self.chosen), 50) * mean
        if self.setup.family.name == "poisson" and (unstable := unstable & (mean > 0.1)).any():
            warn(
                ConvergenceWarning,
                f"The mean of {rows_text(self.cases.index[self.cases.complete][unstable])} rests "
                "on a few extreme draws, as a new group's may. Use intervals, or random=False.",
            )
        return mean

    def probabilities(self) -> np.ndarray:
        categories = self.setup.categories
        assert categories
        table = np.empty((len(self.cases.offset), len(categories.labels)))
        for part, eta in self.linear():
            for at, shares in enumerate(categories.probabilities(eta, self.thresholds)):
                table[part, at] = shares.mean(axis=1)
        return table

    def interval(self, which: str, new_observation: bool, alpha: float) -> np.ndarray:
        family, categories = self.setup.family, self.setup.categories
        levels = np.array([alpha / 2, 1 - alpha / 2])
        if not new_observation:
            return quantiles(self.cases, self.means() if which == "mean" else self.linear(), levels)

        def simulate(rng: np.random.Generator, eta: np.ndarray, weight: float) -> np.ndarray:
            if categories:
                return categories.scores[categories.simulate(rng, eta, self.thresholds)]
            return family.simulate(rng, family.mean(eta), weight, self.values[:, VARIANCE])

        settings = self.posterior.options
        return simulated_quantiles(self.cases, self.linear(), levels, simulate, settings)
