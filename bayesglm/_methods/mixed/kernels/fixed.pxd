from numpy.random cimport bitgen_t

from bayesglm._core.kernels.criteria cimport ScalePrior
from bayesglm._core.kernels.memory cimport Kernel
from bayesglm._core.kernels.walk cimport Walk


cdef class FixedEffects(Kernel):
    cdef Walk walk
    cdef ScalePrior g_prior
    cdef int p, k, flat
    cdef bint scaled
    cdef double intercept_precision
    cdef double* beta
    cdef double* log_g
    cdef double* dispersion
    cdef double* precision
    cdef double* system
    cdef double* size_prior
    cdef double* noise
    cdef double* factor
    cdef double* centre
    cdef double* work
    cdef int* used
    cdef double prior_scale(self) noexcept nogil
    cdef void prepare(self, double variance, int random_terms) noexcept nogil
    cdef void factorise(self) noexcept nogil
    cdef void standardise(self, bitgen_t* rng) noexcept nogil
    cdef void transport(self) noexcept nogil
    cdef double slope_squares(self) noexcept nogil
    cdef double intercept_squares(self) noexcept nogil
    cdef void update_g(self, bitgen_t* rng) noexcept nogil
