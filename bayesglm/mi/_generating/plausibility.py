"""Signs that imputations are not to be trusted: chains that drift, and remote values."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, stats

from bayesglm._errors import ConvergenceWarning, DataWarning, Notes
from bayesglm.mi._coding import Values, take, thinned
from bayesglm.mi._column_models.predictors import with_intercept
from bayesglm.mi._column_models.scales import IDENTITY, logarithmic
from bayesglm.mi._column_models.steps import Step

_WATCHED = 50
_SIMILAR_ROWS = 20
_COMPARED_ROWS = 5_000
# Distances beyond the similar rows' range, in widths of that range.
_FAR, _ABSURD = 1, 4
_FAR_SHARE = 0.03


class Remoteness(NamedTuple):
    """How many drawn values lie far from those of similar rows."""

    drawn: int = 0
    far: int = 0
    absurd: int = 0  # Those of the far ones that are very far.
    usual: float = 0  # The share of the real values that are far in the same way.


def remoteness(step: Step, values: Values, observed: np.ndarray, drawn: np.ndarray) -> Remoteness:
    """Rows are similar if the predictors give them a similar rank in the column."""
    y = values[step.name]
    amounts = ~np.isin(y, [*step.spec.spikes, *step.column.codes])
    real, drawn = np.flatnonzero(observed & amounts), np.flatnonzero(drawn & amounts)
    # Categories and a tree's donors are real values of similar rows.
    copied = step.spec.support is not None or step.spec.method == "cart"
    if copied or len(real) < _SIMILAR_ROWS / 2 or not len(drawn):
        return Remoteness()
    # Rows that tie must be in no particular order.
    real = np.random.default_rng(0).permutation(thinned(real, _COMPARED_ROWS))
    rows = np.r_[real, thinned(drawn, _COMPARED_ROWS)]
    x = step.matrix(take(values, rows, step.inputs))
    x, count = with_intercept(x, np.arange(x.shape[1])), len(real)
    place = x @ np.linalg.lstsq(x[:count].T @ x[:count], stats.rankdata(y[real]) @ x[:count])[0]
    order = np.argsort(place[:count], kind="stable")
    window = min(_SIMILAR_ROWS, count // 2)
    at = np.searchsorted(place[order], place[count:]).clip(window // 2, count - (window + 1) // 2)
    # A real value is judged by the rows just before it, or for the first few just after.
    beside = np.arange(count) - (window + 1) // 2
    beside = np.where(beside >= window // 2, beside, beside + window + 1)
    at, distances = np.r_[beside.clip(max=count - (window + 1) // 2), at], []
    # A long tail is far on one scale only.
    for transform in (IDENTITY, logarithmic(y[real], False)):
        own = transform.forward(np.r_[y[real[order]], y[rows[count:]]])
        low = ndimage.minimum_filter1d(own[:count], window)
        high = ndimage.maximum_filter1d(own[:count], window)
        width = np.maximum(high - low, max(np.median(high - low) / 2, 1e-3 * np.ptp(own[:count])))
        distances.append(np.maximum(low[at] - own, own - high[at]) / (width[at] + 1e-300))
    usual, found = np.split(np.min(distances, axis=0), [count])
    far, absurd = (int((found > limit).sum()) for limit in (_FAR, max(_ABSURD, 2 * usual.max())))
    return Remoteness(len(found), far, absurd, float((usual > _FAR).mean()))


def check_remote(step: Step, chains: list[Remoteness], notes: Notes) -> None:
    name = step.name
    if step.unmatched:
        notes.warn(
            DataWarning,
            f"Many rows that lack {name!r} lie far from any row that has it. Matching gives them "
            "the nearest observed values, which flattens its relations with other columns. To "
            f"extrapolate instead, name a model, as in methods={{{name!r}: 'residual'}}.",
        )
    drawn, far, absurd, usual = np.sum(chains, axis=0)
    if absurd or far > max((_FAR_SHARE + 2 * usual / len(chains)) * drawn, len(chains), 2):
        notes.warn(
            DataWarning,
            f"Some imputed values of {name!r} lie far from anything observed in similar rows. Its "
            "model may be wrong, or the rows with blanks may be unlike any that have it. Look at "
            f"sets.plot(), and consider methods={{{name!r}: 'pmm'}}, other `predictors`, or bounds "
            "in `rules`.",
        )


def correlations(values: Values, imputed: list[str]) -> np.ndarray:
    """On Fisher's scale, among the last columns to be imputed and their predictors."""
    names = [*imputed[::-1], *sorted(values)]
    columns = np.array([values[name] for name in list(dict.fromkeys(names))[:_WATCHED]], ndmin=2)
    if not columns.size:
        return np.zeros(0)
    blank = np.isnan(columns)
    columns[blank] = 0
    columns -= columns.sum(axis=1, keepdims=True) / np.maximum((~blank).sum(axis=1), 1)[:, None]
    columns[blank] = 0
    products = columns @ columns.T
    scale = np.sqrt(products.diagonal()) + 1e-150
    return np.arctanh((products / scale / scale[:, None]).clip(-0.9999, 0.9999)).ravel()


def check_drift(drift: np.ndarray, rows: int, iterations: int, notes: Notes) -> None:
    """Chains that all moved one way, by more than sampling error, had not settled."""
    if len(drift) < 2 or not drift.size:
        return
    noise = 5 * drift.std(axis=0, ddof=1) / np.sqrt(len(drift))
    if (np.abs(drift.mean(axis=0)) > noise + 3 / np.sqrt(rows)).any():
        notes.warn(
            ConvergenceWarning,
            f"Correlations were still changing in the last half of {iterations} sweeps, so the "
            "imputations may understate associations. Raise `iterations`.",
        )
