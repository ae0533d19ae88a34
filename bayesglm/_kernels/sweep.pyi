import numpy as np

class Sweep:
    corner: float
    def __init__(self, first: np.ndarray, second: np.ndarray | None, max_rank: int) -> None: ...
