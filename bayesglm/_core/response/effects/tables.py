"""The frames of effects and of means."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from bayesglm._core.response.effects.arguments import HeldValues, read_at, read_by
from bayesglm._core.response.effects.comparisons import (
    Comparison,
    ScenarioMaker,
    compare,
    contrast_label,
    crossed,
    fixed,
)
from bayesglm._core.response.effects.estimates import Averager, work_of
from bayesglm._core.response.effects.ledger import INESTIMABLE, UNSIGNED, Labels, Ledger
from bayesglm._core.response.effects.observations import Observations
from bayesglm._core.response.effects.variables import (
    FEW_VALUES,
    Continuous,
    Levels,
    check_comparable,
    default_names,
    describe,
    read_names,
)
from bayesglm._errors import DataError, DataWarning, FormulaError, warn

_QUARTILES = [0.25, 0.5, 0.75]


def _combinations(variables: Iterable[Levels]) -> int:
    return math.prod(len(own.labels) for own in variables)


def _cells(
    averager: Averager, rows: Observations, held: HeldValues, also: dict[str, pd.Series]
) -> Iterator[tuple[Labels, ScenarioMaker]]:
    """The rows at each combination of the held values, with the labels of those that are listed."""
    for labels, values in crossed([*held.levels.values()]):
        own = rows.setting(values | also)
        own = own if rows.design.setup.family.link.is_identity else own.merged()
        listed = itertools.compress(labels, (name in held.listed for name in held.levels))
        yield tuple(listed), ScenarioMaker(own, averager.draws)


def _read_effects(fitted: Observations, variables: Any, ratio: bool) -> list[Any]:
    """A slope's variable, or a comparison. By default, those that have neither are left out."""
    design, found, named = fitted.design, [], variables is not None
    for name in read_names(design, variables, "variables") if named else default_names(design):
        try:
            check_comparable(design, [name])
            own = describe(fitted, name)
            is_slope = isinstance(own, Continuous) and own.slopes and not ratio
            found.append(own if is_slope else compare(fitted, own, ratio))
        except (DataError, FormulaError) as error:
            if named:
                raise
            warn(DataWarning, f"{name!r} is left out of the effects. {error}")
    if not found:
        raise DataError("The formula has no variable whose effect can be found.")
    return found


def effects_table(
    averager: Averager, variables: Any, by: Any, at: Any, ratio: bool, alpha: float
) -> pd.DataFrame:
    design, fitted = averager.design, Observations.fitted(averager.design)
    wanted = _read_effects(fitted, variables, ratio)
    held, (by_names, subgroups) = read_at(fitted, at), read_by(fitted, by)
    sloped = {place: own for place, own in enumerate(wanted) if isinstance(own, Continuous)}
    compared = {place: own for place, own in enumerate(wanted) if isinstance(own, Comparison)}
    ledger = Ledger(design.setup.family.categories, alpha, null=int(ratio))
    count = len(subgroups) * _combinations(held.levels.values())
    contrasts = len(sloped) + sum(len(own.contrasts) for own in compared.values())
    ledger.check_size(count * contrasts, "Name fewer variables, or narrow `by` and `at`.")
    work = count * work_of(sum(len(own.settings) for own in compared.values()), len(sloped))
    cells = (
        (group + labels, maker)
        for group, rows in subgroups.items()
        for labels, maker in _cells(averager, fitted.take(rows) if group else fitted, held, {})
    )
    for cell, (where, maker) in enumerate(cells):
        if sloped:
            scenarios = maker.slopes([*sloped.values()])
            found, unknown = averager(scenarios, maker.rows, work), maker.inestimable(scenarios)
            for number, (place, variable) in enumerate(sloped.items()):
                labels = (variable.name, "slope", *where)
                ledger.add((place, 0, cell), labels, averager.change(found[number], None))
                ledger.warn_if(unknown[number], INESTIMABLE, labels)
        for place, own in compared.items():
            scenarios = maker.levels([own.name], own.settings, compared=True)
            found, unknown = averager(scenarios, maker.rows, work), maker.inestimable(scenarios)
            for label, after, before in own.contrasts:
                labels = (own.name, label, *where)
                change = averager.change(found[after], found[before], ratio)
                ledger.add((place, after, cell), labels, change)
                ledger.warn_if(unknown[after] or unknown[before], INESTIMABLE, labels)
                ledger.warn_if(ratio and (found[before].draws < 0).any(), UNSIGNED, labels)
    note = design.groups_note([*held.levels, *(own.name for own in compared.values())])
    return ledger.frame(["variable", "contrast", *by_names, *held.listed], note)


def means_table(
    averager: Averager, variables: Any, at: Any, pairs: bool, alpha: float
) -> pd.DataFrame:
    fitted = Observations.fitted(averager.design)
    names, held = read_names(averager.design, variables, "variables"), read_at(fitted, at)
    levels = []
    for name in names:
        own = held.levels.pop(name) if name in held.levels else describe(fitted, name)
        levels.append(own if isinstance(own, Levels) else own.quantiles(_QUARTILES, FEW_VALUES))
    return means_at(averager, fitted, levels, held, pairs, alpha)


def means_at(
    averager: Averager,
    fitted: Observations,
    levels: list[Levels],
    held: HeldValues,
    pairs: bool = False,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """At every combination of the `levels`, for each combination of the values that are `held`."""
    design, names = averager.design, [own.name for own in levels]
    check_comparable(design, names)
    ledger = Ledger(design.setup.family.categories, alpha, null=0 if pairs else None)
    count, cells = _combinations(levels), _combinations(held.levels.values())
    if pairs and count < 2:
        raise DataError("There is only one mean, so there are no pairs. Give `at` two values.")
    remedy = "Name fewer variables, or choose their levels with `at`."
    ledger.check_size(cells * (math.comb(count, 2) if pairs else count), remedy)
    keys, settings = zip(*crossed(levels), strict=True)
    # With any one of the settings, rows that differ only in what is set can be merged.
    for cell, (where, maker) in enumerate(_cells(averager, fitted, held, settings[0])):
        scenarios = maker.levels(names, [*map(fixed, settings)], compared=pairs)
        found = averager(scenarios, maker.rows, work_of(cells * count, 0))
        unknown = maker.inestimable(scenarios)
        for before, after in itertools.combinations(range(count), 2) if pairs else ():
            later, earlier = (", ".join(map(str, keys[own])) for own in (after, before))
            labels = (contrast_label(later, earlier), *where)
            ledger.add((before, after, cell), labels, averager.change(found[after], found[before]))
            ledger.warn_if(unknown[after] or unknown[before], INESTIMABLE, labels)
        for place, key in () if pairs else enumerate(keys):
            ledger.add((place, cell), key + where, averager.level(found[place]))
            ledger.warn_if(unknown[place], INESTIMABLE, key + where)
    titles = ["contrast"] if pairs else [own.title for own in levels]
    listed = [name for name in held.listed if name in held.levels]
    return ledger.frame(titles + listed, design.groups_note([*held.levels, *names]))
