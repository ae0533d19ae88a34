"""Small tables and settings that the tests of reading a table share."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import linalg

from oracles.loglinear import table

TINY = {"draws": 4, "warmup": 0, "chains": 1, "seed": 0}
short = pytest.mark.filterwarnings("ignore::bayesglm.ConvergenceWarning")
ONE = {"method": "bic", "select": False}


def ratings():
    """With one empty pair of ratings, and columns that a user might make."""
    data = table(0, a=[1, 2, 3, 4], b=[1, 2, 3, 4], c=["x", "y"])
    a, b = data.a, data.b
    mean = np.exp(2.5 + (a == b) + 0.15 * (a - 2.5) * (b - 2.5) + 0.2 * (data.c == "x"))
    data["count"] = np.random.default_rng(1).poisson(mean) * ((a != 1) | (b != 4))
    return data.assign(
        agree=a == b,
        diag=1 * (a == b),
        level=np.where(a == b, a, 0).astype(str).astype(object) + "th",
        uv=a * b,
        u=a,
        v=b.map({1: 0, 2: 1, 3: 1.5, 4: 4}),
        pair=[f"{min(own)}-{max(own)}" for own in zip(a, b, strict=True)],
        half=np.where(a > 2, "high", "low"),
    )


def poisson(right, data):
    """The fit on a basis of the columns' span, and its BIC."""
    x = linalg.orth(sm.OLS.from_formula(f"count ~ {right}", data).exog)
    fit = sm.GLM(data["count"], x, sm.families.Poisson()).fit(tol=1e-12)
    return fit.fittedvalues, x.shape[1] * np.log(data["count"].sum()) - 2 * fit.llf


def text(fit):
    return " ".join(str(fit.summary()).split())


def six_cells():
    return table([5, 8, 3, 9, 4, 7], A=["p", "q", "r"], B=["no", "yes"])
