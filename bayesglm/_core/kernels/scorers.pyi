from typing import Any

import numpy as np

from bayesglm._core.kernels.criteria import LinearCriterion
from bayesglm._core.kernels.cubic import Cubic
from bayesglm._core.kernels.likelihood import Likelihood
from bayesglm._core.kernels.space import Space

class Scorer:
    def __init__(self, space: Space) -> None: ...
    def fit(
        self, models: np.ndarray, weights: np.ndarray, keep_covariances: bool = False
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, tuple[np.ndarray, np.ndarray, float]]: ...
    def sample(
        self, models: np.ndarray, counts: np.ndarray, bit_generator: np.random.BitGenerator
    ) -> tuple[np.ndarray, np.ndarray]: ...

class LinearScorer(Scorer):
    def __init__(self, space: Space, criterion: LinearCriterion, products: np.ndarray) -> None: ...

class BicScorer(Scorer):
    def __init__(
        self,
        space: Space,
        likelihood: Likelihood,
        products: np.ndarray,
        surrogate: np.ndarray,
        log_dispersion: float,
        penalty: float,
        tolerance: float,
        cubic: Cubic | None = None,
        trusted: float = 0,
    ) -> None: ...

class AkaikeScorer(BicScorer):
    def __init__(self, correction: np.ndarray, *arguments: Any) -> None: ...
