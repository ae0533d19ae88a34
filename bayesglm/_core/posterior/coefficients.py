"""The joint posterior of models and coefficients, in the kernels' coordinates."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy import special

from bayesglm import _limits
from bayesglm._core.posterior.from_chains import ChainPosterior
from bayesglm._core.posterior.jump import LOG_DISPERSION, LOG_G, CoefficientSampler
from bayesglm._core.posterior.mixtures import StudentMixture
from bayesglm._core.posterior.model_probabilities import Enumerated, Sampled
from bayesglm._core.posterior.protocol import ModelPosterior, Sampler
from bayesglm._core.posterior.scored import ScoredProblem
from bayesglm._core.sampling import chains, options
from bayesglm._core.sampling.enumeration import Moments, Tally, enumerate_models
from bayesglm._core.sampling.options import Options
from bayesglm._core.sampling.workers import TASK_SECONDS, Workers, interruptibly
from bayesglm._core.space.counting import ModelCounter
from bayesglm._errors import DataError

_QUICK_SECONDS = 10
_INDEPENDENT_DRAWS = 5_000
_PREDICTION_WORK = 5 * 10**7
_FEWEST_POINTS = 1_000
_FEWEST_FITS = 64


@dataclass(frozen=True)
class Samples:
    """Draws, shaped (chain, draw, ...)."""

    models: np.ndarray
    coefs: np.ndarray
    dispersion: np.ndarray
    g: np.ndarray


class CoefficientPosterior(ModelPosterior[Sampler]):
    """A posterior whose models are sets of columns in a linear predictor."""

    @property
    @abstractmethod
    def samples(self) -> Samples:
        """Draws, for intervals and simulation."""

    @property
    @abstractmethod
    def moments(self) -> Moments:
        """The coefficients' mean and covariance, exactly where that is possible."""

    @property
    @abstractmethod
    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows of coefficients and their weights, over which predictions are to be averaged."""

    def exact_mixture(self, most: int) -> StudentMixture | None:
        """The coefficients' distribution, if a mixture of at most `most` t's gives it."""
        return None

    @property
    def inclusion_in_moments(self) -> np.ndarray:
        """Each term's share of the models from which the `moments` come."""
        return self.samples.models.mean(axis=(0, 1))

    def draws_with(self, term: int, count: int) -> np.ndarray | None:
        """Rows of coefficients given that a term is in, if they can be drawn without a chain."""
        return None


