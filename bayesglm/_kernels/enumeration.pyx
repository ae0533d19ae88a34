"""Every allowed model in turn, with running sums and no table of all models."""

from libc.math cimport INFINITY, exp, log
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

import numpy as np

from bayesglm._kernels.cholesky cimport alias_tolerance
from bayesglm._kernels.criteria cimport LinearCriterion
from bayesglm._kernels.memory cimport Kernel
from bayesglm._kernels.rng cimport scramble
from bayesglm._kernels.scorers cimport Moments, Scorer
from bayesglm._kernels.shortlist cimport Shortlist
from bayesglm._kernels.space cimport Space

# A share of the running total that cannot change a double.
cdef double NEGLIGIBLE = 1e-17


cdef class Enumeration(Kernel):
    """Walks the tree whose level t decides term t, and tallies the models at its leaves.

    Weights are relative to exp(`reference`). Beside the best models it keeps a priority sample
    (Duffield, Lund and Thorup 2007), which holds every heavy model and stands in for the rest.
    """

    cdef Space space
    cdef Shortlist best, sample
    cdef unsigned char* model
    cdef const unsigned char* fixed
    cdef int n_fixed, words
    cdef uint64_t* bits
    cdef double reference, total, visited
    cdef double* sums
    cdef double* by_size
    cdef double* below
    cdef object sums_array

    def __init__(self, Space space, int best, int sample):
        self.space = space
        self.words = space.terms // 64 + 1
        self.best, self.sample = Shortlist(best, self.words), Shortlist(sample, self.words)
        self.model = self.flags(space.terms)
        self.bits = <uint64_t*>self.hold(np.zeros(self.words, np.uint64), np.uint64)
        self.reference = -INFINITY
        # By term, the mass without it and with it; by size; by level, the mass of the open node.
        self.sums_array = np.zeros(4 * (space.terms + 1))
        self.sums = self.view(self.sums_array)
        self.by_size = self.sums + 2 * (space.terms + 1)
        self.below = self.sums + 3 * (space.terms + 1)

    cdef void rescale(self, double factor) noexcept nogil:
        cdef int i
        self.total *= factor
        for i in range(4 * (self.space.terms + 1)):
            self.sums[i] *= factor

    cdef inline double tally(self, double log_weight, int size) noexcept nogil:
        """Count the current model, and return its weight, or zero if that is negligible."""
        cdef double weight, key
        cdef uint64_t hashed = 0
        cdef int i
        self.visited += 1
        if log_weight > self.reference + 20:
            self.rescale(exp(self.reference - log_weight))
            self.reference = log_weight
        if log_weight > self.best.threshold:
            self.best.offer(log_weight, log_weight, self.bits)
        weight = exp(log_weight - self.reference) if log_weight > self.reference - 700 else 0
        self.total += weight
        self.by_size[size] += weight
        self.below[self.space.terms] = weight
        if weight <= NEGLIGIBLE * self.total:
            return 0
        if weight > 1e-13 * self.total:
            for i in range(self.words):
                hashed = scramble(hashed ^ self.bits[i])
            key = log_weight - log(((hashed >> 11) + 0.5) / 9007199254740992.0)
            if key > self.sample.threshold:
                self.sample.offer(key, log_weight, self.bits)
        return weight

    cdef void leaf(self, double log_prior, int size) noexcept nogil:
        pass

    cdef void enter(self, int level) noexcept nogil:
        """Bring in the columns of a level: 0 for those of every model, t + 1 for term t's."""

    cdef void leave(self, int level) noexcept nogil:
        pass

    cdef void visit(self, int term, int size, int columns, double log_prior) noexcept nogil:
        if term == self.space.terms:
            self.leaf(log_prior + self.space.size_prior[size], size)
            return
        cdef int wider = columns + self.space.start[term + 1] - self.space.start[term]
        cdef bint free = term >= self.n_fixed
        self.below[term] = 0
        if ((free or self.fixed[term]) and wider <= self.space.max_columns
                and self.space.has_parents(self.model, term)):
            self.model[term] = True
            self.bits[term >> 6] ^= 1ULL << (term & 63)
            self.enter(term + 1)
            self.visit(term + 1, size + 1, wider, log_prior + self.space.term_prior[term])
            self.leave(term + 1)
            self.bits[term >> 6] ^= 1ULL << (term & 63)
            self.model[term] = False
            self.sums[2 * term + 1] += self.below[term + 1]
            self.below[term] += self.below[term + 1]
        if free or not self.fixed[term]:
            self.visit(term + 1, size, columns, log_prior)
            self.sums[2 * term] += self.below[term + 1]
            self.below[term] += self.below[term + 1]

    def moments(self):
        raise NotImplementedError

    def run(self, prefixes, lengths):
        """Visit the models that begin with the first `lengths[i]` flags of each `prefixes[i]`."""
        cdef unsigned char* flags = self.view_flags(prefixes)
        cdef int* length = self.view_ints(lengths)
        cdef Py_ssize_t count = len(prefixes), i
        cdef int terms = self.space.terms
        with nogil:
            self.enter(0)
            for i in range(count):
                self.fixed, self.n_fixed = flags + i * terms, length[i]
                self.visit(0, 0, self.space.start[0], 0)
            self.leave(0)
        shares = self.sums_array / self.total
        return (self.reference + log(self.total), int(self.visited),
                shares[:2 * terms].reshape(terms, 2), shares[2 * terms + 2:3 * terms + 3],
                self.best.result(), self.sample.result(), self.moments())


