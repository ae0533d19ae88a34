"""Cox models beside R's survival, and on more rows."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from harness import Workload, compare, seconds
from regression import simulate

from bayesglm import bic

FORMULA = "Surv(time, event) ~ ."
# One call of the fitter for each model, with no formula to parse and no residuals to make.
LOOP = """{
  x <- as.matrix(d[startsWith(names(d), "x")]); y <- Surv(d$time, d$event)
  models <- as.matrix(expand.grid(rep(list(c(FALSE, TRUE)), ncol(x)))); control <- coxph.control()
  bic <- apply(models, 1, function(m) sum(m) * log(sum(d$event)) - 2 * tail(coxph.fit(
    x[, m, drop = FALSE], y, NULL, NULL, NULL, control, NULL, "efron", NULL, FALSE)$loglik, 1))
  weights <- exp((min(bic) - bic) / 2); drop(weights %*% models) / sum(weights)
}"""


def lifetimes(rows: int, terms: int) -> pd.DataFrame:
    """The predictors of the other regressions, with Weibull times of which a third are censored."""
    data, rng = simulate("gaussian", rows, terms), np.random.default_rng(1)
    x = data.drop(columns="y")
    eta = x.to_numpy() @ np.linalg.lstsq(x, data.y)[0]
    time, end = (rng.exponential(size=rows) / np.exp(eta)) ** 0.8, rng.exponential(2.2, rows)
    return x.assign(time=np.minimum(time, end).round(8) + 1e-8, event=1 * (time < end))


def every_model(rows: int = 2000, terms: int = 13) -> str:
    data = lifetimes(rows, terms)
    ours = partial(bic, FORMULA, data, family="cox", method="enumeration")
    return compare(Workload(data, ours, "survival", LOOP, False, 15, 1e-5))


def by_rows(rows: int = 20_000) -> str:
    """All 256 models, on ten times the rows."""

    def run(count: int, late: bool) -> float:
        data = lifetimes(count, 8)
        data["start"] = data.time * np.random.default_rng(2).random(count)
        formula = "Surv(start, time, event) ~ ." if late else f"{FORMULA} - start"
        return seconds(partial(bic, formula, data, family="cox", method="enumeration"))

    plain, late = (run(10 * rows, own) / run(rows, own) for own in (False, True))
    return f"ten times the rows take {plain:.0f} times as long, and with late entry {late:.0f}"


TARGETS = {"cox_13": every_model}
OTHERS: dict[str, Any] = {"cox_rows": by_rows}
