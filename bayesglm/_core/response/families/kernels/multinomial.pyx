"""The multinomial logit. Category 0 is the reference, and category c has predictor c − 1."""

from bayesglm._core.kernels.rowwise cimport BLOCK, RowwiseLikelihood
from bayesglm._core.kernels.vector cimport dot, exps, logs


cdef class MultinomialLikelihood(RowwiseLikelihood):
    def __init__(self, data):
        RowwiseLikelihood.__init__(self, data)
        self.concave = True

    cdef double block(self, Py_ssize_t first, Py_ssize_t count, bint derivatives) noexcept nogil:
        cdef double top[BLOCK]
        cdef double total[BLOCK]
        cdef double value[BLOCK]
        cdef const double* y = self.y + first
        cdef const double* weight = self.weight + first
        cdef double* eta
        cdef double* other
        cdef double* out
        cdef Py_ssize_t i
        cdef int p, q
        for i in range(count):
            top[i] = value[i] = 0
        for p in range(self.predictors):
            eta = self.predictor(p)
            for i in range(count):
                top[i] = max(top[i], eta[i])
                value[i] += eta[i] if y[i] == p + 1 else 0
        for i in range(count):
            value[i] -= top[i]
            total[i] = -top[i]
        exps(total, total, 0, count)
        for p in range(self.predictors):
            eta = self.predictor(p)
            for i in range(count):
                eta[i] -= top[i]
            exps(eta, eta, 0, count)
            for i in range(count):
                total[i] += eta[i]
        for p in range(self.predictors if derivatives else 0):
            eta, out = self.predictor(p), self.slope_in(p)
            for i in range(count):
                eta[i] /= total[i]
                out[i] = weight[i] * ((y[i] == p + 1) - eta[i])
            for q in range(p + 1):
                other, out = self.predictor(q), self.bend_in(p, q)
                for i in range(count):
                    out[i] = weight[i] * eta[i] * ((p == q) - other[i])
        logs(total, count)
        return dot(weight, value, count) - dot(weight, total, count)
