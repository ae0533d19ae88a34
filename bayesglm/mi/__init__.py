"""Multiple imputation and synthetic data: making sets, and inference from them."""

from bayesglm.mi._evaluation.risk import risk
from bayesglm.mi._evaluation.utility import utility
from bayesglm.mi._generating.imputation import impute
from bayesglm.mi._generating.synthesis import synthesize
from bayesglm.mi._pooling.api import combine, lr_test, pool
from bayesglm.mi._selection.api import select
from bayesglm.mi._sets import Imputations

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
