"""Gibbs updates of a G-Wishart matrix, by column and by clique."""

from libc.math cimport M_PI, hypot, log, sqrt
from libc.string cimport memcpy, memset

from bayesglm._core.kernels.cholesky cimport (
    factorise, invert, positive_pivot, short_dot, solve_lower, solve_upper)
from bayesglm._core.kernels.rng cimport chi_square, normal
from bayesglm._core.kernels.vector cimport dot, rank_one


cdef class Wishart(Kernel):
    """Targets |K|^(power/2) exp(−tr(KD)/2) over the K with the graph's zeros. D is `scale`.

    While column j is open, `covariance` holds the inverse A of K without that row and column. The
    column's free entries k are then normal with precision D_jj·A, independently of the `residual`
    K_jj − k'Ak. `factor` is the Cholesky factor of A on the `members`, and `score` is D's column
    solved by it. `precision` is updated in place.
    """

    def __init__(self, Graph graph, precision, scale, double power):
        cdef int q = graph.q
        self.graph, self.q, self.power = graph, q, power
        self.precision, self.scale = self.view(precision), self.view(scale.copy())
        self.covariance, self.factor = self.doubles(q * q), self.doubles(q * q)
        self.first, self.second = self.doubles(q * q), self.doubles(q * q)
        self.third = self.doubles(q * q)
        self.score, self.entries, self.members = self.doubles(q), self.doubles(q), self.ints(q)
        self.refresh()

    cdef void refresh(self) noexcept nogil:
        """Invert afresh, which clears rounding error."""
        cdef int q = self.q, i, j
        memcpy(self.factor, self.precision, q * q * sizeof(double))
        factorise(self.factor, q, q)
        invert(self.factor, q, q, self.covariance)
        self.log_det = 0
        for i in range(q):
            self.log_det += 2 * log(self.factor[i * q + i])
            for j in range(i):
                self.covariance[j * q + i] = self.covariance[i * q + j]

    cdef double log_density(self) noexcept nogil:
        """Valid after `refresh`."""
        return (self.power * self.log_det - dot(self.precision, self.scale, self.q * self.q)) / 2

    cdef void open(self, int column) noexcept nogil:
        cdef int q = self.q, i
        cdef double root = sqrt(self.covariance[column * q + column])
        for i in range(q):
            self.first[i] = self.covariance[column * q + i] / root
        rank_one(self.covariance, self.first, self.first, q, q)
        self.column, self.size = column, 0
        for i in range(self.graph.degree[column]):
            self.try_member(self.graph.neighbours[column * q + i])
            self.size += 1

    cdef double try_member(self, int vertex) noexcept nogil:
        """The log of the factor by which freeing one more entry multiplies the column's integral.

        Adding 1 to `size` then makes the vertex a member.
        """
        cdef int q = self.q, k = self.size, i
        cdef double* row = self.factor + k * q
        cdef const double* source = self.covariance + vertex * q
        cdef double own = self.scale[self.column * (q + 1)], pivot
        for i in range(k):
            row[i] = source[self.members[i]]
        solve_lower(self.factor, q, k, row)
        pivot = positive_pivot(source[vertex] - short_dot(row, row, k), source[vertex])
        row[k], self.members[k] = sqrt(pivot), vertex
        self.score[k] = (self.scale[self.column * q + vertex]
                         - short_dot(row, self.score, k)) / row[k]
        return (log(2 * M_PI / (own * pivot)) + self.score[k] * self.score[k] / own) / 2

    cdef void drop_member(self, int vertex) noexcept nogil:
        """Remove the factor's row, and make it triangular again by Givens rotations."""
        cdef int q = self.q, first = 0, i, j
        cdef double length, cosine, sine
        cdef double* pair
        while self.members[first] != vertex:
            first += 1
        self.size -= 1
        for i in range(first, self.size):
            self.members[i] = self.members[i + 1]
            memcpy(self.factor + i * q, self.factor + (i + 1) * q, (i + 2) * sizeof(double))
        for i in range(first, self.size):
            pair = self.factor + i * q + i
            length = hypot(pair[0], pair[1])
            cosine, sine = pair[0] / length, pair[1] / length
            for j in range(i, self.size + 1):
                pair = self.factor + j * q + i if j < self.size else self.score + i
                pair[0], pair[1] = (cosine * pair[0] + sine * pair[1],
                                    cosine * pair[1] - sine * pair[0])

    cdef void redraw(self, bitgen_t* rng) noexcept nogil:
        """Draw the open column, and close it."""
        cdef double own = self.scale[self.column * (self.q + 1)]
        cdef int i
        for i in range(self.size):
            self.score[i] = normal(rng) / sqrt(own) - self.score[i] / own
        solve_upper(self.factor, self.q, self.size, self.score)
        memset(self.entries, 0, self.q * sizeof(double))
        for i in range(self.size):
            self.entries[self.members[i]] = self.score[i]
        self.close(chi_square(rng, self.power + 2) / own)

    cdef void close(self, double residual) noexcept nogil:
        """Give the open column `entries`, whose own place holds 0."""
        cdef int q = self.q, j = self.column, i, other
        cdef double* image = self.first
        memset(image, 0, q * sizeof(double))
        for i in range(q):
            self.precision[i * q + j] = self.precision[j * q + i] = self.entries[i]
            if self.entries[i] != 0:
                for other in range(q):
                    image[other] += self.entries[i] * self.covariance[i * q + other]
            self.covariance[i * q + j] = 0
        memset(self.covariance + j * q, 0, q * sizeof(double))
        image[j] = -1
        self.precision[j * q + j] = residual + dot(image, self.entries, q)
        for i in range(q):
            self.second[i] = -image[i] / residual
        rank_one(self.covariance, self.second, image, q, q)

    cdef void redraw_clique(self, bitgen_t* rng, const int* clique, int k) noexcept nogil:
        """Given the rest of K, the inverse of a clique's covariance is an ordinary Wishart."""
        cdef int q = self.q, a, b, i
        cdef double* old = self.first
        cdef double* new = self.second
        cdef double* rows = self.third
        cdef double change
        for a in range(k):
            for b in range(k):
                old[a * k + b] = self.covariance[clique[a] * q + clique[b]]
                self.factor[a * k + b] = self.scale[clique[a] * q + clique[b]]
        factorise(old, k, k)
        factorise(self.factor, k, k)
        # Bartlett's decomposition: the new matrix is the sum of these rows' outer products.
        for a in range(k):
            for b in range(k):
                rows[a * k + b] = normal(rng) if b > a else 0
            rows[a * k + a] = sqrt(chi_square(rng, self.power + k + 1 - a))
            solve_upper(self.factor, k, k, rows + a * k)
        memset(new, 0, k * k * sizeof(double))
        for a in range(k):
            for b in range(k):
                self.score[b] = -rows[a * k + b]
            rank_one(new, self.score, rows + a * k, k, k)
        invert(old, k, k, self.factor)
        for a in range(k):
            for b in range(a + 1):
                change = new[a * k + b] - self.factor[a * k + b]
                self.precision[clique[a] * q + clique[b]] += change
                self.precision[clique[b] * q + clique[a]] = self.precision[clique[a] * q + clique[b]]
        factorise(new, k, k)
        # The other variables keep their regression on the clique, whose covariance changes.
        for i in range(q):
            for a in range(k):
                self.score[a] = self.covariance[i * q + clique[a]]
            solve_lower(old, k, k, self.score)
            for a in range(k):
                self.factor[a * q + i] = self.score[a]
            solve_upper(old, k, k, self.score)
            solve_lower(new, k, k, self.score)
            for a in range(k):
                rows[a * q + i] = self.score[a]
        for a in range(k):
            rank_one(self.covariance, self.factor + a * q, self.factor + a * q, q, q)
            for i in range(q):
                self.score[i] = -rows[a * q + i]
            rank_one(self.covariance, self.score, rows + a * q, q, q)
