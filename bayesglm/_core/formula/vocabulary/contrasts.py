"""C() and the contrasts of R, patsy and formulaic."""

import inspect
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from formulaic.transforms import contrasts as known
from scipy import linalg

from bayesglm._core.formula.semantics.calls import Trait, call_as_r, having
from bayesglm._core.formula.semantics.levels import as_factor, match_levels
from bayesglm._core.formula.semantics.values import ContrastScheme, Factor, Vector
from bayesglm._core.formula.vocabulary import bases, summaries
from bayesglm._core.formula.vocabulary.factors import factor
from bayesglm._errors import listing

# A column for each contrast with a row for each level, and the suffix of each column's name.
Columns = tuple[np.ndarray, list[str]]


def contrast_columns(contrasts: Any, levels: list[Any]) -> Columns:
    """From a ContrastScheme, one of formulaic's or patsy's contrasts, or a matrix."""
    contrasts = known.TreatmentContrasts if contrasts is None else contrasts
    contrasts = contrasts() if inspect.isclass(contrasts) else contrasts
    if isinstance(contrasts, ContrastScheme):
        return contrasts.columns(levels)
    if hasattr(contrasts, "code_without_intercept"):
        contrasts = contrasts.code_without_intercept(levels)
    if hasattr(contrasts, "column_suffixes"):
        return _sized(contrasts.matrix, levels), list(contrasts.column_suffixes)
    if isinstance(contrasts, Vector):
        contrasts = _completed(_sized(contrasts, levels))
    if not isinstance(contrasts, known.Contrasts):
        custom = contrasts if isinstance(contrasts, dict) else _sized(contrasts, levels)
        contrasts = known.CustomContrasts(custom)
    matrix = contrasts.get_coding_matrix(levels, reduced_rank=True)
    form = contrasts.get_factor_format(levels, reduced_rank=True)
    return matrix.to_numpy(float), [form.format(name="", field=name) for name in matrix.columns]


def _sized(matrix: Any, levels: list[Any]) -> np.ndarray:
    matrix = np.asarray(matrix, float)
    if not matrix.ndim or len(matrix) != len(levels):
        raise ValueError(f"the contrasts need a row for each of {listing(levels)}")
    return matrix.reshape(len(levels), -1)


def _completed(matrix: np.ndarray) -> np.ndarray:
    """R fills too few contrasts up with ones that are orthogonal to them."""
    spanned = np.column_stack([np.ones(len(matrix)), matrix])
    if spanned.shape[1] < len(matrix) and np.linalg.matrix_rank(spanned) < spanned.shape[1]:
        raise ValueError("the contrasts are not independent of one another and of a constant")
    rest = linalg.qr(spanned)[0][:, spanned.shape[1] :]
    return np.column_stack([matrix, rest])[:, : len(matrix) - 1]


def _place(level: Any, levels: list[Any], first: int) -> int:
    """A level by its value, else by its position counted from `first`, else by its spelling."""
    if level in levels:
        return levels.index(level)
    if isinstance(level, int) and (first - 1) * len(levels) <= level - first < len(levels):
        return (level - first) % len(levels)
    if (place := match_levels([level], levels)[0]) < 0:
        raise ValueError(f"{level!r} is neither one of {listing(levels, 12)} nor a position")
    return place


def _treatment(reference: Any, first: int, levels: list[Any]) -> Columns:
    base = levels[0 if reference is None else _place(reference, levels, first)]
    return contrast_columns(known.TreatmentContrasts(base), levels)


def _r_treatment(n: Any, base: Any, default: int, levels: list[Any]) -> Columns:
    """R gives the number of levels and then a position. formulaic gives a level alone."""
    if n is None or (base is None and not isinstance(n, list) and n in levels):
        return _treatment(next((o for o in (n, base) if o is not None), levels[default]), 1, levels)
    if not isinstance(n, list) and n != len(levels):
        raise ValueError(f"{n!r} is neither one of {listing(levels, 12)} nor their number")
    if base is not None and base not in range(1, len(levels) + 1):
        raise ValueError(f"`base` is a position, from 1 to {len(levels)}")
    return _treatment(levels[default if base is None else int(base) - 1], 1, levels)


def _sum(omit: Any, levels: list[Any]) -> Columns:
    place = len(levels) - 1 if omit is None else _place(omit, levels, 0)
    omitted_last = [*levels[:place], *levels[place + 1 :], levels[place]]
    matrix, suffixes = contrast_columns(known.SumContrasts, omitted_last)
    return np.insert(matrix[:-1], place, matrix[-1], axis=0), suffixes


