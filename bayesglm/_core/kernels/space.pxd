from bayesglm._core.kernels.memory cimport Kernel


cdef class Space(Kernel):
    cdef int terms, columns, max_columns, n_listed
    cdef int* start
    cdef int* parent_start
    cdef int* parents
    cdef int* child_start
    cdef int* children
    cdef double* size_prior
    cdef double* term_prior
    cdef unsigned char* listed
    cdef bint has_parents(self, const unsigned char* model, int term) noexcept nogil
    cdef bint has_child(self, const unsigned char* model, int term) noexcept nogil
    cdef int columns_of(self, const unsigned char* model, int* out) noexcept nogil
