import numpy as np

from bayesglm._graphs.mixed import Tuning
from bayesglm._graphs.problem import Problem
from bayesglm._kernels.chain import Replica
from bayesglm._kernels.walk import UnscoredWalk

class InteractionReplica(Replica):
    def __init__(
        self,
        walk: UnscoredWalk,
        heat: float,
        steps: int,
        problem: Problem,
        tuning: Tuning,
        values: np.ndarray,
    ) -> None: ...
    def climb(self, jump: bool, bit_generator: np.random.BitGenerator) -> np.ndarray: ...
