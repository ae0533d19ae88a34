import numpy as np

from bayesglm._methods.graphs.kernels.adjacency import Graph

class Wishart:
    def __init__(
        self, graph: Graph, precision: np.ndarray, scale: np.ndarray, power: float
    ) -> None: ...
