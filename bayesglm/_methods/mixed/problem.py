"""A mixed model in the kernels' coordinates, and where a chain's values keep its parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesglm import priors
from bayesglm._core.response.families.exponential import ExponentialFamily
from bayesglm._core.response.families.family import CheckedFamily
from bayesglm._core.space.layout import Layout
from bayesglm._methods.mixed.kernels.likelihood import RowLikelihood
from bayesglm._prior_forms import GPrior

DISPERSION, LOG_G = 0, 1


@dataclass(frozen=True)
class Effects:
    """One grouping. `design` is transposed. By column, `terms` has its place among a model's flags
    or −1 if it is kept, and columns of one `block` are correlated.
    """

    design: np.ndarray
    codes: np.ndarray
    block: np.ndarray
    terms: np.ndarray

    @property
    def q(self) -> int:
        return len(self.design)

    @cached_property
    def groups(self) -> int:
        return int(self.codes.max()) + 1

    def present(self, model: np.ndarray) -> np.ndarray:
        return np.r_[model, True][self.terms]


@dataclass(frozen=True)
class Places:
    """Slices of a chain's values, which begin with the dispersion and log g.

    The lists are by grouping. Standard deviations are relative to a Gaussian's σ. `effects` count
    from `bulk`, where they begin.
    """

    beta: slice
    thresholds: slice
    sd: list[slice]
    gamma: list[slice]
    effects: list[slice]
    bulk: int
    bulky: int


def _consecutive(first: int, sizes: list[int]) -> list[slice]:
    ends = np.cumsum([first, *sizes]).tolist()
    return [slice(end - size, end) for end, size in zip(ends[1:], sizes, strict=True)]


@dataclass(frozen=True, kw_only=True)
class MixedProblem:
    """η = `columns`'·β + the effects + `offset`. `level` and `thresholds` are the null fit's.

    The slopes are N(m, g·precision⁻¹), times φ if `scaled`, and the last row and column of
    `precision` are its product with m. `products` is X'W₀X. `nests` list the
    groupings that lie within one another. A calibration needs proper priors: `location_precision`
    is that of the intercept (per σ²) or of each threshold, and `variance_prior` is (ν, νs²) for σ².
    """

    layout: Layout
    fixed_layout: Layout
    family: CheckedFamily
    columns: np.ndarray
    y: np.ndarray
    weight: np.ndarray
    offset: np.ndarray
    level: float
    thresholds: np.ndarray
    observations: float
    flat: int
    products: np.ndarray
    precision: np.ndarray
    g_prior: GPrior
    scaled: bool
    effects: list[Effects]
    nests: list[list[int]]
    re_prior: priors.half_cauchy
    location_precision: float = 0
    variance_prior: tuple[float, float] = (0, 0)

    @property
    def gaussian(self) -> bool:
        return self.family.quadratic

    @cached_property
    def places(self) -> Places:
        count, widths = len(self.effects), [own.q for own in self.effects]
        sizes = [len(self.columns), len(self.thresholds), *widths]
        beta, cuts, *rest = _consecutive(2, sizes + [q * (q - 1) // 2 for q in widths])
        effects = _consecutive(0, [own.q * own.groups for own in self.effects])
        sd, gamma = rest[:count], rest[count:]
        return Places(beta, cuts, sd, gamma, effects, bulk=rest[-1].stop, bulky=effects[-1].stop)

    @property
    def first_dispersion(self) -> float:
        """Where a chain's begins, and stays if it is not estimated."""
        return self.family.fixed_dispersion if isinstance(self.family, ExponentialFamily) else 1

    def variance(self, values: np.ndarray) -> np.ndarray:
        """A Gaussian's σ², and otherwise 1, for any array of draws."""
        return values[..., DISPERSION] if self.gaussian else np.ones(values.shape[:-1])

    def likelihood(self, dispersion: float = 1) -> RowLikelihood:
        return RowLikelihood(
            self.family.kernel, self.y, self.weight, self.offset, len(self.thresholds), dispersion
        )

    def parameters(self, values: np.ndarray) -> np.ndarray:
        """The family's, for one draw or for rows of them."""
        if len(self.thresholds):
            return values[..., self.places.thresholds].T
        return self.family.parameters(np.zeros(0), values[..., DISPERSION])

    def correlation_roots(self, values: np.ndarray, grouping: int) -> np.ndarray:
        """The Cholesky factors of a grouping's correlation matrices, for any array of draws."""
        q = self.effects[grouping].q
        roots = np.tile(np.eye(q), (*values.shape[:-1], 1, 1))
        roots[(..., *np.tril_indices(q, -1))] = values[..., self.places.gamma[grouping]]
        return roots / np.linalg.norm(roots, axis=-1, keepdims=True)

    def loadings(self, values: np.ndarray, grouping: int) -> np.ndarray:
        """L, where a group's effects are N(0, LL')."""
        sd = values[..., self.places.sd[grouping]] * np.sqrt(self.variance(values)[..., None])
        return sd[..., None] * self.correlation_roots(values, grouping)

    def linear(self, values: np.ndarray, bulk: np.ndarray) -> np.ndarray:
        """One draw's η, less the offset."""
        eta = values[self.places.beta] @ self.columns
        for own, place in zip(self.effects, self.places.effects, strict=True):
            for column, effect in zip(own.design, bulk[place].reshape(-1, own.groups), strict=True):
                eta += column * effect[own.codes]
        return eta
