import numpy as np

from bayesglm._methods.graphs.kernels.adjacency import Graph

class Ratios:
    def __init__(self, graph: Graph, df: float) -> None: ...

class TabulatedRatios(Ratios):
    def __init__(self, graph: Graph, table: np.ndarray) -> None: ...

class EstimatedRatios(Ratios):
    def __init__(self, graph: Graph, df: float, shadow: np.ndarray) -> None: ...
