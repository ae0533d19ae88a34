"""The fixed terms and their coefficients, under a quadratic log-likelihood."""

from libc.math cimport exp, log
from libc.string cimport memset

from bayesglm._core.kernels.cholesky cimport factorise, solve_lower, solve_upper
from bayesglm._core.kernels.rng cimport chi_square, exponential, normal, slice_step
from bayesglm._core.kernels.vector cimport dot


cdef struct GivenSlopes:
    void* prior
    double count, squares


cdef double log_g_density(void* context, double log_g) noexcept nogil:
    cdef GivenSlopes* given = <GivenSlopes*>context
    return ((<ScalePrior>given.prior).log_density(log_g)
            - 0.5 * (given.count * log_g + given.squares * exp(-log_g)))


cdef class FixedEffects(Kernel):
    """The slopes are N(m, g·precision⁻¹), times the `dispersion` if `scaled`. The last row of
    `precision` is its product with m. The intercept is flat,
    unless `intercept_precision` (per σ²) is given.

    `walk` moves among the fixed terms; it sweeps `system`, the log-likelihood that is left when
    random effects are integrated out, and `precision`. `size_prior` counts random terms too.
    With RR' the posterior precision of the `used` columns, β = R'⁻¹(centre + noise).
    """

    def __init__(self, Walk walk, system, problem, beta, log_g, dispersion):
        precision, size_prior = problem.precision, problem.layout.size_prior
        self.walk, self.g_prior, self.scaled = walk, ScalePrior(*problem.g_prior), problem.scaled
        walk.prior_power = 1
        self.p, self.flat = len(beta), walk.criterion.flat
        self.intercept_precision = (problem.flat * problem.location_precision
                                    * max(len(problem.thresholds), 1))
        self.system, self.precision = self.view(system), self.view(precision)
        self.size_prior = self.view(size_prior)
        self.beta, self.log_g = self.view(beta), self.view(log_g)
        self.dispersion = self.view(dispersion)
        self.noise, self.centre = self.doubles(self.p), self.doubles(self.p)
        self.factor, self.work = self.doubles(self.p * self.p), self.doubles(self.p)
        self.used = self.ints(self.p)
        self.factorise()

    cdef double prior_scale(self) noexcept nogil:
        return self.dispersion[0] if self.scaled else 1

    cdef void prepare(self, double variance, int random_terms) noexcept nogil:
        """Make the walk ready, once `system` is."""
        cdef double log_scale = self.log_g[0] + log(self.prior_scale())
        self.walk.main.first_scale, self.walk.main.second_scale = 1 / variance, exp(-log_scale)
        self.walk.main.ridge[0] = self.intercept_precision / variance
        self.walk.criterion.per_column = -0.5 * log_scale
        self.walk.space.size_prior = self.size_prior + random_terms
        self.walk.refresh()

    cdef void factorise(self) noexcept nogil:
        cdef int p = self.p, a, b
        self.k = 0
        for a in range(p):
            if self.walk.main.slot[a] >= 0:
                self.used[self.k] = a
                self.centre[self.k] = self.walk.main.entry(p, a)
                for b in range(self.k + 1):
                    self.factor[self.k * p + b] = self.walk.main.entry(a, self.used[b])
                self.k += 1
        factorise(self.factor, p, self.k)
        solve_lower(self.factor, p, self.k, self.centre)

    cdef void standardise(self, bitgen_t* rng) noexcept nogil:
        """Set the noise from β. That of columns which are out is drawn."""
        cdef int a, b
        for a in range(self.p):
            self.noise[a] = normal(rng)
        for a in range(self.k):
            self.noise[self.used[a]] = -self.centre[a]
            for b in range(a, self.k):
                self.noise[self.used[a]] += self.factor[b * self.p + a] * self.beta[self.used[b]]

    cdef void transport(self) noexcept nogil:
        """Set β from the noise."""
        cdef int a
        for a in range(self.k):
            self.work[a] = self.centre[a] + self.noise[self.used[a]]
        solve_upper(self.factor, self.p, self.k, self.work)
        memset(self.beta, 0, self.p * sizeof(double))
        for a in range(self.k):
            self.beta[self.used[a]] = self.work[a]

    cdef double slope_squares(self) noexcept nogil:
        """(β − m)'·precision·(β − m), less what is constant within a model."""
        cdef double total = 0
        cdef int a
        for a in range(self.flat, self.p):
            if self.beta[a] != 0:
                total += self.beta[a] * dot(self.precision + a * (self.p + 1), self.beta, self.p)
                total -= 2 * self.beta[a] * self.precision[a * (self.p + 1) + self.p]
        return total

    cdef double intercept_squares(self) noexcept nogil:
        return self.intercept_precision * self.beta[0] * self.beta[0] if self.flat else 0

    cdef void update_g(self, bitgen_t* rng) noexcept nogil:
        cdef GivenSlopes given
        cdef double shape
        if not self.g_prior.random:
            return
        given.prior, given.count = <void*>self.g_prior, self.k - self.flat
        given.squares = self.slope_squares() / self.prior_scale()
        if self.g_prior.inverse_gamma:
            # A gamma variable of tiny shape underflows, so it is drawn through its logarithm.
            shape = self.g_prior.shape + given.count / 2
            self.log_g[0] = (log(2 * self.g_prior.rate + given.squares) + exponential(rng) / shape
                             - log(chi_square(rng, 2 * shape + 2)))
        else:
            self.log_g[0] = slice_step(rng, log_g_density, &given, self.log_g[0],
                                       log_g_density(&given, self.log_g[0]), 3)
