"""Counts, some of which are zero whatever their distribution would give (Lambert 1992)."""

from typing import Any

import numpy as np
from scipy import special

from bayesglm._core.response.families.kernels.zeros import InflatedLikelihood
from bayesglm._core.response.families.zero_part import (
    NEGATIVE_BINOMIAL,
    POISSON,
    ZeroPartFamily,
    ZeroPartRows,
)


class InflatedRows(ZeroPartRows):
    def likelihood(self) -> InflatedLikelihood:
        return InflatedLikelihood(self)


class ZeroInflated(ZeroPartFamily):
    dispersed_name = "zero_inflated_negative_binomial"
    loose_predictor = 1
    separation = (
        "the zero part runs away, since all or some of the rows have no extra zeros, or have "
        "nothing but zeros"
    )

    @property
    def part_facts(self) -> dict[str, str]:
        return {"Zero part": "log odds of an extra zero"}

    def _rows(self, **fields: Any) -> InflatedRows:
        return InflatedRows(**fields)

    def _first_logit(self, zeros: float) -> float:
        return special.logit(zeros / 2)

    def _count_information(self, rows: Any, eta: np.ndarray, alpha: float) -> np.ndarray:
        own, counted = self.link.mean(eta[0]), self.second_link.mean(-eta[1])
        log_none, plain = self._log_none(own, np.array([alpha])), own / (1 + alpha * own)
        lost = plain * np.exp(log_none) * self.second_link.mean(eta[1] - log_none)
        return np.maximum(counted * plain * (1 - lost), 1e-100)

    def _zero_information(self, zeros: float, logit: float) -> float:
        """It vanishes with the extra zeros, so at least half of the zeros are taken to be extra."""
        return np.clip(special.expit(logit), zeros / 2, zeros) ** 2 * (1 - zeros) / zeros

    def _log_shares(self, chances: Any, log_none: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        extra, counted = chances
        return np.logaddexp(extra, counted + log_none), counted

    def _multiple(self, own: np.ndarray, logit: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        return self.second_link.mean(-logit)

    def simulate(
        self, rng: np.random.Generator, expected: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        counted = rng.random(expected[2].shape) >= expected[2]
        return counted * self.counts.simulate(rng, expected[1:], parameters, 1)


class ZeroInflatedPoisson(ZeroInflated):
    name, counts = "zero_inflated_poisson", POISSON


class ZeroInflatedNegativeBinomial(ZeroInflated):
    name, counts = ZeroInflated.dispersed_name, NEGATIVE_BINOMIAL
