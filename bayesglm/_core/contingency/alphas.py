"""A Dirichlet prior's count for each cell, matched to a table by its labels."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.contingency.factors import Dimension
from bayesglm._errors import DataError, listing

# What a table's axes are called if it came without names.
_UNNAMED = {"row", "column", "None"}


def read_alphas(
    alpha: pd.DataFrame | pd.Series | np.ndarray,
    dimensions: Sequence[Dimension],
    cells: np.ndarray,
    shape: tuple[int, ...],
    groups: int = 0,
) -> np.ndarray:
    """For the `cells`, which have a level of each dimension, in a table of this `shape`.

    The first dimensions form `groups`, and the prior may leave them out.
    """
    sizes = np.array([len(own.coding.levels) for own in dimensions])
    if isinstance(alpha, np.ndarray):
        if alpha.shape not in (shape, shape[bool(groups) :]):
            raise DataError(
                f"dirichlet: an array must have the table's shape, {shape}, not {alpha.shape}. "
                "Or give a frame or a Series that is labelled by the levels."
            )
        values = np.broadcast_to(alpha, shape).ravel()
        if len(values) > len(cells):
            values = values[np.ravel_multi_index(tuple(cells.T), shape)]
    else:
        labels, given = _long_form(alpha, dimensions)
        places = _places([own.name for own in labels], dimensions, groups)
        codes = [_positions(own, dimensions[at]) for own, at in zip(labels, places, strict=True)]
        keys = pd.Index(np.ravel_multi_index(tuple(codes), sizes[places]))
        if not keys.is_unique:
            cell = tuple(str(own[keys.duplicated()][0]) for own in labels)
            raise DataError(f"dirichlet: the cell ({', '.join(cell)}) is given more than once.")
        wanted = np.ravel_multi_index(tuple(cells[:, places].T), sizes[places])
        values = np.r_[given, np.nan][keys.get_indexer(wanted)]
    if len(lacking := np.flatnonzero(~(values > 0))):
        first = zip(dimensions, cells[lacking[0]], strict=True)
        text = ", ".join(f"{own.label}={own.coding.levels[at]}" for own, at in first)
        more = f" and {len(lacking) - 1:,} more" * (len(lacking) > 1)
        raise DataError(
            f"dirichlet needs a positive count for every cell, and lacks ({text}){more}."
        )
    return np.array(values)


def _long_form(
    alpha: pd.DataFrame | pd.Series, dimensions: Sequence[Dimension]
) -> tuple[list[pd.Index], np.ndarray]:
    """Each value's labels, and the values."""
    if isinstance(alpha, pd.DataFrame) and alpha.columns.name is None:
        named = [name for name in alpha if _place(name, dimensions) is not None]
        if named and len(named) != alpha.shape[1] - 1:
            raise DataError(
                "dirichlet: a frame with a row for each cell must have the table's factors and "
                f"one column of counts. Beside {listing(named)} it has "
                f"{listing(name for name in alpha if name not in named) or 'none'}."
            )
        if named:
            alpha = alpha.set_index(named).iloc[:, 0]
        elif alpha.shape[1] == 1 and alpha.index.nlevels > 1:
            alpha = alpha.iloc[:, 0]
    positions = np.indices(alpha.shape).reshape(alpha.ndim, -1)
    axes = zip(alpha.axes, positions, strict=True)
    labels = [axis.get_level_values(at)[rows] for axis, rows in axes for at in range(axis.nlevels)]
    try:
        values = (
            pd.Series(alpha.to_numpy().ravel()).astype("Float64").to_numpy(float, na_value=np.nan)
        )
    except (TypeError, ValueError):
        values = np.array([np.inf])
    if np.isinf(values).any() or (values < 0).any():
        raise DataError(
            "dirichlet: alpha must hold positive numbers. Put the levels in its index and columns, "
            f"or in columns named {listing(own.label for own in dimensions)}."
        )
    return labels, values


def _place(name: Any, dimensions: Sequence[Dimension]) -> int | None:
    """By a factor's label, or else by the column behind it, as in factor(name)."""
    inner = re.compile(rf"\w+\(`?{re.escape(str(name))}`?[,)]")
    same = (at for at, own in enumerate(dimensions) if str(name) == own.label)
    behind = (at for at, d in enumerate(dimensions) if name in d.aliases or inner.match(d.label))
    return None if name is None else next(same, next(behind, None))


def _places(names: list[Any], dimensions: Sequence[Dimension], groups: int) -> list[int]:
    """Labels go to the factors that they name, and those with no name to the rest, in order."""
    found = [_place(name, dimensions) for name in names]
    first = groups if len(names) < len(dimensions) else 0
    rest = [at for at in range(first, len(dimensions)) if at not in found]
    places = []
    for name, at in zip(names, found, strict=True):
        if at is None and rest and {str(name), dimensions[rest[0]].label} & _UNNAMED:
            at = rest.pop(0)
        places += [] if at is None else [at]
    if len(set(places)) < len(names) or set(range(groups, len(dimensions))) - set(places):
        given = listing("one with no name" if name is None else name for name in names)
        raise DataError(
            f"dirichlet: alpha must be labelled by the table's factors, "
            f"{listing(own.label for own in dimensions[groups:])}. Its labels are {given}. "
            "Make the factors its index, as with set_index()."
        )
    return places


def _positions(labels: pd.Index, dimension: Dimension) -> np.ndarray:
    codes, levels = pd.factorize(labels, use_na_sentinel=False)
    return np.array([dimension.position(own, "dirichlet") for own in levels.tolist()], int)[codes]
