"""The functions that a formula may call. Those that learn from the data keep what they learn."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS, basis_spline, stateful_transform
from formulaic.transforms import poly as _orthogonal_poly

from bayesglm import _limits
from bayesglm._formula.levels import as_factor
from bayesglm._formula.values import Factor, truth_of


def _factor(x: Any, levels: Any = None, labels: Any = None, ordered: bool = False) -> Factor:
    factor = as_factor(x)
    factor = replace(factor, ordered=ordered or factor.ordered)
    factor = factor if levels is None else replace(factor, levels=list(levels))
    return factor if labels is None else replace(factor, labels=list(labels))


def _cut(x: Any, breaks: Sequence[float], labels: Any = None, right: bool = True) -> Factor:
    if np.ndim(breaks) == 0:
        raise ValueError("give the breaks, as in c(0, 10, 20), not their number")
    bins = pd.cut(np.asarray(x, float), sorted(breaks), right=right, labels=labels)
    return Factor(bins.rename_categories(str))


def _as_numeric(x: Any) -> np.ndarray:
    if isinstance(x, Factor) or getattr(x, "dtype", None) == "category":
        raise ValueError("a factor's numbers could be its codes or its labels; make it a column")
    return np.asarray(x, float)


def _if_else(test: Any, yes: Any, no: Any) -> Any:
    truth, unknown = truth_of(test)
    chosen = np.where(truth, yes, no)
    return pd.Series(chosen).mask(unknown) if np.any(unknown) else chosen


def _relevel(x: Any, ref: Any) -> Factor:
    return replace(_factor(x), reference=ref)


def _coded(x: Any, contrasts: Any = None, *, levels: Sequence[Any] | None = None) -> Factor:
    return replace(_factor(x, levels), contrasts=contrasts)


def _cbind(*columns: Any) -> np.ndarray:
    return np.column_stack(np.broadcast_arrays(*columns))


def _combine(*values: Any) -> list[Any]:
    return [item for value in values for item in (value if np.ndim(value) else [value])]


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _remembered(statistic: Callable[..., Any]) -> Any:
    @stateful_transform
    def remember(*args: Any, na_rm: bool = True, _state: Any = None, **options: Any) -> Any:
        if "value" not in _state:
            known = (
                own[~pd.isna(own)] if np.ndim(own) and hasattr(own, "dtype") else own
                for own in args
            )
            _state["value"] = statistic(*known, **options)
        return _state["value"]

    return remember


def _check_width(x: Any, *counts: int | None) -> None:
    """Refuse a huge basis before it is built."""
    width = max(count or 0 for count in counts)
    if width > _limits.COLUMNS or width * len(x) > _limits.DESIGN_CELLS:
        raise ValueError(
            f"the limits are {_limits.COLUMNS:,} columns and {_limits.DESIGN_CELLS:,} values"
        )


def _limited(spline: Callable[..., Any]) -> Any:
    @stateful_transform
    def limited(x: Any, df: Any = None, *args: Any, _state: Any = None, **options: Any) -> Any:
        _check_width(x, df)
        return spline(x, df, *args, _state=_state, **options)

    return limited


def _seq(first: float, last: float, by: float = 1) -> list[float]:
    count = int((last - first) / by + 1e-9) + 1
    if count > _limits.TABLE_CELLS:
        raise ValueError(f"a sequence may have at most {_limits.TABLE_CELLS:,} values")
    return [first + i * by for i in range(count)]


@stateful_transform
def _poly(x: Any, degree: int = 1, raw: bool = False, _state: Any = None) -> Any:
    x = np.asarray(x, float)
    _check_width(x, degree)
    if not raw and not _state and degree >= len(np.unique(x)):
        raise ValueError("the degree must be less than the number of distinct values")
    return _orthogonal_poly(x, degree, raw, _state=_state)


@stateful_transform
def _bs(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    intercept: bool = False,
    Boundary_knots: Sequence[float] | None = None,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    _state: Any = None,
) -> Any:
    """B-splines, with R's or patsy's arguments. As in R, the end pieces extend past the range."""
    bounds = (lower_bound, upper_bound) if Boundary_knots is None else Boundary_knots
    knots = None if knots is None else sorted(np.atleast_1d(knots))
    whole = intercept or include_intercept
    x = np.asarray(x, float)
    _check_width(x, df, np.size(knots), degree)
    if df and knots is None and Boundary_knots is not None and not _state:
        inside = x[(Boundary_knots[0] <= x) & (x <= Boundary_knots[1])]
        shares = np.linspace(0, 1, df - degree - whole + 2)[1:-1]
        df, knots = None, np.quantile(inside, shares)
    return basis_spline(x, df, knots, degree, whole, *bounds, "extend", _state=_state)


@stateful_transform
def _ns(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Sequence[float] | None = None,
    _state: Any = None,
) -> np.ndarray:
    """Cubic splines with no curvature at the boundary knots, and linear beyond them."""
    from scipy.interpolate import BSpline

    x = np.asarray(x, float)
    _check_width(x, df, np.size(knots))
    if not _state:
        low, high = (x.min(), x.max()) if Boundary_knots is None else Boundary_knots
        if knots is None:
            shares = np.linspace(0, 1, max((df or 1) + 1 - intercept, 2))[1:-1]
            knots = np.quantile(x[(low <= x) & (x <= high)], shares)
        knots = np.sort(np.atleast_1d(knots))
        if not (low < high and np.all((low < knots) & (knots < high))):
            raise ValueError("the knots must lie strictly inside the range of the values")
        _state["knots"] = np.r_[[low] * 4, knots, [high] * 4]
    ends = _state["knots"][[0, -1]]
    basis = BSpline(_state["knots"], np.eye(len(_state["knots"]) - 4)[:, 1 - intercept :], 3)
    straight_at_ends = np.linalg.qr(basis(ends, nu=2).T, mode="complete")[0][:, 2:]
    inside = np.clip(x, *ends)
    return (basis(inside) + (x - inside)[:, None] * basis(inside, nu=1)) @ straight_at_ends


FUNCTIONS: dict[str, Any] = {
    **{
        name: TRANSFORMS[name]
        for name in (
            *("np", "scale", "center", "standardize"),
            *("contr", "Treatment", "Sum", "Helmert", "Poly", "Diff"),
        )
    },
    **{
        name: getattr(np, name)
        for name in (
            *("exp", "expm1", "log10", "log2", "log1p", "sqrt", "abs", "sign"),
            *("sin", "cos", "tan", "floor", "pi"),
        )
    },
    "log": _log,
    "ceiling": np.ceil,
    "round": lambda x, digits=0: np.round(x, digits),
    "pow": np.float_power,
    "pmin": lambda *values: reduce(np.minimum, values),
    "pmax": lambda *values: reduce(np.maximum, values),
    "seq": _seq,
    "Inf": np.inf,
    **{kind.__name__: kind for kind in (bool, float, int, str)},
    "ifelse": _if_else,
    "is.na": pd.isna,
    "mean": _remembered(lambda x: np.mean(x)),
    "median": _remembered(lambda x: np.median(x)),
    "min": _remembered(lambda *values: min(map(np.min, values))),
    "max": _remembered(lambda *values: max(map(np.max, values))),
    "sd": _remembered(lambda x: np.std(x, ddof=1)),
    "sum": _remembered(lambda x: np.sum(x)),
    "quantile": _remembered(lambda x, probs: np.quantile(x, probs)),
    "I": lambda x: x,
    "offset": lambda x: x,
    "c": _combine,
    "cbind": _cbind,
    "as.numeric": _as_numeric,
    "as.integer": lambda x: np.trunc(_as_numeric(x)),
    "cut": _cut,
    "factor": _factor,
    "as.factor": _factor,
    "dummy": lambda x: replace(_factor(x), dummy=True),
    "relevel": _relevel,
    "C": _coded,
    "poly": _poly,
    "bs": _bs,
    "ns": _ns,
    "cr": _limited(TRANSFORMS["cr"]),
    "cc": _limited(TRANSFORMS["cc"]),
}
