from bayesglm._core.kernels.likelihood cimport Likelihood
from bayesglm._core.kernels.memory cimport Kernel


cdef class Newton(Kernel):
    cdef Likelihood likelihood
    cdef double tolerance, log_dispersion
    cdef bint diverged, lazy, stale
    cdef int width
    cdef double* precision
    cdef double* factor
    cdef double* step
    cdef double* trial
    cdef double objective(self, const int* columns, const double* coef, int k) noexcept nogil
    cdef double climb(self, const int* columns, double* coef, int k, double least) noexcept nogil
    cdef double chord_step(self, const int* columns, double* coef, int k,
                           double value) noexcept nogil
    cdef double line_search(self, const int* columns, double* coef, int k, double share,
                            double least) noexcept nogil
    cdef double fit_dispersion(self, double value) noexcept nogil
    cdef double fit(self, const int* columns, double* coef, int k, double least) noexcept nogil
