"""Log contrasts of Dirichlet probabilities (Leonard and Hsu 1994, section 18.1).

Such a contrast is Σ a·log G, for independent gamma variables G whose shapes are the Dirichlet's.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from bayesglm._core.results.quantity import Posterior

# No such sum has weight beyond this many sds, since its tails fall at least as fast as e^(−x/sd).
_REACH = 25
_NEGLIGIBLE = 1e-8
_MOST_VALUES = 2**20
# A function of cells' weights and shapes, with a row for each cell; and its sum by contrast.
CellFunction = Callable[[np.ndarray, np.ndarray], np.ndarray]
Summing = Callable[[CellFunction], np.ndarray]


def by_weights(weights: np.ndarray, shapes: np.ndarray) -> Summing:
    """Sum a function over the cells of one contrast."""
    return lambda function: function(weights, shapes).sum(axis=0, keepdims=True)


def by_interaction(shapes: np.ndarray) -> Summing:
    """Sum a function for every cell's interaction at once, since weights take only four values."""
    rows, columns = shapes.shape
    distinct, which = np.unique(shapes, return_inverse=True)

    def summed(function: CellFunction) -> np.ndarray:
        weights = np.outer([1 - 1 / rows, -1 / rows], [1 - 1 / columns, -1 / columns]).ravel()
        own, row, column, other = (
            function(np.full(len(distinct), a), distinct)[which.reshape(shapes.shape)]
            for a in weights
        )
        total = other.sum(axis=(0, 1)) + own - row - column + other
        total += (row - other).sum(axis=1, keepdims=True) + (column - other).sum(axis=0)
        return total.reshape(shapes.size, *total.shape[2:])

    return summed


def normal_moments(summing: Summing) -> tuple[np.ndarray, np.ndarray]:
    """Lindley's approximate mean and sd."""
    return summing(lambda a, s: a * np.log(s)), np.sqrt(summing(lambda a, s: a**2 / s))


def exact_moments(summing: Summing) -> tuple[np.ndarray, np.ndarray]:
    variance = summing(lambda a, s: a**2 * special.polygamma(1, s))
    return summing(lambda a, s: a * special.digamma(s)), np.sqrt(variance)


def prob_negative(summing: Summing, cells: int) -> np.ndarray:
    """By inverting the characteristic function, with the midpoint rule of Davies (1973)."""
    mean, sd = exact_moments(summing)
    result, scales = 1.0 * (mean < 0), np.ceil(np.log2(sd))
    scales[np.abs(mean) > _REACH * sd] = np.nan
    for scale in np.unique(scales[~np.isnan(scales)]):
        chosen, step = scales == scale, math.pi / (_REACH * 2**scale)
        total, first, height = 0.0, 0, 1.0
        while height > _NEGLIGIBLE:
            k = first + 0.5 + np.arange(max(1, min(max(first, 64), _MOST_VALUES // cells)))
            values = np.exp(summing(_log_characteristic(step * k))[chosen])
            total, first = total + values.imag @ (1 / k), first + len(k)
            height = np.abs(values[:, -1]).max()
        result[chosen] = 0.5 - total / math.pi
    return result.clip(0, 1)


def _log_characteristic(t: np.ndarray) -> CellFunction:
    def of_cells(weights: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        z, s = 1j * np.outer(weights, t), shapes[:, None]
        # For a large shape the two logarithms cancel, and three cumulants are exact enough.
        series = z * special.digamma(s) + z**2 / 2 * special.polygamma(1, s) - z**3 / (6 * s**2)
        return np.where(s > 1e6, series, special.loggamma(s + z) - special.gammaln(s))

    return of_cells


def log_gammas(shapes: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Logarithms of gamma draws, made so that a draw of small shape does not underflow to 0."""
    size = (count, *shapes.shape)
    return np.log(rng.standard_gamma(shapes + 1, size)) - rng.standard_exponential(size) / shapes


class Contrast(Posterior):
    """The posterior of a log contrast, or of its exponential such as an odds ratio.

    `mean`, `sd` and `prob_negative` are exact. Quantiles come from independent draws.
    """

    def __init__(
        self,
        name: str,
        weights: np.ndarray,
        shapes: np.ndarray,
        draws: int,
        rng: np.random.Generator,
        ratio: bool,
    ) -> None:
        weights, shapes = weights[weights != 0], shapes[weights != 0]
        summing, values = by_weights(weights, shapes), np.zeros(draws)
        for weight, shape in zip(weights, shapes, strict=True):
            values += weight * log_gammas(np.asarray(shape), draws, rng)
        self._negative = prob_negative(summing, len(shapes)).item()
        self._normal = tuple(own.item() for own in normal_moments(summing))
        mean, sd = (own.item() for own in exact_moments(summing))
        if ratio:
            mean, sd = _odds_ratio_moments(shapes[weights > 0], shapes[weights < 0])
            values = np.exp(values.clip(-700, 700))
        super().__init__(name, values[None], mean, sd=sd)

    @property
    def prob_negative(self) -> float:
        """That the log contrast is below 0, and so that a ratio is below 1."""
        return self._negative

    @property
    def normal(self) -> tuple[float, float]:
        """The mean and sd of the log contrast, in Lindley's normal approximation."""
        return self._normal[0], self._normal[1]

    @property
    def prob_negative_normal(self) -> float:
        """`prob_negative`, in that approximation."""
        return float(special.ndtr(-self._normal[0] / self._normal[1]))


def _odds_ratio_moments(above: np.ndarray, below: np.ndarray) -> tuple[float, float]:
    """The mean and the sd, which are infinite when a cell of the denominator is nearly empty."""
    mean = float(above.prod() / (below - 1).prod()) if below.min() > 1 else math.inf
    if below.min() <= 2:
        return mean, math.inf
    return mean, mean * math.sqrt(math.expm1(np.log1p(1 / np.r_[above, below - 2]).sum()))
