"""Values of blank inputs that give the observed results of equations."""

from dataclasses import dataclass, replace

import numpy as np

from bayesglm.mi._coding import Values, take
from bayesglm.mi._column_models.steps import Step
from bayesglm.mi._generating.derived.relations import Equation

_NEWTON_STEPS = 60
_PROBE = 1e-6
# A column whose sd is more units than this is a measurement, and not a count or a score.
_MEASURED = 4


@dataclass(frozen=True)
class EquationSystem:
    """Equations on some rows."""

    equations: list[Equation]
    steps: dict[str, Step]
    spreads: dict[str, float]  # Each column's sd.
    targets: Values  # By derived column, the results to reach, or NaN.
    computed: Values  # By derived column, the cells that follow their inputs.

    def gaps(self, values: Values) -> np.ndarray:
        """How far each row is from each target, in that equation's tolerances.

        So an exact equation prevails over a rounded one. An undefined result has a huge gap.
        """
        values, found = dict(values), []
        for equation in self.equations:
            name, exact = equation.column, equation.exact(values)
            unit = max(equation.tolerance, 1e-5 * self.spreads[name])
            gap = np.nan_to_num((exact - self.targets[name]) / unit, nan=1e30)
            found.append(np.where(np.isnan(self.targets[name]), 0, gap))
            values[name] = np.where(self.computed[name] & ~np.isnan(exact), exact, values[name])
        return np.array(found).T

    def log_steepness(self, values: Values, name: str) -> np.ndarray:
        slopes = self._slopes(values, name, self.gaps(values))
        return np.log((slopes * slopes).sum(axis=1) + 1e-300) / 2

    def _slopes(self, values: Values, name: str, gaps: np.ndarray) -> np.ndarray:
        """The gaps' derivatives in a column, for each sd of it."""
        moved = self.gaps(values | {name: values[name] + _PROBE * self.spreads[name]})
        return np.where(np.maximum(moved, gaps) < 1e30, (moved - gaps) / _PROBE, 0)

    def solve(self, values: Values, free: Values, widely: bool = False) -> None:
        """Move the `free` cells as little as will meet the equations.

        Each column in turn, from the coarsest, takes a possible value, and the rest are solved for.
        The last may leave an equation unmet. If `widely`, the columns' usual ranges do not bind,
        since a solved value is as real as an observed one.
        """
        if not self.equations:
            return
        inputs = {name for equation in self.equations for name in equation.inputs}
        pinned = ~np.isnan(list(self.targets.values())).all(axis=0)
        left = {name: rows & pinned for name, rows in free.items() if name in inputs}
        for name, cells in left.items():
            nearest = self.steps[name].nearest(values[name], widely)
            values[name] = np.where(cells, nearest, values[name])
        for name in sorted(left, key=lambda key: -self.steps[key].column.unit / self.spreads[key]):
            if len(rows := np.flatnonzero(left[name])):
                own = take(values, rows, inputs | self.targets.keys())
                moving = {key: cells for key, cells in take(left, rows).items() if cells.any()}
                targets, computed = take(self.targets, rows), take(self.computed, rows)
                part = replace(self, targets=targets, computed=computed)
                part._newton(own, moving, widely)
                is_last = np.sum(list(moving.values()), axis=0) == 1
                own[name] = part._on_grid(own, name, is_last, widely)
                for moved in moving:
                    values[moved][rows] = own[moved]
            del left[name]

    def _on_grid(self, values: Values, name: str, is_last: np.ndarray, widely: bool) -> np.ndarray:
        """The nearest value that the column can take. Where no other can make up for the rounding,
        the next nearest is tried, and then for a measurement no rounding at all."""
        step, exact = self.steps[name], values[name]
        found = step.nearest(exact, widely)
        if not step.column.unit:
            return found
        options = [step.nearest(found + np.sign(exact - found) * step.column.unit, widely)]
        is_free = step.column.is_float and step.spec.support is None
        if is_free and self.spreads[name] > _MEASURED * step.column.unit:
            options.append(exact)
        for option in options:
            if not (unmet := is_last & ~self._hold(values | {name: found})).any():
                break
            found = np.where(unmet & self._hold(values | {name: option}), option, found)
        return found

    def _hold(self, values: Values) -> np.ndarray:
        met = []
        for equation in self.equations:
            name = equation.column
            met.append(np.isnan(self.targets[name]) | equation.holds(values))
            if self.computed[name].any():
                values[name] = np.where(self.computed[name], equation.compute(values), values[name])
        return np.all(met, axis=0)

    def _newton(self, values: Values, free: Values, widely: bool) -> None:
        """Gauss-Newton steps of least length, halved in any row that they do not help."""
        names, movable = list(free), np.array(list(free.values())).T
        spreads = np.array([self.spreads[name] for name in names])
        low, high = np.array([self.steps[name].span(widely) for name in names]).T
        point = np.array([values[name] for name in names]).T
        gaps, reach = self.gaps(values), np.ones(len(point))
        for _ in range(_NEWTON_STEPS):
            if not ((np.abs(gaps) > 1e-6).any(axis=1) & (reach > 1e-4)).any():
                break
            slopes = np.stack([self._slopes(values, name, gaps) for name in names], axis=2)
            step = _least_step(slopes * movable[:, None], gaps)
            if (stuck := ((point <= low) & (step < 0)) | ((point >= high) & (step > 0))).any():
                step = _least_step(slopes * (movable & ~stuck)[:, None], gaps)
            moved = (point + reach[:, None] * step * spreads).clip(low, high)
            trial = np.where(movable, moved, point)
            reached = self.gaps(values | dict(zip(names, trial.T, strict=True)))
            before, after = ((own * own).sum(axis=1) for own in (gaps, reached))
            better = after < before
            point[better], gaps[better] = trial[better], reached[better]
            # A row that gains next to nothing is at the closest point that it can reach.
            reach = np.where(better, after < 0.9999 * before, reach / 4)
            values.update(zip(names, point.T, strict=True))


def _least_step(slopes: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    products = slopes @ slopes.transpose(0, 2, 1)
    ridge = (1e-12 * products.max(axis=(1, 2), keepdims=True) + 1e-30) * np.eye(gaps.shape[1])
    return -(slopes.transpose(0, 2, 1) @ np.linalg.solve(products + ridge, gaps[..., None]))[..., 0]
