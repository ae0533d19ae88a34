"""A walk over graphs, each of which stands for the model whose terms are its cliques."""

from libc.stdint cimport uint64_t
from libc.string cimport memcpy
from numpy.random cimport bitgen_t

import numpy as np

from bayesglm._core.kernels.rng cimport below, uniform
from bayesglm._core.kernels.walk cimport BIRTH, DEATH, MULTI_STEP, SWAP, Walk


cdef class CliqueWalk(Walk):
    """`graphs` is a `space.graphs.Graphs`, and the other arguments are those of a `Walk`.

    A proposal toggles edges that it picks without looking at the graph, so it is symmetric. One
    that leaves the space is dropped. Sets of vertices are bit masks, and each vertex is among its
    own neighbours.
    """

    cdef int vertices, edges, n_excluded
    cdef bint chordal
    cdef int* pairs
    cdef int* edge_at
    cdef double* edge_prior
    cdef uint64_t* members
    cdef uint64_t* excluded
    cdef uint64_t* fixed
    cdef uint64_t* adjacent

    def __init__(self, graphs, *arguments):
        Walk.__init__(self, *arguments)
        self.vertices, self.edges = len(graphs.fixed), len(graphs.pairs)
        self.chordal, self.n_excluded = graphs.chordal, len(graphs.excluded)
        edge_at = np.full(graphs.fixed.shape, -1, np.intc)
        first, second = graphs.pairs.T
        edge_at[first, second] = edge_at[second, first] = np.arange(self.edges)
        self.edge_at = self.view_ints(edge_at)
        self.pairs = self.view_ints(np.ascontiguousarray(graphs.pairs, np.intc))
        self.edge_prior = self.view(graphs.edge_prior)
        self.members, self.excluded = self.masks(graphs.members), self.masks(graphs.excluded)
        self.fixed, self.adjacent = self.masks(graphs.fixed), self.masks(graphs.fixed)

    cdef uint64_t* masks(self, rows) except NULL:
        bits = np.uint64(1) << np.arange(self.vertices, dtype=np.uint64)
        return <uint64_t*>self.hold(np.append(rows @ bits, np.uint64(0)), np.uint64)

    cdef uint64_t switch(self, int edge) noexcept nogil:
        """Toggle an edge in `adjacent`, and return its ends. An edge of −1 is none."""
        if edge < 0:
            return 0
        cdef int a = self.pairs[2 * edge], b = self.pairs[2 * edge + 1]
        self.adjacent[a] ^= 1ULL << b
        self.adjacent[b] ^= 1ULL << a
        return 1ULL << a | 1ULL << b

    cdef bint is_clique(self, uint64_t among) noexcept nogil:
        cdef int vertex
        for vertex in range(self.vertices):
            if among >> vertex & 1 and among & ~self.adjacent[vertex]:
                return False
        return True

    cdef bint is_allowed(self) noexcept nogil:
        """A chordal graph can be emptied by taking away vertices whose neighbours are a clique."""
        cdef uint64_t left = (1ULL << self.vertices) - 1 if self.chordal else 0, before = 0
        cdef int i
        while left != before:
            before = left
            for i in range(self.vertices):
                if left >> i & 1 and self.is_clique(self.adjacent[i] & left):
                    left ^= 1ULL << i
        if left:
            return False
        for i in range(self.n_excluded):
            if self.is_clique(self.excluded[i]):
                return False
        return True

    cdef uint64_t switch_some(self, bitgen_t* rng) noexcept nogil:
        """One edge, two or three sides of a triangle, or any few. Returns their ends."""
        cdef int edge = below(rng, self.edges), third
        cdef uint64_t ends = self.switch(edge)
        cdef double u = uniform(rng)
        if u < 0.3:
            third = self.vertices * below(rng, self.vertices)
            if u < 0.18:
                ends |= self.switch(self.edge_at[third + self.pairs[2 * edge]])
            if u > 0.12:
                ends |= self.switch(self.edge_at[third + self.pairs[2 * edge + 1]])
        elif u < 0.4:
            ends |= self.switch(below(rng, self.edges))
            while uniform(rng) < 0.3:
                ends |= self.switch(below(rng, self.edges))
        return ends

    cdef int propose(self, bitgen_t* rng) noexcept nogil:
        cdef int term, born = 0, died = 0
        cdef uint64_t ends, shared
        if self.space.n_listed:
            return Walk.propose(self, rng)
        self.n_changed, self.log_proposal_ratio = 0, 0
        if self.edges == 0:
            return BIRTH
        memcpy(self.adjacent, self.fixed, self.vertices * sizeof(uint64_t))
        for term in range(self.edges):
            if self.model[term]:
                self.switch(term)
        ends = self.switch_some(rng)
        for term in range(self.space.terms if self.is_allowed() else 0):
            shared = self.members[term] & ends
            if shared & (shared - 1) and self.is_clique(self.members[term]) != self.model[term]:
                self.changed[self.n_changed] = term
                self.n_changed += 1
                if term < self.edges:
                    born += 1 - self.model[term]
                    died += self.model[term]
        if born + died == 1:
            return BIRTH if born else DEATH
        return SWAP if born == 1 and died == 1 else MULTI_STEP

    cdef int edge_count(self) noexcept nogil:
        cdef int count = 0, edge
        for edge in range(self.edges):
            count += self.model[edge]
        return count

    cdef double log_prior(self) noexcept nogil:
        return Walk.log_prior(self) + self.edge_prior[self.edge_count()]

    cdef double prior_change(self) noexcept nogil:
        """Only edges enter the prior, and what is proposed is in the space."""
        cdef int before = self.edge_count(), after = before, i, edge, sign
        cdef double change = 0
        for i in range(self.n_changed):
            edge = self.changed[i]
            if edge < self.edges:
                sign = -1 if self.model[edge] else 1
                after += sign
                change += sign * self.space.term_prior[edge]
        return change + self.edge_prior[after] - self.edge_prior[before]

    cdef void conditional_inclusion(self, float* out) noexcept nogil:
        """Few terms can change alone, so the flags themselves serve."""
        cdef int term
        for term in range(self.space.terms):
            out[term] = self.model[term]
