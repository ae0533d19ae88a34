from bayesglm._core.kernels.likelihood cimport Likelihood

cdef enum:
    BLOCK = 256


cdef class RowwiseLikelihood(Likelihood):
    cdef int predictors, arguments
    cdef Py_ssize_t n
    cdef bint concave, with_prior
    cdef double log_dispersion
    cdef double* design
    cdef double* y
    cdef double* weight
    cdef double* offset
    cdef double* origin
    cdef double* ones
    cdef int* argument_of
    cdef int* start
    cdef int* column
    cdef int* position
    cdef double* coef
    cdef double* further
    cdef double* eta
    cdef double* slopes
    cdef double* bends
    cdef double* weighted
    cdef double* spare
    cdef Py_ssize_t room

    cdef inline double* predictor(self, int p) noexcept nogil:
        return self.eta + p * BLOCK

    cdef inline double* slope_in(self, int a) noexcept nogil:
        return self.slopes + a * BLOCK

    cdef inline double* bend_in(self, int a, int b) noexcept nogil:
        return self.bends + (a * (a + 1) // 2 + b) * BLOCK

    cdef double block(self, Py_ssize_t first, Py_ssize_t count, bint derivatives) noexcept nogil
    cdef double rest(self, double* slopes, double* bends) noexcept nogil
    cdef double unit(self) noexcept nogil
    cdef void take(self, const int* columns, const double* coef, int k, bint moved) noexcept nogil
    cdef void predict(self, Py_ssize_t first, Py_ssize_t count, bint moved) noexcept nogil
    cdef const double* values_of(self, int j, Py_ssize_t first) noexcept nogil
    cdef void add_block(self, Py_ssize_t first, Py_ssize_t count, int k, double* out) noexcept nogil
    cdef double over_rows(self, int k, double* out) noexcept nogil
    cdef void make_definite(self, int k, double* out) noexcept nogil
