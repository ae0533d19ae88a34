import numpy as np

class Graph:
    def __init__(self, joined: np.ndarray) -> None: ...
