from numpy.random cimport bitgen_t

from bayesglm._core.kernels.chain cimport Replica
from bayesglm._core.kernels.walk cimport OWN_MOVE
from bayesglm._methods.mixed.kernels.fixed cimport FixedEffects
from bayesglm._methods.mixed.kernels.nest cimport Nest

# In the order of the names in sampler.py.
cdef enum:
    RANDOM_TERM = OWN_MOVE
    COVARIANCE, COEFFICIENTS, GROUP, THRESHOLD


cdef class GibbsReplica(Replica):
    cdef FixedEffects fixed
    cdef list nests
    cdef void** nest_at
    cdef int n_nests, n_fixed, n_updates
    cdef Py_ssize_t n
    cdef bint gaussian
    cdef double height, squares, count, total, base_squares, base_count
    cdef double* state
    cdef double* widths
    cdef double* weight
    cdef double* linear
    cdef double* response
    cdef double* others
    cdef double* score
    cdef double* before
    cdef float* probabilities
    cdef void sweep(self, bitgen_t* rng) noexcept nogil
    cdef void enter(self, Nest nest) noexcept nogil
    cdef void gibbs(self, bitgen_t* rng, Nest nest) noexcept nogil
    cdef void condition(self, Nest nest) noexcept nogil
    cdef double residual(self, Nest nest) noexcept nogil
    cdef double marginal(self, Nest nest) noexcept nogil
    cdef bint try_moves(self, bitgen_t* rng, Nest nest, int first, int last,
                        double reach) noexcept nogil
    cdef int random_terms(self) noexcept nogil
    cdef void note_inclusion(self, bint exact) noexcept nogil
