"""Evaluating a formula's variables on the rows in which all of them have a value."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesglm._core.formula.evaluation import Evaluator, checked, take_rows
from bayesglm._core.formula.expressions import Variable
from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.semantics.values import values_of
from bayesglm._errors import DataError, DataWarning, Notes, rows_text, warn

Columns = Mapping[str, Any]  # By name, a Series or a matrix.


@dataclass
class CompleteCases:
    """The `values` of variables, their `inputs` and the `extras`, on the `complete` rows.

    `gaps` counts the blanks that cost rows, by column or variable. `causes` says why a variable is
    blank where its columns are not.
    """

    index: pd.Index
    complete: np.ndarray
    blanks: dict[str, np.ndarray]  # For each input that has any, its blank rows.
    values: dict[Variable, Any] = field(default_factory=dict)
    inputs: dict[str, Any] = field(default_factory=dict)
    extras: dict[str, np.ndarray] = field(default_factory=dict)
    gaps: dict[str, int] = field(default_factory=dict)
    causes: list[str] = field(default_factory=list)

    @classmethod
    def evaluate(
        cls, evaluators: Iterable[Evaluator], raw: Columns, extras: Columns, index: pd.Index
    ) -> Self:
        """Rows with blanks are dropped first, so that transforms learn from the rows used."""
        blanks = {name: columns.blanks(values) for name, values in raw.items()}
        blanks = {name: blank for name, blank in blanks.items() if blank.any()}
        evaluators, found = list(evaluators), cls(index, np.ones(len(index), bool), blanks)
        required = (own.variable.names().keys() - own.outline.optional for own in evaluators)
        needed = set().union(*required)
        for name, blank in blanks.items():
            found._drop(name, blank & (name in needed))
        for argument, values in extras.items():
            found._drop(argument, columns.blanks(values))
        results: dict[Variable, tuple[np.ndarray, Any]] = {}
        for own in evaluators:
            if own.outline.in_row_order or not own.outline.optional.isdisjoint(blanks):
                rows = found.complete | own.outline.in_row_order
                inputs = found._inputs(raw, own.variable.names(), rows)
                results[own.variable] = rows, found._evaluate(own, inputs, rows)
        rows = found.complete.copy()
        found.inputs = found._inputs(raw, raw, rows)
        for own in (own for own in evaluators if own.variable not in results):
            results[own.variable] = rows, found._evaluate(own, found.inputs, rows)
        if not found.complete.any():
            found.extras = {argument: np.zeros(0) for argument in extras}
            return found
        if not found.complete[rows].all():
            found.inputs = found._inputs(raw, raw, found.complete)
        for own in evaluators:
            rows, value = results[own.variable]
            value = take_rows(value, found.complete[rows])
            found.values[own.variable] = checked(value, own.variable.label, found.used)
        found.extras = {name: found._extra(name, values) for name, values in extras.items()}
        return found

    @property
    def used(self) -> pd.Index:
        return self.index if not self.gaps else self.index[self.complete]

    def _drop(self, name: str, blank: np.ndarray) -> None:
        if blank.any():
            self.gaps[name] = max(int(blank.sum()), self.gaps.get(name, 0))
            self.complete &= ~blank

    def _inputs(self, raw: Columns, names: Iterable[str], rows: np.ndarray) -> dict[str, Any]:
        whole, inputs = rows.all(), {}
        for name in raw.keys() & set(names) if rows.any() else ():
            has_blanks = name in self.blanks and self.blanks[name][rows].any()
            plain = columns.plain_with_blanks if has_blanks else columns.plain
            inputs[name] = plain(raw[name] if whole else raw[name][rows])
        return inputs

    def _evaluate(self, own: Evaluator, inputs: Columns, rows: np.ndarray) -> Any:
        """The value on these rows. Those where it is rightly blank are dropped."""
        if not self.complete.any():
            return None
        value, cause = own.with_blanks(inputs, self.index if not self.gaps else self.index[rows])
        names = [name for name in own.variable.names() if name in self.blanks]
        if cause is None and own.outline.optional.isdisjoint(names):
            return value
        blank = np.zeros(len(rows), bool)
        blank[rows] = np.asarray(pd.isna(values_of(value))).reshape(rows.sum(), -1).any(axis=1)
        unexplained = blank & self.complete
        for name in names:
            self._drop(name, blank & self.blanks[name])
            unexplained &= ~self.blanks[name]
        if cause is not None and unexplained.any():
            self._drop(own.variable.label, unexplained)
            where = rows_text(self.index[unexplained])
            self.causes += [f"{own.variable.label} is blank in {where}: {cause}"] * bool(cause)
        return value

    def _extra(self, argument: str, values: pd.Series) -> np.ndarray:
        numbers = columns.as_numbers(columns.plain(values[self.complete]), f"`{argument}`")
        if (bad := ~np.isfinite(numbers)).any():
            raise DataError(f"`{argument}` is infinite in {rows_text(self.used[bad])}.")
        return numbers

    def report_causes(self) -> None:
        for cause in self.causes:
            warn(DataWarning, cause)

    def report_blanks(self, missing: str, notes: Notes, remedy: str = "") -> None:
        if not len(self.index):
            raise DataError("The data have no rows.")
        if not self.gaps:
            return
        worst = sorted(self.gaps, key=lambda name: -self.gaps[name])
        where = ", ".join(f"{name} ({self.gaps[name]:,})" for name in worst[:8])
        where += ", …" * (len(worst) > 8)
        causes = "".join(f" {cause}" for cause in filter(None, [*self.causes, remedy]))
        if not self.complete.any():
            raise DataError(f"No row is complete. Values are missing in {where}.{causes}")
        if missing == "raise":
            raise DataError(
                f"Values are missing in {where}: {rows_text(self.index[~self.complete])}. "
                f"Fill them in, or pass missing='drop'.{causes}"
            )
        count = f"{(~self.complete).sum():,} of {len(self.index):,} rows"
        message = f"Dropped {count}, for all models, for missing values in {where}.{causes}"
        notes.warn(DataWarning, message)
