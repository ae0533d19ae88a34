from typing import Any

import numpy as np

class Cubic:
    def __init__(self, expansion: Any) -> None: ...
    def limits(self, coef: np.ndarray, log_dispersion: float) -> tuple[float, float]: ...

def row_derivatives(
    data: Any, eta: np.ndarray, log_dispersion: float
) -> tuple[float, np.ndarray, np.ndarray]: ...
def triple_products(
    columns: np.ndarray, weight: np.ndarray, first: int, last: int
) -> np.ndarray: ...
