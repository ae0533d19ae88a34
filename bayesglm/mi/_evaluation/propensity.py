"""How well a logistic regression tells a set's rows from real ones (Snoke et al. 2018)."""

import math
from typing import NamedTuple

import numpy as np

from bayesglm._core.kernels import stopping
from bayesglm._core.sampling.chains import evenly
from bayesglm.mi._coding import present
from bayesglm.mi._evaluation.comparison import SetsAndData

_MOST_LEVELS, _MOST_SETS = 20, 20
_FEWEST_PRODUCTS, _MOST_PRODUCTS, _ROWS_FOR_A_PRODUCT = 10, 300, 3
_MOST_CELLS = 2 * 10**7
# The prior variance of a standardised slope. It matters only where the rows can be separated.
_PRIOR_VARIANCE = 25.0


class Propensity(NamedTuple):
    """Means over the sets."""

    pmse: float
    ratio: float


class _Regressor(NamedTuple):
    """A standardised number; or the indicator of a `level`, which is NaN for blanks."""

    name: str
    level: float | None = None
    centre: float = 0
    unit: float = 1

    def of(self, values: np.ndarray) -> np.ndarray:
        if self.level is None:
            return np.nan_to_num((values - self.centre) / self.unit)
        return 1.0 * (np.isnan(values) if math.isnan(self.level) else values == self.level)


def propensity(comparison: SetsAndData) -> Propensity:
    sets = comparison.sets
    features = [own for name in comparison.names for own in _features(comparison, name)]
    pairs = _terms(features, comparison)

    def terms(number: int) -> np.ndarray:
        columns = [own.of(comparison.values(own.name)[number]) for own in features]
        columns.append(np.ones(len(comparison.values(comparison.names[0])[number])))
        return np.array([columns[a] * columns[b] for a, b in pairs]).T

    if not pairs:
        return Propensity(math.nan, math.nan)
    real, errors, gaps, shares, cov = terms(0), [], [], [], np.zeros((len(pairs), len(pairs)))
    for number in (numbers := evenly(len(sets), _MOST_SETS)):
        stopping.check()
        drawn = terms(number + 1)
        both = np.vstack([real, drawn])
        both -= both.mean(axis=0)
        own = both.T @ both / len(both)
        errors.append(_error(both @ _whitening(own), len(real)))
        gaps.append(drawn.mean(axis=0) - real.mean(axis=0))
        shares.append(len(drawn) / len(both))
        cov += own / len(numbers)
    # A term with the real mean in every set is one that synthesis left alone.
    kept = (np.abs(gaps) <= 1e-9 * np.abs(real).mean(axis=0)).all(axis=0)
    share, whitening = float(np.mean(shares)), _whitening(cov)
    freedom = whitening.shape[1] - _whitening(cov[np.ix_(kept, kept)]).shape[1]
    plugged_in = freedom * _share_drawn(comparison) * share * (1 - share) ** 3 / len(real)
    # Drawn parameters add the real data's sampling variance to that of the drawn rows.
    null = plugged_in / (1 - share) if sets.proper else plugged_in
    if not comparison.provenance.records:
        # Sets that were made elsewhere show by their spread how much was added.
        spread = np.var(gaps @ whitening, axis=0, ddof=1).sum() if len(gaps) > 1 else 0
        null = min(max((share * (1 - share)) ** 2 * spread, plugged_in), null)
    return Propensity(float(np.mean(errors)), float(np.mean(errors) / null) if null else math.nan)


def _features(comparison: SetsAndData, name: str) -> list[_Regressor]:
    values = np.concatenate(comparison.values(name))
    known = present(values)
    blank = [_Regressor(name, math.nan)] * (0 < len(known) < len(values))
    if not (len(known) and np.ptp(known)):
        return blank
    if comparison.column(name).levels is None:
        return [_Regressor(name, None, known.mean(), known.std()), *blank]
    counts = np.bincount(known.astype(int))
    if np.count_nonzero(counts) > max(_MOST_LEVELS, len(comparison.frame) / 2):  # An identifier.
        return blank
    common = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts) - 1, _MOST_LEVELS)]
    return [*(_Regressor(name, float(level)) for level in common), *blank]


def _terms(features: list[_Regressor], comparison: SetsAndData) -> list[tuple[int, int]]:
    """The features, paired with −1; and as many of their squares and products as the rows bear."""
    rows = len(comparison.frame), len(comparison.sets[0])
    affordable = max(min(_MOST_PRODUCTS, _MOST_CELLS // sum(rows)), _FEWEST_PRODUCTS)
    most = len(features) + min(affordable, min(rows) // _ROWS_FOR_A_PRODUCT)
    names, terms = [own.name for own in features], [(at, -1) for at in range(len(features))]
    first, second = np.triu_indices(len(features))
    is_number = np.array([own.level is None for own in features], bool)
    owners, drawn = np.unique(names, return_inverse=True)[1], np.isin(names, comparison.drawn)
    useful = (owners[first] != owners[second]) | ((first == second) & is_number[first])
    changed = drawn[first] | drawn[second]
    for wanted in (np.flatnonzero(useful & changed), np.flatnonzero(useful & ~changed)):
        if len(wanted) and most > len(terms):
            chosen = wanted[evenly(len(wanted), most - len(terms))]
            terms += zip(first[chosen].tolist(), second[chosen].tolist(), strict=True)
    return terms


def _whitening(cov: np.ndarray) -> np.ndarray:
    """It takes columns to as many uncorrelated ones, of variance 1, as their rank."""
    scale = np.where(cov.diagonal() > 1e-20, np.sqrt(cov.diagonal()), np.inf)
    roots, axes = np.linalg.eigh(cov / scale / scale[:, None])
    return axes[:, roots > 1e-9] / np.sqrt(roots[roots > 1e-9]) / scale[:, None]


def _error(x: np.ndarray, real_rows: int) -> float:
    from sklearn.linear_model import LogisticRegression

    if not x.shape[1]:
        return 0
    is_drawn = np.arange(len(x)) >= real_rows
    model = LogisticRegression(C=_PRIOR_VARIANCE, solver="newton-cholesky", tol=1e-6)
    return float(np.mean((model.fit(x, is_drawn).predict_proba(x)[:, 1] - is_drawn.mean()) ** 2))


def _share_drawn(comparison: SetsAndData) -> float:
    """Of the rows, in the column that has the most drawn values."""
    most = max((record.values for record in comparison.provenance.records), default=0)
    return most / len(comparison.sets[0]) or 1
