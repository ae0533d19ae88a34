"""Which columns of a frame others determine, judged by the rows in which all are observed."""

import graphlib
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bayesglm._core.kernels import stopping
from bayesglm._core.sampling.chains import evenly
from bayesglm.mi._coding import CodedFrame, Values
from bayesglm.mi._generating.derived.equations import (
    EquationFit,
    EquationSearch,
    are_typos,
    is_evident,
)
from bayesglm.mi._generating.derived.relations import Bands, Equation, Recode, Relation
from bayesglm.mi._special_values import find_unit

_SCREENED_ROWS = 20_000
_VALUES_IN_A_BAND = 3
_FEW_VALUES = 30


@dataclass(frozen=True)
class Relations:
    """At most one for each derived column, with those of its inputs before it."""

    members: tuple[Relation, ...] = ()

    def __iter__(self) -> Iterator[Relation]:
        return iter(self.members)

    def __bool__(self) -> bool:
        return bool(self.members)

    def of(self, name: str) -> Relation | None:
        return next((relation for relation in self if relation.column == name), None)

    def after(self, names: Iterable[str]) -> "Relations":
        """Those that these columns enter, directly or through others."""
        moved, found = set(names), []
        for relation in self:
            if not moved.isdisjoint(relation.inputs):
                moved.add(relation.column)
                found.append(relation)
        return Relations(tuple(found))

    def groups(self) -> list["Relations"]:
        """Split into sets that share no column."""
        found: list[Relations] = []
        for relation in self:
            joined = [group for group in found if not group.columns.isdisjoint(relation.codes)]
            found = [group for group in found if not any(group is other for other in joined)]
            found.append(Relations((*(own for group in joined for own in group), relation)))
        return found

    @property
    def derived(self) -> list[str]:
        return [relation.column for relation in self]

    @property
    def columns(self) -> set[str]:
        return {name for relation in self for name in (relation.column, *relation.inputs)}


def find_relations(table: CodedFrame, names: Sequence[str], incomplete: set[str]) -> Relations:
    """Among these columns, the relations that hold one of the `incomplete` ones."""
    amounts = {name: table.amounts(name) for name in names}
    distinct = {name: np.unique(own[~np.isnan(own)]) for name, own in amounts.items()}
    amounts = {name: own for name, own in amounts.items() if len(distinct[name]) > 1}
    found: dict[str, Relation] = {}
    _add_equations(found, table, amounts, distinct)
    for relation in sorted(
        _recodes(table, amounts, distinct, incomplete),
        key=lambda own: (-len(distinct[own.inputs[0]]), *_signs_of_reversal(own, amounts)),
    ):
        if relation.column not in found and not _is_circular(found, relation):
            found[relation.column] = relation
    every = _in_order(found)
    touched = set(incomplete).union(every.after(incomplete).derived)
    return Relations(tuple(own for own in every if own.column in touched))


def _in_order(found: dict[str, Relation]) -> Relations:
    graph = {name: relation.inputs for name, relation in found.items()}
    order = graphlib.TopologicalSorter(graph).static_order()
    return Relations(tuple(found[name] for name in order if name in found))


def _is_circular(found: dict[str, Relation], relation: Relation) -> bool:
    return not set(_in_order(found).after([relation.column]).derived).isdisjoint(relation.inputs)


def _add_equations(
    found: dict[str, Relation], table: CodedFrame, amounts: Values, distinct: Values
) -> None:
    """An equation is found from each of its columns. The likeliest to be the derived one wins."""
    columns = {name: table.column(name) for name in amounts}
    # Yes and no, or ordered answers, may be counted in a score.
    inputs = [
        name
        for name, column in columns.items()
        if column.levels is None or column.ordered or len(column.levels) == 2
    ]
    search = EquationSearch(
        {name: amounts[name] for name in inputs},
        {name: table.codes(name) for name in inputs},
        {name: find_unit(distinct[name], columns[name].single_precision) for name in inputs},
        {name: 2e-7 if columns[name].single_precision else 1e-14 for name in inputs},
    )
    waiting = [name for name in inputs if columns[name].levels is None]
    while waiting:
        fits = []
        for name in waiting:
            stopping.check()
            barred = {name, *_in_order(found).after([name]).derived}
            if fit := search.find(name, [other for other in inputs if other not in barred]):
                fits.append(fit)
        fits.sort(
            key=lambda fit: (_looseness(fit, amounts), *_signs_of_reversal(fit.equation, amounts))
        )
        for equation, *_ in fits:
            if not _is_circular(found, equation):
                found[equation.column] = equation
        waiting = [fit.equation.column for fit in fits if fit.equation.column not in found]


def _looseness(fit: EquationFit, amounts: Values) -> float:
    """Of equations that are true only before rounding, the one that is rounded least is best."""
    spread = float(np.nanstd(amounts[fit.equation.column]))
    return 0 if fit.strict else 1 + fit.equation.unit / spread


