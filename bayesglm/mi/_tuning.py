"""Fitting an imputation model to its column's habits: curves, scale, bounds, and matching."""

import enum
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np
from scipy import special

from bayesglm._sampling.chains import evenly
from bayesglm.mi._curves import Curve, score_statistics
from bayesglm.mi._logit import Logit
from bayesglm.mi._matching import donor_count, nearest
from bayesglm.mi._model import Limits, Model, Sample, varying, with_intercept
from bayesglm.mi._normal import Normal
from bayesglm.mi._predictors import Plain
from bayesglm.mi._scales import Bend
from bayesglm.mi._search import most_columns
from bayesglm.mi._steps import Step
from bayesglm.mi._table import Values, rounded, take, without_codes

_ROWS = 5_000
_WIDTHS, _SCREENED_WIDTH = (1, 2, 4, 7), 3
_MOST_CURVES = 6
_ROWS_FOR_A_CURVE, _VALUES_FOR_A_CURVE = 40, 5
# With fewer rows, neither a model's shape can be checked nor its tails trusted.
_FEW_ROWS = 50
_SCALE_ENDS = (10, 20, 100)
_IRREGULAR = 0.1
# The bias, in standard errors, that copied values may bring; with few rows or heaps, more.
_BIAS, _BIAS_WITH_CAUSE = 0.25, 0.75
_UNSHAPED = {"residual": "normal", "log_residual": "log"}
# The share of a column's variance that a sharp model leaves.
_SHARP = 0.1


class _Matching(enum.Enum):
    COPIED, SHIFTED = enum.auto(), enum.auto()


def tuned(
    step: Step, values: Values, known: np.ndarray, cells: np.ndarray, weighted: bool = False
) -> Step:
    """`known` has the rows to learn from, and `cells` those to fill.

    Draws `weighted` by an outcome or an equation must be free to go past the observed values.
    """
    own, wanted = (
        _some_rows(step, values, rows) for rows in (known, cells if cells.any() else known)
    )
    heaps = _inner_heaps(step, values[step.name][known])
    extrapolates = _extrapolates(step, own, wanted)
    if isinstance(step.predictors, Plain) and extrapolates:
        # Far out, a column and its logarithm part ways, and their small errors no longer cancel.
        step = step.with_predictors(step.predictors.without_logarithms())
    # Where a category is all but sure, the data cannot tell which way a curve goes on.
    curvable = known.sum() >= _ROWS_FOR_A_CURVE and not (
        extrapolates and step.recipe.support is not None
    )
    if isinstance(step.predictors, Plain) and curvable:
        curved = _with_curves(_without_heaps(step, heaps), step.predictors, own)
        step = step.with_predictors(curved.predictors)
    if step.recipe.support is not None:
        return _ordinal_if_likelier(step, own)
    if len(np.setdiff1d(own[step.name], step.recipe.spikes)) < 3:
        return step
    smooth = _without_heaps(step, heaps)
    trial = replace(_Trial.of(smooth, own, wanted), weighted=weighted)
    [scale] = trial.fit.report.methods
    recipe, codes = replace(step.recipe, scale=scale), np.array(step.column.codes)
    real = values[step.name][known & ~np.isin(values[step.name], codes)]
    if recipe.method != "normal":
        recipe = replace(recipe, ends=trial.ends(recipe.ends, real))
    if step.automatic and (how := trial.matching(recipe.ends, len(heaps) > 0)):
        # Matching keeps heaps by itself. Zeros and a top code, though, have causes of their own.
        spikes = codes if trial.is_irregular else smooth.recipe.spikes
        recipe = replace(
            recipe,
            method="two_part" if len(spikes) else "pmm",
            spikes=spikes,
            positive=bool((np.setdiff1d(real, spikes) > 0).all()),
            matched=True,
            shifted=how is _Matching.SHIFTED,
        )
    if not recipe.matched:
        return replace(step, recipe=recipe)
    # Matching has no use for the errors' shape.
    recipe = replace(recipe, scale=_UNSHAPED.get(scale, scale))
    return replace(
        step, recipe=recipe, unmatched=not recipe.shifted and trial.lacks_donors(recipe.ends)
    )


