from bayesglm._core.kernels.likelihood cimport Likelihood
from bayesglm._core.kernels.memory cimport Kernel


cdef class Cubic(Kernel):
    cdef Likelihood apart
    cdef int width, n_moved
    cdef double constant, leverage, error, slack
    cdef double linear, quadratic, cubic, quartic, reach
    cdef double* centre
    cdef double* slope
    cdef double* second
    cdef double* third
    cdef double* metric
    cdef double* fourth
    cdef double* shift
    cdef double* turned
    cdef int* moved
    cdef double polynomial(self, const int* columns, const double* coef, int k) noexcept nogil
    cdef double ceiling(self, const int* columns, const double* coef, int k,
                        double log_dispersion) noexcept nogil
    cdef double derivatives(self, const int* columns, const double* coef, int k,
                            double log_dispersion, double* out) noexcept nogil
