import numpy as np

from bayesglm._kernels.criteria import LinearCriterion
from bayesglm._kernels.enumeration import Enumeration
from bayesglm._kernels.space import Space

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