def _signs_of_reversal(relation: Relation, amounts: Values) -> tuple[float, ...]:
    """Signs that a relation is the wrong way round, the surest first."""
    unstable = is_total = False
    if isinstance(relation, Equation):
        powers = [power for _, product in relation.terms for power in product]
        divisors = [name for power in powers if power.exponent < 0 for name in power.names]
        unstable = any(np.nanmin(amounts[name]) <= 0 for name in divisors)
        adds = relation.linear and all(coef > 0 for coef, _ in relation.terms)
        is_total = (
            adds
            and len(relation.inputs) > 1
            and all(np.nanmin(amounts[name]) >= 0 for name in relation.inputs)
        )
    seen = ~np.isnan(amounts[relation.column])
    lacking = np.any([np.isnan(amounts[name][seen]) for name in relation.inputs], axis=0)
    return unstable, not is_total, lacking.any(), -list(amounts).index(relation.column)


def _recodes(
    table: CodedFrame, amounts: Values, distinct: Values, incomplete: set[str]
) -> Iterator[Relation]:
    """In the order of a column, any recode of it changes far less often than by chance."""
    rows = evenly(len(table), _SCREENED_ROWS)
    names = [n for n, own in amounts.items() if 2 * len(distinct[n]) <= (~np.isnan(own)).sum()]
    if not names:
        return
    targets = np.array([amounts[name][rows] for name in names])
    shares = (np.unique(own[~np.isnan(own)], return_counts=True)[1] for own in targets)
    by_chance = np.array([1 - own @ own / max(own.sum(), 1) ** 2 for own in shares])
    for name, column in amounts.items():
        stopping.check()
        order = np.argsort(column[rows], kind="stable")[: (~np.isnan(column[rows])).sum()]
        steps = np.diff(targets[:, order])
        pairs = (~np.isnan(steps)).sum(axis=1)
        for at in np.flatnonzero((np.abs(steps) > 0).sum(axis=1) <= 0.6 * by_chance * pairs):
            if names[at] != name and not incomplete.isdisjoint([name, names[at]]):
                yield from _recode(table, names[at], name, amounts, name in incomplete)


def _recode(
    table: CodedFrame, target: str, source: str, amounts: Values, drawn: bool
) -> Iterator[Relation]:
    rows = ~np.isnan(amounts[target] + amounts[source])
    x, y = amounts[source][rows], amounts[target][rows]
    if not rows.any():
        return
    keys, outputs, sizes = _commonest(x, y)
    common = target, (source,), {name: table.codes(name) for name in (target, source)}
    choice, search = math.log(len(np.unique(outputs))), 2 * math.log(len(amounts))
    column = table.column(source)
    options: list[tuple[Relation, float]] = []
    if column.levels is None and (bands := _bands(keys, outputs, sizes, amounts[source][~rows])):
        options.append((Bands(*common, *bands), len(bands[0]) * (math.log(len(keys)) + choice)))
    # Values drawn on a fine scale would miss the keys, so the relation would say nothing of them.
    dense = len(keys) <= _FEW_VALUES or np.ptp(keys) <= 2 * len(keys) * find_unit(keys)
    # Each key's first row is free, and only the others can break the relation.
    if (column.levels is not None or dense or not drawn) and 2 * len(keys) <= len(x):
        options.append((Recode(*common, keys, outputs), len(keys) * choice))
    for relation, cost in options:
        broken = ~relation.holds({source: x, target: y})
        cost += broken.sum() * math.log(len(y))
        if choice and are_typos(3 * broken, y) and is_evident(y, cost + search):
            yield relation
            return


def _commonest(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct values of x, the commonest y at each, and how many rows have that."""
    (keys, first), (levels, second) = (np.unique(own, return_inverse=True) for own in (x, y))
    pairs, counts = np.unique(first * len(levels) + second, return_counts=True)
    order = np.lexsort((-counts, pairs // len(levels)))
    best = order[np.unique(pairs[order] // len(levels), return_index=True)[1]]
    return keys, levels[pairs[best] % len(levels)], counts[best]


def _bands(
    keys: np.ndarray, outputs: np.ndarray, sizes: np.ndarray, others: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Edges at the roundest numbers that fit, their gaps, and each band's value.

    A lone odd row is an error. Many `others` between two bands, from rows that lack the column,
    may be a band of their own.
    """
    lone = np.zeros(len(keys), bool)
    lone[1:-1] = (outputs[:-2] == outputs[2:]) & (outputs[1:-1] != outputs[2:]) & (sizes[1:-1] == 1)
    keys, outputs = keys[~lone], outputs[~lone]
    changes = np.flatnonzero(np.diff(outputs))
    values, edges = outputs[np.r_[0, changes + 1]], []
    if len(values) > min(_FEW_VALUES, len(keys) / _VALUES_IN_A_BAND, 2 * len(np.unique(values))):
        return None
    for below, above in zip(keys[changes], keys[changes + 1], strict=True):
        if ((below < others) & (others < above)).sum() > 3 + 10 * len(others) / sizes.sum():
            return None
        options = (float(f"{(below + above) / 2:.{digits}g}") for digits in range(1, 18))
        edge = next(option for option in options if below <= option <= above)
        edges.append(max(edge, np.nextafter(below, np.inf)))
    return np.array(edges), keys[[changes, changes + 1]], values
