"""Enumeration of Gaussian linear models at O(1) each, amortised."""

from libc.math cimport log
from libc.string cimport memcpy, memset

import numpy as np

from bayesglm._core.kernels.criteria cimport LinearCriterion
from bayesglm._core.kernels.enumeration cimport LANES, SIDE_TERMS, Enumeration
from bayesglm._core.kernels.space cimport Space
from bayesglm._core.kernels.vector cimport logs

cdef struct Lanes:
    double[LANES] at

# A frame's rows are [y, last column, ..., first column], as far as those still to be decided.
cdef struct Frame:
    Lanes* products  # What the model's columns leave of the rows' products: a packed triangle.
    Lanes* inverse   # One over each pivot, or zero where the column is not in the model.
    Lanes* first     # Weighted sums, over the models below, of (−s, their coefficients)
    Lanes* second    # and of those numbers' products.
    Lanes variance, shrunk_variance, log_det, rank
    int rows
    bint used


cdef inline Py_ssize_t packed(Py_ssize_t rows) noexcept nogil:
    return rows * (rows + 1) // 2


# Values pass by copy, so that the compiler sees no overlap and vectorises across lanes.
cdef inline Lanes times(Lanes a, Lanes b) noexcept nogil:
    cdef int lane
    for lane in range(LANES):
        a.at[lane] *= b.at[lane]
    return a


cdef inline void subtract_product(Lanes* out, Lanes a, Lanes b) noexcept nogil:
    cdef int lane
    for lane in range(LANES):
        out.at[lane] -= a.at[lane] * b.at[lane]


cdef inline void add(Lanes* out, Lanes a) noexcept nogil:
    cdef int lane
    for lane in range(LANES):
        out.at[lane] += a.at[lane]


cdef void scale(Lanes* values, Py_ssize_t count, double factor) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count * LANES):
        (<double*>values)[i] *= factor


