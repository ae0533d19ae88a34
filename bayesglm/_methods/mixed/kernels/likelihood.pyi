import numpy as np

class RowLikelihood:
    def __init__(
        self,
        kernel: str,
        y: np.ndarray,
        weight: np.ndarray,
        offset: np.ndarray,
        cuts: int,
        dispersion: float = 1,
    ) -> None: ...
    def anchors(self, thresholds: np.ndarray) -> np.ndarray: ...
    def disperse(self, dispersion: float) -> None: ...
    def at(self, eta: np.ndarray, thresholds: np.ndarray) -> np.ndarray: ...
