import numpy as np

from bayesglm._core.kernels.criteria import LinearCriterion
from bayesglm._core.kernels.enumeration import Enumeration
from bayesglm._core.kernels.space import Space

class LinearEnumeration(Enumeration):
    def __init__(
        self,
        space: Space,
        criterion: LinearCriterion,
        products: np.ndarray,
        needs_determinant: bool,
        best: int,
        sample: int,
    ) -> None: ...
