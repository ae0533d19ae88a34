from numpy.random cimport bitgen_t

from bayesglm._core.kernels.memory cimport Kernel


cdef class Blanks(Kernel):
    cdef int q, patterns
    cdef double count
    cdef double* seen
    cdef double* rows
    cdef double* counts
    cdef int* row_start
    cdef int* blank_start
    cdef int* blanks
    cdef double* mean
    cdef double* products
    cdef double* drawn
    cdef double* factor
    cdef double* linear
    cdef double* entries
    cdef double* zeros
    cdef void prepare(self, const double* precision) noexcept nogil
    cdef int open(self, const double* precision, int pattern) noexcept nogil
    cdef void whiten(self, const double* precision, int pattern, const double* row) noexcept nogil
    cdef void enter(self, int pattern, const double* row) noexcept nogil
    cdef void draw(self, bitgen_t* rng, const double* precision) noexcept nogil
    cdef void scatter(self, double* out) noexcept nogil
    cdef void draw_mean(self, bitgen_t* rng, const double* factor) noexcept nogil
