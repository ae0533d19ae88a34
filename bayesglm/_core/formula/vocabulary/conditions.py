"""Choosing between values, and dealing with blanks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.formula.semantics.calls import Trait, apply, having, leave_blank, warn_later
from bayesglm._core.formula.semantics.comparison import among, both, compare, negation
from bayesglm._core.formula.semantics.levels import categories
from bayesglm._core.formula.semantics.values import (
    Factor,
    as_dates,
    floats,
    is_dated,
    is_factor,
    is_labelled,
    kind_of,
    like,
    logical,
    numeric,
    single,
    texts,
    truth_of,
    unwrapped,
)
from bayesglm._core.formula.vocabulary.summaries import NAMES as SUMMARIES


def select(conditions: Sequence[Any], choices: Sequence[Any]) -> Any:
    """In each row the first choice whose condition holds, else the last, in a type for them all."""
    choices = [_labels(unwrapped(single(own))) for own in choices]
    given = [own for own in choices if np.ndim(own) or not pd.isna(own)]

    def chosen(values: list[Any]) -> np.ndarray:
        result = np.asarray(values[-1])
        for condition, value in zip(conditions[::-1], values[-2::-1], strict=True):
            result = np.where(condition, value, result)
        return result

    if any(map(is_dated, given)):
        days = (numeric(as_dates(own) if is_labelled(own) else own) for own in choices)
        return as_dates(chosen([*days]))
    if any(map(is_labelled, given)):
        return pd.Series(np.atleast_1d(chosen([*map(texts, choices)])), dtype=object)
    result = chosen([*map(numeric, choices)])
    if given and all(kind_of(own) == "b" for own in given):
        return logical(result == 1, np.isnan(result))
    if result.ndim == 1 and result.dtype == float and all(kind_of(own) in "bi" for own in given):
        return pd.Series(result).astype("Int64")  # Blanks do not turn the label 2 into 2.0.
    return result[()]


def _labels(value: Any) -> Any:
    """A factor's labels, which may be numbers."""
    if not is_factor(value):
        return np.nan if value is None else value
    return categories(value, {}).astype(object).infer_objects()


@having(Trait.MAY_PASS_BLANKS)
def if_else(condition: Any, true: Any, false: Any, missing: Any = None) -> Any:
    truth, unknown = truth_of(condition)
    if not np.any(unknown):
        return select([truth], [true, false])
    return select([unknown, truth], [missing, true, false])


@having(Trait.MAY_PASS_BLANKS)
def ifelse(test: Any, yes: Any, no: Any, _state: Any = None) -> Any:
    branches = [unwrapped(yes), unwrapped(no)]
    has_text = any(is_labelled(own) and not is_factor(own) for own in branches)
    if not _state and any(map(is_factor, branches)) and not has_text:
        message = "R would use the factor's codes, and here its labels are used."
        warn_later(_state, f"{message} Say which with as.numeric() or as.character().")
    _state["seen"] = True
    return if_else(test, yes, no)


@having(Trait.MAY_PASS_BLANKS)
def case_when(*cases: Any, _default: Any = None, _state: Any = None) -> Any:
    if not cases or not all(isinstance(case, tuple) and len(case) == 2 for case in cases):
        raise ValueError("each case is written as condition ~ value")
    conditions, choices = [truth_of(case[0])[0] for case in cases], [case[1] for case in cases]
    if _default is None and conditions[-1].ndim == 0 and conditions[-1]:
        return select(conditions[:-1], choices)
    result = select(conditions, [*choices, _default])
    if _default is None and np.any(pd.isna(result)):
        leave_blank(_state, "No case holds there. End with TRUE ~ value.")
    return result


@having(Trait.READS_BLANKS)
def is_na(x: Any) -> Any:
    x = x.values if isinstance(x, Factor) else unwrapped(x)
    return like(x, np.asarray(pd.isna(x))[()])


@having(Trait.READS_BLANKS)
def complete_cases(*values: Any) -> Any:
    return ~np.column_stack([np.asarray(is_na(own)) for own in values]).any(axis=1)


@having(Trait.READS_BLANKS)
def is_finite(x: Any) -> Any:
    return like(x, np.isfinite(floats(x)))


@having(Trait.READS_BLANKS)
def coalesce(*values: Any) -> Any:
    return select([~np.asarray(is_na(own)) for own in values[:-1]], values)


@having(Trait.READS_BLANKS, Trait.TAKES_FUNCTION)
def impute(x: Any, fun: Any = SUMMARIES["median"], _state: Any = None) -> Any:
    """Hmisc's: a constant, or a statistic of the known values, in place of each blank."""
    if "value" not in _state:
        _state["value"] = apply(fun, {}, pd.Series(x).dropna()) if callable(fun) else fun
    return coalesce(x, _state["value"])


@having(Trait.READS_BLANKS)
def replace_na(data: Any, replace: Any) -> Any:
    return coalesce(data, replace)


def replace(x: Any, list: Any, values: Any) -> Any:
    if np.ndim(single(values)):
        raise ValueError("give one value to put in, or use ifelse()")
    if kind_of(unwrapped(list)) != "b":
        list = np.isin(np.arange(len(x)) + 1, floats(list))
    return select([truth_of(list)[0]], [values, x])


def na_if(x: Any, y: Any, _state: Any = None) -> Any:
    leave_blank(_state, "")
    return replace(x, compare("==", x, y, _state=_state), None)


def between(x: Any, left: Any, right: Any, _state: Any = None) -> Any:
    return both(compare(">=", x, left, _state=_state), compare("<=", x, right, _state=_state))


def xor(x: Any, y: Any) -> Any:
    return compare("!=", negation(x), negation(y))


NAMES: dict[str, Any] = {
    "ifelse": ifelse,
    **dict.fromkeys(["if_else", "fifelse"], if_else),
    "case_when": case_when,
    **dict.fromkeys(["is.na", "is.nan"], is_na),
    "complete.cases": complete_cases,
    "is.finite": is_finite,
    "is.infinite": lambda x: like(x, np.isinf(floats(x))),
    "coalesce": coalesce,
    "replace_na": replace_na,
    "impute": impute,
    "replace": replace,
    "na_if": na_if,
    "between": between,
    "near": lambda x, y, tol=2**-26: compare("<", np.abs(numeric(x) - numeric(y)), tol),
    "xor": xor,
    "is.element": lambda el, table, _state=None: among(el, table, _state),
}
