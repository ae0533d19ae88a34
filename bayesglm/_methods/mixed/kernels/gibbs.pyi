from typing import Any

from bayesglm._kernels.chain import Replica

class GibbsReplica(Replica):
    def __init__(self, *arguments: Any) -> None: ...
