"""The check that a continuous response has one dispersion throughout."""

import numpy as np
from scipy import special

from bayesglm._core.response.checks.fitted import LEVEL, Fitted
from bayesglm._core.response.families.exponential import ContinuousFamily
from bayesglm._core.results.assessment import Check

_LEAST_RATIO = 1.5
_MOST_LEVERAGE = 0.95
_FEWEST_DF = 4
_MOST_SUGGESTED = 6


def check_variances(fit: Fitted) -> Check | None:
    """Regress the residuals' sizes on each covariate, its square, each level and the fitted values.

    A size is |r|^(2/3), which is nearly normal, so the tests hold for small groups too. The
    statistic is the ratio of variances along the direction with the most evidence.
    """
    family = fit.family
    if not isinstance(family, ContinuousFamily) or fit.df < _FEWEST_DF:
        return None
    scores, freedom = family.normal_scores(fit.rows), np.maximum(1 - fit.leverage, 1e-9)
    assert scores is not None
    weight = fit.frequency * (fit.leverage < _MOST_LEVERAGE)
    if (count := weight.sum()) < _FEWEST_DF:
        return None
    size = np.cbrt(scores**2 / freedom)
    typical = weight @ size / count
    size -= typical
    # Residuals are correlated, most where leverage is high, which the last row allows for.
    sums = np.array([weight, weight * size, weight / freedom])
    labels, numeric, factors = fit.covariates
    values: np.ndarray = np.empty((2, len(numeric) + 1, len(size)))
    values[0, :-1], values[0, -1] = numeric, fit.fixed_part
    np.square(values[0], out=values[1])
    values = values.reshape(-1, len(size))
    names = [*map(repr, labels), "the fitted values"] * 2
    first, second = [values @ sums.T], [np.square(values) @ sums.T]
    for label, codes in factors.items():
        by_level = np.column_stack([np.bincount(codes, own) for own in sums])
        first, second = [*first, by_level], [*second, by_level]
        names += [repr(label)] * len(by_level)
    (total, covariance, inflated), (squares, _, inflated_squares) = (
        np.vstack(moments).T for moments in (first, second)
    )
    mean = total / count
    spread = squares - total * mean
    tested = spread > 1e-8 * count
    if not (tested.any() and typical > 0):
        return None
    variance = inflated_squares - 2 * mean * inflated + mean**2 * sums[2].sum()
    explained = np.where(tested, covariance**2 / np.where(tested, variance, 1), 0)
    best = int(explained.argmax())
    left = max(sums[1] @ size - explained[best], 1e-300) / (count - 2)
    pvalue = 2 * special.stdtr(min(count - 2, fit.df), -np.sqrt(explained[best] / left))
    direction = _direction(best, values, factors) > mean[best]
    sides = np.bincount(direction, weight, 2), np.bincount(direction, weight * (size + typical), 2)
    low, high = np.sort(sides[1] / np.maximum(sides[0], 1e-300))
    ratio, advice = float(high / max(low, 1e-5 * high)) ** 3, ""
    if pvalue * tested.sum() < LEVEL and ratio > _LEAST_RATIO:
        advice = (
            f"The variances are unequal: they differ by a factor of {ratio:,.1f} with "
            f"{names[best]}, so intervals and probabilities may mislead. "
            f"{family.for_variances.format(terms=_dispersion_terms(fit, names[best]))}."
        )
    return Check("variances", ratio, advice)


def _dispersion_terms(fit: Fitted, name: str) -> str:
    """Any that the formula has, and the named term; or for the fitted values, the main effects."""
    terms = fit.terms.setup.design.encoder.formula.terms
    mains = [term for term in terms if len(term.variables) == 1 and not term.predictor]
    added = [term for term in mains if repr(term.label) == name] or mains[:_MOST_SUGGESTED]
    return " + ".join(dict.fromkeys(t.source for t in [*(t for t in terms if t.predictor), *added]))


def _direction(number: int, values: np.ndarray, factors: dict[str, np.ndarray]) -> np.ndarray:
    """The tested covariate with this number, among the `values` and then the levels."""
    if number < len(values):
        return values[number]
    number -= len(values)
    for codes in factors.values():
        if number <= codes.max():
            break
        number -= codes.max() + 1
    return codes == number
