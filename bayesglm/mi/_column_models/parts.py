"""A column in parts: its body, a top tail, and each spike (Kinney 2007, section 3.2.4)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayesglm._errors import DataError
from bayesglm.mi._coding import rounded
from bayesglm.mi._column_models.logit import MultinomialLogit
from bayesglm.mi._column_models.matching import Matching
from bayesglm.mi._column_models.model import ColumnModel, ModelSpec, Sample
from bayesglm.mi._column_models.normal import Normal
from bayesglm.mi._column_models.predictive import Limits, Predictive
from bayesglm.mi._column_models.stepwise import SPARE_ROWS, Residuals

_BODY, _TOP, _FIRST_SPIKE = range(3)
_TOP_SHARE = 0.05
_FEWEST_AT_TOP = 5
_REDRAWS = 5


@dataclass(frozen=True)
class Parts(ColumnModel):
    """A logit chooses each row's part. `ranges` has each part's lowest and highest values."""

    which: MultinomialLogit
    amounts: dict[int, Normal | Matching]
    ranges: np.ndarray
    unit: float

    @classmethod
    def fit(cls, spec: ModelSpec, sample: Sample, wider: Self | None) -> Self:
        predictors, x, y, limits, warm = sample
        spikes, (low, high) = spec.spikes, spec.ends
        cut = _cut(spec, y[~np.isin(y, spikes)], wider) if spec.method == "top_tail" else np.inf
        low = _above(low, spec.unit) if low in spikes else low
        high = -_above(-high, spec.unit) if high in spikes else high
        body, top = (low, min(cut, high)), (_above(cut, spec.unit), high)
        ranges = np.vstack([body, top, np.column_stack([spikes, spikes])])
        part = _part(y, ranges)
        chooser = replace(spec, support=np.arange(len(ranges), dtype=float))
        choices = Sample(predictors, x, part, replace(limits, allowed=_open(limits, ranges)), warm)
        which = MultinomialLogit.fit(chooser, choices, wider.which if wider else None)
        priors, amounts = wider.amounts if wider else {}, {}
        kind = Matching if spec.matched else Normal
        for at in sorted({_BODY, _TOP} & set(which.classes.tolist())):
            rows = part == at
            own = Sample(predictors, x[rows], y[rows], _within(limits.of(rows), ranges[at]))
            amounts[at] = kind.fit(spec, own, priors.get(at))  # type: ignore[arg-type]
        report = sum((model.report for model in amounts.values()), which.report)
        matchings = (m.report.methods for m in amounts.values() if spec.matched)
        names = frozenset([spec.method]).union(*matchings)
        return cls(which, amounts, ranges, spec.unit, report=replace(report, methods=names))

    def as_prior(self) -> Self:
        amounts = {at: model.as_prior() for at, model in self.amounts.items()}
        return replace(self, which=self.which.as_prior(), amounts=amounts)

    def residuals(self) -> list[Residuals]:
        part = self.which.classes[self.which.outcomes]
        own = [m.residuals()[0]._replace(rows=part == at) for at, m in self.amounts.items()]
        return own + self.which.residuals()

    def draw(self, rng: np.random.Generator, proper: bool = True) -> Predictive:
        which = self.which.draw(rng, proper)
        amounts = {at: model.draw(rng, proper) for at, model in self.amounts.items()}
        possible = np.isin(range(len(self.ranges)), self.which.classes)
        spikes = self.ranges[_FIRST_SPIKE:, 0]

        def values(x: np.ndarray, limits: Limits) -> np.ndarray:
            part = which.values(x, replace(limits, allowed=_open(limits, self.ranges) & possible))
            y = np.r_[self.ranges[:, 0], np.nan][np.nan_to_num(part, nan=-1).astype(int)]
            for at, amount in amounts.items():
                rows = np.flatnonzero(part == at)
                # An amount that rounds to a spike would add to that spike's share.
                for _ in range(_REDRAWS):
                    y[rows] = amount.values(x[rows], _within(limits.of(rows), self.ranges[at]))
                    if not len(rows := rows[np.isin(rounded(y[rows], self.unit), spikes)]):
                        break
            return y

        def log_probability(x: np.ndarray, y: np.ndarray, limits: Limits) -> np.ndarray:
            part = _part(y, self.ranges)
            found = which.log_probability(x, part, limits)
            for at, amount in amounts.items():
                rows = part == at
                own = _within(limits.of(rows), self.ranges[at])
                found[rows] += amount.log_probability(x[rows], y[rows], own)
            return found

        return Predictive(values, log_probability)


def _part(y: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    part = np.where(y >= ranges[_TOP, 0], _TOP, _BODY)
    for at in range(_FIRST_SPIKE, len(ranges)):
        part[y == ranges[at, 0]] = at
    return part


def _within(limits: Limits, ends: np.ndarray) -> Limits:
    return Limits(np.maximum(limits.lower, ends[0]), np.minimum(limits.upper, ends[1]))


def _open(limits: Limits, ranges: np.ndarray) -> np.ndarray:
    """By row, the parts that its bounds reach."""
    return np.array([own.lower <= own.upper for own in (_within(limits, r) for r in ranges)]).T


def _above(value: float, unit: float) -> float:
    return value + unit if unit else float(np.nextafter(value, np.inf))


def _cut(spec: ModelSpec, y: np.ndarray, wider: Parts | None) -> float:
    if wider and _TOP_SHARE * len(y) < SPARE_ROWS:
        return float(wider.ranges[_BODY, 1])
    if _TOP_SHARE * len(y) < _FEWEST_AT_TOP:
        raise DataError(
            f"'top_tail' needs {_FEWEST_AT_TOP / _TOP_SHARE:.0f} values other than zero, and "
            f"{spec.column!r} has {len(y)}. Use 'kde'."
        )
    return float(np.quantile(y, 1 - _TOP_SHARE, method="lower" if spec.unit else "linear"))
