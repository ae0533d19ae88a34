"""Well-conditioned columns for the kernels, and the way back to the user's coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesglm._core.formula.coding import Matrix
from bayesglm._core.space.space import Selection

# A column is aliased when less than this share of its centred norm is left, or of its raw norm.
_LEFT_OF_CENTRED = 1e-11
_LEFT_OF_RAW = 1e-13
_BLOCK = 2**17


@dataclass(frozen=True)
class Basis:
    """The kernels' columns are X·`transform`, so the user's coefficients are `transform`·β.

    Their order is the intercept, the kept terms, then the selectable ones, and each has a weighted
    mean square of one. `source[j]` is the column of X behind column j, and `widths` counts them by
    term. The other columns of X are `aliased`: X·`null_space` is zero, up to `null_tolerance`.
    """

    transform: sparse.csr_array
    source: np.ndarray
    widths: list[int]
    aliased: list[int]
    null_space: np.ndarray
    null_tolerance: np.ndarray


def build_basis(
    matrix: Matrix,
    raw: np.ndarray,
    weight: np.ndarray,
    selection: Selection,
    invariant: bool,
    overwrite: bool = False,
) -> tuple[Basis, np.ndarray]:
    """The basis and its columns, from the transposed design `raw`, which it may `overwrite`.

    Columns are centred and scaled. If the prior is `invariant` to it, each term is also made
    orthogonal to the terms that are in every model with it, which changes no model's span.
    """
    intercept = selection.lookup.formula.intercept
    root = np.sqrt(weight / weight.sum())
    kept = set(selection.kept)
    free = [term for term in range(len(matrix.blocks)) if term not in kept]
    # Row j of `columns` is column j of X, weighted; row j of `recipes` says how it was made from X.
    columns, recipes = np.array(raw, order="C", copy=None if overwrite else True), np.eye(len(raw))
    raw_norm = np.sqrt(np.einsum("jn,jn,n->j", columns, columns, root**2))
    for _ in range(2 * intercept):
        centre = columns[1:] @ root**2
        columns[1:] -= centre[:, None]
        recipes[1:, 0] -= centre
    columns *= root
    norm = np.sqrt(np.einsum("jn,jn->j", columns, columns))
    least = np.maximum(_LEFT_OF_CENTRED * norm, _LEFT_OF_RAW * raw_norm)
    estimable = norm > least
    for array in (columns, recipes):
        array /= np.where(estimable, norm, 1)[:, None]
    least /= np.where(estimable, norm, 1)

    def columns_of(terms: list[int]) -> list[int]:
        return [column for term in terms for column in matrix.blocks[term] if estimable[column]]

    if invariant:
        _orthonormalise(columns, recipes, columns_of(selection.kept), least, estimable)
        base, selectable = columns_of(selection.kept), columns_of(free)
        _project_out(columns, recipes, selectable, columns[base], recipes[base])
        for term in free:
            own = columns_of([term])
            inner = columns_of([other for other in selection.contained[term] if other not in kept])
            if inner:
                # Parents need not be orthogonal to one another, so a copy of them is made so.
                span, made, spans = columns[inner], recipes[inner], np.ones(len(inner), bool)
                _orthonormalise(span, made, list(range(len(inner))), least[inner], spans)
                _project_out(columns, recipes, own, span[spans], made[spans])
            if inner or base or len(own) > 1:
                _orthonormalise(columns, recipes, own, least, estimable)
    source = np.array([0] * intercept + columns_of([*selection.kept, *free]), int)
    aliased = np.flatnonzero(~estimable)
    widths = [len(columns_of([term])) for term in range(len(matrix.blocks))]
    tolerance = 1e-6 * (np.abs(recipes[aliased]) @ raw_norm) + 1e-300
    transform = sparse.csr_array(recipes[source].T)
    if not np.array_equal(source, np.arange(len(columns))):
        columns = columns[source]
    columns /= root
    return Basis(
        transform, source, widths, aliased.tolist(), recipes[aliased].T, tolerance
    ), columns


def _project_out(
    columns: np.ndarray, recipes: np.ndarray, which: list[int], span: np.ndarray, made: np.ndarray
) -> None:
    """Remove what orthonormal columns explain; twice, since once leaves their rounding error."""
    for _ in range(2 if len(span) and which else 0):
        slopes = sum(columns[which, part] @ span[:, part].T for part in row_blocks(columns))
        for part in row_blocks(columns):
            columns[which, part] -= slopes @ span[:, part]
        recipes[which] -= slopes @ made


def _orthonormalise(
    columns: np.ndarray,
    recipes: np.ndarray,
    which: list[int],
    least: np.ndarray,
    estimable: np.ndarray,
) -> None:
    """Gram-Schmidt, by halves. A column with a norm of `least` or less is marked not estimable."""
    if len(which) > 1:
        first, second = which[: len(which) // 2], which[len(which) // 2 :]
        _orthonormalise(columns, recipes, first, least, estimable)
        first = [column for column in first if estimable[column]]
        _project_out(columns, recipes, second, columns[first], recipes[first])
        _orthonormalise(columns, recipes, second, least, estimable)
    for column in which if len(which) == 1 else []:
        norm = np.sqrt(columns[column] @ columns[column])
        estimable[column] = norm > least[column]
        if estimable[column]:
            columns[column] /= norm
            recipes[column] /= norm


def row_blocks(columns: np.ndarray) -> Iterator[slice]:
    """Rows in batches, so that work on them needs no second copy of the design."""
    step = max(1024, _BLOCK // max(1, len(columns)))
    return (slice(first, first + step) for first in range(0, columns.shape[1], step))


def weighted_products(columns: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """X'WX, from the transposed design."""
    products = np.zeros((len(columns), len(columns)))
    for part in row_blocks(columns):
        weighted = columns[:, part] * np.sqrt(np.maximum(weight[part], 0))
        products += weighted @ weighted.T
    return products


def dependent_columns(products: np.ndarray, columns: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The kernels' columns that earlier ones alias, given their weighted cross-products."""
    try:
        if (np.linalg.cholesky(products).diagonal() ** 2 > 1e-5 * products.diagonal()).all():
            return np.zeros(0, int)
    except np.linalg.LinAlgError:
        pass
    count = len(columns)
    estimable, weighted = np.ones(count, bool), columns * np.sqrt(weight / weight.sum())
    _orthonormalise(
        weighted, np.zeros((count, 0)), list(range(count)), np.full(count, 1e-6), estimable
    )
    return np.flatnonzero(~estimable)
