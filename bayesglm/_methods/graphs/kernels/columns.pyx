"""Gibbs sampling of a Gaussian graph and its precision matrix K, one vertex at a time."""

from libc.math cimport M_PI, exp, fabs, log, log1p, sqrt
from libc.string cimport memcpy, memset
from numpy.random cimport bitgen_t

import numpy as np

from bayesglm._methods.graphs.kernels.adjacency cimport Graph
from bayesglm._methods.graphs.kernels.blanks cimport Blanks
from bayesglm._methods.graphs.kernels.ratios cimport Ratios
from bayesglm._methods.graphs.kernels.wishart cimport Wishart
from bayesglm._core.kernels.chain cimport Replica
from bayesglm._core.kernels.rng cimport accept, chi_square, normal, uniform
from bayesglm._core.kernels.vector cimport dot
from bayesglm._core.kernels.walk cimport BIRTH, DEATH, UnscoredWalk


cdef inline double expit(double x) noexcept nogil:
    return 1 / (1 + exp(-x))


cdef class ColumnReplica(Replica):
    """Draws each of a vertex's edges with its column of K integrated out, then the column.

    The target is the model prior times `posterior`'s density over the prior's constant. The
    partial-correlation prior (O'Donnell 2004, equations 2.11 and 2.13) also has the factors
    K_jj^(−s), where s is `exponent` plus half the degree. Each is a mixture of exp(−w·K_jj) over w,
    and given the w the target is a G-Wishart again. `exponent` is 0 for a prior with no such factors.

    `term_of` has the term of each pair, or −1 if it is fixed. `by_degree` is a vertex's addition to
    the log odds of one more edge. Each row of `cliques` is a vertex, then all vertices by closeness.
    The values are the log density, K's diagonal, and the partial correlations of `pairs`.

    With `blanks`, each sweep first draws them, and the posterior's scale is their completed scatter
    plus `ridge` on the diagonal. K is drawn with the mean integrated out, and then the mean, which
    ends the values.
    """

    cdef Graph graph
    cdef Wishart posterior
    cdef Ratios ratios
    cdef Blanks blanks
    cdef int q, n_cliques, n_pairs
    cdef bint chordal
    cdef double exponent, ridge
    cdef float* probability
    cdef int* term_of
    cdef int* pairs
    cdef int* cliques
    cdef int* clique
    cdef unsigned char* covered
    cdef double* by_degree
    cdef double* diagonal
    cdef double* log_root

    def __init__(self, UnscoredWalk walk, int sweeps, Wishart posterior, Ratios ratios, term_of,
                 pairs, bint chordal, double exponent, by_degree, cliques, Blanks blanks=None,
                 double ridge=0):
        Replica.__init__(self, walk, 1, sweeps)
        self.graph, self.posterior, self.ratios = posterior.graph, posterior, ratios
        self.q, self.chordal, self.exponent = posterior.q, chordal, exponent
        self.term_of, self.pairs = self.view_ints(term_of), self.view_ints(pairs)
        self.cliques, self.n_cliques = self.view_ints(cliques), len(cliques)
        self.clique, self.covered = self.ints(self.q), self.flags(self.q)
        self.by_degree, self.log_root = self.view(by_degree), self.doubles(self.q)
        self.diagonal = self.view(np.array([posterior.scale[j * (self.q + 1)]
                                            for j in range(self.q)]))
        self.blanks, self.ridge, self.n_pairs = blanks, ridge, len(pairs)
        self.n_values = 1 + self.q + self.n_pairs + (0 if blanks is None else self.q)
        self.probability = walk.conditional

    cdef void impute(self, bitgen_t* rng) noexcept nogil:
        cdef int j
        self.blanks.draw(rng, self.posterior.precision)
        self.blanks.scatter(self.posterior.scale)
        for j in range(self.q):
            self.diagonal[j] = self.posterior.scale[j * (self.q + 1)] + self.ridge
            self.posterior.scale[j * (self.q + 1)] = self.diagonal[j]

    cdef void mix(self, bitgen_t* rng, int j) noexcept nogil:
        """Draw a vertex's w."""
        cdef double twice
        if self.exponent:
            twice = chi_square(rng, 2 * self.exponent + self.graph.degree[j])
            twice = max(twice / self.posterior.precision[j * (self.q + 1)], 1e-300)
            self.posterior.scale[j * (self.q + 1)] = self.diagonal[j] + twice
            self.log_root[j] = log(twice / 2) / 2

    cdef double prior_odds(self, int i, int j, int term) noexcept nogil:
        """The log prior odds of an edge that the graph now lacks, but for the ratio of constants."""
        cdef double change
        self.walk.changed[0], self.walk.n_changed = term, 1
        change = self.walk.prior_change()
        return ((-change if self.walk.model[term] else change) + self.log_root[i] + self.log_root[j]
                + self.by_degree[self.graph.degree[i]] + self.by_degree[self.graph.degree[j]])

    cdef bint choose(self, bitgen_t* rng, int i, int j, bint was_joined, double log_odds,
                     double* chance) noexcept nogil:
        """Draw an edge, and give an unbiased estimate of its chance.

        The ratio of constants is found only where its bounds leave the draw open, and at random.
        """
        cdef double u = uniform(rng), low, gap, coin, exact
        self.ratios.bound(i, j, was_joined)
        if self.ratios.noise:  # Noise in the log odds pulls the chance towards a half.
            log_odds -= self.ratios.noise * (0.5 - expit(log_odds + self.ratios.least))
        low = chance[0] = expit(log_odds + self.ratios.least)
        if self.ratios.least == self.ratios.most:
            return u < low
        gap = expit(log_odds + self.ratios.most) - low
        coin = min(1, 3 * gap)
        if not (low <= u < low + gap or uniform(rng) < coin):
            return u < low
        exact = expit(log_odds + self.ratios.value(i, j))
        chance[0] += (exact - low) / (gap + (1 - gap) * coin)
        return u < exact

    cdef void settle(self, int i, int j, int term, bint joined) noexcept nogil:
        """Enter the outcome for the term that `prior_odds` was last given."""
        if self.counted(DEATH if self.walk.model[term] else BIRTH, joined != self.walk.model[term]):
            self.walk.commit()
        if joined:
            self.graph.join(i, j)

    cdef bint lift(self, int i, int j, int term) noexcept nogil:
        """Take an edge out of the graph if it may change, and otherwise record it as certain."""
        cdef bint joined = self.walk.model[term]
        if joined:
            self.graph.part(i, j)
        if not self.walk.space.n_listed and (
                not self.chordal or self.graph.chordal_either_way(i, j, joined)):
            return True
        if joined:
            self.graph.join(i, j)
        self.probability[term] += joined
        return False

    cdef void update(self, bitgen_t* rng, int j) noexcept nogil:
        cdef int i, term
        cdef double log_odds, chance
        cdef bint joined
        self.posterior.open(j)
        self.ratios.open(j)
        for i in range(self.q):
            term = self.term_of[j * self.q + i]
            if term < 0 or not self.lift(i, j, term):
                continue
            if self.walk.model[term]:
                self.posterior.drop_member(i)
            log_odds = self.posterior.try_member(i) + self.prior_odds(i, j, term)
            joined = self.choose(rng, i, j, self.walk.model[term], log_odds, &chance)
            self.probability[term] += chance
            if joined:
                self.posterior.size += 1
                self.ratios.join(i)
            self.settle(i, j, term, joined)
        self.posterior.redraw(rng)
        self.ratios.close(rng)

    cdef void update_cliques(self, bitgen_t* rng) noexcept nogil:
        """A column moves slowly if the others nearly determine its variable, and a clique does not."""
        cdef const int* row
        cdef int number, size, member
        memset(self.covered, 0, self.q)
        for number in range(self.n_cliques):
            row = self.cliques + number * (self.q + 1)
            if not self.covered[row[0]]:
                size = self.graph.clique(row[0], row + 1, self.clique)
                self.posterior.redraw_clique(rng, self.clique, size)
                for member in range(size):
                    self.covered[self.clique[member]] |= 2 * size > self.q

    cdef void advance(self, bitgen_t* rng) noexcept nogil:
        cdef int j, term, _
        memset(self.probability, 0, self.walk.space.terms * sizeof(float))
        for _ in range(self.steps):
            if self.blanks is not None:
                self.impute(rng)
            for j in range(self.q):
                self.mix(rng, j)
            for j in range(self.q):
                self.update(rng, j)
                self.mix(rng, j)
            self.update_cliques(rng)
            self.posterior.refresh()
            if self.blanks is not None:
                self.blanks.draw_mean(rng, self.posterior.factor)
        for term in range(self.walk.space.terms):
            self.probability[term] /= 2 * self.steps

    cdef void record(self, double* values) noexcept nogil:
        cdef int q = self.q, pair, i, j
        for j in range(q):
            self.posterior.scale[j * (q + 1)] = self.diagonal[j]
            values[1 + j] = self.posterior.precision[j * (q + 1)]
        values[0] = self.posterior.log_density()
        for pair in range(self.n_pairs):
            i, j = self.pairs[2 * pair], self.pairs[2 * pair + 1]
            values[1 + q + pair] = (0 - self.posterior.precision[i * q + j]) / sqrt(
                values[1 + i] * values[1 + j])
        if self.blanks is not None:
            memcpy(values + 1 + q + self.n_pairs, self.blanks.mean, q * sizeof(double))


