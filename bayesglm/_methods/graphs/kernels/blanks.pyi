from typing import Any

import numpy as np

class Blanks:
    def __init__(self, patterns: Any, mean: np.ndarray) -> None: ...
    def completed(
        self, precision: np.ndarray, bit_generator: np.random.BitGenerator
    ) -> np.ndarray: ...
    def log_integral(self, precision: np.ndarray) -> float: ...
