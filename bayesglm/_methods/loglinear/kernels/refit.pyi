from typing import Any

import numpy as np

from bayesglm._core.kernels.jump import JumpReplica

class RefitReplica(JumpReplica):
    def __init__(
        self,
        arguments: tuple[Any, ...],
        refits: int,
        origin: np.ndarray,
        reference: np.ndarray,
        lateness: np.ndarray,
    ) -> None: ...
