"""Functions of the numbers in one row."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesglm._core.formula.semantics.arithmetic import calculate
from bayesglm._core.formula.semantics.calls import warn_later
from bayesglm._core.formula.semantics.values import (
    floats,
    is_factor,
    kind_of,
    like,
    numeric,
    unwrapped,
    whole_if_possible,
)


def _operand(x: Any) -> Any:
    """Times stay times, and text is left for numpy to refuse."""
    return x if kind_of(x) in "OmM" and not is_factor(x) else numeric(x)


def _of_one(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x: function(_operand(x))


def log(x: Any, base: Any = None) -> Any:
    return np.log(_operand(x)) if base is None else np.log(_operand(x)) / np.log(numeric(base))


def round_(x: Any, digits: Any = 0) -> Any:
    """To the nearer neighbour as the numbers are stored, so 0.15 goes down. Ties go to even."""
    x = numeric(x)
    if not np.ndim(digits) and (digits == 0 or kind_of(x) == "i"):
        return np.round(x, int(np.clip(digits, -18, 0)))
    values, scale = floats(x), 10.0 ** np.clip(floats(digits), -308, 308)
    below = np.floor(values * scale)
    lower, upper = below / scale, np.ceil(values * scale) / scale
    down, up = values - lower, upper - values
    rounded = np.where((down < up) | ((down == up) & (below % 2 == 0)), lower, upper)
    return like(x, np.where(np.abs(values * scale) < 1e15, rounded, values)[()])


def signif(x: Any, digits: int = 6) -> Any:
    values = floats(x)
    places = max(digits, 1) - 1 - np.floor(np.log10(np.where(values == 0, 1, np.abs(values))))
    up, down = 10.0 ** np.maximum(places, 0), 10.0 ** np.maximum(-places, 0)
    return like(x, (np.rint(values * up / down) * down / up)[()])


def _parallel(strict: np.ufunc, lenient: np.ufunc) -> Callable[..., Any]:
    def extreme(*values: Any, na_rm: bool = False) -> Any:
        kinds = [getattr(value, "dtype", None) for value in values]
        if all(getattr(kind, "ordered", False) and kind == kinds[0] for kind in kinds):
            codes = [pd.Categorical(value).codes for value in values]
            ranks = extreme(*(np.where(own < 0, np.nan, own) for own in codes), na_rm=na_rm)
            picked = np.nan_to_num(ranks, nan=-1).astype(int)
            return pd.Series(pd.Categorical.from_codes(picked, dtype=kinds[0]))
        return reduce(lenient if na_rm else strict, map(_operand, values))

    return extreme


def row_sums(x: Any, na_rm: bool = False) -> np.ndarray:
    return (np.nansum if na_rm else np.sum)(floats(x), axis=1)


def row_means(x: Any, na_rm: bool = False) -> np.ndarray:
    return row_sums(x, na_rm) / (~np.isnan(floats(x))).sum(axis=1)


def logit(p: Any, percents: Any = None, adjust: Any = None, _state: Any = None) -> Any:
    """As in car, which reads percentages and moves 0 and 1 inwards."""
    p = numeric(p)
    if not _state:
        unit = 100 if (np.nanmax(p) > 1 if percents is None else percents) else 1
        at_an_end = np.nanmin(p) == 0 or np.nanmax(p) == unit
        _state.update(unit=unit, adjust=0.025 * at_an_end if adjust is None else adjust)
        if unit == 100 and percents is None:
            warn_later(_state, "Some values are above 1, so all are read as percentages.")
        if at_an_end and adjust is None:
            message = "Some proportions are 0 or 1, so all are moved to within 0.025 to 0.975."
            warn_later(_state, message)
    return special.logit(0.5 + (1 - 2 * _state["adjust"]) * (p / _state["unit"] - 0.5))


def box_cox(x: Any, lambda_: float) -> Any:
    return special.boxcox(np.where(floats(x) > 0, floats(x), np.nan), lambda_)


def yeo_johnson(x: Any, lambda_: float) -> Any:
    x = floats(x)
    return np.where(x >= 0, special.boxcox1p(x, lambda_), -special.boxcox1p(-x, 2 - lambda_))


def identity(x: Any) -> Any:
    return x


def as_plain(x: Any) -> Any:
    """R's ways of shedding a value's attributes. A matrix of one column becomes that column."""
    x = unwrapped(x)
    x = x.to_numpy() if isinstance(x, pd.DataFrame) else x
    return x[:, 0] if np.ndim(x) == 2 and x.shape[1] == 1 else x


_TRIGONOMETRIC = ["sin", "cos", "tan", "sinh", "cosh", "tanh"]
_SAME_IN_NUMPY = ["exp", "expm1", "log10", "log2", "log1p", "sqrt", "abs", "sign", "floor", "trunc"]
_OF_ONE = {name: getattr(np, name) for name in _SAME_IN_NUMPY + _TRIGONOMETRIC} | {
    **{f"a{name}": getattr(np, f"arc{name}") for name in _TRIGONOMETRIC},
    "ceiling": np.ceil,
    "sinpi": lambda x: special.sindg(180.0 * x),
    "cospi": lambda x: special.cosdg(180.0 * x),
    "tanpi": lambda x: special.tandg(180.0 * x),
    "gamma": special.gamma,
    "lgamma": special.gammaln,
    "digamma": special.digamma,
    "trigamma": lambda x: special.polygamma(1, x),
    "factorial": lambda x: special.gamma(x + 1.0),
    "lfactorial": lambda x: special.gammaln(x + 1.0),
    **dict.fromkeys(["invlogit", "inv.logit", "expit"], special.expit),
    **dict.fromkeys(["boot::logit", "gtools::logit"], special.logit),
}
NAMES: dict[str, Any] = {
    **{name: _of_one(function) for name, function in _OF_ONE.items()},
    **dict.fromkeys(["log", "logb"], log),
    "round": round_,
    "signif": signif,
    "pow": lambda x, y: calculate("^", numeric(x) * 1.0, y),
    "atan2": lambda y, x: np.arctan2(numeric(y), numeric(x)),
    "beta": lambda a, b: special.beta(numeric(a), numeric(b)),
    "lbeta": lambda a, b: special.betaln(numeric(a), numeric(b)),
    "besselJ": lambda x, nu: special.jv(nu, numeric(x)),
    "besselI": lambda x, nu: special.iv(nu, numeric(x)),
    "bitwAnd": lambda a, b: np.bitwise_and(*(whole_if_possible(floats(own)) for own in (a, b))),
    "choose": lambda n, k: special.binom(numeric(n), numeric(k)),
    "lchoose": lambda n, k: -np.log1p(floats(n)) - special.betaln(floats(n) - k + 1, floats(k) + 1),
    "pmin": _parallel(np.minimum, np.fmin),
    "pmax": _parallel(np.maximum, np.fmax),
    "rowSums": row_sums,
    "rowMeans": row_means,
    "logit": logit,
    "bcPower": box_cox,
    "yjPower": yeo_johnson,
    **dict.fromkeys(["I", "offset", "identity", "asis", "unname", "as.matrix"], identity),
    "drop": as_plain,
    "pi": np.pi,
    "Inf": np.inf,
}
