"""The blanks of normal rows, drawn or integrated out given the mean and the precision matrix K."""

from libc.math cimport log, sqrt
from libc.string cimport memcpy, memset

import numpy as np

from bayesglm._core.kernels.cholesky cimport factorise, short_dot, solve_lower, solve_upper
from bayesglm._core.kernels.rng cimport chi_square, normal, source_of


cdef class Blanks(Kernel):
    """Completes the sums of products of (1, y). `Patterns` explains the arrays.

    Noise is as normal after a rotation of the rows as before it. So a pattern's few rotated rows
    stand for all of its own, and the noise of the others, which are zero, is one Wishart matrix.
    """

    def __init__(self, patterns, mean):
        cdef int q = len(mean)
        self.q, self.patterns, self.count = q, len(patterns.counts), patterns.seen[0, 0]
        self.seen, self.rows = self.view(patterns.seen), self.view(patterns.rows)
        self.counts, self.row_start = self.view(patterns.counts), self.view_ints(patterns.row_start)
        self.blank_start = self.view_ints(patterns.blank_start)
        self.blanks, self.mean = self.view_ints(patterns.blanks), self.view(np.array(mean))
        self.products, self.drawn = self.doubles((q + 1) * (q + 1)), self.doubles((q + 1) * (q + 1))
        self.factor, self.linear = self.doubles(q * q), self.doubles(q)
        self.entries, self.zeros = self.doubles(q), self.doubles(q + 1)

    cdef void prepare(self, const double* precision) noexcept nogil:
        cdef int j
        for j in range(self.q):
            self.linear[j] = short_dot(precision + j * self.q, self.mean, self.q)

    cdef int open(self, const double* precision, int pattern) noexcept nogil:
        """Factor K on the pattern's blanks, and return their number."""
        cdef const int* blank = self.blanks + self.blank_start[pattern]
        cdef int m = self.blank_start[pattern + 1] - self.blank_start[pattern], a, b
        for a in range(m):
            for b in range(a + 1):
                self.factor[a * m + b] = precision[blank[a] * self.q + blank[b]]
        factorise(self.factor, m, m)
        return m

    cdef void whiten(self, const double* precision, int pattern, const double* row) noexcept nogil:
        """Set `entries` to the blanks' conditional mean, in units in which their noise is standard."""
        cdef const int* blank = self.blanks + self.blank_start[pattern]
        cdef int m = self.blank_start[pattern + 1] - self.blank_start[pattern], a
        for a in range(m):
            self.entries[a] = row[0] * self.linear[blank[a]] - short_dot(
                precision + blank[a] * self.q, row + 1, self.q)
        solve_lower(self.factor, m, m, self.entries)

    cdef void enter(self, int pattern, const double* row) noexcept nogil:
        """Add the products of the whitened `entries` to `drawn`, which is half of a symmetric sum."""
        cdef const int* blank = self.blanks + self.blank_start[pattern]
        cdef int m = self.blank_start[pattern + 1] - self.blank_start[pattern], a, j
        cdef int width = self.q + 1
        cdef double* target
        cdef double value
        solve_upper(self.factor, m, m, self.entries)
        for a in range(m):
            target, value = self.drawn + (1 + blank[a]) * width, self.entries[a]
            for j in range(width):
                target[j] += value * row[j]
            for j in range(m):
                target[1 + blank[j]] += value * self.entries[j] / 2

    cdef void draw(self, bitgen_t* rng, const double* precision) noexcept nogil:
        """Draw all blanks, and leave the completed sums in `products`."""
        cdef int width = self.q + 1, pattern, m, a, b
        cdef Py_ssize_t at
        cdef double spare
        self.prepare(precision)
        memset(self.drawn, 0, width * width * sizeof(double))
        for pattern in range(self.patterns):
            m = self.open(precision, pattern)
            for at in range(self.row_start[pattern], self.row_start[pattern + 1]):
                self.whiten(precision, pattern, self.rows + at * width)
                for a in range(m):
                    self.entries[a] += normal(rng)
                self.enter(pattern, self.rows + at * width)
            # Bartlett's decomposition, which has fewer rows if the Wishart is singular.
            spare = self.counts[pattern] - (self.row_start[pattern + 1] - self.row_start[pattern])
            for a in range(<int>min(m, spare)):
                for b in range(m):
                    self.entries[b] = normal(rng) if b > a else 0
                self.entries[a] = sqrt(chi_square(rng, spare - a))
                self.enter(pattern, self.zeros)
        for a in range(width):
            for b in range(width):
                self.products[a * width + b] = self.seen[a * width + b] + (
                    self.drawn[a * width + b] + self.drawn[b * width + a])

    cdef void scatter(self, double* out) noexcept nogil:
        """The completed sums of products about the completed mean."""
        cdef const double* sums = self.products + 1
        cdef int q = self.q, i, j
        for i in range(q):
            for j in range(q):
                out[i * q + j] = sums[(i + 1) * (q + 1) + j] - sums[i] * sums[j] / self.count

    cdef void draw_mean(self, bitgen_t* rng, const double* factor) noexcept nogil:
        """Given the completed rows, under a flat prior. `factor` is that of K."""
        cdef int j
        for j in range(self.q):
            self.mean[j] = normal(rng) / sqrt(self.count)
        solve_upper(factor, self.q, self.q, self.mean)
        for j in range(self.q):
            self.mean[j] += self.products[1 + j] / self.count

    def completed(self, const double[:, ::1] precision, bit_generator):
        """One draw of the sums of products."""
        cdef bitgen_t* rng = source_of(bit_generator)
        cdef double[:, ::1] products = np.empty((self.q + 1, self.q + 1))
        with nogil:
            self.draw(rng, &precision[0, 0])
            memcpy(&products[0, 0], self.products, (self.q + 1) * (self.q + 1) * sizeof(double))
        return np.asarray(products)

    def log_integral(self, const double[:, ::1] precision):
        """The log likelihood with the blanks integrated out, less that with zeros in their place,
        up to a constant."""
        cdef const double* matrix = &precision[0, 0]
        cdef double total = 0
        cdef int pattern, m, a
        cdef Py_ssize_t at
        with nogil:
            self.prepare(matrix)
            for pattern in range(self.patterns):
                m = self.open(matrix, pattern)
                for a in range(m):
                    total -= self.counts[pattern] * log(self.factor[a * (m + 1)])
                for at in range(self.row_start[pattern], self.row_start[pattern + 1]):
                    self.whiten(matrix, pattern, self.rows + at * (self.q + 1))
                    total += short_dot(self.entries, self.entries, m) / 2
        return total
