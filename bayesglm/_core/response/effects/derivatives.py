"""How an expression changes with one numeric column: its slope, or the jumps that it makes."""

from collections.abc import Mapping
from enum import Enum, auto
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.formula.expressions import Variable
from bayesglm._core.response.effects.design import rows_of
from bayesglm._core.response.effects.observations import Observations
from bayesglm._errors import DataError, FormulaError

_EPSILON = np.finfo(float).eps
_FIRST_STEP, _SHRINK, _ROUNDS = 1e-5, 8, 10
# Two estimates of a slope agree within the first share. Beyond the second there is no slope.
_SETTLED, _UNSETTLED = 1e-7, 1e-2
_QUANTILES, _TEMPLATES = 65, 8


class Shape(Enum):
    CONSTANT = auto()  # As is.na(x) is, or a group's mean that the fit has stored.
    SMOOTH = auto()
    STEPS = auto()  # It is flat between its jumps.
    BROKEN = auto()  # It has slopes, and also a jump or a slope that is infinite.


class Differentiator:
    """For one numeric column. Its fitted rows set the steps, so no row's depends on the others."""

    def __init__(self, fitted: Observations, name: str) -> None:
        self.fitted, self.design, self.name = fitted, fitted.design, name
        self.values = fitted.raw[name].to_numpy(float, na_value=np.nan)

    @cached_property
    def distinct(self) -> np.ndarray:
        return np.unique(self.values[np.isfinite(self.values)])

    @cached_property
    def _grid(self) -> np.ndarray:
        """Values that are common, and values that span the range."""
        shares, known = np.linspace(0, 1, _QUANTILES), self.values[np.isfinite(self.values)]
        return np.unique(
            [np.quantile(own, shares, method="lower") for own in (known, self.distinct)]
        )

    def _function(self, variable: Variable, raw: Mapping[str, Any], x: np.ndarray) -> np.ndarray:
        """Shaped (row, column), and NaN where it is undefined."""
        try:
            value = self.design.evaluate(variable, {**raw, self.name: pd.Series(x)}, quiet=True)
        except (DataError, FormulaError):
            return np.full((len(x), self.fitted.encoded[variable].shape[1]), np.nan)
        found = value.to_numpy(float, na_value=np.nan).reshape(len(x), -1)
        return np.where(np.isfinite(found), found, np.nan)

    def _others(
        self, variable: Variable, raw: Mapping[str, Any], rows: np.ndarray
    ) -> dict[str, Any]:
        names = (name for name in self.design.inputs[variable] if name != self.name)
        return {name: rows_of(raw[name], rows % len(raw[name])) for name in names}

    def slopes(self, rows: Observations) -> dict[Variable, np.ndarray]:
        """Those of the numeric expressions that read the column, in these rows."""
        found = {}
        for variable in self.design.readers[self.name]:
            if variable in rows.encoded and not self.design.codings.get(variable):
                found[variable] = self._slope(variable, rows.raw)
                if np.isnan(found[variable]).any():
                    raise DataError(
                        f"{variable.label} has no finite slope in {self.name} at these values. "
                        "Compare two values with means(..., at=, pairs=True)."
                    )
        return found

    def _slope(self, variable: Variable, raw: Mapping[str, Any]) -> np.ndarray:
        """By differences, whose step shrinks in each row until they settle. NaN if they do not."""
        if variable.column is not None:
            return np.ones((1, 1))
        count = max(len(raw[name]) for name in self.design.inputs[variable])
        x = np.broadcast_to(raw[self.name].to_numpy(float, na_value=np.nan), count)
        best = np.zeros((count, self.fitted.encoded[variable].shape[1]))
        rows = np.flatnonzero(np.isfinite(x))  # A blank that the formula fills in stays as it is.
        if not len(rows):
            return best
        low, middle, high = np.quantile(self.distinct, [0.25, 0.5, 0.75])
        scale = np.maximum(high - low, np.abs(x[rows] - middle))
        # Far from zero, a short step would be lost in the rounding of a square.
        step = scale * np.cbrt(_EPSILON * (x[rows] / scale) ** 2).clip(_FIRST_STEP, 1e-2)
        last, _ = self._quotient(variable, raw, x, rows, step)
        error, typical = np.where(np.isfinite(x), np.inf, 0), self._typical_slope(variable)
        for attempt in range(_ROUNDS):
            step = step / _SHRINK
            if attempt == 1:  # A logarithm or a power bends on the scale of the value itself.
                step = np.where(x[rows] != 0, np.minimum(step, _FIRST_STEP * np.abs(x[rows])), step)
            slope, rounding = self._quotient(variable, raw, x, rows, step)
            size = np.abs(last).max(axis=1) + typical + 1e-300
            gap = np.maximum(np.abs(slope - last) - rounding, 0).max(axis=1) / size
            better = gap < error[rows]
            best[rows[better]], error[rows[better]] = last[better], gap[better]
            # Once it is close, a gap that grows again is rounding error.
            going = (error[rows] > _SETTLED) & (better | (error[rows] > _UNSETTLED))
            rows, step, last = rows[going], step[going], slope[going]
            if not len(rows):
                break
        return np.where(error[:, None] < _UNSETTLED, best, np.nan)

    def _ranges(self, variable: Variable) -> np.ndarray:
        return np.array([np.ptp(own) for own in self.fitted.encoded[variable].T])

    def _typical_slope(self, variable: Variable) -> float:
        """Well below it, so that a slope near zero need not settle to many digits."""
        return 1e-2 * self._ranges(variable).max() / np.ptp(self.distinct)

    def _quotient(
        self, variable: Variable, raw: Mapping[str, Any], x: Any, rows: np.ndarray, step: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A difference quotient, and its rounding error. No step leaves the range of the data."""
        others, x = self._others(variable, raw, rows), x[rows]
        least, most = self.distinct[[0, -1]]
        inside = (least <= x) & (x <= most)
        ends = [np.where(inside, own.clip(least, most), own) for own in (x - step, x + step)]
        values = [self._function(variable, others, own) for own in ends]
        for side in range(2):
            if (undefined := np.isnan(values[side]).any(axis=1)).any():
                ends[side] = np.where(undefined, x, ends[side])
                values[side] = self._function(variable, others, ends[side])
        width = np.where(ends[1] > ends[0], ends[1] - ends[0], np.nan)[:, None]
        return (values[1] - values[0]) / width, 8 * _EPSILON * np.abs(values[0]) / width

    def shape(self, variable: Variable) -> Shape:
        if variable.column is not None:
            return Shape.SMOOTH
        alone = self.design.inputs[variable] == [self.name]
        if self.design.codings.get(variable):
            codes = self.fitted.encoded[variable][np.isfinite(self.values)]
            return Shape.STEPS if np.ptp(codes) else Shape.CONSTANT
        jumps, flat = self._search(variable, 1 if alone else _TEMPLATES)
        if jumps:
            return Shape.STEPS if flat else Shape.BROKEN
        raw = {self.name: pd.Series(self._grid)} if alone else self.fitted.raw
        if np.isnan(slopes := self._slope(variable, raw)).any():
            return Shape.BROKEN
        return Shape.CONSTANT if flat and not slopes.any() else Shape.SMOOTH

    def _search(self, variable: Variable, templates: int) -> tuple[bool, bool]:
        """Whether it jumps, and whether it is mostly flat. Other columns come from a few rows.

        Each interval of the grid is narrowed, again and again, to the part that changes most oddly.
        """
        low, high = (np.tile(own, templates) for own in (self._grid[:-1], self._grid[1:]))
        rows = np.linspace(0, len(self.fitted) - 1, templates).astype(int)
        others = self._others(variable, self.fitted.raw, rows.repeat(len(low) // templates * 9))
        scale = self._ranges(variable) + 1e-300
        every, flat = np.arange(len(low)), True
        for _ in range(8):
            x = np.linspace(low, high, 9, axis=1)
            values = self._function(variable, others, x.ravel()).reshape(*x.shape, -1) / scale
            changes = np.diff(values, axis=1)
            usual = np.median(changes, axis=1, keepdims=True)
            flat &= not np.nan_to_num(usual).any()
            oddity = np.nan_to_num(np.abs(changes - usual).max(axis=2))
            part = oddity.argmax(axis=1)
            low, high = x[every, part], x[every, part + 1]
        whole = np.abs(changes).max(axis=2).sum(axis=1)
        return bool((oddity[every, part] > np.maximum(0.8 * whole, 1e-5)).any()), flat
