from numpy.random cimport bitgen_t

from bayesglm._core.kernels.memory cimport Kernel
from bayesglm._methods.mixed.kernels.grouping cimport Grouping


cdef class Level(Kernel):
    cdef Grouping grouping
    cdef Level parent
    cdef int q, width
    cdef Py_ssize_t groups
    cdef bint current
    cdef double log_det, explained, own_log_det, own_explained
    cdef int* up
    cdef int* counting
    cdef double* products
    cdef double* right
    cdef double* root
    cdef double* upper
    cdef double* solved
    cdef double* noise
    cdef double* path
    cdef double* work
    cdef double* spare
    cdef double* coefs
    cdef void refresh(self) noexcept nogil
    cdef void factorise(self) noexcept nogil
    cdef void project(self, const double* source, const int* rows, int a,
                      double* out) noexcept nogil
    cdef void solve(self, const double* right, double* solved) noexcept nogil
    cdef void pass_up(self, const double* right, const double* solved, double* out) noexcept nogil
    cdef Py_ssize_t reduce(self, const double* right, double* solved) noexcept nogil
    cdef void set_centres(self) noexcept nogil
    cdef void standardise(self) noexcept nogil
    cdef void transport(self, double sigma) noexcept nogil
    cdef void draw_noise(self, bitgen_t* rng, bint active) noexcept nogil
