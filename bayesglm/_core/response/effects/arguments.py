"""The arguments `at` and `by`: the values that columns are given, and the subgroups of the rows."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.semantics.levels import levels_of
from bayesglm._core.formula.semantics.values import Factor
from bayesglm._core.response.effects.design import rows_of
from bayesglm._core.response.effects.observations import Observations
from bayesglm._core.response.effects.variables import (
    Levels,
    as_list,
    chosen_levels,
    describe,
    expressions_in,
    read_names,
)
from bayesglm._errors import DataError


class HeldValues(NamedTuple):
    """The `levels` of each column that `at` sets. Those `listed` get a level of the index."""

    levels: dict[str, Levels]
    listed: list[str]


def read_at(fitted: Observations, at: Any) -> HeldValues:
    if at is not None and not isinstance(at, Mapping | pd.Series):
        example = "at={'age': [20, 30]}"
        raise DataError(f"`at` must be a dict, as in {example}, not a {type(at).__name__}.")
    held = HeldValues({}, [])
    for key, given in () if at is None else at.items():
        name, *others = read_names(fitted.design, [key], "at")
        variable = describe(fitted, name)
        is_term = str(key) != name and expressions_in(fitted.design, key)[0].column is None
        if others or (is_term and (not isinstance(variable, Levels) or variable.numeric)):
            raise DataError(f"`at` sets columns, and not {key!r}. Give values for {name!r} itself.")
        several = isinstance(given, Iterable) and not isinstance(given, str | bytes)
        if isinstance(given, np.ndarray):
            several, given = given.ndim > 0, list(given) if given.ndim else given.item()
        values = list(given) if several else [given]
        if not values or name in held.levels:
            raise DataError(f"`at` must give {name!r} once, with at least one value.")
        held.levels[name] = chosen_levels(variable, values)
        held.listed.extend([name] * several)
    return held


def read_by(fitted: Observations, by: Any) -> tuple[list[str], dict[tuple[Any, ...], Any]]:
    """The names, and by their labels each observed subgroup's rows. None stands for all rows."""
    if by is None:
        return [], {(): None}
    names = list(dict.fromkeys(as_list(by, "by")))
    labels, codes = zip(*(_subgroups(fitted, name) for name in names), strict=True)
    groups = pd.DataFrame(np.transpose(codes)).groupby(list(range(len(names)))).indices
    keyed = sorted((tuple(np.atleast_1d(key)), rows) for key, rows in groups.items())
    return names, {
        tuple(own[at] for own, at in zip(labels, key, strict=True)): rows for key, rows in keyed
    }


def _subgroups(fitted: Observations, name: str) -> tuple[list[Any], np.ndarray]:
    """The labels, of which the last is for blanks, and each row's place among them."""
    design = fitted.design
    if name in fitted.raw:
        values = fitted.raw[name]
    else:
        named = [] if name in design.sources else expressions_in(design, name)
        if (
            len(named) == 1
            and (coding := design.codings.get(named[0]))
            and named[0] in fitted.encoded
        ):
            return coding.levels, fitted.encoded[named[0]]
        try:
            values = design.source(name)
        except DataError as error:
            raise DataError(
                f"{error} `by` takes columns that the data had at the fit, and factors of the "
                "formula. A stored result keeps only the columns that it used."
            ) from None
        complete = np.flatnonzero(design.setup.design.rows.complete)
        values = columns.plain_with_blanks(
            rows_of(values, complete[design.setup.response.count > 0])
        )
    if values.ndim > 1:
        raise DataError(f"`by` names {name!r}, which has several columns.")
    labels = list(levels_of(Factor(values), name))
    codes, seen = pd.factorize(values)
    places = {label: place for place, label in enumerate(labels)}
    return [*labels, np.nan], np.array([*(places[own] for own in seen.tolist()), len(labels)])[
        codes
    ]
