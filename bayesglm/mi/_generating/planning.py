"""From a call's `methods` and `predictors` to a step for each column."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.formula.design import read_formula
from bayesglm._core.formula.parser import Formula
from bayesglm._core.formula.semantics.columns import named_like_identifier
from bayesglm._errors import DataError, DataWarning, FormulaError, Notes, listing
from bayesglm.mi._coding import CodedFrame, present, take, thinned
from bayesglm.mi._column_models.choice import FEW_VALUES, ColumnProfile
from bayesglm.mi._column_models.model import FitReport
from bayesglm.mi._column_models.predictors import (
    FormulaPredictors,
    MainEffects,
    Predictors,
    TablePredictors,
    TreePredictors,
    with_intercept,
)
from bayesglm.mi._column_models.rules import EditRules
from bayesglm.mi._column_models.steps import Step
from bayesglm.mi._column_models.stepwise import SPARE_ROWS
from bayesglm.mi._sets import as_list

_MOST_LEVELS = 100
_CHECKED_ROWS = 2_000


@dataclass
class Planner:
    table: CodedFrame
    targets: list[str]
    methods: Any  # One setting for all columns, or a dict by column, as is the next.
    predictors: Any
    rules: EditRules
    notes: Notes
    by: tuple[str, ...] = ()
    imputing: bool = False  # Imputed values stand beside real ones, so they are rounded alike.
    alone: Collection[str] = ()  # The caller left these alone, and needs no word of them.
    left_out: dict[str, None] = field(default_factory=dict)  # Predictors with too many levels.

    def steps(self, available: Mapping[str, list[str]]) -> list[Step]:
        """`available` has the columns that each target's model may use."""
        methods = self.by_target(self.methods, "methods")
        predictors = self.by_target(self.predictors, "predictors")
        for name in self.targets:
            self.table.check_target(name, self.notes)
        steps = [self.step(t, methods[t], predictors[t], available[t]) for t in self.targets]
        used = set(self.left_out).union(*(step.inputs for step in steps))
        for name in sorted(used - set(self.targets)):
            self.table.check_predictor(name, self.notes)
        if self.left_out:
            self.notes.warn(
                DataWarning,
                f"{listing(self.left_out)} has too many levels to be a predictor, so associations "
                "with it are not kept. Unless it is an identifier, name it in `predictors`.",
            )
        return steps

    def steps_in_turn(self) -> list[Step]:
        """For a synthesis, in which a model may use the untouched and the earlier columns."""
        targets = self.targets
        steps = self.steps({name: self.before(name) for name in targets})
        for at, step in enumerate(steps):
            if step.spec.matched:
                self.notes.warn(
                    DataWarning,
                    f"Matching releases real values of {step.name!r}, each in another row. "
                    "Extremes and other rare values may give their owners away.",
                )
            for other in (n for skip in step.skips for n in skip.inputs if n in targets[at:]):
                reason = f"Whether {step.name!r} is blank depends on {other!r}"
                raise DataError(f"{reason}. Draw that first.")
        return steps

    def before(self, name: str) -> list[str]:
        untouched = [other for other in self.table.names if other not in (*self.targets, *self.by)]
        return untouched + self.targets[: self.targets.index(name)]

    def by_target(self, setting: Any, argument: str, verb: str = "drawn") -> dict[str, Any]:
        if not isinstance(setting, Mapping):
            return dict.fromkeys(self.targets, setting)
        given = self.table.by_column(setting, argument)
        if idle := [name for name in given if name not in self.targets]:
            raise DataError(f"`{argument}` names {listing(idle)}, which is not being {verb}.")
        return {name: given.get(name) for name in self.targets}

    def step(self, name: str, method: Any, wanted: Any, available: list[str]) -> Step:
        table, column = self.table, self.table.column(name)
        support, counts = np.unique(present(table[name]), return_counts=True)
        if not len(support):
            raise DataError(f"{name!r} is blank in every row, so there is nothing to learn from.")
        chosen = wanted is None or (isinstance(wanted, str) and wanted == "bic")
        names, formula = (available, None) if chosen else self._named(name, wanted, available)
        is_tree = isinstance(method, str) and method == "cart"
        most = len(table) if is_tree else _MOST_LEVELS
        narrow = [other for other in names if not (chosen and self._is_wide(other, most))]
        kind = TreePredictors if is_tree else MainEffects
        predictors = (
            FormulaPredictors.read(table, formula, names, self.notes)
            if formula
            else kind.read(table, narrow, set(self.rules.skips))
        )
        # Leaves would break a total of other columns. In `impute` it is found as a relation.
        if is_tree and not self.imputing and self._is_total(name, predictors):
            return self.step(name, "normal", wanted, available)
        column = replace(column, codes=tuple(table.codes(name)))
        width, private = len(predictors.owners), partial(self._private, name)
        profile = ColumnProfile(column, support, counts, width=width, private=private)
        # Of one setting for all columns, matching serves those whose values have an order.
        if method == "pmm" and not (profile.is_ranked or isinstance(self.methods, Mapping)):
            method = None
        if automatic := method is None or method == "auto":
            method = profile.default_method(0 if formula else profile.width)
        profile.check(method, len(table))
        if method == "dirichlet" and formula:
            raise FormulaError(f"'dirichlet' takes plain columns as predictors, not {wanted!r}.")
        if method != "dirichlet":
            wide = (other for other in names if other not in (*narrow, *self.alone))
            self.left_out |= {other: None for other in wide if not named_like_identifier(other)}
        # Rounding could break a rule that is an equality.
        if self.imputing and not any(rule.is_equality for rule in self.rules.on(name)):
            column = profile.rounded_column()
        search = chosen and (wanted is not None or method == "dirichlet")
        return Step(
            column=column,
            spec=profile.spec(method, column.unit, search, self.imputing),
            predictors=TablePredictors.read(table, names) if method == "dirichlet" else predictors,
            constraints=self.rules.on(name),
            skips=self.rules.skips.get(name, []),
            later=frozenset(self.targets) - {name, *available},
            automatic=automatic,
        )

    def _named(
        self, name: str, wanted: Any, available: list[str]
    ) -> tuple[list[str], Formula | None]:
        """The columns that are used, and the formula if it has more than plain columns."""
        table, formula = self.table, None
        if isinstance(wanted, str) and wanted not in table.names:
            unavailable = {other: other for other in table.names if other not in available}
            formula = read_formula(wanted, table.sources, unavailable)
            used = (column for variable in formula.right_side for column in variable.names())
            names = [column for column in dict.fromkeys(used) if column in table.names]
            for variable in formula.predictors:
                table.known(filter(None, [variable.column]), "predictors")
            if formula.response:
                raise FormulaError(f"`predictors` take a right side only, not {wanted!r}.")
            simple = all(len(t.variables) == 1 and t.variables[0].column for t in formula.terms)
            if simple and formula.intercept and not (formula.offsets or formula.random):
                formula = None
        else:
            names = table.known(as_list(wanted), "predictors")
        barred = [other for other in names if other not in available]
        if barred and (formula or isinstance(self.predictors, Mapping)):
            raise DataError(
                f"{listing(barred)} cannot predict {name!r}: a predictor is another column, which "
                "is untouched or is drawn earlier, and is not in `by`."
            )
        return [other for other in names if other in available], formula

    def _is_total(self, name: str, predictors: Predictors) -> bool:
        """Whether the column is a number that is exactly linear in its predictors."""
        y = self.table[name]
        rows = thinned(np.flatnonzero(~np.isnan(y)), _CHECKED_ROWS)
        is_number = self.table.column(name).levels is None and len(np.unique(y[rows])) > FEW_VALUES
        if not is_number or len(rows) < len(predictors.owners) + SPARE_ROWS:
            return False
        values = take(self.table.values(set().union(*predictors.inputs)), rows)
        x, y = predictors.matrix(values, len(rows)), y[rows] - y[rows].mean()
        x = with_intercept(x, np.setdiff1d(np.arange(x.shape[1]), predictors.factors))
        return bool((y - x @ np.linalg.lstsq(x, y)[0]).std() < 1e-7 * y.std())

    def _is_wide(self, name: str, most: int) -> bool:
        if self.table.column(name).levels is None:
            return False
        count = len(np.unique(self.table[name]))
        return count > min(most, max(FEW_VALUES, len(self.table) / 3))

    def _private(self, name: str) -> np.ndarray:
        """The values that are common only because some group has no other."""
        if not self.by:
            return np.zeros(0)
        column = pd.Series(self.table[name])
        groups = column.groupby([self.table[key] for key in self.by], dropna=False)
        least, most, size = map(groups.transform, ("min", "max", "size"))
        alike = (least == most) & (size > 1)
        alike = alike[column.isin(column[alike])]
        shares = alike.groupby(column[alike.index]).mean()
        return shares.index[shares > 0.8].to_numpy(float)


