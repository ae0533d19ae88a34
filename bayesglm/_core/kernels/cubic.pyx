"""A concave log-likelihood's cubic expansion, with bounds that hold at every point."""

from libc.math cimport INFINITY, exp, fmin, sqrt

import numpy as np

from bayesglm._core.kernels.cholesky cimport short_dot
from bayesglm._core.kernels.vector cimport ROW_BLOCK_SIZE, gram, rows

from bayesglm._core.kernels.likelihood import FAMILIES


cdef class Cubic(Kernel):
    """`expansion` is an `_inference.expansion.Expansion`, whose fields are described there."""

    def __init__(self, expansion):
        self.apart, self.width = expansion.apart.likelihood(), len(expansion.centre)
        self.constant, self.leverage = expansion.constant, expansion.leverage
        self.centre, self.slope = self.view(expansion.centre), self.view(expansion.slope)
        self.second, self.third = self.view(expansion.second), self.view(expansion.third)
        self.metric, self.fourth = self.view(expansion.metric), self.view(expansion.fourth)
        self.shift, self.moved = self.doubles(self.width), self.ints(self.width)
        self.turned = self.doubles(self.width * self.width)

    cdef double polynomial(self, const int* columns, const double* coef, int k) noexcept nogil:
        """Its value, which is within `error` of that of the rows that it stands for."""
        cdef int p = self.width, i, j, a, b
        cdef Py_ssize_t at
        cdef double squares = 0, spread = 0, pair
        self.linear = self.quadratic = self.cubic = self.n_moved = 0
        for a in range(p):
            self.shift[a] = -self.centre[a]
        for i in range(k):
            self.shift[columns[i]] += coef[i]
            self.moved[i] = columns[i]
        self.n_moved = k
        for a in range(p):
            if self.centre[a] != 0:
                for i in range(k):
                    if columns[i] == a:
                        break
                else:
                    self.moved[self.n_moved] = a
                    self.n_moved += 1
        for i in range(self.n_moved):
            a = self.moved[i]
            self.linear += self.slope[a] * self.shift[a]
            for j in range(i + 1):
                b = self.moved[j]
                at, pair = a * p + b, (2 - (i == j)) * self.shift[a] * self.shift[b]
                self.turned[at] = self.turned[b * p + a] = short_dot(self.third + at * p,
                                                                     self.shift, p)
                self.quadratic += pair * self.second[at] / 2
                self.cubic += pair * self.turned[at] / 6
                squares += pair * self.metric[at]
                spread += pair * self.fourth[at]
        self.reach, self.quartic = self.leverage * sqrt(squares), squares * spread / 24
        self.error = self.quartic * exp(self.reach)
        return self.constant + self.linear - self.quadratic - self.cubic

    cdef double ceiling(self, const int* columns, const double* coef, int k,
                        double log_dispersion) noexcept nogil:
        """At least the log-likelihood, and at most `slack` more.

        Far out, it extends a chord from the centre, above which no concave function rises.
        """
        cdef double highest = self.polynomial(columns, coef, k), share
        highest += self.error
        self.slack = 2 * self.error
        if not self.error < 0.25 * self.quadratic + 1:
            share = fmin(fmin(1, 1 / self.reach), sqrt(0.1 * self.quadratic / self.quartic))
            highest = self.constant + self.linear - share * (
                self.quadratic + share * (self.cubic
                                          - share * self.quartic * exp(share * self.reach)))
            self.slack = INFINITY
        return highest + self.apart.value(columns, coef, k, log_dispersion)

    cdef double derivatives(self, const int* columns, const double* coef, int k,
                            double log_dispersion, double* out) noexcept nogil:
        """As a `Likelihood`'s."""
        cdef double value = self.apart.derivatives(columns, coef, k, log_dispersion, out), bend
        cdef int i, j, at
        value += self.polynomial(columns, coef, k)
        for i in range(k):
            bend = 0
            for j in range(self.n_moved):
                at = columns[i] * self.width + self.moved[j]
                bend += (self.second[at] + self.turned[at] / 2) * self.shift[self.moved[j]]
                if j <= i:
                    out[i * k + j] += self.second[at] + self.turned[at]
            out[k * k + i] += self.slope[columns[i]] - bend
        return value

    def limits(self, coef, double log_dispersion):
        """The least and the most that the log-likelihood can be."""
        cdef Kernel scratch = Kernel()
        used = np.flatnonzero(coef).astype(np.intc)
        cdef double highest = self.ceiling(scratch.view_ints(used), scratch.view(coef[used]),
                                           len(used), log_dispersion)
        return highest - self.slack, highest


def row_derivatives(data, eta, double log_dispersion):
    """For merged rows: the sum of their terms, and each one's slope and curvature in η."""
    cdef Kernel scratch = Kernel()
    score, curvature = np.zeros(len(eta)), np.zeros(len(eta))
    total = rows(FAMILIES.index(data.kernel), scratch.view(eta), scratch.view(data.y),
                 scratch.view(data.log_y), scratch.view(data.weight), len(eta), -log_dispersion,
                 False, scratch.view(score), scratch.view(curvature))
    return total, score, curvature


def triple_products(columns, weight, Py_ssize_t first, Py_ssize_t last):
    """The sum of weight·x⊗x⊗x over these rows, in the entries [a, b, c] with a ≥ b ≥ c."""
    cdef Kernel scratch = Kernel()
    cdef Py_ssize_t n = columns.shape[1], count, i
    cdef int p = len(columns), a
    packed = np.zeros((p, (p + 1) * p))
    cdef double* out = scratch.view(packed)
    cdef double* design = scratch.view(columns)
    cdef double* own = scratch.view(weight)
    cdef double* scaled = scratch.doubles(ROW_BLOCK_SIZE)
    cdef int* which = scratch.view_ints(np.arange(p, dtype=np.intc))
    with nogil:
        while first < last:
            count = min(<Py_ssize_t>ROW_BLOCK_SIZE, last - first)
            for a in range(p):
                for i in range(count):
                    scaled[i] = own[first + i] * design[a * n + first + i]
                gram(out + a * (p + 1) * p, design + first, n, which, a + 1, scaled, scaled, count)
            first += count
    result = np.zeros((p, p, p))
    for a in range(p):
        result[a, :a + 1, :a + 1] = np.tril(packed[a, :(a + 1) ** 2].reshape(a + 1, a + 1))
    return result
