"""A fixed approximation to the posterior's curvature, and the proposals that it suggests."""

from libc.math cimport M_PI, lgamma, log, log1p, sqrt
from libc.string cimport memcpy, memset

from bayesglm._core.kernels.cholesky cimport (
    factorise, positive_pivot, short_dot, solve_lower, solve_upper)
from bayesglm._core.kernels.rng cimport chi_square, normal


cdef class Metric(Kernel):
    """The information at a reference, plus a `ridge` for the prior, on the density's listed columns.

    Entries are made as columns arrive, so that the work depends on the model and not on the largest.
    `products` has the expected product of two slots in each cell, times its probability, and
    `expected` has each column's expected statistic.
    """

    def __init__(self, Density density, int room, products, expected, ridge):
        self.density, self.room = density, room
        self.products, self.expected = self.view(products), self.view(expected)
        self.ridge, self.weights = self.view(ridge), self.doubles(density.slots * density.cells)
        self.matrix, self.factor = self.doubles(room * room), self.doubles(room * room)

    cdef void extend(self, int first) noexcept nogil:
        """Take in the listed columns from `first` on."""
        cdef Py_ssize_t cells = self.density.cells, slots = self.density.slots, slot, cell
        cdef const int* columns = self.density.columns
        cdef const int* slot_of = self.density.slot_of
        cdef const int* row_of = self.density.row_of
        cdef const double* design = self.density.design
        cdef const double* own
        cdef const double* products
        cdef int i, j
        for i in range(first, self.density.size):
            own = design + row_of[columns[i]] * cells
            products = self.products + slot_of[columns[i]] * slots * cells
            for slot in range(slots):
                for cell in range(cells):
                    self.weights[slot * cells + cell] = own[cell] * products[slot * cells + cell]
            for j in range(i + 1):
                self.matrix[i * self.room + j] = self.density.count * (
                    short_dot(self.weights + slot_of[columns[j]] * cells,
                              design + row_of[columns[j]] * cells, cells)
                    - self.expected[columns[i]] * self.expected[columns[j]])
            self.matrix[i * self.room + i] += self.ridge[columns[i]]
        self.refactor(first)

    cdef void refactor(self, int first) noexcept nogil:
        cdef double* row
        cdef int i
        for i in range(first, self.density.size):
            row = self.factor + i * self.room
            memcpy(row, self.matrix + i * self.room, (i + 1) * sizeof(double))
            solve_lower(self.factor, self.room, i, row)
            row[i] = sqrt(positive_pivot(row[i] - short_dot(row, row, i), row[i]))

    cdef void keep(self, const int* places, int count) noexcept nogil:
        """Follow the density, whose columns are now those that were at these rising places."""
        cdef int first = 0, i, j
        while first < count and places[first] == first:
            first += 1
        for i in range(first, count):
            for j in range(i + 1):
                self.matrix[i * self.room + j] = self.matrix[places[i] * self.room + places[j]]
        self.refactor(first)


cdef class Margin(Kernel):
    """The marginal of `count` coefficients, at rising `places`, under the metric's normal."""

    def __init__(self, Metric metric):
        cdef Py_ssize_t room = metric.room
        self.metric, self.places = metric, self.ints(room)
        self.basis, self.factor = self.doubles(room * room), self.doubles(room * room)
        self.mean, self.coef, self.work = self.doubles(room), self.doubles(room), self.doubles(room)

    cdef void prepare(self) noexcept nogil:
        """Factor their covariance, which is the cross-products of the rows of `basis`."""
        cdef Py_ssize_t room = self.metric.room
        cdef int size = self.metric.density.size, k = self.count, a, b, place
        cdef double* row
        self.size, self.df, self.half_log_det = size, 8 + 2 * k, 0
        for a in range(k):
            row, place = self.basis + a * size, self.places[a]
            memset(row, 0, size * sizeof(double))
            row[place] = 1
            solve_lower(self.metric.factor + place * (room + 1), room, size - place, row + place)
            for b in range(a + 1):
                self.factor[a * k + b] = short_dot(row + place, self.basis + b * size + place,
                                                   size - place)
        factorise(self.factor, k, k)
        for a in range(k):
            self.half_log_det += log(self.factor[a * k + a])

    cdef void aim(self, const double* gradient) noexcept nogil:
        """Set `mean` to their part of a Newton step."""
        cdef int a
        if self.count:
            memcpy(self.work, gradient, self.size * sizeof(double))
            solve_lower(self.metric.factor, self.metric.room, self.size, self.work)
        for a in range(self.count):
            self.mean[a] = short_dot(self.basis + a * self.size, self.work, self.size)

    cdef void draw(self, bitgen_t* rng, double reach) noexcept nogil:
        """Draw `coef` from a t distribution, about `mean` once that is multiplied by `reach`."""
        cdef double spread = sqrt(self.df / chi_square(rng, self.df))
        cdef int a
        for a in range(self.count):
            self.work[a] = spread * normal(rng)
            self.mean[a] *= reach
            self.coef[a] = self.mean[a] + short_dot(self.factor + a * self.count, self.work, a + 1)

    cdef double log_proposal(self) noexcept nogil:
        """The log density with which `draw` gives `coef`."""
        cdef int k = self.count, a
        for a in range(k):
            self.work[a] = self.coef[a] - self.mean[a]
        solve_lower(self.factor, k, k, self.work)
        return (lgamma((self.df + k) / 2) - lgamma(self.df / 2) - k * log(self.df * M_PI) / 2
                - self.half_log_det
                - (self.df + k) / 2 * log1p(short_dot(self.work, self.work, k) / self.df))

    cdef double log_evidence(self, const double* score) noexcept nogil:
        """The log Bayes factor for them, if the log density were quadratic with this score at 0."""
        cdef double total = self.half_log_det
        cdef int a
        self.aim(score)
        solve_lower(self.factor, self.count, self.count, self.mean)
        for a in range(self.count):
            total += (self.mean[a] * self.mean[a]
                      + log(self.metric.ridge[self.metric.density.columns[self.places[a]]])) / 2
        return total

    cdef void shift(self, double* coef, double sign) noexcept nogil:
        """Add or subtract their `coef`, and move the others by their regression on them."""
        cdef int a, at
        if not self.count:
            return
        memcpy(self.mean, self.coef, self.count * sizeof(double))
        solve_lower(self.factor, self.count, self.count, self.mean)
        solve_upper(self.factor, self.count, self.count, self.mean)
        memset(self.work, 0, self.size * sizeof(double))
        for a in range(self.count):
            for at in range(self.places[a], self.size):
                self.work[at] += self.mean[a] * self.basis[a * self.size + at]
        solve_upper(self.metric.factor, self.metric.room, self.size, self.work)
        for a in range(self.count):
            self.work[self.places[a]] = self.coef[a]
        for at in range(self.size):
            coef[at] += sign * self.work[at]
