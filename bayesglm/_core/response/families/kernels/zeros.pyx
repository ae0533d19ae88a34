"""Counts with a part of their own for zeros. The predictors are η = log μ and a logit ζ.

A negative binomial's further parameter u gives α = sinh²u / m, where m is a typical count. A row is
y·(η − log(1 + αμ)), plus a function of ζ and of the count distribution's log P(0), called `none`.
"""

from libc.math cimport INFINITY, M_PI, copysign, cosh, exp, fabs, lgamma, log, log1p, sinh, sqrt
from libc.string cimport memcpy

from bayesglm._core.kernels.cholesky cimport short_dot, solve_lower
from bayesglm._core.kernels.rowwise cimport BLOCK, RowwiseLikelihood
from bayesglm._core.kernels.vector cimport dot, exps, logs

# Within this η, the cube of μ is finite.
cdef enum:
    FAR = 150
cdef double STEP = 1e-3
# The step in u by which Newton's method leaves a stationary point that is no maximum.
cdef double ESCAPE = 0.2
# A coefficient with less information than this, given those before it, has run away.
cdef double RUN_AWAY = 1e-5


cdef struct Joint:
    # A row's function of `none` and ζ, with its first and second derivatives.
    double value[BLOCK]
    double in_none[BLOCK]
    double in_zero[BLOCK]
    double twice_in_none[BLOCK]
    double twice_in_zero[BLOCK]
    double in_both[BLOCK]


cdef inline double lesser(double a, double b) noexcept nogil:
    """Unlike Cython's min and max, these two leave a loop free to use vector instructions."""
    return a if a < b else b


cdef inline double greater(double a, double b) noexcept nogil:
    return a if a > b else b


cdef inline double stirling_error(double x) noexcept nogil:
    """log Γ(x) − (x − 1/2) log x + x − log(2π)/2."""
    cdef double s = 1 / (x * x)
    if x > 15:
        return (1. / 12 - s * (1. / 360 - s * (1. / 1260 - s * (1. / 1680 - s / 1188)))) / x
    return lgamma(x) - (x - 0.5) * log(x) + x - 0.5 * log(2 * M_PI)


