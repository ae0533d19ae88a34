"""Synthesis as rows grow and by trees, and imputation beside R's mice."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from harness import Workload, peak_bytes, run_peer, seconds, verdict
from regression import simulate

from bayesglm import glm, mi

MICE = "nrow(complete(mice(d, m = 5, maxit = 20, printFlag = FALSE{})))"
PASSIVE = (
    ", method = replace(make.method(d), 'bmi', '~ I(1e4 * weight / height^2)'), predictorMatrix = "
    "{ uses <- make.predictorMatrix(d); uses[c('height', 'weight'), 'bmi'] <- 0; uses }"
)


def firms(rows: int) -> pd.DataFrame:
    """Six columns of different kinds, in 100 sectors."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"sector": rng.integers(100, size=rows), "score": rng.normal(size=rows)})
    data["region"] = pd.Categorical(rng.choice(list("NSEW"), rows))
    data["age"] = rng.integers(1, 60, rows)
    data["chain"] = pd.Categorical(np.where(rng.logistic(data.score) > 1, "yes", "no"))
    data["staff"] = np.ceil(rng.lognormal(2 + data.score / 2)) * (rng.random(rows) > 0.15)
    return data.assign(pay=(1 + data.staff) * rng.lognormal(10, 0.4, rows))


def growth(rows: int) -> str:
    data = firms(rows)
    run = partial(mi.synthesize, data, data.columns[1:], by="sector", rules="1 <= age < 60")
    return f"{seconds(run):.1f} s, {peak_bytes(partial(seconds, run)) / 1e6:,.0f} MB"


def trees(rows: int) -> str:
    """Full synthesis by trees, beside the default models."""
    run = partial(mi.synthesize, firms(rows), full=True)
    taken, default = seconds(partial(run, methods="cart")), seconds(run)
    return f"{taken:.1f} s, default models {default:.1f} s, ratio {taken / default:.1f}"


def incomplete_firms(rows: int, method: str | None = None) -> str:
    data = firms(rows).drop(columns="sector")
    data = data.mask(np.random.default_rng(1).random(data.shape) < 0.1)
    return against_mice(data, f", method = {method!r}" if method else "", method)


def patients(rows: int) -> str:
    """BMI is derived from two incomplete columns, and an outcome depends on it."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"age": rng.integers(20, 70, rows), "sex": rng.choice(["f", "m"], rows)})
    data["height"] = rng.normal(165 + 12 * (data.sex == "m"), 7).round()
    data["weight"] = np.exp(rng.normal(2.4 + data.age / 250 + data.height / 100, 0.15)).round(1)
    data["bmi"] = (1e4 * data.weight / data.height**2).round(1)
    data["pressure"] = rng.normal(90 + data.bmi + data.age / 3, 10).round()
    data = data.mask(
        (rng.random(data.shape) < 0.15) & data.columns.isin(["height", "weight", "pressure"])
    )
    return against_mice(
        data.assign(bmi=data.bmi.where((data.height + data.weight).notna())), PASSIVE
    )


def against_mice(data: pd.DataFrame, arguments: str = "", method: str | None = None) -> str:
    ours = partial(mi.impute, data, methods=method)
    line = f"{(taken := seconds(ours)):.1f} s"
    text = data.astype(object).fillna("NA")
    if (peer := run_peer(Workload(text, ours, "mice", MICE.format(arguments), False), 2)) is None:
        return f"{line}; mice is not installed"
    return f"{line}, mice {peer[:, 0].mean():.1f} s, ratio {peer[:, 0].mean() / taken:.1f}"


def selection(rows: int = 10_000, terms: int = 20) -> str:
    """The whole of `glm`, beside mice's imputations alone at its defaults: 5 sets of 5 sweeps."""
    found = []
    for family in ("gaussian", "binomial"):
        data = simulate(family, rows, terms)
        data = data.mask(
            (np.random.default_rng(1).random(data.shape) < 0.1) & (data.columns != "y")
        )
        ours = partial(glm, "y ~ .", data, family=family, missing="impute")
        line = f"{family} {(taken := seconds(ours)):.1f} s"
        call = "nrow(complete(mice(d, printFlag = FALSE)))"
        if (peer := run_peer(Workload(data, ours, "mice", call, False), 2)) is not None:
            theirs = peer[:, 0].mean()
            line += f", mice {theirs:.1f} s, {verdict(theirs / taken, 1, True)}"
        found.append(line)
    return "; ".join(found)


TARGETS: dict[str, Any] = {"select_with_blanks": selection}
OTHERS = {f"synthesize_{rows}": partial(growth, rows) for rows in (10**5, 10**6, 3 * 10**6)}
OTHERS |= {f"impute_{rows}": partial(incomplete_firms, rows) for rows in (200, 10_000)}
OTHERS |= {f"synthesize_cart_{rows}": partial(trees, rows) for rows in (1_000, 100_000)}
OTHERS |= {f"impute_cart_{rows}": partial(incomplete_firms, rows, "cart") for rows in (200, 2_000)}
OTHERS |= {f"impute_derived_{rows}": partial(patients, rows) for rows in (200, 10_000, 100_000)}
