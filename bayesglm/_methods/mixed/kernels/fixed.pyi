import numpy as np

from bayesglm._core.kernels.criteria import ScalePrior
from bayesglm._core.kernels.walk import Walk

class FixedEffects:
    def __init__(
        self,
        walk: Walk,
        system: np.ndarray,
        precision: np.ndarray,
        size_prior: np.ndarray,
        beta: np.ndarray,
        log_g: np.ndarray,
        g_prior: ScalePrior,
        scaled: bool,
        intercept_precision: float,
    ) -> None: ...
