import numpy as np

from bayesglm._methods.graphs.problem import InteractionProblem

class Density:
    def __init__(self, problem: InteractionProblem) -> None: ...
    def log_densities(self, blocks: list[int], coefs: np.ndarray) -> np.ndarray: ...