def as_outcome(step: Step, values: Values, known: np.ndarray) -> Step | None:
    """A model to weight other columns' draws by; or None if it is sharp and plainly wrong."""
    step = _without_heaps(step, _inner_heaps(step, values[step.name][known]))
    step = tuned(replace(step, automatic=step.recipe.support is not None), values, known, known)
    own = _some_rows(step, values, known & ~np.isin(values[step.name], step.recipe.spikes))
    if step.recipe.support is not None or len(own[step.name]) < _FEW_ROWS:
        return step
    trial = _Trial.of(step, own, own)
    return None if trial.sd**2 < _SHARP and trial.has_unequal_errors() else step


def _some_rows(step: Step, values: Values, wanted: np.ndarray) -> Values:
    rows = np.flatnonzero(wanted)
    rows = rows[evenly(len(rows), _ROWS)] if len(rows) else rows
    return {name: values[name][rows] for name in step.inputs}


def _extrapolates(step: Step, real: Values, wanted: Values) -> bool:
    """Whether many rows to fill have far more leverage than the real ones."""
    x, new = (step.predictors.matrix(own, len(own[step.name])) for own in (real, wanted))
    x, new = (with_intercept(own, varying(x)) for own in (x, new))
    leverages = ((new @ np.linalg.pinv(x.T @ x, 1e-10, True)) * new).sum(axis=1)
    return bool(np.quantile(leverages, 0.9) > 6 * x.shape[1] / max(len(x), 1))


def _inner_heaps(step: Step, real: np.ndarray) -> np.ndarray:
    amounts = real[~np.isin(real, step.column.codes)]
    others = [*step.column.codes, 0, amounts.min(initial=np.inf), amounts.max(initial=-np.inf)]
    return np.setdiff1d(step.recipe.spikes, others)


def _without_heaps(step: Step, heaps: np.ndarray) -> Step:
    if not len(heaps) or step.recipe.method != "two_part":
        return step
    spikes = np.setdiff1d(step.recipe.spikes, heaps)
    method, positive = "two_part" if len(spikes) else "auto", step.recipe.positive and heaps[0] > 0
    return replace(
        step, recipe=replace(step.recipe, method=method, spikes=spikes, positive=positive)
    )


def _ordinal_if_likelier(step: Step, values: Values) -> Step:
    """One slope for all of a scale's steps is sharper, and keeps their order past the real rows."""
    column, rows = step.column, np.ones(len(values[step.name]), bool)
    is_scale = (column.levels is None or column.ordered) and len(np.unique(values[step.name])) > 2
    if not (step.automatic and is_scale and step.recipe.method == "multinomial"):
        return step
    options = step, replace(step, recipe=replace(step.recipe, ordinal=True))
    return max(options, key=lambda own: cast(Logit, own.fit(values, rows)).log_evidence())


def _with_curves(step: Step, plain: Plain, values: Values) -> Step:
    """Add, or widen, one curve at a time while BIC gains."""
    count, numbers = len(values[step.name]), plain.numbers
    amounts = {name: without_codes(values[name], codes) for name, (_, codes) in numbers.items()}
    amounts = {name: own[~np.isnan(own)] for name, own in amounts.items()}
    distinct = {name: len(np.unique(own)) for name, own in amounts.items()}

    def curve(name: str, width: int) -> Curve:
        return Curve.of(name, *numbers[name], amounts[name], min(width, distinct[name] - 2))

    names = [name for name in numbers if distinct[name] >= _VALUES_FOR_A_CURVE]
    if not names:
        return step
    screened = [curve(name, _SCREENED_WIDTH).columns(values[name]) for name in names]
    chosen: dict[str, Curve] = {}
    every = np.ones(count, bool)
    for _ in range(_MOST_CURVES):
        model: Model = step.fit(values, every)
        if not (fits := model.residuals()):
            break
        # A logit has a regression for each class, and they have one to spare.
        price = math.log(count) * max(len(fits) - 1, 1)
        room = most_columns(count) // 2 - len(step.predictors.owners)
        best = names[int(score_statistics(fits, screened).argmax())]
        options = [
            (option, option.width - (chosen[name].width if name in chosen else 0))
            for name in dict.fromkeys([best, *chosen])
            for option in (curve(name, width) for width in _WIDTHS)
        ]
        if not (options := [(option, added) for option, added in options if 0 < added <= room]):
            break
        blocks = [option.columns(values[option.name]) for option, _ in options]
        gains = score_statistics(fits, blocks) - price * np.array([added for _, added in options])
        if gains.max() <= 2 * math.log(2 * len(names)):
            break
        option = options[int(gains.argmax())][0]
        chosen[option.name] = option
        step = step.with_predictors(plain.with_curves(list(chosen.values())))
    return step


