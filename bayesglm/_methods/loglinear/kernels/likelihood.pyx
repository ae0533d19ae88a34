"""The likelihood of a table whose cells may be censored, or seen only in sums."""

from libc.math cimport exp, fabs, fmax, fmin, log, log1p
from libc.string cimport memcpy, memset

import numpy as np

from bayesglm._core.kernels.likelihood import FAMILIES, quadratic

from bayesglm._core.kernels.memory cimport Kernel
from bayesglm._core.kernels.vector cimport ROW_BLOCK_SIZE, combine, dot, gram, rows

cdef int POISSON = FAMILIES.index("poisson")
# Added to the curvature where counts are pooled, so that a ridge still gives Newton a step.
cdef double DAMPING = 1e-8


cdef class TableLikelihood(Likelihood):
    """y ~ Poisson(Aμ) with log μ = offset + Xβ, where the counts that A sums are never imputed.

    A censored cell contributes P(count ≤ y). `data` is a `CellCounts`, which describes its fields.
    """

    def __init__(self, data):
        cdef Py_ssize_t width = len(data.columns)
        self.n, self.n_exact, self.n_single = len(data.y), data.exact, data.exact + data.censored
        self.n_pools = len(data.pool_count)
        self.constant, self.rounding = data.constant, data.rounding
        self.offset = self.view(data.offset)
        self.design, self.y = self.view(data.columns), self.view(data.y)
        self.log_y, self.log_factorial = self.view(data.log_y), self.view(data.log_factorial)
        self.share = self.view(np.full(self.n, data.share))
        self.pool_start, self.members = self.view_ints(data.pool_start), self.view_ints(data.members)
        self.pool_count, self.pool_share = self.view(data.pool_count), self.view(data.pool_share)
        self.eta, self.score = self.doubles(self.n), self.doubles(self.n + self.n_pools)
        self.curvature, self.scratch = self.doubles(self.n + self.n_pools), self.doubles(self.n)
        self.zeros, self.ones = self.doubles(self.n), self.view(np.ones(self.n))
        self.mean = self.doubles(self.n)
        self.pool_mean, self.pool_score = self.doubles(self.n_pools), self.doubles(self.n_pools)
        self.pool_curvature = self.doubles(self.n_pools)
        self.pool_design = self.doubles((self.n_pools and self.n_single + self.n_pools) * width)
        self.sums = self.doubles(width)
        self.counting = self.view_ints(np.arange(width, dtype=np.intc))

    cdef void predict(self, const int* columns, const double* coef, int k,
                      const double* offset) noexcept nogil:
        cdef Py_ssize_t first = 0
        memcpy(self.eta, offset, self.n * sizeof(double))
        while first < self.n:
            combine(self.eta + first, self.design + first, self.n, columns, coef, k,
                    min(<Py_ssize_t>ROW_BLOCK_SIZE, self.n - first))
            first += ROW_BLOCK_SIZE

    cdef double over_cells(self, bint slopes) noexcept nogil:
        cdef double mean, hazard
        cdef Py_ssize_t i
        cdef double total = rows(POISSON, self.eta, self.y, self.log_y, self.share, self.n_exact,
                                 0, False, self.score if slopes else NULL, self.curvature)
        for i in range(self.n_exact, self.n_single):
            mean = exp(fmin(self.eta[i], 700))
            total += log_cdf(self.y[i], mean, self.y[i] * self.eta[i] - self.log_factorial[i],
                             &hazard)
            self.score[i] = -hazard
            self.curvature[i] = fmin(fmax(hazard * (1 + self.y[i] - mean + hazard), 0), mean)
        return total + self.constant + (self.over_pools() if self.n_pools else 0)

    cdef double over_pools(self) noexcept nogil:
        cdef double total = 0, mean, count
        cdef Py_ssize_t pool
        cdef int i
        rows(POISSON, self.eta, self.zeros, self.zeros, self.ones, self.n, 0, False, self.scratch,
             self.mean)
        for pool in range(self.n_pools):
            mean, count = 0, self.pool_count[pool]
            for i in range(self.pool_start[pool], self.pool_start[pool + 1]):
                mean += self.mean[self.members[i]]
            self.pool_mean[pool] = mean
            mean *= self.pool_share[pool]
            self.pool_score[pool] = count - mean
            total += count - mean + (count * log(mean / count) if count else 0)
        return total

    cdef void average_pools(self, const int* columns, int k, double* out,
                            Py_ssize_t stride) noexcept nogil:
        """A pool acts as one row, whose predictors are its cells' averaged by their means."""
        cdef Py_ssize_t pool, a
        cdef const double* cell
        cdef double share
        cdef int i
        for pool in range(self.n_pools):
            memset(self.sums, 0, k * sizeof(double))
            for i in range(self.pool_start[pool], self.pool_start[pool + 1]):
                share = self.mean[self.members[i]] / self.pool_mean[pool]
                cell = self.design + self.members[i]
                for a in range(k):
                    self.sums[a] += share * cell[columns[a] * self.n]
            for a in range(k):
                out[a * stride + pool] = self.sums[a]

    cdef void pool_derivatives(self, const int* columns, int k, double* out) noexcept nogil:
        """The observed and the complete-data curvatures have a part for each cell of a pool."""
        cdef Py_ssize_t pool, a
        cdef double expected, pull
        cdef int i
        self.average_pools(columns, k, self.pool_design, self.n_pools)
        for a in range(k):
            out[a * k + a] += DAMPING
        for pool in range(self.n_pools):
            expected = self.pool_share[pool] * self.pool_mean[pool]
            self.pool_curvature[pool] = expected
            if self.curvature_kind != EXPECTED:
                self.pool_curvature[pool] = self.pool_count[pool] * (self.curvature_kind == OBSERVED)
                pull = (expected - self.pool_curvature[pool]) / self.pool_mean[pool]
                for i in range(self.pool_start[pool], self.pool_start[pool + 1]):
                    self.curvature[self.members[i]] += pull * self.mean[self.members[i]]
        add_gram(out, self.pool_design, self.n_pools, self.counting, k, self.pool_curvature,
                 self.pool_score, self.n_pools)

    cdef double value(self, const int* columns, const double* coef, int k,
                      double log_dispersion) noexcept nogil:
        self.predict(columns, coef, k, self.offset)
        return self.over_cells(False)

    cdef double derivatives(self, const int* columns, const double* coef, int k,
                            double log_dispersion, double* out) noexcept nogil:
        self.predict(columns, coef, k, self.offset)
        cdef double value = self.over_cells(True)
        cdef Py_ssize_t curved = self.n_single if self.curvature_kind == EXPECTED else self.n
        memset(out, 0, <Py_ssize_t>(k + 1) * k * sizeof(double))
        memset(self.curvature + self.n_single, 0, (curved - self.n_single) * sizeof(double))
        if self.n_pools:
            self.pool_derivatives(columns, k, out)
        add_gram(out, self.design, self.n, columns, k, self.curvature, self.score, curved)
        return value

    cdef void gradient(self, const int* columns, const double* coef, int k,
                       double* out) noexcept nogil:
        cdef double pull
        cdef int pool, i
        self.predict(columns, coef, k, self.offset)
        self.over_cells(True)
        memset(self.scratch, 0, self.n * sizeof(double))
        memcpy(self.scratch, self.score, self.n_single * sizeof(double))
        for pool in range(self.n_pools):
            pull = self.pool_score[pool] / self.pool_mean[pool]
            for i in range(self.pool_start[pool], self.pool_start[pool + 1]):
                self.scratch[self.members[i]] += pull * self.mean[self.members[i]]
        for i in range(k):
            out[i] = dot(self.design + columns[i] * self.n, self.scratch, self.n)

    cdef double secant(self, const int* columns, const double* coef, int k, int free,
                       double* out) noexcept nogil:
        """A count's curvature is the one that would bring its mean to it in a single step."""
        self.predict(columns, coef, k, self.offset)
        cdef double value = self.over_cells(True)
        cdef Py_ssize_t units = self.n_single + self.n_pools, i
        for i in range(self.n_exact):
            self.curvature[i] = secant_curvature(self.y[i] * self.share[i], self.curvature[i])
        for i in range(self.n_pools):
            self.score[self.n_single + i] = self.pool_score[i]
            self.curvature[self.n_single + i] = secant_curvature(
                self.pool_count[i], self.pool_share[i] * self.pool_mean[i])
        for i in range(free):
            memcpy(self.pool_design + i * units, self.design + columns[i] * self.n,
                   self.n_single * sizeof(double))
        self.average_pools(columns, free, self.pool_design + self.n_single, units)
        memset(out, 0, <Py_ssize_t>(free + 1) * free * sizeof(double))
        add_gram(out, self.pool_design, units, self.counting, free, self.curvature, self.score,
                 units)
        memset(self.score + self.n_single, 0, self.n_pools * sizeof(double))
        return value

    cdef double information(self, const int* columns, const double* coef, int k,
                            double log_dispersion, double* out) noexcept nogil:
        self.curvature_kind = OBSERVED
        self.derivatives(columns, coef, k, 0, out)
        self.curvature_kind = EXPECTED
        return 0

    cdef bint observed_is_reported(self) noexcept nogil:
        return self.n_pools == 0

    cdef double reach(self, const int* columns, const double* step, int k) noexcept nogil:
        cdef double most = 0
        cdef Py_ssize_t i
        self.predict(columns, step, k, self.zeros)
        for i in range(self.n):
            most = max(most, fabs(self.eta[i]))
        return most

    def expand(self, coefs, double log_dispersion):
        """Without pools, cells' slopes and curvatures are averaged, and one Hessian serves."""
        if self.n_pools:
            return Likelihood.expand(self, coefs, log_dispersion)
        cdef Py_ssize_t count = len(coefs), point, i
        cdef int p = coefs.shape[1]
        cdef Kernel scratch = Kernel()
        lower = np.zeros((p + 1, p))
        cdef double* out = scratch.view(lower)
        cdef double* coef = scratch.view(np.ascontiguousarray(coefs))
        cdef double* score = scratch.doubles(self.n)
        cdef double* curvature = scratch.doubles(self.n)
        with nogil:
            for point in range(count):
                self.predict(self.counting, coef + point * p, p, self.offset)
                self.over_cells(True)
                for i in range(self.n):
                    score[i] += self.score[i] / count
                    curvature[i] += self.curvature[i] / count
            add_gram(out, self.design, self.n, self.counting, p, curvature, score, self.n)
        return quadratic(lower, coefs.mean(axis=0))