cdef class ScoredEnumeration(Enumeration):
    """Fits each model from scratch."""

    cdef Scorer scorer
    cdef Moments running

    def __init__(self, Scorer scorer, int best, int sample):
        Enumeration.__init__(self, scorer.space, best, sample)
        self.scorer = scorer
        self.running = Moments(scorer.space.columns)

    cdef void rescale(self, double factor) noexcept nogil:
        Enumeration.rescale(self, factor)
        self.running.rescale(factor)

    cdef void leaf(self, double log_prior, int size) noexcept nogil:
        cdef double weight = self.tally(self.scorer.score(self.model) + log_prior, size)
        if weight > 0:
            self.scorer.describe()
            self.running.add(self.scorer, weight)

    def moments(self):
        return self.running.result()


cdef struct Frame:
    double* products  # What is left of [y, last column, ..., first column], as a packed triangle.
    double* first     # Weighted sums, over the models below, of (−s, their coefficients)
    double* second    # and of those numbers' products.
    double variance, shrunk_variance, log_det
    int rank, rows
    bint used


cdef inline Py_ssize_t packed(Py_ssize_t rows) noexcept nogil:
    return rows * (rows + 1) // 2


cdef class LinearEnumeration(Enumeration):
    """Gaussian linear models at O(1) each, amortised.

    Going down, a column is eliminated from the columns after it. Coming back, its coefficient is
    a known linear function of theirs plus independent noise, so that the same step gives the
    exact mean and covariance of the average.
    """

    cdef LinearCriterion criterion
    cdef Frame* frames
    cdef int depth
    cdef double* least
    cdef double doubtful
    cdef bint needs_determinant
    cdef object root_first, root_second

    def __init__(self, Space space, LinearCriterion criterion, products, bint needs_determinant,
                 int best, int sample):
        Enumeration.__init__(self, space, best, sample)
        cdef int rows = space.columns + 1, depth, levels = min(space.terms, space.max_columns) + 2
        self.criterion, self.needs_determinant = criterion, needs_determinant
        self.frames = <Frame*>self.doubles(levels * sizeof(Frame) // sizeof(double) + 1)
        products = products[::-1, ::-1]
        self.least = self.view(alias_tolerance() * products.diagonal())
        self.root_first, self.root_second = np.zeros(rows), np.zeros(packed(rows))
        self.frames[0].products = self.view(products[np.tril_indices(rows)])
        self.frames[0].first = self.view(self.root_first)
        self.frames[0].second = self.view(self.root_second)
        self.frames[0].rows, self.frames[0].used = rows, True
        for depth in range(1, levels):
            if depth > 1:
                rows = space.columns + 1 - space.start[depth - 2]
            self.frames[depth].products = self.doubles(packed(rows))
            self.frames[depth].first = self.doubles(rows)
            self.frames[depth].second = self.doubles(packed(rows))

    cdef void rescale(self, double factor) noexcept nogil:
        cdef Frame* frame
        cdef Py_ssize_t depth, i
        Enumeration.rescale(self, factor)
        self.doubtful *= factor
        for depth in range(self.depth + 1):
            frame = self.frames + depth
            if frame.used:
                frame.variance *= factor
                frame.shrunk_variance *= factor
                for i in range(frame.rows):
                    frame.first[i] *= factor
                for i in range(packed(frame.rows)):
                    frame.second[i] *= factor

    cdef inline void use(self, Frame* frame) noexcept nogil:
        """Zero a frame's sums on first use: most subtrees hold too little weight to need them."""
        if not frame.used:
            frame.used = True
            frame.variance = frame.shrunk_variance = 0
            memset(frame.first, 0, frame.rows * sizeof(double))
            memset(frame.second, 0, packed(frame.rows) * sizeof(double))

    cdef void leaf(self, double log_prior, int size) noexcept nogil:
        cdef Frame* frame = self.frames + self.depth
        cdef double residual = frame.products[0]
        cdef double weight = self.tally(
            self.criterion.value(frame.rank, residual, frame.log_det) + log_prior, size)
        if weight > 0:
            self.use(frame)
            self.criterion.set_moments(frame.rank, residual)
            frame.first[0] -= weight * self.criterion.shrink
            frame.second[0] += weight * self.criterion.shrink_square
            frame.variance += weight * self.criterion.variance
            frame.shrunk_variance += weight * self.criterion.shrunk_variance
            if residual < 1e3 * self.criterion.floor:
                self.doubtful += weight

    cdef void enter(self, int level) noexcept nogil:
        cdef Frame* outer = self.frames + self.depth
        cdef Frame* frame = outer + 1
        cdef int last = self.space.columns - (self.space.start[level - 1] if level else 0)
        cdef int r, i, j
        cdef double* pivot_row
        cdef double* row
        cdef double inverse, ratio
        self.depth += 1
        frame.rank, frame.log_det, frame.rows, frame.used = outer.rank, outer.log_det, last + 1, 0
        memcpy(frame.products, outer.products, packed(last + 1) * sizeof(double))
        for r in range(last, self.space.columns - self.space.start[level], -1):
            pivot_row = frame.products + packed(r)
            if pivot_row[r] > self.least[r]:
                frame.rank += 1
                if self.needs_determinant:
                    frame.log_det += log(pivot_row[r])
                inverse, row = 1 / pivot_row[r], frame.products
                for i in range(r):
                    ratio = pivot_row[i] * inverse
                    for j in range(i + 1):
                        row[j] -= ratio * pivot_row[j]
                    row += i + 1

    cdef void leave(self, int level) noexcept nogil:
        cdef Frame* frame = self.frames + self.depth
        cdef Frame* outer = frame - 1
        cdef Py_ssize_t r, i, j
        cdef double* pivot_row
        cdef double* row
        cdef double* out
        cdef double inverse, ratio, total
        self.depth -= 1
        if not frame.used:
            return
        for r in range(self.space.columns - self.space.start[level] + 1, frame.rows):
            pivot_row, out = frame.products + packed(r), frame.second + packed(r)
            if not pivot_row[r] > self.least[r]:
                continue
            inverse, row = 1 / pivot_row[r], frame.second
            for i in range(r):
                ratio, total = pivot_row[i] * inverse, 0
                for j in range(i):
                    out[j] -= ratio * row[j]
                    total += pivot_row[j] * row[j]
                out[i] -= total * inverse + ratio * row[i]
                frame.first[r] -= ratio * frame.first[i]
                row += i + 1
            total = (frame.variance if self.space.columns - r < self.criterion.flat
                     else frame.shrunk_variance)
            for i in range(r):
                total -= pivot_row[i] * out[i]
            out[r] = total * inverse
        self.use(outer)
        outer.variance += frame.variance
        outer.shrunk_variance += frame.shrunk_variance
        for i in range(frame.rows):
            outer.first[i] += frame.first[i]
        for i in range(packed(frame.rows)):
            outer.second[i] += frame.second[i]

    def moments(self):
        rows = len(self.root_first)
        lower = np.zeros((rows, rows))
        lower[np.tril_indices(rows)] = self.root_second / self.total
        second = (lower + np.tril(lower, -1).T)[:0:-1, :0:-1]
        mean = self.root_first[:0:-1] / self.total
        return mean, second - np.outer(mean, mean), self.doubtful / self.total
