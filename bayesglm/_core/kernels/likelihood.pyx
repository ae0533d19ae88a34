"""Log-likelihoods: the interface that fitters and samplers use, and the GLMs' version of it."""

from libc.math cimport M_PI, exp, fabs, fmax, lgamma, log, log1p
from libc.string cimport memcpy, memset

import numpy as np

from bayesglm._core.kernels.vector cimport ROW_BLOCK_SIZE, combine, dot, gram, rows

# What a pass over the rows gives. The last two are kinds of Hessian.
cdef enum:
    VALUE, GRADIENT, OBSERVED, EXPECTED


cdef class Likelihood(Kernel):
    """A log-likelihood in the coefficients of some columns and in one dispersion.

    Derivatives come as k + 1 rows of k: minus the Hessian's lower triangle, then the gradient.
    """

    # Whether BIC's fits should use `slope` even where they have no cubic to start from.
    lazy = False
    # The coefficient that is the logarithm of the errors' scale, if one is.
    scale_column = None

    cdef double value(self, const int* columns, const double* coef, int k,
                      double log_dispersion) noexcept nogil:
        return 0

    cdef double revalue(self, double log_dispersion) noexcept nogil:
        """The value at the coefficients last seen, with another dispersion."""
        return 0

    cdef double derivatives(self, const int* columns, const double* coef, int k,
                            double log_dispersion, double* out) noexcept nogil:
        """Write the derivatives, and return the value."""
        return 0

    cdef double slope(self, const int* columns, const double* coef, int k, double log_dispersion,
                      double* out) noexcept nogil:
        """Write the gradient and return the value, which only a lazy `Newton` asks for."""
        return 0

    cdef void gradient(self, const int* columns, const double* coef, int k,
                       double* out) noexcept nogil:
        """The gradient alone, which only a `LandmarkReplica` asks for."""

    cdef double secant(self, const int* columns, const double* coef, int k, int free,
                       double* out) noexcept nogil:
        """As `derivatives` in the first `free` columns, with a curvature that suits long steps.

        Only a `RefitReplica` asks for it.
        """
        return 0

    cdef double information(self, const int* columns, const double* coef, int k,
                            double log_dispersion, double* out) noexcept nogil:
        """Write the information behind standard errors, and return the log dispersion in it."""
        self.derivatives(columns, coef, k, log_dispersion, out)
        return log_dispersion

    cdef double reach(self, const int* columns, const double* step, int k) noexcept nogil:
        """The most that this step in the coefficients moves a linear predictor."""
        return 0

    cdef bint observed_is_reported(self) noexcept nogil:
        """Whether `information` is just the Hessian."""
        return True

    cdef double scale(self, double log_dispersion) noexcept nogil:
        """φ, which divides the information and multiplies a g-prior's variance."""
        return 1

    cdef double dispersion_prior(self, double log_dispersion) noexcept nogil:
        """The log prior density of the log dispersion."""
        return 0

    def value_at(self, coef, double log_dispersion):
        """With a coefficient for every column."""
        cdef Kernel scratch = Kernel()
        cdef int* columns = scratch.view_ints(np.arange(len(coef), dtype=np.intc))
        return self.value(columns, scratch.view(coef), len(coef), log_dispersion)

    def information_at(self, coef, double log_dispersion):
        """The whole matrix that `information` gives, with a coefficient for every column."""
        cdef Kernel scratch = Kernel()
        cdef int* columns = scratch.view_ints(np.arange(len(coef), dtype=np.intc))
        out = np.zeros((len(coef) + 1, len(coef)))
        self.information(columns, scratch.view(coef), len(coef), log_dispersion, scratch.view(out))
        return np.tril(out[:-1]) + np.tril(out[:-1], -1).T

    def expand(self, coefs, double log_dispersion):
        """The quadratic with this log-likelihood's mean slope and curvature at these points.

        Returns H and b, at unit scale, of b'β − β'Hβ/2, as the matrix [[H, b], [b', 0]].
        """
        cdef int p = coefs.shape[1]
        cdef Kernel scratch = Kernel()
        point, (single, lower) = np.zeros(p), np.zeros((2, p + 1, p))
        cdef double* coef = scratch.view(point)
        cdef double* out = scratch.view(single)
        cdef int* columns = scratch.view_ints(np.arange(p, dtype=np.intc))
        for point[:] in coefs:
            with nogil:
                self.derivatives(columns, coef, p, log_dispersion, out)
            lower += single
        return quadratic(lower * (self.scale(log_dispersion) / len(coefs)), coefs.mean(axis=0))


