from bayesglm._core.kernels.memory cimport Kernel


cdef class Graph(Kernel):
    cdef int q
    cdef unsigned char* joined
    cdef int* degree
    cdef int* neighbours
    cdef int* queue
    cdef unsigned char* reached
    cdef void join(self, int i, int j) noexcept nogil
    cdef void part(self, int i, int j) noexcept nogil
    cdef int common(self, int i, int j, int* out) noexcept nogil
    cdef bint chordal_either_way(self, int i, int j, bint was_joined) noexcept nogil
    cdef int clique(self, int first, const int* order, int* out) noexcept nogil
