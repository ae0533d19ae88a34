"""The joint posterior of models and coefficients, in the kernels' coordinates."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from bayesglm import _limits
from bayesglm._core.posterior.jump import LOG_DISPERSION, LOG_G, CoefficientSampler, JumpProblem
from bayesglm._core.posterior.mixtures import StudentMixture
from bayesglm._core.posterior.model_probabilities import Enumerated, Sampled
from bayesglm._core.posterior.scored import ScoredProblem
from bayesglm._core.sampling import chains, options
from bayesglm._core.sampling.bridge import log_normalising_constant
from bayesglm._core.sampling.enumeration import Moments, enumerate_models
from bayesglm._core.sampling.options import Options
from bayesglm._core.sampling.workers import TASK_SECONDS, Workers, interruptibly
from bayesglm._core.space.counting import ModelCounter
from bayesglm._errors import DataError

_QUICK_SECONDS = 10
_INDEPENDENT_DRAWS = 5_000
_PREDICTION_WORK = 5 * 10**7
_FEWEST_POINTS = 1_000


@dataclass(frozen=True)
class Samples:
    """Draws, shaped (chain, draw, ...)."""

    models: np.ndarray
    coefs: np.ndarray
    dispersion: np.ndarray
    g: np.ndarray


class ScoredPosterior:
    """A mixture of models whose coefficients have known distributions.

    `lengths` are the batches of draws that were asked for; each has its own random numbers.
    """

    def __init__(
        self,
        problem: ScoredProblem,
        found: Enumerated | Sampled,
        settings: Options,
        lengths: tuple[int, ...],
    ) -> None:
        self.problem, self.found, self.options, self.lengths = problem, found, settings, lengths

    @classmethod
    def find(cls, problem: ScoredProblem, method: str, settings: Options) -> "ScoredPosterior":
        counter, cost = ModelCounter(problem.layout), problem.seconds_per_model()
        count = counter.total()
        if method == "auto":
            quick = count <= max(4096, _QUICK_SECONDS / cost)
            method = "enumeration" if quick else "mcmc"
        problem = problem.for_method(method)
        if method == "mcmc":
            run = chains.sample(problem, settings)
            return cls(problem, Sampled(run, problem.layout, True), settings, run.lengths)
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
        return cls(problem, Enumerated(tally, problem.layout), settings, (draws,))

    def extended(self, draws: int) -> "ScoredPosterior":
        lengths, found = (*self.lengths, draws), self.found
        options.check_memory(self.options.chains, sum(lengths), self.problem.bytes_per_draw())
        if isinstance(found, Sampled):
            found = Sampled(chains.extend(found.run, draws, self.options), found.layout, True)
        return ScoredPosterior(self.problem, found, self.options, lengths)

    def alone(self, model: np.ndarray) -> "ScoredPosterior":
        settings = replace(self.options, progress=False, executor=None, seeded=True, draws=None)
        return self.find(self.problem.only(model), "enumeration", settings)

    def log_evidence(self) -> tuple[float, float]:
        """Of the one model that there is, with its standard error."""
        log_evidence = self.found.ranking.log_evidence
        assert log_evidence is not None
        return float(log_evidence[0]), 0

    def _parts(self, count: int) -> list[slice]:
        width = float(self.problem.layout.widths(self.found.mixture[0]).mean())
        step = max(1, int(TASK_SECONDS / self.problem.seconds_per_fit(width)))
        return [slice(first, first + step) for first in range(0, count, step)]

    @cached_property
    def _fits(self) -> tuple[np.ndarray, Moments]:
        return self.fit(*self.found.mixture)

    def fit(self, models: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, Moments]:
        """Each model's mean coefficients, and the moments of their mixture."""
        parts = self._parts(len(models))

        def fit(part: slice) -> tuple[np.ndarray, Moments]:
            _, means, _, moments = self.problem.scorer().fit(models[part], weights[part])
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
        if isinstance(self.found, Enumerated):
            moments = self.found.tally.moments
            # An enumeration may subtract squared means, which a tiny variance does not survive.
            if (moments.cov.diagonal() >= 1e-9 * moments.mean**2).all():
                return moments
        return self._fits[1]

    @property
    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """Coefficients and weights whose predictions are to be averaged."""
        return self._fits[0], self.found.mixture[1]

    def exact_mixture(self, most: int) -> StudentMixture | None:
        """The coefficients' distribution, if a mixture of at most `most` t's gives it."""
        models, weights = self.found.mixture
        count = int(np.searchsorted(np.cumsum(weights), 1 - 1e-7)) + 1
        if count > most or count * self.problem.layout.columns**2 > 2**25:
            return None
        weights = weights[:count] / weights[:count].sum()
        scalars, means, covariances, _ = self.problem.scorer().fit(models[:count], weights, True)
        _, ranks, dispersions = scalars.T
        if (tails := self.problem.tails(ranks)) is None:
            return None
        df, share = tails
        return StudentMixture(weights, means, covariances * share, df, dispersions * share)

    @cached_property
    def samples(self) -> Samples:
        edges = np.cumsum([0, *self.lengths])
        batches = [self._batch(i, slice(*edges[i : i + 2])) for i in range(len(self.lengths))]
        return Samples(*(np.concatenate(parts, axis=1) for parts in zip(*batches, strict=True)))

    def _batch(self, batch: int, span: slice) -> tuple[np.ndarray, ...]:
        models, weights = self.found.mixture
        if isinstance(self.found, Sampled):
            which = self.found.visits[2][:, span]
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
            return self.problem.scorer().sample(models[drawn[part]], repeats, stream)

        tasks = (partial(draw, *numbered) for numbered in enumerate(self._parts(len(drawn))))
        place = np.argsort(np.argsort(inverse, kind="stable")).reshape(which.shape)
        made = zip(*interruptibly(self.options, tasks), strict=True)
        coefs, extras = (np.concatenate(parts)[place] for parts in made)
        return models[which], coefs, extras[..., 0], extras[..., 1]


