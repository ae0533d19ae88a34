"""Whether a count is above zero, and then how far, as two separate questions (Mullahy 1986)."""

from typing import Any

import numpy as np
from scipy import special

from bayesglm._core.response.families.kernels.zeros import HurdleLikelihood
from bayesglm._core.response.families.zero_part import (
    NEGATIVE_BINOMIAL,
    POISSON,
    ZeroPartFamily,
    ZeroPartRows,
)


class HurdleRows(ZeroPartRows):
    def likelihood(self) -> HurdleLikelihood:
        return HurdleLikelihood(self)


class Hurdle(ZeroPartFamily):
    dispersed_name = "hurdle_negative_binomial"
    separation = (
        "a part runs away, since some predictors pick out rows whose counts are all zero, never "
        "zero or never above 1, or since the counts above zero are too skewed for any alpha"
    )

    @property
    def part_facts(self) -> dict[str, str]:
        return {"Zero part": "log odds of a count above zero"}

    def _rows(self, **fields: Any) -> HurdleRows:
        return HurdleRows(**fields)

    def _first_logit(self, zeros: float) -> float:
        return -special.logit(zeros)

    def _count_information(self, rows: Any, eta: np.ndarray, alpha: float) -> np.ndarray:
        """A zero says nothing of the counts, so a level with only zeros is found to be empty."""
        own = self.link.mean(eta[0])
        log_none, plain = self._log_none(own, np.array([alpha])), own / (1 + alpha * own)
        some = -np.expm1(log_none)
        return (rows.y > 0) * np.maximum(plain / some * (1 - plain / some * (1 - some)), 1e-8)

    def _zero_information(self, zeros: float, logit: float) -> float:
        return zeros * (1 - zeros)

    def _log_shares(self, chances: Any, log_none: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        above, zero = chances
        return zero, above - np.log(-np.expm1(log_none))

    def _multiple(self, own: np.ndarray, logit: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return self.second_link.mean(logit) / -np.expm1(self._log_none(own, parameters))

    def simulate(
        self, rng: np.random.Generator, expected: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        """A count is the events of a process in unit time. This draws the first, and then the rest.

        Given that the first came at time t, the gamma that mixes the Poisson's rate is updated.
        """
        (_, own, chance), alpha = expected, parameters[0]
        above, share = rng.random(own.shape) < chance, rng.random(own.shape)
        log_waiting = np.log1p(share * np.expm1(self._log_none(own, parameters)))
        used = np.minimum(np.expm1(-alpha * log_waiting) / alpha, own)
        rest = (own - used) * (1 + alpha) / (1 + alpha * used)
        more = self.counts.simulate(rng, rest[None], parameters / (1 + parameters), 1)
        return above * (1 + more)


class HurdlePoisson(Hurdle):
    name, counts = "hurdle_poisson", POISSON


class HurdleNegativeBinomial(Hurdle):
    name, counts = Hurdle.dispersed_name, NEGATIVE_BINOMIAL
