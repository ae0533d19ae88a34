"""Imputed or synthetic data sets that know how they were made."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, overload

import numpy as np
import pandas as pd

from bayesglm import _limits
from bayesglm._core.formula.semantics.columns import named_like_identifier
from bayesglm._core.formula.sources import Sources, as_frame
from bayesglm._core.results.annotations import Axes, Figure
from bayesglm._core.results.summary import Summarised, Summary, Table
from bayesglm._core.sampling.options import read_seed
from bayesglm._core.storage.saving import Storable
from bayesglm._errors import DataError, DataWarning, listing, warn
from bayesglm.mi._coding import CodedFrame, Values
from bayesglm.mi._combining import FULL, TWO_STAGES, Rule, check_design


@dataclass(frozen=True)
class Record:
    """How one column was drawn. It holds no real value, since it goes out with a release."""

    column: str
    stage: str
    method: str = ""
    formula: str = ""
    terms: tuple[frozenset[str], ...] = ()  # The columns behind each of the model's terms.
    by: tuple[str, ...] = ()
    values: int = 0  # How many were drawn.


@dataclass(frozen=True)
class Provenance:
    """How sets were made. It is empty for those that were made elsewhere."""

    records: tuple[Record, ...] = ()
    cells: Values = field(default_factory=dict)  # By column, the rows that the last stage drew.
    released: bool = False  # Whether the rows were then shuffled.
    # By column, the categories that only replaced values had. A dtype still lists them.
    replaced_categories: dict[Any, list[Any]] = field(default_factory=dict)


class Imputations(Summarised, Sequence[pd.DataFrame]):
    """A sequence of data frames, with the design that decides how results on them combine.

    `impute` and `synthesize` return one. Build it yourself for sets that were made elsewhere.

    Parameters
    ----------
    frames : list of DataFrame
        For a design with two stages, a list of nests, each a list of frames. The sequence then
        runs through the first nest, the second, and so on.
    design : {"missing", "synthetic", "fully_synthetic", "missing+synthetic", "nested"}
        Missing values were imputed; or real values were replaced; or all rows are new; or each
        imputed set was then synthesised; or missing values were imputed in two stages.
    population : bool
        Whether the rows are a whole population, with no sampling error.
    size_ratio : float, optional
        For fully synthetic sets, the rows in each over those in the real data. If it is not given,
        1 is taken.
    proper : bool
        For synthetic sets, whether parameters were drawn for each, and not plugged in.

    Examples
    --------
    >>> import pandas as pd
    >>> from bayesglm import mi
    >>> copies = [pd.DataFrame({"pay": pay}) for pay in ([31, 40, 52], [35, 38, 47])]
    >>> mi.Imputations(copies, design="synthetic")
    <2 sets of 3 rows, design 'synthetic'>
    """

    # For saved sets that lack them.
    _size_ratio: float | None = None
    _proper = True

    def __init__(
        self,
        frames: Any,
        design: str = "missing",
        population: bool = False,
        *,
        size_ratio: float | None = None,
        proper: bool = True,
    ) -> None:
        check_design(design, population, size_ratio, proper)
        self._design, self._population = design, bool(population)
        if isinstance(frames, Imputations):
            if frames.design != design:
                raise DataError(f"These sets have the design {frames.design!r}, not {design!r}.")
            size_ratio, proper = size_ratio or frames.size_ratio, proper and frames.proper
            frames = frames.nests if design in TWO_STAGES else list(frames)
        self._size_ratio, self._proper = size_ratio and float(size_ratio), bool(proper)
        self._nests = _read_nests(frames, design)
        self._provenance = Provenance()

    @cached_property
    def _frames(self) -> list[pd.DataFrame]:
        return [frame for nest in self._nests for frame in nest]

    @overload
    def __getitem__(self, position: int) -> pd.DataFrame: ...

    @overload
    def __getitem__(self, position: slice) -> list[pd.DataFrame]: ...

    def __getitem__(self, position: int | slice) -> pd.DataFrame | list[pd.DataFrame]:
        return self._frames[position]

    def __len__(self) -> int:
        return len(self._frames)

    def __repr__(self) -> str:
        rows = f"{len(self[0]):,} rows{' (a population)' * self.population}"
        return f"<{self._count} set{'s' * (len(self) > 1)} of {rows}, design {self.design!r}>"

    @property
    def _count(self) -> str:
        return f"{self.m} nests of {self.n}" if self.design in TWO_STAGES else str(self.m)

    @property
    def _records(self) -> tuple[Record, ...]:
        return self._provenance.records

    @property
    def _rule(self) -> Rule:
        return Rule(self.design, self.population, self.m, self.n, self.size_ratio, self.proper)

    @property
    def design(self) -> str:
        """``"missing"``, ``"synthetic"``, ``"fully_synthetic"``, ``"missing+synthetic"`` or
        ``"nested"``."""
        return self._design

    @property
    def population(self) -> bool:
        """Whether the rows are a whole population."""
        return self._population

    @property
    def size_ratio(self) -> float | None:
        """The rows in a fully synthetic set over those in the real data, if that is known."""
        return self._size_ratio

    @property
    def proper(self) -> bool:
        """Whether parameters were drawn for each set, and not plugged in."""
        return self._proper

    @property
    def m(self) -> int:
        """The number of sets, or with two stages of nests."""
        return len(self._nests)

    @property
    def n(self) -> int:
        """The number of sets in a nest, which is 1 with one stage."""
        return len(self._nests[0])

    @property
    def nests(self) -> list[list[pd.DataFrame]]:
        """The frames, grouped by their first stage."""
        return [list(nest) for nest in self._nests]

    @property
    def models(self) -> pd.DataFrame:
        """For each column that was drawn: its `stage`, `method`, `formula`, `by` and `values`.

        The last is how many values were drawn. A column that others determine has the method
        ``"derived"``, and its relation as the formula. The frame is empty for sets made elsewhere.
        """
        rows = [(r.stage, r.method, r.formula, ", ".join(r.by), r.values) for r in self._records]
        index = pd.Index([record.column for record in self._records], name="column")
        return pd.DataFrame(rows, index, ["stage", "method", "formula", "by", "values"])

    def summary(self) -> Summary:
        """The design, and the model behind each column that was drawn."""
        facts = {"Design": self.design + ", of a population" * self.population, "Sets": self._count}
        facts["Each"] = "{:,} rows and {:,} columns".format(*self[0].shape)
        if self.size_ratio not in (None, 1):
            facts["Size"] = f"{self.size_ratio:.3g} times the real data's"
        if not self.proper:
            facts["Parameters"] = "plugged in"
        rows = [
            [r.formula + f", by {', '.join(r.by)}" * bool(r.by), r.stage, r.method, f"{r.values:,}"]
            for r in self._records
        ]
        table = Table("Column models", ["", "stage", "method", "values"], rows)
        return Summary("Imputed or synthetic sets", facts, [table] if rows else [], [])

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw each set's drawn values against those that were not, and return the figure."""
        from bayesglm.mi._plots import plot_distributions

        shown, made, columns = self[:20], self._provenance, []
        stacked = CodedFrame(pd.concat(shown, ignore_index=True), {}, "sets")
        for name in list(dict.fromkeys(self.models.index)) or stacked.names:
            column = stacked.column(name)
            values = np.split(stacked[name], np.cumsum([len(frame) for frame in shown])[:-1])
            if name in made.cells:
                drawn = made.cells[name]
            elif made.released or self.design == FULL or len(set(map(len, values))) > 1:
                columns.append((column, [values[0][:0], *values]))
                continue
            else:
                drawn = (np.array(values) != values[0]).any(axis=0)
            if drawn.any():
                columns.append((column, [values[0][~drawn], *(v[drawn] for v in values)]))
        if not columns:
            raise DataError("No value differs between the sets, so there is nothing to plot.")
        return plot_distributions(columns, "Not drawn", "Values that were drawn", ax)

    def release(
        self, *, keys: str | Sequence[str] = (), seed: int | np.random.Generator | None = None
    ) -> "Imputations":
        """The same sets, each in its own random order and with a new index.

        Parameters
        ----------
        keys : str or list of str
            Identifier columns. Each copy gets its own random numbers from 1 in their place, and
            rows that shared an identifier still do.
        seed : int or numpy.random.Generator, optional
            Whoever knows it can undo the shuffle, so leave it out of a real release.
        """
        rng, sources = np.random.default_rng(read_seed(seed)), Sources(self[0], {}, "sets")
        named = [sources.column(str(key)).name for key in as_list(keys)]
        others = (label for label in self[0] if label not in named)
        if suspects := [label for label in others if self._is_identifier(str(label))]:
            warn(
                DataWarning,
                f"{listing(suspects)} may identify rows, and so link the copies to one another and "
                "to the real data. Name identifiers in `keys`, or drop them before synthesis.",
            )
        nests = [[_shuffled(frame, named, rng) for frame in nest] for nest in self._nests]
        made = replace(self._provenance, cells={}, released=True)
        return self._with(nests, made)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the sets, their design and their `models` to one file, for `bayesglm.load`.

        It has no seed, and no value that synthesis replaced. It has all else that the frames show,
        such as their index, so call `release` first if it is to be shared.
        """
        secret = self._provenance.replaced_categories
        nests = [[_without_categories(frame, secret) for frame in nest] for nest in self._nests]
        Storable.save(self._with(nests, self._provenance), path)
        if secret:
            warn(
                DataWarning,
                f"Some categories of {listing(secret)} are left out of the file. They occur in the "
                "real data and in no set, so they are real values that synthesis replaced.",
            )

    def _with(self, nests: list[list[pd.DataFrame]], made: Provenance) -> "Imputations":
        return make_sets(nests, self.design, self.population, made, self.size_ratio, self.proper)

    def _is_identifier(self, name: str) -> bool:
        values = Sources(self[0], {}).column(name)
        if len(values) <= 10 or name in {record.column for record in self._records}:
            return False
        unique = values.dtype.kind in "Oiu" and values.astype(str).is_unique
        return unique or (named_like_identifier(name) and values.nunique() > 10)


def make_sets(
    nests: list[list[pd.DataFrame]],
    design: str,
    population: bool,
    made: Provenance,
    size_ratio: float | None = None,
    proper: bool = True,
) -> Imputations:
    """With one stage, each nest holds one frame."""
    frames = nests if design in TWO_STAGES else [nest[0] for nest in nests]
    sets = Imputations(frames, design, population, size_ratio=size_ratio, proper=proper)
    sets._provenance = made
    return sets


def provenance(sets: Imputations) -> Provenance:
    return sets._provenance


def as_list(names: Any) -> list[Any]:
    if names is None or isinstance(names, set | frozenset):
        return sorted(names or (), key=str)  # A set's own order differs between processes.
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def read_sets(sets: Any) -> Imputations:
    if not isinstance(sets, Imputations):
        hint = " The sets come first." * isinstance(sets, str)
        raise DataError(
            f"`sets` must know their design, and a {type(sets).__name__} does not. Wrap frames as "
            f"in mi.Imputations(frames, design='missing').{hint}"
        )
    return sets


def check_memory(frame: pd.DataFrame, sets: int, rows: int | None = None) -> None:
    size = (rows or len(frame)) * frame.shape[1]
    if sets > _limits.SETS or sets * size > _limits.SET_VALUES:
        limits = f"The limits are {_limits.SETS:,} sets and {_limits.SET_VALUES:,} values in all."
        raise DataError(f"{sets:,} sets of {size:,} values are too many. {limits}")


def _shuffled(frame: pd.DataFrame, keys: list[Any], rng: np.random.Generator) -> pd.DataFrame:
    frame = frame.take(rng.permutation(len(frame))).reset_index(drop=True)
    for key in keys:
        codes, known = pd.factorize(frame[key])
        fresh = pd.Series(1 + rng.permutation(len(known) + 1)[codes])
        frame[key] = fresh.astype("Int64").mask(codes < 0) if (codes < 0).any() else fresh
    return frame


def replaced_categories(
    labels: list[Any], real: list[pd.DataFrame], sets: list[pd.DataFrame]
) -> dict[Any, list[Any]]:
    """By categorical column, any categories that occur in the real frames and in no set."""

    def used(frames: list[pd.DataFrame], label: Any) -> set[Any]:
        return {own for frame in frames for own in frame[label].dropna().unique()}

    found = {}
    for label in labels:
        if isinstance(dtype := sets[0][label].dtype, pd.CategoricalDtype):
            gone = used(real, label) - used(sets, label)
            found[label] = [own for own in dtype.categories if own in gone]
    return {label: own for label, own in found.items() if own}


def _without_categories(frame: pd.DataFrame, categories: dict[Any, list[Any]]) -> pd.DataFrame:
    """The others keep their order, which `remove_categories` would not ensure."""
    frame = frame.copy(deep=False)
    for label in categories.keys() & set(frame.select_dtypes("category")):
        listed = frame[label].cat.categories
        frame[label] = frame[label].cat.set_categories(listed[~listed.isin(categories[label])])
    return frame


def _is_nest(item: Any) -> bool:
    """Whether it is a list of frames. A list of dicts of single values is one frame's rows."""
    if not isinstance(item, list | tuple):
        return isinstance(item, Imputations)
    are_rows = (isinstance(r, Mapping) and not any(map(np.ndim, r.values())) for r in item)
    return not (item and all(are_rows))


