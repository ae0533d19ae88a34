"""The rows that a likelihood reads: those with the same predictors and offset are merged."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayesglm._core.kernels.likelihood import GlmLikelihood
from bayesglm._core.kernels.newton import Newton
from bayesglm._core.response.families.family import Family
from bayesglm._core.response.reading import Response


@dataclass(frozen=True)
class MergedRows:
    """log L = (Σ weight·row(η, y) + within)/φ + constant + terms in the dispersion alone.

    `y` is a merged row's weighted mean, and `spread` its squared coefficient of variation.
    The last terms are a sum over the `distinct` positive counts (negative binomial) or weights
    (gamma), each times its `frequency`. `columns` is the design matrix, transposed. `rounding`
    bounds the rounding error of the sum over rows.
    """

    kernel: str
    columns: np.ndarray
    y: np.ndarray
    log_y: np.ndarray
    spread: np.ndarray
    weight: np.ndarray
    offset: np.ndarray
    distinct: np.ndarray
    frequency: np.ndarray
    constant: float
    within: float
    observations: float
    free_dispersion: bool
    log_dispersion_unit: float
    rounding: float

    def likelihood(self) -> GlmLikelihood:
        return GlmLikelihood(self)

    def subset(self, which: np.ndarray) -> "MergedRows":
        """These rows' terms, with all of the terms that belong to no row."""
        per_row = ("columns", "y", "log_y", "spread", "weight", "offset")
        return replace(self, **{name: getattr(self, name).take(which, -1) for name in per_row})

    def seconds_per_pass(self, width: float) -> float:
        per_row = 40 if self.kernel in ("probit", "cloglog") else 2
        return 2e-7 + 1e-9 * len(self.y) * (per_row + 0.25 * width)


def merge_rows(matrix: np.ndarray, response: Response, family: Family) -> MergedRows:
    used = response.count > 0
    columns = matrix.T if used.all() else matrix.T[:, used]
    y, offset, precision = response.y[used], response.offset[used], response.weight[used]
    frequency, trials = response.frequency[used], response.trials[used]
    weight = precision * frequency
    first, group = _identical_rows(columns, offset)
    total = np.bincount(group, weight)
    mean = np.bincount(group, weight * y) / total if len(first) < len(y) else y
    log_mean = np.log(np.where(mean > 0, mean, 1))
    squares = np.bincount(group, weight * (y - mean[group]) ** 2)
    distinct: np.ndarray = np.zeros(0)
    counted: np.ndarray = np.zeros(0)
    spread, constant, within, unit, magnitude = np.zeros(len(first)), 0.0, 0.0, 0.0, total.sum()
    if family.name == "gaussian":
        constant, within = frequency @ np.log(precision / (2 * np.pi)) / 2, -squares.sum() / 2
    elif family.name == "gamma":
        constant, within = -frequency @ np.log(y), weight @ np.log(y / mean[group])
        spread, unit = squares / total / mean**2, np.log(weight.sum() / frequency.sum())
        distinct, which = np.unique(precision, return_inverse=True)
        counted, magnitude = np.bincount(which, frequency), 0.01 * magnitude
    elif family.name == "binomial":
        log_choose = -np.log1p(trials) - special.betaln(trials * y + 1, trials * (1 - y) + 1)
        constant = weight / trials @ log_choose
    else:
        constant = -weight @ special.gammaln(y + 1)
        size = mean if family.name == "poisson" else np.minimum(mean, 1e6)
        magnitude = total @ (1 + size * (1 + np.abs(log_mean)))
        if family.name == "poisson":
            constant += total @ (mean * (log_mean - 1))
        else:
            constant += weight @ (special.xlogy(y, y) - y)
            distinct, which = np.unique(y[y > 0], return_inverse=True)
            counted = np.bincount(which, weight[y > 0]).astype(float)
    return MergedRows(
        family.kernel,
        columns[:, first] if len(first) < len(y) else columns,
        np.array(mean),
        log_mean,
        spread,
        total,
        offset[first],
        distinct,
        counted,
        float(constant),
        float(within),
        float(frequency.sum()),
        family.dispersion_name is not None,
        float(unit),
        1e-14 * float(magnitude),
    )


def _identical_rows(columns: np.ndarray, offset: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each group's first row, and each row's group."""
    apart = np.arange(len(offset))
    hashed = np.ascontiguousarray(offset).view(np.uint64).copy()
    for column in columns:
        hashed ^= hashed >> np.uint64(29)
        hashed *= np.uint64(0x9E3779B97F4A7C15)
        hashed += column.view(np.uint64) ^ (column.view(np.uint64) >> np.uint64(32))
    if np.diff(np.sort(hashed)).all():
        return apart, apart
    _, first, group = np.unique(hashed, return_index=True, return_inverse=True)
    if any((v[first][group] != v).any() for v in [offset, *columns]):
        return apart, apart
    return first, group


def null_fit(rows: MergedRows, family: Family, intercept: bool) -> tuple[float, float]:
    """The intercept, or zero, and the log dispersion of the model with no terms."""
    weight, y, offset = rows.weight, rows.y, rows.offset
    if family.name == "gaussian":
        level = intercept * (weight @ (y - offset)) / weight.sum()
        squares = weight @ (y - offset - level) ** 2 - 2 * rows.within
        return float(level), float(np.log(squares / rows.observations))
    level = 0.0
    if intercept and family.link == "log":
        level = np.log(weight @ y) - special.logsumexp(offset, b=weight)
    elif intercept:
        level = family.linear(weight @ y / weight.sum()) - weight @ offset / weight.sum()
    alone = replace(rows, columns=np.ones((1, len(y))), offset=offset + level)
    start = rows.log_dispersion_unit + np.log(family.alpha or 1)
    coef, log_dispersion = Newton(alone.likelihood(), 1, 1e-12).mode(intercept, 1, start)
    return float(level + coef[0]), log_dispersion
