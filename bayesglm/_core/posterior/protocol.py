"""What every posterior offers to a result."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, Self, TypeVar

import numpy as np

from bayesglm._core.posterior.model_probabilities import Enumerated, Sampled
from bayesglm._core.sampling.options import Options
from bayesglm._core.sampling.walks import ModelSampler

Sampler = TypeVar("Sampler", bound=ModelSampler, covariant=True)


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelPosterior(ABC, Generic[Sampler]):
    """A posterior over models and their parameters.

    Its fields are plain data, all the way down: numbers, text, arrays, random streams, and
    dataclasses of those. Kernels are built from them when needed, and all else is derived.
    """

    sampler: Sampler
    options: Options

    @property
    @abstractmethod
    def over_models(self) -> Enumerated | Sampled:
        """The probabilities of the terms and of the models."""

    @abstractmethod
    def extended(self, draws: int) -> Self:
        """Another posterior, in which each chain has this many more draws."""

    @abstractmethod
    def _fit_alone(self, model: np.ndarray) -> Self:
        """Find the posterior within one model, which is a flag for each selectable term."""

    @property
    @abstractmethod
    def _own_log_evidence(self) -> tuple[float, float]:
        """What `log_evidence` returns, for a posterior that has one model."""

    @cached_property
    def _fitted_alone(self) -> dict[bytes, Self]:
        return {}

    def alone(self, model: np.ndarray) -> Self:
        """The posterior given that this model holds."""
        if not self.sampler.layout.terms:
            return self
        if model.tobytes() not in self._fitted_alone:
            self._fitted_alone[model.tobytes()] = self._fit_alone(model)
        return self._fitted_alone[model.tobytes()]

    def log_evidence(self, model: np.ndarray) -> tuple[float, float]:
        """The model's, up to a constant that all models share, with its standard error."""
        return self.alone(model)._own_log_evidence if self.sampler.layout.terms else (0, 0)
