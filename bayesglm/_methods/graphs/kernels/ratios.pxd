from numpy.random cimport bitgen_t

from bayesglm._methods.graphs.kernels.adjacency cimport Graph
from bayesglm._core.kernels.memory cimport Kernel


cdef class Ratios(Kernel):
    cdef Graph graph
    cdef double least, most, noise
    cdef double* by_common
    cdef int* vertices
    cdef void open(self, int j) noexcept nogil
    cdef void bound(self, int i, int j, bint was_joined) noexcept nogil
    cdef double value(self, int i, int j) noexcept nogil
    cdef void join(self, int i) noexcept nogil
    cdef void close(self, bitgen_t* rng) noexcept nogil
