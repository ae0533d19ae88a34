"""log I(G) − log I(G + e), where I is the G-Wishart's normalising constant at identity scale.

The ratio is the prior density at 0 of the entry of K that the edge e = (i, j) frees. Given K without
rows i and j, that entry has the characteristic function (1 + t²)^(−(df + 1)/2) ∏(1 + ρ²t²)^(−1/2).
The ρ are the canonical correlations between the two vertices' neighbours, given the two vertices.
Each common neighbour makes one of them 1, and if both graphs are chordal the others are 0.
"""

from libc.math cimport M_PI, cosh, exp, log, log1p, sinh, sqrt

import numpy as np
from scipy.special import gammaln

from bayesglm._methods.graphs.kernels.wishart cimport Wishart
from bayesglm._core.kernels.cholesky cimport factorise, short_dot, solve_lower

cdef enum:
    HIGH_DEGREE = 12


cdef class Ratios(Kernel):
    """Exact if both graphs are chordal.

    Between `open` and `close`, each edge of vertex j is taken out of the graph, weighed, and perhaps
    put back with `join`. `bound` is quick, and sets the `least` and the `most` that `value` can then
    return. `noise` is the variance of that value.
    """

    def __init__(self, Graph graph, double df):
        self.graph, self.vertices = graph, self.ints(graph.q)
        shape = (df + np.arange(graph.q)) / 2
        self.by_common = self.view(gammaln(shape) - gammaln(shape + 0.5) - log(4 * M_PI) / 2)

    cdef void bound(self, int i, int j, bint was_joined) noexcept nogil:
        self.least = self.most = self.by_common[self.graph.common(i, j, self.vertices)]

    cdef double value(self, int i, int j) noexcept nogil:
        return self.most

    cdef void open(self, int j) noexcept nogil:
        pass

    cdef void join(self, int i) noexcept nogil:
        pass

    cdef void close(self, bitgen_t* rng) noexcept nogil:
        pass


cdef class TabulatedRatios(Ratios):
    """From every graph's log constant. The pair i > j is bit i(i − 1)/2 + j of a graph's place."""

    cdef double* table

    def __init__(self, Graph graph, table):
        self.graph, self.table = graph, self.view(table)

    cdef void bound(self, int i, int j, bint was_joined) noexcept nogil:
        cdef int place = 0, bit = 0, edge = 0, a, b
        for a in range(self.graph.q):
            for b in range(a):
                place |= self.graph.joined[a * self.graph.q + b] << bit
                edge |= (a == max(i, j) and b == min(i, j)) << bit
                bit += 1
        self.least = self.most = self.table[place] - self.table[place | edge]


cdef class EstimatedRatios(Ratios):
    """Takes the ρ from a draw of the prior, `shadow`, which follows the graph by Gibbs updates.

    Between vertices of high degree the ρ are dear. There it takes the factor by which the edge
    multiplies the integral over the shadow's column. Its mean without the edge is I(G + e)/I(G), and
    it is about the root of a χ² variable, which gives the bias and variance of its logarithm.
    """

    cdef Wishart shadow
    cdef double df
    cdef int shared
    cdef double* matrix

    def __init__(self, Graph graph, double df, shadow):
        Ratios.__init__(self, graph, df)
        self.shadow, self.df = Wishart(graph, shadow, np.eye(graph.q), df - 2), df
        self.matrix = self.doubles(graph.q * graph.q)

    cdef void open(self, int j) noexcept nogil:
        if j == 0:
            self.shadow.refresh()
        self.shadow.open(j)

    cdef void join(self, int i) noexcept nogil:
        if not self.noise:
            self.shadow.try_member(i)
        self.shadow.size += 1

    cdef void close(self, bitgen_t* rng) noexcept nogil:
        self.shadow.redraw(rng)

    cdef void bound(self, int i, int j, bint was_joined) noexcept nogil:
        cdef int fewer = min(self.graph.degree[i], self.graph.degree[j])
        cdef double log_factor
        if was_joined:
            self.shadow.drop_member(i)
        self.shared = self.graph.common(i, j, self.vertices + 1)
        self.least, self.most, self.noise = self.by_common[fewer], self.by_common[self.shared], 0
        if fewer >= HIGH_DEGREE and fewer > self.shared:
            log_factor = self.shadow.try_member(i)
            self.noise = 0.5 / max(exp(2 * log_factor) / (2 * M_PI), self.df + self.shared)
            self.least = self.most = (self.noise if was_joined else -self.noise) / 2 - log_factor

    cdef int add_own_neighbours(self, int vertex, int other, int count) noexcept nogil:
        cdef int q = self.graph.q, at
        for at in range(self.graph.degree[vertex]):
            if not self.graph.joined[other * q + self.graph.neighbours[vertex * q + at]]:
                self.vertices[count] = self.graph.neighbours[vertex * q + at]
                count += 1
        return count

    cdef double value(self, int i, int j) noexcept nogil:
        cdef int given = 1 + self.shared, middle, n, a, b
        cdef double squares = 0, fourths = 0, entry
        cdef double* m = self.matrix
        if self.least == self.most:
            return self.most
        self.vertices[0] = i  # The open shadow is already conditional on j.
        middle = self.add_own_neighbours(i, j, given)
        n = self.add_own_neighbours(j, i, middle)
        for a in range(n):
            for b in range(a + 1):
                m[a * n + b] = self.shadow.covariance[self.vertices[a] * self.graph.q
                                                      + self.vertices[b]]
        # Whiten i's own neighbours, then j's, both given the shared ones.
        factorise(m, n, middle)
        for a in range(middle, n):
            solve_lower(m, n, middle, m + a * n)
            for b in range(middle, a + 1):
                m[a * n + b] -= short_dot(m + a * n, m + b * n, given)
        factorise(m + middle * (n + 1), n, n - middle)
        for a in range(given, middle):
            for b in range(middle, n):
                m[a * n + b] = m[b * n + a]
            solve_lower(m + middle * (n + 1), n, n - middle, m + a * n + middle)
            for b in range(given, a + 1):
                entry = short_dot(m + a * n + middle, m + b * n + middle, n - middle)
                fourths += entry * entry * (1 if a == b else 2)
            squares += entry
        if not fourths > 0:
            return self.most
        entry = log_density_at_zero(self.df + 1 + self.shared, squares, min(fourths / squares, 1))
        return min(self.most, max(self.least, entry))


cdef double log_density_at_zero(double ones, double squares, double typical) noexcept nogil:
    """Inverts the characteristic function, with the uncertain ρ² all `typical` and of this sum.

    The rule is the trapezoidal one, in u with t ∝ sinh u.
    """
    cdef double unit = 1 / sqrt(ones + squares), step = 0.5, total = 0.5, term = 1, u = 0, t
    while term > 1e-4:
        u += step
        t = unit * sinh(u)
        term = cosh(u) * exp(-(ones * log1p(t * t) + squares / typical * log1p(typical * t * t)) / 2)
        total += term
    return log(total * step * unit / M_PI)
