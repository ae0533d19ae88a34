from typing import Any

import numpy as np

from bayesglm._core.kernels.chain import Replica
from bayesglm._core.kernels.walk import Walk

class RoundingReplica(Replica):
    def __init__(
        self, walk: Walk, data: Any, steps: int, excursions: int, values: np.ndarray
    ) -> None: ...
