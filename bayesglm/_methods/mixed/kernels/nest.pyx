"""A quadratic log-likelihood's sums over rows, for groupings that lie within one another."""

from libc.string cimport memcpy, memset

import numpy as np

from bayesglm._core.kernels.rng cimport below
from bayesglm._core.kernels.vector cimport combine, dot
from bayesglm._methods.mixed.kernels.grouping cimport Grouping


cdef list list_moves(Grouping grouping):
    columns, terms = range(grouping.q), [grouping.terms[i] for i in range(grouping.q)]
    moves = [(SPREAD, i, i, 0) for i in columns]
    moves += [(CORRELATE, i, j, 0) for i in columns for j in range(i)
              if grouping.block[i] == grouping.block[j]]
    for term in sorted(set(terms) - {-1}):
        moves += 2 * [(FLIP, terms.index(term), terms.index(term) + terms.count(term) - 1, term)]
    return moves


cdef class Nest(Kernel):
    """The rows' log-likelihood is Σ score·η − weight·η²/2, where η = Xβ + the nest's effects.

    `groupings` come finest first, and `others` are those that cross them. `design` is X'.
    `gram` has X'WX and then X'score. `cross` has the same sums with each of the nest's columns,
    within the finest groups. They are stale until `weighed` and `aimed`.
    """

    def __init__(self, design, groupings, others):
        cdef Grouping grouping
        cdef int at, column, count = 0
        self.p, self.n = design.shape
        self.design, self.members = self.view(design), [*groupings, *others]
        self.depth, self.n_others = len(groupings), len(others)
        self.levels = <void**>self.doubles(self.depth)
        self.others = <void**>self.doubles(self.n_others)
        for at in reversed(range(self.depth)):
            self.leaf = Level(groupings[at], self.leaf)
            self.levels[at] = <void*>self.leaf
        for at in range(self.n_others):
            self.others[at] = <void*>others[at]
        self.columns = <double**>self.doubles(self.leaf.width)
        for grouping in groupings:
            self.size += grouping.q * grouping.groups
            for column in range(grouping.q):
                self.columns[count] = grouping.design + column * self.n
                count += 1
        moves = [(kind, at, *rest) for at, grouping in enumerate(groupings)
                 for kind, *rest in list_moves(grouping)]
        self.moves, self.n_moves = <Move*>self.view_ints(np.array(moves, np.intc)), len(moves)
        self.cross = self.doubles((self.p + 1) * self.leaf.width * self.leaf.groups)
        self.gram = self.doubles((self.p + 1) * (self.p + 1))
        self.reduced = self.doubles((self.p + 1) * self.size)
        self.coefs, self.weighted = self.doubles(self.p), self.doubles(self.n)
        self.counting = self.view_ints(np.arange(self.p + 1, dtype=np.intc))

    cdef void sum_by_group(self, const double* values, double* out, int first) noexcept nogil:
        """The products of `values` with the nest's columns from the `first` on."""
        cdef Py_ssize_t size = self.leaf.groups, i
        cdef const int* codes = self.leaf.grouping.codes
        cdef const double* column
        cdef double total
        cdef int c
        for c in range(first, self.leaf.width):
            memset(out + c * size, 0, size * sizeof(double))
            column, total = self.columns[c], 0
            # A group's rows are mostly together, and a register is quicker than memory.
            for i in range(self.n):
                total += values[i] * column[i]
                if i + 1 == self.n or codes[i + 1] != codes[i]:
                    out[c * size + codes[i]] += total
                    total = 0

    cdef void weigh(self, const double* weight) noexcept nogil:
        cdef int p = self.p, width = self.leaf.width, a, b
        cdef Py_ssize_t size = self.leaf.groups, n = self.n, i
        cdef double* products = self.leaf.products
        cdef double* weighted = self.weighted
        cdef const double* column
        for a in range(width + p):
            column = self.columns[a] if a < width else self.design + (a - width) * n
            for i in range(n):
                weighted[i] = weight[i] * column[i]
            if a < width:
                self.sum_by_group(weighted, products + a * width * size, a)
                for b in range(a):
                    memcpy(products + (a * width + b) * size, products + (b * width + a) * size,
                           size * sizeof(double))
                continue
            self.sum_by_group(weighted, self.cross + (a - width) * width * size, 0)
            for b in range(a - width + 1):
                self.gram[(a - width) * (p + 1) + b] = dot(weighted, self.design + b * n, n)
        self.weighed = True

    cdef void aim(self, const double* score) noexcept nogil:
        cdef int p = self.p, b
        self.sum_by_group(score, self.cross + p * self.leaf.width * self.leaf.groups, 0)
        for b in range(p):
            self.gram[p * (p + 1) + b] = dot(score, self.design + b * self.n, self.n)
        self.aimed = True

    cdef void condition(self, const double* beta) noexcept nogil:
        """Give the levels their log-likelihood at this β."""
        cdef Py_ssize_t whole = self.leaf.width * self.leaf.groups
        cdef int b
        for b in range(self.p):
            self.coefs[b] = -beta[b]
        memcpy(self.leaf.right, self.cross + self.p * whole, whole * sizeof(double))
        combine(self.leaf.right, self.cross, whole, self.counting, self.coefs, self.p, whole)
        self.leaf.current = False
        self.leaf.refresh()

    cdef double fixed_fit(self, const double* beta) noexcept nogil:
        """Twice the log-likelihood of β alone."""
        cdef int p = self.p, a
        cdef double total = 2 * dot(self.gram + p * (p + 1), beta, p)
        for a in range(p):
            total -= beta[a] * (2 * dot(self.gram + a * (p + 1), beta, a)
                                + self.gram[a * (p + 2)] * beta[a])
        return total

    cdef void marginalise(self, double* system) noexcept nogil:
        """`gram`, whole, with the nest's effects integrated out."""
        cdef Py_ssize_t whole = self.leaf.width * self.leaf.groups, length
        cdef int p = self.p, a, b
        self.leaf.refresh()
        for a in range(p + 1):
            length = self.leaf.reduce(self.cross + a * whole, self.reduced + a * self.size)
            for b in range(min(a + 1, p)):
                system[a * (p + 1) + b] = self.gram[a * (p + 1) + b] - dot(
                    self.reduced + a * self.size, self.reduced + b * self.size, length)
                system[b * (p + 1) + a] = system[a * (p + 1) + b]

    cdef void gradient(self, const double* slopes, const int* used, int k,
                       double* out) noexcept nogil:
        """From the rows' slopes in η to those in the `used` β, if the effects follow β.

        The covariances must be those of the last `marginalise`.
        """
        cdef double* solved = self.reduced + self.p * self.size
        cdef Py_ssize_t length
        cdef int a
        self.sum_by_group(slopes, self.leaf.spare, 0)
        length = self.leaf.reduce(self.leaf.spare, solved)
        for a in range(k):
            out[a] = (dot(slopes, self.design + used[a] * self.n, self.n)
                      - dot(solved, self.reduced + used[a] * self.size, length))

    cdef void add_own(self, double* eta) noexcept nogil:
        cdef int at
        for at in range(self.depth):
            (<Level>self.levels[at]).grouping.add_to(eta)

    cdef void add_others(self, double* eta) noexcept nogil:
        cdef int at
        for at in range(self.n_others):
            (<Grouping>self.others[at]).add_to(eta)

    cdef void shuffle(self, bitgen_t* rng) noexcept nogil:
        cdef int at, other
        for at in range(1, self.n_moves):
            other = below(rng, at + 1)
            self.moves[at], self.moves[other] = self.moves[other], self.moves[at]
