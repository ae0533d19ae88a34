"""The frames of effects and of means."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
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
from bayesglm._core.response.effects.estimates import SLOPE_WORK, Averager, ResponseEstimate
from bayesglm._core.response.effects.observations import Observations
from bayesglm._core.response.effects.variables import (
    FEW_VALUES,
    Continuous,
    Levels,
    default_names,
    describe,
    read_names,
)
from bayesglm._core.results.export import distinct
from bayesglm._errors import DataError, DataWarning, FormulaError, listing, warn

MOST_ESTIMATES = 10_000
_COLUMNS = ["mean", "sd", "lower", "upper", "prob_positive", "prob_negative"]
# An sd this many times the estimate's usual size comes from draws that have run away.
_RUNAWAY = 1e4


class _Ledger:
    """Estimates as they are made, and what is to be said of them. `null` means no change."""

    def __init__(self, averager: Averager, alpha: float, null: float | None) -> None:
        self.categories, self.alpha, self.null = (
            averager.design.setup.family.categories,
            alpha,
            null,
        )
        self.rows: dict[tuple[Any, ...], tuple[tuple[Any, ...], np.ndarray]] = {}
        self.inestimable: dict[str, None] = {}
        self.runaway: dict[str, None] = {}
        self.unsigned: dict[str, None] = {}

    def check_size(self, count: int, remedy: str) -> None:
        if (count := count * max(len(self.categories), 1)) > MOST_ESTIMATES:
            raise DataError(
                f"That makes {count:,} estimates, and the limit is {MOST_ESTIMATES:,}. {remedy}"
            )

    def add(
        self,
        place: tuple[int, ...],
        key: tuple[Any, ...],
        found: ResponseEstimate,
        inestimable: bool,
    ) -> None:
        """`place` sorts the rows, and `key` labels them."""
        mean, draws = found
        with np.errstate(over="ignore", invalid="ignore"):
            limits = np.quantile(draws, [self.alpha / 2, 1 - self.alpha / 2], axis=1)
            figures = [mean, (draws - draws[:, :1]).std(axis=1), *limits]
        if self.null is not None:
            figures += [(draws > self.null).mean(axis=1), (draws < self.null).mean(axis=1)]
        self.rows[place] = key, np.transpose(figures)
        name = ", ".join(map(str, key))
        if inestimable:
            self.inestimable[name] = None
        sizes, sd = np.abs(draws[draws != 0]), figures[1].max()
        if not sd <= _RUNAWAY and not sd <= _RUNAWAY * np.quantile(sizes, 0.25):
            self.runaway[name] = None

    def frame(self, names: Sequence[str]) -> pd.DataFrame:
        self._warn()
        keys, figures = zip(*(self.rows[place] for place in sorted(self.rows)), strict=True)
        if self.categories:
            keys = tuple((*key, own) for key in keys for own in self.categories)
        names = distinct([*names, *["category"] * bool(self.categories)])
        index = pd.MultiIndex.from_arrays(
            [_level(own) for own in zip(*keys, strict=True)], names=names
        )
        values = np.vstack(figures)
        return pd.DataFrame(values, _in_order(index), _COLUMNS[: values.shape[1]])

    def _warn(self) -> None:
        if self.inestimable:
            warn(
                DataWarning,
                f"The estimates for {listing(self.inestimable, 4)} rest on coefficients that the "
                "data could not estimate, such as an empty cell's. Those are taken as 0.",
            )
        if self.runaway:
            warn(
                DataWarning,
                f"The intervals for {listing(self.runaway, 4)} rest on extreme draws, as when a "
                "level has no events, or values lie far from the data. Merge rare levels, or in "
                "place of bic use glm, whose prior limits such coefficients.",
            )
        if self.unsigned:
            warn(
                DataWarning,
                f"The ratios for {listing(self.unsigned, 4)} divide by a mean that may be zero or "
                "negative, so they are hard to read. Use scale='difference'.",
            )


def _level(labels: Sequence[Any]) -> pd.Index:
    return pd.Index(list(labels), tupleize_cols=False)


def _in_order(index: pd.MultiIndex) -> pd.Index:
    """With its levels in order of appearance, which `unstack` keeps, and `loc` finds sorted."""
    if index.nlevels == 1:
        return index.get_level_values(0)
    codes, levels = zip(
        *(
            index.get_level_values(at).factorize(use_na_sentinel=False)
            for at in range(index.nlevels)
        ),
        strict=True,
    )
    return pd.MultiIndex(levels, codes, names=index.names)


def _held_labels(held: HeldValues, names: Sequence[str], labels: tuple[Any, ...]) -> list[Any]:
    return [own for name, own in zip(names, labels, strict=True) if name in held.listed]


def _distinct_rows(rows: Observations) -> Observations:
    return rows if rows.design.setup.family.link.is_identity else rows.merged()


def _read_effects(
    fitted: Observations, variables: Any, ratio: bool
) -> list[Comparison | Continuous]:
    """A slope's variable, or a comparison. By default, those that have neither are left out."""
    design = fitted.design
    found: list[Any] = []
    names = (
        default_names(design) if variables is None else read_names(design, variables, "variables")
    )
    for name in names:
        try:
            own = describe(fitted, name)
            is_slope = isinstance(own, Continuous) and own.slopes and not ratio
            found.append(own if is_slope else compare(fitted, own, ratio))
        except (DataError, FormulaError) as error:
            if variables is not None:
                raise
            warn(DataWarning, f"{name!r} is left out of the effects. {error}")
    if not found:
        raise DataError("The formula has no variable whose effect can be found.")
    return found


