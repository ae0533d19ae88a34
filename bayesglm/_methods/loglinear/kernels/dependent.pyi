from typing import Any

import numpy as np

from bayesglm._methods.loglinear.kernels.landmarks import LandmarkReplica

class TableReplica(LandmarkReplica):
    def __init__(
        self,
        arguments: tuple[Any, ...],
        moves: tuple[Any, ...],
        ties: Any,
        precision: np.ndarray,
    ) -> None: ...
