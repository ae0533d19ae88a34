"""The posterior over graphs: from chains across them, or from a run in each of a few."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayesglm._errors import ConvergenceWarning, DataError, Notes
from bayesglm._graphs.distributions import Distributions
from bayesglm._graphs.gaussian import GaussianSampler
from bayesglm._graphs.mixed import MixedSampler
from bayesglm._sampling import chains
from bayesglm._sampling.bridge import log_normalising_constant
from bayesglm._sampling.chains import evenly
from bayesglm._sampling.options import EVIDENCE, MODELS, PREDICTION, Options
from bayesglm._sampling.summaries import Ranking, Sampled

GraphSampler = GaussianSampler | MixedSampler
# An importance sampler with an error this large may be far more wrong than the error says.
_DOUBTFUL_EVIDENCE = 0.25


@dataclass(frozen=True)
class GraphPosterior:
    """`singles` has a posterior for each listed model, if the average is over a list."""

    sampler: GraphSampler
    options: Options
    run: chains.Run
    singles: tuple["GraphPosterior", ...] = ()

    @classmethod
    def find(cls, sampler: GraphSampler, options: Options) -> "GraphPosterior":
        listed = sampler.layout.listed
        if listed is None or len(listed) == 1:
            return cls(sampler, options, chains.sample(sampler, options))
        return cls._mix(sampler, options, [cls.find(sampler.only(m), options) for m in listed])

    @classmethod
    def _mix(
        cls, sampler: GraphSampler, options: Options, singles: list["GraphPosterior"]
    ) -> "GraphPosterior":
        """Listed models may be many edges apart, so no chain could be trusted to cross."""
        assert sampler.layout.listed is not None
        probability, _ = _weigh(sampler, singles)
        length = min(single.run.values.shape[1] for single in singles)
        rng = np.random.Generator(options.stream(MODELS))
        which = rng.choice(len(singles), (options.chains, length), p=probability)
        values = np.zeros((*which.shape, singles[0].run.values.shape[2]))
        for number, single in enumerate(singles):
            values[which == number] = single.run.values[:, :length][which == number]
        states = [state for single in singles for state in single.run.states]
        run = chains.Run(sampler, states, sampler.layout.listed[which], values, None, (length,))
        return cls(sampler, options, run, tuple(singles))

    @cached_property
    def found(self) -> Sampled:
        if self.singles:
            return _Listed(self.run, self.sampler, *_weigh(self.sampler, list(self.singles)))
        return Sampled(self.run, self.sampler.layout, False)

    def alone(self, model: np.ndarray) -> "GraphPosterior":
        if not self.sampler.layout.terms:
            return self
        return self.find(self.sampler.only(model), replace(self.options, temperatures=(1.0,)))

    def extended(self, draws: int) -> "GraphPosterior":
        if self.singles:
            singles = [single.extended(draws) for single in self.singles]
            return self._mix(self.sampler, self.options, singles)
        return GraphPosterior(
            self.sampler, self.options, chains.extend(self.run, draws, self.options)
        )

    @cached_property
    def log_evidence(self) -> tuple[float, float]:
        """Of its one model, up to a constant that all models share, with its standard error."""
        points, log_density, error = self.sampler.integrand(self.run.models[0, 0], self.run.values)
        if points.shape[0] * points.shape[1] < 4 * points.shape[2] + 16:
            raise DataError(
                f"The evidence for a model of {points.shape[2]:,} parameters needs more `draws`."
            )
        value, bridged = log_normalising_constant(
            points, log_density, self.options.stream(EVIDENCE)
        )
        return value, float(np.hypot(error, bridged))

    def distributions(self, most: int) -> Distributions:
        values = self.run.values.reshape(-1, self.run.values.shape[2])
        rng = np.random.Generator(self.options.stream(PREDICTION))
        return self.sampler.distributions(values[evenly(len(values), most)], rng)


def _weigh(sampler: GraphSampler, singles: list[GraphPosterior]) -> tuple[np.ndarray, np.ndarray]:
    """The models' probabilities, and the errors of their log evidence."""
    assert sampler.layout.listed is not None
    log_evidence, errors = np.array([single.log_evidence for single in singles]).T
    return special.softmax(log_evidence + sampler.layout.log_prior(sampler.layout.listed)), errors


class _Listed(Sampled):
    """Probabilities from each model's evidence, with errors by the delta method."""

    def __init__(
        self, run: chains.Run, sampler: GraphSampler, probability: np.ndarray, errors: np.ndarray
    ) -> None:
        super().__init__(run, sampler.layout, False)
        models = sampler.layout.listed
        assert models is not None
        effects = (np.diag(probability) - np.outer(probability, probability)) * errors[:, None]
        self.inclusion, self.exclusion = (probability @ models).clip(0, 1), probability @ ~models
        self.mcse = np.linalg.norm(effects @ models, axis=0)
        self.mixture = models, probability
        self.by_size = np.bincount(models.sum(axis=1), probability, sampler.layout.terms + 1)
        order = np.argsort(-probability, kind="stable")
        mcse = np.linalg.norm(effects, axis=0)
        self.ranking = Ranking(models[order], probability[order], mcse[order], None)
        self.largest_error = errors.max()

    def check(self, labels: list[str], notes: Notes, tempers: bool = True) -> None:
        super().check(labels, notes, False)
        if self.largest_error > _DOUBTFUL_EVIDENCE:
            notes.warn(
                ConvergenceWarning,
                f"The log evidence of a listed model is uncertain by {self.largest_error:.1f} or "
                "more, as happens in large graphs with many cycles. Raise `draws`, or in place of "
                "`models` use `keep` for the edges that they share.",
            )
