from numpy.random cimport bitgen_t

from bayesglm._methods.graphs.kernels.adjacency cimport Graph
from bayesglm._core.kernels.memory cimport Kernel


cdef class Wishart(Kernel):
    cdef Graph graph
    cdef int q, column, size
    cdef double power, log_det
    cdef double* precision
    cdef double* covariance
    cdef double* scale
    cdef double* factor
    cdef double* score
    cdef double* entries
    cdef double* first
    cdef double* second
    cdef double* third
    cdef int* members
    cdef void refresh(self) noexcept nogil
    cdef double log_density(self) noexcept nogil
    cdef void open(self, int column) noexcept nogil
    cdef double try_member(self, int vertex) noexcept nogil
    cdef void drop_member(self, int vertex) noexcept nogil
    cdef void redraw(self, bitgen_t* rng) noexcept nogil
    cdef void close(self, double residual) noexcept nogil
    cdef void redraw_clique(self, bitgen_t* rng, const int* clique, int k) noexcept nogil
