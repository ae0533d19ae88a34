"""The log-likelihood of each row, for the families whose likelihood is not quadratic."""

from libc.math cimport expm1, log

import numpy as np

from bayesglm._core.kernels.likelihood import FAMILIES

from bayesglm._core.kernels.ordinal cimport log_normal_mass
from bayesglm._core.kernels.vector cimport row_values

cdef extern from "families.h":
    enum: LOGIT, NEGATIVE_BINOMIAL, GAMMA

cdef double FAR = 1e100


cdef class RowLikelihood(Kernel):
    """Of η, to which the offset is added. With `cuts` thresholds τ the response is ordinal, `y`
    numbers its categories from 0, and P(y ≤ c) = F(τ_c − η) (Kinney 2007, equation 4.11).
    Terms that depend on the dispersion alone are left out.
    """

    def __init__(self, kernel, y, weight, offset, int cuts, double dispersion=1):
        self.family = FAMILIES.index(kernel)
        self.n, self.cuts = len(y), cuts
        self.weight, self.offset = self.view(weight), self.view(offset)
        self.y = self.view(np.ones(self.n) if cuts else y)
        self.log_y = self.view(np.log(np.where(y > 0, y, 1)))
        self.shift, self.factor = 0, 1
        self.set_dispersion(dispersion)
        if cuts:
            self.category, self.scratch = self.view_ints(y.astype(np.intc)), self.doubles(self.n)
            self.edges, self.by_category = self.doubles(cuts + 2), self.doubles(cuts + 1)
            self.edges[0], self.edges[cuts + 1] = -FAR, FAR
            counts = np.bincount(y.astype(int), weight, cuts + 1) + 0.5
            self.share_above = self.view(1 - (counts.cumsum() - counts / 2)[1:] / counts.sum())

    cdef void set_dispersion(self, double dispersion) noexcept nogil:
        """In the form that `row_values` needs."""
        cdef Py_ssize_t i
        cdef double size = 1 / dispersion
        if self.family == GAMMA:
            self.factor = size
        elif self.family == NEGATIVE_BINOMIAL:
            self.shift = log(dispersion)
            for i in range(self.n):
                self.log_y[i] = size

    cdef void set_thresholds(self, const double* thresholds) noexcept nogil:
        cdef int c
        for c in range(self.cuts):
            self.edges[c + 1] = thresholds[c]

    cdef void add_anchors(self, double sign, double* out) noexcept nogil:
        """A row's anchor is the middle of its category, which its likelihood moves with."""
        cdef Py_ssize_t i
        cdef int c
        if not self.cuts:
            return
        for c in range(self.cuts + 1):
            self.by_category[c] = (self.edges[max(c, 1)] + self.edges[min(c + 1, self.cuts)]) / 2
        for i in range(self.n):
            out[i] += sign * self.by_category[self.category[i]]

    cdef void values(self, const double* eta, double* out) noexcept nogil:
        cdef Py_ssize_t i
        cdef const double* edge
        cdef const double* offset = self.offset
        cdef double shift = self.shift, factor = self.factor
        for i in range(self.n):
            out[i] = eta[i] + offset[i] + shift
        if not self.cuts:
            row_values(self.family, out, self.y, self.log_y, self.weight, self.n, out)
            for i in range(self.n if factor != 1 else 0):
                out[i] *= factor
        elif self.family == LOGIT:
            self.ordinal_logit(out, out)
        else:
            for i in range(self.n):
                edge = self.edges + self.category[i]
                out[i] = self.weight[i] * log_normal_mass(edge[0] - out[i], edge[1] - out[i])

    cdef void ordinal_logit(self, const double* eta, double* out) noexcept nogil:
        """For the logistic F, F(b) − F(a) = F(b) F(−a) (1 − exp(a − b))."""
        cdef Py_ssize_t i
        cdef int c
        cdef double* below = self.scratch
        for c in range(self.cuts + 1):
            self.by_category[c] = log(-expm1(self.edges[c] - self.edges[c + 1]))
        for i in range(self.n):
            below[i] = eta[i] - self.edges[self.category[i]]
            out[i] = self.edges[self.category[i] + 1] - eta[i]
        row_values(LOGIT, below, self.y, self.y, self.weight, self.n, below)
        row_values(LOGIT, out, self.y, self.y, self.weight, self.n, out)
        for i in range(self.n):
            out[i] += below[i] + self.weight[i] * self.by_category[self.category[i]]

    def anchors(self, const double[::1] thresholds):
        cdef double[::1] out = np.zeros(self.n)
        if self.cuts:
            self.set_thresholds(&thresholds[0])
            self.add_anchors(1, &out[0])
        return np.asarray(out)

    def disperse(self, double dispersion):
        self.set_dispersion(dispersion)

    def at(self, const double[::1] eta, const double[::1] thresholds):
        cdef double[::1] out = np.zeros(self.n)
        if self.cuts:
            self.set_thresholds(&thresholds[0])
        with nogil:
            self.values(&eta[0], &out[0])
        return np.asarray(out)
