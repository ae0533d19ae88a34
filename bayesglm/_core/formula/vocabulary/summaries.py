"""Statistics of a whole column. They skip blanks, and keep their value from the fitted rows."""

import inspect
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesglm._core.formula.semantics.arithmetic import check_length
from bayesglm._core.formula.semantics.calls import State, Trait, having
from bayesglm._core.formula.semantics.levels import categories
from bayesglm._core.formula.semantics.values import (
    Vector,
    as_dates,
    floats,
    is_dated,
    is_factor,
    is_labelled,
    measured,
    numeric,
    unwrapped,
    values_of,
    whole_if_possible,
)

# R's types 1 to 9.
_QUANTILES = [
    *("inverted_cdf", "averaged_inverted_cdf", "closest_observation", "interpolated_inverted_cdf"),
    *("hazen", "weibull", "linear", "median_unbiased", "normal_unbiased"),
]


class _Named(np.ndarray):
    """Figures that a subscript can pick by name, as in quantile(x)["75%"]."""

    names: list[str] | None = None

    @classmethod
    def of(cls, values: np.ndarray, names: list[str]) -> Self:
        named = values.view(cls)
        named.names = names
        return named

    def __reduce__(self) -> tuple[Any, ...]:
        return self.of, (np.asarray(self), self.names)


def remembered(statistic: Callable[..., Any]) -> Callable[..., Any]:
    def remember(*args: Any, _state: State, na_rm: bool = True, **options: Any) -> Any:
        if "value" not in _state:
            _state["value"] = statistic(*args, **options)
        return _state["value"]

    own, added = inspect.signature(statistic), inspect.signature(remember)
    parameters = [*own.parameters.values(), added.parameters["na_rm"], added.parameters["_state"]]
    remember.__signature__ = own.replace(parameters=parameters)  # type: ignore[attr-defined]
    return remember


def known(*values: Any) -> np.ndarray:
    """The numbers that are not blank."""
    joined = np.concatenate([np.ravel(numeric(own)) for own in values])
    return joined[~np.isnan(joined)]


def _known_pairs(x: Any, y: Any) -> np.ndarray:
    pairs = np.array([floats(x), floats(y)])
    return pairs[:, ~np.isnan(pairs).any(axis=0)]


def _like(x: Any, value: Any) -> Any:
    """The middle or the end of some dates is a date."""
    return as_dates(value) if is_dated(x) else value


def _extreme(pick: Callable[..., Any]) -> Callable[..., Any]:
    def extreme(*values: Any) -> Any:
        if len(values) == 1 and (is_dated(values[0]) or is_labelled(values[0])):
            return pick(pd.Series(values[0]).dropna())
        return pick(known(*values))

    return extreme


def _sum(*values: Any) -> Any:
    total = (numbers := known(*values)).sum(dtype=float)
    return whole_if_possible(total) if numbers.dtype.kind in "bi" else total


def _mean(x: Any, trim: float = 0) -> Any:
    values = np.sort(known(x)) if trim else known(x)
    cut = min(int(len(values) * trim), (len(values) - 1) // 2)
    return _like(x, values[cut : len(values) - cut].mean() if len(values) else np.nan)


def _quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), names: Any = 0, type: int = 7) -> Any:
    if type not in range(1, 10):
        raise ValueError("`type` runs from 1 to 9")
    method: Any = _QUANTILES[int(type) - 1]
    found = np.quantile(known(x) * 1.0, floats(probs), method=method)
    if is_dated(x) or not np.ndim(found):
        return _like(x, found)
    return _Named.of(found, [f"{100 * share:.7g}%" for share in floats(probs)])


def _mad(x: Any, center: Any = None, constant: float = 1.4826) -> Any:
    values = known(x)
    return constant * np.median(np.abs(values - (np.median(values) if center is None else center)))


def _weighted_mean(x: Any, w: Any) -> Any:
    values, weights = _known_pairs(x, w)
    return values @ weights / weights.sum()


def _unique(x: Any) -> Vector:
    column = categories(x, {}) if is_factor(x) else pd.Series(unwrapped(x))
    return Vector(column.dropna().unique().tolist())


def _sort(x: Any, decreasing: bool = False) -> Vector:
    return Vector(pd.Series(unwrapped(x)).dropna().sort_values(ascending=not decreasing).tolist())