cdef class ZeroPartLikelihood(RowwiseLikelihood):
    """`data` is a `ZeroPartRows`. A subclass says how the two parts `join`."""

    cdef double* distinct
    cdef double* frequency
    cdef Py_ssize_t zeros, n_distinct
    cdef int intercept_column
    cdef bint dispersed, with_derivatives
    cdef double constant, typical, positives, average_offset, conditioned

    def __init__(self, data):
        RowwiseLikelihood.__init__(self, data)
        distinct, frequency = data.by_count
        self.distinct, self.frequency = self.view(distinct), self.view(frequency)
        self.n_distinct, self.positives = len(distinct), frequency.sum()
        self.zeros = data.y.searchsorted(0.5)
        self.constant, self.rounding = data.constant, data.rounding
        self.dispersed, self.typical = self.arguments > 2, data.typical
        self.intercept_column, self.average_offset = data.zero_intercept

    cdef void join(self, Joint* out, const double* none, const double* logit, const double* odds,
                   Py_ssize_t zeros, Py_ssize_t count, bint derivatives) noexcept nogil:
        """The first of the rows are the `zeros`. `odds` are exp(−|ζ|)."""

    cdef inline double alpha(self, double u) noexcept nogil:
        return sinh(u) * sinh(u) / self.typical

    cdef double block(self, Py_ssize_t first, Py_ssize_t count, bint derivatives) noexcept nogil:
        cdef Joint joint
        cdef double mean[BLOCK]
        cdef double logged[BLOCK]
        cdef double none[BLOCK]
        cdef double odds[BLOCK]
        cdef double value[BLOCK]
        cdef const double* eta = self.predictor(0)
        cdef const double* logit = self.predictor(1)
        cdef const double* y = self.y + first
        cdef double alpha = self.alpha(self.further[0]) if self.dispersed else 0, x
        cdef double conditioned = self.conditioned
        cdef Py_ssize_t i
        for i in range(count):
            mean[i], odds[i] = lesser(greater(eta[i], -FAR), FAR), -fabs(logit[i])
            value[i] = y[i] * mean[i] + greater(y[i] - conditioned, 0) * lesser(eta[i] + FAR, 0)
        exps(mean, mean, 0, count)
        exps(odds, odds, 0, count)
        if alpha > 1e-100:
            for i in range(count):
                logged[i] = 1 + alpha * mean[i]
            logs(logged, count)
            for i in range(count):
                # This restores what rounding 1 + x takes from the logarithm of a small x.
                x = alpha * mean[i]
                logged[i] += (x - ((1 + x) - 1)) * greater(1 - x, 0)
                none[i] = logged[i] * (-1 / alpha)
                value[i] -= y[i] * logged[i]
        else:
            for i in range(count):
                logged[i], none[i] = 0, -mean[i]
        self.join(&joint, none, logit, odds, min(max(self.zeros - first, 0), count), count,
                  derivatives)
        for i in range(count):
            value[i] += joint.value[i]
        if derivatives:
            self.in_predictors(&joint, first, count, mean, alpha)
        if derivatives and self.dispersed:
            self.in_dispersion(&joint, first, count, mean, logged)
        return dot(self.weight + first, value, count)

    cdef void in_predictors(self, Joint* joint, Py_ssize_t first, Py_ssize_t count,
                            const double* mean, double alpha) noexcept nogil:
        """The slope of `none` in η is −m, where m = μ/(1 + αμ)."""
        cdef const double* y = self.y + first
        cdef const double* weight = self.weight + first
        cdef double share, m
        cdef Py_ssize_t i
        for i in range(count):
            share = 1 / (1 + alpha * mean[i])
            m = mean[i] * share
            self.slope_in(0)[i] = weight[i] * (y[i] * share - joint.in_none[i] * m)
            self.bend_in(0, 0)[i] = weight[i] * m * (
                share * (alpha * y[i] + joint.in_none[i]) - joint.twice_in_none[i] * m)
            self.slope_in(1)[i] = weight[i] * joint.in_zero[i]
            self.bend_in(1, 0)[i] = weight[i] * joint.in_both[i] * m
            self.bend_in(1, 1)[i] = -weight[i] * joint.twice_in_zero[i]

    cdef void in_dispersion(self, Joint* joint, Py_ssize_t first, Py_ssize_t count,
                            const double* mean, const double* logged) noexcept nogil:
        """`none` is −μ·log(1 + x)/x at x = αμ. For small x its derivatives need their series."""
        cdef const double* y = self.y + first
        cdef const double* weight = self.weight + first
        cdef double u = self.further[0], alpha = self.alpha(u)
        cdef double along = sinh(2 * u) / self.typical, turning = 2 * cosh(2 * u) / self.typical
        cdef double x, share, m, once, twice, slope
        cdef Py_ssize_t i
        for i in range(count):
            x = alpha * mean[i]
            share = 1 / (1 + x)
            m = mean[i] * share
            if x < 3e-3:
                once = 1. / 2 - x * (2. / 3 - x * (3. / 4 - x * (4. / 5 - x * (5. / 6))))
                twice = x * (3. / 2 - x * (12. / 5 - x * (10. / 3 - x * (30. / 7)))) - 2. / 3
            else:
                once = (logged[i] - x * share) / (x * x)
                twice = (share * share - 2 * once) / x
            once, twice = once * mean[i] * mean[i], twice * mean[i] * mean[i] * mean[i]
            slope = joint.in_none[i] * once - y[i] * m
            twice = y[i] * m * m + joint.in_none[i] * twice + joint.twice_in_none[i] * once * once
            self.slope_in(2)[i] = weight[i] * slope * along
            self.bend_in(2, 0)[i] = weight[i] * along * m * (
                y[i] * share - joint.in_none[i] * m + joint.twice_in_none[i] * once)
            self.bend_in(2, 1)[i] = -weight[i] * along * joint.in_both[i] * once
            self.bend_in(2, 2)[i] = -weight[i] * (twice * along * along + slope * turning)

    cdef double of_alpha(self, double u) noexcept nogil:
        """The sum over counts y of log 1·(1 + α)…(1 + (y − 1)α)."""
        cdef double size = 1 / max(self.alpha(u), 1e-100), y
        cdef double total = -self.positives * stirling_error(size)
        cdef Py_ssize_t i
        for i in range(self.n_distinct):
            y = self.distinct[i]
            total += self.frequency[i] * (
                (size + y - 0.5) * log1p(y / size) - y + stirling_error(size + y))
        return total

    cdef double rest(self, double* slopes, double* bends) noexcept nogil:
        """The prior of √α is a standard exponential, as in the negative binomial alone."""
        cdef double near[5]
        cdef double u, root
        cdef int j
        if not self.dispersed:
            return self.constant
        u, root = self.further[0], sqrt(self.typical)
        if not (0 if self.with_prior else -30) < u < 30:
            return -INFINITY
        for j in range(5):
            near[j] = self.of_alpha(u + (j - 2) * STEP) if j == 2 or self.with_derivatives else 0
        slopes[0] = (8 * (near[3] - near[1]) - (near[4] - near[0])) / (12 * STEP)
        bends[0] = (30 * near[2] - 16 * (near[1] + near[3]) + near[0] + near[4]) / 12 / STEP / STEP
        if self.with_prior:
            near[2] += log(cosh(u) / root) - sinh(u) / root
            slopes[0] += sinh(u) / cosh(u) - cosh(u) / root
            bends[0] += sinh(u) / root - 1 / (cosh(u) * cosh(u))
        return near[2] + self.constant

    cdef double over_rows(self, int k, double* out) noexcept nogil:
        """With the prior, the zero part's probability is Beta(1/2, 1/2) at the average row."""
        self.with_derivatives = out != NULL
        cdef double total = RowwiseLikelihood.over_rows(self, k, out), level, odds
        cdef Py_ssize_t at = -1
        cdef int j
        if not self.with_prior or self.intercept_column < 0:
            return total
        level = self.origin[1] + self.average_offset
        for j in range(self.start[1], self.start[2]):
            if self.column[j] == self.intercept_column:
                at, level = self.position[j], level + self.coef[j]
        odds = exp(-fabs(level))
        if out and at >= 0:
            out[<Py_ssize_t>k * k + at] -= 0.5 * copysign((1 - odds) / (1 + odds), level)
            out[at * k + at] += odds / ((1 + odds) * (1 + odds))
        return total - 0.5 * fabs(level) - log1p(odds)

    cdef inline Py_ssize_t place_of_u(self) noexcept nogil:
        cdef bint present = self.dispersed and self.start[3] > self.start[2]
        return self.position[self.start[2]] if present else -1

    cdef void make_definite(self, int k, double* out) noexcept nogil:
        """At α = 0, u has no slope. If that is no maximum, it is given one."""
        cdef Py_ssize_t at = self.place_of_u()
        cdef double* slope = out + <Py_ssize_t>k * k + at
        cdef double* bend = out + at * k + at
        if at >= 0 and not self.concave and bend[0] < 0:
            bend[0] = -bend[0]
            if fabs(self.further[0]) < ESCAPE:
                slope[0] = copysign(max(fabs(slope[0]), ESCAPE * bend[0]), self.further[0])
        RowwiseLikelihood.make_definite(self, k, out)

    cdef bint observed_is_reported(self) noexcept nogil:
        return False

    cdef double information(self, const int* columns, const double* coef, int k,
                            double log_dispersion, double* out) noexcept nogil:
        """The observed information, with two floors that keep a normal approximation's draws sane.

        Near α = 0 the peak in u is flat but narrow. And a part that has run away must stay far out,
        or half of its draws would come back on the other side.
        """
        RowwiseLikelihood.information(self, columns, coef, k, log_dispersion, out)
        cdef Py_ssize_t at = self.place_of_u(), i
        cdef double* row
        if at >= 0:
            out[at * k + at] = max(out[at * k + at], sqrt(self.positives))
        memcpy(self.spare, out, <Py_ssize_t>k * k * sizeof(double))
        for i in range(k):
            row = self.spare + i * k
            solve_lower(self.spare, k, i, row)
            row[i] -= short_dot(row, row, i)
            if not row[i] > RUN_AWAY:
                out[i * k + i] += 1 - row[i]
                row[i] = 1
            row[i] = sqrt(row[i])
        return log_dispersion