def effects_table(
    averager: Averager, variables: Any, by: Any, at: Any, ratio: bool, alpha: float
) -> pd.DataFrame:
    fitted, ledger = Observations.fitted(averager.design), _Ledger(averager, alpha, int(ratio))
    wanted = _read_effects(fitted, variables, ratio)
    held, (by_names, subgroups) = read_at(fitted, at), read_by(fitted, by)
    sloped = {number: own for number, own in enumerate(wanted) if isinstance(own, Continuous)}
    compared = {number: own for number, own in enumerate(wanted) if isinstance(own, Comparison)}
    cells = len(subgroups) * math.prod(len(own.labels) for own in held.levels.values())
    count = len(sloped) + sum(len(own.contrasts) for own in compared.values())
    ledger.check_size(cells * count, "Name fewer variables, or give `by` and `at` fewer values.")
    work = cells * (
        2 * bool(sloped)
        + SLOPE_WORK * len(sloped)
        + sum(len(own.settings) for own in compared.values())
    )
    for cell, ((group, taken), (labels, values)) in enumerate(
        itertools.product(subgroups.items(), crossed([*held.levels.values()]))
    ):
        rows = _distinct_rows((fitted if taken is None else fitted.take(taken)).setting(values))
        maker, where = ScenarioMaker(rows), (*group, *_held_labels(held, [*held.levels], labels))
        if sloped:
            scenarios = maker.slopes([*sloped.values()])
            found, doubts = averager(scenarios, rows, work), maker.inestimable(scenarios)
            for (number, variable), slope, doubt in zip(sloped.items(), found, doubts, strict=True):
                ledger.add(
                    (number, 0, cell),
                    (variable.name, "slope", *where),
                    averager.change(slope, None),
                    doubt,
                )
        for number, own in compared.items():
            scenarios = maker.levels([own.name], own.settings)
            found, doubts = averager(scenarios, rows, work), maker.inestimable(scenarios)
            for label, after, before in own.contrasts:
                change = averager.change(found[after], found[before], ratio)
                ledger.add(
                    (number, after, cell),
                    (own.name, label, *where),
                    change,
                    doubts[after] or doubts[before],
                )
                if ratio and (found[before].draws < 0).any():
                    ledger.unsigned[own.name] = None
    return ledger.frame(["variable", "contrast", *by_names, *held.listed])


def means_table(
    averager: Averager, variables: Any, at: Any, pairs: bool, alpha: float
) -> pd.DataFrame:
    fitted = Observations.fitted(averager.design)
    names, held = read_names(averager.design, variables, "variables"), read_at(fitted, at)
    chosen = [
        held.levels.pop(name) if name in held.levels else describe(fitted, name) for name in names
    ]
    levels = [
        own if isinstance(own, Levels) else own.quantiles([0.25, 0.5, 0.75], FEW_VALUES)
        for own in chosen
    ]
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
    ledger = _Ledger(averager, alpha, 0 if pairs else None)
    count, cells = (
        math.prod(len(own.labels) for own in group) for group in (levels, held.levels.values())
    )
    if pairs and count < 2:
        raise DataError("There is only one mean, so there are no pairs. Give `at` two values.")
    ledger.check_size(
        cells * (math.comb(count, 2) if pairs else count),
        "Name fewer variables, or choose their levels with `at`.",
    )
    keys, settings = zip(*crossed(levels), strict=True)
    for cell, (labels, values) in enumerate(crossed([*held.levels.values()])):
        # Rows that differ only in what is set are alike.
        rows = _distinct_rows(fitted.setting(values | settings[0]))
        maker, where = ScenarioMaker(rows), _held_labels(held, [*held.levels], labels)
        scenarios = maker.levels([own.name for own in levels], [*map(fixed, settings)])
        found, doubts = averager(scenarios, rows, cells * count), maker.inestimable(scenarios)
        for first, second in itertools.combinations(range(count), 2) if pairs else ():
            after, before = (", ".join(map(str, keys[own])) for own in (second, first))
            label = contrast_label(after, before)
            change = averager.change(found[second], found[first])
            ledger.add(
                (first, second, cell), (label, *where), change, doubts[first] or doubts[second]
            )
        for place in () if pairs else range(count):
            ledger.add(
                (place, cell), (*keys[place], *where), averager.level(found[place]), doubts[place]
            )
    titles = ["contrast"] if pairs else [own.title for own in levels]
    return ledger.frame([*titles, *(name for name in held.listed if name in held.levels)])
