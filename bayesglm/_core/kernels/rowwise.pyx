"""A likelihood that is a sum over rows, each of a few linear predictors and further parameters."""

from libc.math cimport fabs, isfinite, sqrt
from libc.string cimport memcpy, memset

import numpy as np

from bayesglm._core.kernels.cholesky cimport short_dot, solve_lower
from bayesglm._core.kernels.vector cimport combine, dot, gram

from bayesglm._core.kernels.likelihood import quadratic

cdef double DISPERSION_STEP = 0.003


cdef inline double* entry(double* out, Py_ssize_t k, int a, int b) noexcept nogil:
    return out + max(a, b) * k + min(a, b)


cdef class RowwiseLikelihood(Likelihood):
    """`data` is a `RowwiseRows`. A subclass supplies `block`, and perhaps `rest`.

    A row's `arguments` are its `predictors`, and then the `further` parameters, which all rows
    share. Any `log_dispersion` is no argument: it has an update of its own, and no derivatives.
    Unless the log-likelihood is `concave`, its Hessian is made definite, so that Newton's method
    climbs. That changes nothing at a maximum.
    """

    def __init__(self, data):
        further = data.predictor < 0
        cdef Py_ssize_t width = len(further)
        self.predictors = data.predictors
        self.arguments, self.n = self.predictors + further.sum(), len(data.y)
        argument = np.where(further, self.predictors + further.cumsum() - 1, data.predictor)
        self.argument_of = self.view_ints(argument.astype(np.intc))
        self.origin = self.view(1.0 * np.bincount(argument, data.levels, self.arguments))
        self.design, self.y = self.view(data.columns), self.view(data.y)
        self.weight, self.offset = self.view(data.weight), self.view(data.offsets)
        self.free_dispersion, self.with_prior = data.free_dispersion, data.with_prior
        self.rounding = 1e-13 * data.observations
        self.start, self.further = self.ints(self.arguments + 1), self.doubles(self.arguments)
        self.column, self.position = self.ints(width), self.ints(width)
        self.coef, self.eta = self.doubles(width), self.doubles(self.predictors * BLOCK)
        self.ones, self.weighted = self.view(np.ones(BLOCK)), self.doubles(BLOCK)
        self.slopes = self.doubles(self.arguments * BLOCK)
        self.bends = self.doubles(self.arguments * (self.arguments + 1) // 2 * BLOCK)
        self.room = (width + 1) * width
        self.spare = self.doubles(3 * self.room)

    cdef double block(self, Py_ssize_t first, Py_ssize_t count, bint derivatives) noexcept nogil:
        """The weighted log-likelihood of up to BLOCK rows, whose `predictor`s are ready.

        With `derivatives`, write each row's weighted `slope_in` every argument a, and `bend_in`
        each a and b ≤ a, which is minus the second derivative. It may overwrite the predictors.
        """
        return 0

    cdef double rest(self, double* slopes, double* bends) noexcept nogil:
        """The terms that belong to no row, with the further parameters' prior if `with_prior`.

        Write its slope and its bend in each further parameter, if it has any.
        """
        return 0

    cdef double unit(self) noexcept nogil:
        """A change in the first predictor that matters about as much as one of 1 in a logit."""
        return 1

    cdef void take(self, const int* columns, const double* coef, int k, bint moved) noexcept nogil:
        """Sort the coefficients by argument. A step is not `moved` by the origin."""
        cdef int a, j, count = 0
        for a in range(self.arguments):
            self.start[a] = count
            for j in range(k):
                if self.argument_of[columns[j]] == a:
                    self.column[count], self.position[count] = columns[j], j
                    self.coef[count] = coef[j]
                    count += 1
            if a >= self.predictors:
                self.further[a - self.predictors] = (
                    moved * self.origin[a] + (self.coef[count - 1] if count > self.start[a] else 0))
        self.start[self.arguments] = count

    cdef void predict(self, Py_ssize_t first, Py_ssize_t count, bint moved) noexcept nogil:
        cdef double* eta
        cdef const double* offset
        cdef double level
        cdef Py_ssize_t i
        cdef int p
        for p in range(self.predictors):
            eta, level = self.predictor(p), self.origin[p]
            offset = self.offset + p * self.n + first
            for i in range(count):
                eta[i] = moved * (offset[i] + level)
            combine(eta, self.design + first, self.n, self.column + self.start[p],
                    self.coef + self.start[p], self.start[p + 1] - self.start[p], count)

    cdef const double* values_of(self, int j, Py_ssize_t first) noexcept nogil:
        """The column of the j-th coefficient in sorted order."""
        if j >= self.start[self.predictors]:
            return self.ones
        return self.design + self.column[j] * self.n + first

    cdef void add_block(self, Py_ssize_t first, Py_ssize_t count, int k,
                        double* out) noexcept nogil:
        cdef int a, b, j, l, own, width
        cdef const double* x
        cdef const double* bend
        cdef int* position = self.position
        cdef Py_ssize_t i
        for a in range(self.arguments):
            own, width = self.start[a], self.start[a + 1] - self.start[a]
            if a < self.predictors:
                memset(self.spare, 0, <Py_ssize_t>(width + 1) * width * sizeof(double))
                gram(self.spare, self.design + first, self.n, self.column + own, width,
                     self.bend_in(a, a), self.slope_in(a), count)
            elif width:
                self.spare[0] = dot(self.bend_in(a, a), self.ones, count)
                self.spare[1] = dot(self.slope_in(a), self.ones, count)
            for j in range(width):
                out[<Py_ssize_t>k * k + position[own + j]] += self.spare[width * width + j]
                for l in range(j + 1):
                    entry(out, k, position[own + j], position[own + l])[0] += (
                        self.spare[j * width + l])
                x = self.values_of(own + j, first)
                for b in range(a):
                    bend = self.bend_in(a, b)
                    for i in range(count):
                        self.weighted[i] = bend[i] * x[i]
                    for l in range(self.start[b], self.start[b + 1]):
                        entry(out, k, position[own + j], position[l])[0] += dot(
                            self.weighted, self.values_of(l, first), count)

    cdef double over_rows(self, int k, double* out) noexcept nogil:
        """At the coefficients last taken."""
        cdef Py_ssize_t first = 0, count
        cdef double total = 0
        cdef int a, at
        if out:
            memset(out, 0, <Py_ssize_t>(k + 1) * k * sizeof(double))
        while first < self.n:
            count = min(<Py_ssize_t>BLOCK, self.n - first)
            self.predict(first, count, True)
            total += self.block(first, count, out != NULL)
            if out:
                self.add_block(first, count, k, out)
            first += count
        for a in range(self.arguments - self.predictors):
            self.slopes[a] = self.bends[a] = 0
        total += self.rest(self.slopes, self.bends)
        for a in range(self.predictors, self.arguments):
            if out and self.start[a + 1] > self.start[a]:
                at = self.position[self.start[a]]
                out[<Py_ssize_t>k * k + at] += self.slopes[a - self.predictors]
                entry(out, k, at, at)[0] += self.bends[a - self.predictors]
        return total

    cdef void make_definite(self, int k, double* out) noexcept nogil:
        """Enlarge the diagonal by the least of a few shares of itself that allows a factor."""
        cdef double share = 0, size
        cdef double* row
        cdef int i, _
        for _ in range(0 if self.concave else 20):
            memcpy(self.spare, out, <Py_ssize_t>k * k * sizeof(double))
            for i in range(k):
                row = self.spare + <Py_ssize_t>i * k
                size = fabs(row[i]) + 1e-200
                solve_lower(self.spare, k, i, row)
                row[i] += share * size - short_dot(row, row, i)
                if not row[i] > 1e-14 * size:
                    break
                row[i] = sqrt(row[i])
            else:
                break
            share = 4 * share if share else 0.01
        for i in range(k if share else 0):
            entry(out, k, i, i)[0] += 2 * share * (fabs(entry(out, k, i, i)[0]) + 1e-200)

    cdef double value(self, const int* columns, const double* coef, int k,
                      double log_dispersion) noexcept nogil:
        self.take(columns, coef, k, True)
        return self.revalue(log_dispersion)

    cdef double revalue(self, double log_dispersion) noexcept nogil:
        self.log_dispersion = log_dispersion
        return self.over_rows(0, NULL)

    cdef double derivatives(self, const int* columns, const double* coef, int k,
                            double log_dispersion, double* out) noexcept nogil:
        self.take(columns, coef, k, True)
        self.log_dispersion = log_dispersion
        cdef double total = self.over_rows(k, out)
        if isfinite(total):
            self.make_definite(k, out)
        return total

    cdef bint observed_is_reported(self) noexcept nogil:
        return not self.free_dispersion

    cdef double information(self, const int* columns, const double* coef, int k,
                            double log_dispersion, double* out) noexcept nogil:
        """The observed information, with any dispersion profiled out unless it is at a boundary."""
        cdef double* above = self.spare + self.room
        cdef double* beneath = above + self.room
        cdef double bend = 2 * self.derivatives(columns, coef, k, log_dispersion, out)
        cdef Py_ssize_t a, b, last = <Py_ssize_t>k * k
        if not self.free_dispersion:
            return log_dispersion
        bend -= self.derivatives(columns, coef, k, log_dispersion + DISPERSION_STEP, above)
        bend -= self.derivatives(columns, coef, k, log_dispersion - DISPERSION_STEP, beneath)
        if bend > 1e-4 * DISPERSION_STEP ** 2 + self.rounding / self.scale(log_dispersion):
            for a in range(k):
                above[a] = (above[last + a] - beneath[last + a]) / 2
                for b in range(a + 1):
                    out[a * k + b] -= above[a] * above[b] / bend
            self.make_definite(k, out)
        return log_dispersion

    cdef double reach(self, const int* columns, const double* step, int k) noexcept nogil:
        """In a predictor, or in a further parameter."""
        cdef Py_ssize_t first = 0, count, i
        cdef double most = 0, unit = self.unit()
        cdef int p
        self.take(columns, step, k, False)
        while first < self.n:
            count = min(<Py_ssize_t>BLOCK, self.n - first)
            self.predict(first, count, False)
            for p in range(self.predictors):
                for i in range(count):
                    most = max(most, fabs(self.predictor(p)[i]) / (1 if p else unit))
            first += count
        for p in range(self.arguments - self.predictors):
            most = max(most, fabs(self.further[p]))
        return most

    def expand(self, coefs, double log_dispersion):
        """Only the mean of the points' Hessians need be definite."""
        cdef bint concave = self.concave
        self.concave = True
        matrix = Likelihood.expand(self, coefs, log_dispersion)
        self.concave = concave
        if concave:
            return matrix
        hessian, centre = matrix[:-1, :-1], coefs.mean(axis=0)
        size = np.sqrt(np.abs(hessian.diagonal())) + 1e-100
        values, vectors = np.linalg.eigh(hessian / size / size[:, None])
        vectors *= size[:, None]
        definite = vectors * np.maximum(np.abs(values), 1e-10) @ vectors.T
        return quadratic(np.vstack([definite, matrix[-1, :-1] - hessian @ centre]), centre)

    def by_row(self, coef, double log_dispersion):
        """Each row's slope and bend at unit scale, in one predictor after another."""
        cdef Py_ssize_t first, count
        cdef int p
        self.value_at(coef, log_dispersion)
        slopes, bends = np.zeros((2, self.predictors, self.n))
        for first in range(0, self.n, BLOCK):
            count = min(<Py_ssize_t>BLOCK, self.n - first)
            self.predict(first, count, True)
            self.block(first, count, True)
            for p in range(self.predictors):
                slopes[p, first:first + count] = <double[:count]>self.slope_in(p)
                bends[p, first:first + count] = <double[:count]>self.bend_in(p, p)
        scale = self.scale(log_dispersion)
        return slopes.ravel() * scale, bends.ravel() * scale
