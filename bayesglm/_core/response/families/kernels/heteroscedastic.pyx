"""The normal distribution, with the predictors μ and log σ."""

from libc.math cimport INFINITY, log

from bayesglm._core.kernels.rowwise cimport BLOCK, RowwiseLikelihood
from bayesglm._core.kernels.vector cimport dot, exps


cdef class HeteroscedasticLikelihood(RowwiseLikelihood):
    """`data` is a `HeteroscedasticRows`.

    No σ may be below its `least_share` of the response's. A fit whose likelihood has no bound
    stops there, with a long step still to take, and so is known to have run away.
    """

    cdef double* precision
    cdef double constant, observations, spread, least

    def __init__(self, data):
        RowwiseLikelihood.__init__(self, data)
        self.precision, self.constant = self.view(data.precision), data.constant
        self.observations = data.observations
        self.spread = data.null_moments()[1]
        self.least = log(self.spread * data.least_share)

    cdef double block(self, Py_ssize_t first, Py_ssize_t count, bint derivatives) noexcept nogil:
        cdef double own[BLOCK]
        cdef double value[BLOCK]
        cdef const double* mean = self.predictor(0)
        cdef const double* log_sd = self.predictor(1)
        cdef const double* y = self.y + first
        cdef const double* precision = self.precision + first
        cdef const double* weight = self.weight + first
        cdef double residual, score
        cdef Py_ssize_t i
        for i in range(count):
            if not self.least < log_sd[i] < self.least + 250:
                return -INFINITY
            own[i] = -2 * log_sd[i]
        exps(own, own, 0, count)
        for i in range(count):
            own[i] *= precision[i]
            value[i] = -log_sd[i] - 0.5 * own[i] * (y[i] - mean[i]) * (y[i] - mean[i])
        for i in range(count if derivatives else 0):
            residual = y[i] - mean[i]
            score = weight[i] * own[i] * residual
            self.slope_in(0)[i], self.slope_in(1)[i] = score, score * residual - weight[i]
            self.bend_in(0, 0)[i], self.bend_in(1, 0)[i] = weight[i] * own[i], 2 * score
            self.bend_in(1, 1)[i] = 2 * score * residual
        return dot(weight, value, count)

    cdef double rest(self, double* slopes, double* bends) noexcept nogil:
        return self.constant

    cdef bint observed_is_reported(self) noexcept nogil:
        return False

    cdef double information(self, const int* columns, const double* coef, int k,
                            double log_dispersion, double* out) noexcept nogil:
        """As for the plain Gaussian, it allows for the freedom that the mean takes from σ."""
        cdef Py_ssize_t j
        RowwiseLikelihood.information(self, columns, coef, k, log_dispersion, out)
        for j in range(<Py_ssize_t>k * k):
            out[j] *= max(self.observations - self.start[1], 1) / self.observations
        return log_dispersion

    cdef double unit(self) noexcept nogil:
        return self.spread
