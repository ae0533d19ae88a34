from typing import Any

from bayesglm._core.kernels.walk import Walk

class CliqueWalk(Walk):
    def __init__(self, graphs: Any, *arguments: Any) -> None: ...
