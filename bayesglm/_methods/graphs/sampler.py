"""What the samplers of graphs share."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from bayesglm._core.sampling.bridge import log_normalising_constant
from bayesglm._core.sampling.chains import Run
from bayesglm._core.sampling.options import EVIDENCE, Options


class GraphSampler(ABC):
    @abstractmethod
    def integrand(
        self, model: np.ndarray, values: np.ndarray
    ) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray], float]:
        """One model's draws as free coordinates, their log joint density, and its error."""

    def log_evidence(self, run: Run, options: Options) -> tuple[float, float]:
        points, log_density, error = self.integrand(run.models[0, 0], run.values)
        value, bridged = log_normalising_constant(points, log_density, options.stream(EVIDENCE))
        return value, float(np.hypot(error, bridged))
