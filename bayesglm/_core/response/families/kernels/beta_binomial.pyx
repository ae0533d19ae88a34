"""The beta-binomial, with a logit mean μ and the dispersion θ = 1/(a + b).

With R(a, k) = log a(a + 1)…(a + k − 1), a row with k successes in m trials has the log-likelihood
R(μ/θ, k) + R((1 − μ)/θ, m − k) − R(1/θ, m), apart from its binomial coefficient.
"""

from libc.math cimport exp, fabs, log
from libc.string cimport memcmp, memcpy

from bayesglm._core.kernels.rowwise cimport BLOCK, RowwiseLikelihood
from bayesglm._core.kernels.vector cimport dot, exps, logs

# Stirling's series is taken this far up, where its four terms are good to 1e-11.
cdef enum:
    SHIFT = 8


cdef inline double stirling(double r) noexcept nogil:
    """log Γ(x) − (x − 1/2) log x + x − log(2π)/2, where r = 1/x."""
    cdef double s = r * r
    return r * (1. / 12 - s * (1. / 360 - s * (1. / 1260 - s * (1. / 1680))))


cdef inline double eight_factors(double x) noexcept nogil:
    """x(x + 1)…(x + 7)."""
    cdef double u = x * (x + 7)
    return u * (u + 6) * (u + 10) * (u + 12)


cdef void add_shifted(double* total, const double* a, const double* k,
                      Py_ssize_t count) noexcept nogil:
    """Add R(a + 8, k). No term is much larger than the result, however large a is."""
    cdef double upper[BLOCK]
    cdef double growth[BLOCK]
    cdef double x, ratio, both
    cdef Py_ssize_t i
    for i in range(count):
        x = a[i] + SHIFT
        upper[i] = x + k[i]
        both = 1 / (x * upper[i])
        ratio = k[i] * (upper[i] * both)
        growth[i] = 1 + ratio
        # The last term is what rounding 1 + ratio takes from its logarithm.
        total[i] += (stirling(x * both) - stirling(upper[i] * both) - k[i]
                     + (x - 0.5) * (ratio - (growth[i] - 1)) * (x * x * both))
    logs(upper, count)
    logs(growth, count)
    for i in range(count):
        total[i] += (a[i] + (SHIFT - 0.5)) * growth[i] + k[i] * upper[i]


cdef void set_rising(double* total, const double* a, const double* k, const double* b,
                     const double* l, Py_ssize_t count) noexcept nogil:
    """R(a, k) + R(b, l). Their shifts are undone together, to spare a division and a logarithm."""
    cdef Py_ssize_t i
    for i in range(count):
        total[i] = (eight_factors(a[i]) * eight_factors(b[i])
                    / (eight_factors(a[i] + k[i]) * eight_factors(b[i] + l[i])))
    logs(total, count)
    add_shifted(total, a, k, count)
    add_shifted(total, b, l, count)


cdef inline double digamma_rest(double r) noexcept nogil:
    """log x − ψ(x), where r = 1/x."""
    cdef double s = r * r
    return r / 2 + s * (1. / 12 - s * (1. / 120 - s * (1. / 252 - s * (1. / 240))))


cdef inline double trigamma_rest(double r) noexcept nogil:
    """ψ'(x) − 1/x, where r = 1/x."""
    cdef double s = r * r
    return s / 2 + s * r * (1. / 6 - s * (1. / 30 - s * (1. / 42 - s * (1. / 30))))


cdef void rising_slopes(double* slope, double* bend, const double* a, const double* k,
                        Py_ssize_t count) noexcept nogil:
    """a times the slope of R(a, k) in a, and minus a² times its second derivative."""
    cdef double growth[BLOCK]
    cdef double low, high, ratio
    cdef Py_ssize_t i
    cdef int j
    for i in range(count):
        low, high = 1 / (a[i] + SHIFT), 1 / (a[i] + SHIFT + k[i])
        ratio = k[i] * low
        growth[i] = 1 + ratio
        slope[i] = (ratio - (growth[i] - 1)) / growth[i] + digamma_rest(low) - digamma_rest(high)
        bend[i] = a[i] * a[i] * (ratio * high + trigamma_rest(low) - trigamma_rest(high))
    logs(growth, count)
    for i in range(count):
        slope[i] = a[i] * (slope[i] + growth[i])
    for j in range(SHIFT):
        for i in range(count):
            low, high = a[i] / (a[i] + j), a[i] / (a[i] + k[i] + j)
            slope[i] += low - high
            bend[i] += (low - high) * (low + high)


