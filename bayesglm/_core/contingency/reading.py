"""From the rows of the data to the factors of a table."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.contingency.factors import BLANK, Dimension, Factors, learn_coding
from bayesglm._core.contingency.variables import FEW_LEVELS, Data, whole_numbers
from bayesglm._core.formula.coding import Coding
from bayesglm._core.formula.expressions import Variable
from bayesglm._core.formula.semantics.values import Factor
from bayesglm._core.formula.sources import Sources, as_rows, has_rows
from bayesglm._errors import DataError, FormulaError, Notes, rows_text

_RESPONSES = ["observed", "missing"]


def read_factors(
    data: Data, variables: Sequence[Variable], sources: Sources, coding: str, notes: Notes
) -> tuple[Factors, np.ndarray]:
    """The factors, and each row's levels or BLANK. Levels come from the rows that will be used."""
    data = data.for_variables(variables)
    index, dimensions = data.index, []
    codes = np.full((len(index), len(variables)), BLANK)
    for column, variable in zip(codes.T, variables, strict=True):
        if name := data.indicators.get(variable):
            own = _indicator_coding(variable, data, sources, coding, notes)
            column[:] = ~data.known[name] * (len(own.levels) - 1)
            dimensions.append(Dimension(variable, own, [name], about=name))
            continue
        found = data.values(variable)
        column[data.known_rows([variable])] = 0
        factor = _as_factor(found.value, variable.label, data.response is None)
        learnt = learn_coding(factor, variable.label, coding, notes)
        known = found.codes != BLANK
        column[known] = learnt.codes(factor, variable.label, index[known])
        dimensions.append(Dimension(variable, learnt, data.inputs(variable), found.evaluator))
    return Factors(dimensions), codes


def _as_factor(value: Any, label: str, by_person: bool) -> Factor:
    if isinstance(value, Factor):
        return value
    if isinstance(value, pd.DataFrame):
        raise FormulaError(f"Every variable of a table is a factor, but {label} is a matrix.")
    fractional = value.dtype.kind == "f" and (value % 1 != 0).any()
    value = whole_numbers(value)
    most = max(FEW_LEVELS, len(value) // 2 if by_person else len(value))
    if value.dtype != "category" and value.nunique() > (FEW_LEVELS if fractional else most):
        raise DataError(
            f"Every variable of a table is a factor, but {label!r} has {value.nunique():,} values "
            f"in {len(value):,} rows, like a measurement or an identifier. Leave it out, group it "
            "with cut(), or wrap it in factor(). A column of counts goes left of the '~'."
        )
    return Factor(value)


def _indicator_coding(
    variable: Variable, data: Data, sources: Sources, coding: str, notes: Notes
) -> Coding:
    """The user's own column, if there is one, must split the rows as the blanks do."""
    label, name, index = variable.label, data.indicators[variable], data.index
    blank = ~data.known[name]
    factor = Factor(pd.Series(_RESPONSES)[np.unique(blank).astype(int)], _RESPONSES)
    learnt = learn_coding(factor, label, coding, notes)
    if label in sources.positions:
        own = sources.column(label)
    elif sources.frame is None and has_rows(sources.scope.get(label)):
        own = as_rows(sources.scope[label], f"The caller's variable {label!r}", index)
    else:
        return learnt
    codes, values = pd.factorize(own, use_na_sentinel=False)
    usual = [np.bincount(codes[blank == side]).argmax() for side in np.unique(blank)]
    wrong = codes != np.array(usual)[blank * (len(usual) - 1)]
    if len(set(usual)) < len(usual):
        wrong = (codes == usual[0]) == blank
    if wrong.any():
        raise DataError(
            f"{label!r} should say whether {name!r} was answered, but it does not match the blanks "
            f"of {name!r} in {rows_text(index[wrong])}. Correct it, or drop or rename it."
        )
    return replace(learnt, values=[values.tolist()[code] for code in usual])