def scale(
    x: Any, center: Any = True, scale: Any = True, ddof: float = 1, _state: Any = None
) -> Any:
    values = measured(x)
    if not _state:
        if isinstance(center, bool | np.bool_):
            center = np.nanmean(values, axis=0) if center else 0
        if isinstance(scale, bool | np.bool_):
            count = (~np.isnan(values)).sum(axis=0) - ddof
            squares = np.nansum((values - floats(center)) ** 2, axis=0)
            scale = np.sqrt(squares / count) if scale else 1
        _state.update(center=floats(center), scale=floats(scale))
    scaled = (values - _state["center"]) / _state["scale"]
    return dict(enumerate(scaled.T)) if isinstance(x, dict) else scaled


def standardize(
    x: Any, center: bool = True, rescale: bool = True, ddof: int = 0, _state: Any = None
) -> np.ndarray:
    return scale(x, center, rescale, ddof, _state)


def _to_range(x: Any, to: Any = (0, 1), from_: Any = None, _state: Any = None) -> np.ndarray:
    if not _state:
        _state["from"] = (known(x).min(), known(x).max()) if from_ is None else floats(from_)
    (low, high), (start, end) = _state["from"], floats(to)
    return start + (floats(x) - low) / (high - low) * (end - start)


def _five_numbers(x: Any) -> Vector:
    """Tukey's: the ends, the median, and the medians of the halves, each of which includes it."""
    values = np.sort(known(x))
    half = (len(values) + 1) // 2
    middles = map(np.median, (values[:half], values, values[-half:]))
    return Vector([values[0], *middles, values[-1]])


def _summary(x: Any) -> np.ndarray:
    figures = np.insert(_quantile(x), 3, _mean(x))
    return _Named.of(figures, ["Min.", "1st Qu.", "Median", "Mean", "3rd Qu.", "Max."])


def _pretty(x: Any, n: int = 5) -> Vector:
    """About n steps of 1, 2 or 5 times a power of ten. As in R, larger steps are favoured."""
    low, high = known(x).min(), known(x).max()
    check_length(n)
    wanted = (high - low) / n
    step = power = 10.0 ** np.floor(np.log10(wanted))
    for multiple, bias in ((2, 1.5), (5, 2.75), (10, 1.5)):
        if multiple * power - wanted < bias * (wanted - step):
            step = multiple * power
    steps = np.arange(np.floor(low / step + 1e-7), np.ceil(high / step - 1e-7) + 1)
    return Vector(whole_if_possible(steps * step).tolist())


_STATISTICS: dict[str, Any] = {
    "mean": _mean,
    "median": lambda x: _like(x, np.median(known(x))),
    "min": _extreme(np.min),
    "max": _extreme(np.max),
    "range": lambda *values: Vector([known(*values).min(), known(*values).max()]),
    "sum": _sum,
    "prod": lambda *values: known(*values).prod(dtype=float),
    "sd": lambda x: np.std(known(x), ddof=1),
    "var": lambda x: np.var(known(x), ddof=1),
    "mad": _mad,
    "IQR": lambda x, type=7: np.ptp(_quantile(x, (0.25, 0.75), type=type)),
    "quantile": _quantile,
    "fivenum": _five_numbers,
    "summary": _summary,
    "pretty": _pretty,
    "weighted.mean": _weighted_mean,
    "cov": lambda x, y: np.cov(_known_pairs(x, y))[0, 1],
    "cor": lambda x, y: np.corrcoef(_known_pairs(x, y))[0, 1],
    "any": lambda *values: known(*values).any(),
    "all": lambda *values: known(*values).all(),
    "unique": _unique,
    "sort": _sort,
    "n_distinct": lambda x: len(_unique(x)),
}
_length = having(Trait.IN_ROW_ORDER)(remembered(lambda x: len(values_of(x))))
NAMES: dict[str, Any] = {
    **{name: remembered(statistic) for name, statistic in _STATISTICS.items()},
    **dict.fromkeys(["length", "nrow", "NROW"], _length),
    "scale": scale,
    "center": lambda x, _state=None: scale(x, scale=False, _state=_state),
    "standardize": standardize,
    "scales::rescale": _to_range,
}
