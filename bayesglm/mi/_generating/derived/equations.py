"""The search for an equation that gives a column from others, as exactly as rounding allows.

Forward selection names the likely inputs, among the columns and among their logarithms. Sums,
products of powers, and short expressions in those inputs are then fitted and checked row by row.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesglm.mi._coding import Values, thinned
from bayesglm.mi._generating.derived.relations import Equation, Extreme, Power, Product, multiply

# The share of rows that may break a relation, as typing errors do.
TYPO_SHARE = 0.03
_ROWS = 1_500
_SPARE_ROWS = 6
_MOST_INPUTS = 100
_MOST_TERMS = 3
# How far a fitted constant may be moved to make it a simple number.
_STANDARD_ERRORS = (12, 4, 1)
# A column that spans fewer units is a count or a score, and not a rounded measurement.
_MEASURED = 20


class EquationFit(NamedTuple):
    equation: Equation
    strict: bool  # Whether it gives the stored values from the stored inputs.
    broken: int  # The number of rows in which it fails.


@dataclass(frozen=True)
class EquationSearch:
    """Each field has an entry for each numeric column."""

    amounts: Values
    codes: Values
    units: dict[str, float]  # The step that it was rounded to.
    precision: dict[str, float]  # The relative precision of its dtype.

    @cached_property
    def _centres(self) -> dict[str, float]:
        return {name: float(np.nanmean(column)) for name, column in self.amounts.items()}

    def find(self, target: str, others: Sequence[str]) -> EquationFit | None:
        seen = np.flatnonzero(~np.isnan(self.amounts[target]))
        if len(seen) <= _SPARE_ROWS or not others:
            return None
        rows = thinned(seen, _ROWS)
        own = {name: self.amounts[name][rows] for name in (target, *others)}
        y, x = own[target], np.array([own[name] for name in others]).T
        centred = x - [self._centres[name] for name in others]
        spaces = (y, x, _MOST_INPUTS), (_log(y), _log(x), _MOST_INPUTS), (_log(y), _log(centred), 2)
        picks = [[others[at] for at in _forward(*space)] for space in spaces]
        best = None
        for products in self._candidates(target, own, picks):
            if (found := self._fit(target, own, products)) and found.strict:
                return found
            best = best or found
        if best or not 0 < len(picks[1]) <= _MOST_TERMS + 1:
            return best
        # Free exponents can mimic much else, so they come last.
        powers = self._powers(target, own, picks[1], free=True)
        return next(filter(None, (self._fit(target, own, [power]) for power in powers)), None)

    def _candidates(
        self, target: str, own: Values, picks: list[list[str]]
    ) -> Iterator[list[Product]]:
        """The terms of each equation that is worth fitting, simplest first."""
        if picks[0]:
            yield [(Power((name,)),) for name in picks[0]]
        if picks[1]:
            yield from ([product] for product in self._powers(target, own, picks[1], False))
        firsts = (tuple(sorted(pick[:size])) for size in (1, 2, 3) for pick in picks if pick)
        for names in dict.fromkeys(firsts):
            if products := self._expression(target, own, names):
                yield products

    def _powers(self, target: str, own: Values, names: list[str], free: bool) -> Iterator[Product]:
        """Products with any exponents if `free`, or else with multiples of a half."""
        y, x = _log(own[target]), _log(np.array([own[name] for name in names]).T)
        rows = ~np.isnan(x).any(axis=1) & ~np.isnan(y)
        # Rounding moves a small value's logarithm more.
        weights = np.abs(own[target][rows]) if self.units[target] else np.ones(rows.sum())
        weights = np.minimum(weights / np.median(weights), 1)
        design, y = np.c_[np.ones(rows.sum()), x[rows]] * weights[:, None], y[rows] * weights
        kept = _untrimmed(design, y)
        coef, errors, sd = _least_squares(design[kept], y[kept])
        if sd > 0.2 * (y / weights).std():
            return
        halves = np.rint(2 * coef[1:]) / 2
        near = np.abs(coef[1:] - halves) < 0.03 + 4 * errors[1:]
        fitted = (_simplified(design[kept], y[kept], reach)[1:] for reach in _STANDARD_ERRORS[1:])
        for exponents in fitted if free else [halves] * int(near.all()):
            pairs = zip(names, exponents.tolist(), strict=True)
            if product := tuple(Power((n,), power) for n, power in pairs if abs(power) > 0.03):
                yield product

    def _expression(self, target: str, own: Values, names: tuple[str, ...]) -> list[Product]:
        """The fewest of the everyday terms in these columns that fit as well as all of them."""
        rows = ~np.any([np.isnan(own[name]) for name in names], axis=0)
        if rows.sum() < _SPARE_ROWS:
            return []
        y, values = own[target][rows], {name: own[name][rows] for name in names}
        columns = {product: multiply(product, values) for product in _everyday_terms(names, y)}
        products = [p for p, column in columns.items() if np.isnan(column).mean() <= TYPO_SHARE]
        if len(y) < len(products) + _SPARE_ROWS or not products:
            return []
        x = np.array([columns[product] for product in products]).T
        x, y = x[defined := ~np.isnan(x).any(axis=1)], y[defined]
        design = np.c_[np.ones(len(y)), x]
        kept = _untrimmed(design, y)
        sd = _least_squares(design[kept], y[kept])[2]
        if not sd <= max(self.units[target] / 2, 0.05 * y.std()) or not y[kept].std():
            return []
        both = np.c_[x[kept], y[kept]]
        both = (both - both.mean(axis=0)) / (both.std(axis=0) + 1e-300)
        moments = both.T @ both / len(both)
        for size in range(1, min(_MOST_TERMS, len(products)) + 1):
            subsets = np.array(list(itertools.combinations(range(len(products)), size)))
            inner = moments[subsets[:, :, None], subsets[:, None]] + 1e-13 * np.eye(size)
            cross = moments[subsets, -1]
            left = 1 - (cross * np.linalg.solve(inner, cross[..., None])[..., 0]).sum(axis=1)
            if left.min() <= 1.5 * (sd / y[kept].std()) ** 2 + 1e-10:
                return [products[at] for at in subsets[left.argmin()]]
        return []

    def _fit(self, target: str, own: Values, products: list[Product]) -> EquationFit | None:
        x = np.array([multiply(product, own) for product in products]).T
        rows = ~np.isnan(x).any(axis=1)
        design, y = np.c_[np.ones(rows.sum()), x[rows]], own[target][rows]
        if len(y) < len(products) + _SPARE_ROWS:
            return None
        kept = _untrimmed(design, y)
        if _least_squares(design[kept], y[kept])[2] > max(self.units[target] / 2, 0.1 * y.std()):
            return None
        fits = []
        for constant, coef in self._constants(target, design, y, kept):
            terms = [term for term in zip(coef, products, strict=True) if term[0]]
            terms.sort(key=lambda term: list(own).index(term[1][0].names[0]))
            inputs = tuple(dict.fromkeys(n for _, p in terms for power in p for n in power.names))
            codes = {name: self.codes[name] for name in (target, *inputs)}
            equation = Equation(target, inputs, codes, constant, tuple(terms), self.units[target])
            if terms and (fit := self._checked(equation, own)):
                fits.append(fit)
                if not fit.broken:
                    break
        best = min(fits, key=lambda fit: (not fit.strict, fit.broken * fit.strict), default=None)
        return best and self._checked(best.equation, self.amounts)

    def _constants(
        self, target: str, design: np.ndarray, y: np.ndarray, kept: np.ndarray
    ) -> Iterator[tuple[float, list[float]]]:
        """Guesses at the constant and the coefficients, from the simplest to the best fitting."""
        half = self.units[target] / 2 * (1 - 1e-7)
        # Rows that only look like errors, such as the few with some rare part, are tried first.
        for rows in [np.ones(len(y), bool)] * (not kept.all()) + [kept]:
            for reach in _STANDARD_ERRORS:
                found = _simplified(design[rows], y[rows], reach, self.precision[target]).tolist()
                yield found[0], found[1:]
                # Rounding down, or up, adds a constant of half a unit.
                for shift in (-half, half) if half else ():
                    own = _simplified(design[rows], y[rows] - shift, reach).tolist()
                    if not own[0]:
                        yield shift, own[1:]

    def _checked(self, equation: Equation, values: Values) -> EquationFit | None:
        """Against each of these rows that has the column and its inputs."""
        exact, stored = equation.exact(values), values[equation.column]
        rows = ~np.isnan(exact - stored)
        own = {name: values[name][rows] for name in equation.inputs}
        exact, stored, unit = exact[rows], stored[rows], equation.unit
        gaps, free = np.abs(exact - stored), len(equation.terms) + len(equation.inputs)
        precision = sum(self.precision[name] for name in equation.codes)
        slack = 1e-9 * stored.std() + precision * np.abs(stored).max()
        if not is_evident(stored, free * math.log(len(self.amounts) * len(stored)) / 2):
            return None
        # Rounding to a few values hides much, so only a plain sum or mean is believed of those.
        is_plain = len({abs(coef) for coef, _ in equation.terms}) == 1 < len(equation.terms)
        if stored.std() < 2 * unit and not is_plain and not are_typos(gaps > slack, stored):
            return None
        if are_typos(broken := gaps > unit / 2 + slack, stored):
            blur = unit / 2 * (gaps[~broken] > slack).any()
            tight = replace(equation, tolerance=blur + slack, blur=blur)
            return EquationFit(tight, strict=True, broken=broken.sum())
        # The column may have been computed before its inputs were rounded.
        shifts = [np.full(len(stored), unit / 2)]
        for name in equation.inputs:
            if np.ptp(own[name]) >= _MEASURED * self.units[name] > 0:
                moved = equation.exact(own | {name: own[name] + self.units[name] / 2})
                shifts.append(np.nan_to_num(np.abs(moved - exact)))
        # Fitted constants add an error of their own.
        met = gaps <= (1.1 + (free / len(gaps)) ** 0.5) * np.sum(shifts, axis=0) + slack
        # A copy that is out by one here and there is another measurement, such as a later year.
        is_copy = equation.linear and [coef for coef, _ in equation.terms] == [1]
        if is_copy or not are_typos(~met, stored):
            return None
        from_rounding = (np.square(shifts).sum(axis=0).mean() / 3) ** 0.5
        if np.mean(gaps[met] ** 2) ** 0.5 > min(1.3 * from_rounding, 0.1 * stored.std()):
            return None
        loose = replace(equation, tolerance=float(gaps[met].max()), blur=unit / 2)
        return EquationFit(loose, strict=len(shifts) == 1, broken=broken.sum())


def is_evident(values: np.ndarray, cost: float) -> bool:
    """Whether the values' entropy is so far above a search's cost that a fit is no fluke."""
    counts = np.unique(values, return_counts=True)[1]
    return bool(-counts @ np.log(counts / len(values)) > cost + 10)


def are_typos(broken: np.ndarray, values: np.ndarray) -> bool:
    """Whether so few rows are `broken` that they are errors, and not the column's rarer values."""
    rarer = len(values) - np.unique(values, return_counts=True)[1].max()
    return bool(broken.sum() <= min(TYPO_SHARE * len(values), 2 * TYPO_SHARE * rarer))


