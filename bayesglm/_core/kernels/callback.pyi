from typing import Any

from bayesglm._core.kernels.likelihood import Likelihood

class CallbackLikelihood(Likelihood):
    def __init__(self, rows: Any) -> None: ...
