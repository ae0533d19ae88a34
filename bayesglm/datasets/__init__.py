"""Small published data sets, with their sources.

Examples
--------
>>> from bayesglm import datasets
>>> datasets.load("crime").shape
(47, 16)
"""

from importlib import resources as _resources
from textwrap import fill as _fill

import pandas as _pd

from bayesglm._errors import check_choice as _check_choice
from bayesglm.datasets._catalogue import CATALOGUE as _CATALOGUE

__all__ = ["describe", "load"]


def load(name: str) -> _pd.DataFrame:
    """Return a fresh copy of a data set. An unknown name gives an error that lists them all.

    Examples
    --------
    >>> from bayesglm import datasets
    >>> list(datasets.load("sleep"))
    ['Reaction', 'Days', 'Subject']
    """
    _check_choice("The data set's name", name, _CATALOGUE)
    with (_resources.files(__name__) / "data" / f"{name}.csv").open("rb") as file:
        return _pd.read_csv(file, keep_default_na=False, na_values=[""])


def describe(name: str) -> str:
    """Return what a data set holds, its columns and its source, as text.

    Examples
    --------
    >>> from bayesglm import datasets
    >>> "Source:" in datasets.describe("crime")
    True
    """
    rows = len(load(name))
    title, columns, source = _CATALOGUE[name]
    parts = [f"{name}: {title} ({rows} rows).", f"Columns: {columns}.", f"Source: {source}."]
    return "\n".join(_fill(part, 88, subsequent_indent="    ") for part in parts)