def _leading(contrasts: Any, count: int, levels: list[Any]) -> Columns:
    matrix, suffixes = contrast_columns(contrasts, levels)
    if not 1 <= count <= len(suffixes):
        raise ValueError(f"`how.many` must be from 1 to {len(suffixes)}")
    return matrix[:, :count], suffixes[:count]


def _polynomial(scores: Any = None) -> Any:
    return known.PolyContrasts(None if scores is None else [*map(float, scores)])


def _of_count(contrasts: Any, n: Any) -> ContrastScheme:
    return ContrastScheme(partial(contrast_columns, contrasts), n)


def contr_poly(n: Any = None, scores: Any = None) -> Any:
    """A list of numbers alone is formulaic's way to give the scores."""
    is_scores = scores is None and np.ndim(n) and np.asarray(n).dtype.kind in "if"
    return _of_count(_polynomial(n if is_scores else scores), n)


def contr_treatment(n: Any = None, base: Any = None) -> ContrastScheme:
    return ContrastScheme(partial(_r_treatment, n, base, 0), n)


def contr_sas(n: Any = None, base: Any = None) -> ContrastScheme:
    return ContrastScheme(partial(_r_treatment, n, base, -1), n)


def contr_sum(n: Any = None) -> Any:
    return _of_count(known.SumContrasts(), n)


def contr_helmert(reverse: Any = True, scale: bool = False, *, n: Any = None) -> Any:
    """R's first argument, the number of levels, reads as true."""
    return _of_count(known.HelmertContrasts(bool(reverse), scale), n or reverse)


def contr_diff(backward: Any = True, *, n: Any = None) -> Any:
    return _of_count(known.DiffContrasts(bool(backward)), n or backward)


@having(Trait.TAKES_FUNCTION)
def coded(
    x: Any = None,
    contrasts: Any = None,
    how_many: Any = None,
    *,
    levels: Any = None,
    base: Any = None,
    scores: Any = None,
    object: Any = None,
    _state: Any = None,
) -> Factor:
    if (x := object if x is None else x) is None:
        raise ValueError("it needs a column")
    options = {"scores": scores} if scores is not None else {}
    if base is not None:
        options |= {"n": [], "base": base}
        contrasts = contr_treatment if contrasts is None else contrasts
    if isinstance(contrasts, str):
        if (name := f"contr.{contrasts.removeprefix('contr.')}") not in NAMES:
            raise ValueError(f"{contrasts!r} is none of {listing(_OF_R, 12)}")
        contrasts = NAMES[name]
    if inspect.isfunction(contrasts):
        # In R, C(f, sum) and C(f, poly) are short for contr.sum and contr.poly.
        short = {summaries.NAMES["sum"]: contr_sum, bases.poly: contr_poly}
        contrasts = call_as_r(short.get(contrasts, contrasts), {}, **options)
    elif options:
        raise ValueError("give `base` or `scores` inside the brackets of the contrasts")
    found = as_factor(x) if levels is None else factor(x, levels, _state=_state)
    if how_many is not None:
        # Which contrasts lead now decides the model, so an ordered factor's must be R's.
        contrasts = _polynomial() if contrasts is None and found.ordered else contrasts
        contrasts = ContrastScheme(partial(_leading, contrasts, int(how_many)))
    return replace(found, contrasts=contrasts)


_OF_R = {
    "treatment": contr_treatment,
    "SAS": contr_sas,
    "sum": contr_sum,
    "helmert": contr_helmert,
    "poly": contr_poly,
    **dict.fromkeys(["sdif", "diff"], contr_diff),
    "Treatment": contr_treatment,
    "Sum": contr_sum,
    "Helmert": contr_helmert,
    "custom": known.CustomContrasts,
}
NAMES: dict[str, Any] = {
    **{f"contr.{name}": function for name, function in _OF_R.items()},
    **{name: _OF_R[name] for name in ("treatment", "helmert", "SAS")},
    "C": coded,
    "Treatment": lambda reference=None: ContrastScheme(partial(_treatment, reference, 0)),
    "Sum": lambda omit=None: ContrastScheme(partial(_sum, omit)),
    "Helmert": contr_helmert,
    "Diff": contr_diff,
    "Poly": _polynomial,
}
