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
        scaled_prior: bool,
        typical_log_g: float,
        information_ratio: float,
        dispersion_width: float,
        effort: float,
        boldness: float,
        values: np.ndarray,
        cubic: Cubic | None = None,
    ) -> None: ...
    def start(self, bit_generator: np.random.BitGenerator) -> np.ndarray: ...
    def log_joint(self, states: np.ndarray) -> np.ndarray: ...
