"""Changes to a table that keep its exact figures.

Small patterns mix well but need not connect the tables. A basis of the integer lattice does, once
a path may leave the feasible tables for a while, as the kernel's excursions do.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from bayesglm._methods.disclosure.figures import Figures

_MOST_FACTORS = 6
_MOST_ENTRIES = 10**6
_BASIS_CELLS = 4_000


def build_moves(
    figures: Figures, free: np.ndarray, rng: np.random.Generator
) -> list[sparse.csr_array]:
    """A matrix of moves by live cells for each type of move. Only the `free` cells change."""
    factors, cells = figures.layout.factors, np.flatnonzero(figures.live)[free]
    if not len(cells):
        return []
    place = np.full(len(factors.grid), -1)
    place[cells] = np.flatnonzero(free)
    exact = figures.matrix[np.flatnonzero(figures.lower == figures.upper)]
    move_types = []
    for members, signs in _patterns(factors.grid[cells].astype(int), factors.sizes, rng):
        members = place[members @ factors.strides]
        members = members[(members >= 0).all(axis=1)]
        rows = np.arange(len(members)).repeat(len(signs))
        entries = np.tile(signs, len(members)), (rows, members.ravel())
        moves = _distinct(sparse.csr_array(entries, (len(members), len(free))), rng)
        move_types.append(moves[np.flatnonzero(abs(moves @ exact.T).sum(axis=1) == 0)])
    repeats = int(np.clip(_BASIS_CELLS // len(cells), 1, 8))
    # Moves that keep every figure can take long steps, however large the counts.
    for kept in (exact, figures.matrix)[: 1 + (exact.shape[0] < figures.matrix.shape[0])]:
        bases = [lattice_basis(kept, np.flatnonzero(free), rng) for _ in range(repeats)]
        move_types.append(_distinct(sparse.vstack(bases, "csr"), rng))
    return [moves for moves in move_types if moves.shape[0]]


def _patterns(
    grid: np.ndarray, sizes: np.ndarray, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Levels shaped (move, cell, factor), with the cells' signs."""
    varied = sizes > 1

    def anchors(width: int) -> tuple[np.ndarray, np.ndarray]:
        count = min(max(4_000, 40 * len(grid)), _MOST_ENTRIES // width)
        first = grid[rng.integers(len(grid), size=count)]
        return first, (first + 1 + rng.integers(np.maximum(sizes - 1, 1), size=first.shape)) % sizes

    # Alternating signs on the corners of a box keep every margin of fewer factors than it spans.
    for order in range(1, min(varied.sum(), _MOST_FACTORS) + 1):
        first, second = anchors(2**order)
        ranks = np.argsort(np.argsort(rng.random(first.shape) - varied, axis=1), axis=1)
        corners = np.arange(2**order)
        flipped = (corners[:, None] >> ranks[:, None].clip(max=order)) & 1
        signs = (-1.0) ** np.bitwise_count(corners)
        yield np.where(flipped, second[:, None], first[:, None]), signs
    # One person goes anywhere; or two exchange some of their levels, as in Dobra (2003).
    first, second = anchors(4)
    yield np.stack([first, rng.permutation(first)], axis=1), np.array([1.0, -1])
    role = rng.integers(3, size=first.shape)
    second = np.where(role == 0, first, second)
    swapped = np.where(role == 1, second, first), np.where(role == 1, first, second)
    yield np.stack([first, second, *swapped], axis=1), np.array([1.0, 1, -1, -1])


def _distinct(moves: sparse.csr_array, rng: np.random.Generator) -> sparse.csr_array:
    """Without empty moves, repeats and opposites."""
    moves.sum_duplicates()
    moves.eliminate_zeros()
    keys, first = np.unique(np.abs(moves @ rng.integers(2**40, size=moves.shape[1])), True)
    return moves[first[keys > 0]]


def lattice_basis(
    matrix: sparse.csr_array, cells: np.ndarray, rng: np.random.Generator
) -> sparse.csr_array:
    """Rows whose integer combinations are all the changes to these cells that keep the sums.

    Euclid's algorithm on the columns clears one sum at a time. Its steps are unimodular, so no
    change is lost, and the order is random, so each call gives another basis.
    """
    by_cell, width = sparse.csr_array(matrix.T), matrix.shape[1]
    # A vector's keys are cells and, from `width` on, the sums that it changes.
    vectors: dict[int, dict[int, int]] = {}
    touching: dict[int, set[int]] = defaultdict(set)
    for number, cell in enumerate(rng.permutation(cells).tolist()):
        sums = (width + by_cell.indices[by_cell.indptr[cell] : by_cell.indptr[cell + 1]]).tolist()
        vectors[number] = dict.fromkeys([cell, *sums], 1)
        for key in sums:
            touching[key].add(number)
    sizes = np.diff(matrix.indptr) + rng.random(matrix.shape[0])
    for key in (width + np.argsort(sizes)).tolist():
        while touching[key]:
            pivot = min(touching[key], key=lambda v: (abs(vectors[v][key]), len(vectors[v]), v))
            if len(touching[key]) == 1:
                for other in vectors.pop(pivot):
                    touching[other].discard(pivot)
            for number in touching[key] - {pivot}:
                vector = vectors[number]
                times = vector[key] // vectors[pivot][key]
                for other, entry in vectors[pivot].items():
                    vector[other] = vector.get(other, 0) - times * entry
                    touching[other].add(number)
                    if not vector[other]:
                        del vector[other]
                        touching[other].discard(number)
    rows = list(vectors.values())
    entries = np.array([entry for row in rows for entry in row.values()], float)
    places = np.array([cell for row in rows for cell in row], int)
    return sparse.csr_array((entries, places, np.cumsum([0, *map(len, rows)])), (len(rows), width))
