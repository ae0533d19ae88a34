from numpy.random cimport bitgen_t

from bayesglm._core.kernels.memory cimport Kernel


cdef class Grouping(Kernel):
    cdef int q, k
    cdef Py_ssize_t n, groups
    cdef double scale, correlation_sd
    cdef int* codes
    cdef int* block
    cdef int* terms
    cdef int* active
    cdef int* order
    cdef double* design
    cdef double* sd
    cdef double* gamma
    cdef double* effects
    cdef double* loading
    cdef double* unit
    cdef double* correlation
    cdef double* births
    cdef void load(self) noexcept nogil
    cdef void unit_rows(self, const int* order, int k) noexcept nogil
    cdef double log_sd_prior(self, double sd) noexcept nogil
    cdef double log_birth_ratio(self, int column) noexcept nogil
    cdef double log_correlation_prior(self, const int* order, int k) noexcept nogil
    cdef double reorder(self, const int* old, const int* new, int k) noexcept nogil
    cdef double flip(self, bitgen_t* rng, int first, int last) noexcept nogil
    cdef double stretch(self, double factor) noexcept nogil
    cdef void add_to(self, double* eta) noexcept nogil
    cdef double squares(self) noexcept nogil


cdef inline int pair(int i, int j) noexcept nogil:
    """Where Γ keeps the entry of two different columns."""
    return i * (i - 1) // 2 + j if i > j else j * (j - 1) // 2 + i