cdef class InflatedLikelihood(ZeroPartLikelihood):
    """ζ is the log odds that a row is zero whatever its count would be."""

    cdef void join(self, Joint* out, const double* none, const double* logit, const double* odds,
                   Py_ssize_t zeros, Py_ssize_t count, bint derivatives) noexcept nogil:
        """`ratio` is that of a zero's two explanations, the less likely over the more."""
        cdef double ratio[BLOCK]
        cdef double share
        cdef Py_ssize_t i
        for i in range(zeros):
            ratio[i] = -fabs(none[i] - logit[i])
        exps(ratio, ratio, 0, zeros)
        for i in range(zeros):
            out.value[i] = (1 + odds[i]) / (1 + ratio[i])
        for i in range(zeros, count):
            out.value[i] = 1 + odds[i]
        logs(out.value, count)
        for i in range(zeros):
            out.value[i] = greater(none[i], logit[i]) - greater(logit[i], 0) - out.value[i]
        for i in range(zeros, count):
            out.value[i] = none[i] - greater(logit[i], 0) - out.value[i]
        if not derivatives:
            return
        for i in range(count):
            share = 1 / (1 + odds[i])
            out.in_zero[i] = -greater(odds[i], copysign(1, logit[i])) * share
            out.twice_in_zero[i] = -odds[i] * share * share
            out.in_none[i], out.twice_in_none[i], out.in_both[i] = 1, 0, 0
        for i in range(zeros):
            share = 1 / (1 + ratio[i])
            out.in_none[i] = greater(ratio[i], copysign(1, none[i] - logit[i])) * share
            out.in_zero[i] += greater(ratio[i], copysign(1, logit[i] - none[i])) * share
            out.twice_in_none[i] = ratio[i] * share * share
            out.in_both[i] = -out.twice_in_none[i]
            out.twice_in_zero[i] += out.twice_in_none[i]


