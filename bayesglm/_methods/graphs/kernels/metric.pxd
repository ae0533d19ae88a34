from numpy.random cimport bitgen_t

from bayesglm._methods.graphs.kernels.density cimport Density
from bayesglm._core.kernels.memory cimport Kernel


cdef class Metric(Kernel):
    cdef Density density
    cdef Py_ssize_t room
    cdef double* products
    cdef double* expected
    cdef double* ridge
    cdef double* matrix
    cdef double* factor
    cdef double* weights
    cdef void extend(self, int first) noexcept nogil
    cdef void refactor(self, int first) noexcept nogil
    cdef void keep(self, const int* places, int count) noexcept nogil


cdef class Margin(Kernel):
    cdef Metric metric
    cdef int count, size
    cdef double df, half_log_det
    cdef int* places
    cdef double* basis
    cdef double* factor
    cdef double* mean
    cdef double* coef
    cdef double* work
    cdef void prepare(self) noexcept nogil
    cdef void aim(self, const double* gradient) noexcept nogil
    cdef void draw(self, bitgen_t* rng, double reach) noexcept nogil
    cdef double log_proposal(self) noexcept nogil
    cdef double log_evidence(self, const double* score) noexcept nogil
    cdef void shift(self, double* coef, double sign) noexcept nogil
