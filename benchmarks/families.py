"""`glm` under each further family beside a logistic fit, with 10 terms on 1,000 rows."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from harness import seconds
from regression import simulate
from simulation import respond
from survival import FORMULA, lifetimes

from bayesglm import glm

ROWS, TERMS, MOST = 1000, 10, 10


class Case(NamedTuple):
    """`make` gives the data and any arguments that the fit needs. By default `respond` does."""

    family: str
    formula: str = "y ~ ."
    make: Callable[[str], tuple[pd.DataFrame, dict[str, Any]]] | None = None


def responses(family: str, **options: Any) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The predictors of the other regressions, with effects from faint to plain."""
    data = simulate("gaussian", ROWS, TERMS)
    x = data.drop(columns="y")
    eta = 1.5 * x.to_numpy() @ np.linalg.lstsq(x, data.y)[0]
    return respond(np.random.default_rng(1), x, family, eta, **options)


def times(family: str) -> tuple[pd.DataFrame, dict[str, Any]]:
    return lifetimes(ROWS, TERMS), {}


CASES = [
    Case("ordinal"),
    Case("multinomial"),
    Case("beta_binomial", make=partial(responses, trials=20)),
    Case("student_t"),
    *(Case(family, FORMULA, times) for family in ("cox", "weibull", "lognormal", "loglogistic")),
]


def best(formula: str, data: pd.DataFrame, **arguments: Any) -> float:
    return min(seconds(partial(glm, formula, data, **arguments)) for _ in range(3))


def beside_logistic() -> str:
    logistic, ratios = best("y ~ .", simulate("binomial", ROWS, TERMS), family="binomial"), []
    for family, formula, make in CASES:
        data, arguments = (make or responses)(family)
        ratios.append(best(formula, data, family=family, **arguments) / logistic)
    shown = ", ".join(f"{own.family} {ratio:.1f}" for own, ratio in zip(CASES, ratios, strict=True))
    missed = ", MISSED" * (max(ratios) > MOST)
    return f"times a logistic fit of {logistic:.2g} s: {shown} (target at most {MOST}{missed})"


TARGETS = {"families_glm": beside_logistic}
OTHERS: dict[str, Any] = {}
