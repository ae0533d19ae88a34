"""Which columns of a frame others determine, judged by the rows in which all are observed."""

import graphlib
import math
from collections.abc import Iterator, Sequence

import numpy as np

from bayesglm._core.kernels import stopping
from bayesglm._core.sampling.chains import evenly
from bayesglm.mi._coding import CodedFrame, Values, present
from bayesglm.mi._generating.derived import equations
from bayesglm.mi._generating.derived.relations import Bands, Equation, Recode, Relation, Relations
from bayesglm.mi._special_values import find_unit

_SCREENED_ROWS = 20_000
_VALUES_IN_A_BAND = 3
_FEW_VALUES = 30


def find_relations(table: CodedFrame, names: Sequence[str], incomplete: set[str]) -> Relations:
    """Among these columns, the relations that hold one of the `incomplete` ones."""
    amounts = {name: table.amounts(name) for name in names}
    distinct = {name: np.unique(present(own)) for name, own in amounts.items()}
    amounts = {name: own for name, own in amounts.items() if len(distinct[name]) > 1}
    found: dict[str, Relation] = {}
    _add_equations(found, table, amounts, distinct)
    recodes = list(_recodes(table, amounts, distinct, incomplete))
    recodes.sort(key=lambda own: (-len(distinct[own.inputs[0]]), *_signs_of_reversal(own, amounts)))
    for relation in recodes:
        if relation.column not in found and not _is_circular(found, relation):
            found[relation.column] = relation
    every = _in_order(found)
    touched = set(incomplete).union(every.after(incomplete).derived)
    return Relations(own for own in every if own.column in touched)


def _in_order(found: dict[str, Relation]) -> Relations:
    graph = {name: relation.inputs for name, relation in found.items()}
    order = graphlib.TopologicalSorter(graph).static_order()
    return Relations(found[name] for name in order if name in found)


def _is_circular(found: dict[str, Relation], relation: Relation) -> bool:
    return not set(_in_order(found).after([relation.column]).derived).isdisjoint(relation.inputs)


def _add_equations(
    found: dict[str, Relation], table: CodedFrame, amounts: Values, distinct: Values
) -> None:
    """An equation is found from each of its columns. The likeliest to be the derived one wins."""
    columns = {name: table.column(name) for name in amounts}
    # Yes and no, or ordered answers, may be counted in a score.
    inputs = [n for n, c in columns.items() if c.levels is None or c.ordered or len(c.levels) == 2]
    search = equations.EquationSearch(
        amounts={name: amounts[name] for name in inputs},
        codes={name: table.codes(name) for name in inputs},
        units={name: find_unit(distinct[name], columns[name].single_precision) for name in inputs},
        precision={name: 2e-7 if columns[name].single_precision else 1e-14 for name in inputs},
    )
    waiting = [name for name in inputs if columns[name].levels is None]
    while waiting:
        fits = []
        for name in waiting:
            stopping.check()
            barred = {name, *_in_order(found).after([name]).derived}
            if fit := search.find(name, [other for other in inputs if other not in barred]):
                fits.append(fit)
        fits.sort(key=lambda fit: _rank(fit, amounts))
        for equation, *_ in fits:
            if not _is_circular(found, equation):
                found[equation.column] = equation
        waiting = [fit.equation.column for fit in fits if fit.equation.column not in found]


def _rank(fit: equations.EquationFit, amounts: Values) -> tuple[float, ...]:
    """Exact equations first; then, of those true only before rounding, the least rounded."""
    spread = float(np.nanstd(amounts[fit.equation.column]))
    looseness = 0 if fit.strict else 1 + fit.equation.unit / spread
    return looseness, *_signs_of_reversal(fit.equation, amounts)


def _signs_of_reversal(relation: Relation, amounts: Values) -> tuple[float, ...]:
    """Signs that a relation is the wrong way round, the surest first."""
    unstable = is_total = False
    if isinstance(relation, Equation):
        powers = [power for _, product in relation.terms for power in product]
        divisors = [name for power in powers if power.exponent < 0 for name in power.names]
        unstable = any(np.nanmin(amounts[name]) <= 0 for name in divisors)
        adds = relation.linear and all(coef > 0 for coef, _ in relation.terms)
        parts = [amounts[name] for name in relation.inputs]
        is_total = adds and len(parts) > 1 and all(np.nanmin(own) >= 0 for own in parts)
    seen = ~np.isnan(amounts[relation.column])
    lacking = np.any([np.isnan(amounts[name][seen]) for name in relation.inputs], axis=0)
    return unstable, not is_total, lacking.any(), -list(amounts).index(relation.column)


def _recodes(
    table: CodedFrame, amounts: Values, distinct: Values, incomplete: set[str]
) -> Iterator[Relation]:
    """Screened by sorting: along a column's order, a recode of it seldom changes."""
    rows = evenly(len(table), _SCREENED_ROWS)
    names = [n for n, own in amounts.items() if 2 * len(distinct[n]) <= (~np.isnan(own)).sum()]
    if not names:
        return
    targets = np.array([amounts[name][rows] for name in names])
    shares = (np.unique(present(own), return_counts=True)[1] for own in targets)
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
    codes = {name: table.codes(name) for name in (target, source)}
    choice, search = math.log(len(np.unique(outputs))), 2 * math.log(len(amounts))
    column = table.column(source)
    options: list[tuple[Relation, float]] = []
    if column.levels is None and (bands := _bands(keys, outputs, sizes, amounts[source][~rows])):
        edges, gaps, values = bands
        banded = Bands(target, (source,), codes, edges=edges, gaps=gaps, outputs=values)
        options.append((banded, len(edges) * (math.log(len(keys)) + choice)))
    # Values drawn on a fine scale would miss the keys, so the relation would say nothing of them.
    dense = len(keys) <= _FEW_VALUES or np.ptp(keys) <= 2 * len(keys) * find_unit(keys)
    # Each key's first row is free, and only the others can break the relation.
    if (column.levels is not None or dense or not drawn) and 2 * len(keys) <= len(x):
        recode = Recode(target, (source,), codes, keys=keys, outputs=outputs)
        options.append((recode, len(keys) * choice))
    for relation, cost in options:
        broken = ~relation.holds({source: x, target: y})
        cost += broken.sum() * math.log(len(y))
        if choice and equations.are_typos(3 * broken, y) and equations.is_evident(y, cost + search):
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
    """Edges at the roundest numbers that fit, the keys beside each, and the bands' values.

    A single row that differs from both its neighbours is taken as an error. `others` are from rows
    that lack the column: many of them between two bands may be a band of their own.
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
