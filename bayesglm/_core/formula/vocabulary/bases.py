"""Polynomials and splines."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import basis_spline, cyclic_cubic_spline, natural_cubic_spline
from formulaic.transforms import poly as orthogonal_poly

from bayesglm import _limits
from bayesglm._core.formula.semantics.calls import warn_later
from bayesglm._core.formula.semantics.values import floats, measured, single, unwrapped
from bayesglm._core.formula.vocabulary.mathematics import as_plain
from bayesglm._core.formula.vocabulary.summaries import known

_TIED_SHARE = 0.05


def check_width(x: Any, *counts: Any) -> None:
    """Refuse a huge basis before it is built."""
    width = max(count or 0 for count in counts)
    if width > _limits.COLUMNS or width * len(x) > _limits.DESIGN_CELLS:
        limits = f"{_limits.COLUMNS:,} columns and {_limits.DESIGN_CELLS:,} values"
        raise ValueError(f"the limits are {limits}")


def _column(x: Any) -> np.ndarray:
    if (values := measured(as_plain(x))).ndim != 1:
        raise ValueError("it needs one column of numbers")
    return values


def _whole(count: Any, name: str) -> Any:
    if count is not None and (count := single(count)) != int(count):
        raise ValueError(f"`{name}` must be a whole number")
    return count if count is None else int(count)


def poly(
    x: Any, *more: Any, degree: Any = 1, raw: bool = False, simple: bool = False, _state: Any = None
) -> Any:
    """In one variable or several. A single number after them is the degree."""
    settings = [single(own) for own in more if not np.ndim(single(own))]
    degree, raw = settings + [degree, raw][len(settings) :]
    variables = np.column_stack([measured(own) for own in (x, *more) if np.ndim(single(own))]).T
    check_width(variables[0], degree)
    if (degree := _whole(degree, "degree")) < 1:
        raise ValueError("the degree must be at least 1")
    check_width(variables[0], math.comb(degree + len(variables), degree) - 1)
    bases = []
    for at, values in enumerate(variables):
        if not raw and at not in _state and degree >= len(np.unique(known(values))):
            raise ValueError("the degree must be less than the number of distinct values")
        basis = orthogonal_poly(values, degree, raw, _state=_state.setdefault(at, {}))
        bases.append(unwrapped(basis))
    if len(bases) == 1:
        return bases[0]
    # Each monomial is a choice of `degree` factors, from the variables and the constant.
    choices = itertools.combinations_with_replacement(range(len(bases) + 1), degree)
    powers, products = ([own.count(at) for at in range(len(bases))] for own in choices), {}
    for own in sorted(powers, key=lambda own: own[::-1])[1:]:
        factors = (basis[:, power - 1] for basis, power in zip(bases, own, strict=True) if power)
        products[".".join(map(str, own))] = math.prod(factors)
    return pd.DataFrame(products)


def bs(
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: int = 3,
    intercept: bool = False,
    Boundary_knots: Any = None,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    _state: Any = None,
) -> Any:
    """B-splines, with R's or patsy's arguments. As in R, the end pieces extend past the range."""
    bounds = (lower_bound, upper_bound) if Boundary_knots is None else Boundary_knots
    x, whole, degree = _column(x), intercept or include_intercept, _whole(degree, "degree")
    check_width(x, df, np.size(knots), degree)
    if knots is not None:
        df, knots = None, sorted(np.atleast_1d(knots))
    df = df and max(_whole(df, "df"), degree + whole)
    if df and Boundary_knots is not None and not _state:
        inside = x[(Boundary_knots[0] <= x) & (x <= Boundary_knots[1])]
        df, knots = None, np.quantile(inside, np.linspace(0, 1, df - degree - whole + 2)[1:-1])
    basis = basis_spline(x, df, knots, degree, whole, *bounds, "extend", _state=_state)
    blank = np.where(np.isnan(x), np.nan, 0)
    return {key: column + blank for key, column in basis.items()}


def ns(
    x: Any,
    df: Any = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
    _state: Any = None,
) -> np.ndarray:
    """Cubic splines with no curvature at the boundary knots, and linear beyond them."""
    from scipy.interpolate import BSpline

    x = _column(x)
    check_width(x, df, np.size(knots))
    if not _state:
        bounds = (np.nanmin(x), np.nanmax(x)) if Boundary_knots is None else Boundary_knots
        low, high = sorted(bounds)
        if knots is None:
            shares = np.linspace(0, 1, max((_whole(df, "df") or 1) + 1 - intercept, 2))[1:-1]
            knots = np.quantile(x[(low <= x) & (x <= high)], shares)
            if len(knots := knots[(low < knots) & (knots < high)]) < len(shares):
                warn_later(
                    _state,
                    "So many values are tied at an end that a knot falls on it and is dropped. "
                    "Give `knots` to keep the degrees of freedom.",
                )
        knots = np.sort(np.atleast_1d(knots))
        if not (low < high and np.all((low < knots) & (knots < high))):
            raise ValueError("the knots must lie strictly inside the range of the values")
        _state["knots"] = np.r_[[low] * 4, knots, [high] * 4]
    ends = _state["knots"][[0, -1]]
    basis = BSpline(_state["knots"], np.eye(len(_state["knots"]) - 4)[:, 1 - intercept :], 3)
    straight_at_ends = np.linalg.qr(basis(ends, nu=2).T, mode="complete")[0][:, 2:]
    inside = np.clip(x, *ends)
    return (basis(inside) + (x - inside)[:, None] * basis(inside, nu=1)) @ straight_at_ends


def _limited(spline: Callable[..., Any]) -> Callable[..., Any]:
    def limited(x: Any, df: Any = None, *args: Any, _state: Any = None, **options: Any) -> Any:
        check_width(x, df)
        return spline(_column(x), df, *args, _state=_state, **options)

    return limited


def rcs(x: Any, parms: Any = 5, _state: Any = None) -> np.ndarray:
    """Harrell's restricted cubic spline, from its knots or their number."""
    x, parms = _column(x), floats(parms)
    check_width(x, parms.size if parms.ndim else parms)
    if not _state:
        _state["knots"] = np.unique(parms) if parms.ndim else _rcs_knots(known(x), int(parms))
    if len(knots := _state["knots"]) < 3:
        raise ValueError("it needs at least 3 distinct knots, as in rcs(x, c(2, 5, 8))")
    cubes = np.maximum(x[:, None] - knots, 0) ** 3
    share = (knots[-1] - knots[:-2]) / (knots[-1] - knots[-2])
    curved = cubes[:, :-2] - cubes[:, [-2]] * share + cubes[:, [-1]] * (share - 1)
    return np.column_stack([x, curved / (knots[-1] - knots[0]) ** 2])


