from typing import Any

from bayesglm._core.kernels.likelihood import Likelihood

class TableLikelihood(Likelihood):
    def __init__(self, data: Any) -> None: ...
