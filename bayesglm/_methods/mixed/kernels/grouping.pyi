from typing import Any

import numpy as np

from bayesglm import priors

class Grouping:
    def __init__(
        self,
        grouping: Any,
        sd: np.ndarray,
        gamma: np.ndarray,
        effects: np.ndarray,
        births: np.ndarray,
        prior: priors.half_cauchy,
    ) -> None: ...
