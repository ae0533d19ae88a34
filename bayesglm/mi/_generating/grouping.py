"""Imputation group by group, where a small group borrows from the one around it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesglm.mi._coding import CodedFrame, Values, thinned
from bayesglm.mi._column_models.model import ColumnModel, FitReport, WarmStart
from bayesglm.mi._column_models.predictive import GROUP, GroupedPredictive, split_rows
from bayesglm.mi._column_models.steps import Step

WIDER_ROWS = 20_000


@dataclass(frozen=True)
class Group:
    """Some rows, with the groups within them. A finest group has none, and a `number`."""

    rows: np.ndarray
    parts: tuple["Group", ...] = ()
    number: int = 0

    @classmethod
    def read(cls, table: CodedFrame, by: list[str], rows: np.ndarray) -> Self:
        if not by:
            return cls(rows, number=int(rows[0]))
        parts = (rows[own] for _, own in split_rows(table[by[0]][rows]))
        return cls(rows, tuple(cls.read(table, by[1:], own) for own in parts))

    def finest(self) -> Iterator["Group"]:
        if not self.parts:
            yield self
        for part in self.parts:
            yield from part.finest()

    def numbers(self) -> Values:
        """Each row's finest group, as a column for the chains to carry."""
        numbers = np.zeros(len(self.rows))
        for group in self.finest():
            numbers[group.rows] = group.number
        return {GROUP: numbers}

    def draw_models(
        self,
        step: Step,
        values: Values,
        known: np.ndarray,
        needed: np.ndarray,
        warm: defaultdict[int, WarmStart],
        rng: np.random.Generator,
    ) -> tuple[GroupedPredictive, FitReport]:
        """Fit the `known` rows of each finest group that has some `needed` rows, and draw."""

        def fits(group: Group, wider: ColumnModel | None) -> Iterator[tuple[int, ColumnModel]]:
            rows = group.rows[known[group.rows]]
            if not group.parts:
                yield group.number, step.fit(values, rows, wider, warm[group.number])
                return
            wider = step.fit(values, thinned(rows, WIDER_ROWS), wider).as_prior()
            for part in (part for part in group.parts if needed[part.rows].any()):
                yield from fits(part, wider)

        drawn, report = {}, FitReport()
        for number, model in fits(self, None):
            drawn[number], report = model.draw(rng), report + model.report
        return GroupedPredictive(drawn), report
