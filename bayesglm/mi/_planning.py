"""From a call's `methods` and `predictors` to a step for each column."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesglm import _limits
from bayesglm._errors import DataError, DataWarning, FormulaError, Notes, check_choice, listing
from bayesglm._formula.columns import named_like_identifier
from bayesglm._formula.design import read_formula
from bayesglm._formula.parser import Formula
from bayesglm.mi._model import Recipe, Report
from bayesglm.mi._predictors import Cells, Plain, Predictors, Written
from bayesglm.mi._rules import Rules
from bayesglm.mi._sets import as_list
from bayesglm.mi._steps import METHODS, Step
from bayesglm.mi._table import Table

_OF_CATEGORIES = ("logistic", "multinomial", "dirichlet")
_FEW_VALUES = 10
_MOST_LEVELS = 100
_MOST_CLASSES, _MOST_COEFFICIENTS = 30, 600


@dataclass
class Planner:
    """`methods` and `predictors` are each one setting for all columns, or a dict by column."""

    table: Table
    targets: list[str]
    methods: Any
    predictors: Any
    rules: Rules
    notes: Notes
    left_out: dict[str, None] = field(default_factory=dict)

    def steps(self, available: Mapping[str, list[str]]) -> list[Step]:
        """`available` has the columns that each target's model may use."""
        methods = self._by_column(self.methods, "methods")
        predictors = self._by_column(self.predictors, "predictors")
        steps = [self._step(t, methods[t], predictors[t], available[t]) for t in self.targets]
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

    def _by_column(self, setting: Any, argument: str) -> dict[str, Any]:
        if not isinstance(setting, Mapping):
            return dict.fromkeys(self.targets, setting)
        given = dict(zip(self.table.known(setting, argument), setting.values(), strict=True))
        if idle := [name for name in given if name not in self.targets]:
            raise DataError(f"`{argument}` names {listing(idle)}, which is not being drawn.")
        return {name: given.get(name) for name in self.targets}

    def _step(self, name: str, method: Any, wanted: Any, available: list[str]) -> Step:
        table, column = self.table, self.table.column(name)
        table.check_target(name, self.notes)
        real = table[name][~np.isnan(table[name])]
        if not len(real):
            raise DataError(f"{name!r} is blank in every row, so there is nothing to learn from.")
        support, counts = np.unique(real, return_counts=True)
        chosen = wanted is None or (isinstance(wanted, str) and wanted == "bic")
        names, formula = (available, None) if chosen else self._named(name, wanted, available)
        narrow = [other for other in names if not (chosen and self._is_wide(other))]
        predictors: Predictors
        if formula:
            predictors = Written.read(table, formula, names, self.notes)
        else:
            predictors = Plain.read(table, narrow, set(self.rules.skips))
        if method is None or method == "auto":
            method = self._default(name, support, counts, 0 if formula else len(predictors.owners))
        self._check(name, method, len(support), len(predictors.owners))
        sizes: tuple[int, ...] = ()
        if method == "dirichlet":
            if formula:
                raise FormulaError(
                    f"'dirichlet' takes plain columns as predictors, not {wanted!r}."
                )
            predictors = cells = Cells.read(table, names)
            sizes = cells.sizes
        else:
            wide = (other for other in names if other not in narrow)
            self.left_out |= {other: None for other in wide if not named_like_identifier(other)}
        search = chosen and (wanted is not None or method == "dirichlet")
        recipe = Recipe(
            name,
            method,
            support if method in _OF_CATEGORIES else None,
            bool((support == 0).any()),
            column.whole,
            support[0],
            support[-1] if support[-1] and _is_spike(counts, -1) else np.inf,
            predictors.owners,
            predictors.indicators,
            sizes,
            search,
        )
        unsigned = support[0] >= 0 and method != "normal"
        bounds = 0 if unsigned else column.limits[0], column.limits[1]
        skips = self.rules.skips.get(name, [])
        later = frozenset(self.targets) - {name, *available}
        return Step(column, recipe, predictors, self.rules.on(name), skips, bounds, later)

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

    def _is_wide(self, name: str) -> bool:
        if self.table.column(name).levels is None:
            return False
        count = len(np.unique(self.table[name]))
        return count > min(_MOST_LEVELS, max(_FEW_VALUES, len(self.table) / 3))

    def _default(self, name: str, support: np.ndarray, counts: np.ndarray, width: int) -> str:
        column, classes = self.table.column(name), len(counts)
        small = classes <= _MOST_CLASSES and (classes - 1) * (width + 1) <= _MOST_COEFFICIENTS
        rows_each = 4 if classes <= _FEW_VALUES else 50
        few = small and (column.whole or classes <= 2) and classes * rows_each <= counts.sum()
        if column.levels is None and not (few or (column.whole and set(support[:3]) <= {0, 1})):
            zeros = np.flatnonzero(support == 0).tolist()
            spikes: set[int] = {at for at in zeros if _is_spike(counts, at, at > 0)}
            spikes |= {classes - 1} if _is_spike(counts, -1) else set()
            left = counts.sum() - counts[list(spikes)].sum()
            return "two_part" if spikes and left >= _FEW_VALUES / 2 else "auto"
        if classes <= 2:
            return "logistic"
        return "multinomial" if small else "dirichlet"

    def _check(self, name: str, method: Any, classes: int, width: int) -> None:
        check_choice(f"The method of {name!r}", method, METHODS)
        column = self.table.column(name)
        if method not in _OF_CATEGORIES and (column.levels is not None or column.limits == (0, 1)):
            raise DataError(
                f"{name!r} holds categories, so its method is one of {listing(_OF_CATEGORIES)}, "
                f"not {method!r}."
            )
        if method == "logistic" and classes > 2:
            raise DataError(f"{name!r} has {classes:,} values, and 'logistic' takes two.")
        rows = np.count_nonzero(~np.isnan(self.table[name]))
        if method in _OF_CATEGORIES and classes > min(_limits.COLUMNS, max(_FEW_VALUES, rows / 2)):
            raise DataError(
                f"{name!r} has {classes:,} values in {rows:,} rows, too many for categories: the "
                "draws would repeat single real values. Coarsen it."
            )
        size = (width + 1) * (classes - 1 if method == "multinomial" else 1)
        too_large = size > _limits.COLUMNS or width * len(self.table) > _limits.DESIGN_CELLS
        if method != "dirichlet" and too_large:
            raise DataError(
                f"The model of {name!r} has {size:,} coefficients and {len(self.table):,} rows. "
                f"The limits are {_limits.COLUMNS:,} and {_limits.DESIGN_CELLS:,} values."
            )


def _is_spike(counts: np.ndarray, at: int, towering: bool = True) -> bool:
    """Whether one of the sorted values is common, and if need be far more so than those near it."""
    at %= len(counts)
    near = np.r_[counts[max(at - 2, 0) : at], counts[at + 1 : at + 3]].max(initial=0)
    return bool(counts[at] >= max(2, counts.sum() / 100, 4 * near * towering))


def report_crowding(steps: list[Step], reports: list[Report], notes: Notes) -> None:
    pairs = zip(steps, reports, strict=True)
    if names := [step.name for step, report in pairs if report.crowded and not step.recipe.search]:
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