def left_alone(methods: Any, table: CodedFrame) -> list[str]:
    """The columns to which `methods` gives an empty name."""
    given = table.by_column(methods, "methods") if isinstance(methods, Mapping) else {}
    return [name for name, method in given.items() if isinstance(method, str) and not method]


def without_columns(setting: Any, names: Collection[str]) -> Any:
    if not isinstance(setting, Mapping):
        return setting
    return {key: own for key, own in setting.items() if str(key) not in names}


def report_crowding(steps: list[Step], reports: list[FitReport], notes: Notes) -> None:
    pairs = zip(steps, reports, strict=True)
    if names := [step.name for step, report in pairs if report.crowded and not step.spec.search]:
        notes.warn(
            DataWarning,
            f"There are too few rows for all the predictors of {listing(names)}, so BIC chose "
            "among them. Associations with the others are not kept.",
        )


def unmet(step: Step, labels: Any) -> DataError:
    rules = listing(dict.fromkeys(rule.text for rule in step.constraints))
    least = f" Its model gives no value below {step.bounds[0]:g}." * (step.bounds[0] > -np.inf)
    return DataError(
        f"No value of {step.name!r} was found that meets {rules} in {labels}. The rules conflict "
        f"there, or ask for what the real data make very unlikely.{least}"
    )
