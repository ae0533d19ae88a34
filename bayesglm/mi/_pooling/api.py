"""The public functions that combine results over sets."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayesglm._core.formula.parts import with_dispersion
from bayesglm._core.formula.sources import caller_variables
from bayesglm._core.response.specification import PER_ROW
from bayesglm._errors import DataError, DataWarning, FormulaError, Notes, listing, warn
from bayesglm.mi._combining import Rule, check_design
from bayesglm.mi._pooling.estimates import by_set, from_pairs, from_results
from bayesglm.mi._pooling.fits import Stack, sets_call
from bayesglm.mi._pooling.pooled import Pooled
from bayesglm.mi._pooling.testing import PooledTest, sample_test
from bayesglm.mi._sets import Imputations, read_sets


def pool(
    sets: Imputations,
    formula: str | Callable[[Any], Any],
    *,
    family: Any = "gaussian",
    df_complete: float | None = None,
    link: str | None = None,
    dispersion: str | None = None,
    weights: str | None = None,
    freq_weights: str | None = None,
    offset: str | None = None,
    exposure: str | None = None,
    missing: str = "drop",
) -> Pooled:
    """Fit a model to every set, and combine the fits by the rule for the sets' design.

    Parameters
    ----------
    sets : Imputations
    formula : str or callable
        A regression formula, fitted by maximum likelihood. Or a function of one frame that returns
        a result with `params` and `cov_params()`, as statsmodels does, or a pair of estimates and
        their variances. For population data, the estimates are enough.
    df_complete : float, optional
        The degrees of freedom that complete data would have. For the design ``"missing"`` they
        default to the fit's residual ones. ``numpy.inf`` gives the large-sample rules, which are
        the default for the other designs.
    family, link, dispersion, weights, freq_weights, offset, exposure, missing
        As for `bayesglm.glm`, with columns given by name.

    Returns
    -------
    pooled
        With `params`, `bse`, `df`, `fmi`, `conf_int()`, `wald()`, `summary()` and `plot()`.

    Examples
    --------
    >>> from bayesglm import datasets, mi
    >>> sets = mi.impute(datasets.load("nhanes"), m=20, seed=1)
    >>> pooled = mi.pool(sets, "chl ~ age + bmi")
    >>> pooled.wald(["age", "bmi"]).df_num
    2
    >>> mean = mi.pool(sets, lambda rows: (rows.chl.mean(), rows.chl.var() / len(rows)))
    >>> mean.params.round(-1).tolist()
    [190.0]
    """
    per_row = dict(zip(PER_ROW, (weights, freq_weights, offset, exposure), strict=True))
    return pool_in_scope(
        sets, formula, caller_variables(), df_complete, family, link, missing, dispersion, **per_row
    )


def pool_in_scope(
    sets: Imputations,
    formula: Any,
    scope: Any,
    df_complete: float | None = None,
    family: Any = "gaussian",
    link: str | None = None,
    missing: str = "drop",
    dispersion: str | None = None,
    **per_row: Any,
) -> Pooled:
    rule, notes = read_sets(sets)._rule, Notes()
    if unknown := [name for name in per_row if name not in PER_ROW]:
        raise DataError(f"{listing(unknown)} is not an option of `pool`.")
    if not callable(formula):
        stack = Stack.read(sets, sets_call(sets, scope, locals() | per_row))
        return Pooled(rule, stack.estimates(), df_complete, notes)
    if family != "gaussian" or any(
        option is not None for option in (link, dispersion, *per_row.values())
    ):
        raise DataError(
            "A function fits its own model, so give it the family, weights and offsets."
        )
    results = [formula(frame.copy()) for frame in sets]
    return Pooled(rule, from_results(results, sets.population), df_complete, notes)


def combine(
    estimates: Any,
    variances: Any = None,
    *,
    design: str = "missing",
    population: bool = False,
    size_ratio: float | None = None,
    proper: bool = True,
    df_complete: float | None = None,
) -> Pooled:
    """Combine estimates that were computed elsewhere.

    Parameters
    ----------
    estimates : array-like
        For each set, a number or a vector: a list, an array, or a frame with a row for each set.
        For a two-stage design, a list of nests of those.
    variances : array-like
        In the same layout: for each set a variance (not a standard error), a vector of them, or a
        covariance matrix, which `wald` needs. Population data need none.
    design, population, size_ratio, proper
        As for `Imputations`.
    df_complete : float, optional
        The degrees of freedom that complete data would have. By default, infinite.

    Returns
    -------
    pooled
        As from `pool`.

    Examples
    --------
    >>> from bayesglm import mi
    >>> pooled = mi.combine([1.0, 2.0, 3.0], [1.0, 1.0, 1.0], design="synthetic")
    >>> pooled.bse.round(4).tolist(), pooled.df.round(4).tolist()
    ([1.1547], [32.0])
    """
    check_design(design, population, size_ratio, proper)
    values, m = by_set(estimates, design, "`estimates`")
    rule = Rule(design, bool(population), m, len(values) // max(m, 1), size_ratio, bool(proper))
    if variances is None and not population:
        raise DataError("Give each set's `variances`. Only population data need none.")
    spreads, nests = (values, m) if population else by_set(variances, design, "`variances`")
    if (len(spreads), nests) != (len(values), m):
        raise DataError(
            f"The layouts of `estimates` and `variances` differ: {len(values)} sets in {m} "
            f"entries, and {len(spreads)} in {nests}."
        )
    found = from_pairs(list(zip(values, spreads, strict=True)), population)
    return Pooled(rule, found, df_complete, Notes())


def lr_test(
    sets: Imputations,
    formula: str,
    null: str,
    *,
    family: Any = "gaussian",
    link: str | None = None,
    dispersion: str | None = None,
    weights: str | None = None,
    freq_weights: str | None = None,
    offset: str | None = None,
    exposure: str | None = None,
    missing: str = "drop",
) -> PooledTest:
    """Test a regression against a smaller one within it, from their likelihood ratios.

    This is Meng and Rubin's test, with its extensions to synthetic and two-stage designs. A
    dispersion is estimated by maximum likelihood and averaged as it is: σ², not σ.

    Parameters
    ----------
    sets : Imputations
    formula, null : str
        The larger model, and the smaller. Both are fitted to the rows that the larger can use.

    The other parameters are those of `pool`.

    Returns
    -------
    test
        With `statistic`, `df_num`, `df_denom`, `pvalue`, `riv` and `fmi`.

    Examples
    --------
    >>> from bayesglm import datasets, mi
    >>> sets = mi.synthesize(datasets.load("birthweight"), ["low"], seed=1)
    >>> mi.lr_test(sets, "low ~ lwt + race", "low ~ lwt", family="binomial").df_num
    2
    """
    scope, rule, notes = caller_variables(), read_sets(sets)._rule, Notes()
    if sets.population:
        raise DataError(
            "There is no likelihood-ratio test for population data. Use pool(...).wald(...)."
        )
    call = sets_call(sets, scope, locals())
    large = Stack.read(sets, call)
    small = Stack.read(
        sets,
        replace(call, formula=with_dispersion(null, dispersion)),
        large.setup.design.rows.complete,
    )
    k = _constraints(large, small, formula, null)
    own, nest, overall = (
        2 * (large.log_likelihoods(group) - small.log_likelihoods(group)).mean()
        for group in (1, rule.n, len(sets))
    )
    # What averaging the parameters costs in likelihood stands for their variance.
    between = rule.m * (nest - overall) / (rule.m - 1)
    within = rule.n * (own - nest) / max(rule.n - 1, 1)
    parts = np.array([overall, between, within])
    if parts.min() < -0.01 * k:
        warn(
            DataWarning,
            "The likelihood ratios imply a negative statistic or variance, which is taken as "
            "zero. The test is doubtful here; prefer pool(...).wald(...).",
        )
    distance, between, within = np.where(parts > 1e-9 * (1 + own), parts, 0)
    names = "likelihood-ratio", f"{null} within {formula}"
    return sample_test(names, rule, distance, (between, within), k, math.inf)


def _constraints(large: Stack, small: Stack, formula: str, null: str) -> int:
    """How many there are, if the small model lies within the large."""
    outer, inner = large.setup.response, small.setup.response
    nested = len(outer.y) == len(inner.y)
    if nested and not (np.allclose(outer.y, inner.y, 1e-12, 0) and outer.coding == inner.coding):
        raise FormulaError(f"{formula!r} and {null!r} have different responses.")
    span, columns = (own.setup.stacked(np.vstack(own.columns).T).T for own in (large, small))
    if nested:
        moved = np.resize(inner.offsets - outer.offsets, len(span))
        inside = np.column_stack([columns, moved])
        left = inside - span @ np.linalg.lstsq(span, inside)[0]
        nested = bool(((left**2).sum(axis=0) <= 1e-10 * (inside**2).sum(axis=0)).all())
    k = span.shape[1] - columns.shape[1]
    if not nested:
        hint = " The larger model comes first." * (k < 0)
        raise FormulaError(f"{null!r} is not nested within {formula!r}.{hint}")
    if not k:
        raise FormulaError(f"{formula!r} and {null!r} are the same model.")
    return k
