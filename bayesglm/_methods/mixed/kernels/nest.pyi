import numpy as np

from bayesglm._methods.mixed.kernels.grouping import Grouping

class Nest:
    def __init__(
        self, design: np.ndarray, groupings: list[Grouping], others: list[Grouping]
    ) -> None: ...