class DrawnPosterior:
    """Draws of models and coefficients together. As it stands, there is one model."""

    def __init__(self, problem: CoefficientSampler, run: chains.Run, settings: Options) -> None:
        self.problem, self.options = problem, settings
        self.found = Sampled(run, problem.layout, False)

    @classmethod
    def find(cls, problem: CoefficientSampler, settings: Options) -> Self:
        return cls(problem, chains.sample(problem, settings), settings)

    def extended(self, draws: int) -> Self:
        run = chains.extend(self.found.run, draws, self.options)
        return type(self)(self.problem, run, self.options)

    def alone(self, model: np.ndarray) -> Self:
        return self

    def log_evidence(self) -> tuple[float, float]:
        return 0, 0

    @cached_property
    def samples(self) -> Samples:
        values = self.found.run.values
        scales = np.exp(values[..., LOG_DISPERSION]), np.exp(values[..., LOG_G])
        return Samples(self.found.run.models, values[..., self.problem.coefficients], *scales)

    @property
    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """The draws; with many rows, some of them, moved to have the mean of them all."""
        coefs = self.samples.coefs.reshape(-1, self.problem.layout.columns)
        step = len(coefs) // max(_FEWEST_POINTS, _PREDICTION_WORK // len(self.problem.rows.y))
        if step > 1:
            coefs = coefs[::step] - coefs[::step].mean(axis=0) + self.moments.mean
        return coefs, np.full(len(coefs), 1 / len(coefs))

    @cached_property
    def moments(self) -> Moments:
        coefs = self.samples.coefs.reshape(-1, self.problem.layout.columns)
        return Moments(coefs.mean(axis=0), np.atleast_2d(np.cov(coefs, rowvar=False)), 0)

    def exact_mixture(self, most: int) -> None:
        return None


class JumpPosterior(DrawnPosterior):
    """From reversible jump."""

    problem: JumpProblem

    def alone(self, model: np.ndarray) -> Self:
        """A run of its own, since the chains may have spent little time in this model."""
        settings = replace(self.options, executor=None, draws=None, chains=4, warmup=600)
        return self.find(self.problem.only(model), replace(settings, temperatures=(1.0,)))

    def log_evidence(self) -> tuple[float, float]:
        """Of the one model that there is, by bridge sampling, with its standard error."""
        values, stream = self.found.run.values, self.options.stream(options.EVIDENCE)
        state = self.problem.state_at(self.found.run.models[0, :1].copy(), stream, [1.0])
        varies = np.ptp(values, axis=(0, 1)) > 0
        varies[:LOG_DISPERSION] = False

        def log_joint(points: np.ndarray) -> np.ndarray:
            states = np.tile(values[0, 0], (len(points), 1))
            states[:, varies] = points
            blocks = np.array_split(states, 16)
            replicas = [self.problem.replicas(state)[0] for _ in blocks]
            tasks = (partial(r.log_joint, b) for r, b in zip(replicas, blocks, strict=True))
            return np.concatenate(interruptibly(self.options, tasks))

        return log_normalising_constant(values[..., varies], log_joint, stream)


JointPosterior = ScoredPosterior | DrawnPosterior
