cdef enum:
    ROW_BLOCK_SIZE = 1024

cdef double dot(const double* a, const double* b, Py_ssize_t n) noexcept nogil
cdef void combine(double* out, const double* matrix, Py_ssize_t stride, const int* which,
                  const double* coef, int k, Py_ssize_t n) noexcept nogil
cdef void rank_one(double* matrix, const double* factor, const double* row, int k,
                   Py_ssize_t n) noexcept nogil
cdef void gram(double* out, const double* design, Py_ssize_t stride, const int* which, int k,
               const double* weight, const double* score, Py_ssize_t n) noexcept nogil
cdef double rows(int family, const double* eta, const double* y, const double* log_y,
                 const double* weight, Py_ssize_t n, double log_size, bint expected,
                 double* score, double* curvature) noexcept nogil
cdef void row_values(int family, const double* eta, const double* y, const double* log_y,
                     const double* weight, Py_ssize_t n, double* out) noexcept nogil
cdef void logs(double* x, Py_ssize_t n) noexcept nogil
cdef void exps(double* out, const double* x, double shift, Py_ssize_t n) noexcept nogil
