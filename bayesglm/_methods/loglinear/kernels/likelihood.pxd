from bayesglm._core.kernels.likelihood cimport Likelihood

# Which curvature the derivatives report. They differ only where counts are pooled.
cdef enum:
    EXPECTED, OBSERVED, COMPLETE


cdef class TableLikelihood(Likelihood):
    cdef Py_ssize_t n, n_exact, n_single, n_pools
    cdef int curvature_kind
    cdef double constant
    cdef double* offset
    cdef double* design
    cdef double* y
    cdef double* log_y
    cdef double* share
    cdef double* log_factorial
    cdef int* pool_start
    cdef int* members
    cdef double* pool_count
    cdef double* pool_share
    cdef double* eta
    cdef double* score
    cdef double* curvature
    cdef double* zeros
    cdef double* ones
    cdef double* mean
    cdef double* scratch
    cdef double* pool_mean
    cdef double* pool_score
    cdef double* pool_curvature
    cdef double* pool_design
    cdef double* sums
    cdef int* counting
    cdef void predict(self, const int* columns, const double* coef, int k,
                      const double* offset) noexcept nogil
    cdef double over_cells(self, bint slopes) noexcept nogil
    cdef double over_pools(self) noexcept nogil
    cdef void average_pools(self, const int* columns, int k, double* out,
                            Py_ssize_t stride) noexcept nogil
    cdef void pool_derivatives(self, const int* columns, int k, double* out) noexcept nogil
