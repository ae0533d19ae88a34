from typing import Any

import numpy as np

from bayesglm._core.kernels.likelihood import Likelihood

PERIOD: int

def aligned(count: int) -> np.ndarray: ...

class CoxLikelihood(Likelihood):
    def __init__(self, data: Any) -> None: ...
    def by_row(self, coef: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...
    def baseline(self, coefs: np.ndarray) -> np.ndarray: ...
