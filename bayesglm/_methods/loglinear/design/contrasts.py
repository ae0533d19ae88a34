"""The orthogonal columns that the kernels use, and the way to the coding that is reported."""

import itertools
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from bayesglm import _limits
from bayesglm._core.contingency.factors import Factors
from bayesglm._core.formula.coding import Matrix, build_matrix
from bayesglm._core.formula.parser import Formula
from bayesglm._errors import FormulaError


def orthonormal(levels: int) -> np.ndarray:
    """Contrasts that are orthogonal to one another and to a constant, each of unit length."""
    return linalg.helmert(levels).T


def term_places(formula: Formula, factors: Factors) -> list[list[int]]:
    """Each term's factors, with those that determine its derived variables."""
    places = {dimension.variable: [at] for at, dimension in enumerate(factors.dimensions)}
    places |= {derived.variable: derived.places for derived in factors.derived}
    return [list({p: 0 for v in term.variables for p in places[v]}) for term in formula.terms]


def plain_terms(formula: Formula, factors: Factors) -> list[bool]:
    """Which terms have no derived variable."""
    derived = {own.variable for own in factors.derived}
    return [derived.isdisjoint(term.variables) for term in formula.terms]


def check_width(cells: int, width: int) -> None:
    if cells * width > _limits.TABLE_VALUES:
        raise FormulaError(
            f"The formula makes {width:,} columns for {cells:,} cells, and the limit on their "
            f"product is {_limits.TABLE_VALUES:,}."
        )


def orthogonal_design(formula: Formula, factors: Factors) -> Matrix:
    """Columns of mean square one over all cells, under the names of the reported coding."""
    cells = len(factors.grid)
    width = 1 + sum(int(np.prod(factors.sizes[p] - 1)) for p in term_places(formula, factors))
    check_width(cells, width)
    values, codings = {}, {}
    for dimension, codes, size in zip(
        factors.dimensions, factors.grid.T, factors.sizes, strict=True
    ):
        contrasts = np.sqrt(size) * orthonormal(size)
        values[dimension.variable] = pd.Series(codes)
        codings[dimension.variable] = replace(
            dimension.coding, values=list(range(size)), contrasts=contrasts
        )
    return build_matrix(formula, values, codings, pd.RangeIndex(cells))


def recoding(formula: Formula, factors: Factors, matrix: Matrix) -> sparse.csr_array:
    """The reported coefficients, as a matrix times the orthogonal ones.

    A factor's orthogonal contrasts are a constant plus a combination of its reported ones. So a
    term's columns, which are products of these, spread over the term and those that it contains.
    """
    pieces = []
    for dimension, size in zip(factors.dimensions, factors.sizes, strict=True):
        reported = np.column_stack([np.ones(size), dimension.coding.contrasts])
        if np.linalg.matrix_rank(reported) < size or reported.shape[1] > size:
            raise FormulaError(f"{dimension.label} needs {size - 1} independent contrasts.")
        solved = np.linalg.solve(reported, np.sqrt(size) * orthonormal(size))
        pieces.append(np.where(np.abs(solved) < 1e-13, 0, solved))
    places = term_places(formula, factors)
    first = {frozenset(p): block.start for p, block in zip(places, matrix.blocks, strict=True)}
    entries = [(np.ones(1), np.zeros(1, int), np.zeros(1, int))]
    for term, block in zip(places, matrix.blocks, strict=True):
        options = [(True, False) if pieces[place][0].any() else (True,) for place in term]
        for stays in itertools.product(*options) if block else ():
            parts = [
                pieces[p][1:] if s else pieces[p][:1] for p, s in zip(term, stays, strict=True)
            ]
            # The first factor's level changes fastest among a term's columns.
            product = reduce(np.kron, parts[::-1])
            rows, columns = np.nonzero(product)
            inner = first.get(frozenset(itertools.compress(term, stays)), 0)
            entries.append((product[rows, columns], inner + rows, block.start + columns))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((values, (rows, columns)), (len(matrix.names),) * 2)
