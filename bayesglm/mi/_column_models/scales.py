"""Scales on which a skewed column is roughly normal (Kinney 2007, section 3.1.1)."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import special

# By method: whether the scale is logarithmic, and whether errors take the residuals' shape.
SCALES = {
    "normal": (False, False),
    "log": (True, False),
    "kde": (False, False),
    "residual": (False, True),
    "log_residual": (True, True),
}
_GRID = np.linspace(-6, 6, 1201)
_GRID_WEIGHTS = special.softmax(-(_GRID**2) / 2)
_BINS = 128
_SKEWED = 0.3
_FEWEST_FOR_DENSITY = 50


def skewness(values: np.ndarray) -> float:
    standard = (values - values.mean()) / (values.std() or 1)
    return float(np.mean(standard * standard * standard))


def is_clearly_skewed(values: np.ndarray) -> bool:
    """To the right, by more than chance and by enough to matter."""
    return skewness(values) > max(_SKEWED, 3 * (6 / len(values)) ** 0.5)


@dataclass(frozen=True)
class Transform:
    """An increasing function of a column. This one is the identity."""

    def forward(self, y: np.ndarray) -> np.ndarray:
        return y

    def backward(self, t: np.ndarray) -> np.ndarray:
        return t

    def log_jacobian(self, y: np.ndarray) -> float:
        return 0


class Logarithm(Transform):
    def forward(self, y: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(y, 1e-300))

    def backward(self, t: np.ndarray) -> np.ndarray:
        return np.exp(t.clip(-300, 300))

    def log_jacobian(self, y: np.ndarray) -> float:
        return -float(np.log(y).sum())


@dataclass(frozen=True)
class Asinh(Transform):
    """asinh(y/`unit`), which is like a logarithm but passes through zero."""

    unit: float

    def forward(self, y: np.ndarray) -> np.ndarray:
        return np.arcsinh(y / self.unit)

    def backward(self, t: np.ndarray) -> np.ndarray:
        return self.unit * np.sinh(t.clip(-300, 300))

    def log_jacobian(self, y: np.ndarray) -> float:
        return -float(np.log(np.hypot(y, self.unit)).sum())


IDENTITY = Transform()


def logarithmic(y: np.ndarray, positive: bool) -> Transform:
    if positive:
        return Logarithm()
    sizes = np.abs(y[y != 0])
    return Asinh(float(np.quantile(sizes, 0.05)) if len(sizes) else 1)


@dataclass(frozen=True)
class Scale:
    """Maps a value to a score z: its transform, then a broken line through `knots` and `scores`.

    A kernel-density scale has z = Φ⁻¹(K̂), with K̂ the `kernels` weighted by the bins' `counts`.
    """

    transform: Transform
    knots: np.ndarray
    scores: np.ndarray
    kernels: np.ndarray | None = None
    counts: np.ndarray | None = None

    @classmethod
    def straight(cls, y: np.ndarray, transform: Transform) -> Self:
        t = transform.forward(y)
        spread = t.std() if np.ptp(t) else max(abs(t[0]), 1)
        return cls(transform, t.mean() + np.array([0, spread]), np.array([0.0, 1.0]))

    @classmethod
    def density(cls, y: np.ndarray, transform: Transform) -> Self:
        t = np.sort(transform.forward(y))
        size, reach = len(t), -special.ndtri(0.5 / len(t))
        # Bins are equally wide in normal scores, so that those in the tails hold single values.
        ranks = (size * special.ndtr(np.linspace(-reach, reach, _BINS))).astype(int)
        starts = np.unique(np.searchsorted(t, t[np.r_[0, ranks.clip(0, size - 1)]]))
        counts = np.diff(np.r_[starts, size])
        knots = np.add.reduceat(t, starts) / counts
        apart = np.flatnonzero(np.r_[True, np.diff(knots) > 1e-9 * t.std()])
        knots, counts = knots[apart], np.add.reduceat(counts, apart)
        if len(knots) < 3:
            return cls.straight(y, transform)
        quartiles = (t[3 * size // 4] - t[size // 4]) / 1.34
        width = 0.9 * min(t.std(), quartiles or np.inf) * size**-0.2
        # Kernels are reflected just past the ends, where a column such as age may stop sharply.
        at = np.r_[1.5 * knots[0] - knots[1] / 2, knots, 1.5 * knots[-1] - knots[-2] / 2][:, None]
        images = knots, 2 * at[0] - knots, 2 * at[-1] - knots
        below = special.ndtr((at - np.array(images)[:, None]) / width).sum(axis=0)
        kernels = (below[1:-1] - below[0]) / (below[-1] - below[0])
        return cls(transform, knots, knots, kernels, counts)._weighted(counts)

    def _weighted(self, weights: np.ndarray) -> Self:
        assert self.kernels is not None and self.counts is not None
        least = 0.25 / self.counts.sum()
        scores = special.ndtri((self.kernels @ (weights / weights.sum())).clip(least, 1 - least))
        return replace(self, scores=scores + 1e-9 * np.arange(len(scores)))

    def redrawn(self, rng: np.random.Generator) -> Self:
        """From a Bayesian bootstrap of the rows."""
        return self if self.counts is None else self._weighted(rng.standard_gamma(self.counts))

    @property
    def curved(self) -> bool:
        return self.counts is not None or self.transform != IDENTITY

    def forward(self, y: np.ndarray) -> np.ndarray:
        return _broken_line(self.transform.forward(y), self.knots, self.scores)

    def backward(self, z: np.ndarray) -> np.ndarray:
        return self.transform.backward(_broken_line(z, self.scores, self.knots))

    def log_jacobian(self, y: np.ndarray) -> float:
        slopes = np.log(np.diff(self.scores) / np.diff(self.knots))
        # A value at a knot has the mean of the slopes on its two sides.
        middles = (self.knots[1:] + self.knots[:-1]) / 2
        inner = np.interp(self.transform.forward(y), middles, slopes).sum()
        return float(inner) + self.transform.log_jacobian(y)


def _broken_line(x: np.ndarray, knots: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Past each end, the slope is that of the outer quarter of the knots."""
    if len(knots) == 2:
        return heights[0] + (x - knots[0]) * ((heights[1] - heights[0]) / (knots[1] - knots[0]))
    inner = max(1, len(knots) // 4)
    first = (heights[inner] - heights[0]) / (knots[inner] - knots[0])
    last = (heights[-1] - heights[-1 - inner]) / (knots[-1] - knots[-1 - inner])
    beyond = first * np.minimum(x - knots[0], 0) + last * np.maximum(x - knots[-1], 0)
    return np.interp(x, knots, heights) + beyond


@dataclass(frozen=True)
class ErrorShape:
    """Errors with mean 0 and variance 1, as a function of standard normals.

    They are normal, or take their shape from the kernel-density `scale` of some residuals.
    """

    scale: Scale | None = None
    score_sd: float = 1
    mean: float = 0
    sd: float = 1

    @classmethod
    def of(cls, residuals: np.ndarray) -> tuple[Self, float]:
        """With the log-likelihood that it gains over normal errors."""
        scale = Scale.density(residuals, IDENTITY)
        spread = float(scale.forward(residuals).std())
        gain = len(residuals) * np.log(residuals.std() / spread) + scale.log_jacobian(residuals)
        return cls._standardised(scale, spread), gain

    @classmethod
    def _standardised(cls, scale: Scale, score_sd: float) -> Self:
        values = scale.backward(score_sd * _GRID)
        mean = _GRID_WEIGHTS @ values
        return cls(scale, score_sd, mean, np.sqrt(_GRID_WEIGHTS @ (values - mean) ** 2))

    def redrawn(self, rng: np.random.Generator) -> Self:
        return self._standardised(self.scale.redrawn(rng), self.score_sd) if self.scale else self

    def errors(self, z: np.ndarray) -> np.ndarray:
        return (self.scale.backward(self.score_sd * z) - self.mean) / self.sd if self.scale else z

    def scores(self, errors: np.ndarray) -> np.ndarray:
        if self.scale is None:
            return errors
        return self.scale.forward(self.mean + self.sd * errors) / self.score_sd


class ScaleOption(NamedTuple):
    method: str
    scale: Scale
    shaped: bool  # Whether errors take the residuals' shape.
    penalty: float  # The log-likelihood that it must gain to be preferred.


def candidates(y: np.ndarray, method: str, positive: bool) -> list[ScaleOption]:
    log_like = IDENTITY if method in ("normal", "residual") else logarithmic(y, positive)
    wanted = [method] if np.ptp(y) else ["normal"]
    if wanted == ["auto"]:
        wanted = list(SCALES)[: None if len(y) >= _FEWEST_FOR_DENSITY else 2]
    # A kernel density gains less log-likelihood than this by chance. The "kde" scale also bends
    # linear relations, so it must gain a little more for every row.
    chance, found = 5 + 4 * len(y) ** 0.2, []
    for name in wanted:
        logged, shaped = SCALES[name]
        if name == "kde":
            # One bandwidth cannot serve the bulk and a long tail, so the tail is first drawn in.
            shortened = abs(skewness(log_like.forward(y))) < abs(skewness(y)) > 1
            scale = Scale.density(y, log_like if shortened else IDENTITY)
            found.append(ScaleOption(name, scale, False, chance + 0.01 * len(y)))
        else:
            scale = Scale.straight(y, log_like if logged else IDENTITY)
            found.append(ScaleOption(name, scale, shaped, 4 * logged + chance * shaped))
    return found
