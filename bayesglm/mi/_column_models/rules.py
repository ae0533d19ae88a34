"""Rules that drawn values must obey: bounds, constraints and skips."""

import ast
import itertools
import math
import numbers
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayesglm._core.formula.compilation import comparisons
from bayesglm._core.formula.evaluation import Captured, Evaluator
from bayesglm._core.formula.expressions import Variable, hide_quoted, parse_variable, quote
from bayesglm._core.formula.functions import callers_functions
from bayesglm._core.formula.semantics.values import floats, is_labelled, truth_of
from bayesglm._core.formula.sources import has_rows
from bayesglm._errors import DataError, DataWarning, FormulaError, warn
from bayesglm.mi._coding import CodedColumn, CodedFrame, Values, take
from bayesglm.mi._column_models.predictive import Limits
from bayesglm.mi._sets import as_list

_SKIP = re.compile(r"\s*(?:(?P<column>`[^`]+`|\S+)\s+)?blank\s+if\s(?P<condition>.+)", re.DOTALL)


@dataclass(frozen=True)
class Expression:
    """An expression in the table's columns, written as in a formula."""

    evaluator: Evaluator
    columns: tuple[CodedColumn, ...]

    @classmethod
    def read(cls, text: str, table: CodedFrame, required: bool = False) -> Self:
        """A `required` comparison is met or fails aloud, so an unseen level is not warned of."""
        variable, sources = parse_variable(hide_quoted(text), table.sources), table.sources
        captured = Captured(callers_functions(variable.functions(), sources.scope, repr(text)))
        for name in (name for name in variable.names() if name not in sources.positions):
            sources.require(name)
            value = captured[name] = sources.scope[name]
            if has_rows(value) and len(value) == len(table) and " in " not in variable.code:
                raise FormulaError(f"{text!r} uses {name!r}, which must be a column of `data`.")
        columns = tuple(table.column(n) for n in variable.names() if n in sources.positions)
        if not columns:
            raise FormulaError(f"{text!r} names no column of `data`.")
        expression = cls(Evaluator(variable, captured), columns)
        expression.holds(table.values(expression.inputs))
        # A condition that misses its rows would release their real values.
        for warning in expression.evaluator.pop_warnings():
            if warning.serious:
                raise DataError(f"In {text!r}: {warning.message}")
            if not (required and isinstance(expression.node, ast.Compare)):
                warn(DataWarning, f"In {text!r}: {warning.message}")
        return expression

    @property
    def inputs(self) -> list[str]:
        return [column.name for column in self.columns]

    def __call__(self, values: Values) -> Any:
        decode = CodedColumn.decode_typed if self.has_text else CodedColumn.decode
        return self.evaluator.unchecked({c.name: decode(c, values[c.name]) for c in self.columns})

    def blank(self, values: Values) -> np.ndarray:
        return np.any([np.isnan(values[name]) for name in self.inputs], axis=0)

    def holds(self, values: Values) -> np.ndarray:
        """False where a blank leaves it undecided."""
        return self.decide(values)[0]

    def decide(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """Where it is true, and where a blank leaves it undecided. As in R, `TRUE | NA` is true."""
        variable, outline = self.evaluator.variable, self.evaluator.outline
        known = np.ones(len(values[self.inputs[0]]), bool)
        for name in set(self.inputs) - outline.optional:
            known &= ~np.isnan(values[name])
        read = known | outline.follows_r
        holds, undecided = np.zeros(len(read), bool), np.zeros(len(read), bool)
        if read.any():
            found = self(take(values, read, self.inputs))
            if np.shape(found) != (read.sum(),) or not _is_logical(found):
                raise FormulaError(f"{variable.label!r} is not true or false for each row.")
            holds[read], undecided[read] = truth_of(found)
        return holds, undecided | (~known & ~holds)

    @cached_property
    def has_text(self) -> bool:
        """Whether it has a constant in quotes, or one of the caller's that is text."""
        constants = [node.value for node in ast.walk(self.node) if isinstance(node, ast.Constant)]
        constants += [self.evaluator.captured.get(n) for n in self.evaluator.variable.names()]
        return any(isinstance(constant, str) for constant in constants)

    @property
    def node(self) -> ast.expr:
        return ast.parse(self.evaluator.variable.code, mode="eval").body


def _is_logical(found: Any) -> bool:
    if is_labelled(found):
        return False
    numbers = floats(found)
    return bool(((numbers == 0) | (numbers == 1) | np.isnan(numbers)).all())


@dataclass(frozen=True)
class Constraint:
    """A condition that rows must meet, unless they have a blank in it."""

    text: str
    condition: Expression
    # For a comparison of numbers: the differences that must be at least 0, and whether above 0.
    margins: list[tuple[Expression, bool]]

    @property
    def is_equality(self) -> bool:
        return len(self.margins) == 2

    def broken(self, values: Values) -> np.ndarray:
        return ~(self.condition.holds(values) | self.condition.blank(values))

    def narrow(self, limits: Limits, column: CodedColumn, values: Values) -> None:
        """Where a margin is linear in the column, its root is a bound."""

        def at(margin: Expression, probe: Any) -> np.ndarray:
            return floats(margin(values | {column.name: probe + np.zeros(len(limits.lower))}))

        for margin, strict in self.margins:
            with np.errstate(all="ignore"):
                origin = at(margin, 0.0)
                reach = np.exp2(np.ceil(np.log2(np.abs(origin) + 1)))
                slope, other = ((at(margin, step) - origin) / step for step in (reach, -3 * reach))
                linear = np.isfinite(slope) & (np.abs(slope - other) < 1e-6 * np.abs(slope))
                # Sums and differences, the usual case, get their bound without rounding error.
                slope = np.where(np.abs(np.abs(slope) - 1) < 1e-9, np.sign(slope), slope)
                edge = -origin / np.abs(slope)
            if column.whole:
                edge = np.floor(edge) + 1 if strict else np.ceil(edge - 1e-9)
            elif strict:
                edge = np.nextafter(edge, np.inf)
            np.maximum(limits.lower, edge, out=limits.lower, where=linear & (slope > 0))
            np.minimum(limits.upper, -edge, out=limits.upper, where=linear & (slope < 0))


@dataclass(frozen=True)
class EditRules:
    """`skips` has, by column, the conditions under which it is blank."""

    constraints: list[Constraint]
    skips: dict[str, list[Expression]]

    @classmethod
    def read(cls, rules: Any, table: CodedFrame, targets: list[str]) -> Self:
        constraints: list[Constraint] = []
        skips: dict[str, list[Expression]] = {}
        for key, text in _texts(rules, table):
            if skip := _SKIP.fullmatch(text):
                if not (name := (skip["column"] or "").strip("`") or key):
                    raise FormulaError(f"{text!r} does not say which column is blank.")
                named = table.known([name], "rules")
                skips.setdefault(name, []).append(Expression.read(skip["condition"], table))
            else:
                condition = Expression.read(text, table, required=True)
                captured, nodes = condition.evaluator.captured, _conditions(condition)
                constraints += [_constraint(text, node, captured, table) for node in nodes]
                named = condition.inputs
            if not set(named) & set(targets):
                raise DataError(f"The rule {text!r} is about no column that is being drawn.")
        for name in targets:
            if name not in skips and not np.isnan(table[name]).any():
                constraints += _implied(constraints, name, table)
        return cls(constraints, skips)

    def on(self, name: str) -> list[Constraint]:
        return [rule for rule in self.constraints if name in rule.condition.inputs]


def _texts(rules: Any, table: CodedFrame) -> Iterator[tuple[str | None, str]]:
    """Each rule as text, with the column that it was listed under."""
    if not isinstance(rules, Mapping):
        pairs: list[tuple[Any, Any]] = [(None, rule) for rule in as_list(rules)]
    else:
        keyed = table.by_column(rules, "rules").items()
        pairs = [(k, r) for k, own in keyed for r in ([own] if _is_range(own) else as_list(own))]
    for key, rule in pairs:
        if isinstance(rule, str):
            yield key, rule
        elif key is not None and _is_range(rule):
            for sign, end in zip((">=", "<="), rule, strict=True):
                if end is not None and not math.isinf(end):
                    yield key, f"{quote(key)} {sign} {float(end)!r}"
        else:
            raise DataError(
                f"A rule is text such as 'last >= first' or 'pay blank if staff == 0', or in a "
                f"dict a column's (lowest, highest); not {rule!r}. Text may call your functions."
            )


def _is_range(rule: Any) -> bool:
    ends = list(rule) if isinstance(rule, tuple | list) else []
    return len(ends) == 2 and all(end is None or isinstance(end, numbers.Real) for end in ends)


def _constraint(text: str, node: ast.expr, captured: Captured, table: CodedFrame) -> Constraint:
    def expression(part: ast.expr) -> Expression:
        variable = Variable(ast.unparse(part), text, text)
        columns = tuple(table.column(name) for name in variable.names() if name in table.names)
        if not columns:
            raise FormulaError(f"Part of the rule {text!r} names no column.")
        found = Expression(Evaluator(variable, captured), columns)
        # A first evaluation fixes such things as mean(x) at their values in the real data.
        real = table.values(found.inputs)
        found(take(real, ~found.blank(real)))
        return found

    condition = expression(node)
    of_numbers = all(c.levels is None for c in condition.columns)
    # Text beside a date is a date. Beside a number, it makes the comparison one of text.
    as_numbers = not condition.has_text or all(c.dated for c in condition.columns)
    orders = _orders(node) if of_numbers and as_numbers else []
    margins = [(expression(ast.BinOp(a, ast.Sub(), b)), strict) for a, b, strict in orders]
    return Constraint(text, condition, margins)


def _orders(node: ast.expr) -> list[tuple[ast.expr, ast.expr, bool]]:
    """A comparison as inequalities: the larger side, the smaller, and whether it is strict."""
    if not isinstance(node, ast.Compare):
        return []
    left, right, kind = node.left, node.comparators[0], type(node.ops[0])
    rising = [(right, left, kind is ast.Lt)] * (kind in (ast.Lt, ast.LtE, ast.Eq))
    return rising + [(left, right, kind is ast.Gt)] * (kind in (ast.Gt, ast.GtE, ast.Eq))


def _implied(constraints: list[Constraint], name: str, table: CodedFrame) -> list[Constraint]:
    """Rules that follow from two others: `first <= last` and `last <= 2001` bound `first`."""
    code, below, above = Variable.named(name).code, [], []
    for rule in (rule for rule in constraints if rule.margins):
        for larger, smaller, strict in _orders(rule.condition.node):
            below += [(rule, smaller, strict)] * (ast.unparse(larger) == code)
            above += [(rule, larger, strict)] * (ast.unparse(smaller) == code)
    found = []
    for (first, smaller, strict), (second, larger, stricter) in itertools.product(below, above):
        if first is not second and {*first.condition.inputs, *second.condition.inputs} != {name}:
            node = ast.Compare(larger, [ast.Gt() if strict or stricter else ast.GtE()], [smaller])
            captured = first.condition.evaluator.captured | second.condition.evaluator.captured
            text = " & ".join(dict.fromkeys([first.text, second.text]))
            found.append(_constraint(text, node, Captured(captured), table))
    return found


def _conditions(whole: Expression) -> Iterator[ast.expr]:
    """The single conditions in a rule: `a <= b <= c & d` has three."""
    waiting = [whole.node]
    while waiting:
        node = waiting.pop(0)
        if isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And):
            waiting += node.values
        elif isinstance(node, ast.Compare):
            yield from comparisons(node)
        else:
            yield node
