"""The factors that classify a table, with the response indicators among them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms.contrasts import HelmertContrasts, SumContrasts, TreatmentContrasts

from bayesglm import _limits
from bayesglm._core.formula.coding import Coding
from bayesglm._core.formula.evaluation import Evaluator
from bayesglm._core.formula.expressions import Variable
from bayesglm._core.formula.parser import Formula
from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.semantics.values import Factor
from bayesglm._core.formula.sources import Sources, has_rows
from bayesglm._errors import DataError, Notes, listing, rows_text, suggestion

CODINGS = {"sum": SumContrasts, "treatment": TreatmentContrasts, "helmert": HelmertContrasts}
BLANK = -1
# Cells, named by a level or a list of levels for each of some factors.
Levels = Mapping[str, Any]


@dataclass(frozen=True)
class Dimension:
    """One factor. An indicator has no evaluator, and says whether the column `about` is blank."""

    variable: Variable
    coding: Coding
    inputs: list[str]
    evaluator: Evaluator | None = None
    about: str | None = None

    @property
    def label(self) -> str:
        return self.variable.label

    @property
    def aliases(self) -> list[str]:
        return [f"R({self.about})"] if self.about else self.inputs[: len(self.inputs) == 1]

    def find(self, level: Any) -> int | None:
        """A level's position, from its label or value, or failing those from their text."""
        named = [*enumerate(self.coding.levels), *enumerate(self.coding.values)]
        if level is None or level is pd.NA or has_rows(level):
            return None
        same = (position for position, known in named if known == level)
        alike = (position for position, known in named if str(known) == str(level))
        return next(same, next(alike, None))

    def position(self, level: Any, argument: str) -> int:
        if (found := self.find(level)) is None:
            raise DataError(
                f"{argument}: {self.label} has no level {level!r}. "
                f"Its levels are {listing(self.coding.levels, 12)}."
            )
        return found


@dataclass(frozen=True, kw_only=True)
class Derived(Dimension):
    """A variable that the factors at `places` determine, so that it only describes the cells.

    `codes` has each cell's level, and is BLANK in structural zeros. A numeric one has `scores` for
    the cells, and a level for each distinct score unless it is a matrix.
    """

    places: list[int]
    codes: np.ndarray
    scores: pd.Series | pd.DataFrame | None

    @property
    def aliases(self) -> list[str]:
        return super().aliases if self.scores is None else []


