"""The public functions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesglm import _limits, priors
from bayesglm._core.formula.sources import Sources, caller_variables
from bayesglm._core.sampling.options import check_memory, read_seed
from bayesglm._errors import DataError, Notes, PriorWarning, check_choice, check_count
from bayesglm._methods.small_tables import reading
from bayesglm._methods.small_tables.crosstab import Crosstab
from bayesglm._methods.small_tables.given_prior import read_prior
from bayesglm._methods.small_tables.smoothed import Smoothed
from bayesglm._methods.small_tables.twoway import CrosstabOptions, estimate_alpha

_LEAST_ALPHA = 1e-3


def crosstab(
    formula: Any,
    data: Any = None,
    *,
    prior: priors.dirichlet | None = None,
    by: str | Sequence[str] | None = None,
    missing: str = "raise",
    draws: int = 100_000,
    seed: int | np.random.Generator | None = None,
) -> Crosstab:
    """Analyse a two-way or three-way table exactly, under a Dirichlet prior.

    Parameters
    ----------
    formula : str, DataFrame or array
        ``"count ~ row + column"`` reads a row for each cell, and ``"~ row + column"`` a row for
        each person. A third factor is for `directions()`. Or give the two-way table itself.
    data : DataFrame or dict, optional
    prior : priors.dirichlet, optional
        By default Jeffreys's, ``dirichlet(0.5)``. ``dirichlet("auto")`` estimates its weight.
        A frame or a Series gives each cell its own; with `by`, it may leave the groups out.
    by : str or list of str, optional
        Analyse a table for each group.
    missing : {"raise", "drop"}
        For blank levels.
    draws, seed
        For the quantiles of a contrast, which come from independent draws. Without a seed they are
        the same every time.

    Returns
    -------
    result
        With `interactions`, `b2`, `pvalue`, `bayes_factor`, `contrast()`, `odds_ratio()`,
        `predict()`, `directions()`, `summary()` and `plot()`.

    Examples
    --------
    >>> from bayesglm import crosstab, datasets
    >>> genes = crosstab([[6, 13], [16, 61]])
    >>> round(genes.odds_ratio().prob_negative, 3)
    0.158
    >>> crosstab("count ~ gender + admit + dept", datasets.load("berkeley")).directions()
    <Three directions; Simpson's paradox: gender and admit, given dept>
    """
    scope, notes = caller_variables(), Notes()
    prior = priors.dirichlet(0.5) if prior is None else prior
    if not isinstance(prior, priors.dirichlet):
        raise DataError(f"prior must be priors.dirichlet(alpha), not {prior!r}.")
    check_memory(1, draws := check_count("draws", draws, 4), 24)
    if isinstance(formula, str):
        counts = reading.read_crosstab(formula, Sources(data, scope), by, missing, notes)
    elif by is not None:
        raise DataError("`by` names columns, so it needs a formula and `data`.")
    else:
        counts = reading.read_frame(formula, data, ("row", "column"))
    grouped = by is not None
    for levels in counts.levels[grouped:]:
        if len(levels) < 2:
            name = reading.title(levels)
            raise DataError(f"{name!r} has one level, so there is nothing to compare.")
    alpha, text = _read_alpha(prior, counts, grouped, notes)
    entropy = (0,) if seed is None else read_seed(seed)
    options = CrosstabOptions(alpha=alpha, prior=text, draws=draws, entropy=entropy)
    counts.warn(notes)
    return Crosstab(counts, grouped, options, notes)


def _read_alpha(
    prior: priors.dirichlet, counts: reading.LabelledTable, grouped: bool, notes: Notes
) -> tuple[float | np.ndarray, str]:
    if not isinstance(prior.alpha, str):
        one = np.isscalar(prior.alpha)
        alpha = float(prior.alpha) if one else reading.by_cell(prior.alpha, counts, grouped)
        if (counts.values + alpha < _LEAST_ALPHA).any():
            raise DataError(
                f"With an empty cell, the prior's alpha must be {_LEAST_ALPHA} or more."
            )
        return alpha, str(prior)
    tables = counts.values.reshape(len(counts.values) if grouped else 1, -1)
    alpha, capped = estimate_alpha(tables)
    if capped:
        notes.warn(
            PriorWarning,
            "The cells are so nearly equal that the estimated prior would outweigh the data. Its "
            "weight is held at that of the data.",
        )
    return alpha, f"dirichlet(alpha={alpha:.4g}), estimated"


def smooth(
    formula: Any,
    data: Any = None,
    *,
    method: str = "logit_normal",
    mean: Any = None,
    cov: Any = None,
    missing: str = "raise",
) -> Smoothed:
    """Shrink many small multinomials towards a common one, by empirical Bayes or a given prior.

    Parameters
    ----------
    formula : str, DataFrame or array
        ``"count ~ category | group"`` reads a row for each cell, and ``"~ category | group"`` a row
        for each person. Or give the counts themselves, with a row for each group. With `mean` and
        `cov`, one histogram will do: ``"count ~ category"``, a Series or a list.
    data : DataFrame or dict, optional
    method : {"logit_normal", "dirichlet"}
        The first learns which categories rise and fall together. The second shrinks all alike, and
        suits few groups or many categories.
    mean, cov : optional
        The normal prior of each group's logits, which is otherwise estimated. Give both, in the
        categories' order or labelled by them. `mean` may be the logs of probabilities, or 0 for
        equal ones. `cov` is a matrix, or the variances of independent logits, or one variance.
    missing : {"raise", "drop"}
        For blank levels.

    Returns
    -------
    result
        With `predict()`, `predict_interval()`, `common`, `cov`, `overdispersion`, `test()`,
        `summary()` and `plot()`.

    Examples
    --------
    >>> from bayesglm import datasets, smooth
    >>> grades = smooth("count ~ grade | school", datasets.load("schools"))
    >>> grades.common.round(2).tolist()
    [0.09, 0.22, 0.25, 0.26, 0.06, 0.11]
    >>> near = [[0.8 ** abs(i - j) for i in range(5)] for j in range(5)]
    >>> smooth([3, 9, 0, 7, 1], mean=0, cov=near).predict().round(2).iloc[0].tolist()
    [0.2, 0.31, 0.14, 0.23, 0.13]
    """
    scope, notes = caller_variables(), Notes()
    check_choice("method", method, ("logit_normal", "dirichlet"))
    given = mean is not None or cov is not None
    if given and method != "logit_normal":
        raise DataError("`mean` and `cov` are for method='logit_normal'.")
    if given and (mean is None or cov is None):
        raise DataError(
            "Give both `mean` and `cov`, or neither to estimate them from the groups. mean=0 "
            "expects equal probabilities, and cov=1 makes the logits independent with variance 1."
        )
    if isinstance(formula, str):
        read = reading.read_histograms if given else reading.read_multinomials
        counts = read(formula, Sources(data, scope), missing, notes)
    else:
        counts = reading.read_frame(reading.as_rows(formula), data, ("group", "category"))
    groups, size = counts.values.shape
    most = _limits.HISTOGRAM_CATEGORIES if given else _limits.SMOOTHED_CATEGORIES
    if method == "logit_normal" and (size > most or groups * size**2 > 10**7):
        raise DataError(
            f"'logit_normal' takes up to {most:,} categories, and 10⁷ for "
            f"groups times their square; there are {size:,} and {groups:,}. Use method='dirichlet'."
        )
    if given and size < 2:
        raise DataError("Smoothing needs at least two categories.")
    prior = read_prior(mean, cov, counts.levels[1], notes) if given else None
    result = Smoothed(counts, method, notes, prior)
    counts.warn(notes)
    return result
