from libc.stdint cimport int64_t, uint64_t

from bayesglm._core.kernels.memory cimport Kernel
from bayesglm._core.kernels.shortlist cimport Shortlist
from bayesglm._core.kernels.space cimport Space

cdef enum:
    SIDE_TERMS = 3
    LANES = 8


cdef class Enumeration(Kernel):
    cdef Space space
    cdef Shortlist best, sample
    cdef unsigned char* model
    cdef const unsigned char* fixed
    cdef int n_fixed, words, most_side, n_side
    cdef int64_t visited
    cdef uint64_t* bits
    cdef uint64_t* whole
    cdef uint64_t* side_bits
    cdef double reference, total, least_sampled
    cdef double* sums
    cdef double* by_size
    cdef double* below
    cdef object sums_array
    cdef int* lane_bit
    cdef int[SIDE_TERMS] side
    cdef int[LANES] lane_size, lane_columns
    cdef double[LANES] lane_prior, lane_mass, value, weight
    cdef void score(self, int lanes) noexcept nogil
    cdef void accumulate(self) noexcept nogil
    cdef void enter(self, int level, int lane_bit) noexcept nogil
    cdef void leave(self, int level) noexcept nogil
    cdef void rescale(self, double factor) noexcept nogil
    cdef void shortlist(self, int lane) noexcept nogil
    cdef void leaf(self, int lanes, int size, int columns, double log_prior) noexcept nogil
    cdef void visit(self, int term, int lanes, int size, int columns,
                    double log_prior) noexcept nogil
    cdef void visit_subtree(self) noexcept nogil
