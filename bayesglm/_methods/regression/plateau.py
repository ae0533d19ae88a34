"""Reversible jump for a likelihood that levels off in one predictor, as in that of extra zeros."""

from dataclasses import dataclass, field, replace

import numpy as np

from bayesglm._core.kernels.likelihood import Likelihood
from bayesglm._core.posterior.jump import JumpSampler
from bayesglm._core.sampling.chains import ChainState
from bayesglm._methods.regression.plateau_moves import PlateauReplica

# Where the surrogate fails, more of the usual moves help less than those made for the plateau.
_MOST_EFFORT, _MOST_ROUNDS = 0.5, 3
_PASSES_IN_A_ROUND = 5


@dataclass(frozen=True)
class PlateauSampler(JumpSampler):
    """`loose` flags that predictor's coefficients."""

    loose: np.ndarray = field(kw_only=True)

    def replica(self, state: ChainState, level: int, likelihood: Likelihood) -> PlateauReplica:
        arguments = self.arguments(state, level, likelihood, self.precision)
        return PlateauReplica(arguments, self.loose, _MOST_ROUNDS * state.tuning.effort)

    def adapt(self, state: ChainState, values: np.ndarray, final: bool) -> None:
        super().adapt(state, values, final)
        state.tuning = replace(state.tuning, effort=min(state.tuning.effort, _MOST_EFFORT))

    def seconds_per_draw(self, state: ChainState) -> float:
        passes = _PASSES_IN_A_ROUND * _MOST_ROUNDS * state.tuning.effort
        return super().seconds_per_draw(state) + passes * self.rows.seconds_per_pass(
            self.width(state)
        )
