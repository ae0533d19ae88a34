from typing import Any

import numpy as np

from bayesglm._core.kernels.walk import Walk

class FixedEffects:
    def __init__(
        self,
        walk: Walk,
        system: np.ndarray,
        problem: Any,
        beta: np.ndarray,
        log_g: np.ndarray,
        dispersion: np.ndarray,
    ) -> None: ...
