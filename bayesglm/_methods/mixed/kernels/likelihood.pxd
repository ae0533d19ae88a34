from bayesglm._core.kernels.memory cimport Kernel


cdef class RowLikelihood(Kernel):
    cdef int family, cuts
    cdef Py_ssize_t n
    cdef double shift, factor
    cdef double* y
    cdef double* log_y
    cdef double* weight
    cdef double* offset
    cdef double* edges
    cdef double* by_category
    cdef double* scratch
    cdef double* share_above
    cdef int* category
    cdef void set_dispersion(self, double dispersion) noexcept nogil
    cdef void set_thresholds(self, const double* thresholds) noexcept nogil
    cdef void add_anchors(self, double sign, double* out) noexcept nogil
    cdef void values(self, const double* eta, double* out) noexcept nogil
    cdef void ordinal_logit(self, const double* eta, double* out) noexcept nogil
