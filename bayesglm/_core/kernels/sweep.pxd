from bayesglm._core.kernels.memory cimport Kernel


cdef class Sweep(Kernel):
    cdef int width, rank
    cdef const double* first
    cdef const double* second
    cdef double first_scale, second_scale
    cdef double* ridge
    cdef double log_det, trial_log_det, trial_residual
    cdef bint stale
    cdef double* rows
    cdef double* diagonal
    cdef double* cross
    cdef double* original
    cdef double* row
    cdef double* factor
    cdef double* block
    cdef int* slot
    cdef int* active
    cdef int* counting
    cdef double entry(self, int i, int j) noexcept nogil
    cdef double swept_entry(self, int i, int j) noexcept nogil
    cdef void swept_entries(self, int i, const int* columns, int count, double* out) noexcept nogil
    cdef void clear(self) noexcept nogil
    cdef bint aliases(self, int column) noexcept nogil
    cdef void add(self, int column) noexcept nogil
    cdef void drop(self, int column) noexcept nogil
    cdef void update_margins(self, int column, double pivot) noexcept nogil
    cdef int trial(self, int* columns, int count, bint skip_aliased) noexcept nogil
