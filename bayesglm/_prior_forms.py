"""What a prior on coefficients says of itself, so that no sampler need know it by name."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple


class GPrior(NamedTuple):
    """g is "fixed" at `rate`, "inverse_gamma" (shape, rate), or "hyper" with a = shape."""

    kind: Literal["fixed", "inverse_gamma", "hyper"]
    shape: float = 0
    rate: float = 0

    @property
    def random(self) -> bool:
        return self.kind != "fixed"

    def log_mode(self, squares: float, columns: float) -> float:
        """About where a random log g peaks, given β'Pβ and the number of columns behind it."""
        shape = self.shape / 2 - 1 if self.kind == "hyper" else self.shape
        return math.log((squares + 2 * self.rate + 1e-300) / (columns + 2 * shape))

    def typical_log(self, observations: float) -> float:
        return math.log(observations if self.kind == "hyper" else self.rate / (self.shape or 1))


@dataclass(frozen=True, kw_only=True)
class PriorForm:
    """The slopes are N(0, g·P⁻¹), times the scale φ if the prior is `conjugate`.

    P is X'W₀X, or its diagonal if the slopes are `independent`, or else follows from their `sd`.
    With an `sd`, they may have another `mean`.
    The prior of a Gaussian's σ² is worth `df` observations whose sum of `squares` is given, in
    units of the response's variance if `relative`. With no `df` it is flat in log σ.
    """

    g: GPrior
    conjugate: bool
    independent: bool = False
    sd: float | Mapping[str, float] | None = None
    df: float = 0
    squares: float = 0
    relative: bool = False
    mean: float | Mapping[str, float] = 0


class CoefficientPrior(ABC):
    @abstractmethod
    def _form(self, n: float) -> PriorForm:
        """Itself, for this many observations. It is private since the priors are public."""


def form_of(prior: CoefficientPrior, n: float = 2) -> PriorForm:
    """Only g depends on `n`."""
    return prior._form(n)
