"""Sharp bounds, feasible tables and conflicts among figures, by integer programming."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesglm._core.sampling.options import MODELS, Options
from bayesglm._core.sampling.workers import Workers, interruptibly
from bayesglm._errors import DataError
from bayesglm._methods.disclosure.figures import Figures

# A search is cut by its nodes and not by the clock, so that results repeat.
_NODES = 20_000
_WAVE = 8
_INFEASIBLE = 2


class Optimum(NamedTuple):
    """The best table found, and a value that none can be below. They agree if the search ended."""

    table: np.ndarray | None
    bound: float


@dataclass(frozen=True)
class IntegerProgram:
    """Tables x of counts with `lower` ≤ `matrix`·x ≤ `upper`."""

    matrix: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray

    @property
    def ceilings(self) -> np.ndarray:
        """For each cell, the least upper limit among the figures that include it."""
        entries, ceilings = self.matrix.tocoo(), np.full(self.matrix.shape[1], np.inf)
        np.minimum.at(ceilings, entries.col, self.upper[entries.row])
        return ceilings

    def minimum(self, cost: np.ndarray, gap: float = 0, whole: bool = True) -> Optimum:
        from scipy import optimize

        matrix = with_c_indices(sparse.csc_array(self.matrix))
        found = optimize.milp(
            cost,
            constraints=optimize.LinearConstraint(matrix, self.lower, self.upper),
            integrality=np.full(len(cost), int(whole)),
            bounds=optimize.Bounds(0, self.ceilings),
            options={"mip_rel_gap": gap, "node_limit": _NODES},
        )
        if found.status == _INFEASIBLE:
            return Optimum(None, np.inf)
        table = None if found.x is None else np.rint(found.x) + 0.0
        if table is not None and not self.allows(table):
            table = None
        if found.status == 0 and table is not None and not gap:
            return Optimum(table, float(cost @ table))
        bound = found.get("mip_dual_bound")
        return Optimum(table, -np.inf if bound is None else float(np.ceil(bound - 1e-6)))

    def allows(self, table: np.ndarray) -> bool:
        sums = self.matrix @ table
        return bool((sums >= self.lower).all() and (sums <= self.upper).all() and table.min() >= 0)

    def first_table(self, figures: Figures) -> np.ndarray:
        found = self.minimum(np.zeros(self.matrix.shape[1]))
        if found.bound == np.inf:
            rows = self.conflict()
            named = ", ".join(f"{figures.index[r]} ({figures.count[r]:.0f})" for r in rows[:30])
            raise DataError(
                f"No table could have produced the figures in row{'s' * (len(rows) > 1)} {named}"
                f"{', …' * (len(rows) > 30)}. Check them, `base`, `rounding` and `zeros`, and that "
                "no level is left out."
            )
        if found.table is None:
            message = "The search for a table that fits these figures gave up. Use fewer of them."
            raise DataError(message)
        return found.table

    def conflict(self) -> list[int]:
        """Figures that no table fits, none of which can be spared: QuickXplain (Junker 2004)."""
        nothing = np.zeros(self.matrix.shape[1])
        # A conflict that fractions do not resolve is much quicker to trace.
        whole = self.minimum(nothing, whole=False).bound < np.inf

        def impossible(rows: list[int]) -> bool:
            part = IntegerProgram(self.matrix[rows], self.lower[rows], self.upper[rows])
            return part.minimum(nothing, whole=whole).bound == np.inf

        def explain(given: list[int], grown: bool, rows: list[int]) -> list[int]:
            if grown and impossible(given):
                return []
            if len(rows) == 1:
                return rows
            first, second = rows[: len(rows) // 2], rows[len(rows) // 2 :]
            later = explain(given + first, True, second)
            return explain(given + later, bool(later), first) + later

        # Which conflict is found depends on the order, and a short one is easier to act on.
        order = np.argsort(np.diff(self.matrix.indptr), kind="stable").tolist()
        forward, backward = explain([], False, order), explain([], False, order[::-1])
        return sorted(backward if len(backward) < len(forward) else forward)


def with_c_indices(matrix: sparse.sparray) -> sparse.sparray:
    """Give a compressed matrix the type of index that the solver and the kernel read."""
    matrix.indices, matrix.indptr = matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
    return matrix


class Bounds(NamedTuple):
    """Where a cell is not `sharp`, no table was found that reaches its bound."""

    minimum: np.ndarray
    maximum: np.ndarray
    sharp: np.ndarray


def cell_bounds(program: IntegerProgram, table: np.ndarray, options: Options) -> Bounds:
    """Every table that is found shows some bounds to be reached, so few need a search each."""
    count = len(table)
    # Row 0 is for minima and row 1 for maxima, negated.
    seen, proven = np.array([table, -table]), np.array([0 * table, -program.ceilings])
    tried, together = np.zeros((2, count), bool), [True, True]

    def learn(found: Optimum) -> None:
        if found.table is not None:
            np.minimum(seen, [found.table, -found.table], out=seen)

    with Workers(options, "bounds", 2 * count, common=program) as workers:
        for side, sign in enumerate((1, -1)):
            while len(cells := np.flatnonzero((seen[side] > proven[side]) & ~tried[side])):
                sets = _unrelated(program, cells) if together[side] else cells[:_WAVE, None]
                costs = (sign * np.bincount(own, minlength=count).astype(float) for own in sets)
                results: list[Optimum] = []
                tasks = (partial(IntegerProgram.minimum, program, cost) for cost in costs)
                workers.in_order(tasks, results.append)
                for own, found in zip(sets, results, strict=True):
                    learn(found)
                    if len(own) == 1:
                        proven[side, own] = np.maximum(proven[side, own], found.bound)
                        tried[side, own] = True
                left = ((seen[side] > proven[side]) & ~tried[side]).sum()
                together[side] &= len(cells) - left > len(sets)
                workers.done = int(((seen == proven) | tried).sum())
    return Bounds(proven[0] + 0.0, 0.0 - proven[1], (seen == proven).all(axis=0))


def _unrelated(program: IntegerProgram, cells: np.ndarray) -> list[np.ndarray]:
    """Some sets of cells that share no small figure, and so may reach their bounds at once."""
    is_small = program.matrix.sum(axis=1) <= program.matrix.shape[1] ** 0.5
    small = program.matrix[np.flatnonzero(is_small)]
    by_cell, waiting = sparse.csr_array(small.T), cells.tolist()
    sets: list[np.ndarray] = []
    while waiting and len(sets) < _WAVE:
        used, rest = np.zeros(small.shape[0], bool), []
        chosen: list[int] = []
        for cell in waiting:
            own = by_cell.indices[by_cell.indptr[cell] : by_cell.indptr[cell + 1]]
            if used[own].any() or len(chosen) > len(cells) ** 0.5 + 8:
                rest.append(cell)
            else:
                used[own] = True
                chosen.append(cell)
        sets, waiting = [*sets, np.array(chosen)], rest
    return sets


def distant_tables(program: IntegerProgram, table: np.ndarray, options: Options) -> np.ndarray:
    """A starting table for each chain. Pairs of them are extreme in opposite, random directions."""
    rng = np.random.Generator(options.stream(MODELS, 0))
    directions = rng.normal(size=(options.chains, len(table)))
    costs = ((-1) ** chain * directions[chain // 2] for chain in range(options.chains))
    found = interruptibly(options, (partial(program.minimum, cost, 0.05) for cost in costs))
    return np.array([table if own.table is None else own.table for own in found])
