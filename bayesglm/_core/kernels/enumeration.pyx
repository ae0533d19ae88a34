"""Every allowed model in turn, with running sums and no table of all models."""

from libc.math cimport INFINITY, exp, log

import numpy as np

from bayesglm._core.kernels.rng cimport scramble
from bayesglm._core.kernels.scorers cimport RunningMoments, Scorer
from bayesglm._core.kernels.vector cimport exps

# Shares of the running total: one that cannot change a double, and one not worth sampling.
cdef double NEGLIGIBLE = 1e-17
cdef double UNSAMPLED = 1e-12


cdef class Enumeration(Kernel):
    """Walks the tree whose level t decides term t, and tallies the models at its leaves.

    Up to `most_side` terms that no term needs are not branched on. Every combination of them is
    carried down the tree side by side, in a lane of its own, so that a leaf is several models.

    Weights are relative to exp(`reference`). Beside the best models it keeps a priority sample
    (Duffield, Lund and Thorup 2007), which holds every heavy model and stands in for the rest.
    """

    def __init__(self, Space space, int best, int sample, int most_side):
        self.space, self.most_side = space, most_side
        self.words = space.terms // 64 + 1
        self.best, self.sample = Shortlist(best, self.words), Shortlist(sample, self.words)
        self.model, self.lane_bit = self.flags(space.terms), self.ints(space.terms)
        # Packed: the terms branched on, a whole model, and each lane's side terms.
        self.bits = <uint64_t*>self.hold(np.zeros((2 + LANES, self.words), np.uint64), np.uint64)
        self.whole, self.side_bits = self.bits + self.words, self.bits + 2 * self.words
        self.reference = -INFINITY
        # By term, the mass without it and with it; by size; by level, the mass of the open node.
        self.sums_array = np.zeros(4 * (space.terms + 1))
        self.sums = self.view(self.sums_array)
        self.by_size = self.sums + 2 * (space.terms + 1)
        self.below = self.sums + 3 * (space.terms + 1)

    cdef void score(self, int lanes) noexcept nogil:
        """Set `value` to the log evidence in each lane whose bit is set."""

    cdef void accumulate(self) noexcept nogil:
        """Add each lane's model, with its `weight`, to the coefficients' moments."""

    cdef void enter(self, int level, int lane_bit) noexcept nogil:
        """Bring in a level's columns: 0 for those of every model, t + 1 for term t's.

        If `lane_bit` is not zero, only in the lanes whose number has that bit.
        """

    cdef void leave(self, int level) noexcept nogil:
        pass

    cdef void rescale(self, double factor) noexcept nogil:
        cdef int i
        self.total *= factor
        self.least_sampled *= factor
        for i in range(4 * (self.space.terms + 1)):
            self.sums[i] *= factor
        for i in range(LANES):
            self.lane_mass[i] *= factor

    cdef void shortlist(self, int lane) noexcept nogil:
        cdef double log_weight = self.value[lane], uniform
        cdef uint64_t hashed = 0
        cdef int i
        for i in range(self.words):
            self.whole[i] = self.bits[i] | self.side_bits[lane * self.words + i]
            hashed = scramble(hashed ^ self.whole[i])
        if log_weight > self.best.threshold:
            self.best.offer(log_weight, log_weight, self.whole)
        uniform = (<int64_t>(hashed >> 11) + 0.5) / 9007199254740992.0
        if self.weight[lane] > max(UNSAMPLED * self.total, uniform * self.least_sampled):
            self.sample.offer(log_weight - log(uniform), log_weight, self.whole)
            if self.sample.count == self.sample.capacity:
                self.least_sampled = exp(self.sample.threshold - self.reference)

    cdef void leaf(self, int lanes, int size, int columns, double log_prior) noexcept nogil:
        cdef double highest = -INFINITY, mass = 0, weight
        cdef int lane, count = 1 << self.n_side
        for lane in range(count):
            if columns + self.lane_columns[lane] > self.space.max_columns:
                lanes &= ~(1 << lane)
        self.score(lanes)
        for lane in range(count):
            if lanes >> lane & 1:
                self.value[lane] += (log_prior + self.lane_prior[lane]
                                     + self.space.size_prior[size + self.lane_size[lane]])
                highest = max(highest, self.value[lane])
                self.visited += 1
            else:
                self.value[lane] = -INFINITY
        if highest > self.reference + 20:
            self.rescale(exp(self.reference - highest))
            self.reference = highest
        exps(self.weight, self.value, self.reference, count)
        for lane in range(count):
            weight = self.weight[lane]
            self.lane_mass[lane] += weight
            self.by_size[size + self.lane_size[lane]] += weight
            mass += weight
        self.below[self.space.terms] = mass
        self.total += mass
        if highest > self.best.threshold or mass > UNSAMPLED * self.total:
            for lane in range(count):
                if (self.value[lane] > self.best.threshold
                        or self.weight[lane] > UNSAMPLED * self.total):
                    self.shortlist(lane)
        if mass > NEGLIGIBLE * self.total:
            self.accumulate()

    cdef void visit(self, int term, int lanes, int size, int columns,
                    double log_prior) noexcept nogil:
        if term == self.space.terms:
            self.leaf(lanes, size, columns, log_prior)
            return
        cdef int wider = columns + self.space.start[term + 1] - self.space.start[term], lane
        cdef bint free = term >= self.n_fixed
        cdef bint allowed = (wider <= self.space.max_columns
                             and self.space.has_parents(self.model, term))
        if self.lane_bit[term]:
            if allowed:
                self.enter(term + 1, self.lane_bit[term])
            for lane in range(0 if allowed else LANES):
                if lane & self.lane_bit[term]:
                    lanes &= ~(1 << lane)
            self.visit(term + 1, lanes, size, columns, log_prior)
            if allowed:
                self.leave(term + 1)
            self.below[term] = self.below[term + 1]
            return
        self.below[term] = 0
        # Larger models first: the total soon nears its end, and more models are seen to be light.
        if allowed and (free or self.fixed[term]):
            self.model[term] = True
            self.bits[term >> 6] ^= 1ULL << (term & 63)
            self.enter(term + 1, 0)
            self.visit(term + 1, lanes, size + 1, wider, log_prior + self.space.term_prior[term])
            self.leave(term + 1)
            self.bits[term >> 6] ^= 1ULL << (term & 63)
            self.model[term] = False
            self.sums[2 * term + 1] += self.below[term + 1]
            self.below[term] += self.below[term + 1]
        if free or not self.fixed[term]:
            self.visit(term + 1, lanes, size, columns, log_prior)
            self.sums[2 * term] += self.below[term + 1]
            self.below[term] += self.below[term + 1]

    cdef void visit_subtree(self) noexcept nogil:
        cdef int term, lane, bit, width, i
        self.n_side = 0
        for lane in range(LANES):
            self.lane_mass[lane] = self.weight[lane] = 0
        for term in range(self.n_fixed, self.space.terms):
            if (self.n_side < self.most_side
                    and self.space.child_start[term] == self.space.child_start[term + 1]):
                self.lane_bit[term] = bit = 1 << self.n_side
                self.side[self.n_side] = term
                self.n_side += 1
                width = self.space.start[term + 1] - self.space.start[term]
                for lane in range(bit):
                    self.lane_size[lane + bit] = self.lane_size[lane] + 1
                    self.lane_prior[lane + bit] = (self.lane_prior[lane]
                                                   + self.space.term_prior[term])
                    self.lane_columns[lane + bit] = self.lane_columns[lane] + width
                    for i in range(self.words):
                        self.side_bits[(lane + bit) * self.words + i] = (
                            self.side_bits[lane * self.words + i]
                            | <uint64_t>(i == term >> 6) << (term & 63))
        self.visit(0, (1 << (1 << self.n_side)) - 1, 0, self.space.start[0], 0)
        for i in range(self.n_side):
            self.lane_bit[self.side[i]] = 0
            for lane in range(1 << self.n_side):
                self.sums[2 * self.side[i] + (lane >> i & 1)] += self.lane_mass[lane]

    def moments(self):
        """The coefficients' mean and covariance, and the share of weight on doubtful fits."""
        raise NotImplementedError

    def run(self, prefixes, lengths):
        """Visit the models that begin with the first `lengths[i]` flags of each `prefixes[i]`."""
        cdef unsigned char* flags = self.view_flags(prefixes)
        cdef int* length = self.view_ints(lengths)
        cdef Py_ssize_t count = len(prefixes), i
        cdef int terms = self.space.terms
        with nogil:
            self.enter(0, 0)
            for i in range(count):
                self.fixed, self.n_fixed = flags + i * terms, length[i]
                self.visit_subtree()
            self.leave(0)
        shares = self.sums_array / self.total
        return (self.reference + log(self.total), self.visited,
                shares[:2 * terms].reshape(terms, 2), shares[2 * terms + 2:3 * terms + 3],
                self.best.result(), self.sample.result(), self.moments())


cdef class ScoredEnumeration(Enumeration):
    """Fits each model from scratch, in one lane.

    `edge_prior` adds to the log prior by the number of edges, which are the first terms.
    """

    cdef Scorer scorer
    cdef RunningMoments running
    cdef double* edge_prior
    cdef int edges

    def __init__(self, Scorer scorer, int best, int sample, edge_prior=None):
        Enumeration.__init__(self, scorer.space, best, sample, 0)
        self.scorer = scorer
        self.running = RunningMoments(scorer.space.columns)
        edge_prior = np.zeros(1) if edge_prior is None else edge_prior
        self.edge_prior, self.edges = self.view(edge_prior), len(edge_prior) - 1

    cdef void rescale(self, double factor) noexcept nogil:
        Enumeration.rescale(self, factor)
        self.running.rescale(factor)

    cdef void score(self, int lanes) noexcept nogil:
        cdef int count = 0, edge
        for edge in range(self.edges):
            count += self.model[edge]
        self.value[0] = self.scorer.score(self.model) + self.edge_prior[count]

    cdef void accumulate(self) noexcept nogil:
        self.scorer.describe()
        self.running.add(self.scorer, self.weight[0])

    def moments(self):
        return self.running.result()
