"""Leave-one-out: its error against refitting, and its time beside the fit's and ArviZ's."""

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

from bayesglm import bic, datasets, glm, glmer

CATTLE = "cbind(incidence, size - incidence) ~ factor(period) + (1 | herd)"
FITS = [
    (bic, "y ~ .", "crime", "gaussian"),
    (glm, "y ~ .", "crime", "gaussian"),
    (bic, "low ~ .", "birthweight", "binomial"),
    (glm, "low ~ .", "birthweight", "binomial"),
    (bic, "breaks ~ wool*tension", "warpbreaks", "negative_binomial"),
    (glmer, "Reaction ~ Days + (Days | Subject)", "sleep", "gaussian"),
    (glmer, CATTLE, "cattle", "binomial"),
    (glmer, "breaks ~ wool*tension + (1 | row)", "warpbreaks", "poisson"),
]


def by_arviz(fit: Any) -> float:
    import arviz

    found = arviz.loo(fit.to_arviz(log_likelihood=True))
    return found.elpd_loo if hasattr(found, "elpd_loo") else found.elpd


def errors(function: Any, formula: str, name: str, family: str) -> str:
    data = datasets.load(name)
    data = data.assign(row=data.index) if "row" in formula else data
    fit = function(formula, data, family=family, seed=0)
    same = {"prior": fit.prior} if fit.prior else {}
    fits = (fit.update(data=data.drop(at), seed=at, **same) for at in data.index)
    refitted = sum(own.logpdf(data[at : at + 1]).iloc[0] for at, own in enumerate(fits))
    loo, title = fit.loo(), f"`{function.__name__}`, {family}, {name}"
    return f"| {title} | {refitted:.2f} | {loo.elpd:.2f} | {loo.mcse:.2f} | {by_arviz(fit):.2f} |"


def against_refits() -> str:
    with warnings.catch_warnings(action="ignore"):
        return "\n".join(errors(*own) for own in FITS)


def speed(rows: int = 10_000) -> str:
    rng, clock = np.random.default_rng(0), [time.process_time()]
    data = pd.DataFrame(rng.normal(size=(rows, 10))).add_prefix("x")
    data["y"] = data.x0 + data.x1 / 2 > rng.logistic(size=rows)
    fit = glm("y ~ .", data, family="binomial", seed=0)
    clock.append(time.process_time())
    ours = fit.loo().elpd
    clock.append(time.process_time())
    theirs = by_arviz(fit)
    fitting, own, other = np.diff([*clock, time.process_time()])
    return (
        f"{own:.1f} s, which is {own / fitting:.1f} fits and {own / other:.2f} of ArviZ's time; "
        f"elpd {ours:.1f} and {theirs:.1f}"
    )


if __name__ == "__main__":
    print(against_refits(), f"10,000 rows: {speed()}", sep="\n")
