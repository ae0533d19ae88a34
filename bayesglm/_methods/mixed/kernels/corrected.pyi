from bayesglm._methods.mixed.kernels.rows import SiteReplica

NEST_PACES: int
TERMS_PACE: int
COEFFICIENTS_PACE: int

class CorrectedReplica(SiteReplica): ...
