"""One column in a synthesis or an imputation: fit its model, and draw within its rules."""

import itertools
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesglm._core.formula.expressions import quote
from bayesglm._core.kernels import stopping
from bayesglm.mi._coding import CodedColumn, Values, take
from bayesglm.mi._column_models.dirichlet import Dirichlet
from bayesglm.mi._column_models.logit import MultinomialLogit
from bayesglm.mi._column_models.matching import Matching
from bayesglm.mi._column_models.model import ColumnModel, FitReport, ModelSpec, Sample, WarmStart
from bayesglm.mi._column_models.normal import Normal
from bayesglm.mi._column_models.parts import Parts
from bayesglm.mi._column_models.predictive import GROUP, DrawnModel, Limits
from bayesglm.mi._column_models.predictors import Predictors
from bayesglm.mi._column_models.rules import Constraint, Expression
from bayesglm.mi._column_models.scales import SCALES
from bayesglm.mi._column_models.trees import Tree
from bayesglm.mi._sets import Record

METHODS: dict[str, Any] = {
    **dict.fromkeys(("auto", *SCALES), Normal),
    **dict.fromkeys(("two_part", "top_tail"), Parts),
    **dict.fromkeys(("logistic", "multinomial"), MultinomialLogit),
    "dirichlet": Dirichlet,
    "pmm": Matching,
    "cart": Tree,
}
# With fewer rows a fit spends most of its time in Python, so threads do not help.
PARALLEL_ROWS = 4_000
_ATTEMPTS = 20
# With this many rows failing and none succeeding, more attempts are futile.
_FUTILE = 1_000
_BLOCK = 2**21


