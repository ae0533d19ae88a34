"""Small dense Cholesky factors: lower triangles, stored by row, `stride` apart."""

from libc.math cimport sqrt

from bayesglm._kernels.vector cimport dot


cdef inline double alias_tolerance() noexcept nogil:
    """A column is aliased when the others leave less than this share of its sum of squares."""
    return 1e-12


cdef inline double positive_pivot(double pivot, double diagonal) noexcept nogil:
    """A pivot that is positive in exact arithmetic, kept so in spite of rounding."""
    cdef double least = 1e-15 * diagonal + 1e-290
    return pivot if pivot > least else least


cdef inline double short_dot(const double* a, const double* b, int n) noexcept nogil:
    cdef double total = 0
    cdef int i
    if n > 16:
        return dot(a, b, n)
    for i in range(n):
        total += a[i] * b[i]
    return total


cdef inline void solve_lower(const double* factor, Py_ssize_t stride, int k,
                             double* x) noexcept nogil:
    """x = L⁻¹x."""
    cdef int i
    for i in range(k):
        x[i] = (x[i] - short_dot(factor + i * stride, x, i)) / factor[i * stride + i]


cdef inline void solve_upper(const double* factor, Py_ssize_t stride, int k,
                             double* x) noexcept nogil:
    """x = L'⁻¹x."""
    cdef int i, j
    cdef double value
    for i in range(k - 1, -1, -1):
        value = x[i] / factor[i * stride + i]
        x[i] = value
        for j in range(i):
            x[j] -= value * factor[i * stride + j]


cdef inline void factorise(double* matrix, Py_ssize_t stride, int k) noexcept nogil:
    """Replace a positive definite matrix's lower triangle by its factor."""
    cdef int i
    cdef double* row
    for i in range(k):
        row = matrix + i * stride
        solve_lower(matrix, stride, i, row)
        row[i] = sqrt(positive_pivot(row[i] - short_dot(row, row, i), row[i]))


cdef inline int factorise_estimable(const double* matrix, Py_ssize_t width, const int* columns,
                                    int k, double* factor, int* kept) noexcept nogil:
    """Factor the columns that earlier ones do not alias (stride k), and return their number."""
    cdef int rank = 0, i, j
    cdef double pivot
    cdef double* row
    cdef const double* source
    for i in range(k):
        source = matrix + columns[i] * width
        row = factor + <Py_ssize_t>rank * k
        for j in range(rank):
            row[j] = source[kept[j]]
        solve_lower(factor, k, rank, row)
        pivot = source[columns[i]] - short_dot(row, row, rank)
        if pivot > alias_tolerance() * source[columns[i]]:
            row[rank] = sqrt(pivot)
            kept[rank] = columns[i]
            rank += 1
    return rank


cdef inline void invert(const double* factor, Py_ssize_t stride, int k,
                        double* out) noexcept nogil:
    """out = (LL')⁻¹, whole, with stride k."""
    cdef int i, j
    cdef double* row
    for i in range(k):
        row = out + <Py_ssize_t>i * k
        for j in range(k):
            row[j] = i == j
        solve_lower(factor + i * stride + i, stride, k - i, row + i)
        solve_upper(factor, stride, k, row)
