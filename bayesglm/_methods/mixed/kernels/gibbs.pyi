from typing import Any

from bayesglm._core.kernels.chain import Replica

class GibbsReplica(Replica):
    def __init__(self, **arguments: Any) -> None: ...
