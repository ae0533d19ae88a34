"""A posterior from draws: from chains across the models, or from a run in each of a few."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from bayesglm._core.posterior.model_probabilities import Ranking, Sampled
from bayesglm._core.posterior.protocol import ModelPosterior, Sampler
from bayesglm._core.sampling import chains
from bayesglm._core.sampling.options import MODELS, Options
from bayesglm._core.sampling.walks import ModelSampler
from bayesglm._errors import ConvergenceWarning, Notes

# An importance sampler with an error this large may be far more wrong than the error says.
_DOUBTFUL_EVIDENCE = 0.25


@dataclass(frozen=True, kw_only=True, eq=False)
class ChainPosterior(ModelPosterior[Sampler]):
    """`singles` has a posterior for each listed model, if the average is over a list."""

    run: chains.Run
    singles: tuple[Self, ...] = ()

    @classmethod
    def find(cls, sampler: Sampler, options: Options) -> Self:  # type: ignore[misc]
        listed = sampler.layout.listed
        if listed is None or len(listed) == 1:
            return cls(sampler=sampler, options=options, run=chains.sample(sampler, options))
        return cls._mix(sampler, options, [cls.find(sampler.only(m), options) for m in listed])

    @classmethod
    def _mix(cls, sampler: Any, options: Options, singles: list[Self]) -> Self:
        """Listed models may be many terms apart, so no chain could be trusted to cross."""
        assert sampler.layout.listed is not None
        probability, _ = _weigh(sampler, singles)
        length = min(single.run.values.shape[1] for single in singles)
        rng = np.random.Generator(options.stream(MODELS))
        which = rng.choice(len(singles), (options.chains, length), p=probability)
        values = np.zeros((*which.shape, singles[0].run.values.shape[2]))
        some = which[:, :: singles[0].run.stride]
        bulk = np.zeros((*some.shape, singles[0].run.bulk.shape[2]))
        for number, single in enumerate(singles):
            values[which == number] = single.run.values[:, :length][which == number]
            bulk[some == number] = single.run.bulk[:, : some.shape[1]][some == number]
        states = [state for single in singles for state in single.run.states]
        run = chains.Run(
            sampler, states, sampler.layout.listed[which], values, None, bulk, (length,)
        )
        return cls(sampler=sampler, options=options, run=run, singles=tuple(singles))

    @cached_property
    def over_models(self) -> Sampled:
        if self.singles:
            return _Listed(self.run, self.sampler, *_weigh(self.sampler, self.singles))
        return Sampled(self.run, self.sampler.layout, False)

    def extended(self, draws: int) -> Self:
        if self.singles:
            singles = [single.extended(draws) for single in self.singles]
            return self._mix(self.sampler, self.options, singles)
        return replace(self, run=chains.extend(self.run, draws, self.options))

    def _fit_alone(self, model: np.ndarray) -> Self:
        for single in self.singles:
            if (single.run.models[0, 0] == model).all():
                return single
        return self.find(self.sampler.only(model), replace(self.options, temperatures=(1.0,)))

    @cached_property
    def _own_log_evidence(self) -> tuple[float, float]:
        return self.sampler.log_evidence(self.run, self.options)


def _weigh(
    sampler: ModelSampler, singles: Sequence[ChainPosterior[Any]]
) -> tuple[np.ndarray, np.ndarray]:
    """The models' probabilities, and the errors of their log evidence."""
    assert sampler.layout.listed is not None
    log_evidence, errors = np.array([single._own_log_evidence for single in singles]).T
    return special.softmax(log_evidence + sampler.layout.log_prior(sampler.layout.listed)), errors


class _Listed(Sampled):
    """Probabilities from each model's evidence, with errors by the delta method."""

    def __init__(
        self, run: chains.Run, sampler: ModelSampler, probability: np.ndarray, errors: np.ndarray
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
                "more, as happens in large models. Raise `draws`, or in place of `models` use "
                "`keep` for the terms that they share.",
            )
