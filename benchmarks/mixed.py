"""Times glmer beside one fit of R's lme4, on one thread: `python benchmarks/mixed.py [NAME ...]`.

Without lme4, only our side is shown. Times include the warm-up.
"""

import sys
import tracemalloc
from functools import partial
from typing import Any

from harness import Workload, run_peer, timed  # isort: skip  (It must load before numpy.)

import numpy as np
import pandas as pd
from scipy import special

from bayesglm import glmer

FORMULA = "y ~ x1 + x2 + x3 + (1 + x1 + x2 + x3 | subject)"
LME4 = f"sqrt(diag(VarCorr(suppressMessages(glmer({FORMULA}, d, binomial)))$subject))"
NON_ZERO = [f"sd({effect} | subject)" for effect in ("1", "x1", "x2")]
SHORT = 1_000


def subjects(count: int) -> pd.DataFrame:
    """Kinney's design (2007, section 4.5): x1 has no fixed effect, and x3 no random one."""
    rng, subject = np.random.default_rng(1), np.arange(count).repeat(30)
    data = pd.DataFrame(rng.uniform(-2, 2, (len(subject), 3)), columns=["x1", "x2", "x3"])
    root = np.linalg.cholesky([[0.9, 0.48, 0.06], [0.48, 0.4, 0.1], [0.06, 0.1, 0.1]])
    own = (rng.normal(size=(count, 3)) @ root.T)[subject].T
    eta = 1 + own[0] + own[1] * data.x1 + (1 + own[2]) * data.x2 + data.x3
    return data.assign(subject=subject, y=rng.binomial(1, special.expit(eta)))


def fitter(data: pd.DataFrame, draws: int | None) -> Any:
    return partial(glmer, FORMULA, data, family="binomial", draws=draws)


def least_ess(fit: Any) -> float:
    return float(fit.diagnostics.ess[NON_ZERO].min())


def against_lme4() -> None:
    data = subjects(200)
    peer = run_peer(Workload(data, fitter(data, None), "lme4", LME4, False), 2)
    if peer is not None:
        print(f"lme4: {peer[:, 0].mean():.1f} s, sds {peer[0, 1:4].round(2)}")
    for draws in (SHORT, None):
        seconds, fits = zip(*(timed(fitter(data, draws), seed) for seed in range(5)), strict=True)
        line = f"mixed_200, draws={draws}: {np.mean(seconds):.1f} s"
        line += f", ratio {peer[:, 0].mean() / np.mean(seconds):.1f}" if peer is not None else ""
        line += f", least ESS in 5 runs {min(map(least_ess, fits)):.0f}"
        line += f", sds {fits[0].draws[NON_ZERO].mean().to_numpy().round(2)}"
        print(line, {fit.best_model for fit in fits}, flush=True)


def growth() -> None:
    for count in (200, 600, 2000):
        fit_one = fitter(subjects(count), SHORT)
        seconds, fit = timed(fit_one, 0)
        tracemalloc.start()
        timed(fit_one, 0)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        line = f"{count} subjects: {seconds:.1f} s, {peak / 1e6:.0f} MB, ESS {least_ess(fit):.0f}"
        print(line, flush=True)


if __name__ == "__main__":
    jobs = {"mixed_200": against_lme4, "growth": growth}
    for name in sys.argv[1:] or jobs:
        jobs[name]()