def _between(ends: tuple[float, float], rows: int) -> Limits:
    return Limits(*(np.full(rows, float(end)) for end in ends))


@dataclass(frozen=True)
class _Trial:
    """A regression of a column's amounts, with the predictors of its rows and of those to fill."""

    fit: Normal
    x: np.ndarray
    wanted: np.ndarray
    weighted: bool = False

    @classmethod
    def of(cls, step: Step, real: Values, wanted: Values) -> Self:
        real = take(real, ~np.isin(real[step.name], step.recipe.spikes))
        x, new = (step.predictors.matrix(own, len(own[step.name])) for own in (real, wanted))
        sample = Sample(x, real[step.name], _between(step.recipe.ends, len(x)))
        return cls(Normal.fit(step.recipe, sample, None), x, new)

    @cached_property
    def _replicates(self) -> np.ndarray:
        """A few sets of values for the real rows, with no bounds."""
        unbounded, rng = _between((-np.inf, np.inf), len(self.x)), np.random.default_rng(0)
        models = (replace(self.fit, bounded=None).draw(rng) for _ in range(4))
        return rounded(np.array([own.values(self.x, unbounded) for own in models]), self.fit.unit)

    @cached_property
    def _means(self) -> np.ndarray:
        return self.fit.fitted(self.x)

    @cached_property
    def sd(self) -> float:
        """Of the residuals, on a scale that gives the column an sd of about 1."""
        return float((self.fit.scale.forward(self.fit.y) - self._means).std() + 1e-300)

    @cached_property
    def is_irregular(self) -> bool:
        """Whether real values fall on a few favourites far more than drawn ones do.

        It compares the share of the rows that would have to change to match a replicate's values.
        """
        every = np.vstack([self.fit.y, self._replicates.clip(self.fit.y.min(), self.fit.y.max())])
        support, codes = np.unique(every, return_inverse=True)
        real, *drawn = (
            np.bincount(own, minlength=len(support)) for own in codes.reshape(every.shape)
        )
        model = np.mean(drawn[1:], axis=0)
        apart, by_chance = (
            np.abs(own - model).sum() / (2 * real.sum()) for own in (real, drawn[0])
        )
        recurs = (real == 1).sum() < real.sum() / 4
        return bool(recurs and apart > by_chance + _IRREGULAR + real.sum() ** -0.5)

    def _beyond(self, limit: float, side: int) -> np.ndarray:
        """The shares of the real rows, and of those to fill, that normal errors would take past a
        limit: the less of the two on the column's own scale and on its logarithm."""
        fit, shares = self.fit, []
        for bend in (Bend(), Bend.logarithmic(fit.y, bool(fit.y.min() > 0))):
            bent = bend.forward(fit.y)
            coef = fit.root @ (fit.root.T @ (bent @ fit.design))
            sd = (bent - fit.design @ coef).std() + 1e-300
            edge = bend.forward(np.array(limit + side * fit.unit / 2))
            means = (coef[0] + x[:, fit.used] @ coef[1:] for x in (self.x, self.wanted))
            shares.append([special.ndtr(side * (own - edge) / sd).mean() for own in means])
        return np.min(shares, axis=0)

    def ends(self, ends: tuple[float, float], real: np.ndarray) -> tuple[float, float]:
        """Narrowed to the limits that the real values plainly obey."""
        unit, found = self.fit.unit, list(ends)
        if real.min() > 0:
            found[0] = max(found[0], unit)
        for at, side in enumerate((-1, 1)):
            outer = np.sort(side * real)[-6:]
            limit = side * (outer[-1] + (0 if unit else np.ptp(outer) / 5))
            tops = [top for top in _SCALE_ENDS if real.min() >= 0 and 0.85 <= real.max() / top <= 1]
            for edge in [*tops * (side > 0), limit]:
                observed, wanted = self._beyond(edge, side)
                is_sharp = observed * len(self.x) >= 4 and (
                    not self.weighted or outer[-3] == outer[-1]
                )
                # Blanks that lie past the limit, unlike the real rows, show it to be no limit.
                if edge in tops:
                    is_plain = wanted <= 0.05 or observed * len(self.x) >= 2
                else:
                    is_plain = is_sharp and wanted <= 0.1 + 3 * observed
                if is_plain:
                    found[at] = side * min(side * found[at], side * float(edge))
                    break
        return found[0], found[1]

    def matching(self, ends: tuple[float, float], has_heaps: bool) -> _Matching | None:
        """Donors need no right shape for the errors, but their values cannot go past the real."""
        if len(self.x) < 5:
            return None
        if self.is_irregular:
            return _Matching.COPIED
        if self.weighted:
            return None
        is_small = len(self.x) < _FEW_ROWS
        if not (is_small or has_heaps or self._is_doubtful(ends)):
            return None
        if is_small and not self._is_reliable:
            return _Matching.COPIED
        if abs(self._bias(ends)) < (_BIAS_WITH_CAUSE if is_small or has_heaps else _BIAS):
            return _Matching.COPIED
        return None if has_heaps else _Matching.SHIFTED

    @property
    def _is_reliable(self) -> bool:
        """Whether there are rows enough for predicted means to be believed past the real ones."""
        return len(self.x) >= max(_FEW_ROWS / 2, 5 * len(self.fit.used))

    def _is_doubtful(self, ends: tuple[float, float]) -> bool:
        y, drawn = self.fit.y, self._replicates
        is_cut = ((drawn < ends[0]) | (drawn > ends[1])).mean() > 0.02
        # Under the right model, about one value falls past each extreme of the real ones.
        overshoots = max((drawn < y.min()).sum(), (drawn > y.max()).sum()) >= 4 * len(drawn)
        # Undoing a transform magnifies faults too small to detect, and they bias linear analyses.
        return is_cut or overshoots or self.fit.scale.curved or self.has_unequal_errors()

    def _bias(self, ends: tuple[float, float]) -> float:
        """That which the donors' distance would give a slope, in its standard errors."""
        wanted, matched = self._matches(ends)
        missed = ((wanted - matched) / self.sd).clip(-2, 2)
        places = (wanted - self._means.mean()) / (self._means.std() + 1e-300)
        weights = np.sign(places) * np.abs(places).clip(1, 3)
        return float(missed @ weights / (len(self.x) + len(wanted)) ** 0.5)

    def has_unequal_errors(self) -> bool:
        fit = self.fit
        means = self._means
        sizes = np.abs(fit.scale.forward(fit.y) - means)[np.argsort(means, kind="stable")]
        groups = np.array_split(sizes, min(5, len(sizes) // 15))
        typical = np.array([group.mean() for group in groups])
        statistic = len(groups[0]) * np.sum((typical - sizes.mean()) ** 2) / (sizes.var() + 1e-300)
        return bool(
            typical.max() > 1.5 * typical.min()
            and special.chdtrc(len(groups) - 1, statistic) < 1e-3
        )

    def lacks_donors(self, ends: tuple[float, float]) -> bool:
        """Whether matching would give values far from what the rows' predictors call for."""
        wanted, matched = map(self.fit.scale.backward, self._matches(ends))
        return bool(
            self._is_reliable
            and len(wanted) >= 5
            and np.mean(np.abs(wanted - matched) > self.fit.y.std()) > 0.15
        )

    def _matches(self, ends: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
        """The predicted means of the rows to fill, and the average of their donors'."""
        donors = np.sort(self._means)
        wanted = self.fit.fitted(self.wanted).clip(*self.fit.scale.forward(np.array(ends)))
        first, last = nearest(donors, wanted, donor_count(len(donors)), self.sd)
        totals = np.r_[0, np.cumsum(donors)]
        return wanted, (totals[last] - totals[first]) / (last - first)
