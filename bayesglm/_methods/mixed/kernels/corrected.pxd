from numpy.random cimport bitgen_t

from bayesglm._methods.mixed.kernels.level cimport Level
from bayesglm._methods.mixed.kernels.nest cimport Nest
from bayesglm._methods.mixed.kernels.rows cimport SiteReplica


cdef class CorrectedReplica(SiteReplica):
    cdef list groupings
    cdef void** grouping_at
    cdef int n_groupings, line
    cdef bint settling
    cdef double rate, threshold_precision
    cdef double* paces
    cdef double* by_group
    cdef double* saved_noise
    cdef double* momentum
    cdef void adapt(self, double* pace, double accepted, double target) noexcept nogil
    cdef double* update(self, bitgen_t* rng, Nest nest, double* paces) noexcept nogil
    cdef void move_covariances(self, bitgen_t* rng, Nest nest, double* pace) noexcept nogil
    cdef void move_terms(self, bitgen_t* rng, Nest nest, double* pace) noexcept nogil
    cdef void move_coefficients(self, bitgen_t* rng, Nest nest, double* pace) noexcept nogil
    cdef void leap(self, bitgen_t* rng, Nest nest, double* pace) noexcept nogil
    cdef void move_groups(self, bitgen_t* rng, Nest nest, Level level, double* pace) noexcept nogil
    cdef void move_on_line(self, bitgen_t* rng, int line, double* pace) noexcept nogil
    cdef double try_line(self, double log_factor) noexcept nogil
    cdef double location_prior(self) noexcept nogil
