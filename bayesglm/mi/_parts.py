"""A column in parts: zeros, body, top tail and top code (Kinney 2007, section 3.2.4)."""

import functools
import operator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayesglm._errors import DataError
from bayesglm.mi._logit import Logit
from bayesglm.mi._model import SPARE_ROWS, Drawn, Limits, Recipe, Report, Sample
from bayesglm.mi._normal import Normal

_ZERO, _BODY, _TOP, _CEILING = range(4)
_TOP_SHARE = 0.05
_FEWEST_AT_TOP = 5


@dataclass(frozen=True)
class Parts:
    """A logit chooses each row's part. `ranges` has each part's lowest and highest values."""

    which: Logit
    amounts: dict[int, Normal]
    ranges: np.ndarray
    report: Report

    @classmethod
    def fit(cls, recipe: Recipe, sample: Sample, wider: Self | None) -> Self:
        x, y, limits = sample
        zero, capped = (y == 0) & recipe.zeros, y == recipe.ceiling
        cut = _cut(recipe, y[~zero & ~capped], wider) if recipe.method == "top_tail" else np.inf
        part = np.select([zero, capped, y > cut], [_ZERO, _CEILING, _TOP], _BODY)
        # Once its zeros are gone, a column with no negative value is positive.
        unsigned = recipe.zeros and recipe.lowest == 0
        inner = replace(recipe, method="auto", lowest=1 if unsigned else recipe.lowest)
        floor = _above(0, recipe.whole) if unsigned else -np.inf
        below = -_above(-recipe.ceiling, recipe.whole) if recipe.ceiling < np.inf else np.inf
        body, top = (floor, min(cut, below)), (_above(cut, recipe.whole), below)
        ranges = np.array([(0, 0), body, top, (recipe.ceiling,) * 2])
        chooser = replace(recipe, support=np.arange(4.0))
        choices = Sample(x, part, replace(limits, allowed=_open(limits, ranges)))
        which = Logit.fit(chooser, choices, wider.which if wider else None)
        lent, amounts = wider.amounts if wider else {}, {}
        for at in sorted({_BODY, _TOP} & set(which.classes.tolist())):
            rows = part == at
            own = Sample(x[rows], y[rows], _within(limits.of(rows), ranges[at]))
            amounts[at] = Normal.fit(inner, own, lent.get(at))
        report = functools.reduce(operator.or_, (m.report for m in amounts.values()), which.report)
        name = "top_tail" if recipe.method == "top_tail" else "two_part"
        return cls(which, amounts, ranges, replace(report, methods=frozenset([name])))

    def lent(self) -> Self:
        amounts = {at: model.lent() for at, model in self.amounts.items()}
        return replace(self, which=self.which.lent(), amounts=amounts)

    def draw(self, rng: np.random.Generator) -> Drawn:
        which = self.which.draw(rng)
        amounts = {at: model.draw(rng) for at, model in self.amounts.items()}
        possible = np.isin(range(4), self.which.classes)

        def values(x: np.ndarray, limits: Limits) -> np.ndarray:
            part = which(x, replace(limits, allowed=_open(limits, self.ranges) & possible))
            y = np.select([part == _ZERO, part == _CEILING], [0, self.ranges[_CEILING, 0]], np.nan)
            for at, amount in amounts.items():
                rows = part == at
                y[rows] = amount(x[rows], _within(limits.of(rows), self.ranges[at]))
            return y

        return values


def _within(limits: Limits, ends: np.ndarray) -> Limits:
    return Limits(np.maximum(limits.lower, ends[0]), np.minimum(limits.upper, ends[1]))


def _open(limits: Limits, ranges: np.ndarray) -> np.ndarray:
    """By row, the parts that its bounds reach."""
    return np.array([own.lower <= own.upper for own in (_within(limits, r) for r in ranges)]).T


def _above(value: float, whole: bool) -> float:
    return value + 1 if whole else float(np.nextafter(value, np.inf))


def _cut(recipe: Recipe, y: np.ndarray, wider: Parts | None) -> float:
    if wider and _TOP_SHARE * len(y) < SPARE_ROWS:
        return float(wider.ranges[_BODY, 1])
    if _TOP_SHARE * len(y) < _FEWEST_AT_TOP:
        raise DataError(
            f"'top_tail' needs {_FEWEST_AT_TOP / _TOP_SHARE:.0f} values other than zero, and "
            f"{recipe.column!r} has {len(y)}. Use 'kde'."
        )
    cut = float(np.quantile(y, 1 - _TOP_SHARE))
    return float(np.floor(cut)) if recipe.whole else cut