cdef class WeightedReplica(ColumnReplica):
    """Adds the factor ∏(1 − ρ²)^(a − 1) of O'Donnell's equation 3.7, one entry of K at a time.

    Each entry is proposed from its distribution without that factor, and then by a random walk.
    """

    cdef double tilt, residual

    def __init__(self, double a, *arguments, **keywords):
        ColumnReplica.__init__(self, *arguments, **keywords)
        self.tilt, self.n_cliques = a - 1, 0

    cdef double quadratic(self) noexcept nogil:
        cdef const double* entries = self.posterior.entries
        cdef double total = 0
        cdef int i
        for i in range(self.q):
            total += entries[i] * dot(self.posterior.covariance + i * self.q, entries, self.q)
        return total

    cdef double log_weight(self) noexcept nogil:
        cdef const double* entries = self.posterior.entries
        cdef double own = self.residual + self.quadratic(), total = 0
        cdef int i
        for i in range(self.q):
            if entries[i] != 0:
                total += log1p(-entries[i] * entries[i]
                               / (own * self.posterior.precision[i * (self.q + 1)]))
        return self.tilt * total

    cdef bint move(self, bitgen_t* rng, double* place, double new, double log_ratio) noexcept nogil:
        cdef double old = place[0]
        log_ratio -= self.log_weight()
        place[0] = new
        if accept(rng, log_ratio + self.log_weight()):
            return True
        place[0] = old
        return False

    cdef void update_entry(self, bitgen_t* rng, int i, int j) noexcept nogil:
        cdef int q = self.q, term = self.term_of[j * q + i]
        cdef double* entry = self.posterior.entries + i
        cdef double own = self.posterior.scale[j * (q + 1)]
        cdef double curvature = own * self.posterior.covariance[i * (q + 1)], new, chance
        cdef double mean = entry[0] - (self.posterior.scale[j * q + i] + own * dot(
            self.posterior.covariance + i * q, self.posterior.entries, q)) / curvature
        cdef bint joined
        if term >= 0 and self.lift(i, j, term):
            joined = self.choose(rng, i, j, self.walk.model[term], self.prior_odds(i, j, term) + (
                log(2 * M_PI / curvature) + curvature * mean * mean) / 2, &chance)
            if not self.move(rng, entry, mean + normal(rng) / sqrt(curvature) if joined else 0, 0):
                joined = self.walk.model[term]
            self.probability[term] += joined
            self.settle(i, j, term, joined)
        if self.graph.joined[j * q + i]:
            new = entry[0] + 2 * normal(rng) / sqrt(curvature + 2 * fabs(self.tilt) / (
                self.residual * self.posterior.precision[i * (q + 1)]))
            self.move(rng, entry, new, curvature * ((entry[0] - mean) ** 2 - (new - mean) ** 2) / 2)

    cdef void update(self, bitgen_t* rng, int j) noexcept nogil:
        cdef double own = self.posterior.scale[j * (self.q + 1)], df = self.posterior.power + 2, step
        cdef int i
        self.residual = 1 / self.posterior.covariance[j * (self.q + 1)]
        self.posterior.open(j)
        memcpy(self.posterior.entries, self.posterior.precision + j * self.q,
               self.q * sizeof(double))
        self.posterior.entries[j] = 0
        for i in range(self.q):
            if i != j:
                self.update_entry(rng, i, j)
        self.move(rng, &self.residual, chi_square(rng, df) / own, 0)
        step = 3 * normal(rng) / sqrt(df)
        self.move(rng, &self.residual, self.residual * exp(step),
                  (df * step - own * self.residual * (exp(step) - 1)) / 2)
        self.posterior.close(self.residual)
