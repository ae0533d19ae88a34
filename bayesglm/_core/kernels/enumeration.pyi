from typing import Any

import numpy as np

from bayesglm._core.kernels.scorers import Scorer

class Enumeration:
    def run(self, prefixes: np.ndarray, lengths: np.ndarray) -> tuple[Any, ...]: ...

class ScoredEnumeration(Enumeration):
    def __init__(
        self, scorer: Scorer, best: int, sample: int, edge_prior: np.ndarray | None = None
    ) -> None: ...
