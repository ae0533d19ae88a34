from bayesglm._core.kernels.memory cimport Kernel


cdef class Likelihood(Kernel):
    cdef bint free_dispersion
    cdef double lowest_dispersion, highest_dispersion, rounding
    cdef double value(self, const int* columns, const double* coef, int k,
                      double log_dispersion) noexcept nogil
    cdef double revalue(self, double log_dispersion) noexcept nogil
    cdef double derivatives(self, const int* columns, const double* coef, int k,
                            double log_dispersion, double* out) noexcept nogil
    cdef double slope(self, const int* columns, const double* coef, int k, double log_dispersion,
                      double* out) noexcept nogil
    cdef void gradient(self, const int* columns, const double* coef, int k,
                       double* out) noexcept nogil
    cdef double secant(self, const int* columns, const double* coef, int k, int free,
                       double* out) noexcept nogil
    cdef double information(self, const int* columns, const double* coef, int k,
                            double log_dispersion, double* out) noexcept nogil
    cdef double reach(self, const int* columns, const double* step, int k) noexcept nogil
    cdef bint observed_is_reported(self) noexcept nogil
    cdef double scale(self, double log_dispersion) noexcept nogil
    cdef double dispersion_prior(self, double log_dispersion) noexcept nogil
