from bayesglm._core.kernels.scorers import BicScorer

STARTS: int

class TableScorer(BicScorer): ...
