"""From a column's real values to its method, and to what its model needs to know of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesglm import _limits
from bayesglm._errors import DataError, check_choice, listing
from bayesglm.mi._coding import CodedColumn
from bayesglm.mi._column_models.model import ModelSpec
from bayesglm.mi._column_models.parts import Parts
from bayesglm.mi._column_models.scales import SCALES
from bayesglm.mi._column_models.steps import METHODS
from bayesglm.mi._special_values import find_heaps, find_unit

FEW_VALUES = 10
_OF_CATEGORIES = ("logistic", "multinomial", "dirichlet")
_MOST_CLASSES, _MOST_COEFFICIENTS, _MOST_HEAPS = 30, 600, 20


@dataclass(frozen=True)
class ColumnProfile:
    """A column's real values, as far as they decide its model."""

    column: CodedColumn
    support: np.ndarray  # Its distinct values, sorted.
    counts: np.ndarray
    width: int  # The number of columns of predictors.
    # Values that are all that some group has. To keep one as a spike would release the group's.
    private: Callable[[], np.ndarray]

    @cached_property
    def _is_amount(self) -> np.ndarray:
        return ~np.isin(self.support, self.column.codes)

    @cached_property
    def _spikes(self) -> np.ndarray:
        amounts, counts = self.support[self._is_amount], self.counts[self._is_amount]
        most = min(max(_MOST_COEFFICIENTS // (self.width + 1), 3), _MOST_HEAPS)
        heaps = find_heaps(amounts, counts, most)
        if len(inner := np.setdiff1d(heaps, [0, amounts[-1]])):
            heaps = np.setdiff1d(heaps, np.intersect1d(inner, self.private()))
        return np.union1d(self.column.codes, heaps)

    @property
    def is_ranked(self) -> bool:
        return self.column.levels is None or self.column.ordered or len(self.support) <= 2

    @property
    def _is_categorical(self) -> bool:
        return self.column.levels is not None or self.column.limits == (0, 1)

    def _as_categories(self, method: str) -> bool:
        """Whether the method draws among the real values, each with a probability of its own."""
        if method != "cart":
            return method in _OF_CATEGORIES
        few = len(self.support) <= FEW_VALUES and self.default_method(0) in _OF_CATEGORIES
        return self._is_categorical or few

    def rounded_column(self) -> CodedColumn:
        """The column, set to round drawn values as the real ones were rounded."""
        unit = find_unit(self.support[self._is_amount], self.column.single_precision)
        return replace(self.column, unit=unit or self.column.unit)

    def default_method(self, width: int) -> str:
        classes, rows = len(self.support), self.counts.sum()
        small = classes <= _MOST_CLASSES and (classes - 1) * (width + 1) <= _MOST_COEFFICIENTS
        few = small and classes * (4 if classes <= FEW_VALUES else 50) <= rows
        is_flag = self.column.whole and set(self.support[:3]) <= {0, 1}
        if self.column.levels is None and not (few or is_flag):
            left = self.counts[~np.isin(self.support, self._spikes)].sum()
            return "two_part" if FEW_VALUES / 2 <= left < rows else "auto"
        if classes <= 2:
            return "logistic"
        return "multinomial" if small else "dirichlet"

    def check(self, method: Any, rows: int) -> None:
        """Refuse a method that does not suit. `rows` counts those with blanks too."""
        name, classes, seen = self.column.name, len(self.support), self.counts.sum()
        check_choice(f"The method of {name!r}", method, METHODS)
        methods = (*_OF_CATEGORIES, "cart", *["pmm"] * self.is_ranked)
        if self._is_categorical and method not in methods:
            allowed = f"its method is one of {listing(methods)}, not {method!r}"
            raise DataError(f"{name!r} holds categories, so {allowed}.")
        if method == "logistic" and classes > 2:
            raise DataError(f"{name!r} has {classes:,} values, and 'logistic' takes two.")
        most = min(_limits.COLUMNS, max(FEW_VALUES, seen / 2))
        if self._as_categories(method) and classes > most:
            raise DataError(
                f"{name!r} has {classes:,} values in {seen:,} rows, too many for categories: the "
                "draws would repeat single real values. Coarsen it, or leave it out."
            )
        size = (self.width + 1) * (classes - 1 if method == "multinomial" else 1)
        too_large = size > _limits.COLUMNS or self.width * rows > _limits.DESIGN_CELLS
        if method != "dirichlet" and too_large:
            raise DataError(
                f"The model of {name!r} has {size:,} coefficients and {rows:,} rows. "
                f"The limits are {_limits.COLUMNS:,} and {_limits.DESIGN_CELLS:,} values."
            )

    def spec(self, method: str, unit: float, search: bool, imputing: bool) -> ModelSpec:
        support, spikes, matched = self.support, np.zeros(0), method == "pmm"
        if matched and self.column.codes:
            # Matching keeps heaps by itself, but special codes have no place in its order.
            method, spikes = "two_part", np.array(self.column.codes)
        elif METHODS[method] is Parts:
            spikes = np.union1d(self._spikes, support[support == 0])
        elif method == "cart" and not self._as_categories(method):
            spikes = self._spikes
        return ModelSpec(
            column=self.column.name,
            method=method,
            support=support if self._as_categories(method) else None,
            unit=unit,
            spikes=spikes,
            ends=self.column.limits if method == "normal" else self._ends(spikes),
            positive=bool((np.setdiff1d(support, spikes) > 0).all()),
            scale=method if method in SCALES else "auto",
            matched=matched,
            search=search,
            ranked=self.is_ranked,
            codes=self.column.codes,
            smoothed=method == "cart" and not (imputing or self._as_categories(method)),
        )

    def _ends(self, spikes: np.ndarray) -> tuple[float, float]:
        """The bounds that amounts obey by their nature: a sign, 0 to 1, or a top code."""
        least, most = self.support[self._is_amount | (not len(spikes))][[0, -1]]
        lows = [self.column.limits[0], *[0] * int(least >= 0), *spikes[spikes <= least]]
        highs = [self.column.limits[1], *[0] * int(most <= 0), *spikes[spikes >= most]]
        if self.column.levels is not None:
            lows, highs = [least], [most]
        return float(max(lows)), float(min([*highs, *[1] * int(0 <= least < most <= 1)]))
