from numpy.random cimport bitgen_t

from bayesglm._methods.mixed.kernels.gibbs cimport GibbsReplica
from bayesglm._methods.mixed.kernels.likelihood cimport RowLikelihood
from bayesglm._methods.mixed.kernels.nest cimport Nest


cdef class SiteReplica(GibbsReplica):
    cdef RowLikelihood likelihood
    cdef double* site_weight
    cdef double* site_linear
    cdef double* thresholds
    cdef double* sums
    cdef double* divisors
    cdef double* eta
    cdef double* values
    cdef double* trial_eta
    cdef double* trial_values
    cdef double* saved
    cdef int* trials
    cdef void use_sites(self) noexcept nogil
    cdef void anchor_sites(self) noexcept nogil
    cdef void augment(self, bitgen_t* rng) noexcept nogil
    cdef void set_rows(self) noexcept nogil
    cdef void try_rows(self, Nest nest) noexcept nogil
    cdef void keep_rows(self) noexcept nogil
    cdef double* corrections(self, Nest nest) noexcept nogil
    cdef double* missed_slopes(self) noexcept nogil
    cdef void learn(self) noexcept nogil
    cdef void save(self) noexcept nogil
    cdef void restore(self) noexcept nogil
    cdef bint correct(self, bitgen_t* rng, Nest nest, int move, double log_ratio) noexcept nogil
