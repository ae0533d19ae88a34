"""Small dense Cholesky factors: lower triangles, stored by row, `stride` apart."""

from libc.math cimport sqrt
from libc.string cimport memcpy

from bayesglm._core.kernels.vector cimport dot


cdef inline double alias_tolerance() noexcept nogil:
    """A column is aliased when its pivot is below this share of the squares that cancel in it.

    Those are its own and, times the squared slopes, those of the columns that it is regressed on.
    Rounding error grows with the same sum, so the verdict does not depend on the columns' order.
    """
    return 1e-13


cdef inline double safe_pivot() noexcept nogil:
    """A pivot above this share of its diagonal is not rounding error, whatever the slopes."""
    return 1e-5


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
    """Factor the columns that earlier ones do not alias (stride k), and return their number.

    `factor` needs a spare row.
    """
    cdef int rank = 0, i, j
    cdef double pivot, squares
    cdef double* row
    cdef double* slopes = factor + <Py_ssize_t>k * k
    cdef const double* source
    for i in range(k):
        source = matrix + columns[i] * width
        row = factor + <Py_ssize_t>rank * k
        for j in range(rank):
            row[j] = source[kept[j]]
        solve_lower(factor, k, rank, row)
        pivot = source[columns[i]] - short_dot(row, row, rank)
        squares = source[columns[i]]
        if pivot < safe_pivot() * squares:
            memcpy(slopes, row, rank * sizeof(double))
            solve_upper(factor, k, rank, slopes)
            for j in range(rank):
                squares += slopes[j] * slopes[j] * matrix[kept[j] * (width + 1)]
        if pivot > alias_tolerance() * squares:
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
