import numpy as np

from bayesglm._core.kernels.chain import Replica
from bayesglm._core.kernels.walk import UnscoredWalk
from bayesglm._methods.graphs.conditional_gaussian import InteractionTuning
from bayesglm._methods.graphs.problem import InteractionProblem

class InteractionReplica(Replica):
    def __init__(
        self,
        walk: UnscoredWalk,
        heat: float,
        steps: int,
        problem: InteractionProblem,
        tuning: InteractionTuning,
        values: np.ndarray,
    ) -> None: ...
    def climb(self, jump: bool, bit_generator: np.random.BitGenerator) -> np.ndarray: ...
