"""The vectorised loops of loops.h, on the best instruction set that the processor has."""

cdef extern from "dispatch.h" nogil:
    int use_wide
    int ROW_BLOCK
    bint HAS_WIDE()
    double c_dot "PICK(dot)"(const double*, const double*, Py_ssize_t)
    void c_logs "PICK(logs)"(double*, Py_ssize_t)
    void c_exps "PICK(exps)"(double*, const double*, double, Py_ssize_t)
    void c_combine "PICK(combine)"(double*, const double*, Py_ssize_t, const int*, const double*,
                                   int, Py_ssize_t)
    void c_rank_one "PICK(rank_one)"(double*, const double*, const double*, int, Py_ssize_t)
    void c_gram "PICK(gram)"(double*, const double*, Py_ssize_t, const int*, int, const double*,
                             const double*, Py_ssize_t)
    double c_rows "PICK(rows)"(int, const double*, const double*, const double*, const double*,
                               Py_ssize_t, double, double, double*, double*)
    void c_row_values "PICK(row_values)"(int, const double*, const double*, const double*,
                                         const double*, Py_ssize_t, double*)


def allow_wide(bint allowed):
    """Use AVX2 if allowed and present, and say whether it is now in use."""
    global use_wide
    use_wide = allowed and HAS_WIDE()
    return bool(use_wide)


assert ROW_BLOCK_SIZE <= ROW_BLOCK
allow_wide(True)


cdef double dot(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    return c_dot(a, b, n)


cdef void combine(double* out, const double* matrix, Py_ssize_t stride, const int* which,
                  const double* coef, int k, Py_ssize_t n) noexcept nogil:
    c_combine(out, matrix, stride, which, coef, k, n)


cdef void rank_one(double* matrix, const double* factor, const double* row, int k,
                   Py_ssize_t n) noexcept nogil:
    c_rank_one(matrix, factor, row, k, n)


cdef void gram(double* out, const double* design, Py_ssize_t stride, const int* which, int k,
               const double* weight, const double* score, Py_ssize_t n) noexcept nogil:
    c_gram(out, design, stride, which, k, weight, score, n)


cdef double rows(int family, const double* eta, const double* y, const double* log_y,
                 const double* weight, Py_ssize_t n, double log_size, bint expected,
                 double* score, double* curvature) noexcept nogil:
    return c_rows(family, eta, y, log_y, weight, n, log_size, expected, score, curvature)


cdef void row_values(int family, const double* eta, const double* y, const double* log_y,
                     const double* weight, Py_ssize_t n, double* out) noexcept nogil:
    c_row_values(family, eta, y, log_y, weight, n, out)


cdef void logs(double* x, Py_ssize_t n) noexcept nogil:
    c_logs(x, n)


cdef void exps(double* out, const double* x, double shift, Py_ssize_t n) noexcept nogil:
    c_exps(out, x, shift, n)
