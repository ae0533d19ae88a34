import numpy as np

from bayesglm._core.kernels.likelihood import Likelihood

class Newton:
    def __init__(
        self,
        likelihood: Likelihood,
        max_rank: int,
        tolerance: float,
        precision: np.ndarray | None = None,
    ) -> None: ...
    def mode(
        self, k: int, width: int, log_dispersion: float, start: np.ndarray | float = 0
    ) -> tuple[np.ndarray, float]: ...
    def laplace(
        self, columns: np.ndarray, start: np.ndarray
    ) -> tuple[np.ndarray, float, np.ndarray]: ...
    def separated(self) -> bool: ...

class BorderedNewton(Newton): ...
