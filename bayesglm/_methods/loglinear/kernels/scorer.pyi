from bayesglm._kernels.scorers import BicScorer

STARTS: int

class TableScorer(BicScorer): ...
