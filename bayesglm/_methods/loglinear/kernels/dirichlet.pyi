import numpy as np

from bayesglm._kernels.chain import Replica
from bayesglm._kernels.walk import Walk
from bayesglm._tables.likelihood import TableLikelihood

class DirichletReplica(Replica):
    def __init__(
        self,
        walk: Walk,
        likelihood: TableLikelihood,
        alpha: float,
        known: np.ndarray,
        people: float,
        values: np.ndarray,
    ) -> None: ...