@dataclass(frozen=True)
class Factors:
    """Cells are numbered with the last factor's level changing fastest.

    A *place* is a position among the dimensions, or past them, among the `derived` variables.
    """

    dimensions: list[Dimension]
    derived: list[Derived] = field(default_factory=list)

    def __post_init__(self) -> None:
        if (cells := math.prod(self.sizes.tolist())) > _limits.TABLE_CELLS:
            raise DataError(
                f"The factors make a table of {cells:,} cells, and the limit is "
                f"{_limits.TABLE_CELLS:,}. Merge levels, or leave factors out."
            )

    @classmethod
    def of(cls, levels: Mapping[str, list[Any]]) -> "Factors":
        """From each factor's levels alone, where no model will be fitted to them."""
        return cls([Dimension(Variable.named(n), uncoded(own), [n]) for n, own in levels.items()])

    @cached_property
    def labels(self) -> list[str]:
        return [dimension.label for dimension in self.dimensions]

    @cached_property
    def variables(self) -> list[Dimension]:
        return [*self.dimensions, *self.derived]

    def levels_at(self, place: int) -> np.ndarray:
        """Each cell's level."""
        own = self.variables[place]
        return own.codes if isinstance(own, Derived) else self.grid[:, place]

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.array([len(dimension.coding.levels) for dimension in self.dimensions])

    @cached_property
    def strides(self) -> np.ndarray:
        return self.sizes.prod() // self.sizes.cumprod()

    @cached_property
    def grid(self) -> np.ndarray:
        """Each cell's level of each factor."""
        return (np.arange(self.sizes.prod())[:, None] // self.strides % self.sizes).astype(np.int16)

    @cached_property
    def indicator_of(self) -> dict[int, int]:
        """For each factor that has a response indicator, where that is."""
        about = {d.about: place for place, d in enumerate(self.dimensions) if d.about}
        plain = ((place, d.inputs) for place, d in enumerate(self.dimensions) if not d.about)
        return {p: about[names[0]] for p, names in plain if len(names) == 1 and names[0] in about}

    def index(self, places: list[int] | None = None) -> pd.Index:
        """The combinations of these variables' levels, or by default the table's cells."""
        chosen = self.dimensions if places is None else [self.variables[p] for p in places]
        levels = [pd.Index(d.coding.levels, name=d.label, tupleize_cols=False) for d in chosen]
        return pd.MultiIndex.from_product(levels) if len(levels) > 1 else levels[0]

    def place(self, name: Any, argument: str) -> int:
        """A factor's position, from its label or from the column behind it."""
        labels = [own.label for own in self.variables if own.coding.levels]
        for among in (self.dimensions, self.variables):
            named = [p for p, d in enumerate(among) if name == d.label and name in labels]
            if len(made := named or [p for p, d in enumerate(among) if name in d.aliases]) == 1:
                return made[0]
        raise DataError(
            f"{argument}: {name!r} is not a factor of the formula."
            f"{suggestion(str(name), labels)} Its factors are {listing(labels, 12)}."
        )

    def term_places(self, formula: Formula) -> list[list[int]]:
        """Each term's factors, with those that determine its derived variables."""
        places = {dimension.variable: [at] for at, dimension in enumerate(self.dimensions)}
        places |= {derived.variable: derived.places for derived in self.derived}
        return [list({p: 0 for v in term.variables for p in places[v]}) for term in formula.terms]

    def crossed_places(self, formula: Formula) -> list[list[int]]:
        """The factors of which each term is the main effect or interaction. Empty if derived."""
        derived = {own.variable for own in self.derived}
        terms = zip(formula.terms, self.term_places(formula), strict=True)
        return [places if derived.isdisjoint(term.variables) else [] for term, places in terms]

    def matching(self, levels: Levels, argument: str) -> np.ndarray:
        """Which cells have these levels. A factor may be given a list of them."""
        chosen = np.ones(len(self.grid), bool)
        for name, wanted in levels.items():
            place = self.place(name, argument)
            positions = [self.variables[place].position(own, argument) for own in as_levels(wanted)]
            chosen &= np.isin(self.levels_at(place), positions)
        return chosen

    def whether_or_not_answered(self, cells: np.ndarray) -> np.ndarray:
        """These cells, and those that differ from them only in their response indicators."""
        places = list(set(self.indicator_of.values()))
        answered = np.arange(len(self.grid)) - self.grid[:, places] @ self.strides[places]
        return cells[answered]

    def cell_text(self, cells: np.ndarray, places: list[int] | None = None) -> str:
        """The first few of these cells, by their levels of some factors."""
        places = list(range(len(self.labels))) if places is None else places
        distinct = np.unique(self.grid[cells][:, places], axis=0)
        chosen, named = [self.dimensions[place] for place in places], []
        for levels in distinct[:3]:
            pairs = zip(chosen, levels, strict=True)
            named.append(", ".join(f"{own.label}={own.coding.levels[at]}" for own, at in pairs))
        more = f" and {len(distinct) - 3:,} more" * (len(distinct) > 3)
        return "; ".join(f"({name})" for name in named) + more

    def encode(self, sources: Sources) -> np.ndarray:
        """New rows' levels. An indicator is BLANK unless it is a column."""
        assert sources.frame is not None
        index = sources.frame.index
        codes = np.full((len(index), len(self.dimensions)), BLANK)
        for column, dimension in zip(codes.T, self.dimensions, strict=True):
            if dimension.evaluator:
                raw = {name: sources.column(name) for name in dimension.inputs}
                blanks = [np.zeros(len(index), bool), *map(columns.blanks, raw.values())]
                if (known := ~np.any(blanks, axis=0)).any():
                    rows = {name: columns.plain(values[known]) for name, values in raw.items()}
                    value = dimension.evaluator(rows, index[known])
                    column[known] = dimension.coding.codes(value, dimension.label, index[known])
            elif dimension.label in sources.positions:
                given, levels = pd.factorize(sources.column(dimension.label))
                positions = [dimension.position(level, "newdata") for level in levels.tolist()]
                column[:] = np.array([*positions, BLANK])[given]
        return codes

    def check_derived(self, sources: Sources, codes: np.ndarray) -> None:
        """New rows may leave a derived column out, but may not contradict the fit's values."""
        for own in self.derived:
            if (name := own.variable.column) is None or name not in sources.positions:
                continue
            column, cells = sources.column(name), codes.clip(0) @ self.strides
            rows = (codes[:, own.places] != BLANK).all(axis=1) & ~columns.blanks(column)
            rows &= own.codes[cells] != BLANK
            given, levels = pd.factorize(column[rows])
            found = np.array([own.find(level) for level in levels.tolist()], object)[given]
            if (wrong := found != own.codes[cells[rows]]).any():
                raise DataError(
                    f"newdata: in the fit, {listing(self.labels[p] for p in own.places)} gave "
                    f"{name!r} another value than it has in {rows_text(column.index[rows][wrong])}."
                    " Correct it, or leave the column out."
                )


def uncoded(levels: list[Any]) -> Coding:
    """Levels that get no columns."""
    return Coding(levels, levels, np.zeros((len(levels), 0)), [])


def learn_coding(factor: Factor, label: str, coding: str, notes: Notes) -> Coding:
    """With the contrasts that `coding` names, unless the formula gave the factor its own."""
    contrasts = CODINGS[coding] if factor.contrasts is None else factor.contrasts
    learnt = Coding.learn(replace(factor, contrasts=contrasts), label, notes)
    assert learnt is not None
    return learnt


def as_levels(wanted: Any) -> list[Any]:
    """One level, or several, as a list."""
    return list(wanted) if has_rows(wanted) or isinstance(wanted, set) else [wanted]
