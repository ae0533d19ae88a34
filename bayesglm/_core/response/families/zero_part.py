"""What zero-inflated and hurdle families share: a count distribution, and a logit for zeros."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from bayesglm._core.formula.parts import ZERO
from bayesglm._core.response.checks.parts import check_poisson
from bayesglm._core.response.families.exponential import CountFamily
from bayesglm._core.response.families.family import Family, NullFit
from bayesglm._core.response.families.negative_binomial import NegativeBinomial
from bayesglm._core.response.families.parted import PartedFamily, PartedResponse, PartedRows
from bayesglm._core.response.families.poisson import Poisson
from bayesglm._core.response.links import Log, Logit
from bayesglm._core.response.reading import Response, ResponseColumn
from bayesglm._core.results.assessment import Check
from bayesglm._errors import DataError

POISSON, NEGATIVE_BINOMIAL = Poisson(link=Log()), NegativeBinomial(link=Log())
_LEAST_ALPHA = 1e-12
# The least u from which other fits start, since at α = 0 it has no slope to follow.
_LEAST_START = 0.5


@dataclass(frozen=True, kw_only=True)
class ZeroPartRows(PartedRows):
    """The zeros come first. `weight` includes the user's, and a `typical` count scales α."""

    typical: float
    nanoseconds_per_row = 5

    @cached_property
    def by_count(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct counts above zero, and the weight of each."""
        distinct, which = np.unique(self.y[self.y > 0], return_inverse=True)
        return distinct, np.bincount(which, self.weight[self.y > 0]).astype(float)

    @cached_property
    def constant(self) -> float:
        return float(-self.weight @ special.gammaln(self.y + 1))

    @cached_property
    def rounding(self) -> float:
        return float(1e-14 * self.weight @ (10 + self.y * np.log1p(self.y)))

    @property
    def zero_intercept(self) -> tuple[int, float]:
        """Its column, or −1 if there is none; and the offset of the average row."""
        [own] = np.nonzero(self.predictor == 1)
        found = len(own) and np.allclose(self.columns[own[0]], 1)
        return int(own[0]) if found else -1, np.average(self.second_offset, weights=self.weight)


@dataclass(frozen=True, kw_only=True)
class ZeroPartFamily(PartedFamily):
    """It expects the mean, the count distribution's own mean μ, and the zero part's probability.

    Its one parameter is α, which is next to zero for the Poisson. Otherwise a further coefficient u
    gives α = sinh²u / `typical`, so that a likelihood that rises to α = 0 has an ordinary maximum.
    """

    typical: float = 1
    counts: ClassVar[CountFamily]
    # The same family with negative binomial counts.
    dispersed_name: ClassVar[str]
    links, second, second_link = (Log(),), ZERO, Logit()
    # Draws keep a part that has run away far out, so such a model matters only if it has weight.
    negligible_doubt = 1e-3
    mean_cost = 5

    @property
    def predictors(self) -> tuple[str, ...]:
        return ("count", ZERO.name)

    @property
    def dispersion_name(self) -> str:
        return self.counts.dispersion_name

    def read(self, column: ResponseColumn) -> tuple[Self, Response]:
        y = column.numbers(self.name)
        response = PartedResponse.of(self.counts.read(column)[1], column)
        if column.new:
            return self, response
        used, plain = response.count > 0, self.counts.name
        if (y[used] > 0).all():
            raise DataError(
                f"{column.name} has no zeros, so a zero part has nothing to fit. Use "
                f"family={plain!r}."
            )
        if y[used].max() < 2:
            raise DataError(
                f"{column.name} is never above 1, so the counts cannot be told from the zero part. "
                "Use family='binomial'."
            )
        typical = np.average(y, weights=response.count * (y > 0))
        return replace(self, typical=float(typical)), response

    def parameters(self, further: np.ndarray, dispersion: Any) -> np.ndarray:
        alpha = np.sinh(further.clip(-30, 30)) ** 2 / self.typical
        return np.maximum(alpha.sum(axis=0), _LEAST_ALPHA)[None]

    def principal(self, further: np.ndarray) -> np.ndarray:
        return np.abs(further)

    def named(self, parameters: np.ndarray) -> dict[str, np.ndarray]:
        return self.counts.named(parameters)

    def held_at(self, parameters: np.ndarray) -> Family:
        return self.counts.held_at(parameters)

    @abstractmethod
    def _rows(self, **fields: Any) -> ZeroPartRows: ...

    def rows(self, matrix: np.ndarray, response: Response) -> ZeroPartRows:
        shared, own = self._merged(matrix, response)
        shared["weight"] = shared["weight"] * own.weight
        order = np.argsort(own.y > 0, kind="stable")
        shared |= {name: own.take(order, -1) for name, own in shared.items() if np.ndim(own)}
        return self._rows(**shared, typical=self.typical)

    @abstractmethod
    def _first_logit(self, zeros: float) -> float:
        """Where this share of the counts are zero."""

    def _start(self, rows: Any, dispersed: bool) -> NullFit:
        positive = rows.weight * (rows.y > 0)
        level = np.log(positive @ rows.y) - special.logsumexp(rows.offset, b=positive)
        logit = self._first_logit(_share_of_zeros(rows))
        logit -= np.average(rows.second_offset, weights=rows.weight)
        return NullFit(
            np.array([level, logit]), np.arcsinh([np.sqrt(self.typical / 2)] * dispersed)
        )

    def null_start(self, rows: Any) -> NullFit:
        return self._start(rows, bool(self.dispersion_name))

    def null_fit(self, rows: Any, intercept: Any) -> NullFit:
        found = super().null_fit(rows, intercept)
        return found._replace(further=np.maximum(found.further, _LEAST_START))

    @abstractmethod
    def _count_information(self, rows: Any, eta: np.ndarray, alpha: float) -> np.ndarray:
        """Each row's, on its η."""

    @abstractmethod
    def _zero_information(self, zeros: float, logit: float) -> float:
        """A row's, on the zero part's `logit`, where this share of the counts are zero."""

    def null_information(self, rows: Any, null: NullFit) -> np.ndarray:
        """The counts' is the negative binomial's, whose α takes in all that terms could explain.

        So large effects on the counts need no large g, which would widen the zero part's prior too.
        """
        wide = self._fit_from(self._start(rows, True), self.with_prior(rows), True)
        eta, alpha = wide.levels[:, None] + rows.offsets, wide.parameters(self)[0]
        logit = null.levels[1] + np.average(rows.second_offset, weights=rows.weight)
        counts = self._count_information(rows, eta, alpha)
        zeros = self._zero_information(_share_of_zeros(rows), logit)
        return rows.weight * np.array(np.broadcast_arrays(counts, zeros))

    def own_checks(self, terms: Any, estimate: Any) -> list[Check]:
        if self.dispersion_name:
            return []
        return [check_poisson(terms, estimate, _LEAST_START, self.dispersed_name)]

    def simulated_weights(self, response: Response) -> np.ndarray:
        return np.ones(len(response.y))

    def _log_none(self, mean: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """The count distribution's log P(0)."""
        return np.log1p(parameters[0] * mean) * (-1 / parameters[0])

    @abstractmethod
    def _log_shares(self, chances: Any, log_none: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """log P(0), and the log of what multiplies the count distribution above zero.

        `chances` are the logs of the zero part's probability and of its complement.
        """

    def _expected(self, eta: np.ndarray, parameters: np.ndarray) -> list[np.ndarray]:
        own, chance = np.exp(eta[0].clip(-200, 200)), self.second_link.mean(eta[1])
        return [own * self._multiple(own, eta[1], parameters), own, chance]

    def mean_at(self, eta: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        own = np.exp(eta[0].clip(-200, 200))
        return own * self._multiple(own, eta[1], parameters)

    @abstractmethod
    def _multiple(self, own: np.ndarray, logit: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """What multiplies the count distribution above zero, and so its moments."""

    def variance(self, expected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        mean, own, _ = expected
        return np.maximum(mean * (1 + own * (1 + parameters[0]) - mean), 1e-300)

    def log_density(
        self, y: np.ndarray, expected: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        logit = special.logit(self.second_link.inside(expected[2]))
        return self.log_likelihood(y, np.array([np.log(expected[1]), logit]), parameters, weight)

    def log_likelihood(
        self, y: np.ndarray, eta: np.ndarray, parameters: np.ndarray, weight: Any
    ) -> np.ndarray:
        own, chances = eta[:1].clip(-200, 200), Logit().log_chances(eta[1])
        zero, multiple = self._log_shares(chances, self._log_none(np.exp(own[0]), parameters))
        above = multiple + self.counts.log_likelihood(y, own, parameters, 1)
        return weight * np.where(y > 0, above, zero)

    def deviance(self, y: np.ndarray, expected: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """Against a count distribution whose mean is y."""
        saturated = self.counts.log_density(y, y[None], parameters, 1)
        return 2 * (saturated - self.log_density(y, expected, parameters, 1))


def _share_of_zeros(rows: ZeroPartRows) -> float:
    return float(np.average(rows.y == 0, weights=rows.weight))
