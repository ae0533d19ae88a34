"""An undirected graph that changes one edge at a time."""

from libc.string cimport memset

import numpy as np


cdef class Graph(Kernel):
    """Vertex i has the first `degree[i]` entries of row i of `neighbours`."""

    def __init__(self, joined):
        self.q = len(joined)
        self.joined = self.view_flags(joined.copy())
        self.degree = self.view_ints(joined.sum(axis=1, dtype=np.intc))
        self.neighbours = self.view_ints(np.argsort(~joined, axis=1, kind="stable").astype(np.intc))
        self.queue, self.reached = self.ints(self.q), self.flags(self.q)

    cdef void join(self, int i, int j) noexcept nogil:
        cdef int _
        for _ in range(2):
            self.joined[i * self.q + j] = True
            self.neighbours[i * self.q + self.degree[i]] = j
            self.degree[i] += 1
            i, j = j, i

    cdef void part(self, int i, int j) noexcept nogil:
        cdef int* row
        cdef int at, _
        for _ in range(2):
            self.joined[i * self.q + j] = False
            self.degree[i] -= 1
            row, at = self.neighbours + i * self.q, 0
            while row[at] != j:
                at += 1
            row[at] = row[self.degree[i]]
            i, j = j, i

    cdef int common(self, int i, int j, int* out) noexcept nogil:
        """List the neighbours that two vertices share, and return their number."""
        cdef int count = 0, at, other
        for at in range(self.degree[i]):
            other = self.neighbours[i * self.q + at]
            if self.joined[j * self.q + other]:
                out[count] = other
                count += 1
        return count

    cdef bint chordal_either_way(self, int i, int j, bint was_joined) noexcept nogil:
        """Whether the graph is chordal with and without an edge that it now lacks.

        It is known to be so with the edge if `was_joined`, and otherwise without.
        """
        cdef int count = self.common(i, j, self.queue), a, b, vertex, other
        if was_joined:
            for a in range(count):
                for b in range(a):
                    if not self.joined[self.queue[a] * self.q + self.queue[b]]:
                        return False
            return True
        # A path that avoids the common neighbours would close a cycle with no chord.
        memset(self.reached, 0, self.q)
        for a in range(count):
            self.reached[self.queue[a]] = True
        self.queue[0], self.reached[i], count, a = i, True, 1, 0
        while a < count:
            vertex = self.queue[a]
            a += 1
            if self.joined[j * self.q + vertex]:
                return False
            for b in range(self.degree[vertex]):
                other = self.neighbours[vertex * self.q + b]
                if not self.reached[other]:
                    self.reached[other], self.queue[count] = True, other
                    count += 1
        return True

    cdef int clique(self, int first, const int* order, int* out) noexcept nogil:
        """Grow a clique from one vertex, trying all in the given order, and return its size."""
        cdef int count = 1, at, member
        out[0] = first
        for at in range(self.q):
            for member in range(count):
                if not self.joined[order[at] * self.q + out[member]]:
                    break
            else:
                out[count] = order[at]
                count += 1
        return count
