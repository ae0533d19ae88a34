"""Priors that tie a factor's neighbouring levels (Overstall and King 2014, section 3.3)."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesglm import priors
from bayesglm._core.contingency.factors import Dimension, Factors
from bayesglm._errors import DataError, DataWarning, Notes, listing
from bayesglm._methods.loglinear.design.contrasts import orthonormal

_LEAST_EIGENVALUE = 1e-4


@dataclass(frozen=True)
class CorrelationStructure:
    """A factor's neighbours or distances, in the order of its levels, and the range of its τ."""

    place: int
    name: str
    by_distance: bool
    matrix: np.ndarray
    lower: float
    upper: float


@dataclass(frozen=True)
class DependentEntries:
    """The entries of the prior precision that depend on τ, at flat `places` in that matrix.

    Each is its term's scale times one factor for each structure, and `sources` has those factors'
    positions in a vector. That vector holds each structure's own precision from its `block_start`,
    and ends with a 1 for the structures that a term lacks.
    """

    structures: list[CorrelationStructure]
    contrasts: list[np.ndarray]
    block_start: np.ndarray
    places: np.ndarray
    sources: np.ndarray

    @classmethod
    def build(
        cls,
        structures: list[CorrelationStructure],
        factors: Factors,
        terms: Iterable[tuple[list[int], int]],
        width: int,
    ) -> "DependentEntries":
        """`terms` has each term's factors and first column."""
        tied = [structure.place for structure in structures]
        free = factors.sizes - 1
        start = np.cumsum([0, *free[tied] ** 2], dtype=np.intc)
        places, sources = [np.zeros(0, int)], [np.zeros((0, len(tied)), int)]
        for term, first in terms:
            if not set(term) & set(tied):
                continue
            shape = free[term]
            indices = np.unravel_index(np.arange(shape.prod()), shape, "F")
            digits = dict(zip(term, indices, strict=True))
            linked = np.ones((shape.prod(),) * 2, bool)
            for place in set(term) - set(tied):
                linked &= digits[place][:, None] == digits[place]
            a, b = np.nonzero(linked)
            places.append((first + a) * width + first + b)
            found = np.full((len(a), len(tied)), start[-1])
            for column, place in enumerate(tied):
                if place in digits:
                    own = digits[place]
                    found[:, column] = start[column] + own[a] * free[place] + own[b]
            sources.append(found)
        contrasts = [orthonormal(factors.sizes[place]) for place in tied]
        entries, origins = (np.concatenate(parts).astype(np.intc) for parts in (places, sources))
        return cls(structures, contrasts, block_start=start, places=entries, sources=origins)


def read_structures(levels: Any, factors: Factors, notes: Notes) -> list[CorrelationStructure]:
    if levels is None:
        return []
    if not isinstance(levels, Mapping):
        raise DataError("levels must be a dict, as in {'region': priors.car(adjacency)}.")
    structures = []
    for name, prior in levels.items():
        place = factors.place(name, "levels")
        if place >= len(factors.dimensions):
            raise DataError(
                f"levels: {name!r} only describes the cells, since other factors determine it. "
                f"Dependent levels are for the table's own factors, {listing(factors.labels, 12)}."
            )
        dimension = factors.dimensions[place]
        if isinstance(prior, priors.car):
            what = f"The adjacency of {dimension.label}"
            matrix = _align(_adjacency_frame(prior.adjacency, what), dimension, what, notes)
            lower, upper = (1 / np.linalg.eigvalsh(matrix)[[0, -1]]).tolist()
        elif isinstance(prior, priors.distance):
            what = f"The distance matrix of {dimension.label}"
            matrix = _align(_labelled(prior.distances, what), dimension, what, notes)
            lower, upper = 0, _distance_range(matrix, prior.upper, dimension, what)
        else:
            raise DataError(
                f"levels[{name!r}] must be priors.car(adjacency) or priors.distance(distances), "
                f"not a {type(prior).__name__}."
            )
        tau, by_distance = f"tau[{name}]", isinstance(prior, priors.distance)
        structures.append(CorrelationStructure(place, tau, by_distance, matrix, lower, upper))
    if len({structure.place for structure in structures}) < len(structures):
        raise DataError("levels names one factor twice.")
    return sorted(structures, key=lambda structure: structure.place)