cdef class HurdleLikelihood(ZeroPartLikelihood):
    """ζ is the log odds that a row is above zero. Its count is then conditioned on that."""

    def __init__(self, data):
        ZeroPartLikelihood.__init__(self, data)
        self.conditioned = 1

    cdef void join(self, Joint* out, const double* none, const double* logit, const double* odds,
                   Py_ssize_t zeros, Py_ssize_t count, bint derivatives) noexcept nogil:
        """`some` is 1 − exp(`none`), by its series where that is small."""
        cdef double some[BLOCK]
        cdef double t, share, side
        cdef Py_ssize_t i
        exps(some + zeros, none + zeros, 0, count - zeros)
        for i in range(zeros):
            out.value[i] = 1 + odds[i]
        for i in range(zeros, count):
            t, some[i] = none[i], 1 - some[i]
            if t > -0.002:
                some[i] = -t * (1 + t * (1. / 2 + t * (1. / 6 + t * (1. / 24 + t * (1. / 120)))))
            out.value[i] = some[i] * (1 + odds[i])
        logs(out.value, count)
        for i in range(zeros):
            out.value[i] = -greater(logit[i], 0) - out.value[i]
        for i in range(zeros, count):
            out.value[i] = none[i] + lesser(logit[i], 0) - out.value[i]
        for i in range(count if derivatives else 0):
            share, side = 1 / (1 + odds[i]), -1 if i < zeros else 1
            out.in_zero[i] = side * greater(odds[i], copysign(1, -side * logit[i])) * share
            out.twice_in_zero[i], out.in_both[i] = -odds[i] * share * share, 0
            out.in_none[i] = out.twice_in_none[i] = 0
        for i in range(zeros, count if derivatives else 0):
            out.in_none[i] = 1 / some[i]
            out.twice_in_none[i] = (1 - some[i]) * out.in_none[i] * out.in_none[i]
