from typing import Any

import numpy as np

from bayesglm._core.kernels.chain import Replica
from bayesglm._core.kernels.walk import UnscoredWalk
from bayesglm._methods.graphs.kernels.blanks import Blanks
from bayesglm._methods.graphs.kernels.ratios import Ratios
from bayesglm._methods.graphs.kernels.wishart import Wishart

class ColumnReplica(Replica):
    def __init__(
        self,
        walk: UnscoredWalk,
        sweeps: int,
        posterior: Wishart,
        ratios: Ratios,
        term_of: np.ndarray,
        pairs: np.ndarray,
        chordal: bool,
        exponent: float,
        by_degree: np.ndarray,
        cliques: np.ndarray,
        blanks: Blanks | None = None,
        ridge: float = 0,
    ) -> None: ...

class WeightedReplica(ColumnReplica):
    def __init__(self, a: float, *arguments: Any, **keywords: Any) -> None: ...