def quadratic(derivatives, centre):
    """The matrix that `expand` returns, from derivatives at a centre."""
    lower = np.tril(np.pad(derivatives, ((0, 0), (0, 1))))
    matrix = lower + np.tril(lower, -1).T
    matrix[-1, :-1] = matrix[:-1, -1] = matrix[-1, :-1] + matrix[:-1, :-1] @ centre
    return matrix


cdef inline double stirling_error(double x) noexcept nogil:
    """log Γ(x) − (x − 1/2) log x + x − log(2π)/2."""
    if x > 50:
        return (1 - (1 - 2 / (7 * x * x)) / (30 * x * x)) / (12 * x)
    return lgamma(x) - (x - 0.5) * log(x) + x - 0.5 * log(2 * M_PI)


cdef class GlmLikelihood(Likelihood):
    """An exponential family (Gill 2007, equation 3.1). Subclasses add a dispersion.

    `data` is a `MergedRows`, whose fields are described there.
    """

    cdef int family, n_distinct
    cdef Py_ssize_t n
    cdef double* design
    cdef double* y
    cdef double* log_y
    cdef double* spread
    cdef double* weight
    cdef double* offset
    cdef double* distinct
    cdef double* frequency
    cdef double* eta
    cdef double* score
    cdef double* curvature
    cdef double constant, within, observations, dispersion_unit
    cdef double last_rows, known_dispersion, known_rest

    def __init__(self, data):
        self.family = FAMILIES.index(data.kernel)
        self.n = len(data.y)
        self.design = self.view(data.columns)
        self.y, self.log_y = self.view(data.y), self.view(data.log_y)
        self.spread = self.view(data.spread)
        self.weight, self.offset = self.view(data.weight), self.view(data.offset)
        self.n_distinct = len(data.distinct)
        self.distinct, self.frequency = self.view(data.distinct), self.view(data.frequency)
        self.constant, self.within = data.constant, data.within
        self.observations = data.observations
        self.free_dispersion = data.free_dispersion
        self.dispersion_unit = data.log_dispersion_unit
        # A dispersion with no units has a sane range.
        self.lowest_dispersion = self.dispersion_unit - 45
        self.highest_dispersion = self.dispersion_unit + 20
        self.rounding = data.rounding
        self.eta = self.doubles(self.n)
        self.score = self.doubles(ROW_BLOCK_SIZE)
        self.curvature = self.doubles(ROW_BLOCK_SIZE)
        self.known_dispersion = np.nan

    cdef double over_rows(self, const int* columns, const double* coef, int k,
                          double log_dispersion, int wanted, double* out) noexcept nogil:
        """One pass, in blocks that stay in the cache."""
        cdef Py_ssize_t first = 0, count, i
        cdef Py_ssize_t entries = k if wanted == GRADIENT else <Py_ssize_t>(k + 1) * k
        cdef double scale = self.scale(log_dispersion)
        self.last_rows = 0
        if out:
            memset(out, 0, entries * sizeof(double))
        while first < self.n:
            count = min(<Py_ssize_t>ROW_BLOCK_SIZE, self.n - first)
            memcpy(self.eta + first, self.offset + first, count * sizeof(double))
            combine(self.eta + first, self.design + first, self.n, columns, coef, k, count)
            self.last_rows += rows(
                self.family, self.eta + first, self.y + first, self.log_y + first,
                self.weight + first, count, -log_dispersion, wanted == EXPECTED,
                self.score if out else NULL, self.curvature)
            if wanted == GRADIENT:
                for i in range(k):
                    out[i] += dot(self.score, self.design + columns[i] * self.n + first, count)
            elif out:
                gram(out, self.design + first, self.n, columns, k, self.curvature, self.score,
                     count)
            first += count
        if out and scale != 1:
            for i in range(entries):
                out[i] /= scale
        return self.completed(log_dispersion)

    cdef double rest(self, double log_dispersion) noexcept nogil:
        """The terms of the log-likelihood that do not depend on the coefficients."""
        return self.constant

    cdef double completed(self, double log_dispersion) noexcept nogil:
        """The whole log-likelihood, from the last pass and the terms that the rows leave out."""
        if log_dispersion != self.known_dispersion:
            self.known_dispersion, self.known_rest = log_dispersion, self.rest(log_dispersion)
        return (self.last_rows + self.within) / self.scale(log_dispersion) + self.known_rest

    cdef double value(self, const int* columns, const double* coef, int k,
                      double log_dispersion) noexcept nogil:
        return self.over_rows(columns, coef, k, log_dispersion, VALUE, NULL)

    cdef double revalue(self, double log_dispersion) noexcept nogil:
        return self.completed(log_dispersion)

    cdef double derivatives(self, const int* columns, const double* coef, int k,
                            double log_dispersion, double* out) noexcept nogil:
        return self.over_rows(columns, coef, k, log_dispersion, OBSERVED, out)

    cdef double slope(self, const int* columns, const double* coef, int k, double log_dispersion,
                      double* out) noexcept nogil:
        return self.over_rows(columns, coef, k, log_dispersion, GRADIENT, out)

    cdef double reach(self, const int* columns, const double* step, int k) noexcept nogil:
        cdef Py_ssize_t first = 0, count, i
        cdef double most = 0
        while first < self.n:
            count = min(<Py_ssize_t>ROW_BLOCK_SIZE, self.n - first)
            memset(self.score, 0, count * sizeof(double))
            combine(self.score, self.design + first, self.n, columns, step, k, count)
            for i in range(count):
                most = max(most, fabs(self.score[i]))
            first += count
        return most

    cdef bint observed_is_reported(self) noexcept nogil:
        return False

    cdef double information(self, const int* columns, const double* coef, int k,
                            double log_dispersion, double* out) noexcept nogil:
        """The expected information, as in statsmodels."""
        self.over_rows(columns, coef, k, log_dispersion, EXPECTED, out)
        return log_dispersion

    cdef double dispersion_prior(self, double log_dispersion) noexcept nogil:
        """The dispersion's root is a standard exponential."""
        cdef double log_root = 0.5 * (log_dispersion - self.dispersion_unit)
        return log_root - exp(log_root) - log(2)

    def expand(self, coefs, double log_dispersion):
        """Averages each row's slope and curvature first, so that one Hessian serves all points."""
        cdef int p = coefs.shape[1]
        cdef Py_ssize_t first = 0, count
        cdef Kernel scratch = Kernel()
        score, curvature, centre = np.zeros((3, self.n))
        row_score, row_curvature, eta = np.zeros((3, self.n))
        cdef double* score_at = scratch.view(row_score)
        cdef double* curvature_at = scratch.view(row_curvature)
        cdef double* eta_at = scratch.view(eta)
        cdef int* columns
        cdef double* coef
        cdef int k
        cdef Py_ssize_t i
        for point in coefs:
            used = np.flatnonzero(point)
            columns, k = scratch.view_ints(used.astype(np.intc)), len(used)
            coef = scratch.view(point[used])
            with nogil:
                self.value(columns, coef, k, log_dispersion)
                rows(self.family, self.eta, self.y, self.log_y, self.weight, self.n,
                     -log_dispersion, False, score_at, curvature_at)
                for i in range(self.n):
                    eta_at[i] = self.eta[i] - self.offset[i]
            score += row_score
            curvature += row_curvature
            centre += eta
        # A floor keeps the quadratic proper where the fit has run off to a boundary.
        row_curvature[:] = np.maximum(curvature, 1e-10 * curvature.mean()) / len(coefs)
        row_score[:] = (score + row_curvature * centre) / len(coefs)
        lower = np.zeros((p + 1, p))
        cdef double* out = scratch.view(lower)
        columns = scratch.view_ints(np.arange(p, dtype=np.intc))
        with nogil:
            while first < self.n:
                count = min(<Py_ssize_t>ROW_BLOCK_SIZE, self.n - first)
                gram(out, self.design + first, self.n, columns, p, curvature_at + first,
                     score_at + first, count)
                first += count
        return quadratic(lower, np.zeros(p))


