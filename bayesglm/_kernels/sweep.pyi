import numpy as np

class Sweep:
    corner: float
    def __init__(self, first: np.ndarray, second: np.ndarray | None, max_rank: int) -> None: ...

class DiagonalSweep(Sweep):
    def __init__(self, first: np.ndarray) -> None: ...
