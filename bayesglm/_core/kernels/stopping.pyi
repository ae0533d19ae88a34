from collections.abc import Callable
from typing import TypeVar

_Result = TypeVar("_Result")

class Switch:
    def stop(self) -> None: ...
    def run(self, task: Callable[[], _Result]) -> _Result: ...

def check() -> None: ...
