from typing import Any

import numpy as np

from bayesglm._core.kernels.jump import JumpReplica

class PlateauReplica(JumpReplica):
    def __init__(self, arguments: dict[str, Any], loose: np.ndarray, rounds: float) -> None: ...
