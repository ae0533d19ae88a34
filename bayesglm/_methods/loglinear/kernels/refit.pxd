from numpy.random cimport bitgen_t

from bayesglm._core.kernels.jump cimport JumpReplica, Point
from bayesglm._core.kernels.walk cimport OWN_MOVE

# In the order of the names in samplers.py.
cdef enum:
    LANDMARK = OWN_MOVE
    REFIT, RIDGE, TAU

# A point's columns come in four runs: fitted and shared with the other point, fitted and its own,
# held and shared, held and its own. These are where the first three end.
cdef struct Split:
    int shared_fitted, fitted, shared_held


cdef class RefitReplica(JumpReplica):
    cdef int refits
    cdef bint diagonal
    cdef double* origin
    cdef double* reference
    cdef double* lateness
    cdef double* key
    cdef double* step
    cdef double* best
    cdef double prior_entry(self, int a, int b) noexcept nogil
    cdef double prior_sd(self, int column) noexcept nogil
    cdef double log_normaliser(self, Point* point) noexcept nogil
    cdef Split split(self, Point* point, Point* other, double least, double latest) noexcept nogil
    cdef double objective(self, Point* point, int fitted) noexcept nogil
    cdef double fit(self, Point* point, int fitted) noexcept nogil
    cdef void settle(self, Point* point, int fitted, const double* z) noexcept nogil
    cdef void shake(self, bitgen_t* rng, int fitted, double kept) noexcept nogil
    cdef double log_proposal(self, Point* point, Split split, double spread) noexcept nogil
    cdef void refit(self, bitgen_t* rng, int steps) noexcept nogil
