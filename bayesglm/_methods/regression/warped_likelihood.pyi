from typing import Any

from bayesglm._core.kernels.likelihood import Likelihood

class WarpedLikelihood(Likelihood):
    def __init__(self, inner: Likelihood, warp: Any) -> None: ...
