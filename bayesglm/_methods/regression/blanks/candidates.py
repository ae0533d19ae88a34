"""What other values of one column would make of the design, in the rows where it is blank."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.formula.expressions import Variable
from bayesglm._core.formula.semantics.levels import match_levels
from bayesglm._core.formula.semantics.values import values_of
from bayesglm._core.response.effects.design import EffectDesign
from bayesglm._errors import DataError, FormulaError
from bayesglm._methods.regression.blanks.scales import FARTHEST, Labels, Scale

# An expression in one number is looked up among this many scores.
_GRID = 2**14 + 1
# By variable, a factor's codes or a matrix of numbers. Where it is undefined, −1 or NaN.
Encoded = dict[Variable, np.ndarray]


def encoded_at(design: EffectDesign, variable: Variable, raw: dict[str, Any]) -> np.ndarray:
    try:
        value = values_of(design.evaluate(variable, raw, quiet=True))
    except (DataError, FormulaError) as error:
        raise DataError(f"Cannot impute the inputs of {variable.label}. {error}") from None
    if coding := design.codings.get(variable):
        codes, seen = pd.factorize(value)
        return np.r_[match_levels(seen.tolist(), coding.values), -1].astype(int)[codes]
    return value.to_numpy(float, na_value=np.nan).reshape(len(value), -1)


def is_defined(encoded: np.ndarray) -> np.ndarray:
    return encoded >= 0 if encoded.ndim == 1 else np.isfinite(encoded).all(axis=1)


def may_be_undefined(design: EffectDesign, name: str, scale: Scale) -> bool:
    """Whether the formula may have no value somewhere in the column's range, as log(x) has."""
    if isinstance(scale, Labels):
        return False
    values = {name: pd.Series(scale.at(np.linspace(-FARTHEST, FARTHEST, 200)))}
    try:
        return any(
            len(design.inputs[own]) > 1 or not is_defined(encoded_at(design, own, values)).all()
            for own in design.readers[name]
        )
    except DataError:
        return True


class Candidates:
    """A candidate is a label's code, or a number's score."""

    def __init__(self, design: EffectDesign, name: str, scale: Scale) -> None:
        self.design, self.name, self.scale = design, name, scale
        first = len(design.offsets) + 1
        touched = [own for own in design.touched_by([name]) if own.place >= first]
        self.products = [own.product for own in touched]
        self.places = np.array([own.place - first for own in touched], int)
        self._tables = {own: self._table(own) for own in design.readers[name]}

    def values(self, candidates: np.ndarray) -> np.ndarray:
        return candidates if isinstance(self.scale, Labels) else self.scale.at(candidates)

    def _table(self, variable: Variable) -> np.ndarray | None:
        if len(self.design.inputs[variable]) > 1 or self._is_plain(variable):
            return None
        every: np.ndarray = np.linspace(-FARTHEST, FARTHEST, _GRID)
        if isinstance(self.scale, Labels):
            every = np.arange(len(self.scale.levels))
        return encoded_at(self.design, variable, {self.name: self.scale.series(self.values(every))})

    def _is_plain(self, variable: Variable) -> bool:
        return variable.column is not None and not isinstance(self.scale, Labels)

    def encode(self, candidates: np.ndarray, other: Callable[[str], Any]) -> Encoded:
        """The variables that read the column. `other` gives another column, for the same rows."""
        found, places = {}, candidates
        for variable, table in self._tables.items():
            if table is not None:
                if not isinstance(self.scale, Labels):
                    places = np.rint((candidates / FARTHEST + 1) * (_GRID // 2)).clip(0, _GRID - 1)
                found[variable] = table[places.astype(int)]
            elif self._is_plain(variable):
                found[variable] = self.values(candidates)[:, None]
            else:
                raw = {name: other(name) for name in self.design.inputs[variable]}
                raw[self.name] = self.scale.series(self.values(candidates))
                found[variable] = encoded_at(self.design, variable, raw)
        return found

    def columns(self, own: Encoded, others: Encoded, rows: np.ndarray) -> np.ndarray:
        """The design's columns at its `places`, by column, candidate and row. NaN if undefined."""
        found = np.empty(
            (len(self.products), len(next(iter(own.values()))) // len(rows), len(rows))
        )
        with np.errstate(all="ignore"):
            for column, product in zip(found, self.products, strict=True):
                column[:] = 1
                for part in product:
                    if part.variable in own:
                        column *= part.values(own[part.variable]).reshape(column.shape)
                    else:
                        column *= part.values(others[part.variable][rows])
        for variable, encoded in own.items():
            if not self._is_plain(variable):
                found[:, ~is_defined(encoded).reshape(found.shape[1:])] = np.nan
        return found
