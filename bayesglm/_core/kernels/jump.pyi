from typing import Any

import numpy as np

from bayesglm._core.kernels.chain import Replica
from bayesglm._core.kernels.criteria import ScalePrior
from bayesglm._core.kernels.cubic import Cubic
from bayesglm._core.kernels.likelihood import Likelihood
from bayesglm._core.kernels.walk import Walk

class JumpReplica(Replica):
    def __init__(
        self,
        walk: Walk,
        heat: float,
        steps: int,
        likelihood: Likelihood,
        g_prior: ScalePrior,
        sampler: Any,
        tuning: Any,
        values: np.ndarray,
        cubic: Cubic | None = None,
    ) -> None: ...
    def start(self, bit_generator: np.random.BitGenerator) -> np.ndarray: ...
    def log_joint(self, states: np.ndarray) -> np.ndarray: ...
