"""The posterior density of a conditional Gaussian model's interactions."""

from libc.math cimport INFINITY, exp, fabs, isfinite, log, log1p, sqrt
from libc.string cimport memset

import numpy as np

from bayesglm._core.kernels.cholesky cimport invert, short_dot, solve_lower
from bayesglm._core.kernels.vector cimport dot


cdef class Point(Kernel):
    """Coefficients in the order of a density's listed columns, and what it found there."""

    def __init__(self, Density density, int room):
        self.coef, self.gradient = self.doubles(room), self.doubles(room)
        self.residual = self.doubles(density.slots * density.cells)


cdef class Density(Kernel):
    """The likelihood of O'Donnell (2004, equation 4.25), times a prior with no unknown constant.

    A cell has a *slot* for each statistic: 1, each y, then −y_j·y_k for k ≤ j, halved if k = j. A
    column is a slot times a row of `design`, and a *block* is one interaction's columns.

    Every block has a multivariate t prior. Block `centred`, the diagonal that all cells' precisions
    share, has it only on its deviations from their mean. That mean then sets the level m, the
    reciprocal of the average variance, which is Exponential(1). As the mean rises from where the
    last cell's precision turns positive definite, m rises from 0 without bound. So the prior
    integrates to 1 over the positive definite matrices in every model.
    """

    def __init__(self, problem):
        self.q, self.count, self.df = problem.continuous, problem.count, problem.df
        self.slots, self.cells = problem.statistics.shape
        self.design, self.statistics = self.view(problem.design), self.view(problem.statistics)
        self.block_start, self.centred = self.view_ints(problem.block_start), problem.centred
        self.slot_of, self.row_of = self.view_ints(problem.slot_of), self.view_ints(problem.row_of)
        self.spread, self.log_constant = self.view(problem.spread), self.view(problem.log_constant)
        self.blocks, self.columns = self.ints(len(problem.spread)), self.ints(len(problem.slot_of))
        self.canonical = self.doubles(self.slots * self.cells)
        self.log_weight = self.doubles(self.cells)
        self.matrix, self.factor = self.doubles(self.slots), self.doubles(self.q * self.q)
        self.covariance = self.doubles(self.q * self.q)
        self.linear, self.mean = self.doubles(self.q), self.doubles(self.q)

    def log_densities(self, blocks, coefs):
        """For rows of coefficients of one model, which has these blocks."""
        cdef Point point = Point(self, coefs.shape[1])
        cdef unsigned char* present = self.view_flags(np.ones(max(blocks, default=0) + 1, bool))
        found = np.full(len(coefs), -np.inf)
        cdef double* rows = self.view(np.ascontiguousarray(coefs))
        cdef double* out = self.view(found)
        cdef Py_ssize_t row, count = len(coefs)
        self.n_blocks = self.size = 0
        for block in blocks:
            self.append(block)
        with nogil:
            for row in range(count):
                point.coef = rows + row * self.size
                if self.evaluate(point, present):
                    out[row] = point.log_likelihood + point.log_prior
        return found

    cdef void append(self, int block) noexcept nogil:
        cdef int column
        self.blocks[self.n_blocks] = block
        self.n_blocks += 1
        for column in range(self.block_start[block], self.block_start[block + 1]):
            self.columns[self.size] = column
            self.size += 1

    cdef bint invert_cell(self, int cell) noexcept nogil:
        """Find a cell's covariance, unless it is the last cell's. False if there is none."""
        cdef int q = self.q, at = 0, j, k
        cdef bint same = cell > 0
        cdef double pivot, entry
        for at in range(self.slots - 1 - q):
            entry = self.canonical[<Py_ssize_t>(1 + q + at) * self.cells + cell]
            same &= entry == self.matrix[at]
            self.matrix[at] = entry
        if same:
            return True
        at, self.log_det = 0, 0
        for j in range(q):
            for k in range(j):
                self.factor[j * q + k] = self.matrix[at + k]
            solve_lower(self.factor, q, j, self.factor + j * q)
            pivot = self.matrix[at + j] - short_dot(self.factor + j * q, self.factor + j * q, j)
            if not pivot > 1e-12 * fabs(self.matrix[at + j]):  # Less may be rounding error.
                return False
            self.factor[j * q + j] = sqrt(pivot)
            self.log_det += log(pivot)
            at += j + 1
        invert(self.factor, q, q, self.covariance)
        self.total_variance = 0
        for j in range(q):
            self.total_variance += self.covariance[j * q + j]
        self.total_squares = short_dot(self.covariance, self.covariance, q * q)
        return True

    cdef bint evaluate(self, Point point, const unsigned char* present) noexcept nogil:
        """Listed blocks that are not `present` must be zero. False where the density is zero."""
        cdef Py_ssize_t cells = self.cells, slot
        cdef int q = self.q, at, cell, j, k, block, width
        cdef double variances = 0, squares = 0, largest = -INFINITY, total = 0, value, level
        cdef double* row
        cdef double* expected = point.residual
        cdef const double* source
        memset(self.canonical, 0, self.slots * cells * sizeof(double))
        for at in range(self.size):
            row = self.canonical + self.slot_of[self.columns[at]] * cells
            source, value = self.design + self.row_of[self.columns[at]] * cells, point.coef[at]
            for cell in range(cells):
                row[cell] += value * source[cell]
        for cell in range(cells):
            if not self.invert_cell(cell):
                return False
            variances += self.total_variance
            squares += self.total_squares
            for j in range(q):
                self.linear[j] = self.canonical[(1 + j) * cells + cell]
            expected[cell], slot = 1, 1 + q
            for j in range(q):
                self.mean[j] = short_dot(self.covariance + j * q, self.linear, q)
                expected[(1 + j) * cells + cell] = self.mean[j]
                for k in range(j + 1):
                    value = self.covariance[j * q + k] + self.mean[j] * self.mean[k]
                    expected[slot * cells + cell] = -value / 2 if j == k else -value
                    slot += 1
            self.log_weight[cell] = self.canonical[cell] + (
                short_dot(self.linear, self.mean, q) - self.log_det) / 2
            largest = max(largest, self.log_weight[cell])
        for cell in range(cells):
            self.log_weight[cell] = exp(self.log_weight[cell] - largest)
            total += self.log_weight[cell]
        point.log_likelihood = (dot(self.canonical, self.statistics, self.slots * cells)
                                - self.count * (largest + log(total)))
        value = self.count / total
        for slot in range(self.slots):
            row, source = expected + slot * cells, self.statistics + slot * cells
            for cell in range(cells):
                row[cell] = source[cell] - value * self.log_weight[cell] * row[cell]

        point.log_prior, point.level, at = 0, 1, 0
        if q:
            point.level = level = cells * q / variances
            point.log_prior = log(level * level * squares / (cells * q)) - level
        for j in range(self.n_blocks):
            block = self.blocks[j]
            width = self.block_start[block + 1] - self.block_start[block]
            row, total = point.gradient + at, 0
            for k in range(width if block == self.centred else 0):
                total += point.coef[at + k] / width
            for k in range(width):
                row[k] = point.coef[at + k] - total
            at += width
            if present[block]:
                squares, value = short_dot(row, row, width), self.df + width - (block == self.centred)
                point.log_prior += self.log_constant[block] - value / 2 * log1p(
                    squares / self.spread[block])
                for k in range(width):
                    row[k] *= -value / (self.spread[block] + squares)
        self.differentiate(point, 0)
        return isfinite(point.log_likelihood + point.log_prior)

    cdef void differentiate(self, Point point, int first) noexcept nogil:
        """Add the likelihood's gradient. The level's is left out: it only steers proposals."""
        cdef Py_ssize_t cells = self.cells
        cdef int at
        for at in range(first, self.size):
            point.gradient[at] += short_dot(point.residual + self.slot_of[self.columns[at]] * cells,
                                            self.design + self.row_of[self.columns[at]] * cells,
                                            cells)
