from numpy.random cimport bitgen_t

from bayesglm._graphs.adjacency cimport Graph
from bayesglm._kernels.memory cimport Kernel


cdef class Ratios(Kernel):
    cdef Graph graph
    cdef double least, most
    cdef double* by_common
    cdef int* vertices
    cdef void bound(self, int i, int j) noexcept nogil
    cdef double value(self, int i, int j) noexcept nogil
    cdef void follow(self, bitgen_t* rng, int column) noexcept nogil