cdef inline double secant_curvature(double count, double mean) noexcept nogil:
    if count == 0 or fabs(count - mean) < 0.2 * mean:
        return (count + mean) / 2 if count else mean
    return (count - mean) / log(count / mean)


cdef void add_gram(double* out, const double* design, Py_ssize_t stride, const int* columns, int k,
                   const double* curvature, const double* score, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t first = 0
    while first < n:
        gram(out, design + first, stride, columns, k, curvature + first, score + first,
             min(<Py_ssize_t>ROW_BLOCK_SIZE, n - first))
        first += ROW_BLOCK_SIZE


cdef double log_cdf(double y, double mean, double log_power, double* hazard) noexcept nogil:
    """log P(Poisson(mean) ≤ y), and minus its slope in log mean. `log_power` is log(mean^y / y!).

    The smaller tail is summed outward from y, so that the logarithm never underflows.
    """
    cdef double term = 1, total = 1, mass
    if mean > y:
        while y > 0 and term > 1e-16 * total:
            term *= y / mean
            total += term
            y -= 1
        hazard[0] = mean / total
        return log_power - mean + log(total)
    term = mass = exp(log_power - mean)
    total = 0
    while term > 1e-17:
        y += 1
        term *= mean / y
        total += term
    hazard[0] = mean * mass / (1 - total)
    return log1p(-total)
