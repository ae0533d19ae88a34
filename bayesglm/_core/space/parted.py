"""The kernels' columns for a formula in two parts, each of which has a basis of its own."""

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from bayesglm._core.formula.coding import Matrix
from bayesglm._core.formula.lookup import TermLookup
from bayesglm._core.space.basis import Basis, build_basis
from bayesglm._core.space.space import Selection


def build_parted_basis(
    matrix: Matrix, raw: np.ndarray, weights: np.ndarray, selection: Selection, invariant: bool
) -> tuple[Basis, np.ndarray, np.ndarray]:
    """As `build_basis`, with a row of `weights` for each part. It also gives each column's part.

    Both intercepts come first, then the kept terms of both parts, and then the selectable ones.
    A row of no weight does not make a column estimable.
    """
    bases, columns, ranks, term, column = [], [], [], 0, 0
    for formula, weight in zip(selection.lookup.formula.parts, weights, strict=True):
        terms = range(term, term + len(formula.terms))
        blocks = [
            range(matrix.blocks[t].start - column, matrix.blocks[t].stop - column) for t in terms
        ]
        span = slice(column, column + formula.intercept + sum(map(len, blocks)))
        kept = [t - term for t in selection.kept if t in terms]
        contained = [[inner - term for inner in selection.contained[t]] for t in terms]
        own = Selection(TermLookup(formula), contained, kept, None, False)
        used, made = weight > 0, raw[span][:, weight > 0]
        basis, made = build_basis(
            replace(matrix, blocks=blocks), made, weight[used], own, invariant
        )
        aliased = [column + at for at in basis.aliased]
        bases.append(replace(basis, source=column + basis.source, aliased=aliased))
        columns.append(basis.transform.T @ raw[span])
        columns[-1][:, used] = made
        fixed = sum(basis.widths[t] for t in kept)
        ranks += [0] * formula.intercept + [1] * fixed + [2] * (sum(basis.widths) - fixed)
        term, column = terms.stop, span.stop
    order, (first, second) = np.argsort(ranks, kind="stable"), bases
    whole = Basis(
        transform=sparse.block_diag([first.transform, second.transform], "csr")[:, order],
        source=np.r_[first.source, second.source][order],
        widths=first.widths + second.widths,
        aliased=first.aliased + second.aliased,
        null_space=linalg.block_diag(first.null_space, second.null_space),
        null_tolerance=np.r_[first.null_tolerance, second.null_tolerance],
    )
    return whole, np.vstack(columns)[order], np.repeat([0, 1], list(map(len, columns)))[order]