cdef class CanonicalLikelihood(GlmLikelihood):
    cdef bint observed_is_reported(self) noexcept nogil:
        return True


cdef class GaussianLikelihood(GlmLikelihood):
    def __init__(self, data):
        GlmLikelihood.__init__(self, data)
        self.lowest_dispersion, self.highest_dispersion = -700, 700  # σ² has the response's units.

    cdef double rest(self, double log_dispersion) noexcept nogil:
        return self.constant - 0.5 * self.observations * log_dispersion

    cdef double scale(self, double log_dispersion) noexcept nogil:
        return exp(log_dispersion)

    cdef double dispersion_prior(self, double log_dispersion) noexcept nogil:
        return 0


cdef class GammaLikelihood(GlmLikelihood):
    cdef double rest(self, double log_dispersion) noexcept nogil:
        cdef double rest = self.constant, inverse = exp(-log_dispersion), x
        cdef int i
        for i in range(self.n_distinct):
            x = self.distinct[i] * inverse
            rest += self.frequency[i] * (0.5 * log(x / (2 * M_PI)) - stirling_error(x))
        return rest

    cdef double scale(self, double log_dispersion) noexcept nogil:
        return exp(log_dispersion)

    cdef double information(self, const int* columns, const double* coef, int k,
                            double log_dispersion, double* out) noexcept nogil:
        """With Pearson's φ."""
        cdef double pearson = 0, ratio
        cdef Py_ssize_t i
        self.value(columns, coef, k, log_dispersion)
        for i in range(self.n):
            ratio = exp(self.log_y[i] - self.eta[i])
            pearson += self.weight[i] * ((ratio - 1) * (ratio - 1) + self.spread[i] * ratio * ratio)
        log_dispersion = fmax(log(pearson / (self.observations - k)), self.lowest_dispersion)
        return GlmLikelihood.information(self, columns, coef, k, log_dispersion, out)