cdef class LinearEnumeration(Enumeration):
    """Going down the tree, a column is eliminated from the columns after it.

    Coming back, its coefficient is a known linear function of theirs plus independent noise, so
    the same step gives the exact mean and covariance of the average. No column may be aliased.
    """

    cdef LinearCriterion criterion
    cdef Frame* frames
    cdef int depth
    cdef bint needs_determinant
    cdef object root_first, root_second

    def __init__(self, Space space, LinearCriterion criterion, products, bint needs_determinant,
                 int best, int sample):
        Enumeration.__init__(self, space, best, sample, SIDE_TERMS)
        cdef int levels = min(space.terms, space.max_columns + SIDE_TERMS) + 2
        cdef int rows = space.columns + 1, depth
        self.criterion, self.needs_determinant = criterion, needs_determinant
        self.frames = <Frame*>self.doubles(levels * sizeof(Frame) // sizeof(double) + 1)
        products = products[::-1, ::-1]
        self.root_first, self.root_second = np.zeros((rows, LANES)), np.zeros((packed(rows), LANES))
        self.frames[0].products = <Lanes*>self.view(products[np.tril_indices(rows)].repeat(LANES))
        self.frames[0].first = <Lanes*>self.view(self.root_first)
        self.frames[0].second = <Lanes*>self.view(self.root_second)
        self.frames[0].rows, self.frames[0].used = rows, True
        for depth in range(1, levels):
            if depth > 1:
                rows = space.columns + 1 - space.start[depth - 2]
            self.frames[depth].products = <Lanes*>self.doubles(LANES * packed(rows))
            self.frames[depth].inverse = <Lanes*>self.doubles(LANES * rows)
            self.frames[depth].first = <Lanes*>self.doubles(LANES * rows)
            self.frames[depth].second = <Lanes*>self.doubles(LANES * packed(rows))

    cdef void rescale(self, double factor) noexcept nogil:
        cdef Frame* frame
        cdef int depth
        Enumeration.rescale(self, factor)
        for depth in range(self.depth + 1):
            frame = self.frames + depth
            if frame.used:
                scale(&frame.variance, 1, factor)
                scale(&frame.shrunk_variance, 1, factor)
                scale(frame.first, frame.rows, factor)
                scale(frame.second, packed(frame.rows), factor)

    cdef inline void use(self, Frame* frame) noexcept nogil:
        """Zero a frame's sums on first use: most subtrees hold too little weight to need them."""
        if not frame.used:
            frame.used = True
            memset(&frame.variance, 0, sizeof(Lanes))
            memset(&frame.shrunk_variance, 0, sizeof(Lanes))
            memset(frame.first, 0, frame.rows * sizeof(Lanes))
            memset(frame.second, 0, packed(frame.rows) * sizeof(Lanes))

    cdef void score(self, int lanes) noexcept nogil:
        cdef Frame* frame = self.frames + self.depth
        cdef Lanes share
        cdef int lane
        if not self.criterion.tabulated:
            for lane in range(LANES):
                share.at[lane] = self.criterion.share_left(frame.products.at[lane])
            logs(share.at, LANES)
            for lane in range(LANES):
                self.value[lane] = self.criterion.closed_form(frame.rank.at[lane], share.at[lane],
                                                              frame.log_det.at[lane])
            return
        for lane in range(LANES):
            if lanes >> lane & 1:
                self.value[lane] = self.criterion.value(
                    <int>frame.rank.at[lane], frame.products.at[lane], frame.log_det.at[lane])

    cdef void accumulate(self) noexcept nogil:
        cdef Frame* frame = self.frames + self.depth
        cdef double weight
        cdef int lane
        self.use(frame)
        for lane in range(LANES):
            weight = self.weight[lane]
            if weight > 0:
                self.criterion.set_moments(<int>frame.rank.at[lane], frame.products.at[lane])
                frame.first.at[lane] -= weight * self.criterion.shrink
                frame.second.at[lane] += weight * self.criterion.shrink_square
                frame.variance.at[lane] += weight * self.criterion.variance
                frame.shrunk_variance.at[lane] += weight * self.criterion.shrunk_variance

    cdef void enter(self, int level, int lane_bit) noexcept nogil:
        cdef Frame* outer = self.frames + self.depth
        cdef Frame* frame = outer + 1
        cdef int last = self.space.columns - (self.space.start[level - 1] if level else 0)
        cdef int r, i, j, lane
        cdef Lanes* pivot_row
        cdef Lanes* row
        cdef Lanes ratio
        cdef double pivot
        self.depth += 1
        frame.rank, frame.log_det, frame.rows, frame.used = outer.rank, outer.log_det, last + 1, 0
        memcpy(frame.products, outer.products, packed(last + 1) * sizeof(Lanes))
        for r in range(last, self.space.columns - self.space.start[level], -1):
            pivot_row, row = frame.products + packed(r), frame.products
            for lane in range(LANES):
                pivot = pivot_row[r].at[lane]
                frame.inverse[r].at[lane] = 0
                if lane & lane_bit == lane_bit:
                    frame.inverse[r].at[lane] = 1 / pivot
                    frame.rank.at[lane] += 1
                    if self.needs_determinant:
                        frame.log_det.at[lane] += log(pivot)
            for i in range(r):
                ratio = times(pivot_row[i], frame.inverse[r])
                for j in range(i + 1):
                    subtract_product(row + j, ratio, pivot_row[j])
                row += i + 1

    cdef void leave(self, int level) noexcept nogil:
        cdef Frame* frame = self.frames + self.depth
        cdef Frame* outer = frame - 1
        cdef Py_ssize_t r, i, j
        cdef Lanes* slope
        cdef Lanes* row
        cdef Lanes* out
        self.depth -= 1
        if not frame.used:
            return
        for r in range(self.space.columns - self.space.start[level] + 1, frame.rows):
            slope, out, row = frame.products + packed(r), frame.second + packed(r), frame.second
            for i in range(r):
                slope[i] = times(slope[i], frame.inverse[r])
                for j in range(i):
                    subtract_product(out + j, slope[i], row[j])
                    subtract_product(out + i, slope[j], row[j])
                subtract_product(out + i, slope[i], row[i])
                subtract_product(frame.first + r, slope[i], frame.first[i])
                row += i + 1
            if self.space.columns - r < self.criterion.flat:
                out[r] = times(frame.variance, frame.inverse[r])
            else:
                out[r] = times(frame.shrunk_variance, frame.inverse[r])
            for i in range(r):
                subtract_product(out + r, slope[i], out[i])
        self.use(outer)
        add(&outer.variance, frame.variance)
        add(&outer.shrunk_variance, frame.shrunk_variance)
        for i in range(frame.rows):
            add(outer.first + i, frame.first[i])
        for i in range(packed(frame.rows)):
            add(outer.second + i, frame.second[i])

    def moments(self):
        rows = len(self.root_first)
        lower = np.zeros((rows, rows))
        lower[np.tril_indices(rows)] = self.root_second.sum(axis=1) / self.total
        second = (lower + np.tril(lower, -1).T)[:0:-1, :0:-1]
        mean = self.root_first.sum(axis=1)[:0:-1] / self.total
        return mean, second - np.outer(mean, mean), 0.0
