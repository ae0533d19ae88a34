"""Normal regression on a transformed scale (Kinney 2007, sections 3.1.1 and 3.2.4)."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayesglm._core.sampling.chains import evenly
from bayesglm._errors import DataError
from bayesglm.mi._column_models.model import ColumnModel, FitReport, ModelSpec, Sample
from bayesglm.mi._column_models.predictive import Limits, Predictive
from bayesglm.mi._column_models.predictors import varying, with_intercept
from bayesglm.mi._column_models.scales import ErrorShape, Scale, ScaleOption, candidates
from bayesglm.mi._column_models.stepwise import SPARE_ROWS, Residuals, by_bic, most_columns
from bayesglm.mi._column_models.truncation import compensation, log_mass, truncated

_FEWEST_ROWS = 3
_COMPENSATED_ROWS = 2_000
# The precision of a column that is not rounded, as a share of its spread.
_PRECISION = 1e-7
_NARROW = 0.1


@dataclass(frozen=True)
class NormalGamma:
    """β | σ² is N(`mean`, σ²·`precision`⁻¹), and σ² is `squares` over a χ² on `df`."""

    mean: np.ndarray
    precision: np.ndarray
    squares: float
    df: float

    @property
    def estimates(self) -> tuple[np.ndarray, float]:
        """Of β and σ."""
        return self.mean, math.sqrt(self.squares / self.df)


@dataclass(frozen=True)
class Normal(ColumnModel):
    """A regression of the scores that the `scale` gives the values y."""

    scale: Scale
    noise: ErrorShape
    used: np.ndarray  # The columns of the predictors that are in the design.
    design: np.ndarray
    y: np.ndarray
    prior: NormalGamma
    precision: np.ndarray  # The posterior's.
    root: np.ndarray  # R, where RR' inverts that precision.
    span: tuple[float, float]  # The range of the real scores.
    unit: float
    bounded: tuple[np.ndarray, Limits] | None = None  # Some design rows, and the bounds they obey.

    @classmethod
    def fit(cls, spec: ModelSpec, sample: Sample, wider: Self | None) -> Self:
        predictors, x, y, limits, _ = sample
        used = varying(x)
        if wider and (len(y) < len(used) + SPARE_ROWS or not np.ptp(y)):
            return wider._borrowed(x, y)
        if len(y) < _FEWEST_ROWS:
            problem = f"has only {len(y)} values to learn from, and needs {_FEWEST_ROWS}"
            raise DataError(f"A model of {spec.column!r} {problem}.")
        crowded = len(used) > most_columns(len(y))
        model = cls._flat(spec, sample, used[:0] if crowded else used)
        if spec.search or crowded:
            used = by_bic(x, model.scale.forward(y), used, predictors.owners)
            model = cls._flat(spec, sample, used)
        # A perfect fit would hand back the group's real values.
        if wider and _is_perfect(model.posterior) and not _is_perfect(wider.prior):
            return wider._borrowed(x, y)
        rows = evenly(len(y), _COMPENSATED_ROWS + 50 * len(used))
        limits = limits.of(rows)
        # A rule that the real data break is meant to change them.
        obeyed = ((limits.lower <= y[rows]) & (y[rows] <= limits.upper)).mean() > 0.99
        binding = obeyed and not model.noise.scale and limits.has_bounds
        bounded = (model.design[rows], limits) if binding else None
        return replace(model, report=model.report + FitReport(crowded=crowded), bounded=bounded)

    @classmethod
    def _flat(cls, spec: ModelSpec, sample: Sample, used: np.ndarray) -> Self:
        """Under p(β, σ²) ∝ 1/σ², by the likeliest of the methods that `spec` allows."""
        y, design = sample.y, with_intercept(sample.x, used)
        precision = design.T @ design
        root = _inverse_root(precision)
        prior = NormalGamma(np.zeros(len(precision)), 0 * precision, 0, -root.shape[1])
        options = candidates(y, spec.scale, spec.positive)

        def judged(option: ScaleOption) -> tuple[float, ScaleOption, ErrorShape]:
            if len(options) == 1 and not option.shaped:
                return 0, option, ErrorShape()
            z, noise = option.scale.forward(y), ErrorShape()
            fitted = design @ (root @ (root.T @ (z @ design)))
            variance = np.mean((z - fitted) ** 2) + 1e-24
            score = option.scale.log_jacobian(y) - len(y) / 2 * math.log(variance) - option.penalty
            if option.shaped and variance > 1e-12:
                noise, gain = ErrorShape.of(z - fitted)
                # Only normal errors can be compensated for what bounds cut off.
                cut = _cut_share(option.scale, sample.limits, fitted, z)
                score += gain if cut < 0.01 else -math.inf
            return score, option, noise

        _, best, noise = max(map(judged, options), key=lambda found: found[0])
        low, high = best.scale.forward(np.array([y.min(), y.max()]))
        return cls(
            scale=best.scale,
            noise=noise,
            used=used,
            design=design,
            y=y,
            prior=prior,
            precision=precision,
            root=root,
            span=(low, high),
            unit=spec.unit,
            report=FitReport(frozenset([best.method]), sample.predictors.terms_of(used)),
        )

    def _borrowed(self, x: np.ndarray, y: np.ndarray) -> Self:
        design = with_intercept(x, self.used)
        precision = self.prior.precision + design.T @ design
        return replace(self, design=design, y=y, precision=precision, root=_inverse_root(precision))

    def posterior_on(self, scale: Scale) -> NormalGamma:
        prior, z = self.prior, scale.forward(self.y)
        shift = self.root @ (self.root.T @ ((z - self.design @ prior.mean) @ self.design))
        left = z - self.design @ (prior.mean + shift)
        squares = prior.squares + left @ left + shift @ prior.precision @ shift
        return NormalGamma(prior.mean + shift, self.precision, squares, prior.df + len(z))

    def as_prior(self) -> Self:
        """The unit-information prior: the weight of one row for β, and of all for σ²."""
        prior = replace(self.posterior, precision=self.precision / self.precision[0, 0])
        design, y = self.design[:0].copy(), self.y[:0].copy()
        return replace(self, design=design, y=y, prior=prior, bounded=None)

    def parameters(self, law: NormalGamma, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """A draw of β and σ."""
        sd = math.sqrt(law.squares / rng.chisquare(law.df))
        return law.mean + sd * self.root @ rng.standard_normal(self.root.shape[1]), sd

    def draw(self, rng: np.random.Generator, proper: bool = True) -> Predictive:
        scale, noise = self.scale, self.noise
        if proper:
            scale, noise = scale.redrawn(rng), noise.redrawn(rng)
        posterior = self.posterior if scale is self.scale else self.posterior_on(scale)
        coef, sd = self.parameters(posterior, rng) if proper else posterior.estimates
        half, tilt, stretch = self.unit / 2, 0 * coef, 1.0
        if self.bounded and not _is_perfect(posterior):
            design, own = self.bounded
            ends = scale.forward(np.array([own.lower - half, own.upper + half])) - design @ coef
            tilt, stretch = compensation(design @ self.root, *(ends / sd))
            tilt = sd * self.root @ tilt
        sd, (low, high), slack = sd * stretch, self.span, self.slack

        def means(x: np.ndarray) -> np.ndarray:
            design = with_intercept(x, self.used)
            return (design @ coef).clip(low - slack, high + slack) + design @ tilt

        def scores(y: np.ndarray, mean: np.ndarray) -> np.ndarray:
            return noise.scores((scale.forward(y) - mean) / (sd or 1e-150))

        def values(x: np.ndarray, limits: Limits) -> np.ndarray:
            mean = means(x)
            y = scale.backward(mean + sd * noise.errors(rng.standard_normal(len(x))))
            lower, upper = limits.lower, limits.upper
            again = np.flatnonzero(((y < lower - half) | (y > upper + half)) & (lower < upper))
            if len(again) and sd:
                first, last = (scores(e[again], mean[again]) for e in (lower - half, upper + half))
                errors = noise.errors(truncated(first, last, rng))
                y[again] = scale.backward(mean[again] + sd * errors)
            return np.where(lower <= upper, np.minimum(np.maximum(y, lower), upper), np.nan)

        def log_probability(x: np.ndarray, y: np.ndarray, limits: Limits) -> np.ndarray:
            reach = half or _PRECISION * np.abs(np.diff(scale.backward(np.array([0.0, 1.0]))))
            mean = means(x)
            first, last = scores(np.array([y - reach, y + reach]), mean)
            # The density serves for a narrow interval, and is much quicker.
            found = np.log((last - first).clip(1e-300) / math.tau**0.5) - (first + last) ** 2 / 8
            if (wide := last - first > _NARROW).any():
                found[wide] = log_mass(first[wide], last[wide])
            if limits.has_bounds:
                first, last = scores(np.array([limits.lower - half, limits.upper + half]), mean)
                cut = (first > -4) | (last < 4)
                found[cut] -= log_mass(first[cut], last[cut])
            return np.where((limits.lower <= y) & (y <= limits.upper), found, -np.inf)

        return Predictive(values, log_probability)

    @property
    def slack(self) -> float:
        """How far a mean may go past the real values. A curved scale would turn one outlying
        predictor into an astronomical value."""
        return (self.span[1] - self.span[0]) / 2 if self.scale.curved else math.inf

    @cached_property
    def posterior(self) -> NormalGamma:
        return self.posterior_on(self.scale)

    @property
    def residual_sd(self) -> float:
        return math.sqrt(self.posterior.squares / max(self.posterior.df, 1) + 1e-12)

    def fitted(self, x: np.ndarray) -> np.ndarray:
        """At the estimates, on the regression's scale."""
        return with_intercept(x, self.used) @ self.posterior.mean

    def residuals(self) -> list[Residuals]:
        left = self.scale.forward(self.y) - self.design @ self.posterior.mean
        variance = self.residual_sd**2
        return [Residuals(self.design, left / variance, np.full(len(left), 1 / variance))]


def _cut_share(scale: Scale, limits: Limits, fitted: np.ndarray, z: np.ndarray) -> float:
    """How often another row's residual would take a row past a bound that its own value obeys."""
    lower, upper = scale.forward(limits.lower), scale.forward(limits.upper)
    moved = fitted + np.roll(z - fitted, len(z) // 2 + 1)
    return float((((moved < lower) & (z >= lower)) | ((moved > upper) & (z <= upper))).mean())


def _is_perfect(posterior: NormalGamma) -> bool:
    return posterior.squares < 1e-12 * posterior.df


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