def _read_nests(frames: Any, design: str) -> list[list[pd.DataFrame]]:
    if hasattr(frames, "columns") or isinstance(frames, str) or not isinstance(frames, Iterable):
        raise DataError(
            f"`frames` must be a list of data frames, not one {type(frames).__name__}. Split a "
            "stacked frame as in [rows for _, rows in data.groupby('imputation')]."
        )
    items = list(frames.values() if isinstance(frames, Mapping) else frames)
    if design in TWO_STAGES and not all(map(_is_nest, items)):
        raise DataError(f"The design {design!r} has two stages, so give a list of lists of frames.")
    if design not in TWO_STAGES and any(map(_is_nest, items)):
        remedy = f"give a flat list of frames. Nests go with the designs {listing(TWO_STAGES)}"
        raise DataError(f"The design {design!r} has one stage, so {remedy}.")
    given = items if design in TWO_STAGES else [[item] for item in items]
    nests = [[as_frame(frame, "frames") for frame in nest] for nest in given]
    check_nests([len(nest) for nest in nests])
    first = nests[0][0]
    for number, frame in enumerate(frame for nest in nests for frame in nest):
        if odd := first.columns.symmetric_difference(frame.columns, sort=False).tolist():
            raise DataError(f"Sets 0 and {number} differ in their columns: {listing(odd)}.")
        if not len(frame):
            raise DataError(f"Set {number} has no rows.")
    return nests


def check_nests(sizes: list[int]) -> None:
    if not any(sizes):
        raise DataError("There are no sets.")
    if len(set(sizes)) > 1:
        problem = f"The nests are unequal, with {listing(sizes, 12)} sets."
        raise DataError(f"{problem} The two-stage rules need the same number in each.")