def rcspline_eval(
    x: Any, knots: Any = None, nk: int = 5, inclx: bool = False, _state: Any = None
) -> np.ndarray:
    return rcs(x, nk if knots is None else knots, _state)[:, 1 - inclx :]


def _rcs_knots(x: np.ndarray, count: int) -> np.ndarray:
    """At even quantiles, as rms puts them. An end at which many values are tied is set aside."""
    distinct, counts = np.unique(x, return_counts=True)
    if count < 3:
        raise ValueError("it needs at least 3 knots")
    if len(distinct) - 2 <= count:
        return distinct[1:-1]
    tied = counts / len(x) >= _TIED_SHARE
    low, high = map(int, tied[[0, -1]] & ~tied[1:-1].any())
    fixed = [*distinct[1:2][:low], *distinct[-2:-1][:high]]
    x = np.sort(x[(x >= distinct[2 * low]) & (x <= distinct[-1 - 2 * high])])
    outer, free = 0.1 if count == 3 else 0.05 if count < 7 else 0.025, count - len(fixed)
    shares = np.linspace(outer, 1 - outer, free) if free > 2 else [0.5, 1 - outer][:free]
    knots = np.quantile(x, shares)
    if len(np.unique(knots)) < min(free, 3) or len(x) < 5:
        raise ValueError("too many values are tied. Give the knots, as in rcs(x, c(2, 5, 8))")
    knots = np.unique(knots)
    if len(x) < 100:
        knots[0], knots[-1] = knots[0] if low else x[4], knots[-1] if high else x[-5]
    return np.unique([*fixed, *knots])


def lsp(x: Any, parms: Any, _state: Any = None) -> np.ndarray:
    x, knots = _column(x), _state.setdefault("knots", np.ravel(floats(parms)))
    check_width(x, len(knots))
    return np.column_stack([x, np.maximum(x[:, None] - knots, 0)])


NAMES: dict[str, Any] = {
    **dict.fromkeys(["poly", "polym"], poly),
    "pol": lambda x, parms=2: poly(x, degree=parms, raw=True, _state={}),
    "bs": bs,
    "ns": ns,
    "cr": _limited(natural_cubic_spline),
    "cc": _limited(cyclic_cubic_spline),
    "rcs": rcs,
    "rcspline.eval": rcspline_eval,
    "lsp": lsp,
}
