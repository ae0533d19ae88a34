import numpy as np

class ScalePrior:
    def __init__(self, kind: str, shape: float, rate: float) -> None: ...
    def log_pdf(self, log_g: float) -> float: ...

class Criterion:
    def __init__(self, flat: int, per_column: float, determinant: bool) -> None: ...

class LinearCriterion(Criterion): ...

class LinearBic(LinearCriterion):
    def __init__(
        self, flat: int, total: float, df: float, penalty: float, constant: float
    ) -> None: ...

class LinearAkaike(LinearBic):
    def __init__(
        self,
        flat: int,
        total: float,
        df: float,
        penalty: float,
        constant: float,
        correction: np.ndarray,
    ) -> None: ...

class Ridge(LinearCriterion):
    def __init__(self, flat: int, total: float, df: float, phi: float) -> None: ...

class FixedG(LinearCriterion):
    def __init__(self, flat: int, total: float, df: float, g: float) -> None: ...

class MixtureG(FixedG):
    def __init__(
        self, flat: int, total: float, df: float, prior: ScalePrior, max_rank: int
    ) -> None: ...
