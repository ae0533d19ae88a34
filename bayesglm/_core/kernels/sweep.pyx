"""A symmetric matrix kept swept on a changing set of columns."""

from libc.math cimport fabs, log
from libc.string cimport memcpy

import numpy as np

from bayesglm._core.kernels.cholesky cimport alias_tolerance, positive_pivot, safe_pivot
from bayesglm._core.kernels.vector cimport combine, rank_one


cdef class Sweep(Kernel):
    """A = first_scale·first + second_scale·second, plus `ridge` on the diagonal.

    The last row is the target, so that `diagonal[width - 1]` is the residual sum of squares.
    Only the swept rows, the diagonal and the target's row are stored. With k of p columns swept,
    trying one column costs O(1) and sweeping it O(kp).
    """

    def __init__(self, first, second, int max_rank):
        self.width = len(first)
        self.first = self.view(first)
        self.second = self.first if second is None else self.view(second)
        self.first_scale = 1
        self.rows = self.doubles(<Py_ssize_t>(max_rank + 1) * self.width)
        cdef Py_ssize_t most_changed = min(2 * max_rank, self.width) + 1
        self.block = self.doubles(most_changed * most_changed)
        self.diagonal = self.doubles(self.width)
        self.ridge = self.doubles(self.width)
        self.cross = self.doubles(self.width)
        self.original = self.doubles(self.width)
        self.row = self.doubles(self.width)
        self.factor = self.doubles(self.width)
        self.slot = self.ints(self.width)
        self.active = self.ints(self.width)
        self.counting = self.view_ints(np.arange(self.width, dtype=np.intc))

    def set_ridge(self, values):
        """For the first columns."""
        cdef int j
        for j in range(len(values)):
            self.ridge[j] = values[j]

    cdef double entry(self, int i, int j) noexcept nogil:
        cdef Py_ssize_t at = <Py_ssize_t>i * self.width + j
        cdef double value = self.first_scale * self.first[at] + self.second_scale * self.second[at]
        return value + self.ridge[i] if i == j else value

    cdef double swept_entry(self, int i, int j) noexcept nogil:
        cdef int s
        cdef double value
        if self.slot[i] >= 0:
            return self.rows[<Py_ssize_t>self.slot[i] * self.width + j]
        if self.slot[j] >= 0:
            return self.rows[<Py_ssize_t>self.slot[j] * self.width + i]
        value = self.entry(i, j)
        for s in range(self.rank):
            value -= self.entry(i, self.active[s]) * self.rows[<Py_ssize_t>s * self.width + j]
        return value

    cdef void swept_entries(self, int i, const int* columns, int count, double* out) noexcept nogil:
        """If column i is not swept, neither may the others be."""
        cdef int j, low = self.width, high = 0
        for j in range(count):
            low, high = min(low, columns[j]), max(high, columns[j] + 1)
        if self.slot[i] >= 0 or count < 3 or high - low > 8 * count:
            for j in range(count):
                out[j] = self.swept_entry(i, columns[j])
            return
        for j in range(low, high):
            self.row[j] = self.entry(i, j)
        for j in range(self.rank):
            self.factor[j] = -self.entry(i, self.active[j])
        combine(self.row + low, self.rows + low, self.width, self.counting, self.factor, self.rank,
                high - low)
        for j in range(count):
            out[j] = self.row[columns[j]]

    cdef void clear(self) noexcept nogil:
        cdef int j
        for j in range(self.width):
            self.original[j] = self.diagonal[j] = self.entry(j, j)
            self.cross[j] = self.entry(self.width - 1, j)
            self.slot[j] = -1
        self.rank = 0
        self.log_det = 0

    cdef bint aliases(self, int column) noexcept nogil:
        cdef double squares = self.original[column], slope
        cdef int s
        if self.diagonal[column] < safe_pivot() * squares:
            self.stale = True  # Only a fresh sweep can be trusted with this.
            for s in range(self.rank):
                slope = self.rows[<Py_ssize_t>s * self.width + column]
                squares += slope * slope * self.original[self.active[s]]
        return not self.diagonal[column] > alias_tolerance() * squares

    cdef void add(self, int column) noexcept nogil:
        cdef Py_ssize_t width = self.width
        cdef const double* first = self.first + column * width
        cdef const double* second = self.second + column * width
        cdef double first_scale = self.first_scale, second_scale = self.second_scale
        cdef double pivot = positive_pivot(self.diagonal[column], self.original[column])
        cdef double inverse = 1 / pivot
        cdef double* row = self.row
        cdef double* new_row = self.rows + self.rank * width
        cdef int j, s
        for j in range(width):
            row[j] = first_scale * first[j] + second_scale * second[j]
        for s in range(self.rank):
            self.factor[s] = -row[self.active[s]]
        combine(row, self.rows, width, self.counting, self.factor, self.rank, width)
        for s in range(self.rank):
            row[self.active[s]] = self.rows[s * width + column]
            self.factor[s] = row[self.active[s]] * inverse
        rank_one(self.rows, self.factor, row, self.rank, width)
        for s in range(self.rank):
            self.rows[s * width + column] = self.factor[s]
        for j in range(width):
            new_row[j] = row[j] * inverse
        new_row[column] = -inverse
        self.slot[column] = self.rank
        self.active[self.rank] = column
        self.rank += 1
        self.update_margins(column, pivot)

    cdef void drop(self, int column) noexcept nogil:
        cdef Py_ssize_t width = self.width
        cdef int freed = self.slot[column], s
        cdef double pivot = self.diagonal[column]
        memcpy(self.row, self.rows + freed * width, width * sizeof(double))
        self.rank -= 1
        if freed != self.rank:
            memcpy(self.rows + freed * width, self.rows + self.rank * width, width * sizeof(double))
            self.active[freed] = self.active[self.rank]
            self.slot[self.active[freed]] = freed
        self.slot[column] = -1
        for s in range(self.rank):
            self.factor[s] = self.rows[s * width + column] / pivot
        rank_one(self.rows, self.factor, self.row, self.rank, width)
        for s in range(self.rank):
            self.rows[s * width + column] = -self.factor[s]
        self.update_margins(column, pivot)
        # Undoing a small pivot loses digits.
        self.stale |= not self.diagonal[column] > 1e-4 * self.original[column]

    cdef void update_margins(self, int column, double pivot) noexcept nogil:
        cdef double* row = self.row
        cdef double* diagonal = self.diagonal
        cdef double* cross = self.cross
        cdef double inverse = 1 / pivot, slope = row[self.width - 1] * inverse
        cdef int j
        for j in range(self.width):
            diagonal[j] -= row[j] * row[j] * inverse
            cross[j] -= row[j] * slope
        diagonal[column] = -inverse
        cross[column] = slope if pivot > 0 else -slope
        self.log_det += log(fabs(pivot))

    cdef int trial(self, int* columns, int count, bint skip_aliased) noexcept nogil:
        """Set `trial_*` as if these columns, the swept ones first, changed sides.

        With `skip_aliased`, columns that would add nothing are struck from the list.
        Returns the list's length, or −1 if only a fresh sweep can tell which those are.
        """
        cdef double* block = self.block
        cdef Py_ssize_t size = count + 1
        cdef double pivot, ratio
        cdef int i, j, l, column, used = 0
        for i in range(count):
            block[i * size + i] = self.diagonal[columns[i]]
            block[i * size + count] = self.cross[columns[i]]
            self.swept_entries(columns[i], columns + i + 1, count - i - 1, block + i * size + i + 1)
        block[size * size - 1] = self.diagonal[self.width - 1]
        self.trial_log_det = self.log_det
        for i in range(count):
            column, pivot = columns[i], block[i * size + i]
            if self.slot[column] < 0:
                if skip_aliased and not pivot > safe_pivot() * self.original[column]:
                    if fabs(pivot) < alias_tolerance() * self.original[column]:
                        continue
                    return -1
                pivot = positive_pivot(pivot, self.original[column])
            columns[used] = column
            used += 1
            self.trial_log_det += log(fabs(pivot))
            for j in range(i + 1, size):
                ratio = block[i * size + j] / pivot
                for l in range(j, size):
                    block[j * size + l] -= ratio * block[i * size + l]
        self.trial_residual = block[size * size - 1]
        return used


cdef class DiagonalSweep(Sweep):
    """The determinant alone, of a matrix that is diagonal."""

    def __init__(self, first):
        Sweep.__init__(self, first, None, 0)

    cdef void add(self, int column) noexcept nogil:
        self.slot[column] = 0
        self.log_det += log(self.original[column])

    cdef void drop(self, int column) noexcept nogil:
        self.slot[column] = -1
        self.log_det -= log(self.original[column])

    cdef int trial(self, int* columns, int count, bint skip_aliased) noexcept nogil:
        cdef int column
        self.trial_log_det = self.log_det
        for column in columns[:count]:
            self.trial_log_det += log(self.original[column]) * (1 if self.slot[column] < 0 else -1)
        return count
