from typing import Any

import numpy as np

from bayesglm._core.kernels.likelihood import Likelihood

class RowwiseLikelihood(Likelihood):
    def __init__(self, data: Any) -> None: ...
    def by_row(self, coef: np.ndarray, log_dispersion: float) -> tuple[np.ndarray, np.ndarray]: ...
