"""Problems in which each model's evidence can be computed, such as by BIC."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from bayesglm import _limits
from bayesglm._core.kernels import criteria
from bayesglm._core.kernels.chain import Replica, ScoredReplica
from bayesglm._core.kernels.cubic import Cubic
from bayesglm._core.kernels.enumeration import Enumeration, ScoredEnumeration
from bayesglm._core.kernels.scorers import AkaikeScorer, BicScorer, Scorer
from bayesglm._core.kernels.space import Space
from bayesglm._core.posterior.akaike import Akaike
from bayesglm._core.posterior.expansion import Expansion
from bayesglm._core.posterior.surrogate import LikelihoodRows, RegressionData
from bayesglm._core.sampling.chains import ChainState
from bayesglm._core.sampling.walks import WalkSampler

_REMEMBERED_FITS = 2**16
# Newton's method stops when a further step would gain less log-likelihood than this.
_QUICK, _EXACT = 1e-5, 1e-12
# A search takes the cubic's fit if the log-likelihood there is known to within this.
_TRUSTED = 0.02
# Where the cubic is that good, it also skips a model that the surrogate puts this far behind.
_HOPELESS = 30


@dataclass(frozen=True)
class ScoredProblem(WalkSampler, ABC):
    akaike: Akaike | None = field(default=None, kw_only=True)
    most_enumerated = _limits.FITTED_MODELS

    @property
    def criterion_name(self) -> str:
        """If its log evidence is minus half of an information criterion, which one."""
        return self.akaike.name if self.akaike else "BIC"

    @abstractmethod
    def scorer(self) -> Scorer:
        """A new kernel that fits one model at a time, for one thread."""

    @abstractmethod
    def seconds_per_fit(self, width: float) -> float:
        """A rough cost, for a model with this many columns."""

    def enumeration(self, best: int, sample: int) -> Enumeration:
        """A new kernel, which keeps the `best` models and a `sample` of the others."""
        return ScoredEnumeration(self.scorer(), best, sample, self.layout.edge_prior)

    def for_method(self, method: str) -> Self:
        """Itself, with the accuracy that "enumeration" or "mcmc" calls for."""
        return self

    def seconds_per_model(self) -> float:
        """In an enumeration."""
        return self.seconds_per_fit(self.typical_width())

    def tails(self, ranks: np.ndarray) -> tuple[np.ndarray, float] | None:
        """The degrees of freedom of each model's t, and its squared scale over its variance.

        None if the coefficients have no such form.
        """
        return np.full(len(ranks), math.inf), 1

    def typical_width(self) -> float:
        if self.layout.listed is not None:
            return float(self.layout.widths(self.layout.listed).max())
        if self.layout.graphs:
            return float(self.layout.start[self.layout.choices])
        return float(self.layout.start[0] + self.layout.max_columns) / 2


@dataclass(frozen=True, kw_only=True)
class BicProblem(ScoredProblem):
    """Maximum likelihood in each model. The `surrogate` starts each fit, and guides a search."""

    rows: LikelihoodRows
    surrogate: np.ndarray
    log_dispersion: float
    scale: float = 1
    penalty: float = 0
    expansion: Expansion | None = None
    trusted: float = 0
    scorer_class = BicScorer

    @classmethod
    def build(cls, ground: RegressionData, penalty: float) -> Self:
        surrogate, _, log_dispersion = ground.surrogate(ground.products / ground.observations)
        log_dispersion = max(log_dispersion, ground.least_start_dispersion)
        scale = math.exp(log_dispersion) if ground.has_scale else 1
        return cls(
            layout=ground.layout,
            products=ground.products,
            rows=ground.rows,
            surrogate=surrogate,
            log_dispersion=log_dispersion,
            scale=scale,
            penalty=penalty,
        )

    def criterion(self) -> criteria.Criterion:
        return criteria.Criterion(0, -self.penalty / 2, False)

    def scorer(self) -> Scorer:
        return self._scorer(_EXACT)

    def _scorer(self, tolerance: float) -> Scorer:
        space, likelihood = Space(self.layout), self.rows.likelihood()
        start = self.products, self.surrogate, self.log_dispersion
        cubic = Cubic(self.expansion) if self.expansion else None
        make: Any = self.scorer_class
        if self.akaike:
            make = partial(AkaikeScorer, self.akaike.correction(self.layout.columns))
        return make(space, likelihood, *start, self.penalty, tolerance, cubic, self.trusted)

    def for_method(self, method: str) -> Self:
        close = self.expansion is not None and self.expansion.typical_error < _TRUSTED
        return replace(self, trusted=_TRUSTED if close and method == "mcmc" else 0)

    def enumeration(self, best: int, sample: int) -> Enumeration:
        few = self.layout.terms <= 8 or self.layout.listed is not None
        scorer = self._scorer(_EXACT if few else _QUICK)
        return ScoredEnumeration(scorer, best, sample, self.layout.edge_prior)

    def seconds_per_fit(self, width: float) -> float:
        passes = 3.5 * (3 if self.rows.free_dispersion else 1)
        hessian = 1e-10 * width**2 * (len(self.rows.y) + width)
        one_pass = self.rows.seconds_per_pass(width) + hessian
        if self.expansion and self.trusted:
            one_pass *= (self.expansion.typical_error / self.trusted) ** 2
            one_pass += self.expansion.seconds(width)
        return passes * one_pass + 1e-9 * min(self.layout.columns, 300) ** 2

    def seconds_per_draw(self, state: ChainState) -> float:
        return super().seconds_per_draw(state) + 2 * self.seconds_per_fit(self.width(state))

    def start(
        self, chain: int, bit_generator: np.random.BitGenerator, heats: list[float]
    ) -> ChainState:
        state = super().start(chain, bit_generator, heats)
        state.tuning = np.zeros(_REMEMBERED_FITS, np.uint64), np.zeros(_REMEMBERED_FITS)
        return state

    def replicas(self, state: ChainState) -> list[Replica]:
        state.tuning = tuple(np.require(table, requirements=["A", "W"]) for table in state.tuning)
        scorer, surrogate = self._scorer(_QUICK), self.surrogate / self.scale
        hopeless = _HOPELESS if self.trusted else math.inf
        walks = [
            self.walk(state, level, self.sweep(surrogate)) for level in range(len(state.heats))
        ]
        return [
            ScoredReplica(walk, heat, self.steps, scorer, state.tuning, hopeless / heat)
            for walk, heat in zip(walks, state.heats, strict=True)
        ]
