"""Student's t. The dispersion is σ², and the one further parameter u gives 1/ν = a + b sin²u."""

from libc.math cimport INFINITY, M_PI, copysign, cos, exp, fabs, lgamma, log, sin, sqrt

from bayesglm._core.kernels.rowwise cimport BLOCK, RowwiseLikelihood
from bayesglm._core.kernels.vector cimport dot, logs

cdef double STEP = 1e-3
# The step in u by which Newton's method leaves a stationary point that is no maximum.
cdef double ESCAPE = 0.2


cdef class StudentLikelihood(RowwiseLikelihood):
    """`data` is a `StudentRows`."""

    cdef double* precision
    cdef double least, span, constant, observations

    def __init__(self, data):
        RowwiseLikelihood.__init__(self, data)
        self.precision = self.view(data.precision)
        self.least, self.span = data.least, data.span
        self.constant, self.observations = data.constant, data.observations
        self.lowest_dispersion, self.highest_dispersion = data.log_dispersion_unit - 60, 700
        self.rounding *= exp(data.log_dispersion_unit)  # It is asked for at unit scale.

    cdef inline double inverse_df(self, double u) noexcept nogil:
        return self.least + self.span * sin(u) * sin(u)

    cdef double block(self, Py_ssize_t first, Py_ssize_t count, bint derivatives) noexcept nogil:
        """With t = 1/ν and a squared residual q, a row has −(1 + t)/2t · log(1 + tq)."""
        cdef double logged[BLOCK]
        cdef double* residual = self.predictor(0)
        cdef const double* y = self.y + first
        cdef const double* precision = self.precision + first
        cdef const double* weight = self.weight + first
        cdef double u = self.further[0], t = self.inverse_df(u), scale = exp(-self.log_dispersion)
        cdef double along = self.span * sin(2 * u), turning = 2 * self.span * cos(2 * u)
        cdef double power = (1 + t) / (2 * t), own, q, share, in_t, twice_in_t
        cdef Py_ssize_t i
        for i in range(count):
            residual[i] = y[i] - residual[i]
            logged[i] = 1 + t * scale * precision[i] * residual[i] * residual[i]
        logs(logged, count)
        for i in range(count if derivatives else 0):
            own = scale * precision[i]
            q = own * residual[i] * residual[i]
            share = 1 / (1 + t * q)
            in_t = logged[i] / (2 * t * t) - power * q * share
            twice_in_t = (q * share - logged[i] / t) / (t * t) + power * q * share * q * share
            self.slope_in(0)[i] = weight[i] * (1 + t) * own * residual[i] * share
            self.bend_in(0, 0)[i] = weight[i] * (1 + t) * own * (1 - t * q) * share * share
            self.slope_in(1)[i] = weight[i] * in_t * along
            self.bend_in(1, 0)[i] = weight[i] * own * residual[i] * (q - 1) * share * share * along
            self.bend_in(1, 1)[i] = -weight[i] * (twice_in_t * along * along + in_t * turning)
        return -power * dot(weight, logged, count)

    cdef double of_df(self, double u) noexcept nogil:
        cdef double df = 1 / self.inverse_df(u)
        return self.observations * (lgamma((df + 1) / 2) - lgamma(df / 2) - 0.5 * log(df))

    cdef double rest(self, double* slopes, double* bends) noexcept nogil:
        """The prior of 1/ν is uniform over its range, which u covers once between 0 and π/2."""
        cdef double u = self.further[0]
        cdef double near[5]
        cdef int j
        if self.with_prior and not 0 < u < M_PI / 2:
            return -INFINITY
        for j in range(5):
            near[j] = self.of_df(u + (j - 2) * STEP)
        slopes[0] = (8 * (near[3] - near[1]) - (near[4] - near[0])) / (12 * STEP)
        bends[0] = (30 * near[2] - 16 * (near[1] + near[3]) + near[0] + near[4]) / 12 / STEP / STEP
        if self.with_prior:
            near[2] += log(sin(2 * u))
            slopes[0] += 2 * cos(2 * u) / sin(2 * u)
            bends[0] += 4 / sin(2 * u) ** 2
        return near[2] + self.constant - 0.5 * self.observations * self.log_dispersion

    cdef void make_definite(self, int k, double* out) noexcept nogil:
        """At an end of its range u has no slope. If that is no maximum, it is given one."""
        cdef Py_ssize_t at = self.position[self.start[1]]
        cdef double* slope = out + <Py_ssize_t>k * k + at
        cdef double* bend = out + at * k + at
        if not self.concave and self.start[2] > self.start[1] and bend[0] < 0:
            bend[0] = -bend[0]
            slope[0] = copysign(max(fabs(slope[0]), ESCAPE * bend[0]), slope[0])
        RowwiseLikelihood.make_definite(self, k, out)

    cdef double information(self, const int* columns, const double* coef, int k,
                            double log_dispersion, double* out) noexcept nogil:
        """As for the Gaussian, it allows for the freedom that the coefficients take from σ.

        Near an end the peak in u is flat but narrow, since 1/ν is known to about 1/√n.
        """
        RowwiseLikelihood.information(self, columns, coef, k, log_dispersion, out)
        cdef Py_ssize_t at = self.position[self.start[1]], j
        cdef int linear = k - (self.start[2] - self.start[1])
        for j in range(<Py_ssize_t>k * k):
            out[j] *= max(self.observations - linear, 1) / self.observations
        if self.start[2] > self.start[1]:
            out[at * k + at] = max(out[at * k + at], 3 * sqrt(self.observations))
        return log_dispersion

    cdef double unit(self) noexcept nogil:
        return sqrt(exp(self.log_dispersion))

    cdef double scale(self, double log_dispersion) noexcept nogil:
        return exp(log_dispersion)
