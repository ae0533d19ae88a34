"""A Cox model's predictions, for which each draw of the coefficients needs a baseline hazard.

Curves have Efron's estimate, which jumps at each event. Densities need a hazard between the events
too, so they have the `HazardSteps`. Either is gamma distributed, given the coefficients.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy import sparse, special

from bayesglm._core.response.families.cox import Cox, CoxRows
from bayesglm._core.response.outcomes import ScoredResponses
from bayesglm._core.response.prediction import PredictorDraws
from bayesglm._core.results.comparing.observations import blocks_of
from bayesglm._core.sampling.options import PREDICTION
from bayesglm._errors import DataWarning, listing, warn
from bayesglm._methods.regression.survival.prediction import Curves, SurvivalPredictions
from bayesglm._methods.regression.survival.steps import HazardSteps

# A step with fewer than two events has a prior worth this many, at the rate of all the rows.
_PRIOR_EVENTS = 0.5
# Of a step's exposure, or of its events.
_LARGE_SHARE = 0.25


def _risk(eta: np.ndarray) -> np.ndarray:
    return np.exp(eta.clip(-200, 200))


class CoxPredictions(SurvivalPredictions):
    @property
    def family(self) -> Cox:
        return cast(Cox, self.setup.family)

    @cached_property
    def stratum(self) -> np.ndarray:
        return self.family.stratum_of(self.setup.design.encoder, self.rows.rows)

    @property
    def seconds_per_draw(self) -> float:
        """Each draw's baseline hazard takes a pass over the fitted rows."""
        return 1.5e-8 * (len(self.response.y) + 4 * len(self.family.strata))

    @cached_property
    def _fitted_columns(self) -> np.ndarray:
        return self.setup.fitted_columns()

    @cached_property
    def _risk_rows(self) -> CoxRows:
        """With η as predictions have it, and not centred within strata."""
        rows = cast(CoxRows, cast(Any, self.setup).rows)
        columns = np.ascontiguousarray(self._fitted_columns[rows.source].T)
        return replace(rows, columns=columns, offset=self.response.offset[rows.source])

    def limits(self, levels: np.ndarray, *, linear: bool, new: bool) -> np.ndarray:
        found = super().limits(levels, linear=linear or not new, new=new)
        return found if linear else self.family.expected(found, np.zeros(0))

    def expected_events(self) -> np.ndarray:
        rows, points = self._risk_rows, self.some_points()
        likelihood, total = rows.likelihood(), np.zeros(len(rows.y))
        for coef, weight in zip(points.coefs[0].T.copy(), cast(Any, points.weights), strict=True):
            total += weight * likelihood.by_row(coef)[1]
        found = np.where(self.response.count > 0, 0, np.nan)
        found[rows.source] = total / rows.weight
        return found

    def deviances(self) -> tuple[float, float]:
        rows, coef = self._risk_rows, self.posterior.moments.mean.copy()
        fitted, empty = (rows.likelihood().value_at(own, 0) for own in (coef, 0 * coef))
        return 2 * (rows.sets.saturated() - fitted), 2 * (rows.sets.saturated() - empty)

    # Curves

    def check_times(self, times: np.ndarray) -> None:
        used, ends = self.response.count > 0, np.full(len(self.family.strata), -np.inf)
        np.maximum.at(ends, self.response.stratum[used], self.response.y[used])
        if (late := times > (end := ends[self.stratum].min(initial=np.inf))).any():
            where = " in one of the strata" * (len(ends) > 1)
            warn(
                DataWarning,
                f"Follow-up ends at {end:g}{where}, and a Cox model says nothing of later times. "
                f"Survival at {listing(times[late].tolist())} is held at its last value, so it may "
                "be too high. A family such as 'weibull' extrapolates.",
            )

    def curves(
        self, drawn: PredictorDraws, times: np.ndarray, strata: np.ndarray, uncertain: bool
    ) -> Curves:
        sets, likelihood = self._risk_rows.sets, self._risk_rows.likelihood()
        firsts, ends = (sets.stratum.searchsorted(strata, side) for side in ("left", "right"))
        spans = [slice(*own) for own in zip(firsts, ends, strict=True)]
        passed = np.array([sets.time[own].searchsorted(times, "right") for own in spans])
        # Event times are counted from 1 here, and 0 stands for a time before any.
        needed, place = np.unique(
            np.where(passed, firsts[:, None] + passed, 0), return_inverse=True
        )
        place, coefs = place.reshape(passed.shape), drawn.coefs[0].T
        rng = np.random.Generator(self.options.stream(PREDICTION, 2))
        found = np.full((len(needed), len(coefs)), -np.inf)
        for part in blocks_of(len(coefs), len(sets.time)):
            logs, shape = likelihood.baseline(coefs[part])
            if uncertain:
                logs += np.log(rng.standard_gamma(shape) / shape + 1e-300)
            for own in spans:
                np.logaddexp.accumulate(logs[:, own], axis=1, out=logs[:, own])
            found[:, part] = np.where(needed, logs[:, needed - 1], -np.inf).T

        def survival(eta: np.ndarray, stratum: np.ndarray) -> np.ndarray:
            logs = found[place[strata.searchsorted(stratum)]] + eta[:, None]
            return np.exp(-np.exp(np.minimum(logs, 50)))

        return survival

    # Densities

    @cached_property
    def _steps(self) -> HazardSteps:
        return HazardSteps.of(self.response)

    @cached_property
    def _exposure(self) -> sparse.csr_array:
        response = self.response
        return self._steps.exposure(response.stratum, response.start, response.y)

    @cached_property
    def _step_events(self) -> tuple[np.ndarray, np.ndarray]:
        """The weighted events in each step, and those that its prior adds."""
        response, size = self.response, len(self._steps.edge)
        step, events = (
            self._steps.holding(response.stratum, response.y),
            response.count * response.event,
        )
        weighted, counted = (
            np.bincount(step, own, size) for own in (events * response.weight, events)
        )
        return weighted, (counted < 2) * _PRIOR_EVENTS * weighted.sum() / counted.sum()

    def _with_steps(self, drawn: PredictorDraws) -> PredictorDraws:
        """The `parameters` are the steps' rates, and then their exposures at those risks."""
        response, (events, prior), coefs = self.response, self._step_events, drawn.coefs[0]
        weight, totals = (
            response.weight * response.frequency,
            np.zeros((len(events), coefs.shape[1])),
        )
        offset = response.offset - self.family.average_offset
        for part in blocks_of(len(weight), coefs.shape[1] // 8 + 1):
            risk = _risk(self._fitted_columns[part] @ coefs + offset[part, None])
            totals += self._exposure[part].T @ (weight[part, None] * risk)
        totals += np.outer(prior / events.sum(), totals.sum(axis=0)) + 1e-200
        rng = np.random.Generator(self.options.stream(PREDICTION, 3))
        rates = (rng.standard_gamma((events + prior)[:, None], totals.shape) + 1e-100) / totals
        return replace(drawn, parameters=np.vstack([rates, totals]))

    def complete_draws(self, most: int) -> PredictorDraws:
        return self._with_steps(self.draws(most))

    def for_densities(self, step: int) -> PredictorDraws:
        return self._with_steps(self.by_chain(step))

    def log_density(self, drawn: PredictorDraws, outcomes: ScoredResponses) -> np.ndarray:
        (time, event, start), stratum = outcomes.y.T[:3], outcomes.y[:, 3].astype(int)
        risk = _risk(drawn.at(outcomes.rows)[0] - self.family.average_offset)
        rates = drawn.parameters[: len(self._steps.edge)]
        at_event = event[:, None] * np.log(risk * rates[self._steps.holding(stratum, time)])
        cumulative = risk * (self._steps.exposure(stratum, start, time) @ rates)
        return outcomes.power[:, None] * (at_event - cumulative)

    def integrated(self, drawn: PredictorDraws, row: int) -> np.ndarray | None:
        """Over the rates of the steps that the row passes through, if it weighs much in one.

        Elsewhere their noise does no harm, and without it a rare model can pass for a heavy tail.
        """
        own, weight, event = (
            self._exposure[[row]],
            self.response.weight[row],
            self.response.event[row],
        )
        risk = _risk(drawn.at(np.array([row]))[0, 0] - self.family.average_offset)
        totals = drawn.parameters[len(self._steps.edge) + own.indices]
        shape = np.add(*self._step_events)[own.indices]
        shape[-1] -= weight * event
        left = np.maximum(1 - weight * own.data[:, None] * risk / totals, 1e-15)
        if left.mean(axis=1).min() > 1 - _LARGE_SHARE and event * weight < _LARGE_SHARE * shape[-1]:
            return None
        ratio = special.gammaln(shape[-1] + weight) - special.gammaln(shape[-1])
        return shape @ np.log(left) + event * (ratio + weight * np.log(risk / totals[-1]))

    def cumulative(
        self, eta: np.ndarray, parameters: np.ndarray, stratum: np.ndarray, time: np.ndarray
    ) -> np.ndarray:
        rates, risk = parameters[: len(self._steps.edge)], _risk(eta - self.family.average_offset)
        return risk * self._steps.cumulative(rates, stratum, time)

    def time_at(
        self, eta: np.ndarray, parameters: np.ndarray, stratum: np.ndarray, hazard: np.ndarray
    ) -> np.ndarray:
        rates, risk = parameters[: len(self._steps.edge)], _risk(eta - self.family.average_offset)
        return self._steps.time_at(rates, stratum, hazard / risk)
