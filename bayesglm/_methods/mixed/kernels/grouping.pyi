import numpy as np

from bayesglm import priors

class Grouping:
    def __init__(
        self,
        design: np.ndarray,
        codes: np.ndarray,
        block: np.ndarray,
        terms: np.ndarray,
        sd: np.ndarray,
        gamma: np.ndarray,
        effects: np.ndarray,
        births: np.ndarray,
        prior: priors.half_cauchy,
    ) -> None: ...
