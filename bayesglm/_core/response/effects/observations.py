"""The rows over which a response is averaged, with some of their columns set to other values."""

import math
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from bayesglm._core.formula.expressions import Variable
from bayesglm._core.response.effects.design import DesignColumn, EffectDesign, rows_of
from bayesglm._core.response.effects.linear import LinearRows
from bayesglm._core.response.merging import identical_rows
from bayesglm._errors import DataError, listing


def _part(values: Any, rows: np.ndarray) -> Any:
    return values if len(values) == 1 else rows_of(values, rows)


class _TakenColumns(Mapping[str, Any]):
    """Some rows of each column. A variable reads few columns, so each is taken on first use."""

    def __init__(self, columns: Mapping[str, Any], rows: np.ndarray) -> None:
        self._names, self._column = columns.keys(), cache(lambda name: _part(columns[name], rows))

    def __getitem__(self, name: str) -> Any:
        return self._column(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


@dataclass(frozen=True, kw_only=True)
class Observations:
    """Rows that each stand for `count` observations. An array of one row stands for all the rows.

    They have their `raw` columns, each expression `encoded`, and by grouping their `groups`.
    """

    design: EffectDesign
    index: pd.Index
    count: np.ndarray
    raw: Mapping[str, Any]
    encoded: dict[Variable, np.ndarray]
    groups: list[np.ndarray]

    @classmethod
    def fitted(cls, design: EffectDesign) -> Self:
        count = design.setup.response.count
        whole = cls(
            design=design,
            index=design.index,
            count=count,
            raw=design.raw,
            encoded=design.encoded,
            groups=[own.codes for own in design.groupings],
        )
        return whole if count.all() else whole.take(np.flatnonzero(count))

    def __len__(self) -> int:
        return len(self.count)

    def take(self, rows: np.ndarray) -> Self:
        return replace(
            self,
            index=self.index[rows],
            count=self.count[rows],
            raw=_TakenColumns(self.raw, rows),
            encoded={variable: _part(own, rows) for variable, own in self.encoded.items()},
            groups=[_part(own, rows) for own in self.groups],
        )

    def merged(self) -> Self:
        """With one row for all that are alike."""
        inner = (self.raw[name] for name in self.raw if Variable.named(name) not in self.encoded)
        parts = [*self.encoded.values(), *self.groups]
        parts += [pd.factorize(own)[0] if own.ndim == 1 else np.arange(len(own)) for own in inner]
        keys = [key for own in parts if len(own) > 1 for key in np.atleast_2d(own.T)]
        first, group = identical_rows(np.zeros(len(self)), [np.asarray(k, float) for k in keys])
        if len(first) == len(self):
            return self
        return replace(self.take(first), count=np.bincount(group, self.count))

    def setting(self, values: Mapping[str, pd.Series]) -> Self:
        """With these columns in place of their own. Only what reads them is evaluated again."""
        design, raw = self.design, ChainMap[str, Any](dict(values), cast(Any, self.raw))
        touched, groups = design.reading(values), list(self.groups)
        try:
            encoded = {v: design.encode(v, raw, self.index) for v in touched if v in self.encoded}
            for at, grouping in enumerate(design.groupings):
                if not set(grouping.variables).isdisjoint(touched):
                    groups[at] = grouping.find(self._groupers(grouping.variables, raw))
        except DataError as error:
            where = (
                f"{name} = {listing(own.tolist())}" if len(own) == 1 else f"{name} changed"
                for name, own in values.items()
            )
            raise DataError(f"With {' and '.join(where)}, {error}") from None
        return replace(self, raw=raw, encoded=self.encoded | encoded, groups=groups)

    def _groupers(
        self, variables: tuple[Variable, ...], raw: Mapping[str, Any]
    ) -> dict[Variable, Any]:
        """Their values, which all have the same number of rows."""
        own = {name: raw[name] for v in variables for name in self.design.inputs[v]}
        count = max(map(len, own.values()))
        own = {
            name: rows_of(values, np.arange(count) % len(values)) for name, values in own.items()
        }
        return {variable: self.design.evaluate(variable, own) for variable in variables}

    def linear(
        self, columns: Iterable[DesignColumn], slopes: Mapping[Variable, np.ndarray] | None = None
    ) -> LinearRows:
        """These columns, or given some expressions' `slopes` the columns' own."""
        by_length: dict[int, dict[int, np.ndarray]] = {}
        grouped = {}
        for column in columns:
            values = self._values(column, slopes)
            if len(values) == 1 and not values[0]:
                continue
            if column.grouping is None:
                by_length.setdefault(len(values), {})[column.place] = values
            else:
                grouped[column.place] = values, self.groups[column.grouping]
        blocks = [(np.array([*own.values()]).T, np.array([*own])) for own in by_length.values()]
        return LinearRows(blocks, grouped)

    def _values(
        self, column: DesignColumn, slopes: Mapping[Variable, np.ndarray] | None
    ) -> np.ndarray:
        parts = [own.values(self.encoded[own.variable]) for own in column.product]
        if slopes is None:
            return _product(parts)
        by_part = (
            _product([*parts[:at], own.values(slopes[own.variable]), *parts[at + 1 :]])
            for at, own in enumerate(column.product)
            if own.variable in slopes
        )
        return sum(by_part, np.zeros(1))


def _product(parts: list[np.ndarray]) -> np.ndarray:
    if any(len(own) == 1 and not own[0] for own in parts):
        return np.zeros(1)
    return math.prod(parts[1:], start=parts[0]) if parts else np.ones(1)
