from bayesglm._core.kernels.memory cimport Kernel


cdef class Point(Kernel):
    cdef double* coef
    cdef double* gradient
    cdef double* residual
    cdef double log_likelihood, log_prior, level


cdef class Density(Kernel):
    cdef int cells, q, slots, centred, n_blocks, size
    cdef double count, df, total_variance, total_squares, log_det
    cdef double* design
    cdef double* statistics
    cdef double* spread
    cdef double* log_constant
    cdef int* block_start
    cdef int* slot_of
    cdef int* row_of
    cdef int* blocks
    cdef int* columns
    cdef double* canonical
    cdef double* log_weight
    cdef double* matrix
    cdef double* factor
    cdef double* covariance
    cdef double* linear
    cdef double* mean
    cdef void append(self, int block) noexcept nogil
    cdef bint invert_cell(self, int cell) noexcept nogil
    cdef bint evaluate(self, Point point, const unsigned char* present) noexcept nogil
    cdef void differentiate(self, Point point, int first) noexcept nogil
