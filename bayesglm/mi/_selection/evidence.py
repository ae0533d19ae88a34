"""BIC for partially synthetic copies (Kinney 2007, section 5.3)."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayesglm._core.kernels import criteria
from bayesglm._core.kernels.chain import Replica, run_chain
from bayesglm._core.kernels.scorers import BicScorer, LinearScorer
from bayesglm._core.kernels.space import Space
from bayesglm._core.posterior.scored import BicProblem
from bayesglm._core.response.merging import MergedRows
from bayesglm._core.sampling.chains import ChainState
from bayesglm._methods.regression.preparation import RegressionSetup
from bayesglm.mi._pooling.fits import Stack
from bayesglm.mi._selection.scorer import Copy, GlmCopy, LinearCopy, PooledScorer

_TOLERANCE = 1e-8
_CLEAR_ODDS = 10
_CLIMB = 20
# Gaussian rows are reduced to the cross-products of [X, y], their number, and log L's constant.
Reduced = MergedRows | tuple[np.ndarray, float, float]


@dataclass(frozen=True, kw_only=True)
class PooledProblem(BicProblem):
    """Models are fitted to the `copies`, and scored on the `judges` against their `baselines`.

    The surrogate is that of an average copy.
    """

    copies: list[Reduced]
    judges: list[Reduced]
    baselines: np.ndarray

    @classmethod
    def over(
        cls, stack: Stack, setup: RegressionSetup, judges: list[MergedRows], imputer: np.ndarray
    ) -> Self:
        """`imputer` flags the terms of the model that drew the response."""
        whole = BicProblem.build(stack.setup.regression_data, math.log(setup.observations))
        average = whole.surrogate / len(stack.parts)
        shared = vars(replace(whole, products=setup.products, rows=setup.rows, surrogate=average))
        reduce = _cross_products if setup.family.quadratic else lambda rows: rows
        copies, reduced = [*map(reduce, stack.rows)], [*map(reduce, judges)]
        problem = cls(**shared, copies=copies, judges=reduced, baselines=np.zeros(len(judges)))
        baselines = np.array(problem._scorer(_TOLERANCE).log_ratios(imputer))
        return replace(problem, baselines=baselines - baselines.mean())

    def overlooked(self, best: np.ndarray) -> list[int]:
        """The terms that the best model lacks, and that the judges' mean BIC clearly wants.

        Equation 5.10 lets a model choose the copy that suits it, which hides moderate effects.
        """
        scorer, flips = self._scorer(_TOLERANCE), np.eye(len(best), dtype=bool)
        listed, base = self.layout.listed, np.mean(scorer.log_ratios(best))
        open_ = [t for t in np.flatnonzero(~best).tolist() if best[self.layout.parents[t]].all()]
        wider = {t: best | flips[t] for t in open_}
        return [
            term
            for term, model in wider.items()
            if (listed is None or (listed == model).all(axis=1).any())
            and np.mean(scorer.log_ratios(model)) - base > math.log(_CLEAR_ODDS)
        ]

    def start(
        self, chain: int, bit_generator: np.random.BitGenerator, heats: list[float]
    ) -> ChainState:
        """First climb on the surrogate, which overstates a strong term too much to jump by."""
        state = super().start(chain, bit_generator, heats)
        walk = self.walk(state, 0, self.sweep(self.surrogate / self.scale))
        state.models = run_chain([Replica(walk, 1, self.steps)], _CLIMB, bit_generator)[3]
        return state

    def _scorer(self, tolerance: float) -> PooledScorer:
        space = Space(self.layout)

        def kernel(data: Reduced) -> Copy:
            if isinstance(data, MergedRows):
                start = self.products, self.surrogate, self.log_dispersion
                return GlmCopy(BicScorer(space, data.likelihood(), *start, 0, tolerance))
            products, observations, constant = data
            criterion = criteria.LinearBic(0, products[-1, -1], observations, 0, 0)
            return LinearCopy(
                LinearScorer(space, criterion, products), products, observations, constant
            )

        copies, judges = ([*map(kernel, sets)] for sets in (self.copies, self.judges))
        return PooledScorer(space, copies, judges, self.baselines, self.penalty)

    def seconds_per_fit(self, width: float) -> float:
        if isinstance(self.copies[0], MergedRows):
            return len(self.copies) * super().seconds_per_fit(width)
        return len(self.copies) * (5e-7 + 1e-9 * width**3) + 1e-9 * self.layout.columns**2


def _cross_products(rows: MergedRows) -> Reduced:
    both = np.vstack([rows.columns, rows.y - rows.offset])
    products = (both * rows.weight) @ both.T
    products[-1, -1] -= 2 * rows.within
    return products, rows.observations, rows.constant
