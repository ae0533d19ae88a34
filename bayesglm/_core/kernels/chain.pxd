from numpy.random cimport bitgen_t

from bayesglm._core.kernels.memory cimport Kernel
from bayesglm._core.kernels.walk cimport Walk


cdef class Replica(Kernel):
    cdef Walk walk
    cdef double heat
    cdef int steps, n_values
    cdef bint conditional
    cdef unsigned char* saved_model
    cdef void set_heat(self, double heat) noexcept nogil
    cdef double tempered(self, double heat) noexcept nogil
    cdef void advance(self, bitgen_t* rng) noexcept nogil
    cdef void record(self, double* values) noexcept nogil
    cdef bint wander(self, bitgen_t* rng, int steps, double power) noexcept nogil
    cdef bint counted(self, int move, bint accepted) noexcept nogil
