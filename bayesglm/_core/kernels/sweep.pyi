from collections.abc import Sequence

import numpy as np

class Sweep:
    def __init__(self, first: np.ndarray, second: np.ndarray | None, max_rank: int) -> None: ...
    def set_ridge(self, values: Sequence[float]) -> None: ...

class DiagonalSweep(Sweep):
    def __init__(self, first: np.ndarray) -> None: ...
