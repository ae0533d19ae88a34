"""One model at a time: its log evidence, and the mean, covariance and draws of its coefficients."""

from libc.math cimport INFINITY, NAN, exp, isnan, log, sqrt
from libc.string cimport memcpy

import numpy as np

from bayesglm._core.kernels.cholesky cimport (
    factorise, factorise_estimable, invert, short_dot, solve_lower, solve_upper)
from bayesglm._core.kernels.criteria cimport LinearCriterion
from bayesglm._core.kernels.cubic cimport Cubic
from bayesglm._core.kernels.likelihood cimport Likelihood
from bayesglm._core.kernels.newton cimport Newton
from bayesglm._core.kernels.rng cimport normal, source_of


cdef class Scorer(Kernel):
    """Gives every model the same evidence, which leaves the model prior.

    `score` sets the estimable columns `active[:rank]`. `describe` then sets their `mean` and
    `cov`, and the `dispersion`, after which `draw` may be called.
    """

    def __init__(self, Space space):
        cdef Py_ssize_t most = space.max_columns
        self.space = space
        self.columns, self.active = self.ints(space.columns), self.ints(space.columns)
        self.factor, self.cov = self.doubles(most * (most + 1)), self.doubles(most * most)
        self.estimate, self.mean = self.doubles(most), self.doubles(most)
        self.noise = self.doubles(most)

    cdef double score(self, const unsigned char* model) noexcept nogil:
        return 0

    cdef void describe(self) noexcept nogil:
        pass

    cdef void draw(self, bitgen_t* rng, double* coef, double* extras) noexcept nogil:
        """Write coefficients into a zeroed row, and the dispersion and g into `extras`."""

    def fit(self, models, weights, bint keep_covariances=False):
        """Each model's log evidence, rank, mean and dispersion, and their weighted moments."""
        cdef Py_ssize_t count = len(models), width = self.space.columns, m, a, b
        cdef RunningMoments moments = RunningMoments(width)
        cdef Kernel scratch = Kernel()
        scalars, means = np.zeros((count, 3)), np.zeros((count, width))
        covariances = np.zeros((count if keep_covariances else 0, width, width))
        cdef unsigned char* flags = scratch.view_flags(models)
        cdef double* weight = scratch.view(weights)
        cdef double* scalar = scratch.view(scalars)
        cdef double* mean = scratch.view(means)
        cdef double* cov = scratch.view(covariances)
        with nogil:
            for m in range(count):
                scalar[3 * m] = self.score(flags + m * self.space.terms)
                self.describe()
                scalar[3 * m + 1], scalar[3 * m + 2] = self.rank, self.dispersion
                moments.add(self, weight[m])
                for a in range(self.rank):
                    mean[m * width + self.active[a]] = self.mean[a]
                    for b in range(self.rank if keep_covariances else 0):
                        cov[(m * width + self.active[a]) * width + self.active[b]] = (
                            self.cov[a * self.rank + b])
        return scalars, means, covariances, moments.result()

    def sample(self, models, counts, bit_generator):
        """`counts[m]` draws from each model: coefficients, and the dispersion and g."""
        cdef Py_ssize_t width = self.space.columns, count = len(models), m, row = 0
        cdef Kernel scratch = Kernel()
        coefs, extras = np.zeros((counts.sum(), width)), np.zeros((counts.sum(), 2))
        cdef unsigned char* flags = scratch.view_flags(models)
        cdef int* repeats = scratch.view_ints(counts)
        cdef double* coef = scratch.view(coefs)
        cdef double* extra = scratch.view(extras)
        cdef bitgen_t* rng = source_of(bit_generator)
        cdef int _
        with nogil:
            for m in range(count):
                self.score(flags + m * self.space.terms)
                self.describe()
                for _ in range(repeats[m]):
                    self.draw(rng, coef + row * width, extra + 2 * row)
                    row += 1
        return coefs, extras