def _everyday_terms(names: tuple[str, ...], y: np.ndarray) -> Iterator[Product]:
    alone = [(name,) for name in names]
    yield from ((Power(name),) for name in alone)
    yield from ((Power(a), Power(b)) for a, b in itertools.combinations(alone, 2))
    yield from ((Power(a), Power(b, -1)) for a, b in itertools.permutations(alone, 2))
    yield from ((Power(name, power),) for power in (2, 3, 0.5, -1) for name in alone)
    yield from ((Power(name, 1, shift),) for shift in (0, 1) for name in alone)
    for is_largest, limit in ((True, y.min()), (False, y.max())):
        if len(names) > 1:
            yield (Extreme(names, is_largest, None),)
        elif (y == limit).sum() > 1:  # A floor or a cap.
            yield (Extreme(names, is_largest, float(limit)),)
    if len(names) > 1:
        yield from ((Power(name), Power(names, -1)) for name in alone)
    if len(names) > 2:
        yield tuple(map(Power, alone))


def _log(values: np.ndarray) -> np.ndarray:
    return np.log(np.where(values == 0, np.nan, np.abs(values)))


def _forward(y: np.ndarray, x: np.ndarray, most: int) -> list[int]:
    """Columns of x in the order in which they explain y, on the rows that have all so far."""
    chosen: list[int] = []
    x, y = x[~np.isnan(y)], y[~np.isnan(y)]
    seen = ~np.isnan(x)
    x = np.where(seen, x, 0)
    x = np.where(seen, x - x.sum(axis=0) / np.maximum(seen.sum(axis=0), 1), 0)
    x /= np.sqrt((x * x).sum(axis=0)) + 1e-300
    trimmed, total = False, np.var(y) if len(y) else 0
    while len(chosen) < most and len(y) > len(chosen) + _SPARE_ROWS:
        basis = np.linalg.qr(np.c_[np.ones(len(y)), x[:, chosen]])[0]
        left, apart = y - basis @ (basis.T @ y), x - basis @ (basis.T @ x)
        if left @ left <= 1e-22 * total * len(y) + 1e-30 * (y @ y):
            break
        # Each column is judged on its own rows, so that blanks do not hide an exact fit.
        apart, rows = apart * seen, seen.sum(axis=0)
        shares = (left @ apart) ** 2 / ((apart * apart).sum(axis=0) + 1e-14)
        shares /= (left * left) @ seen + 1e-300
        gains = -(rows - len(chosen) - 1) * np.log(1 - shares.clip(max=0.999))
        gains[rows < len(chosen) + 1 + _SPARE_ROWS] = gains[chosen] = 0
        if gains[best := int(gains.argmax())] > 2 + math.log(len(y)):
            chosen.append(best)
            kept = seen[:, best]
        elif trimmed or (kept := _without_outliers(left)).all():
            break
        else:
            trimmed = True
        x, y, seen = x[kept], y[kept], seen[kept]
    return chosen