cdef class NegativeBinomialLikelihood(GlmLikelihood):
    cdef double rest(self, double log_dispersion) noexcept nogil:
        """log Γ(y + 1/α) − log Γ(1/α) − y log y + y, kept precise for tiny α and huge y."""
        cdef double rest = self.constant, inverse = exp(-log_dispersion), x
        cdef int i
        for i in range(self.n_distinct):
            x = self.distinct[i]
            rest += self.frequency[i] * (
                (inverse - 0.5) * log1p(x / inverse) + x * log1p(inverse / x)
                + stirling_error(x + inverse) - stirling_error(inverse))
        return rest

    cdef double revalue(self, double log_dispersion) noexcept nogil:
        self.last_rows = rows(self.family, self.eta, self.y, self.log_y, self.weight, self.n,
                              -log_dispersion, False, NULL, NULL)
        return self.completed(log_dispersion)

    cdef double information(self, const int* columns, const double* coef, int k,
                            double log_alpha, double* out) noexcept nogil:
        """An estimated α gives the joint observed information, with α profiled out."""
        cdef double step = 0.003, size = exp(-log_alpha), mean, bend
        cdef double* mixed = out + <Py_ssize_t>k * k
        cdef Py_ssize_t i
        cdef int a, b
        if not self.free_dispersion:
            return GlmLikelihood.information(self, columns, coef, k, log_alpha, out)
        bend = 2 * self.derivatives(columns, coef, k, log_alpha, out)
        bend -= self.revalue(log_alpha + step) + self.revalue(log_alpha - step)
        bend /= step * step
        if not bend > 1e-4 + self.rounding / step / step:  # α is at zero: the fit is a Poisson's.
            return log_alpha
        memset(mixed, 0, k * sizeof(double))
        for i in range(self.n):
            mean = exp(self.eta[i])
            mean = self.weight[i] * (self.y[i] - mean) * mean * size / (mean + size) / (mean + size)
            for a in range(k):
                mixed[a] += mean * self.design[columns[a] * self.n + i]
        for a in range(k):
            for b in range(a + 1):
                out[<Py_ssize_t>a * k + b] -= mixed[a] * mixed[b] / bend
        return log_alpha


# The kernel of each row function, in the order of families.h.
KERNELS = dict(gaussian=GaussianLikelihood, logit=CanonicalLikelihood, probit=GlmLikelihood,
               cloglog=GlmLikelihood, poisson=CanonicalLikelihood,
               negative_binomial=NegativeBinomialLikelihood, gamma=GammaLikelihood)
FAMILIES = tuple(KERNELS)
