"""The kernel of `WarpedRows`."""

import numpy as np

from bayesglm._core.kernels.cholesky cimport short_dot
from bayesglm._core.kernels.likelihood cimport Likelihood


cdef class WarpedLikelihood(Likelihood):
    cdef Likelihood inner
    cdef int count
    cdef int* every
    cdef double* by_column
    cdef double* shift
    cdef double* point
    cdef double* found
    cdef double* bent
    cdef double dispersion_slope, dispersion_shift

    def __init__(self, Likelihood inner, warp):
        self.inner, self.count = inner, len(warp.used)
        self.every = self.view_ints(np.arange(self.count, dtype=np.intc))
        self.by_column, self.shift = self.view(warp.matrix.T.copy()), self.view(warp.shift)
        self.point, self.bent = self.doubles(self.count), self.doubles(self.count)
        self.found = self.doubles(<Py_ssize_t>(self.count + 1) * self.count)
        self.dispersion_slope, self.dispersion_shift = warp.dispersion_slope, warp.dispersion_shift
        self.free_dispersion, self.rounding = inner.free_dispersion, inner.rounding
        self.lowest_dispersion = self.outer(inner.lowest_dispersion)
        self.highest_dispersion = self.outer(inner.highest_dispersion)

    cdef inline double own(self, double log_dispersion) noexcept nogil:
        return self.dispersion_shift + self.dispersion_slope * log_dispersion

    cdef inline double outer(self, double log_dispersion) noexcept nogil:
        return (log_dispersion - self.dispersion_shift) / self.dispersion_slope

    cdef inline const double* column(self, int j) noexcept nogil:
        return self.by_column + <Py_ssize_t>j * self.count

    cdef void place(self, const int* columns, const double* coef, int k, bint moved) noexcept nogil:
        """Set the inner coefficients. A step is not `moved` by the shift."""
        cdef int i, j
        for i in range(self.count):
            self.point[i] = moved * self.shift[i]
        for j in range(k):
            for i in range(self.count):
                self.point[i] += coef[j] * self.column(columns[j])[i]

    cdef void pull_back(self, const int* columns, int k, double* out) noexcept nogil:
        """From the inner derivatives that were `found`, to those in these columns."""
        cdef Py_ssize_t count = self.count, a, b
        for a in range(count):
            for b in range(a):
                self.found[b * count + a] = self.found[a * count + b]
        for a in range(k):
            for b in range(count):
                self.bent[b] = short_dot(self.found + b * count, self.column(columns[a]), count)
            for b in range(a + 1):
                out[a * k + b] = short_dot(self.bent, self.column(columns[b]), count)
            out[<Py_ssize_t>k * k + a] = short_dot(
                self.found + count * count, self.column(columns[a]), count)

    cdef double value(self, const int* columns, const double* coef, int k,
                      double log_dispersion) noexcept nogil:
        self.place(columns, coef, k, True)
        return self.inner.value(self.every, self.point, self.count, self.own(log_dispersion))

    cdef double revalue(self, double log_dispersion) noexcept nogil:
        return self.inner.revalue(self.own(log_dispersion))

    cdef double derivatives(self, const int* columns, const double* coef, int k,
                            double log_dispersion, double* out) noexcept nogil:
        self.place(columns, coef, k, True)
        cdef double value = self.inner.derivatives(self.every, self.point, self.count,
                                                   self.own(log_dispersion), self.found)
        self.pull_back(columns, k, out)
        return value

    cdef double information(self, const int* columns, const double* coef, int k,
                            double log_dispersion, double* out) noexcept nogil:
        self.place(columns, coef, k, True)
        log_dispersion = self.inner.information(self.every, self.point, self.count,
                                                self.own(log_dispersion), self.found)
        self.pull_back(columns, k, out)
        return self.outer(log_dispersion)

    cdef double reach(self, const int* columns, const double* step, int k) noexcept nogil:
        self.place(columns, step, k, False)
        return self.inner.reach(self.every, self.point, self.count)

    cdef bint observed_is_reported(self) noexcept nogil:
        return self.inner.observed_is_reported()

    cdef double scale(self, double log_dispersion) noexcept nogil:
        return self.inner.scale(log_dispersion)

    cdef double dispersion_prior(self, double log_dispersion) noexcept nogil:
        return self.inner.dispersion_prior(log_dispersion)
