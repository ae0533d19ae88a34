"""The density of responses under a posterior: of new rows, and of the fitted ones."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from bayesglm._core.posterior.coefficients import CoefficientPosterior
from bayesglm._core.response.merging import identical_rows
from bayesglm._core.response.outcomes import ScoredResponses
from bayesglm._core.response.prediction import MOST_DRAWS, Predictions, PredictorDraws
from bayesglm._core.response.refitting import Refitter
from bayesglm._core.results.comparing.observations import (
    PointwiseLikelihood,
    Refitted,
    blocks_of,
    log_mean_exp,
)
from bayesglm._core.results.comparing.refits import from_refit

_WORK = 10**8
_LEAST_INFORMATION = 0.25
# For a closed form: the most models, and the most rows × models × columns².
_MOST_EXACT, _EXACT_WORK = 10_000, 10**10


def log_predictive(at: Predictions, posterior: Any, outcomes: ScoredResponses) -> np.ndarray:
    """The log of each outcome's density, averaged over the posterior."""
    first, kind = _distinct(at, outcomes)
    outcomes = outcomes.subset(first)
    if (exact := _in_closed_form(at, posterior, outcomes)) is not None:
        return exact[kind]
    drawn = at.for_densities(
        at.grid.step_for(min(MOST_DRAWS, at.affordable_draws, _WORK / len(first) / at.density_cost))
    )
    parts = (outcomes.subset(own) for own in blocks_of(len(first), drawn.coefs.shape[2]))
    return np.concatenate([log_mean_exp(at.summed_log_density(drawn, own)) for own in parts])[kind]


def _distinct(at: Predictions, outcomes: ScoredResponses) -> tuple[np.ndarray, np.ndarray]:
    """Among the outcomes, the first of each kind, and each one's kind."""
    keys = (np.asarray(key[outcomes.rows], float) for key in at.row_keys())
    y, *others = np.atleast_2d(outcomes.y.T)
    return identical_rows(y, [*others, outcomes.weight, outcomes.power, *keys])


def _in_closed_form(
    at: Predictions, posterior: Any, outcomes: ScoredResponses
) -> np.ndarray | None:
    """A mixture of t's, which reaches further into the tails than draws do."""
    if not (at.setup.family.quadratic and isinstance(posterior, CoefficientPosterior)):
        return None
    if at.rows.completions is not None:
        return None
    affordable = _EXACT_WORK // (len(outcomes.y) * max(len(at.setup.origin), 10) ** 2)
    mixture = posterior.exact_mixture(min(_MOST_EXACT, affordable))
    if mixture is None or np.isinf(mixture.df).any():
        return None
    df, found = mixture.df, []
    constant = np.log(mixture.weights * len(df)) - special.betaln(df / 2, 0.5)
    for part in blocks_of(len(outcomes.y), mixture.centres.size):
        rows, y, weight, _ = outcomes.subset(part)
        columns, y = at.rows.columns[rows], y - at.rows.offset[rows]
        errors = y[:, None] - columns @ (mixture.centres + at.setup.origin).T
        spread = ((columns @ mixture.scales) * columns).sum(axis=2).T
        spread = df * (spread + mixture.noise / weight[:, None])
        kernel = np.log(spread) + (df + 1) * np.log1p(errors**2 / spread)
        found.append(log_mean_exp(constant - kernel / 2))
    return np.concatenate(found)


@dataclass(frozen=True, kw_only=True)
class ResponseLikelihood(PointwiseLikelihood):
    """`outcomes` has one for each case. A `plugged_in` dispersion is estimated and not drawn."""

    at: Predictions
    outcomes: ScoredResponses
    refitter: Refitter
    plugged_in: bool
    step: int = 1

    @classmethod
    def of(cls, at: Predictions, refitter: Refitter, plugged_in: bool) -> Self:
        response = at.setup.response
        used = np.flatnonzero(response.count > 0)
        outcomes = ScoredResponses.of(at.setup.family, response.subset(used), used)
        first, case = _distinct(at, outcomes)
        return cls(
            index=at.rows.index[used],
            frequency=response.frequency[used],
            case=case,
            grid=at.grid,
            at=at,
            outcomes=outcomes.subset(first),
            refitter=refitter,
            plugged_in=plugged_in,
        )

    @cached_property
    def _drawn(self) -> PredictorDraws:
        return self.at.for_densities(self.step)

    def thinned(self, step: int) -> Self:
        return replace(self, step=self.step * step, grid=self.grid.thinned(step))

    def log_likelihood(self, cases: np.ndarray) -> np.ndarray:
        return self.at.summed_log_density(self._drawn, self.outcomes.subset(cases))

    def integrated(self, case: int) -> np.ndarray | None:
        return self.at.integrated(self._drawn, int(self.outcomes.rows[case]))

    @property
    def cost(self) -> float:
        return max(self.at.density_cost, 2e7 * self.at.seconds_per_draw / self.cases)

    def optimism(self) -> np.ndarray | float:
        """To first order, its squared score in the log dispersion over the information there."""
        if not self.plugged_in:
            return 0
        setup, posterior, h = self.at.setup, self.refitter.posterior, 0.01
        dispersion = np.median(posterior.samples.dispersion) * np.exp([-h, 0, h])
        parameters = setup.parameters(np.tile(posterior.moments.mean, (3, 1)), dispersion)
        eta = self.at.centre().at(self.outcomes.rows)
        below, middle, above = self.outcomes.log_likelihood(setup.family, eta, parameters).T
        information = np.bincount(self.case, self.frequency) @ (2 * middle - below - above) / h**2
        # With less, the estimate is at or near zero, where no one observation moves it.
        return ((above - below) / (2 * h)) ** 2 / max(information, _LEAST_INFORMATION)

    @property
    def refit_seconds(self) -> float:
        grid = self.at.grid.thinned(self.at.grid.step_for(self.at.affordable_draws))
        return self.refitter.seconds() + grid.size * self.at.seconds_per_draw

    @property
    def prefers_refits(self) -> bool:
        """Enumerations are quick. BIC is no posterior, so reweighting it is only approximate."""
        return self.refitter.prior is None or not self.refitter.posterior.over_models.run

    def refit(self, case: int) -> Refitted | None:
        outcome = self.outcomes.subset(np.array([case]))
        if not (found := self.refitter.without(int(outcome.rows[0]))):
            return None
        at, posterior = found
        exact = _in_closed_form(at, posterior, outcome)
        if exact is not None and not posterior.over_models.run:
            return Refitted(float(exact[0]), 0)
        step = at.grid.step_for(at.affordable_draws)
        without = at.summed_log_density(at.for_densities(step), outcome)[0]
        refitted = from_refit(
            without, at.grid.thinned(step), self.log_likelihood(np.array([case]))[0]
        )
        return refitted if exact is None else refitted._replace(log_density=float(exact[0]))