cdef class LinearScorer(Scorer):
    """A Gaussian linear model, from the cross-products of [X, y] with y centred."""

    cdef LinearCriterion criterion
    cdef double* products
    cdef double residual

    def __init__(self, Space space, LinearCriterion criterion, products):
        Scorer.__init__(self, space)
        self.criterion = criterion
        self.products = self.view(products)

    cdef double score(self, const unsigned char* model) noexcept nogil:
        cdef Py_ssize_t width = self.space.columns + 1, j
        cdef const double* target = self.products + (width - 1) * width
        cdef double log_det = 0
        self.stride = self.space.columns_of(model, self.columns)
        self.rank = factorise_estimable(self.products, width, self.columns, self.stride,
                                        self.factor, self.active)
        for j in range(self.rank):
            self.estimate[j] = target[self.active[j]]
            log_det += 2 * log(self.factor[j * self.stride + j])
        solve_lower(self.factor, self.stride, self.rank, self.estimate)
        self.residual = target[width - 1] - short_dot(self.estimate, self.estimate, self.rank)
        solve_upper(self.factor, self.stride, self.rank, self.estimate)
        self.doubtful = self.residual < 1e3 * self.criterion.floor
        return self.criterion.value(self.rank, self.residual, log_det)

    cdef void describe(self) noexcept nogil:
        cdef Py_ssize_t a, b, k = self.rank
        cdef double spread, variance
        self.criterion.set_moments(self.rank, self.residual)
        self.dispersion = self.criterion.variance
        spread = self.criterion.shrink_square - self.criterion.shrink * self.criterion.shrink
        invert(self.factor, self.stride, self.rank, self.cov)
        for a in range(k):
            self.mean[a] = self.criterion.shrink * self.estimate[a]
            variance = (self.dispersion if a < self.criterion.flat
                        else self.criterion.shrunk_variance)
            for b in range(k):
                self.cov[a * k + b] = (variance * self.cov[a * k + b]
                                       + spread * self.estimate[a] * self.estimate[b])

    cdef void draw(self, bitgen_t* rng, double* coef, double* extras) noexcept nogil:
        cdef double variance = self.criterion.draw(rng, self.rank, self.residual, extras + 1)
        cdef double shrink = 1 / (1 + 1 / extras[1])
        cdef int j
        extras[0] = variance
        for j in range(self.rank):
            self.noise[j] = normal(rng) * sqrt(variance if j < self.criterion.flat
                                               else variance * shrink)
        solve_upper(self.factor, self.stride, self.rank, self.noise)
        for j in range(self.rank):
            coef[self.active[j]] = shrink * self.estimate[j] + self.noise[j]


cdef class BicScorer(Scorer):
    """−BIC/2 at the maximum-likelihood fit, with that fit's normal approximation.

    A fit starts from the surrogate's solution, so it does not depend on the fits before it.
    A `cubic` improves that start, and is the fit itself where its error is at most `trusted`.
    """

    def __init__(self, Space space, Likelihood likelihood, products, surrogate,
                 double log_dispersion, double penalty, double tolerance, Cubic cubic=None,
                 double trusted=0):
        Scorer.__init__(self, space)
        self.likelihood = likelihood
        self.newton = Newton(likelihood, space.max_columns, tolerance)
        self.products, self.surrogate = self.view(products), self.view(surrogate)
        self.start_dispersion, self.penalty = log_dispersion, penalty
        self.cubic, self.trusted, self.null_value = cubic, trusted, NAN
        self.newton.lazy = (cubic is not None or likelihood.lazy) and tolerance > 1e-9

    cdef double fit_cubic(self, int k) noexcept nogil:
        """Move `mean` to the cubic's peak and return its height, or NaN if it has none nearby."""
        cdef double* factor = self.newton.factor
        cdef double* step = factor + k * k
        cdef double value, gain, before = INFINITY
        cdef int j, _
        memcpy(self.estimate, self.mean, k * sizeof(double))
        for _ in range(8):
            value = self.cubic.derivatives(self.active, self.estimate, k, self.start_dispersion,
                                           factor)
            factorise(factor, k, k)
            solve_lower(factor, k, k, step)
            gain = 0.5 * short_dot(step, step, k)
            if not gain < before:
                break
            solve_upper(factor, k, k, step)
            for j in range(k):
                self.estimate[j] += step[j]
            if gain < 1e-3 * (self.cubic.error + 1e-3) and gain < 0.1:
                memcpy(self.mean, self.estimate, k * sizeof(double))
                return value + gain
            before = gain
        return NAN

    cdef double score(self, const unsigned char* model) noexcept nogil:
        cdef Py_ssize_t width = self.space.columns + 1, a, b
        cdef int k = self.space.columns_of(model, self.columns)
        cdef const double* row
        cdef double value
        k = factorise_estimable(self.products, width, self.columns, k, self.factor, self.active)
        for a in range(k):
            row = self.surrogate + self.active[a] * width
            self.mean[a] = row[width - 1]
            for b in range(a + 1):
                self.factor[a * k + b] = row[self.active[b]]
        factorise(self.factor, k, k)
        solve_lower(self.factor, k, k, self.mean)
        solve_upper(self.factor, k, k, self.mean)
        self.newton.log_dispersion = self.start_dispersion
        self.rank, self.doubtful, self.newton.stale = k, False, False
        value = NAN if self.cubic is None else self.fit_cubic(k)
        if isnan(value) or not self.cubic.error < self.trusted:
            if isnan(self.null_value):
                self.null_value = self.likelihood.value(self.columns, self.mean, 0,
                                                        self.start_dispersion)
            if self.newton.lazy and self.cubic is None:
                # A step by the surrogate's Hessian often leaves only one true Hessian to find.
                self.likelihood.slope(self.active, self.mean, k, self.start_dispersion,
                                      self.estimate)
                solve_lower(self.factor, k, k, self.estimate)
                solve_upper(self.factor, k, k, self.estimate)
                for a in range(k):
                    self.mean[a] += self.estimate[a]
            value = self.newton.fit(self.active, self.mean, k, self.null_value)
            self.doubtful = self.newton.diverged
        return value - 0.5 * k * self.penalty

    cdef void describe(self) noexcept nogil:
        cdef int k = self.rank
        if self.likelihood.observed_is_reported() and not self.newton.stale:
            self.dispersion = 1
            memcpy(self.factor, self.newton.factor, <Py_ssize_t>k * k * sizeof(double))
        else:
            self.dispersion = exp(self.likelihood.information(
                self.active, self.mean, k, self.newton.log_dispersion, self.factor))
            factorise(self.factor, k, k)
        invert(self.factor, k, k, self.cov)

    cdef void draw(self, bitgen_t* rng, double* coef, double* extras) noexcept nogil:
        cdef int j
        extras[0], extras[1] = self.dispersion, INFINITY
        for j in range(self.rank):
            self.noise[j] = normal(rng)
        solve_upper(self.factor, self.rank, self.rank, self.noise)
        for j in range(self.rank):
            coef[self.active[j]] = self.mean[j] + self.noise[j]

    def sample(self, models, counts, bit_generator):
        """A scale's estimate is too small, since it ignores the p coefficients fitted with it.

        It stays the median, but the draws above it are stretched. That raises the 97.5% limit of
        its logarithm by (p + 2) over the information, as from σ² ~ RSS/χ² on n − p degrees.
        """
        coefs, extras = Scorer.sample(self, models, counts, bit_generator)
        if (at := self.likelihood.scale_column) is not None:
            scalars, means = self.fit(models, np.ones(len(models)))[:2]
            information = self.surrogate[<Py_ssize_t>at * (self.space.columns + 2)]
            stretch = (scalars[:, 1] + 1) / (1.96 * information ** 0.5)
            above = np.maximum(coefs[:, at] - means[:, at].repeat(counts), 0)
            coefs[:, at] += above * np.minimum(stretch, 1).repeat(counts)
        return coefs, extras


