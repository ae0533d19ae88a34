import numpy as np

from bayesglm._core.kernels.criteria import Criterion
from bayesglm._core.kernels.space import Space
from bayesglm._core.kernels.sweep import Sweep

def move_names(*own: str) -> tuple[str, ...]: ...

class Walk:
    def __init__(
        self,
        space: Space,
        criterion: Criterion,
        main: Sweep,
        prior: Sweep | None,
        neighbours: np.ndarray,
        model: np.ndarray,
        counts: np.ndarray,
    ) -> None: ...

class UnscoredWalk(Walk):
    def __init__(
        self, space: Space, neighbours: np.ndarray, model: np.ndarray, counts: np.ndarray
    ) -> None: ...
