"""Which function a name in a formula means: one of ours, or the caller's."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesglm._core.formula.vocabulary import (
    applying,
    bases,
    conditions,
    contrasts,
    dates,
    distributions,
    factors,
    mathematics,
    ranks,
    recoding,
    summaries,
    survival,
    text,
    vectors,
)
from bayesglm._errors import FormulaError, near_name

BLANKS = ("NA", "NA_real_", "NA_integer_", "NA_character_", "NaN")
CONSTANTS: dict[str, Any] = {**dict.fromkeys(BLANKS, np.nan), **text.CONSTANTS, **dates.CONSTANTS}
FUNCTIONS: dict[str, Any] = {"np": np, **CONSTANTS}
for _subject in (
    *(mathematics, distributions, summaries, ranks, conditions, factors),
    *(applying, recoding, text, dates, vectors, bases, contrasts, survival),
):
    FUNCTIONS |= _subject.NAMES

# What these give for a row never depends on the other rows, so it need not be tried out.
ROW_WISE = {*mathematics.NAMES, *distributions.NAMES, *bases.NAMES, *contrasts.NAMES}
ROW_WISE |= {"ifelse", "factor", "as.factor", "relevel", "scale", "center", "mean", "median", "sd"}
ROW_WISE |= {*survival.NAMES}

# These come before a function of the caller's, and the others after it. Add nothing: a name that
# moved here would change the meaning of formulas that use the caller's function of that name.
RESERVED = frozenset(
    {"np", "scale", "center", "standardize", "Treatment", "Sum", "Helmert", "Poly", "Diff", "exp"}
    | {"expm1", "log10", "log2", "log1p", "sqrt", "abs", "sign", "sin", "cos", "tan", "floor", "pi"}
    | {"log", "ceiling", "round", "pow", "pmin", "pmax", "seq", "Inf", "bool", "float", "int"}
    | {"str", "ifelse", "mean", "median", "min", "max", "sd", "sum", "quantile", "I", "offset"}
    | {"c", "cbind", "as.numeric", "as.integer", "cut", "factor", "as.factor", "dummy", "relevel"}
    | {"C", "poly", "bs", "ns", "cr", "cc"}
)
_PACKAGES = {"base", "stats", "splines", "MASS", "boot", "car", "Hmisc", "rms", "gtools", "arm"}
_PACKAGES |= {"lme4", "dplyr", "tidyr", "forcats", "stringr", "lubridate", "ggplot2", "survival"}
_SMOOTH = "A smooth term is written with a fixed basis, as in ns(x, df=4) or rcs(x, 5)."
_RANDOM = "Its values would differ at each evaluation. Draw them once, as a column."
_FITTED = "Compute it first, and make it a column."
_LAG = "For the row before, write dplyr::lag(x). R's own lag() does nothing in lm."
_GROUPS = "For groups, write (1 | group) in glmer."
_BY_GROUP = "For a group's figure, write ave(x, group, FUN=mean)."
_ADVICE = {
    **dict.fromkeys(["s", "te", "ti", "t2", "lo", "pspline", "smooth.spline", "gTrans"], _SMOOTH),
    **dict.fromkeys(["jitter", "rnorm", "runif", "rbinom", "rpois", "sample"], _RANDOM),
    **dict.fromkeys(["predict", "fitted", "resid", "residuals", "prcomp", "lm", "loess"], _FITTED),
    **dict.fromkeys(["lag", "L"], _LAG),
    "Error": _GROUPS,
    "zero": "A zero part needs a zero-inflated or hurdle family, in bic() or glm().",
    "dispersion": "The dispersion can have terms for the gaussian family, in bic() or glm().",
    **dict.fromkeys(["cluster", "frailty"], f"{_GROUPS} A Cox model can have strata(group)."),
    "strat": "Write strata(group) in a Cox model, and elsewhere factor(group).",
    "tt": "Split the rows in time, as in Surv(start, stop, event), and make the term a column.",
    **dict.fromkeys(["get", "eval", "with"], "Name the column, in backticks if need be."),
    **dict.fromkeys(["vapply", "lapply", "Vectorize"], "Write sapply(x, f) or mapply(f, x, z)."),
    **dict.fromkeys(["table", "aggregate", "by"], _BY_GROUP),
    "model.matrix": "Write the terms themselves, or cbind() them.",
    "switch": "Write case_when() or recode().",
    "order": "For each row's place in order, write rank(x).",
    "row_number": "Write seq_along(x).",
    "scored": "Write factor(x).",
    "rescale": "Write scales::rescale(x), or I((x - mean(x)) / (2 * sd(x))) for arm's.",
    "stats::offset": "Write offset(x). With the prefix, R estimates a coefficient for it.",
}


def built_in(name: str) -> Any:
    """Our function or constant of this name, which may have a package's prefix, or None."""
    package, _, bare = (name := name.replace(":::", "::")).rpartition("::")
    if name in FUNCTIONS or name in _ADVICE or package not in _PACKAGES:
        return FUNCTIONS.get(name)
    return FUNCTIONS.get(bare)


def callers_functions(names: list[str], scope: Mapping[str, Any], label: str) -> dict[str, Any]:
    """Those of the functions that are the caller's own. One that nobody defines is refused."""
    found = {}
    for name in (name for name in names if name not in RESERVED):
        if name in scope and (callable(scope[name]) or built_in(name) is None):
            found[name] = scope[name]
        elif built_in(name) is None:
            raise FormulaError(f"{label} calls {name!r}, which is not defined. {_advice(name)}")
    return found


def _advice(name: str) -> str:
    bare = name.rpartition("::")[2]
    if advice := _ADVICE.get(name) or _ADVICE.get(bare):
        return advice
    # The commonest functions are the likeliest to be meant.
    near = near_name(bare, sorted(RESERVED), 0.8) or near_name(bare, FUNCTIONS, 0.7)
    hint = f"Did you mean {near!r}? Otherwise make" if near else "Make"
    return f"{hint} its value a column, or define a Python function and call that."