@dataclass(frozen=True)
class Step:
    """A column with its model and its rules."""

    column: CodedColumn
    spec: ModelSpec
    predictors: Predictors
    constraints: list[Constraint]
    skips: list[Expression]  # The conditions under which it is blank.
    later: frozenset[str]  # The columns that are drawn after it.
    automatic: bool  # Whether the caller named no method.
    unmatched: bool = False  # Whether it copies real values to rows that have no donor like them.
    stated: tuple[Constraint, ...] = ()  # For a derived column, the rules that state its relation.

    @property
    def name(self) -> str:
        return self.column.name

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and greatest values that it draws, whatever the rules say."""
        (low, high), spikes = self.spec.ends, self.spec.spikes
        return min([low, *spikes]), max([high, *spikes])

    @property
    def inputs(self) -> set[str]:
        """Every column that it reads."""
        conditions = [*self.skips, *(rule.condition for rule in self.constraints)]
        named = [*self.predictors.inputs, *(condition.inputs for condition in conditions)]
        return {self.name}.union(*named)

    def skipped(self, values: Values) -> np.ndarray:
        found = np.zeros(len(values[self.name]), bool)
        for condition in self.skips:
            found |= condition.holds(values)
        return found

    def observed(self, values: Values) -> np.ndarray:
        return ~np.isnan(values[self.name]) & ~self.skipped(values)

    def matrix(self, values: Values) -> np.ndarray:
        return self.predictors.matrix(values, len(values[self.name]))

    def fit(
        self,
        values: Values,
        rows: np.ndarray,
        wider: ColumnModel | None = None,
        warm: WarmStart | None = None,
    ) -> ColumnModel:
        stopping.check()
        own = take(values, rows, self.inputs)
        rules = [r for r in self.constraints if self.later.isdisjoint(r.condition.inputs)]
        rules = [] if self.spec.method in ("dirichlet", "cart") else rules  # Their fits need none.
        limits = self._limits(own, rules)
        sample = Sample(self.predictors, self.matrix(own), own[self.name], limits, warm)
        return METHODS[self.spec.method].fit(self.spec, sample, wider)

    def without(self, names: Collection[str]) -> "Step":
        return replace(self, predictors=self.predictors.without(names))

    def with_spec(self, **changes: Any) -> "Step":
        return replace(self, spec=replace(self.spec, **changes))

    def log_probability(self, drawn: DrawnModel, values: Values) -> np.ndarray:
        """Of the column's values, given the others."""
        limits = self._limits(values, [])
        return drawn.at(values).log_probability(self.matrix(values), values[self.name], limits)

    def span(self, widely: bool) -> tuple[float, float]:
        """The range of the amounts that it draws; or `widely`, of any that the column can hold."""
        support, (low, high) = self.spec.support, self.spec.ends
        if support is not None:
            low, high = np.setdiff1d(support, self.column.codes)[[0, -1]]
        if widely and self.column.levels is None:
            return max(0 if low >= 0 else -np.inf, self.column.limits[0]), self.column.limits[1]
        return low, high

    def nearest(self, y: np.ndarray, widely: bool) -> np.ndarray:
        """The amounts within that span that are closest to these numbers."""
        y, support = y.clip(*self.span(widely)), self.spec.support
        if support is None or (widely and self.column.levels is None):
            return self.column.snap(y)
        return support[np.searchsorted((support[1:] + support[:-1]) / 2, y)]

    def as_stated(self, computed: np.ndarray, values: Values) -> np.ndarray:
        """A derived column's values, to the last digit that its rule or its dtype gives."""
        if self.stated and self.spec.support is None:
            limits = Limits.between((-np.inf, np.inf), len(computed))
            self.stated[0].narrow(limits, self.column, values)
            computed = np.where(np.isclose(limits.lower, computed), limits.lower, computed)
        return self.column.storable(computed)

    def could_draw(self, y: np.ndarray) -> np.ndarray:
        if self.spec.support is not None:
            return np.isin(y, self.spec.support)
        low, high = self.spec.ends
        inside = (low <= y) & (y <= high) & ((y > 0) | (not self.spec.positive))
        return inside | np.isin(y, self.spec.spikes)

    def obeys(self, values: Values) -> np.ndarray:
        """Whether each row meets the rules on the column."""
        found = np.ones(len(values[self.name]), bool)
        for rule in self.constraints:
            found &= ~rule.broken(values)
        return found

    def fill(self, drawn: DrawnModel, values: Values, rows: np.ndarray) -> np.ndarray:
        """Draw the column in these rows. Returns those that no allowed value was found for."""
        width = 0 if self.spec.support is None else len(self.spec.support)
        step, failed = _BLOCK // (8 + max(width, len(self.predictors.owners))) + 1, [rows[:0]]
        for first in range(0, len(rows), step):
            stopping.check()
            part = rows[first : first + step]
            new = self.draw(drawn, take(values, part, self.inputs | ({GROUP} & values.keys())))
            values[self.name][part[~np.isnan(new)]] = new[~np.isnan(new)]
            failed.append(part[np.isnan(new)])
        return np.concatenate(failed)

    def draw(self, drawn: DrawnModel, values: Values) -> np.ndarray:
        """A draw that breaks a rule is replaced by one from what the rules leave."""
        values, count = dict(values), len(values[self.name])
        x, result = self.matrix(values), np.full(count, np.nan)
        pending, limits = np.arange(count), self._limits(values, [])
        for attempt in range(_ATTEMPTS):
            new = values[self.name] = self.column.snap(drawn.at(values).values(x, limits))
            bad = np.isnan(new) | ~self.obeys(values)
            result[pending[~bad]] = new[~bad]
            again = bad & ~np.isnan(new)
            if not again.any() or (attempt and bad.all() and len(bad) > _FUTILE):
                break
            pending, x, values = pending[again], x[again], take(values, again)
            limits = limits.of(again) if attempt else self._limits(values, self.constraints)
            limits = replace(limits, refusals=attempt + 1)
        return result

    def _limits(self, values: Values, constraints: list[Constraint]) -> Limits:
        count, support = len(values[self.name]), self.spec.support
        limits = Limits.between(self.bounds, count)
        if support is None:
            for rule in constraints:
                rule.narrow(limits, self.column, values)
        if support is None or not constraints:
            return limits
        allowed, step = np.ones((count, len(support)), bool), _BLOCK // len(support) + 1
        for rule, first in itertools.product(constraints, range(0, count, step)):
            block = allowed[first : first + step]
            own = take(values, slice(first, first + step), rule.condition.inputs)
            trials = {name: column.repeat(len(support)) for name, column in own.items()}
            trials[self.name] = np.tile(support, len(block))
            block &= ~rule.broken(trials).reshape(block.shape)
        return Limits(limits.lower, limits.upper, allowed)

    def record(self, stage: str, report: FitReport, by: list[str], count: int) -> Record:
        terms = sorted(report.terms - {-1})
        right = " + ".join(self.predictors.labels[term] for term in terms) or "1"
        inputs = tuple(self.predictors.inputs[term] for term in terms)
        method, formula = ", ".join(sorted(report.methods)), f"{quote(self.name)} ~ {right}"
        return Record(self.name, stage, method, formula, inputs, tuple(by), count)
