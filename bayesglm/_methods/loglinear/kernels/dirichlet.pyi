import numpy as np

from bayesglm._core.kernels.chain import Replica
from bayesglm._core.kernels.walk import Walk
from bayesglm._methods.loglinear.kernels.likelihood import TableLikelihood

class DirichletReplica(Replica):
    def __init__(
        self,
        walk: Walk,
        likelihood: TableLikelihood,
        alpha: np.ndarray,
        known: np.ndarray,
        people: float,
        values: np.ndarray,
    ) -> None: ...
