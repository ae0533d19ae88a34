"""Adapting an imputation model to its column: curves, scale, bounds, and matching."""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from bayesglm.mi._coding import Values, present, take, thinned, without_codes
from bayesglm.mi._column_models.curves import Curve
from bayesglm.mi._column_models.logit import MultinomialLogit
from bayesglm.mi._column_models.predictors import MainEffects, varying, with_intercept
from bayesglm.mi._column_models.scales import skewness
from bayesglm.mi._column_models.steps import Step
from bayesglm.mi._column_models.stepwise import most_columns, score_statistics
from bayesglm.mi._generating.trial import FEW_ROWS, Donors, TrialFit

_ROWS = 5_000
_WIDTHS, _SCREENED_WIDTH = (1, 2, 4, 7), 3
_MOST_CURVES = 6
_ROWS_FOR_A_CURVE, _VALUES_FOR_A_CURVE = 40, 5
_VERY_SKEWED = 2
_UNSHAPED = {"residual": "normal", "log_residual": "log"}
# A model is nearly exact if it leaves less than this share of the column's variance.
_NEARLY_EXACT = 0.1


def tuned(
    step: Step, values: Values, known: np.ndarray, cells: np.ndarray, weighted: bool = False
) -> Step:
    """`known` has the rows to learn from, and `cells` those to fill.

    Draws `weighted` by an outcome or an equation must be free to go past the observed values.
    """
    if step.spec.method == "cart":  # A tree finds its own shape.
        return step
    own = _some_rows(step, values, known)
    wanted = _some_rows(step, values, cells) if cells.any() else own
    heaps = _inner_heaps(step, values[step.name][known])
    smooth = _without_heaps(step, heaps)
    if isinstance(step.predictors, MainEffects):
        shaped = _shaped(smooth, step.predictors, own, wanted)
        step, smooth = replace(step, predictors=shaped), replace(smooth, predictors=shaped)
    if step.spec.support is not None:
        return _ordinal_if_likelier(step, own)
    if len(np.setdiff1d(own[step.name], step.spec.spikes)) < 3:
        return step
    trial = TrialFit(smooth, own, wanted, weighted)
    [scale] = trial.fit.report.methods
    spec, codes = replace(step.spec, scale=scale), np.array(step.column.codes)
    real = values[step.name][known & ~np.isin(values[step.name], codes)]
    if spec.method != "normal":
        spec = replace(spec, ends=trial.ends(spec.ends, real))
    if step.automatic and (donors := trial.donors(spec.ends, len(heaps) > 0)):
        # Matching keeps heaps by itself. Zeros and a top code, though, have causes of their own.
        spikes = codes if trial.is_irregular else smooth.spec.spikes
        spec = replace(
            spec,
            method="two_part" if len(spikes) else "pmm",
            spikes=spikes,
            positive=bool((np.setdiff1d(real, spikes) > 0).all()),
            matched=True,
            shifted=donors is Donors.SHIFTED,
        )
    is_curved = isinstance(step.predictors, MainEffects) and step.predictors.curves
    copies = spec.matched and not spec.shifted
    if copies and not is_curved and abs(skewness(trial.fit.y)) < _VERY_SKEWED:
        # Copying needs only an order. That of the column's own scale best keeps linear relations.
        spec = replace(spec, scale="normal")
    elif spec.matched:  # It has no use for the errors' shape.
        spec = replace(spec, scale=_UNSHAPED.get(scale, scale))
    return replace(step, spec=spec, unmatched=copies and trial.lacks_donors(spec.ends))


def _shaped(step: Step, plain: MainEffects, real: Values, wanted: Values) -> MainEffects:
    """The predictors with the curves that the real rows call for, and that the others can bear."""
    if extrapolates := _extrapolates(step, real, wanted):
        # Far out, a column and its logarithm part ways, and their small errors no longer cancel.
        plain = plain.without_logarithms()
    # Where a category is all but sure, the data cannot tell which way a curve goes on.
    is_unsafe = extrapolates and step.spec.support is not None
    if is_unsafe or len(real[step.name]) < _ROWS_FOR_A_CURVE:
        return plain
    return plain.with_curves(_curves(step, plain, real))


