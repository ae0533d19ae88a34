from collections.abc import Sequence

import numpy as np

from bayesglm._core.kernels.scorers import Scorer
from bayesglm._core.kernels.walk import Walk

class Replica:
    def __init__(self, walk: Walk, heat: float, steps: int) -> None: ...

class ScoredReplica(Replica):
    def __init__(
        self,
        walk: Walk,
        heat: float,
        steps: int,
        scorer: Scorer,
        known: tuple[np.ndarray, np.ndarray],
        hopeless: float = ...,
    ) -> None: ...

def run_chain(
    replicas: Sequence[Replica], draws: int, bit_generator: np.random.BitGenerator
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None, np.ndarray, np.ndarray]: ...
