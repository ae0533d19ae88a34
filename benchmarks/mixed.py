"""`glmer`, with its warm-up, beside one fit of R's lme4."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from harness import Workload, peak_bytes, run_peer, timed, verdict
from scipy import special
from simulation import respond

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


def against_lme4() -> str:
    """Our run has at least 1,000 effective draws of each non-zero sd."""
    data = subjects(200)
    peer = run_peer(Workload(data, fitter(data, None), "lme4", LME4, False), 2)
    seconds, fits = zip(*(timed(fitter(data, 2 * SHORT), seed) for seed in range(3)), strict=True)
    ess, draws = min(map(least_ess, fits)), fits[0].draws[NON_ZERO]
    line = f"seconds {np.median(seconds):.2g} (least ESS {ess:,.0f})"
    if peer is None:
        return f"{line}; lme4 is not installed"
    gaps = np.abs(draws.mean() - peer[0, 1:4])
    ratio = np.median(peer[:, 0]) / np.median(seconds) * min(1, ess / 1000)
    line += f", lme4 {np.median(peer[:, 0]):.3g}, largest difference in an sd {gaps.max():.2g}"
    return f"{line}, {verdict(ratio, 1, (gaps < 2 * draws.std()).all())}"


def dispersed(family: str) -> str:
    """Its cost for an effective draw of the sd, over that of a Poisson in the same groups."""
    rng, data, costs = np.random.default_rng(1), subjects(100), []
    eta = 1 + 0.3 * data.x2 + rng.normal(0, 0.5, 100)[data.subject]
    for own in (family, "poisson"):
        frame = respond(rng, data, own, eta)[0]
        call = partial(glmer, "y ~ x1 + x2 + x3 + (1 | subject)", frame, family=own, draws=SHORT)
        seconds, fit = timed(call, 0)
        costs.append(seconds / fit.diagnostics.ess[NON_ZERO[0]])
    return f"{costs[0] / costs[1]:.1f} times the Poisson's time for each effective draw"


def growth(count: int) -> str:
    run = partial(timed, fitter(subjects(count), SHORT), 0)
    seconds, fit = run()
    return f"{seconds:.1f} s, {peak_bytes(run) / 1e6:.0f} MB, ESS {least_ess(fit):.0f}"


TARGETS = {"mixed_200": against_lme4}
OTHERS = {f"subjects_{count}": partial(growth, count) for count in (200, 600, 2000)}
OTHERS |= {f"mixed_{own}": partial(dispersed, own) for own in ("negative_binomial", "gamma")}