cdef class BetaBinomialLikelihood(RowwiseLikelihood):
    """`data` is a `BetaBinomialRows`."""

    cdef double* successes
    cdef double* failures
    cdef double* shapes
    cdef double* distinct
    cdef double* frequency
    cdef Py_ssize_t n_distinct
    cdef double constant, observations, known_dispersion, known_rest
    # The last pass for a value alone: its coefficients and columns, and their number.
    cdef double* last_coef
    cdef int* last_column
    cdef int last_count
    cdef double last_dispersion, last_value

    def __init__(self, data):
        RowwiseLikelihood.__init__(self, data)
        self.successes = self.view(data.y * data.trials)
        self.failures = self.view((1 - data.y) * data.trials)
        self.shapes = self.doubles(2 * BLOCK)
        distinct, frequency = data.by_trials
        self.distinct, self.frequency = self.view(distinct), self.view(frequency)
        self.n_distinct, self.constant = len(distinct), data.constant
        self.lowest_dispersion, self.highest_dispersion, self.known_dispersion = -30, 12, 99
        self.observations, self.last_count = data.observations, -1
        self.last_coef = self.doubles(len(data.columns))
        self.last_column = self.ints(len(data.columns))
        self.rounding = 1e-13 * (data.weight @ data.trials)

    cdef double revalue(self, double log_dispersion) noexcept nogil:
        """A sampler asks for the same value twice running, before and after it draws θ."""
        cdef int k = self.start[self.arguments]
        if not (k == self.last_count and log_dispersion == self.last_dispersion
                and memcmp(self.coef, self.last_coef, k * sizeof(double)) == 0
                and memcmp(self.column, self.last_column, k * sizeof(int)) == 0):
            self.last_value = RowwiseLikelihood.revalue(self, log_dispersion)
            self.last_count, self.last_dispersion = k, log_dispersion
            memcpy(self.last_coef, self.coef, k * sizeof(double))
            memcpy(self.last_column, self.column, k * sizeof(int))
        self.log_dispersion = log_dispersion
        return self.last_value

    cdef double block(self, Py_ssize_t first, Py_ssize_t count, bint derivatives) noexcept nogil:
        cdef double* a = self.shapes
        cdef double* b = self.shapes + BLOCK
        cdef double total[BLOCK]
        cdef double failure_slope[BLOCK]
        cdef double failure_bend[BLOCK]
        cdef const double* eta = self.predictor(0)
        cdef const double* weight = self.weight + first
        cdef double* slope = self.slope_in(0)
        cdef double* bend = self.bend_in(0, 0)
        cdef double size = exp(-self.log_dispersion), large, small, mean, other, score
        cdef Py_ssize_t i
        for i in range(count):
            a[i] = max(-fabs(eta[i]), -200)
        exps(a, a, 0, count)
        for i in range(count):
            large = size / (1 + a[i])
            small = a[i] * large
            a[i] = large if eta[i] > 0 else small
            b[i] = small if eta[i] > 0 else large
        set_rising(total, a, self.successes + first, b, self.failures + first, count)
        if derivatives:
            rising_slopes(slope, bend, a, self.successes + first, count)
            rising_slopes(failure_slope, failure_bend, b, self.failures + first, count)
            for i in range(count):
                mean, other = a[i] / size, b[i] / size
                score = other * slope[i] - mean * failure_slope[i]
                slope[i] = weight[i] * score
                bend[i] = weight[i] * (other * other * bend[i] + mean * mean * failure_bend[i]
                                       - (other - mean) * score)
        return dot(weight, total, count)

    cdef double rest(self, double* slopes, double* bends) noexcept nogil:
        cdef double size[BLOCK]
        cdef double none[BLOCK]
        cdef double total[BLOCK]
        cdef Py_ssize_t first = 0, count, i
        if self.log_dispersion != self.known_dispersion:
            self.known_dispersion, self.known_rest = self.log_dispersion, self.constant
            while first < self.n_distinct:
                count = min(<Py_ssize_t>BLOCK, self.n_distinct - first)
                for i in range(count):
                    size[i], none[i] = exp(-self.log_dispersion), 0
                set_rising(total, size, self.distinct + first, size, none, count)
                self.known_rest -= dot(self.frequency + first, total, count)
                first += count
        return self.known_rest

    cdef double dispersion_prior(self, double log_dispersion) noexcept nogil:
        """√θ is a standard exponential, as is the root of a negative binomial's α."""
        return 0.5 * log_dispersion - exp(0.5 * log_dispersion) - log(2)

    cdef double information(self, const int* columns, const double* coef, int k,
                            double log_dispersion, double* out) noexcept nogil:
        """As for the gamma, it allows for the freedom that the coefficients take from θ."""
        cdef Py_ssize_t j
        RowwiseLikelihood.information(self, columns, coef, k, log_dispersion, out)
        for j in range(<Py_ssize_t>k * k):
            out[j] *= max(self.observations - k, 1) / self.observations
        return log_dispersion
