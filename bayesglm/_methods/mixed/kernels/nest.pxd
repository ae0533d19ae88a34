from numpy.random cimport bitgen_t

from bayesglm._core.kernels.memory cimport Kernel
from bayesglm._methods.mixed.kernels.level cimport Level

cdef enum:
    SPREAD, CORRELATE, FLIP

# A column's sd, the entry of Γ between two columns, or the term with these first and last columns.
cdef struct Move:
    int kind, level, first, last, term


cdef class Nest(Kernel):
    cdef Level leaf
    cdef list members
    cdef int p, depth, n_others, n_moves
    cdef Move* moves
    cdef Py_ssize_t n, size
    cdef bint weighed, aimed
    cdef void** levels
    cdef void** others
    cdef double** columns
    cdef int* counting
    cdef double* design
    cdef double* cross
    cdef double* gram
    cdef double* reduced
    cdef double* coefs
    cdef double* weighted
    cdef void sum_by_group(self, const double* values, double* out, int first) noexcept nogil
    cdef void weigh(self, const double* weight) noexcept nogil
    cdef void aim(self, const double* score) noexcept nogil
    cdef void condition(self, const double* beta) noexcept nogil
    cdef double fixed_fit(self, const double* beta) noexcept nogil
    cdef void marginalise(self, double* system) noexcept nogil
    cdef void gradient(self, const double* slopes, const int* used, int k,
                       double* out) noexcept nogil
    cdef void add_own(self, double* eta) noexcept nogil
    cdef void add_others(self, double* eta) noexcept nogil
    cdef void shuffle(self, bitgen_t* rng) noexcept nogil
