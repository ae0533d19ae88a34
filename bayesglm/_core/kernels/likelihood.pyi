from collections.abc import Callable
from typing import Any

import numpy as np

class Likelihood:
    def value_at(self, coef: np.ndarray, log_dispersion: float) -> float: ...
    def information_at(self, coef: np.ndarray, log_dispersion: float) -> np.ndarray: ...
    def expand(self, coefs: np.ndarray, log_dispersion: float) -> np.ndarray: ...

KERNELS: dict[str, Callable[[Any], Likelihood]]
