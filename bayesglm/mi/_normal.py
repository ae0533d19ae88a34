"""Normal regression on a transformed scale (Kinney 2007, sections 3.1.1 and 3.2.4)."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayesglm._errors import DataError
from bayesglm._sampling.chains import evenly
from bayesglm.mi._model import (
    SPARE_ROWS,
    Drawn,
    Limits,
    Recipe,
    Report,
    Sample,
    varying,
    with_intercept,
)
from bayesglm.mi._scales import Scale, candidates
from bayesglm.mi._search import by_bic, most_columns
from bayesglm.mi._truncation import compensation, truncated

_FEWEST_ROWS = 3
_COMPENSATED_ROWS = 2_000


@dataclass(frozen=True)
class Belief:
    """β | σ² is N(`mean`, σ²·`precision`⁻¹), and σ² is `squares` over a χ² on `df`."""

    mean: np.ndarray
    precision: np.ndarray
    squares: float
    df: float


@dataclass(frozen=True)
class Normal:
    """RR' inverts the posterior precision, with R the `root`. `span` is the range of the scores.

    `bounded` has some rows of the design with the bounds that their real values obey.
    """

    scale: Scale
    used: np.ndarray
    design: np.ndarray
    y: np.ndarray
    prior: Belief
    precision: np.ndarray
    root: np.ndarray
    span: tuple[float, float]
    whole: bool
    report: Report
    bounded: tuple[np.ndarray, Limits] | None = None

    @classmethod
    def fit(cls, recipe: Recipe, sample: Sample, wider: Self | None) -> Self:
        x, y, limits = sample
        used = varying(x)
        if wider and (len(y) < len(used) + SPARE_ROWS or not np.ptp(y)):
            return wider._borrowed(x, y)
        if len(y) < _FEWEST_ROWS:
            raise DataError(
                f"A model of {recipe.column!r} has only {len(y)} values to learn from, and needs "
                f"{_FEWEST_ROWS}."
            )
        crowded = len(used) > most_columns(len(y))
        model = cls._flat(recipe, x, y, used[:0] if crowded else used, None)
        if recipe.search or crowded:
            used = by_bic(x, model.scale.forward(y), used, recipe.owners)
            model = cls._flat(recipe, x, y, used, None if crowded else model.scale)
        # A perfect fit would hand back the group's real values.
        if wider and _is_perfect(model.posterior(model.scale)) and not _is_perfect(wider.prior):
            return wider._borrowed(x, y)
        rows = evenly(len(y), _COMPENSATED_ROWS + 50 * len(used))
        limits = limits.of(rows)
        # A rule that the real data break is meant to change them.
        obeyed = ((limits.lower <= y[rows]) & (y[rows] <= limits.upper)).mean() > 0.99
        binding = obeyed and np.isfinite([limits.lower, limits.upper]).any()
        bounded = (model.design[rows], limits) if binding else None
        return replace(model, report=model.report | Report(crowded=crowded), bounded=bounded)

    @classmethod
    def _flat(
        cls, recipe: Recipe, x: np.ndarray, y: np.ndarray, used: np.ndarray, scale: Scale | None
    ) -> Self:
        """Under p(β, σ²) ∝ 1/σ², on the likeliest scale."""
        design = with_intercept(x, used)
        precision = design.T @ design
        root = _inverse_root(precision)
        prior = Belief(np.zeros(len(precision)), 0 * precision, 0, -root.shape[1])

        def likelihood(option: tuple[Scale, float]) -> float:
            z = option[0].forward(y)
            left = z - design @ (root @ (root.T @ (z @ design)))
            fit = -len(y) / 2 * math.log(left @ left + 1e-24 * len(y))
            return fit + option[0].log_jacobian(y) - option[1]

        options = [(scale, 0.0)] if scale else candidates(y, recipe.method, recipe.lowest > 0)
        scale = (max(options, key=likelihood) if len(options) > 1 else options[0])[0]
        low, high = scale.forward(np.array([y.min(), y.max()]))
        report = Report(frozenset([scale.name]), frozenset(recipe.owners[used].tolist()))
        return cls(
            scale, used, design, y, prior, precision, root, (low, high), recipe.whole, report
        )

    def _borrowed(self, x: np.ndarray, y: np.ndarray) -> Self:
        design = with_intercept(x, self.used)
        precision = self.prior.precision + design.T @ design
        return replace(self, design=design, y=y, precision=precision, root=_inverse_root(precision))

    def posterior(self, scale: Scale) -> Belief:
        prior, z = self.prior, scale.forward(self.y)
        shift = self.root @ (self.root.T @ ((z - self.design @ prior.mean) @ self.design))
        left = z - self.design @ (prior.mean + shift)
        squares = prior.squares + left @ left + shift @ prior.precision @ shift
        return Belief(prior.mean + shift, self.precision, squares, prior.df + len(z))

    def lent(self) -> Self:
        """The unit-information prior: the weight of one row for β, and of all for σ²."""
        whole = self.posterior(self.scale)
        prior = replace(whole, precision=whole.precision / whole.precision[0, 0])
        design, y = self.design[:0].copy(), self.y[:0].copy()
        return replace(self, design=design, y=y, prior=prior, bounded=None)

    def draw(self, rng: np.random.Generator) -> Drawn:
        scale = self.scale.redrawn(rng)
        belief = self.posterior(scale)
        sd = math.sqrt(belief.squares / rng.chisquare(belief.df))
        coef = belief.mean + sd * self.root @ rng.standard_normal(self.root.shape[1])
        half, tilt, stretch = 0.5 * self.whole, 0 * coef, 1.0
        if self.bounded and not _is_perfect(belief):
            design, own = self.bounded
            ends = (
                scale.forward(end) - design @ coef for end in (own.lower - half, own.upper + half)
            )
            tilt, stretch = compensation(design @ self.root, *(end / sd for end in ends))
            tilt = sd * self.root @ tilt
        sd, (low, high) = sd * stretch, self.span
        # A curved scale would turn one outlying predictor into an astronomical value.
        slack = math.inf if scale.name == "normal" else (high - low) / 2

        def values(x: np.ndarray, limits: Limits) -> np.ndarray:
            design = with_intercept(x, self.used)
            mean = (design @ coef).clip(low - slack, high + slack) + design @ tilt
            y = scale.backward(mean + sd * rng.standard_normal(len(x)))
            lower, upper = limits.lower, limits.upper
            again = np.flatnonzero(((y < lower - half) | (y > upper + half)) & (lower < upper))
            if len(again) and sd:
                first, last = (scale.forward(end[again]) for end in (lower - half, upper + half))
                z = truncated((first - mean[again]) / sd, (last - mean[again]) / sd, rng)
                y[again] = scale.backward(mean[again] + sd * z)
            return np.where(lower <= upper, np.minimum(np.maximum(y, lower), upper), np.nan)

        return values


def _is_perfect(belief: Belief) -> bool:
    return belief.squares < 1e-12 * belief.df


def _inverse_root(precision: np.ndarray) -> np.ndarray:
    """R with RR' a generalised inverse. The first column is the intercept's."""
    weight, centre = precision[0, 0], precision[0, 1:] / precision[0, 0]
    spread = precision[1:, 1:] - weight * np.outer(centre, centre)
    live = spread.diagonal() > 1e-13 * precision.diagonal()[1:]
    inverse_scale = live / np.sqrt(np.where(live, spread.diagonal(), 1))
    roots, axes = np.linalg.eigh(spread * np.outer(inverse_scale, inverse_scale))
    slopes = inverse_scale[:, None] * axes[:, roots > 1e-10] / np.sqrt(roots[roots > 1e-10])
    root = np.zeros((len(precision), slopes.shape[1] + 1))
    root[0, 0], root[0, 1:], root[1:, 1:] = weight**-0.5, -centre @ slopes, slopes
    return root
