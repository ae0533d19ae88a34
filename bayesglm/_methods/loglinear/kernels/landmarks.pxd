from numpy.random cimport bitgen_t

from bayesglm._core.kernels.jump cimport Point
from bayesglm._methods.loglinear.kernels.refit cimport RefitReplica


cdef class LandmarkReplica(RefitReplica):
    cdef int n_landmarks
    cdef double stride
    cdef unsigned char* landmarks
    cdef double* quadratics
    cdef double* weights
    cdef double* log_gs
    cdef int* rungs
    cdef double* packed_prior
    cdef double* momentum
    cdef int find(self) noexcept nogil
    cdef double approximate(self, Point* point, int landmark) noexcept nogil
    cdef void turn(self, int k, double angle) noexcept nogil
    cdef bint glide(self, bitgen_t* rng, Point* point, double power, double angle) noexcept nogil
    cdef double anneal(self, bitgen_t* rng, int rungs, bint rising) noexcept nogil
    cdef void hop(self, bitgen_t* rng) noexcept nogil
