from typing import Any

import numpy as np

from bayesglm._core.kernels.jump import JumpReplica

class DependentReplica(JumpReplica):
    def __init__(
        self,
        arguments: dict[str, Any],
        *,
        tuning: Any,
        refit_start: Any,
        landmarks: Any,
        entries: Any,
        precision: np.ndarray,
    ) -> None: ...
