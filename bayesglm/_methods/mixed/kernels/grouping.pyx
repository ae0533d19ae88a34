"""The random effects of one grouping factor, and the prior of their covariance."""

from libc.math cimport M_PI, exp, fabs, log, log1p, sqrt, tan

from bayesglm._core.kernels.cholesky cimport factorise, short_dot, solve_lower
from bayesglm._core.kernels.rng cimport normal, uniform

# The prior is cut off here, where rounding error would take over.
cdef double LARGEST_SD = 1e6
cdef double FROM_PRIOR = 0.3


cdef class Grouping(Kernel):
    """Each group's q effects are N(0, σ²LL'), where L is `loading` on the k `active` columns.

    L is Kinney's ΛΓ (2007, equation 4.1) with Γ's rows scaled to length one, so that `sd` holds
    the standard deviations; a column is out where that is 0. Only columns of one `block` are
    correlated. `sd`, `gamma` and `effects` (by column, then group) are parts of the chain's state.
    By column, `terms` has its place among a model's flags, or −1 if it is kept, and `births` the
    centre and scale of a logistic proposal for log sd.
    """

    def __init__(self, grouping, sd, gamma, effects, births, prior):
        design, codes, block, terms = grouping.design, grouping.codes, grouping.block, grouping.terms
        self.q, self.n = design.shape
        self.groups = codes.max() + 1
        self.design, self.codes = self.view(design), self.view_ints(codes)
        self.block, self.terms = self.view_ints(block), self.view_ints(terms)
        self.births = self.view(births)
        self.sd, self.gamma, self.effects = self.view(sd), self.view(gamma), self.view(effects)
        self.scale, self.correlation_sd = prior.scale, prior.correlation_sd
        self.active, self.order = self.ints(self.q), self.ints(self.q)
        self.loading, self.unit = self.doubles(self.q * self.q), self.doubles(self.q * self.q)
        self.correlation = self.doubles(self.q * self.q)
        self.load()

    cdef void load(self) noexcept nogil:
        """Derive `active` and `loading` from the state."""
        cdef int q = self.q, i, j
        self.k = 0
        for i in range(q):
            if self.sd[i] > 0:
                self.active[self.k] = i
                self.k += 1
        self.unit_rows(self.active, self.k)
        for i in range(self.k):
            for j in range(i + 1):
                self.loading[i * q + j] = self.sd[self.active[i]] * self.unit[i * q + j]

    cdef void unit_rows(self, const int* order, int k) noexcept nogil:
        """The Cholesky factor of the correlations, if Γ is for the columns in this order."""
        cdef int i, j
        cdef double* row
        cdef double length
        for i in range(k):
            row = self.unit + i * self.q
            for j in range(i):
                row[j] = self.gamma[pair(order[i], order[j])]
            row[i] = 1
            length = sqrt(short_dot(row, row, i + 1))
            for j in range(i + 1):
                row[j] /= length

    cdef double log_sd_prior(self, double sd) noexcept nogil:
        """The half-Cauchy density of log sd."""
        cdef double ratio = sd / self.scale
        return log(2 / M_PI * ratio / (1 + ratio * ratio) * (sd < LARGEST_SD))

    cdef double log_birth_ratio(self, int column) noexcept nogil:
        """The prior density of a column's log sd over that of its proposal."""
        cdef double scale = self.births[2 * column + 1], prior = self.log_sd_prior(self.sd[column])
        cdef double z = fabs(log(self.sd[column]) - self.births[2 * column]) / scale
        cdef double logistic = -z - 2 * log1p(exp(-z)) - log(scale)
        return -log(FROM_PRIOR + (1 - FROM_PRIOR) * exp(logistic - prior))

    cdef double log_correlation_prior(self, const int* order, int k) noexcept nogil:
        """The density of the correlations in `unit`, if Γ in this order has its normal prior.

        A row with m free entries has the Jacobian u^−(m + 2), over the diagonals u before it.
        """
        cdef int q = self.q, i, j
        cdef double total = 0, z
        for i in range(k):
            total -= 2 * log(self.unit[i * q + i])
            for j in range(i):
                if self.block[order[i]] == self.block[order[j]]:
                    z = self.gamma[pair(order[i], order[j])] / self.correlation_sd
                    total -= 0.5 * z * z + log(self.unit[i * q + i] * self.unit[j * q + j])
        return total

    cdef double reorder(self, const int* old, const int* new, int k) noexcept nogil:
        """Restate Γ for another order of the columns, and return the change in the log density."""
        cdef int q = self.q, i, j
        cdef double before
        self.unit_rows(old, k)
        before = self.log_correlation_prior(old, k)
        for i in range(k):
            for j in range(i + 1):
                self.correlation[old[i] * q + old[j]] = self.correlation[old[j] * q + old[i]] = (
                    short_dot(self.unit + i * q, self.unit + j * q, j + 1))
        for i in range(k):
            for j in range(i + 1):
                self.unit[i * q + j] = self.correlation[new[i] * q + new[j]]
        factorise(self.unit, q, k)
        for i in range(k):
            for j in range(i):
                self.gamma[pair(new[i], new[j])] = self.unit[i * q + j] / self.unit[i * q + i]
        return self.log_correlation_prior(new, k) - before

    cdef double flip(self, bitgen_t* rng, int first, int last) noexcept nogil:
        """Add or drop these columns, and return the log ratio of the priors over the proposals.

        The others' correlations stay as they are: the columns join, or leave, as Γ's last rows.
        """
        cdef int k = 0, i, j
        cdef double log_ratio = 0, u
        cdef bint born = self.sd[first] == 0
        for i in range(self.q):
            if self.sd[i] > 0 and not first <= i < last:
                self.order[k] = i
                k += 1
        for i in range(first, last):
            if born:
                u = uniform(rng) + 1e-17
                self.sd[i] = (self.scale * tan(M_PI / 2 * u) if uniform(rng) < FROM_PRIOR else
                              exp(self.births[2 * i] + self.births[2 * i + 1] * log(u / (1 - u))))
                for j in range(k):
                    if self.block[i] == self.block[self.order[j]]:
                        self.gamma[pair(i, self.order[j])] = self.correlation_sd * normal(rng)
            log_ratio += self.log_birth_ratio(i)
            self.order[k] = i
            k += 1
        if born:
            self.load()
            log_ratio += self.reorder(self.order, self.active, k)
        else:
            log_ratio = self.reorder(self.active, self.order, k) - log_ratio
            for i in range(first, last):
                self.sd[i] = 0
                for j in range(self.q):
                    if j != i:
                        self.gamma[pair(i, j)] = 0
        self.load()
        return log_ratio

    cdef double stretch(self, double factor) noexcept nogil:
        """Multiply the effects and their sds, and return the change in the log prior."""
        cdef double change = 0
        cdef Py_ssize_t i
        for i in range(self.q):
            if self.sd[i] > 0:
                change += self.log_sd_prior(factor * self.sd[i]) - self.log_sd_prior(self.sd[i])
                self.sd[i] *= factor
        for i in range(self.q * self.groups):
            self.effects[i] *= factor
        return change

    cdef void add_to(self, double* eta) noexcept nogil:
        cdef int a
        cdef Py_ssize_t i
        cdef const double* column
        cdef const double* effect
        cdef const int* codes = self.codes
        for a in range(self.k):
            column = self.design + self.active[a] * self.n
            effect = self.effects + self.active[a] * self.groups
            for i in range(self.n):
                eta[i] += column[i] * effect[codes[i]]

    cdef double squares(self) noexcept nogil:
        """The sum over groups of |L⁻¹b|²."""
        cdef Py_ssize_t group
        cdef double total = 0
        cdef double* row = self.correlation
        cdef int a
        for group in range(self.groups):
            for a in range(self.k):
                row[a] = self.effects[self.active[a] * self.groups + group]
            solve_lower(self.loading, self.q, self.k, row)
            total += short_dot(row, row, self.k)
        return total