def as_outcome(step: Step, values: Values, known: np.ndarray) -> Step | None:
    """A model to weight other columns' draws by; or None if it is nearly exact and misfits."""
    step = _without_heaps(step, _inner_heaps(step, values[step.name][known]))
    step = tuned(replace(step, automatic=step.spec.support is not None), values, known, known)
    own = _some_rows(step, values, known & ~np.isin(values[step.name], step.spec.spikes))
    if step.spec.support is not None or len(own[step.name]) < FEW_ROWS:
        return step
    trial = TrialFit(step, own, own)
    return None if trial.sd**2 < _NEARLY_EXACT and trial.has_unequal_errors() else step


def _some_rows(step: Step, values: Values, wanted: np.ndarray) -> Values:
    return take(values, thinned(np.flatnonzero(wanted), _ROWS), step.inputs)


def _extrapolates(step: Step, real: Values, wanted: Values) -> bool:
    """Whether many rows to fill have far more leverage than the real ones."""
    x, new = step.matrix(real), step.matrix(wanted)
    x, new = (with_intercept(own, varying(x)) for own in (x, new))
    leverages = ((new @ np.linalg.pinv(x.T @ x, 1e-10, True)) * new).sum(axis=1)
    return bool(np.quantile(leverages, 0.9) > 6 * x.shape[1] / max(len(x), 1))


def _inner_heaps(step: Step, real: np.ndarray) -> np.ndarray:
    amounts = real[~np.isin(real, step.column.codes)]
    others = [*step.column.codes, 0, amounts.min(initial=np.inf), amounts.max(initial=-np.inf)]
    return np.setdiff1d(step.spec.spikes, others)


def _without_heaps(step: Step, heaps: np.ndarray) -> Step:
    if not len(heaps) or step.spec.method != "two_part":
        return step
    spikes = np.setdiff1d(step.spec.spikes, heaps)
    method, positive = "two_part" if len(spikes) else "auto", step.spec.positive and heaps[0] > 0
    return step.with_spec(method=method, spikes=spikes, positive=positive)


def _ordinal_if_likelier(step: Step, values: Values) -> Step:
    """The ordinal logit, if it has more evidence. It keeps the order beyond the real rows."""
    column, rows = step.column, np.ones(len(values[step.name]), bool)
    is_scale = (column.levels is None or column.ordered) and len(np.unique(values[step.name])) > 2
    if not (step.automatic and is_scale and step.spec.method == "multinomial"):
        return step
    ordinal = step.with_spec(ordinal=True)
    fits = [cast(MultinomialLogit, own.fit(values, rows)) for own in (step, ordinal)]
    return ordinal if fits[1].log_evidence() > fits[0].log_evidence() else step


def _curves(step: Step, plain: MainEffects, values: Values) -> list[Curve]:
    """Add, or widen, one curve at a time while BIC gains."""
    count, numbers = len(values[step.name]), plain.numbers
    amounts = {n: present(without_codes(values[n], codes)) for n, (_, codes) in numbers.items()}
    distinct = {name: len(np.unique(own)) for name, own in amounts.items()}

    def curve(name: str, width: int) -> Curve:
        return Curve.of(name, *numbers[name], amounts[name], min(width, distinct[name] - 2))

    def added(option: Curve) -> int:
        return option.width - (chosen[option.name].width if option.name in chosen else 0)

    names = [name for name in numbers if distinct[name] >= _VALUES_FOR_A_CURVE]
    if not names:
        return []
    screened = [curve(name, _SCREENED_WIDTH).columns(values[name]) for name in names]
    chosen: dict[str, Curve] = {}
    for _ in range(_MOST_CURVES):
        step = replace(step, predictors=plain.with_curves(list(chosen.values())))
        if not (fits := step.fit(values, np.ones(count, bool)).residuals()):
            break
        # A logit has a regression for each class, and they have one to spare.
        price = math.log(count) * max(len(fits) - 1, 1)
        room = most_columns(count) // 2 - len(step.predictors.owners)
        best = names[int(score_statistics(fits, screened).argmax())]
        options = [curve(name, w) for name in dict.fromkeys([best, *chosen]) for w in _WIDTHS]
        if not (options := [option for option in options if 0 < added(option) <= room]):
            break
        blocks = [option.columns(values[option.name]) for option in options]
        gains = score_statistics(fits, blocks) - price * np.array([*map(added, options)])
        if gains.max() <= 2 * math.log(2 * len(names)):
            break
        option = options[int(gains.argmax())]
        chosen[option.name] = option
    return list(chosen.values())
