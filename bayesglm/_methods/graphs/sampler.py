"""What the samplers of graphs share."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayesglm._core.sampling.bridge import log_normalising_constant
from bayesglm._core.sampling.chains import Run, Sampler
from bayesglm._core.sampling.options import EVIDENCE, Options
from bayesglm._core.space.layout import Layout


@dataclass(frozen=True, kw_only=True)
class GraphSampler(Sampler):
    layout: Layout

    def only(self, model: np.ndarray) -> Self:
        return replace(self, layout=self.layout.only(model))

    @abstractmethod
    def integrand(
        self, model: np.ndarray, values: np.ndarray
    ) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray], float]:
        """For bridge sampling: one model's draws in its own coordinates, the log of likelihood
        times prior in those coordinates, and the standard error of that prior's log constant."""

    def log_evidence(self, run: Run, options: Options) -> tuple[float, float]:
        points, log_density, error = self.integrand(run.models[0, 0], run.values)
        value, bridged = log_normalising_constant(points, log_density, options.stream(EVIDENCE))
        return value, float(np.hypot(error, bridged))