cdef class AkaikeScorer(BicScorer):
    """The same, with a further `correction` to the penalty for each rank."""

    cdef double* correction

    def __init__(self, correction, *arguments):
        BicScorer.__init__(self, *arguments)
        self.correction = self.view(correction)

    cdef double score(self, const unsigned char* model) noexcept nogil:
        cdef double value = BicScorer.score(self, model)
        return value - 0.5 * self.correction[self.rank]


cdef class RunningMoments(Kernel):
    """The running mean and covariance of a mixture of models, by Welford's method."""

    def __init__(self, Py_ssize_t width):
        self.width = width
        self.mean_array, self.squares_array = np.zeros(width), np.zeros((width, width))
        self.mean, self.squares = self.view(self.mean_array), self.view(self.squares_array)
        self.shift, self.moved = self.doubles(width), self.ints(width)

    cdef void add(self, Scorer scorer, double weight) noexcept nogil:
        cdef Py_ssize_t a, b, width = self.width, k = scorer.rank, count = 0
        cdef double between
        if not weight > 0:
            return
        between = weight * self.mass / (self.mass + weight)
        self.mass += weight
        self.doubtful += weight * scorer.doubtful
        for a in range(width):
            self.shift[a] = -self.mean[a]
        for a in range(k):
            self.shift[scorer.active[a]] += scorer.mean[a]
            for b in range(a + 1):
                self.squares[scorer.active[a] * width + scorer.active[b]] += (
                    weight * scorer.cov[a * k + b])
        for a in range(width):
            if self.shift[a] != 0:
                self.mean[a] += self.shift[a] * (weight / self.mass)
                self.moved[count] = a
                count += 1
                for b in self.moved[:count]:
                    self.squares[a * width + b] += between * self.shift[a] * self.shift[b]

    cdef void rescale(self, double factor) noexcept nogil:
        cdef Py_ssize_t i
        self.mass *= factor
        self.doubtful *= factor
        for i in range(self.width * self.width):
            self.squares[i] *= factor

    def result(self):
        """The mean, the covariance, and the share of the weight that is on doubtful fits."""
        mass = self.mass or 1
        lower = self.squares_array / mass
        return self.mean_array, lower + np.tril(lower, -1).T, self.doubtful / mass
