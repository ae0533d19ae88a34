"""A Gibbs sampler for the blanks, in which the largest model weighs every draw.

So the imputations hold the response and all the formula's terms (Bartlett and others 2015).
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bayesglm import _limits
from bayesglm._core.formula.sources import Sources
from bayesglm._core.response.effects.design import EffectDesign, rows_of
from bayesglm._errors import DataError
from bayesglm._methods.regression.blanks.candidates import Candidates
from bayesglm._methods.regression.blanks.covariates import CovariateModel, PredictorModel
from bayesglm._methods.regression.blanks.outcome import CompletedFit, LargestModel
from bayesglm._methods.regression.blanks.scales import Labels, Scale
from bayesglm._methods.regression.preparation import RegressionSetup

_TRIES = 4
# Moves grow shorter while fewer of a column's blanks than this change.
_LEAST_MOVED = 0.45


class BlankChain:
    """The `setup` and its `sources` have a value in each blank. `values` are its complete rows'.

    A row with a blank stands for as many people as its frequency, each with values of their own.
    `units` gives each one's row, and the rows themselves come first.
    """

    def __init__(
        self,
        setup: RegressionSetup,
        sources: Sources,
        scales: dict[str, Scale],
        values: dict[str, np.ndarray],
        blanks: dict[str, np.ndarray],
        rng: np.random.Generator,
    ) -> None:
        self.setup, self.rng, self.names = setup, rng, list(scales)
        self.design, response = EffectDesign(setup, sources), setup.response
        incomplete = np.any(list(blanks.values()), axis=0) & (response.count > 0)
        more = ((response.frequency - 1) * incomplete).astype(int)
        if more.sum() > _limits.IMPUTED_PEOPLE:
            raise DataError(
                f"The rows with blanks stand for over {_limits.IMPUTED_PEOPLE:,} observations, "
                "each of which would be imputed. For a table, use loglin(missing=True)."
            )
        self.units = units = np.r_[np.arange(len(more)), np.arange(len(more)).repeat(more)]
        share = np.where(incomplete, np.maximum(response.frequency, 1), 1)
        once = replace(response, frequency=response.frequency / share, count=response.count / share)
        self.response = once.subset(units)
        self.weight = self.response.frequency * (self.response.count > 0)
        self.blanks = {name: np.flatnonzero(blank[units]) for name, blank in blanks.items()}
        self.scales, self.values = scales, {name: own[units] for name, own in values.items()}
        self.covariates = CovariateModel(list(scales.values()), rng)
        self.features = self.covariates.features(self.values.values())
        self.encoded = {variable: own[units] for variable, own in self.design.encoded.items()}
        self.matrix = np.ascontiguousarray(setup.design.rows.matrix.values[units].T)
        self.candidates = {name: Candidates(self.design, name, scales[name]) for name in blanks}
        self.transform = setup.basis.transform.toarray()
        self.largest = LargestModel(setup, setup.estimable)
        self.strides = dict.fromkeys(blanks, 1.0)

    @property
    def seconds_per_sweep(self) -> float:
        """A rough cost."""
        (width, count), features = self.matrix.shape, self.features.shape[1]
        logits = sum(
            self.scales[n].width for n in self.blanks if isinstance(self.scales[n], Labels)
        )
        fits = 1 if self.setup.family.quadratic else 4
        work = fits * width * (width + 100) + (1 + logits) * features * (features + 100)
        blanks = sum(map(len, self.blanks.values()))
        return 2e-4 * (fits + logits + len(self.blanks)) + 1e-10 * count * work + 4e-7 * blanks

    def sweep(self, adapting: bool) -> CompletedFit:
        """Fit the data as they stand, and then draw every blank again."""
        setup, columns = self.setup, self.matrix.T @ self.transform
        fit = self.largest.fit(columns, self.response)
        coef, parameters = self.largest.draw(self.rng)
        self.slopes = setup.by_predictor(coef[None])[..., 0] @ self.transform.T
        self.eta = self.slopes @ self.matrix + self.response.offsets
        self.log_likelihood = setup.family.row_likelihood(
            lambda: setup.rows_of(columns, self.response), self.response, coef, self.eta, parameters
        )
        wanted = [self.names.index(name) for name in self.blanks]
        for at, model in self.covariates.fit(self.features, self.weight, wanted).items():
            name = self.names[at]
            moved = self._redraw(name, self.covariates.spans[at], model)
            if adapting:
                self.strides[name] = min(self.strides[name] * np.exp(2 * (moved - _LEAST_MOVED)), 1)
        return fit

    def _redraw(self, name: str, span: slice, model: PredictorModel) -> float:
        """Choose among candidates by their likelihood. Returns the share that left the first."""
        rows, scale, own = self.blanks[name], self.scales[name], self.candidates[name]
        mean = (self.features.take(rows, axis=0) @ model.slopes).T
        if is_label := isinstance(scale, Labels):
            tried, logs = np.broadcast_to(np.arange(len(mean))[:, None], mean.shape), mean
        else:
            now = (self.features[rows, span.start] - mean) / model.sd
            tried, logs = mean + model.sd * self._near(now, self.strides[name]), 0
        encoded = own.encode(tried.ravel(), lambda other: self._column(other, rows, len(tried)))
        columns = own.columns(encoded, self.encoded, rows)
        change = columns - self.matrix[own.places[:, None], rows][:, None]
        change = self.slopes[:, own.places] @ change.reshape(len(change), tried.size)
        eta = self.eta[:, None, rows] + change.reshape(-1, *tried.shape)
        with np.errstate(all="ignore"):
            logs = logs + self.log_likelihood(rows, eta.swapaxes(1, 2)).T + 0 * eta[0]
            logs = np.fmax(logs, -np.inf)
            sums = np.exp(logs - logs.max(axis=0)).cumsum(axis=0)
        # A row with no possible candidate keeps what it has.
        at = np.flatnonzero(sums[-1] > 0)
        chosen = (sums < sums[-1] * self.rng.random(len(rows))).sum(axis=0)[at]
        changed, place = rows[at], chosen * len(rows) + at
        taken = tried.ravel()[place]
        self.values[name][changed] = own.values(taken)
        self.features[changed, span] = scale.features(taken) if is_label else taken[:, None]
        self.matrix[own.places[:, None], changed] = columns.reshape(-1, tried.size)[:, place]
        self.eta[:, changed] = eta.reshape(-1, tried.size)[:, place]
        for variable, values in encoded.items():
            self.encoded[variable][changed] = values[place]
        return float(np.count_nonzero(chosen) / len(rows))

    def _near(self, now: np.ndarray, stride: float) -> np.ndarray:
        """Standard normals, with `now` first. At a `stride` of 1 they are independent of it.

        All are drawn about one point, which is drawn about `now`, so they are exchangeable.
        """
        tried = self.rng.standard_normal((_TRIES + 1, len(now)))
        if stride < 1:
            kept = math.sqrt(1 - stride**2)
            tried = kept * (kept * now + stride * tried[0]) + stride * tried
        tried[0] = now
        return tried

    def _column(self, name: str, rows: np.ndarray, copies: int) -> Any:
        rows = np.tile(rows, copies)
        if name in self.blanks:
            return self.scales[name].series(self.values[name][rows])
        return rows_of(self.design.raw[name], self.units[rows])

    def drawn(self) -> dict[str, np.ndarray]:
        """The present value of each blank, for one person in each row."""
        count = len(self.setup.response.y)
        return {name: self.values[name][rows[rows < count]] for name, rows in self.blanks.items()}
