"""Multiple imputation and partially synthetic data: making sets, and inference from them."""

from bayesglm.mi._imputation import impute
from bayesglm.mi._pooling import combine, lr_test, pool
from bayesglm.mi._risk import risk
from bayesglm.mi._selection import select
from bayesglm.mi._sets import Imputations
from bayesglm.mi._synthesis import synthesize
from bayesglm.mi._utility import utility

__all__ = [
    "Imputations",
    "combine",
    "impute",
    "lr_test",
    "pool",
    "risk",
    "select",
    "synthesize",
    "utility",
]
