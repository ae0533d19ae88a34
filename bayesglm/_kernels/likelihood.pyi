from typing import Any

import numpy as np

class Likelihood:
    def expand(self, coefs: np.ndarray, log_dispersion: float) -> np.ndarray: ...

class GlmLikelihood(Likelihood):
    def __init__(self, data: Any) -> None: ...
