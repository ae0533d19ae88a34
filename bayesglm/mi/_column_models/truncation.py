"""Normal draws within bounds, and the parameters under which bounds add no bias."""

import math

import numpy as np
from scipy import special

# The weight of unbounded rows, which keep the solution finite when no truncated normal fits.
_UNBOUNDED = 0.01
_NEGLIGIBLE_MASS = 1e-3


def _in_lower_tail(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, ...]:
    """Which intervals are mirrored to where Φ is precise; log Φ at their tops; and the share of
    that which lies inside."""
    flip = lower > -upper
    first, last = np.where(flip, -upper, lower), np.where(flip, -lower, upper)
    high = special.log_ndtr(last.clip(-1e100))
    return flip, high, -np.expm1(np.minimum(special.log_ndtr(first) - high, 0))


def log_mass(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Of a standard normal, between the bounds."""
    _, high, inside = _in_lower_tail(lower, upper)
    return high + np.log(np.maximum(inside, 1e-300))


def truncated(lower: np.ndarray, upper: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Standard normals within bounds, by inversion."""
    flip, high, inside = _in_lower_tail(lower, upper)
    z = special.ndtri_exp(high + np.log1p(-inside * rng.random(len(high))))
    return np.where(flip, -z, z)


def compensation(x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, float]:
    """γ and s such that u ~ N(xγ, s²), cut to each row's bounds, has Σxu = 0 and mean square 1.

    A regression on data that obey bounds already reflects them, so cutting its draws again would
    shift and narrow them. The problem is convex in the natural parameters, γ/s² and −1/2s².
    """
    x, lower, upper = (part[upper - lower > 1e-6] for part in (x, lower, upper))
    count, width = x.shape
    point = np.r_[np.zeros(width), -0.5]
    if count <= width or (special.ndtr(lower) + special.ndtr(-upper)).mean() < _NEGLIGIBLE_MASS:
        return point[:-1], 1
    x, weight = np.vstack([x, x]), np.repeat([1, _UNBOUNDED], count)
    ends = np.hstack([[lower, upper], np.full((2, count), [[-np.inf], [np.inf]])])

    def evaluate(at: np.ndarray) -> tuple[float, np.ndarray, float, np.ndarray, np.ndarray]:
        sd = (-2 * at[-1]) ** -0.5
        mean = sd**2 * (x @ at[:-1])
        standard = ((ends - mean) / sd).clip(-1e4, 1e4)
        inside = log_mass(*standard)
        value = weight @ (inside + (mean / sd) ** 2 / 2 + math.log(sd) - at[-1])
        return value, mean, sd, standard, inside

    state = evaluate(point)
    for _ in range(30):
        first, second, third, fourth = _moments(*state[1:])
        slope = np.r_[(weight * first) @ x, weight @ (second - 1)]
        curvature = np.empty((width + 1, width + 1))
        curvature[:-1, :-1] = (x.T * (weight * (second - first**2))) @ x
        curvature[-1, :-1] = curvature[:-1, -1] = (weight * (third - first * second)) @ x
        curvature[-1, -1] = weight @ (fourth - second**2)
        step = -np.linalg.lstsq(curvature, slope)[0]
        if not -slope @ step > 1e-5 * count:
            point = point + step * (abs(step[-1]) < -point[-1] / 2)
            break
        for _ in range(20):
            if point[-1] + step[-1] < 0 and (trial := evaluate(point + step))[0] < state[0]:
                break
            step /= 2
        else:
            break
        point, state = point + step, trial
    return point[:-1] / (-2 * point[-1]), (-2 * point[-1]) ** -0.5


def _moments(
    mean: np.ndarray, sd: float, standard: np.ndarray, inside: np.ndarray
) -> list[np.ndarray]:
    """The first four about zero, by the recurrence that integration by parts gives."""
    height = np.exp(np.minimum(-(standard**2) / 2 - inside, 50)) / math.sqrt(2 * math.pi)
    ends, moments = mean + sd * standard, [np.zeros_like(mean), np.ones_like(mean)]
    for order in range(4):
        edge = sd * (height[0] - height[1])
        moments.append(mean * moments[-1] + order * sd**2 * moments[-2] + edge)
        height = height * ends
    return moments[2:]
