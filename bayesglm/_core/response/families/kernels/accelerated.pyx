"""Log times with a location η and a scale σ. The one further parameter is log σ."""

from libc.math cimport INFINITY, exp

from bayesglm._core.kernels.rowwise cimport RowwiseLikelihood
from bayesglm._core.kernels.vector cimport rows

import numpy as np

cdef extern from "families.h":
    enum: GAUSSIAN, LOGIT, PROBIT, POISSON

# log σ is at most this far below the null fit's, so that an exact fit has a finite likelihood.
cdef double LEAST_SCALE = 14
# A Weibull's row is hopeless long before this, and past it the derivatives could overflow.
cdef double HIGHEST_LOG_HAZARD = 150


cdef class AcceleratedLikelihood(RowwiseLikelihood):
    """`data` is an `AcceleratedRows`, whose censored rows come first.

    In the standardised residual z, each kind of row has the log-likelihood of some GLM.
    """

    cdef Py_ssize_t censored
    cdef int kernel[2]
    cdef double* outcome
    cdef double* stress
    cdef double* zeros
    cdef double events, constant
    cdef readonly object scale_column

    def __init__(self, data):
        RowwiseLikelihood.__init__(self, data)
        known = {"gaussian": GAUSSIAN, "logit": LOGIT, "probit": PROBIT, "poisson": POISSON}
        kind, (names, outcomes, trials, constants) = data.event.astype(int), zip(*data.forms)
        self.kernel[0], self.kernel[1] = known[names[0]], known[names[1]]
        self.censored, self.events = self.n - kind.sum(), data.weight @ data.event
        self.outcome = self.view(np.array(outcomes, float)[kind])
        self.stress = self.view(data.weight * np.array(trials)[kind])
        self.constant = data.weight @ (np.array(constants)[kind] - data.event * data.y)
        self.zeros = self.doubles(self.n)
        self.scale_column = next(iter(np.flatnonzero(data.predictor < 0)), None)

    cdef double block(self, Py_ssize_t first, Py_ssize_t count, bint derivatives) noexcept nogil:
        cdef double* z = self.predictor(0)
        cdef double* slope = self.slope_in(0)
        cdef double* bend = self.bend_in(0, 0)
        cdef const double* y = self.y + first
        cdef double inverse = exp(-self.further[0]), total = 0, mixed
        cdef double highest = HIGHEST_LOG_HAZARD if self.kernel[0] == POISSON else INFINITY
        cdef Py_ssize_t i, at, size, split = min(max(self.censored - first, 0), count)
        cdef int kind
        for i in range(count):
            z[i] = min((y[i] - z[i]) * inverse, highest)
        for kind in range(2):
            at, size = kind * split, count - split if kind else split
            if size:
                total += rows(self.kernel[kind], z + at, self.outcome + first + at, self.zeros,
                              self.stress + first + at, size, 0, False,
                              slope + at if derivatives else NULL, bend + at)
        for i in range(count if derivatives else 0):
            mixed = bend[i] * z[i] - slope[i]
            self.slope_in(1)[i] = -slope[i] * z[i]
            self.bend_in(1, 0)[i], self.bend_in(1, 1)[i] = mixed * inverse, mixed * z[i]
            slope[i], bend[i] = -slope[i] * inverse, bend[i] * inverse * inverse
        return total

    cdef double rest(self, double* slopes, double* bends) noexcept nogil:
        if self.further[0] < self.origin[1] - LEAST_SCALE:
            return -INFINITY
        slopes[0] = -self.events
        return self.constant - self.events * self.further[0]

    cdef double unit(self) noexcept nogil:
        """The null fit's σ, since `further` may hold a step."""
        return exp(self.origin[1])
