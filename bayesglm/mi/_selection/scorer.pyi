import numpy as np

from bayesglm._core.kernels.scorers import Scorer
from bayesglm._core.kernels.space import Space

class Copy: ...

class LinearCopy(Copy):
    def __init__(
        self, scorer: Scorer, products: np.ndarray, observations: float, constant: float
    ) -> None: ...

class GlmCopy(Copy):
    def __init__(self, scorer: Scorer) -> None: ...

class PooledScorer(Scorer):
    def __init__(
        self,
        space: Space,
        copies: list[Copy],
        judges: list[Copy],
        baselines: np.ndarray,
        penalty: float,
    ) -> None: ...
    def log_ratios(self, model: np.ndarray) -> list[float]: ...