def _labelled(matrix: Any, what: str) -> pd.DataFrame:
    if isinstance(matrix, Mapping) and all(isinstance(row, Mapping) for row in matrix.values()):
        matrix = pd.DataFrame(matrix)
    if not isinstance(matrix, pd.DataFrame):
        raise DataError(
            f"{what} is matched to the levels by label, which this {type(matrix).__name__} lacks. "
            "Use a pandas DataFrame with the levels as its index and columns."
        )
    return matrix


def _adjacency_frame(adjacency: Any, what: str) -> pd.DataFrame:
    """A pair of neighbours need be listed only once."""
    neighbours = adjacency.adj if hasattr(type(adjacency), "adj") else adjacency
    if not isinstance(neighbours, Mapping):
        return _labelled(adjacency, what)
    rows = list(neighbours.values())
    weighted = all(isinstance(r, Mapping) and all(map(np.isscalar, r.values())) for r in rows)
    if weighted and any(rows):
        return _labelled(adjacency, what).fillna(0)

    def listed(others: Any) -> Iterable[Any]:
        if isinstance(others, Iterable) and not isinstance(others, str):
            return others
        return [] if others is None else [others]

    pairs = [(level, other) for level, others in neighbours.items() for other in listed(others)]
    at = {n: i for i, n in enumerate(dict.fromkeys([*neighbours, *(other for _, other in pairs)]))}
    matrix, labels = np.zeros((len(at), len(at))), pd.Index(list(at), tupleize_cols=False)
    for level, other in pairs:
        matrix[at[level], at[other]] = matrix[at[other], at[level]] = 1
    return pd.DataFrame(matrix, labels, labels)


def _align(frame: pd.DataFrame, dimension: Dimension, what: str, notes: Notes) -> np.ndarray:
    levels, orders, extra = dimension.coding.levels, [], []
    for labels in (frame.index.tolist(), frame.columns.tolist()):
        found = [dimension.find(label) for label in labels]
        extra += [label for label, position in zip(labels, found, strict=True) if position is None]
        if lacking := [level for position, level in enumerate(levels) if position not in found]:
            raise DataError(
                f"{what} lacks the level {listing(lacking)}. It has {listing(labels, 12)}. "
                "Every level needs an entry, even one with no neighbours."
            )
        if len(found) - found.count(None) > len(levels):
            raise DataError(f"{what} has a level more than once.")
        orders.append([found.index(position) for position in range(len(levels))])
    if extra:
        notes.warn(
            DataWarning,
            f"{what} has {listing(dict.fromkeys(map(str, extra)))}, which the data lack, so it is "
            "left out. To keep a level in which no one was seen, give it a row with a count of 0.",
        )
    try:
        matrix = frame.iloc[orders[0], orders[1]].to_numpy(float, copy=True)
    except (TypeError, ValueError):
        raise DataError(f"{what} must hold numbers.") from None
    faults = {
        "is blank or infinite": ~np.isfinite(matrix),
        "is negative": matrix < 0,
        "is not zero": np.diag(matrix.diagonal() != 0),
        "is not symmetric": ~np.isclose(matrix, matrix.T, 1e-8, 0),
    }
    for fault, entries in faults.items():
        if entries.any():
            a, b = np.argwhere(entries)[0]
            raise DataError(f"{what} {fault} between {levels[a]!r} and {levels[b]!r}.")
    if not matrix.any():
        raise DataError(f"{what} is zero for every pair of levels.")
    return np.ascontiguousarray(matrix + matrix.T) / 2


def _distance_range(
    matrix: np.ndarray, upper: float | None, dimension: Dimension, what: str
) -> float:
    apart = matrix + np.diag(np.full(len(matrix), np.inf))
    if not apart.all():
        a, b = (dimension.coding.levels[level] for level in np.argwhere(apart == 0)[0])
        raise DataError(f"{what} puts {a!r} and {b!r} in the same place. Merge those levels.")

    def is_regular(tau: float) -> bool:
        return bool(np.linalg.eigvalsh(np.exp(-0.5 * (matrix / tau) ** 2))[0] > _LEAST_EIGENVALUE)

    wanted = upper or float(matrix.max())
    # Distances that are not Euclidean can fail at one τ and pass at a larger one.
    low = min(float(apart.min()) / 10, wanted)
    while low < wanted and is_regular(high := min(1.2 * low, wanted)):
        low = high
    if low == wanted:
        return wanted
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (middle, high) if is_regular(middle) else (low, middle)
    if upper:
        raise DataError(
            f"{what} gives a nearly singular correlation past tau = {low:.4g}. Lower `upper`."
        )
    return low
