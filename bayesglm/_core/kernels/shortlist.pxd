from libc.stdint cimport uint64_t

from bayesglm._core.kernels.memory cimport Kernel


cdef class Shortlist(Kernel):
    cdef int capacity, count, words
    cdef double threshold
    cdef double* keys
    cdef double* values
    cdef uint64_t* bits
    cdef object values_array, bits_array
    cdef void offer(self, double key, double log_weight, const uint64_t* bits) noexcept nogil
    cdef void trim(self) noexcept nogil
