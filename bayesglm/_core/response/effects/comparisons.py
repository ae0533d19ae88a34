"""What an effect or a mean compares, as scenarios for the rows."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.response.effects.averaging import Scenarios
from bayesglm._core.response.effects.design import DesignColumn
from bayesglm._core.response.effects.linear import CoefficientDraws, LinearRows
from bayesglm._core.response.effects.observations import Observations
from bayesglm._core.response.effects.variables import Continuous, Levels
from bayesglm._errors import DataError

_KEPT_VALUES = 2 * 10**7
# The columns that replace some of the rows' own.
Setting = Callable[[Observations], dict[str, pd.Series]]


@dataclass(frozen=True)
class Comparison:
    """A variable's `settings`, and by label the places of the two that each contrast compares."""

    name: str
    settings: list[Setting]
    contrasts: list[tuple[str, int, int]]


def compare(fitted: Observations, variable: Levels | Continuous, ratio: bool) -> Comparison:
    """Each level with the reference, or the rows' own values with those a step higher."""
    name = variable.name
    if isinstance(variable, Continuous):
        return _step(fitted, variable)
    if len(labels := variable.labels) < 2:
        raise DataError(f"{name!r} has only one value in the fitted rows, so it has no effect.")
    lead, base = f"{variable.title}: " * (variable.title != name), variable.reference
    contrasts = [
        (lead + contrast_label(own, labels[base], ratio), at, base)
        for at, own in enumerate(labels)
        if at != base
    ]
    return Comparison(name, [fixed(own) for _, own in crossed([variable])], contrasts)


def _step(fitted: Observations, variable: Continuous) -> Comparison:
    name, (step, label), most = variable.name, variable.step(), variable.values.dropna().max()

    def raised(rows: Observations) -> dict[str, pd.Series]:
        return {name: rows.raw[name] + step}

    def capped(rows: Observations) -> dict[str, pd.Series]:
        own = rows.raw[name]
        return {name: (own + step).mask(own + step > most, own.mask(own < most, most))}

    try:
        fitted.setting(raised(fitted))
        return Comparison(name, [fixed({}), raised], [(label, 1, 0)])
    except DataError:  # As where cut() has no interval beyond the data.
        label += f", up to {most:g}" if isinstance(most, float) else f", up to {most}"
        return Comparison(name, [fixed({}), capped], [(label, 1, 0)])


def contrast_label(after: Any, before: Any, ratio: bool = False) -> str:
    """A label with a dash or a stroke between spaces of its own is put in brackets."""
    sides = (
        f"({own})" if {"-", "/"} & {*str(own).split()} else str(own) for own in (after, before)
    )
    return (" / " if ratio else " - ").join(sides)


def fixed(values: dict[str, pd.Series]) -> Setting:
    return lambda _: values


def crossed(variables: Sequence[Levels]) -> Iterator[tuple[tuple[Any, ...], dict[str, pd.Series]]]:
    """Every combination of levels: its labels, and its columns."""
    for places in itertools.product(*(range(len(own.labels)) for own in variables)):
        pairs = list(zip(variables, places, strict=True))
        values = {name: v for own, at in pairs for name, v in own.setting(at).items()}
        yield tuple(own.labels[at] for own, at in pairs), values


class ScenarioMaker:
    """For one set of rows, whose design is built once, and for samples of them."""

    def __init__(self, rows: Observations, draws: CoefficientDraws) -> None:
        self.rows, self.design = rows, rows.design
        self._whole = whole = cache(partial(rows.linear, rows.design.columns))
        self._spread = cache(lambda: whole().sd(draws))

    def _scenarios(self, without: list[int], shifts: list[Any], **kind: bool) -> Scenarios:
        """Each shift of all the rows is needed several times, so they are kept while they fit."""
        kept: dict[int, LinearRows] = {}
        room = _KEPT_VALUES

        def shift(at: int, rows: Observations) -> LinearRows:
            nonlocal room
            if at in kept and (rows is self.rows or kept[at].is_constant):
                return kept[at]
            found = shifts[at](rows)
            if rows is self.rows and (room := room - found.size) > 0:
                kept[at] = found
            return found

        made = [partial(shift, at) for at in range(len(shifts))]
        return Scenarios(
            rest=partial(self._rest, without), shifts=made, spread=self._spread, **kind
        )

    def _rest(self, places: list[int], rows: Observations) -> LinearRows:
        whole = self._whole() if rows is self.rows else rows.linear(self.design.columns)
        return whole.without(places)

    def levels(
        self, names: Sequence[str], settings: Sequence[Setting], compared: bool
    ) -> Scenarios:
        touched = self.design.touched_by(names)

        def shift(setting: Setting, rows: Observations) -> LinearRows:
            return rows.setting(setting(rows)).linear(touched)

        shifts = [partial(shift, own) for own in settings]
        return self._scenarios([own.place for own in touched], shifts, compared=compared)

    def slopes(self, variables: Sequence[Continuous]) -> Scenarios:
        def shift(variable: Any, touched: list[DesignColumn], rows: Observations) -> LinearRows:
            return rows.linear(touched, variable.slopes.slopes(rows))

        shifts = [partial(shift, own, self.design.touched_by([own.name])) for own in variables]
        return self._scenarios([], shifts, slopes=True)

    def inestimable(self, scenarios: Scenarios) -> np.ndarray:
        """Which of them need a coefficient that the data could not estimate."""
        basis = self.design.setup.basis
        if not basis.aliased:
            return np.zeros(len(scenarios.shifts), bool)
        null = np.pad(basis.null_space, ((1 + len(self.design.offsets), 0), (0, 0)))[None]

        def projected(part: LinearRows) -> tuple[np.ndarray, np.ndarray]:
            part = LinearRows(part.blocks, {})
            return part.times(null), part.absolute().times(np.abs(null))

        rest, size = (0, 0) if scenarios.slopes else projected(scenarios.rest(self.rows))
        least = 0 if scenarios.slopes else basis.null_tolerance
        shifts = (projected(make(self.rows)) for make in scenarios.shifts)
        return np.array([(np.abs(rest + a) > least + 1e-6 * (size + b)).any() for a, b in shifts])
