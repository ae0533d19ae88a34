"""`effects` on many rows: its time beside the fit's, its memory, and the error of its shortcut."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from harness import peak_bytes, timed

from bayesglm import bic, glm
from bayesglm._core.response.effects import estimates

FAMILIES = ("gaussian", "binomial", "poisson")


def with_response(data: pd.DataFrame, eta: Any, family: str) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    if family == "ordinal":
        return data.assign(y=np.digitize(rng.logistic(eta), [-1.5, 0, 1]))
    if family == "binomial":
        return data.assign(y=rng.binomial(1, 1 / (1 + np.exp(-eta))))
    return data.assign(y=rng.poisson(np.exp(eta)) if family == "poisson" else rng.normal(eta))


def thirty_terms(family: str, rows: int, factors: int) -> pd.DataFrame:
    """Some of them are factors, with two to four levels. One in three has an effect."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, 30))).add_prefix("x")
    eta = 0.2 * data.iloc[:, ::3].sum(axis=1) - 0.5
    for at in range(factors):
        data[f"x{at}"] = pd.qcut(data[f"x{at}"], 2 + at % 3, labels=list("abcd")[: 2 + at % 3])
    return with_response(data, eta, family)


def effects_time(rows: int = 100_000) -> str:
    ratios = {}
    for factors in (0, 10, 30):
        for family in FAMILIES:
            data = thirty_terms(family, rows, factors)
            for function in (bic, glm):
                taken, fit = timed(partial(function, "y ~ .", data, family=family), 0)
                start = time.perf_counter()
                fit.effects()
                label = f"{function.__name__} {family} with {factors} factors"
                ratios[label] = (time.perf_counter() - start) / taken
    missed = ", MISSED" * (max(ratios.values()) > 5)
    shown = "".join(f"\n  {label}: {ratio:.1f}" for label, ratio in ratios.items())
    return f"at most {max(ratios.values()):.1f} fits (target 5{missed}){shown}"


def effects_memory(rows: int = 10**6) -> str:
    data = thirty_terms("binomial", rows, 10)
    fit = bic("y ~ .", data, family="binomial", seed=0)
    return f"{peak_bytes(fit.effects) / data.memory_usage().sum():.1f} times the data"


def awkward(family: str, rows: int) -> pd.DataFrame:
    """With a level of about 15 rows, a subgroup of about 40, and two heavy-tailed predictors."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["x", "idle"])
    data["skewed"], data["heavy"] = rng.lognormal(0, 1.5, rows), rng.standard_t(2, rows)
    data["f"] = np.where(rng.random(rows) < 15 / rows, "rare", rng.choice(["a", "b"], rows))
    data["group"] = np.where(rng.random(rows) < 40 / rows, "few", rng.choice(["u", "v"], rows))
    eta = 0.5 * data.x * (1 + (data.f == "b")) + 0.003 * data.skewed + 0.01 * data.heavy - 0.3
    return with_response(data, eta, family)


def shortcut_errors(call: Callable[[], pd.DataFrame]) -> pd.Series:
    """The largest differences from the answer in full, in its sds but for the probabilities."""
    with mock.patch.object(estimates, "_WORK", 0):
        quick = call()
    with mock.patch.object(estimates, "_WORK", np.inf):
        full = call()
    errors = (quick - full).abs()
    errors.iloc[:, :4] = errors.iloc[:, :4].div(full["sd"].where(full["sd"] > 0), axis=0)
    return errors.max()


def effects_error(sizes: tuple[int, ...] = (2_000, 20_000, 100_000)) -> str:
    warnings.simplefilter("ignore")
    formula, found = "y ~ x*f + ns(idle, 3) + skewed + heavy", {}
    cases = [(bic, "binomial"), (glm, "binomial"), (bic, "poisson"), (glm, "ordinal")]
    for rows in sizes:
        errors = []
        for function, family in cases:
            for select in (True, False):
                options = {"family": family, "select": select, "draws": 250, "seed": 0}
                fit = function(formula, awkward(family, rows), **options)
                errors.append(shortcut_errors(partial(fit.effects, by="group")))
                errors.append(shortcut_errors(partial(fit.means, "f")))
        found[f"{rows:,} rows"] = pd.DataFrame(errors).max()
    return "\n" + pd.DataFrame(found).T.to_string(float_format="{:.4f}".format)


TARGETS = {"effects_time": effects_time}
OTHERS = {"effects_memory": effects_memory, "effects_error": effects_error}