@dataclass(frozen=True, kw_only=True, eq=False)
class ScoredPosterior(CoefficientPosterior[ScoredProblem]):
    """A mixture of models whose evidence and coefficients have known forms.

    The models `visited` are an enumeration's or a search's. `lengths` are the batches of draws
    that were asked for; each has its own random numbers.
    """

    visited: Tally | chains.Run
    lengths: tuple[int, ...]

    @classmethod
    def find(cls, problem: ScoredProblem, method: str, settings: Options) -> Self:
        counter, cost = ModelCounter(problem.layout), problem.seconds_per_model()
        count = counter.total()
        if method == "auto":
            quick = count <= max(4096, _QUICK_SECONDS / cost)
            method = "enumeration" if quick else "mcmc"
        problem = problem.for_method(method)
        if method == "mcmc":
            run = chains.sample(problem, settings)
            return cls(sampler=problem, options=settings, visited=run, lengths=run.lengths)
        if count > (limit := problem.most_enumerated):
            raise DataError(
                f"There are too many models to enumerate: up to 2^{math.log2(count):.0f}, and the "
                f"limit is 2^{math.log2(limit):.0f}. Use method='mcmc', or `keep` more terms."
            )
        affordable = _limits.DRAW_BYTES // 2 // (settings.chains * problem.bytes_per_draw())
        draws = settings.draws or max(4, min(_INDEPENDENT_DRAWS, affordable))
        options.check_memory(settings.chains, draws, problem.bytes_per_draw())
        if not settings.seeded:  # An exact method gives the same intervals every time.
            settings = replace(settings, entropy=(0,))
        tally = enumerate_models(problem.enumeration, counter, cost, settings)
        return cls(sampler=problem, options=settings, visited=tally, lengths=(draws,))

    @cached_property
    def over_models(self) -> Enumerated | Sampled:
        if isinstance(self.visited, Tally):
            return Enumerated(self.visited, self.sampler.layout)
        return Sampled(self.visited, self.sampler.layout, True)

    def extended(self, draws: int) -> Self:
        lengths, visited = (*self.lengths, draws), self.visited
        options.check_memory(self.options.chains, sum(lengths), self.sampler.bytes_per_draw())
        if isinstance(visited, chains.Run):
            visited = chains.extend(visited, draws, self.options)
        return replace(self, visited=visited, lengths=lengths)

    def _fit_alone(self, model: np.ndarray) -> Self:
        settings = replace(self.options, progress=False, executor=None, seeded=True, draws=None)
        return self.find(self.sampler.only(model), "enumeration", settings)

    @property
    def _own_log_evidence(self) -> tuple[float, float]:
        assert self.over_models.ranking.log_evidence is not None
        return float(self.over_models.ranking.log_evidence[0]), 0

    def _parts(self, count: int) -> list[slice]:
        width = float(self.sampler.layout.widths(self.over_models.mixture[0]).mean())
        step = max(1, int(TASK_SECONDS / self.sampler.seconds_per_fit(width)))
        return [slice(first, first + step) for first in range(0, count, step)]

    @cached_property
    def _fits(self) -> tuple[np.ndarray, Moments]:
        return self.fit(*self.over_models.mixture)

    def fit(self, models: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, Moments]:
        """Each model's mean coefficients, and the moments of their mixture."""
        parts = self._parts(len(models))

        def fit(part: slice) -> tuple[np.ndarray, Moments]:
            _, means, _, moments = self.sampler.scorer().fit(models[part], weights[part])
            return means, Moments(*moments)

        means: list[np.ndarray] = []
        pooled: list[Moments] = []

        def pool(result: tuple[np.ndarray, Moments]) -> None:
            part, moments = parts[len(means)], result[1]
            share = weights[part].sum() / weights[: part.stop].sum()
            pooled[:] = [pooled[0].mixed(moments, share) if pooled else moments]
            means.append(result[0])

        with Workers(self.options, None) as workers:
            workers.in_order((partial(fit, part) for part in parts), pool)
        return np.concatenate(means), pooled[0]

    @property
    def moments(self) -> Moments:
        if isinstance(self.over_models, Enumerated):
            moments = self.over_models.tally.moments
            # An enumeration may subtract squared means, which a tiny variance does not survive.
            if (moments.cov.diagonal() >= 1e-9 * moments.mean**2).all():
                return moments
        return self._fits[1]

    @property
    def inclusion_in_moments(self) -> np.ndarray:
        if isinstance(self.visited, Tally) and self.moments is self.visited.moments:
            return self.over_models.inclusion
        models, weights = self.over_models.mixture
        return weights @ models

    def draws_with(self, term: int, count: int) -> np.ndarray | None:
        models, weights = self._models_with(term)
        if not len(models):
            return None
        width = float(self.sampler.layout.widths(models).mean())
        fits = min(
            count, max(_FEWEST_FITS, int(TASK_SECONDS / self.sampler.seconds_per_fit(width)))
        )
        stream = self.options.stream(options.GIVEN_TERM, term)
        points = (np.random.Generator(stream).random() + np.arange(fits)) / fits
        which = np.searchsorted(np.cumsum(weights)[:-1], points * weights.sum())
        drawn, repeats = np.unique(which, return_counts=True)
        counts = (repeats * -(-count // fits)).astype(np.intc)
        task = partial(self.sampler.scorer().sample, models[drawn], counts, stream)
        return interruptibly(self.options, [task])[0][0]

    def _models_with(self, term: int) -> tuple[np.ndarray, np.ndarray]:
        """With their weights. If the term is too unlikely to be in any, it joins the best ones."""
        (models, weights), layout = self.over_models.mixture, self.sampler.layout
        if models[:, term].any():
            return models[models[:, term]], weights[models[:, term]]
        if layout.listed is None:
            models = self.over_models.ranking.models[:_FEWEST_FITS].copy()
            models[:, [term, *layout.parents[term]]] = True
            if layout.graphs:
                edges = models[:, : layout.choices]
                models = layout.graphs.models(edges[layout.graphs.allows(edges)])
        models = np.unique(models if layout.listed is None else layout.listed, axis=0)
        models = models[models[:, term] & (layout.widths(models) <= layout.max_columns)]
        if not len(models):
            return models, np.zeros(0)
        log_evidence = self.sampler.scorer().fit(models, np.ones(len(models)))[0][:, 0]
        return models, special.softmax(log_evidence + layout.log_prior(models))

    @property
    def points(self) -> tuple[np.ndarray, np.ndarray]:
        return self._fits[0], self.over_models.mixture[1]

    def exact_mixture(self, most: int) -> StudentMixture | None:
        models, weights = self.over_models.mixture
        count = int(np.searchsorted(np.cumsum(weights), 1 - 1e-7)) + 1
        if count > most or count * self.sampler.layout.columns**2 > 2**25:
            return None
        weights = weights[:count] / weights[:count].sum()
        scalars, means, covariances, _ = self.sampler.scorer().fit(models[:count], weights, True)
        _, ranks, dispersions = scalars.T
        if (tails := self.sampler.tails(ranks)) is None:
            return None
        df, share = tails
        return StudentMixture(weights, means, covariances * share, df, dispersions * share)

    @cached_property
    def samples(self) -> Samples:
        edges = np.cumsum([0, *self.lengths])
        batches = [self._batch(i, slice(*edges[i : i + 2])) for i in range(len(self.lengths))]
        return Samples(*(np.concatenate(parts, axis=1) for parts in zip(*batches, strict=True)))

    def _batch(self, batch: int, span: slice) -> tuple[np.ndarray, ...]:
        models, weights = self.over_models.mixture
        if isinstance(self.over_models, Sampled):
            which = self.over_models.visits[2][:, span]
        else:
            # Systematic sampling gives each model its share of the draws to within one.
            rng = np.random.Generator(self.options.stream(options.MODELS, batch))
            count = self.options.chains * self.lengths[batch]
            points = (rng.random() + rng.permutation(count)) / count
            which = np.searchsorted(np.cumsum(weights)[:-1], points).reshape(
                self.options.chains, -1
            )
        drawn, inverse, counts = np.unique(which.ravel(), return_inverse=True, return_counts=True)

        def draw(number: int, part: slice) -> tuple[np.ndarray, np.ndarray]:
            stream = self.options.stream(options.COEFFICIENTS, batch, number)
            repeats = counts[part].astype(np.intc)
            return self.sampler.scorer().sample(models[drawn[part]], repeats, stream)

        tasks = (partial(draw, *numbered) for numbered in enumerate(self._parts(len(drawn))))
        place = np.argsort(np.argsort(inverse, kind="stable")).reshape(which.shape)
        made = zip(*interruptibly(self.options, tasks), strict=True)
        coefs, extras = (np.concatenate(parts)[place] for parts in made)
        return models[which], coefs, extras[..., 0], extras[..., 1]


class DrawnPosterior(ChainPosterior[CoefficientSampler], CoefficientPosterior[CoefficientSampler]):
    """Draws of models and coefficients together."""

    @classmethod
    def find(cls, sampler: CoefficientSampler, options: Options) -> Self:
        """Its jumps cross between listed models, so one run serves for those too."""
        return cls(sampler=sampler, options=options, run=chains.sample(sampler, options))

    def _fit_alone(self, model: np.ndarray) -> Self:
        """A run of the default length, since the chains may have spent little time in the model."""
        usual = replace(
            self.options, executor=None, draws=None, chains=4, warmup=600, temperatures=(1.0,)
        )
        return self.find(self.sampler.only(model), usual)

    @cached_property
    def samples(self) -> Samples:
        values = self.run.values
        dispersion, g = np.exp(values[..., LOG_DISPERSION]), np.exp(values[..., LOG_G])
        return Samples(self.run.models, values[..., self.sampler.coefficients], dispersion, g)

    @property
    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """The draws; with many rows, some of them, moved to have the mean of them all."""
        coefs = self.samples.coefs.reshape(self.samples.g.size, -1)
        step = len(coefs) // max(_FEWEST_POINTS, _PREDICTION_WORK // len(self.sampler.rows.y))
        if step > 1:
            coefs = coefs[::step] - coefs[::step].mean(axis=0) + self.moments.mean
        return coefs, np.full(len(coefs), 1 / len(coefs))

    @cached_property
    def moments(self) -> Moments:
        coefs = self.samples.coefs.reshape(self.samples.g.size, -1)
        return Moments(coefs.mean(axis=0), np.atleast_2d(np.cov(coefs, rowvar=False)), 0)
