"""`glm` under each further family beside a logistic fit, with 10 terms on 1,000 rows."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from harness import seconds
from regression import simulate
from simulation import respond, respond_in_parts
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


def in_parts(family: str) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The second part follows the first predictor, and may have any of the first three."""
    data = simulate("gaussian", ROWS, TERMS)
    x = data.drop(columns="y")
    first = 1 + x.to_numpy() @ np.linalg.lstsq(x, data.y)[0]
    second = x.iloc[:, 0].to_numpy() / 2 - 0.5
    return x.assign(y=respond_in_parts(np.random.default_rng(1), family, first, second)), {}


CASES = [
    Case("ordinal"),
    Case("multinomial"),
    Case("beta_binomial", make=partial(responses, trials=20)),
    Case("student_t"),
    *(Case(family, FORMULA, times) for family in ("cox", "weibull", "lognormal", "loglogistic")),
    *(
        Case(f"{kind}_{counts}", "y ~ . | x1 + x2 + x3", in_parts)
        for kind in ("zero_inflated", "hurdle")
        for counts in ("poisson", "negative_binomial")
    ),
    Case("gaussian", "y ~ . + dispersion(x1 + x2 + x3)", in_parts),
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
