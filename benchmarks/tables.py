"""`loglin` beside R's conting, and on harder tables alone."""

import itertools
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from harness import Workload, compare, timed

from bayesglm import datasets, loglin, priors


def workload(name: str, factors: str, sampler: str, bias: float, **arguments: Any) -> Workload:
    data, formula = datasets.load(name), f"count ~ ({factors})^2"
    peer = (
        f"{{ found <- inter_probs({sampler.format(formula)}, cutoff = 0, n.burnin = 300); "
        f"p <- found$prob[match(labels(terms({formula})), found$term)]; ifelse(is.na(p), 0, p) }}"
    )
    return Workload(
        data, partial(loglin, formula, data, **arguments), "conting", peer, True, 1000, bias
    )


def binary_table(factors: int = 12, people: int = 10_000) -> pd.DataFrame:
    """Each factor depends on the next, from faintly to plainly."""
    rng = np.random.default_rng(0)
    signs = np.array(list(itertools.product([-1, 1], repeat=factors)))
    eta = signs @ rng.normal(0, 0.25, factors)
    eta += (signs * np.roll(signs, 1, axis=1)) @ np.resize([0.02, 0.04, 0.1, 0.3], factors)
    counts = rng.multinomial(people, np.exp(eta) / np.exp(eta).sum())
    return pd.DataFrame(signs).add_prefix("x").assign(count=counts)


def mechanisms(formula: str, keep: str) -> Any:
    return partial(loglin, formula, datasets.load("plebiscite"), keep=keep, missing=True)


WORKLOADS = {
    "heart": workload(
        "heart",
        "A + B + C + D + E + F",
        'bcct({}, data = d, n.sample = 3000, prior = "UIP")',
        0.02,
        prior=priors.unit_information(),
    ),
    "drug_users": workload(
        "drug_users",
        "S1 + S2 + S3 + S4 + Region + Gender + Age",
        'bict({}, data = d, cens = which(d$censored == "True"), n.sample = 3000)',
        0.06,  # conting's chains hardly reach a second mode, without S1:S3, that holds 5.5%.
        censored="censored",
    ),
}
THREE = "Y1*Y2*Y3 + R1*R2*R3"
ALONE = {
    "attitudes": partial(loglin, "count ~ .^3", datasets.load("attitudes")),
    "heart_graphs": partial(loglin, "count ~ .^2", datasets.load("heart"), space="graphical"),
    "binary_12": partial(loglin, "count ~ .^2", binary_table()),
    "bimodal": partial(
        loglin, "count ~ .^3", datasets.load("bimodal"), prior=priors.unit_information(2)
    ),
    "plebiscite_2": mechanisms("count ~ Y1*Y2*R1*R2", "Y1*Y2 + R1*R2"),
    "plebiscite_3": mechanisms(f"count ~ {THREE} + (Y1 + Y2 + Y3):(R1 + R2 + R3)", THREE),
}


def time_alone(name: str) -> str:
    seconds, fit = timed(ALONE[name], 0)
    line = f"{seconds:.1f} s, {len(fit.draws):,} draws"
    line += f", largest error of inclusion {fit.inclusion_mcse.max():.4f}"
    if name.startswith("plebiscite"):
        share = fit.proportion(Y1="yes", Y2="yes")
        line += f", {1000 * seconds / share.ess:.1f} s for 1,000 effective draws of the proportion"
    return line


TARGETS = {name: partial(compare, work) for name, work in WORKLOADS.items()}
OTHERS = {name: partial(time_alone, name) for name in ALONE}
