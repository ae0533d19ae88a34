"""Rows to predict, in which each blank takes a range of values that suit the other columns."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.sources import Sources
from bayesglm._core.response.new_rows import COMPLETIONS, PredictionRows, read_rows
from bayesglm._core.space.basis import row_blocks
from bayesglm._methods.regression.blanks.covariates import CovariateModel, PredictorModel
from bayesglm._methods.regression.blanks.imputation import ObservedColumns
from bayesglm._methods.regression.blanks.scales import Labels, values_of, with_values
from bayesglm._methods.regression.preparation import RegressionSetup

_FEWEST_SWEEPS, _MOST_SWEEPS = 4, 60
_LEFT_OF_START = 0.01


@dataclass(frozen=True)
class RowCompleter:
    """A row's completions depend on that row alone, and never on its response."""

    setup: RegressionSetup
    observed: ObservedColumns

    @cached_property
    def _model(self) -> CovariateModel:
        return CovariateModel(list(self.observed.scales.values()))

    @cached_property
    def _conditionals(self) -> dict[int, PredictorModel]:
        """From the fit's completed sets together."""
        sets, response = self.observed.imputed.sets, self.setup.response
        drawn = [dict(zip(sets, own, strict=True)) for own in zip(*sets.values(), strict=True)]
        stack = [
            self._model.features(self.observed.completed(own).values()) for own in drawn or [{}]
        ]
        weight = np.tile(response.frequency * (response.count > 0), len(stack)) / len(stack)
        return self._model.fit(np.vstack(stack), weight, range(len(self._model.scales)))

    @cached_property
    def _sweeps(self) -> int:
        """A sweep leaves about the share of the start that one column explains of another."""
        explained = max([1 - own.sd**2 for own in self._conditionals.values() if own.sd], default=0)
        needed = math.log(_LEFT_OF_START) / math.log(min(max(explained, 0.3), 0.999))
        return int(np.clip(needed, _FEWEST_SWEEPS, _MOST_SWEEPS))

    def read(self, newdata: Any, given: dict[str, Any]) -> PredictionRows:
        frame = self._fitted_frame() if newdata is None else self._inputs(newdata)
        names = self.observed.data.names
        blanks = {} if frame is None else {name: columns.blanks(frame[name]) for name in names}
        if frame is None or not any(blank.any() for blank in blanks.values()):
            return read_rows(self.setup, newdata, given)
        incomplete = np.flatnonzero(np.any(list(blanks.values()), axis=0))
        many = self._completed(frame.iloc[incomplete])
        if newdata is not None:
            newdata = self._with_first(Sources(newdata, {}, "newdata"), many, blanks, incomplete)
        rows = read_rows(self.setup, newdata, given)
        known = rows.complete[incomplete]
        if not known.any():
            return rows
        encoded = self.setup.design.encoder.encode(Sources(many[known.repeat(COMPLETIONS)], {}), {})
        completions: np.ndarray = np.full((len(encoded.index), len(self.setup.origin)), np.nan)
        completions[encoded.complete] = encoded.matrix.values @ self.setup.basis.transform
        completions = completions.reshape(known.sum(), COMPLETIONS, -1)
        places = (np.cumsum(rows.complete) - 1)[incomplete[known]]
        # Where the formula is blank at a completion, the first stands in.
        completions = np.where(np.isnan(completions), rows.columns[places, None], completions)
        means, which = rows.columns.copy(), np.full(len(rows.columns), -1)
        means[places], which[places] = completions.mean(axis=1), np.arange(len(places))
        return replace(rows, columns=means, completions=completions, completion_of=which)

    @property
    def _read_names(self) -> list[str]:
        encoder = self.setup.design.encoder
        return encoder.inputs(encoder.formula.right_side)

    def _fitted_frame(self) -> pd.DataFrame | None:
        """None if some variable is a matrix, which no frame of new rows could hold."""
        raw = {name: self.observed.data.raw[name] for name in self._read_names}
        if not (
            self.observed.imputed.sets and all(isinstance(own, pd.Series) for own in raw.values())
        ):
            return None
        return pd.DataFrame({name: own.array for name, own in raw.items()})[self.observed.used]

    def _inputs(self, newdata: Any) -> pd.DataFrame:
        sources = Sources(newdata, {}, "newdata")
        return pd.DataFrame({name: sources.column(name).array for name in self._read_names})

    def _with_first(
        self, sources: Sources, many: pd.DataFrame, blanks: dict[str, np.ndarray], rows: np.ndarray
    ) -> pd.DataFrame:
        """New data with the first completion of each row."""
        assert sources.frame is not None
        frame = sources.frame.copy(deep=False)
        for name, blank in blanks.items():
            if blank.any():
                scale, first = self.observed.scales[name], many[name][::COMPLETIONS][blank[rows]]
                column = with_values(
                    scale, sources.column(name), blank, values_of(scale, first, name)
                )
                frame.isetitem(sources.positions[name][0], column.array)
        return frame

    def _completed(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Each row's completions, one after another."""
        scales = self.observed.scales
        values = np.array([values_of(scale, frame[name], name) for name, scale in scales.items()])
        parts = row_blocks(np.empty((COMPLETIONS, len(frame))))
        drawn = np.concatenate([self._draw(values[:, part]) for part in parts], axis=1)
        many = frame.iloc[np.arange(len(frame)).repeat(COMPLETIONS)].reset_index(drop=True)
        for (name, scale), own, new in zip(scales.items(), values, drawn, strict=True):
            if (blank := np.isnan(own).repeat(COMPLETIONS)).any():
                many[name] = with_values(scale, many[name], blank, new.ravel()[blank])
        return many

    def _draw(self, values: np.ndarray) -> np.ndarray:
        """By column, row and completion. In these Gibbs sweeps all rows share their quantiles."""
        model, blank, rng = self._model, np.isnan(values), np.random.default_rng(0)
        features = model.features(values)[:, None].repeat(COMPLETIONS, axis=1)
        drawn, half = values[..., None].repeat(COMPLETIONS, axis=2), np.arange(COMPLETIONS // 2)
        several = blank.sum(axis=0) > 1
        for sweep in range(self._sweeps):
            for at, scale in enumerate(model.scales):
                # Each quantile comes with its mirror image, so that a number's mean is exact.
                shares = (rng.permutation(half) + 0.5) / COMPLETIONS
                shares = np.where(rng.random(len(half)) < 0.5, shares, 1 - shares)
                shares = np.r_[shares, 1 - shares]
                rows = np.flatnonzero(blank[at] & (several | (sweep == 0)))
                if not len(rows):
                    continue
                slopes, sd = self._conditionals[at]
                mean = features[rows] @ slopes
                if isinstance(scale, Labels):
                    below = special.softmax(mean, axis=2).cumsum(axis=2)[..., :-1]
                    drawn[at, rows] = (below < shares[:, None]).sum(axis=2)
                    own = scale.features(drawn[at, rows].ravel())
                else:
                    own = mean + sd * _NORMAL_SCALE * special.ndtri(shares)
                    drawn[at, rows] = scale.at(own)
                features[rows, :, model.spans[at]] = own.reshape(len(rows), COMPLETIONS, -1)
        return drawn


# Evenly spaced quantiles have slightly too little spread.
_NORMAL_SCALE = 1 / special.ndtri((np.arange(COMPLETIONS) + 0.5) / COMPLETIONS).std()
