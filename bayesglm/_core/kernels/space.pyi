from typing import Any

class Space:
    def __init__(self, layout: Any) -> None: ...
