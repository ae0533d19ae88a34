"""The orthogonal columns that the kernels use, and the way to the coding that is reported."""

import itertools
import math
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from bayesglm import _limits
from bayesglm._core.contingency.factors import Derived, Factors
from bayesglm._core.formula.coding import Coding, Matrix, build_matrix
from bayesglm._core.formula.expressions import Variable
from bayesglm._core.formula.parser import Formula
from bayesglm._errors import FormulaError


def orthonormal(levels: int) -> np.ndarray:
    """Contrasts that are orthogonal to one another and to a constant, each of unit length."""
    return linalg.helmert(levels).T


def cell_design(formula: Formula, factors: Factors, *, orthogonal: bool) -> Matrix:
    """A formula's columns over all cells, under the names of the reported coding.

    If `orthogonal`, the factors' contrasts are replaced by orthogonal ones of mean square one.
    """
    values, widths, cells = {}, {}, len(factors.grid)
    codings: dict[Variable, Coding | None] = {}
    for place, own in enumerate(factors.variables):
        variable, size, contrasts = own.variable, len(own.coding.levels), own.coding.contrasts
        if isinstance(own, Derived) and own.scores is not None:
            values[variable], codings[variable] = own.scores, None
            widths[variable] = math.prod(own.scores.shape[1:])
            continue
        if orthogonal and not isinstance(own, Derived):
            contrasts = np.sqrt(size) * orthonormal(size)
        values[variable] = pd.Series(factors.levels_at(place).clip(0))
        codings[variable] = replace(own.coding, values=list(range(size)), contrasts=contrasts)
        widths[variable] = contrasts.shape[1]
    width = 1 + sum(math.prod(widths[v] for v in term.variables) for term in formula.terms)
    if cells * width > _limits.TABLE_VALUES:
        raise FormulaError(
            f"The formula makes {width:,} columns for {cells:,} cells, and the limit on their "
            f"product is {_limits.TABLE_VALUES:,}."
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
    places = factors.term_places(formula)
    first = {frozenset(p): block.start for p, block in zip(places, matrix.blocks, strict=True)}
    entries = [(np.ones(1), np.zeros(1, int), np.zeros(1, int))]
    for term, block in zip(places, matrix.blocks, strict=True):
        options = [(True, False) if pieces[place][0].any() else (True,) for place in term]
        for stays in itertools.product(*options) if block else ():
            choices = zip(term, stays, strict=True)
            parts = [pieces[place][1:] if stay else pieces[place][:1] for place, stay in choices]
            # The first factor's level changes fastest among a term's columns.
            product = reduce(np.kron, parts[::-1])
            rows, columns = np.nonzero(product)
            inner = first.get(frozenset(itertools.compress(term, stays)), 0)
            entries.append((product[rows, columns], inner + rows, block.start + columns))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((values, (rows, columns)), (len(matrix.names),) * 2)