def _without_outliers(left: np.ndarray) -> np.ndarray:
    """Leaves out the worst few rows, if they hold most of the squared error."""
    sizes = np.abs(left - np.median(left))
    kept = sizes <= 4 * np.quantile(sizes, 1 - TYPO_SHARE - 0.01, method="higher")
    return kept | (sizes[kept] @ sizes[kept] > sizes @ sizes / 2)


def _untrimmed(design: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The rows that are not gross errors."""
    kept = np.ones(len(y), bool)
    for _ in range(3 if len(y) * TYPO_SHARE >= 1 else 0):
        now = _without_outliers(y - design @ _least_squares(design[kept], y[kept])[0])
        if (now == kept).all():
            break
        kept = now
    return kept


def _least_squares(design: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Coefficients, their standard errors and the residual sd."""
    sizes = np.linalg.norm(design, axis=0)
    sizes[sizes == 0] = 1
    inverse = np.linalg.pinv(design / sizes, 1e-13) / sizes[:, None]
    left = y - design @ (coef := inverse @ y)
    sd = math.sqrt(left @ left / max(len(y) - len(coef), 1))
    return coef, sd * np.sqrt((inverse * inverse).sum(axis=1)), sd


def _simplified(
    design: np.ndarray, y: np.ndarray, reach: float, precision: float = 1e-14
) -> np.ndarray:
    """Coefficients, each replaced in turn by the simplest number within `reach` standard errors.

    Those that are simple already go first, which sharpens the others.
    """
    found, open_ = np.zeros(design.shape[1]), list(range(design.shape[1]))
    noise = 100 * precision * np.linalg.norm(y) / np.linalg.norm(design, axis=0).clip(1e-100)
    while open_:
        coef, errors, _ = _least_squares(design[:, open_], y - design @ found)
        options = map(_simplest, coef, reach * errors + noise[open_])
        at, (_, value) = min(enumerate(options), key=lambda option: option[1][0])
        found[open_.pop(at)] = value
    return found


def _simplest(value: float, error: float) -> tuple[float, float]:
    """The digits that it takes, and the simplest number within the error: 0, 2, 1/3 or 2.54."""
    if abs(value) <= error:
        return 0, 0
    options = [(float(digits), float(f"{value:.{digits}g}")) for digits in range(1, 18)]
    options += [(d + 0.5, 1 / float(f"{1 / value:.{d}g}")) for d in (1, 2, 3)]
    options.append((1.75, float(Fraction(value).limit_denominator(12))))
    return min(option for option in options if abs(option[1] - value) <= error)
