import numpy as np

from bayesglm._methods.graphs.problem import Problem

class Density:
    def __init__(self, problem: Problem) -> None: ...
    def log_densities(self, blocks: list[int], coefs: np.ndarray) -> np.ndarray: ...
