"""Maximum likelihood and posterior modes, by Newton's method with step halving."""

from libc.math cimport INFINITY, fabs, fmax, fmin, sqrt
from libc.string cimport memcpy, memset

import numpy as np

from bayesglm._core.kernels.cholesky cimport factorise, short_dot, solve_lower, solve_upper


cdef class Newton(Kernel):
    """Maximises the log-likelihood, less β'Pβ/2φ if a `precision` P is given.

    Columns are taken to have a mean square of one. After a fit, `factor` holds the Cholesky
    factor of minus the Hessian, and `diverged` says that the maximum lies at infinity.
    A `lazy` fit takes its last short steps without new Hessians, which leaves `factor` `stale`.
    """

    def __init__(self, Likelihood likelihood, int max_rank, double tolerance, precision=None):
        self.likelihood = likelihood
        self.tolerance = tolerance
        self.factor = self.doubles(<Py_ssize_t>(max_rank + 1) * max_rank)
        self.step = self.doubles(max_rank)
        self.trial = self.doubles(max_rank)
        if precision is not None:
            self.precision, self.width = self.view(precision), len(precision)

    cdef double objective(self, const int* columns, const double* coef, int k) noexcept nogil:
        cdef double value = self.likelihood.derivatives(columns, coef, k, self.log_dispersion,
                                                        self.factor)
        cdef double scale = self.likelihood.scale(self.log_dispersion), entry
        cdef Py_ssize_t a, b
        if self.precision:
            for a in range(k):
                for b in range(k):
                    entry = self.precision[<Py_ssize_t>columns[a] * self.width + columns[b]] / scale
                    self.factor[a * k + b] += entry
                    self.factor[<Py_ssize_t>k * k + a] -= entry * coef[b]
                    value -= 0.5 * entry * coef[a] * coef[b]
        return value

    cdef double climb(self, const int* columns, double* coef, int k, double least) noexcept nogil:
        """Maximise over the coefficients. A start whose value is below `least` becomes zero."""
        cdef double value = self.objective(columns, coef, k), gain, reach, reached, share
        cdef double noise = self.likelihood.rounding / self.likelihood.scale(self.log_dispersion)
        cdef double brief = 0.3 if self.lazy else 0
        cdef bint stalled = False
        cdef int iteration, j
        self.stale = False
        if not value >= least:
            memset(coef, 0, k * sizeof(double))
            value = self.objective(columns, coef, k)
        for iteration in range(200):
            memcpy(self.step, self.factor + <Py_ssize_t>k * k, k * sizeof(double))
            if not self.stale:
                factorise(self.factor, k, k)
            solve_lower(self.factor, k, k, self.step)
            gain = 0.5 * short_dot(self.step, self.step, k)
            solve_upper(self.factor, k, k, self.step)
            stalled |= gain < 1e-10 + 1e-3 * noise or iteration == 199
            reach = sqrt(short_dot(self.step, self.step, k))
            if reach > 10 or ((stalled or gain < self.tolerance) and reach > 1e-6):
                reach = self.likelihood.reach(columns, self.step, k)
            # Long steps that gain nothing mean that the data are separated.
            self.diverged = not reach < 0.03
            if stalled and self.diverged:
                break
            if (stalled or gain < self.tolerance) and not self.diverged:
                for j in range(k):
                    coef[j] += self.step[j]
                return value + gain
            if gain < brief and not stalled:
                reached, brief = self.chord_step(columns, coef, k, value), 0.02 * gain
                if reached > value:
                    value, self.stale = reached, True
                    continue
            self.stale = False
            share = fmin(1, (10 + iteration * iteration) / reach)
            reached = self.line_search(columns, coef, k, share, value - noise)
            stalled, value = not reached > value, reached
        return value

    cdef double chord_step(self, const int* columns, double* coef, int k,
                           double value) noexcept nogil:
        """Take the whole step if it beats `value`, and renew the gradient alone."""
        cdef double reached
        cdef int j
        for j in range(k):
            self.trial[j] = coef[j] + self.step[j]
        reached = self.likelihood.slope(columns, self.trial, k, self.log_dispersion,
                                        self.factor + <Py_ssize_t>k * k)
        if reached > value:
            memcpy(coef, self.trial, k * sizeof(double))
        return reached

    cdef double line_search(self, const int* columns, double* coef, int k, double share,
                            double least) noexcept nogil:
        """Move by the longest halving of this share of the step that reaches `least`."""
        cdef double reached
        cdef int j, _
        for _ in range(40):
            for j in range(k):
                self.trial[j] = coef[j] + share * self.step[j]
            reached = self.objective(columns, self.trial, k)
            if reached >= least:
                memcpy(coef, self.trial, k * sizeof(double))
                return reached
            share /= 2
        return self.objective(columns, coef, k)

    cdef double fit_dispersion(self, double value) noexcept nogil:
        """Maximise over the log dispersion, by Newton steps on central differences."""
        cdef double h = 0.003, above, beneath, slope, bend, move, target, reached
        cdef int iteration, halving
        for iteration in range(100):
            above = self.likelihood.revalue(self.log_dispersion + h)
            beneath = self.likelihood.revalue(self.log_dispersion - h)
            slope, bend = (above - beneath) / (2 * h), (2 * value - above - beneath) / (h * h)
            move = slope / fmax(bend, fabs(slope) / 3 + 1e-300)
            if fabs(slope * move) < 1e-10:
                break
            for halving in range(6):
                target = fmin(fmax(self.log_dispersion + move, self.likelihood.lowest_dispersion),
                              self.likelihood.highest_dispersion)
                reached = self.likelihood.revalue(target)
                if reached > value:
                    break
                move /= 2
            else:
                break
            self.log_dispersion, value = target, reached
        return value

    cdef double fit(self, const int* columns, double* coef, int k, double least) noexcept nogil:
        """Maximise over the coefficients and a free dispersion in turn, and return the maximum."""
        cdef double value = self.climb(columns, coef, k, least), before
        cdef int _
        if self.likelihood.free_dispersion:
            for _ in range(100):
                before = self.likelihood.value(columns, coef, k, self.log_dispersion)
                value = self.fit_dispersion(before)
                if value - before < self.tolerance + 1e-10:
                    break
                value = self.climb(columns, coef, k, -INFINITY)
        return value

    def laplace(self, columns, start):
        """Fit these columns from a start. Returns the mode, its value and `factor`'s diagonal."""
        cdef Kernel scratch = Kernel()
        result, point, roots = np.zeros(len(start)), start[columns], np.zeros(len(columns))
        cdef double* root = scratch.view(roots)
        cdef double* coef = scratch.view(point)
        cdef int* used = scratch.view_ints(columns)
        cdef int k = len(columns), j
        cdef double value
        with nogil:
            memset(self.trial, 0, k * sizeof(double))
            value = self.fit(used, coef, k, self.likelihood.value(used, self.trial, k, 0))
            for j in range(k):
                root[j] = self.factor[<Py_ssize_t>j * k + j]
        result[columns] = point
        return result, value, roots

    def mode(self, int k, int width, double log_dispersion, start=0):
        """Fit the first k of `width` columns. Returns the coefficients and the log dispersion."""
        result = np.zeros(width) + start
        cdef double* coef = self.view(result)
        cdef int* columns = self.view_ints(np.arange(k, dtype=np.intc))
        self.log_dispersion = log_dispersion
        with nogil:
            self.fit(columns, coef, k, -INFINITY)
        return result, self.log_dispersion

    def separated(self):
        """Whether the last fit's maximum lies at infinity."""
        return self.diverged


cdef class BorderedNewton(Newton):
    """For a prior with a mean m. The last row of `precision` is Pm, and values leave out m'Pm."""

    cdef double objective(self, const int* columns, const double* coef, int k) noexcept nogil:
        cdef const double* border = self.precision + <Py_ssize_t>(self.width - 1) * self.width
        cdef double value = Newton.objective(self, columns, coef, k)
        cdef double scale = self.likelihood.scale(self.log_dispersion)
        cdef int a
        for a in range(k):
            self.factor[<Py_ssize_t>k * k + a] += border[columns[a]] / scale
            value += border[columns[a]] / scale * coef[a]
        return value
